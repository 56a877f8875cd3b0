"""The other networks' training steps, against the same networks layer by layer."""

import dataclasses
import time
import warnings
from collections.abc import Iterator

import torch
from timing import Rival, Row, Timer, duration, layout, medians, ratio, timed
from torch import Tensor, nn
from torch.nn import functional

from bcibench.models.base import NetworkModel
from bcibench.models.convnets import DeepConvNet, ShallowConvNet
from bcibench.models.eegnet import EEGNet
from bcibench.models.layers import AsImage, same_padding
from bcibench.models.recurrent import LSTM, LSTMCNN
from bcibench.models.softsign import SoftsignLSTM
from bcibench.models.spectrogram import SpectrogramCNN
from bcibench.training.devices import computing, keeping_memory

Shape = tuple[int, int, int]
CASES: dict[str, tuple[NetworkModel, Shape]] = {
    "EEGNet": (EEGNet(), (16, 3, 750)),
    "Shallow ConvNet": (ShallowConvNet(), (16, 3, 750)),
    "Deep ConvNet": (DeepConvNet(), (16, 3, 750)),
    "cropped Shallow ConvNet": (ShallowConvNet(cropped=True), (16, 22, 1125)),
    "cropped Deep ConvNet": (DeepConvNet(cropped=True), (16, 22, 1125)),
    "LSTM": (LSTM(), (32, 32, 375)),
    "LSTM + CNN": (LSTMCNN(), (32, 32, 375)),
    "deep spectrogram CNN": (SpectrogramCNN(), (32, 8 * 65, 64)),
    "shallow spectrogram CNN": (SpectrogramCNN(blocks=((40, 1, 25), (40, 3, 1))), (32, 8 * 65, 64)),
}


class _LoopedLSTM(SoftsignLSTM):
    def forward(self, x: Tensor) -> tuple[Tensor, None]:
        output = cell = x.new_zeros(x.shape[1], self.units)
        outputs = []
        for driven in x @ self.weight_ih.T + self.bias:
            i, o, f, g = (driven + output @ self.weight_hh.T).chunk(4, 1)
            cell = f.sigmoid() * cell + i.sigmoid() * functional.softsign(g)
            outputs.append(output := o.sigmoid() * functional.softsign(cell))
        return torch.stack(outputs), None


def _built(model: NetworkModel, shape: Shape) -> nn.Module:
    given = layout(*shape[1:])
    return model.build(
        dataclasses.replace(given, n_frequencies=65) if isinstance(model, SpectrogramCNN) else given, 2
    )


def _plain(model: NetworkModel, shape: Shape) -> nn.Module:
    if hasattr(model, "path"):
        return _built(model.changed(path="plain"), shape)
    network = _built(model, shape)
    if isinstance(model, SpectrogramCNN):
        layers = nn.Sequential(nn.Unflatten(1, network.shape[:2]))
        for layer in network.layers:
            if isinstance(layer, nn.Conv2d):
                layers.append(same_padding(*layer.kernel_size))
                layer = nn.Conv2d(layer.in_channels, layer.out_channels, layer.kernel_size)
            layers.append(layer)
        return layers
    for layer in network.modules():
        if isinstance(layer, SoftsignLSTM):
            layer.__class__ = _LoopedLSTM
        elif isinstance(layer, AsImage):
            layer.channels_last = False
    return network


def _step(network: nn.Module, shape: Shape) -> Timer:
    x = torch.randn(shape)
    return timed(lambda: network(x).square().sum().backward(), 3, 1)


def models(_: Rival | None) -> Iterator[Row]:
    with computing(1), keeping_memory():
        for name, (model, shape) in CASES.items():
            ours, plain = medians(3, *(_step(make(model, shape), shape) for make in (_built, _plain)))
            yield ratio("{} step, {} of {} x {}".format(name, *shape), ours, "layer by layer", plain)


def compiled(_: Rival | None) -> Iterator[Row]:
    """What `training.compile` does, to a network with a fast path and to one without."""
    shape = (16, 64, 480)
    with computing(1), keeping_memory(), warnings.catch_warnings(action="ignore"):
        for name, make in (("EEGNet", _built), ("layer-by-layer EEGNet", _plain)):
            network = make(EEGNet(), shape)
            timers = _step(torch.compile(network), shape), _step(network, shape)
            began = time.perf_counter()
            timers[0]()
            start = duration(time.perf_counter() - began)
            ours, eager = medians(5, *timers)
            yield ratio(f"{name} step under torch.compile, after {start}", ours, "without", eager)
