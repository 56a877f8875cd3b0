"""Deciding whether a network takes its fast path, and whether it may use loops that Numba compiles.

Some networks can be computed in two ways that give the same result, up to rounding: EEGNet, EEG-TCNet, the
Shallow and Deep ConvNets, and other people's networks that start as EEGNet does. The "plain path" calls
PyTorch's layers one by one. The "fast path" reorders and merges them to save arithmetic.

In training on a CPU, the fast path also replaces some of PyTorch's operators by the Numba loops in the
package `kernels`. The softsign LSTM has no choice of path, and uses its loops whenever they are allowed.

The networks ask the functions here on every call, because the answers depend on the input and on PyTorch's
current modes.
"""

import importlib
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn.modules import module as torch_module

ComputePath = Literal["auto", "fast", "plain"]
"""The values of the option `model.path`."""

# The attributes in which a layer keeps its hooks. PyTorch keeps the hooks that apply to all layers in
# variables of `torch_module`, which have the same names after "_global".
_HOOK_ATTRIBUTES = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")
_ORIGINAL_MARK = "_bcibench_original"


def uses_fast_path(path: ComputePath, x: Tensor) -> bool:
    """Whether a network with the option `model.path=path` takes the fast path for the input x.

    The fast path does less arithmetic but makes many small calls. That is known to pay on a CPU, so "auto"
    takes it only there. It is never taken in mixed or half precision, or while an ONNX graph is traced.
    """
    if torch.jit.is_tracing():
        return False
    if path == "fast":
        # The fast path computes statistics in float64, which Apple's GPUs (MPS) do not have.
        return x.device.type != "mps" and is_full_precision(x)
    return path == "auto" and x.device.type == "cpu" and is_full_precision(x)


def is_full_precision(x: Tensor) -> bool:
    """Whether x is float32 or float64, and mixed precision is off. The quicker forms are written for that."""
    if x.dtype not in (torch.float32, torch.float64):
        return False
    return x.is_meta or not torch.is_autocast_enabled(x.device.type)


def is_being_traced() -> bool:
    """Whether an exporter or torch.compile is recording the operators, rather than just running them.

    Neither can record what happens outside PyTorch, such as a compiled loop.
    """
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def has_hooks(*layers: nn.Module) -> bool:
    """Whether a forward or backward hook is registered on any of these layers, or for all layers at once.

    A hook fires only if its layer is called, which a fast path may not do. So whatever would skip a layer
    asks this first, and takes the plain path if there is a hook.
    """
    for layer in layers:
        for attribute in _HOOK_ATTRIBUTES:
            if vars(layer)[attribute]:
                return True
    return any(getattr(torch_module, f"_global{attribute}") for attribute in _HOOK_ATTRIBUTES)


def mark_original_layers(network: nn.Module) -> None:
    """Mark the layers that one of bcibench's networks has built, to tell them from any that replace them."""
    for layer in network.modules():
        if type(layer).__module__.startswith(("bcibench.", "torch.nn.modules.")):
            vars(layer)[_ORIGINAL_MARK] = True


def can_skip_layers(*layers: nn.Module) -> bool:
    """Whether one of bcibench's networks may use these layers' weights without calling the layers.

    That is right only for the layers that it has built itself, and only while they have no hooks. A layer
    that a user has put in their place, such as one with a max-norm, may compute anything.
    """
    for layer in layers:
        if _ORIGINAL_MARK not in vars(layer):
            return False
    return not has_hooks(*layers)


def can_use_compiled_loops(x: Tensor, *norms: nn.Module) -> bool:
    """Whether the Numba loops in `kernels` may be used for the input x.

    They serve only ordinary training steps on a CPU, in float32 or float64. Prediction runs with gradients
    turned off, and so never has to import Numba.

    `norms` are the batch norms that the loops would replace. The loops always normalise by the batch's own
    statistics, so they cannot replace a norm that is in evaluation mode, as a frozen one is.
    """
    return (
        x.is_cpu
        and torch.is_grad_enabled()
        and is_full_precision(x)
        and all(norm.training for norm in norms)
        and not is_being_traced()
    )


def load_compiled_loops(network: nn.Module) -> None:
    """Import the loops that a network's layers name, so that the first epoch's time leaves that out.

    A layer names a module of `kernels` in its attribute `_bcibench_kernels`. Importing that module compiles
    its loops, or reads them from Numba's cache. This is done even with `model.path=plain`. The loops of
    `kernels.filtering`, and those that other people's networks need, are loaded only on first use.
    """
    for layer in network.modules():
        module_name = getattr(layer, "_bcibench_kernels", None)
        if module_name:
            importlib.import_module(f"bcibench.models.fast.kernels.{module_name}")
