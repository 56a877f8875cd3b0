"""Tensors that stand in for a layer's output, so that the next layer can take a shortcut past it.

This is how bcibench speeds up a network whose code it cannot change. Whenever a PyTorch function is given a
subclass of Tensor, PyTorch calls that class's `__torch_function__` instead. So a layer can return a
`DeferredTensor`, which has the right shape but has not been computed. A "shortcut" is a quicker replacement
for one PyTorch function. If the next function has one, the shortcut runs. Questions about the shape, type or
device are answered directly. Any other function gets the real values, which are computed at that moment. So
the network's result is the same either way, up to rounding.

The shortcuts themselves are in the modules `opening` and `after_opening`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

# The properties and methods of a tensor that can be answered without its values.
_METADATA_NAMES = {
    "shape",
    "dtype",
    "device",
    "ndim",
    "is_cuda",
    "is_cpu",
    "dim",
    "size",
    "__len__",
    "is_floating_point",
}

Shortcuts = dict[Any, Callable[..., Any]]
"""For each PyTorch function, what to call instead, with the same arguments. It may return None to decline."""


class TensorProxy(Tensor):
    """A tensor that stands in for another, and intercepts the PyTorch functions that are called on it."""

    plain: Tensor
    """The ordinary tensor that it stands for. A function that has no shortcut is given this one."""


class DeferredTensor(TensorProxy):
    """A stand-in for a tensor that is computed only if a function without a shortcut needs its values."""

    shortcuts: Shortcuts
    compute: Callable[[], Tensor]
    """Computes the values in the ordinary way."""
    branches: tuple[Any, ...]
    """Set only by `opening`: the temporal convolutions whose outputs this stands for."""

    @functools.cached_property
    def plain(self) -> Tensor:  # type: ignore[override]
        """The values, which are computed on first use."""
        # From here on the network may change the values in place, which the shortcuts would not notice.
        self.shortcuts = {}
        return self.compute()

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        """Answer a call of `function` from the metadata, or by a shortcut, or else from the real values."""
        kwargs = kwargs or {}
        # Reading a property, such as `shape`, arrives as a call of its `__get__`. The property, which has
        # the name, is then the function's `__self__`.
        bound_to = getattr(function, "__self__", None)
        name = getattr(bound_to, "__name__", function.__name__)
        if name in _METADATA_NAMES:
            with torch._C.DisableTorchFunctionSubclass():
                return function(*args, **kwargs)

        first_tensor = args[0] if args else None
        if isinstance(first_tensor, list | tuple):  # as in torch.cat
            first_tensor = first_tensor[0]
        if isinstance(first_tensor, cls) and function in first_tensor.shortcuts:
            output = first_tensor.shortcuts[function](*args, **kwargs)
            if output is not None:
                return output
        return function(*unwrap_stand_ins(args), **unwrap_stand_ins(kwargs))


def defer_tensor(
    like: Tensor, shape: Any, compute: Callable[[], Tensor], shortcuts: Shortcuts
) -> DeferredTensor:
    """Make a stand-in for the result of `compute`, with this shape and the dtype and device of `like`.

    Its own storage is a single NaN, repeated to fill the shape. That takes no memory, and it would show in
    the output if anything ever read the stand-in without going through `__torch_function__`.
    """
    stand_in = like.new_full((), math.nan).expand(shape).as_subclass(DeferredTensor)
    stand_in.compute = compute
    stand_in.shortcuts = shortcuts
    return stand_in


def unwrap_stand_ins(values: Any) -> Any:
    """Replace each stand-in by the ordinary tensor that it stands for, also in lists, tuples and dicts."""
    if isinstance(values, TensorProxy):
        return values.plain
    if isinstance(values, dict):
        return {key: unwrap_stand_ins(value) for key, value in values.items()}
    if type(values) in (list, tuple):  # not their subclasses, whose constructors may differ
        return type(values)(map(unwrap_stand_ins, values))
    return values
