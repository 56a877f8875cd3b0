"""Run a step written in NumPy as one node of autograd's graph.

A step takes contiguous arrays, and returns its result and a function that computes its gradients.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

Backward = Callable[[np.ndarray], tuple[np.ndarray, ...]]
"""From the gradient at a step's result to the gradients at its arrays, in their order."""


def array(tensor: Tensor) -> np.ndarray:
    """Contiguous, and without a copy if the tensor is."""
    return np.ascontiguousarray(tensor.numpy(force=True))


class _Node(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, step: Any, *tensors: Tensor) -> Tensor:
        result, context.back = step(*map(array, tensors))
        context.shapes = [tensor.shape for tensor in tensors]
        return torch.from_numpy(result)

    @staticmethod
    @once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        found = zip(context.back(array(gradient)), context.shapes, strict=True)
        return None, *(torch.from_numpy(part.reshape(shape)) for part, shape in found)


def differentiable(step: Callable[..., tuple[np.ndarray, Backward]], *tensors: Tensor) -> Tensor:
    """Apply `step` to tensors on the CPU."""
    return _Node.apply(step, *tensors)
