"""Running a computation that is written in NumPy as one node of PyTorch's autograd graph.

The Numba loops in the package `kernels` work on NumPy arrays, which autograd cannot follow. So each such
computation, called a "step", brings its own backward pass. A step takes contiguous arrays, and returns its
output together with a function that turns the loss's gradient at that output into its gradients at the
arrays:

    def multiply(a, b):
        def backward(grad_output):
            return grad_output * b, grad_output * a

        return a * b, backward

    product = run_numpy_step(multiply, tensor_a, tensor_b)

A step's other arguments, which get no gradient, are bound beforehand with `functools.partial`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

BackwardPass = Callable[[np.ndarray], tuple[np.ndarray, ...]]
"""A step's backward pass: from the gradient at its output to the gradients at its arrays, in their order."""


def to_array(tensor: Tensor) -> np.ndarray:
    """Convert a tensor to a contiguous NumPy array. A contiguous tensor on the CPU is not copied."""
    return np.ascontiguousarray(tensor.numpy(force=True))


def run_numpy_step(step: Callable[..., tuple[np.ndarray, BackwardPass]], *tensors: Tensor) -> Tensor:
    """Apply `step` to tensors on the CPU, so that autograd uses the step's own backward pass.

    Only first derivatives are available.
    """
    return _NumpyStep.apply(step, *tensors)


class _NumpyStep(torch.autograd.Function):
    """The node of the graph, which converts between tensors and arrays in both directions."""

    @staticmethod
    def forward(context: Any, step: Any, *tensors: Tensor) -> Tensor:
        output, context.step_backward = step(*map(to_array, tensors))
        context.input_shapes = [tensor.shape for tensor in tensors]
        return torch.from_numpy(output)

    @staticmethod
    @once_differentiable
    def backward(context: Any, grad_output: Tensor) -> tuple[Tensor | None, ...]:
        """Run the step's backward pass, whose gradients need only have the right size, not the shape."""
        gradients = context.step_backward(to_array(grad_output))
        gradient_tensors = [
            torch.from_numpy(gradient.reshape(shape))
            for gradient, shape in zip(gradients, context.input_shapes, strict=True)
        ]
        return None, *gradient_tensors  # None is for the argument `step`
