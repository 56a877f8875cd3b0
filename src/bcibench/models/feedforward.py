"""The MLP and fully convolutional CNN of the visual study, and the 1-D CNN of Abilzade 2019."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn

from bcibench.layout import Layout
from bcibench.models.base import NetworkModel, Share
from bcibench.models.fast.layers import Dropout
from bcibench.models.layers import AsImage, AsRow, same_padding
from bcibench.models.network import Network, l2

SLOPE = 0.3  # of every leaky ReLU in the visual study


class Stack(Network):
    """Layers in order, with an L2 penalty on the convolutions."""

    def __init__(self, layers: list[nn.Module], l2_factor: float = 0) -> None:
        super().__init__()
        self.layers, self.l2_factor = nn.Sequential(*layers), l2_factor

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x)

    def penalty(self) -> Tensor | float:
        return l2(self, self.l2_factor) if self.l2_factor else 0.0


def convolution(inputs: int, filters: int, height: int, width: int) -> list[nn.Module]:
    """Same-padded, with a leaky ReLU."""
    layer = nn.Conv2d(inputs, filters, (height, width))
    return [same_padding(height, width), layer, nn.LeakyReLU(SLOPE)]


class MLP(NetworkModel):
    """Dense layers with batch norm, leaky ReLU and dropout, over the flattened trial."""

    units: tuple[PositiveInt, ...] = (32, 32, 32)
    """Width of each hidden layer."""
    dropout: Share = 0.6
    """Share dropped after each."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        layers: list[nn.Module] = [nn.Flatten()]
        size = layout.n_channels * layout.n_samples
        for units in self.units:
            layers += [nn.Linear(size, units), nn.BatchNorm1d(units)]
            layers += [nn.LeakyReLU(SLOPE), Dropout(self.dropout)]
            size = units
        return Stack([*layers, nn.Linear(size, n_classes)])


class FullyConvolutional(NetworkModel):
    """Same-padded convolutions over channels x time, without pooling or dropout."""

    layers: PositiveInt = 3
    """Convolutions."""
    filters: PositiveInt = 12
    """Filters of each."""
    kernel: tuple[PositiveInt, PositiveInt] = (3, 6)
    """Their extent in channels and in samples."""
    l2: NonNegativeFloat = 0.1
    """Factor on the kernels' sum of squares, added to the loss."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        layers: list[nn.Module] = [AsImage(channels_last=True)]
        for index in range(self.layers):
            layers += convolution(self.filters if index else 1, self.filters, *self.kernel)
        features = self.filters * layout.n_channels * layout.n_samples
        return Stack([*layers, nn.Flatten(), nn.Linear(features, n_classes)], self.l2)


class CNN1D(NetworkModel):
    """Same-padded 1-D convolutions with batch norm and ReLU, then a wide dense layer."""

    layers: PositiveInt = 4
    """Convolutions."""
    kernel: PositiveInt = 7
    """Their length in samples."""
    maps: PositiveInt = 20
    """Maps of each."""
    units: PositiveInt = 1024
    """Width of the hidden dense layer."""
    dropout: Share = 0.2
    """Share dropped before and after it."""
    readout: Literal["sequence", "mean"] = "sequence"
    """What the dense layer gets of each map: as in the study every sample, or their mean."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        layers: list[nn.Module] = [AsRow()]
        for index in range(self.layers):
            inputs = self.maps if index else layout.n_channels
            layers += [same_padding(1, self.kernel), nn.Conv2d(inputs, self.maps, (1, self.kernel))]
            layers += [nn.BatchNorm2d(self.maps), nn.ReLU()]
        steps = layout.n_samples
        if self.readout == "mean":
            layers, steps = [*layers, nn.AvgPool2d((1, steps))], 1
        layers += [nn.Flatten(), Dropout(self.dropout)]
        layers += [nn.Linear(self.maps * steps, self.units), nn.ReLU()]
        return Stack([*layers, Dropout(self.dropout), nn.Linear(self.units, n_classes)])
