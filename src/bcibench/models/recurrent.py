"""Two recurrent networks: a stack of LSTM layers, and an LSTM layer followed by convolutions.

Both come from a master's thesis on visual responses ("The visual study" in docs/studies.md), whose table of
results the command `bcibench reproduce visual_networks` runs. They read a trial one sample at a time, with
the channels as the input at each step. The thesis uses softsign in place of the LSTM's usual tanh, and some
options here reproduce Keras's initial weights.

Each model class holds the options, and its `build` makes the PyTorch module, which maps trials (batch,
channels, samples) to logits (batch, classes). Its `layout` gives the trials' channels and length, and `Share`
is a number from 0 to below 1.
"""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.models.base import NetworkModel, Share
from bcibench.models.fast.layers import Dropout
from bcibench.models.feedforward import LEAKY_RELU_SLOPE, SequentialNetwork, make_convolution_layers
from bcibench.models.layers import AsImage
from bcibench.models.softsign import SoftsignLSTM

# The class of a recurrent layer, for each value of the option `cell`.
_LAYER_CLASSES = {"softsign": SoftsignLSTM, "tanh": nn.LSTM, "gru": nn.GRU}
# An LSTM's bias has a block for each of its four gates. This is the place of the forget gate's block.
_FORGET_GATE_INDEX = {"softsign": 2, "tanh": 1}

# LSTMCNN's image has a row for each recurrent unit and a column for each sample. It passes two max pools of
# this size, which divide its height and its width by the two factors below.
_POOL_SIZE = (3, 2)
_HEIGHT_REDUCTION = 9
_WIDTH_REDUCTION = 4


class RecurrentModel(NetworkModel):
    """The options that the two recurrent networks, LSTM and LSTMCNN, share."""

    cell: Literal["softsign", "tanh", "gru"] = "softsign"
    """The kind of recurrent layer: an LSTM with the activation `softsign` or the usual `tanh`, or a `gru`."""
    recurrent_dropout: Share = 0.3
    """The dropout rate on the output of each recurrent layer."""
    dropout: Share = 0.6
    """The dropout rate after each hidden dense layer."""
    forget_bias: float | None = None
    """The initial bias of an LSTM's forget gates; a higher one remembers for longer. null gives 1 with
    softsign, as in Keras, and about 0 with tanh."""
    gain: PositiveFloat = 1
    """A factor on the initial weights that each recurrent layer applies to its input."""

    def unused_options(self) -> dict[str, str]:
        if self.cell == "gru":
            return {"forget_bias": "a GRU has no forget gate"}
        return {}

    def _make_recurrent_layer(self, n_inputs: int, n_units: int) -> nn.Module:
        """Make one recurrent layer, and apply `gain` and `forget_bias` to its initial weights."""
        layer = _LAYER_CLASSES[self.cell](n_inputs, n_units)
        # In all three classes the parameters begin with the input weights, the recurrent weights and a bias.
        input_weights, _, bias, *_ = (parameter.data for parameter in layer.parameters())
        input_weights *= self.gain
        if self.forget_bias is not None and self.cell != "gru":
            bias_by_gate = bias.view(4, -1)
            bias_by_gate[_FORGET_GATE_INDEX[self.cell]] = self.forget_bias
        return layer

    def _make_classifier(
        self, n_inputs: int, hidden_units: tuple[int, ...], n_classes: int
    ) -> list[nn.Module]:
        """Make the hidden dense layers, each with a leaky ReLU and dropout, and the layer of the logits."""
        layers: list[nn.Module] = []
        for n_units in hidden_units:
            layers += [nn.Linear(n_inputs, n_units), nn.LeakyReLU(LEAKY_RELU_SLOPE), Dropout(self.dropout)]
            n_inputs = n_units
        layers.append(nn.Linear(n_inputs, n_classes))
        return layers


class _RecurrentLayers(nn.Module):
    """Recurrent layers on top of each other, with dropout after each. `units` gives the size of each layer.

    It maps (batch, channels, samples) to the top layer's output at every sample, (batch, units, samples), or
    with `last_step_only` to its output at the last sample, (batch, units).
    """

    def __init__(
        self, spec: RecurrentModel, layout: Layout, units: tuple[int, ...], last_step_only: bool
    ) -> None:
        super().__init__()
        self.cells = nn.ModuleList()
        n_inputs = layout.n_channels
        for n_units in units:
            self.cells.append(spec._make_recurrent_layer(n_inputs, n_units))
            n_inputs = n_units
        self.dropout = Dropout(spec.recurrent_dropout)
        # The index of the one time step to return, or None to return them all.
        self.last = layout.n_samples - 1 if last_step_only else None

    def forward(self, x: Tensor) -> Tensor:
        x = x.permute(2, 0, 1)  # recurrent layers take (samples, batch, inputs)
        for layer in self.cells:
            outputs, _ = layer(x)
            x = self.dropout(outputs)
        if self.last is None:
            return x.permute(1, 2, 0)
        return x[self.last]


