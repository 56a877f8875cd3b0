"""Tensors that stand in for a layer's output, so that the next layer can take a shortcut past it.

This is how bcibench speeds up a network whose code it cannot change. Whenever a PyTorch function is given a
subclass of Tensor, PyTorch calls that class's `__torch_function__` instead. So a layer can return a
`DeferredTensor`, which has the right shape but has not been computed. A "shortcut" is a quicker replacement
for one PyTorch function. If the next function has one, the shortcut runs. Questions about the shape, type or
device are answered directly. Any other function gets the real values, which are computed at that moment. So
the network's result is the same either way, up to rounding.

Some code takes a tensor without asking `__torch_function__`, above all a custom `torch.autograd.Function`. So
a stand-in also has its own node in autograd's graph, which passes a gradient on to the layer's inputs.

The shortcuts themselves are in the modules `opening` and `after_opening`.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from bcibench.errors import InputError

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


class _Computation:
    """A call of `compute(*inputs)` that is put off. Its inputs may be stand-ins, or None."""

    def __init__(self, compute: Callable[..., Tensor], inputs: tuple[Any, ...], device_type: str) -> None:
        self.compute = compute
        self.inputs = inputs
        self.device_type = device_type
        self.with_gradients = torch.is_grad_enabled()
        self._values: Tensor | None = None
        self._first_version = 0  # PyTorch counts a tensor's changes in place as its "version"

    def is_in_same_modes(self) -> bool:
        """Whether PyTorch's modes are still those of the call, which never had mixed precision."""
        same_gradient_mode = torch.is_grad_enabled() == self.with_gradients
        return same_gradient_mode and not torch.is_autocast_enabled(self.device_type)

    def get_values(self) -> Tensor:
        """Give the result. It is computed once, and in the modes of the call, whatever they are now."""
        if self._values is None:
            with (
                torch.inference_mode(torch.is_inference_mode_enabled() and not self.with_gradients),
                torch.set_grad_enabled(self.with_gradients),
                torch.autocast(self.device_type, enabled=False),
            ):
                self._values = self.compute(*unwrap_stand_ins(self.inputs))
            if self.with_gradients:
                self._first_version = self._values._version
        return self._values

    def backpropagate(self, grad_output: Tensor, is_needed: tuple[bool, ...]) -> list[Tensor | None]:
        """Turn the gradient at the result into those at the inputs, by computing the result once more."""
        if self._values is not None and self._values._version != self._first_version:
            raise InputError(
                "model: the network changes a layer's output in place and also gives it to a custom "
                "autograd.Function, which bcibench's fast path cannot follow. Add model.path=plain."
            )
        inputs = [
            None if value is None else value.detach().requires_grad_(needed)
            for value, needed in zip(unwrap_stand_ins(self.inputs), is_needed, strict=True)
        ]
        with torch.enable_grad():
            output = self.compute(*inputs)
        needed_inputs = [value for value in inputs if value is not None and value.requires_grad]
        gradients = iter(torch.autograd.grad(output, needed_inputs, grad_output))
        return [next(gradients) if needed else None for needed in is_needed]


class _GradientLink(torch.autograd.Function):
    """A stand-in's node in autograd's graph. Only code that bypasses `__torch_function__` ever reaches it."""

    @staticmethod
    def forward(context: Any, computation: _Computation, empty: Callable[[], Tensor], *inputs: Any) -> Tensor:
        context.computation = computation
        return empty()

    @staticmethod
    @once_differentiable
    def backward(context: Any, grad_output: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *context.computation.backpropagate(grad_output, context.needs_input_grad[2:])


class DeferredTensor(TensorProxy):
    """A stand-in for a tensor that is computed only if a function without a shortcut needs its values."""

    shortcuts: Shortcuts
    computation: _Computation
    """Computes the values in the ordinary way."""
    branches: tuple[Any, ...]
    """Set only by `opening`: the temporal convolutions whose outputs this stands for."""

    @property
    def plain(self) -> Tensor:  # type: ignore[override]
        """The values, which are computed on first use."""
        # From here on the network may change the values in place, which the shortcuts would not notice.
        self.shortcuts = {}
        return self.computation.get_values()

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
            first_tensor = first_tensor[0] if first_tensor else None
        if (
            isinstance(first_tensor, cls)
            and function in first_tensor.shortcuts
            and first_tensor.computation.is_in_same_modes()
        ):
            output = first_tensor.shortcuts[function](*args, **kwargs)
            if output is not None:
                return output
        return function(*unwrap_stand_ins(args), **unwrap_stand_ins(kwargs))


def defer_tensor(
    like: Tensor, shape: Any, compute: Callable[..., Tensor], inputs: tuple[Any, ...], shortcuts: Shortcuts
) -> DeferredTensor:
    """Make a stand-in for `compute(*inputs)`, with this shape and the dtype and device of `like`.

    `inputs` must hold every tensor through which a gradient can flow, and `compute` may be called twice.

    The stand-in's own storage is a single NaN, repeated to fill the shape. That takes no memory, and it would
    show in the output if anything ever read the stand-in without going through `__torch_function__`.
    """
    computation = _Computation(compute, inputs, like.device.type)
    linked = _GradientLink.apply(computation, lambda: like.new_full((), math.nan).expand(shape), *inputs)
    stand_in = linked.as_subclass(DeferredTensor)
    stand_in.computation = computation
    stand_in.shortcuts = shortcuts
    return stand_in


def copy_weight(weight: Tensor | None) -> Any:
    """Copy a weight whose use is put off, since the network may change it meanwhile, as a max-norm does."""
    return None if weight is None else weight.clone()


def unwrap_stand_ins(values: Any) -> Any:
    """Replace each stand-in by the ordinary tensor that it stands for, also in lists, tuples and dicts.

    Their subclasses, whose constructors may differ, are left as they are. Named tuples are the exception.
    """
    if isinstance(values, TensorProxy):
        return values.plain
    if type(values) is dict:
        return {key: unwrap_stand_ins(value) for key, value in values.items()}
    if type(values) in (list, tuple):
        return type(values)(map(unwrap_stand_ins, values))
    if isinstance(values, tuple) and hasattr(values, "_make"):
        return values._make(map(unwrap_stand_ins, values))
    return values
