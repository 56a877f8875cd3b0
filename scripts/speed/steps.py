"""Benchmarks of one training step, which is a forward and a backward pass, of each built-in network.

On a CPU, bcibench computes its networks in a rearranged "fast" form. Each is compared here with its "plain"
form: the same network, computed layer by layer with PyTorch's ordinary operators. Each `time_...` function is
a section of `python scripts/speed`, and yields rows of its table.
"""

import dataclasses
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import torch
from timing import (
    BraindecodeProcess,
    Row,
    Timer,
    compare_times,
    format_duration,
    make_layout,
    make_timer,
    time_in_turn,
)
from torch import Tensor, nn
from torch.nn import functional

from bcibench.models.base import NetworkModel
from bcibench.models.convnets import DeepConvNet, ShallowConvNet
from bcibench.models.eegnet import EEGNet
from bcibench.models.layers import AsImage, make_same_padding
from bcibench.models.recurrent import LSTM, LSTMCNN
from bcibench.models.softsign import SoftsignLSTM
from bcibench.models.spectrogram import SpectrogramCNN
from bcibench.training.devices import configure_computation, keep_freed_memory


class BatchShape(NamedTuple):
    n_trials: int
    n_channels: int
    n_samples: int


N_CLASSES = 2
# A spectrogram has this many rows for each electrode, and they count as channels.
N_FREQUENCIES = 65
SPECTROGRAM_SHAPE = BatchShape(32, 8 * N_FREQUENCIES, 64)
# The first three have only three channels. There the fast forms save least, and must still be faster.
MODELS_AND_SHAPES: dict[str, tuple[NetworkModel, BatchShape]] = {
    "EEGNet": (EEGNet(), BatchShape(16, 3, 750)),
    "Shallow ConvNet": (ShallowConvNet(), BatchShape(16, 3, 750)),
    "Deep ConvNet": (DeepConvNet(), BatchShape(16, 3, 750)),
    "cropped Shallow ConvNet": (ShallowConvNet(cropped=True), BatchShape(16, 22, 1125)),
    "cropped Deep ConvNet": (DeepConvNet(cropped=True), BatchShape(16, 22, 1125)),
    "LSTM": (LSTM(), BatchShape(32, 32, 375)),
    "LSTM + CNN": (LSTMCNN(), BatchShape(32, 32, 375)),
    "deep spectrogram CNN": (SpectrogramCNN(), SPECTROGRAM_SHAPE),
    "shallow spectrogram CNN": (SpectrogramCNN(blocks=((40, 1, 25), (40, 3, 1))), SPECTROGRAM_SHAPE),
}


def time_training_steps(_: BraindecodeProcess | None) -> Iterator[Row]:
    """Time a step of each network in its fast form, against its plain form."""
    with (
        configure_computation(1),
        keep_freed_memory(),
    ):  # on one thread, and with the settings that training uses
        for name, (model, shape) in MODELS_AND_SHAPES.items():
            timers = [
                _make_step_timer(_build_network(model, shape), shape),
                _make_step_timer(_build_plain_network(model, shape), shape),
            ]
            fast_seconds, plain_seconds = time_in_turn(timers, rounds=3)
            work = f"{name} step, {shape.n_trials} of {shape.n_channels} x {shape.n_samples}"
            yield compare_times(work, fast_seconds, "layer by layer", plain_seconds)


def time_compiled_steps(_: BraindecodeProcess | None) -> Iterator[Row]:
    """Time what `training.compile=true` does to a step of EEGNet, in its fast form and in its plain form."""
    shape = BatchShape(16, 64, 480)
    builders = {"EEGNet": _build_network, "layer-by-layer EEGNet": _build_plain_network}
    with configure_computation(1), keep_freed_memory(), warnings.catch_warnings(action="ignore"):
        for name, build in builders.items():
            network = build(EEGNet(), shape)
            compiled_timer = _make_step_timer(torch.compile(network), shape)
            uncompiled_timer = _make_step_timer(network, shape)

            start_time = time.perf_counter()
            compiled_timer()  # the first call compiles the network
            compile_time = format_duration(time.perf_counter() - start_time)

            compiled_seconds, uncompiled_seconds = time_in_turn([compiled_timer, uncompiled_timer], rounds=5)
            work = f"{name} step under torch.compile, after {compile_time}"
            yield compare_times(work, compiled_seconds, "without", uncompiled_seconds)


def _make_step_timer(network: nn.Module, shape: BatchShape) -> Timer:
    """Make a timer of a forward and backward pass on a random batch. Any loss will do for that."""
    batch = torch.randn(tuple(shape))
    return make_timer(lambda: network(batch).square().sum().backward(), repeats=3, warm_up=1)


def _build_network(model: NetworkModel, shape: BatchShape) -> nn.Module:
    """Build the model's network for batches of this shape, as training would."""
    layout = make_layout(shape.n_channels, shape.n_samples)
    if isinstance(model, SpectrogramCNN):
        layout = dataclasses.replace(layout, n_frequencies=N_FREQUENCIES)
    return model.build(layout, N_CLASSES)


def _build_plain_network(model: NetworkModel, shape: BatchShape) -> nn.Module:
    """Build the model's network in its plain form.

    Some models have the option `path` for that. In the others, the fast layers are replaced here.
    """
    if hasattr(model, "path"):
        return _build_network(model.changed(path="plain"), shape)
    network = _build_network(model, shape)
    if isinstance(model, SpectrogramCNN):
        return _rebuild_with_plain_convolutions(network)
    for layer in network.modules():
        if isinstance(layer, SoftsignLSTM):
            layer.__class__ = _PlainSoftsignLSTM  # the layer keeps its weights, and gets the other `forward`
        elif isinstance(layer, AsImage):
            layer.channels_last = False  # PyTorch's default memory layout
    return network


def _rebuild_with_plain_convolutions(spectrogram_network: nn.Module) -> nn.Sequential:
    """Rebuild a spectrogram CNN with ordinary padded convolutions of the same sizes, and fresh weights."""
    # The first layer splits the rows of the input into (electrodes, frequencies).
    layers = nn.Sequential(nn.Unflatten(1, spectrogram_network.shape[:2]))
    for layer in spectrogram_network.layers:
        if isinstance(layer, nn.Conv2d):
            layers.append(make_same_padding(*layer.kernel_size))
            layers.append(nn.Conv2d(layer.in_channels, layer.out_channels, layer.kernel_size))
        else:
            layers.append(layer)
    return layers


class _PlainSoftsignLSTM(SoftsignLSTM):
    """The LSTM layer with softsign in place of tanh, written as an ordinary Python loop over time."""

    def forward(self, x: Tensor) -> tuple[Tensor, None]:
        """Map (time, batch, features) to (time, batch, units). None stands in for nn.LSTM's final state."""
        output = x.new_zeros(x.shape[1], self.units)
        cell = output
        outputs = []
        for weighted_input in x @ self.weight_ih.T + self.bias:
            gates = weighted_input + output @ self.weight_hh.T
            input_gate, output_gate, forget_gate, candidate = gates.chunk(4, 1)
            cell = forget_gate.sigmoid() * cell + input_gate.sigmoid() * functional.softsign(candidate)
            output = output_gate.sigmoid() * functional.softsign(cell)
            outputs.append(output)
        return torch.stack(outputs), None
