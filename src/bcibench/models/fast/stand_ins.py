"""Tensors that stand in for a layer's result, so that the next layer can take a shortcut past it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

_FACTS = {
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


class Proxy(Tensor):
    """Any operator that has no shortcut for it is given `plain` instead."""

    plain: Tensor


class Later(Proxy):
    """Stands in for a result that is computed only if something other than its `shortcuts` uses it."""

    shortcuts: dict[Any, Callable[..., Any]]
    compute: Callable[[], Tensor]
    filters: tuple[Any, ...]

    @functools.cached_property
    def plain(self) -> Tensor:  # type: ignore[override]
        self.shortcuts = {}  # it may now be changed in place
        return self.compute()

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if getattr(getattr(function, "__self__", None), "__name__", function.__name__) in _FACTS:
            with torch._C.DisableTorchFunctionSubclass():
                return function(*args, **kwargs)
        first = args[0][0] if args and isinstance(args[0], list | tuple) else args[0] if args else None
        shortcut = first.shortcuts.get(function) if isinstance(first, cls) else None
        found = shortcut(*args, **kwargs) if shortcut else None
        return function(*plain_of(args), **plain_of(kwargs)) if found is None else found


def later(like: Tensor, shape: Any, compute: Callable[[], Tensor], shortcuts: dict[Any, Any]) -> Later:
    found = like.new_full((), math.nan).expand(shape).as_subclass(Later)
    found.compute, found.shortcuts = compute, shortcuts
    return found


def plain_of(values: Any) -> Any:
    if isinstance(values, Proxy):
        return values.plain
    if isinstance(values, dict):
        return {key: plain_of(value) for key, value in values.items()}
    return type(values)(map(plain_of, values)) if type(values) in (list, tuple) else values


def pair(value: Any) -> tuple[int, ...]:
    return (value, value) if isinstance(value, int) else (tuple(value) * 2)[:2]
