"""The LSTM and the LSTM + CNN of the visual study."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.models.base import NetworkModel, Share
from bcibench.models.fast.layers import Dropout
from bcibench.models.feedforward import SLOPE, Stack, convolution
from bcibench.models.layers import AsImage
from bcibench.models.softsign import SoftsignLSTM

_CELLS = {"softsign": SoftsignLSTM, "tanh": nn.LSTM, "gru": nn.GRU}


class Recurrent(NetworkModel):
    """Options of both recurrent networks."""

    cell: Literal["softsign", "tanh", "gru"] = "softsign"
    """An LSTM with softsign or tanh, or a GRU."""
    recurrent_dropout: Share = 0.3
    """Share dropped of each recurrent layer's output."""
    dropout: Share = 0.6
    """Share dropped after each hidden dense layer."""
    forget_bias: float | None = None
    """The forget gates' first bias; null for 1 with softsign, as in Keras, and about 0 with tanh."""
    gain: PositiveFloat = 1
    """Factor on the first weights from each recurrent layer's input."""

    def unused_options(self) -> dict[str, str]:
        return {"forget_bias": "a GRU has no forget gate"} if self.cell == "gru" else {}

    def _cell(self, inputs: int, units: int) -> nn.Module:
        cell = _CELLS[self.cell](inputs, units)
        inward, _, bias, *_ = (weight.data for weight in cell.parameters())
        inward *= self.gain
        if self.forget_bias is not None and self.cell != "gru":
            bias.view(4, -1)[2 if self.cell == "softsign" else 1] = self.forget_bias
        return cell

    def _classifier(self, size: int, hidden: tuple[int, ...], n_classes: int) -> list[nn.Module]:
        layers: list[nn.Module] = []
        for units in hidden:
            layers += [nn.Linear(size, units), nn.LeakyReLU(SLOPE), Dropout(self.dropout)]
            size = units
        return [*layers, nn.Linear(size, n_classes)]


class _Layers(nn.Module):
    """(batch, channels, steps) to (batch, units, steps), or to the last step's (batch, units)."""

    def __init__(self, spec: Recurrent, layout: Layout, units: tuple[int, ...], last: bool) -> None:
        super().__init__()
        sizes = zip((layout.n_channels, *units), units, strict=False)
        self.cells = nn.ModuleList(spec._cell(inputs, size) for inputs, size in sizes)
        self.dropout = Dropout(spec.recurrent_dropout)
        self.last = layout.n_samples - 1 if last else None

    def forward(self, x: Tensor) -> Tensor:
        x = x.permute(2, 0, 1)
        for cell in self.cells:
            x = self.dropout(cell(x)[0])
        return x.permute(1, 2, 0) if self.last is None else x[self.last]


class LSTM(Recurrent):
    """Stacked recurrent layers, then dense ones."""

    units: tuple[PositiveInt, ...] = Field(default=(128, 64, 32), min_length=1)
    """Width of each recurrent layer."""
    dense: tuple[PositiveInt, ...] = (64, 32)
    """Width of each hidden dense layer."""
    readout: Literal["last", "sequence"] = "last"
    """What the dense layers get of the last recurrent one: its last step, or as in the study, every step."""
    init: Literal["pytorch", "keras"] = "pytorch"
    """Whose first weights the dense layers get. Keras's are about twice as large."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        layers: list[nn.Module] = [_Layers(self, layout, self.units, last=self.readout == "last")]
        size = self.units[-1]
        if self.readout == "sequence":
            layers, size = [*layers, nn.Flatten()], size * layout.n_samples
        network = Stack([*layers, *self._classifier(size, self.dense, n_classes)])
        return _as_in_keras(network) if self.init == "keras" else network


class LSTMCNN(Recurrent):
    """One recurrent layer, whose outputs over time are an image for five convolutions."""

    units: PositiveInt = 128
    """Width of the recurrent layer."""
    l2: NonNegativeFloat = 0.1
    """Factor on the kernels' sum of squares, added to the loss."""
    norm: bool = False
    """Put a batch norm after each convolution, which the study does not."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        self.require_samples(layout, 4)
        if self.units < 9:
            raise InputError(f"model.units: two pools of 3 need at least 9; got {self.units}.")
        layers = [_Layers(self, layout, (self.units,), last=False), AsImage(channels_last=True)]
        layers += [*convolution(1, 12, 6, 1), *convolution(12, 12, 1, 4), nn.MaxPool2d((3, 2))]
        layers += [*convolution(12, 6, 1, 1), *convolution(6, 6, 6, 1), *convolution(6, 6, 1, 4)]
        layers += [nn.MaxPool2d((3, 2)), nn.Flatten()]
        for at in reversed(range(len(layers))) if self.norm else ():
            if isinstance(layer := layers[at], nn.Conv2d):
                layers.insert(at + 1, nn.BatchNorm2d(layer.out_channels))
        features = 6 * (self.units // 9) * (layout.n_samples // 4)
        return _as_in_keras(Stack([*layers, *self._classifier(features, (64,), n_classes)], self.l2))


def _as_in_keras(network: nn.Module) -> nn.Module:
    """Glorot's weights and no bias. With PyTorch's, the signal fades through many layers without a norm."""
    for layer in network.modules():
        if isinstance(layer, nn.Conv2d | nn.Linear) and layer.bias is not None:
            nn.init.xavier_uniform_(layer.weight)
            nn.init.zeros_(layer.bias)
    return network
