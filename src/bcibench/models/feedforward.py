"""Three networks that are plain sequences of layers: an MLP, a 2-D CNN and a 1-D CNN.

The first two come from a master's thesis on visual responses, whose table of results the command `bcibench
reproduce visual_networks` runs. The third is from Abilzade 2019. docs/studies.md describes them as "The
visual study" and "The filter-bank study".

Each model class holds the options, and its `build` lists the layers, which map trials (batch, channels,
samples) to logits (batch, classes). Its `layout` gives the trials' channels and length. A "map" is one
filter's output, `Share` is a number from 0 to below 1, and `Dropout` is nn.Dropout with quicker random
numbers on a CPU.

`SequentialNetwork` and `make_convolution_layers` also serve the networks in recurrent.py.
"""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn

from bcibench.layout import Layout
from bcibench.models.base import NetworkModel, Share
from bcibench.models.fast.layers import Dropout
from bcibench.models.layers import AsImage, AsRow, make_same_padding
from bcibench.models.network import Network, compute_l2_penalty

# The slope for negative inputs of every leaky ReLU in the thesis on visual responses. It is Keras's default.
LEAKY_RELU_SLOPE = 0.3


class SequentialNetwork(Network):
    """A network that applies its layers in order.

    In training, `l2_factor` times the sum of squares of the convolutions' kernels is added to the loss.
    """

    def __init__(self, layers: list[nn.Module], l2_factor: float = 0) -> None:
        super().__init__()
        self.layers = nn.Sequential(*layers)
        self.l2_factor = l2_factor

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x)

    def penalty(self) -> Tensor | float:
        if not self.l2_factor:
            return 0.0
        return compute_l2_penalty(self, self.l2_factor)


def make_convolution_layers(inputs: int, filters: int, height: int, width: int) -> list[nn.Module]:
    """Make three layers: padding that keeps the image's size, a 2-D convolution, and a leaky ReLU.

    The convolution goes from `inputs` maps to `filters` maps, with a kernel of `height` x `width`.
    """
    return [
        make_same_padding(height, width),
        nn.Conv2d(inputs, filters, (height, width)),
        nn.LeakyReLU(LEAKY_RELU_SLOPE),
    ]


class MLP(NetworkModel):
    """A multilayer perceptron on the flattened trial, from a master's thesis on visual responses.

    This is `model=mlp`. Each hidden layer is dense, and is followed by batch norm, a leaky ReLU and dropout.
    """

    units: tuple[PositiveInt, ...] = (32, 32, 32)
    """The number of units in each hidden layer."""
    dropout: Share = 0.6
    """The dropout rate after each hidden layer."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        layers: list[nn.Module] = [nn.Flatten()]
        n_inputs = layout.n_channels * layout.n_samples
        for n_units in self.units:
            layers += [
                nn.Linear(n_inputs, n_units),
                nn.BatchNorm1d(n_units),
                nn.LeakyReLU(LEAKY_RELU_SLOPE),
                Dropout(self.dropout),
            ]
            n_inputs = n_units
        layers.append(nn.Linear(n_inputs, n_classes))
        return SequentialNetwork(layers)


class FullyConvolutional(NetworkModel):
    """A CNN that treats the trial as an image of channels x time, from a master's thesis on visual responses.

    This is `model=cnn`. Its convolutions keep the image's size, and there is no pooling or dropout. A dense
    layer classifies.
    """

    layers: PositiveInt = 3
    """The number of convolutions."""
    filters: PositiveInt = 12
    """The number of filters in each convolution."""
    kernel: tuple[PositiveInt, PositiveInt] = (3, 6)
    """The size of each filter: how many channels it spans, and how many samples."""
    l2: NonNegativeFloat = 0.1
    """The strength of the L2 penalty: this times the sum of squares of the filters is added to the loss."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        height, width = self.kernel
        # (batch, 1, channels, samples). `channels_last` is PyTorch's memory format, chosen only for speed.
        layers: list[nn.Module] = [AsImage(channels_last=True)]
        n_input_maps = 1
        for _ in range(self.layers):
            layers += make_convolution_layers(n_input_maps, self.filters, height, width)
            n_input_maps = self.filters
        n_features = self.filters * layout.n_channels * layout.n_samples
        layers += [nn.Flatten(), nn.Linear(n_features, n_classes)]
        return SequentialNetwork(layers, l2_factor=self.l2)


class CNN1D(NetworkModel):
    """The 1-D CNN of Abilzade 2019, which convolves along time and takes the channels as its input maps.

    This is `model=cnn1d`. Each convolution keeps the trial's length, and is followed by batch norm and a
    ReLU. A wide hidden dense layer comes before the classifier.
    """

    layers: PositiveInt = 4
    """The number of convolutions."""
    kernel: PositiveInt = 7
    """The length of each convolution, in samples."""
    maps: PositiveInt = 20
    """The number of feature maps of each convolution."""
    units: PositiveInt = 1024
    """The number of units in the hidden dense layer."""
    dropout: Share = 0.2
    """The dropout rate before and after the hidden dense layer."""
    readout: Literal["sequence", "mean"] = "sequence"
    """What the dense layer receives of each map: every sample (`sequence`, as in Abilzade 2019), or the
    `mean` over time."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        # A Conv2d of height 1 takes the place of Conv1d, which TensorRT 7 cannot run after export.
        layers: list[nn.Module] = [AsRow()]  # (batch, channels, 1, samples)
        n_input_maps = layout.n_channels
        for _ in range(self.layers):
            layers += [
                make_same_padding(1, self.kernel),
                nn.Conv2d(n_input_maps, self.maps, (1, self.kernel)),
                nn.BatchNorm2d(self.maps),
                nn.ReLU(),
            ]
            n_input_maps = self.maps
        if self.readout == "mean":
            layers.append(nn.AvgPool2d((1, layout.n_samples)))
            n_features = self.maps
        else:
            n_features = self.maps * layout.n_samples
        layers += [
            nn.Flatten(),
            Dropout(self.dropout),
            nn.Linear(n_features, self.units),
            nn.ReLU(),
            Dropout(self.dropout),
            nn.Linear(self.units, n_classes),
        ]
        return SequentialNetwork(layers)
