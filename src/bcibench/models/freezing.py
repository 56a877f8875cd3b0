"""Freezing some of a network's layers, for `training.freeze`, `protocol.freeze` and `finetune freeze=`.

Each layer remembers which of its weights were frozen here. A weight that the network's author has fixed is
not among them, so it is never thawed, and its batch norm goes on gathering statistics as in plain PyTorch.
"""

from collections.abc import Sequence

from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm

from bcibench.errors import InputError, suggest

_FROZEN_WEIGHTS = "_bcibench_frozen"  # a frozen layer's attribute: the names of the weights to thaw again
_BUILT_IN_EVALUATION_MODE = "_bcibench_built_in_eval"  # marks a layer that was constructed in evaluation mode


def freeze_layers(network: nn.Module, which: int | Sequence[str], key: str = "freeze") -> None:
    """Stop some layers from being trained, in addition to any that are frozen already.

    `which` lists the names of submodules, or counts the first layers that have weights, in the order of
    `network.modules()`. A batch norm is not counted: it is frozen together with the layer before it. If
    nothing would be left to train, an InputError is raised that names the option `key`.
    """
    if not which:
        return
    if isinstance(which, int):
        layers = _list_first_layers(network, which, key)
    else:
        layers = _list_named_layers(network, which, key)
    for layer in layers:
        frozen_names = vars(layer).setdefault(_FROZEN_WEIGHTS, [])
        for name, weight in layer.named_parameters(recurse=False):
            if weight.requires_grad:
                weight.requires_grad = False
                frozen_names.append(name)
    if not any(weight.requires_grad for weight in network.parameters()):
        raise InputError(f"{key}={which} leaves nothing to train. Freeze fewer layers.")


def _list_first_layers(network: nn.Module, count: int, key: str) -> list[nn.Module]:
    layers = []
    n_weighted_layers = 0
    for layer in network.modules():
        if not list(layer.parameters(recurse=False)):
            continue
        if not isinstance(layer, _BatchNorm):
            n_weighted_layers += 1
        if n_weighted_layers <= count:
            layers.append(layer)
    if count >= n_weighted_layers:
        raise InputError(
            f"{key}={count} leaves nothing to train, since the network has {n_weighted_layers} layers with "
            "weights. Lower it."
        )
    return layers


def _list_named_layers(network: nn.Module, names: Sequence[str], key: str) -> list[nn.Module]:
    submodules = {name: module for name, module in network.named_modules() if name}
    for name in names:
        if name not in submodules:
            raise InputError(f"{key}: the network has no submodule '{name}'. {suggest(name, submodules)}")
    return [layer for name in names for layer in submodules[name].modules()]


def thaw_layers(network: nn.Module) -> None:
    """Undo `freeze_layers`."""
    for layer in network.modules():
        for name in vars(layer).pop(_FROZEN_WEIGHTS, ()):
            layer.get_parameter(name).requires_grad = True


def freeze_first_layers(network: nn.Module, count: int) -> None:
    """Freeze the first `count` layers that have weights, and thaw any others. A count of 0 thaws all."""
    thaw_layers(network)
    freeze_layers(network, count)


def remember_modes(network: nn.Module) -> None:
    """Note which layers a network's constructor has put in evaluation mode, for `set_training_mode`."""
    for layer in network.modules():
        if not layer.training:
            vars(layer)[_BUILT_IN_EVALUATION_MODE] = True


def set_training_mode(network: nn.Module, as_built: bool = False) -> None:
    """Put the network in training mode, except for frozen batch norms, which keep their running statistics.

    With `as_built`, a layer that was built in evaluation mode stays in it too, as in a Lightning Trainer.
    """
    network.train()
    for layer in network.modules():
        is_frozen_norm = isinstance(layer, _BatchNorm) and _FROZEN_WEIGHTS in vars(layer)
        if is_frozen_norm or (as_built and _BUILT_IN_EVALUATION_MODE in vars(layer)):
            layer.training = False
