"""The optional hooks through which a network takes part in training and export."""

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from bcibench.errors import InputError
from bcibench.models.fast.foreign import forward
from bcibench.preprocessing.examples import Examples


class Network(nn.Module):
    """A plain nn.Module works too; it then gets these defaults."""

    log_probabilities = False
    """True if the output is trained as it is, without another softmax."""

    def precompute(self, x: Tensor) -> Tensor | None:
        """What `forward` can reuse in every epoch, as its second argument: (batch, anything)."""
        return None

    def constrain(self) -> None:
        """Called after every optimiser step, without gradients."""

    def penalty(self) -> Tensor | float:
        """Added to the loss."""
        return 0.0

    def for_export(self) -> nn.Module:
        """The same function in evaluation mode, from operators that ONNX has."""
        return self


def limit_norm(weight: Tensor, limit: float | None) -> None:
    """Max-norm: scale down, in place, each output unit whose weights' norm exceeds `limit`."""
    if limit is not None:
        weight.renorm_(2, 0, limit)


def l2(module: nn.Module, factor: float) -> Tensor | float:
    """`factor` times the sum of squares of every convolution kernel, as in Keras."""
    kernels = [layer.weight for layer in module.modules() if isinstance(layer, nn.Conv2d)]
    return factor * torch.stack([kernel.square().sum() for kernel in kernels]).sum()


class Ensemble(Network):
    """The log of its members' mean probability."""

    def __init__(self, members: list[nn.Module]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, x: Tensor) -> Tensor:
        each = torch.stack([member(x).softmax(dim=1) for member in self.members])
        return (each.mean(dim=0) + 1e-30).log()

    def for_export(self) -> nn.Module:
        return Ensemble([m.for_export() if isinstance(m, Network) else m for m in self.members])


def logits_of(network: nn.Module, examples: Examples, resident: Tensor | None = None) -> Tensor:
    """(examples, classes) on the CPU, in evaluation mode. `resident` is the examples, on the device."""
    device = next(network.parameters()).device
    network.eval()
    with torch.no_grad():
        logits = torch.empty(0)
        for chunk in examples.chunks():
            x = (
                torch.from_numpy(examples.take(chunk)).to(device)
                if resident is None
                else resident[chunk].clone()
            )
            part = forward(network, x).cpu()
            if not chunk.start:  # small results kept apart would pin the heap between large ones
                logits = part.new_empty(len(examples), *part.shape[1:])
            logits[chunk] = part
        return logits


def freeze(network: nn.Module, count: int) -> None:
    """Fix the first `count` weighted layers, each with the batch norm that follows it."""
    passed = 0
    for layer in network.modules():
        if own := list(layer.parameters(recurse=False)):
            passed += not isinstance(layer, _BatchNorm)
            for weight in own:
                weight.requires_grad_(passed > count or not count)
    if count >= passed:
        raise InputError(f"freeze={count} leaves nothing to train of {passed} weighted layers. Lower it.")


def set_training(network: nn.Module) -> None:
    """Training mode, except that frozen batch norms keep their statistics."""
    network.train()
    for layer in network.modules():
        if isinstance(layer, _BatchNorm) and layer.affine and not layer.weight.requires_grad:
            layer.eval()