class LSTM(RecurrentModel):
    """Stacked LSTM layers (Hochreiter and Schmidhuber 1997), followed by dense layers.

    This is `model=lstm`. The default sizes are those of a master's thesis on visual responses, and
    `model=lstm_sequence` also has that thesis's `readout` and `init`.
    """

    units: tuple[PositiveInt, ...] = Field(default=(128, 64, 32), min_length=1)
    """The number of units in each recurrent layer."""
    dense: tuple[PositiveInt, ...] = (64, 32)
    """The number of units in each hidden dense layer."""
    readout: Literal["last", "sequence"] = "last"
    """What the dense layers receive of the top recurrent layer: its output at the `last` time step, or at
    every step (`sequence`, as in the thesis)."""
    init: Literal["pytorch", "keras"] = "pytorch"
    """Which library's default initial weights the dense layers get. Keras's are about twice as large."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        layers: list[nn.Module] = [
            _RecurrentLayers(self, layout, self.units, last_step_only=self.readout == "last")
        ]
        n_features = self.units[-1]
        if self.readout == "sequence":
            layers.append(nn.Flatten())
            n_features *= layout.n_samples
        layers += self._make_classifier(n_features, self.dense, n_classes)
        network = SequentialNetwork(layers)
        if self.init == "keras":
            _initialise_like_keras(network)
        return network


class LSTMCNN(RecurrentModel):
    """An LSTM layer followed by a CNN, from a master's thesis on visual responses.

    This is `model=lstm_cnn`. The recurrent layer's outputs form an image of units x time, which passes
    through five convolutions, two max pools and a hidden dense layer.
    """

    units: PositiveInt = 128
    """The number of units in the recurrent layer; at least 9."""
    l2: NonNegativeFloat = 0.1
    """The strength of the L2 penalty: this times the sum of squares of the convolutions' filters is added to
    the loss."""
    norm: bool = False
    """Put a batch norm after each convolution. The thesis has none."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        self.require_samples(layout, _WIDTH_REDUCTION)
        if self.units < _HEIGHT_REDUCTION:
            raise InputError(
                f"model.units must be at least 9, since the units are pooled by 3 twice; got {self.units}."
            )
        layers: list[nn.Module] = [
            _RecurrentLayers(self, layout, (self.units,), last_step_only=False),
            AsImage(channels_last=True),  # (batch, 1, units, samples); the flag only changes the memory order
            *make_convolution_layers(inputs=1, filters=12, height=6, width=1),
            *make_convolution_layers(inputs=12, filters=12, height=1, width=4),
            nn.MaxPool2d(_POOL_SIZE),
            *make_convolution_layers(inputs=12, filters=6, height=1, width=1),
            *make_convolution_layers(inputs=6, filters=6, height=6, width=1),
            *make_convolution_layers(inputs=6, filters=6, height=1, width=4),
            nn.MaxPool2d(_POOL_SIZE),
            nn.Flatten(),
        ]
        if self.norm:
            layers = _insert_batch_norms(layers)
        n_maps = 6  # the filters of the last convolution
        n_features = n_maps * (self.units // _HEIGHT_REDUCTION) * (layout.n_samples // _WIDTH_REDUCTION)
        layers += self._make_classifier(n_features, hidden_units=(64,), n_classes=n_classes)
        network = SequentialNetwork(layers, l2_factor=self.l2)
        _initialise_like_keras(network)
        return network


def _insert_batch_norms(layers: list[nn.Module]) -> list[nn.Module]:
    """Return the layers with a batch norm directly after each convolution."""
    with_norms: list[nn.Module] = []
    for layer in layers:
        with_norms.append(layer)
        if isinstance(layer, nn.Conv2d):
            with_norms.append(nn.BatchNorm2d(layer.out_channels))
    return with_norms


def _initialise_like_keras(network: nn.Module) -> None:
    """Give the convolutions and dense layers Keras's initial values: Glorot-uniform weights and zero biases.

    With PyTorch's smaller initial weights, the signal fades on its way through many layers without a norm.
    """
    for layer in network.modules():
        if isinstance(layer, nn.Conv2d | nn.Linear) and layer.bias is not None:
            nn.init.xavier_uniform_(layer.weight)
            nn.init.zeros_(layer.bias)
