"""Deciding whether a fast path, and the compiled loops within it, apply to a call."""

import importlib
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn.modules import module as every_module

ComputePath = Literal["auto", "fast", "plain"]
"""The values of the option `model.path`."""

_HOOKS = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")


def is_fast(path: ComputePath, x: Tensor) -> bool:
    """Whether to take the fast path. It trades arithmetic for many small calls, which pays on a CPU."""
    if path == "fast":
        return x.device.type != "mps"  # which has no float64
    return path == "auto" and x.device.type == "cpu"


def is_recorded() -> bool:
    """Whether an exporter or torch.compile is recording the operators, rather than just running them."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def is_hooked(*layers: nn.Module) -> bool:
    """A hook is there to see or change what a layer computes, so with one the layer must be called."""
    return any(vars(layer)[name] for layer in layers for name in _HOOKS) or any(
        getattr(every_module, f"_global{name}") for name in _HOOKS
    )


def has_kernels(x: Tensor, *norms: nn.Module) -> bool:
    """Whether the loops in `kernels` apply: to a training step on a CPU, with none of `norms` frozen."""
    return (
        x.is_cpu
        and torch.is_grad_enabled()
        and x.dtype in (torch.float32, torch.float64)
        and all(norm.training for norm in norms)
        and not (is_recorded() or torch.is_autocast_enabled("cpu"))
    )


def load_kernels(network: nn.Module) -> None:
    """Import the module of `kernels` that each layer names, so that no epoch's time includes that."""
    for layer in network.modules():
        if name := getattr(layer, "_bcibench_kernels", None):
            importlib.import_module(f"bcibench.models.fast.kernels.{name}")
