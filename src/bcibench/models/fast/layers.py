"""Exact, cheaper forms of common layers. docs/architecture.md explains why they are exact."""

import functools
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from bcibench.models.layers import norm_as_affine


@functools.cache
def _pooling(size: int, group: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):
        return torch.eye(group, dtype=dtype, device=device).repeat_interleave(size, 0) / size


def mean_pool(x: Tensor, size: int) -> Tensor:
    """Non-overlapping means along the last axis, as a product that takes several pools a row."""
    kept = x[..., : x.shape[-1] // size * size] if x.shape[-1] % size else x
    group = math.gcd(kept.numel() // size, 8)
    pooled = kept.reshape(-1, size * group) @ _pooling(size, group, x.dtype, x.device)
    return pooled.view(*x.shape[:-1], -1)


class _NormELU(torch.autograd.Function):
    """Batch norm in training mode, then ELU, from a few vectorised passes over the data."""

    @staticmethod
    def forward(context: Any, x: Tensor, offset: Tensor, weight: Tensor, bias: Tensor, norm: Any) -> Tensor:
        count = x.numel() // x.shape[1]
        mean = x.sum(dim=2).sum(dim=0) / count
        centred = x - mean[:, None]
        variance = torch.linalg.vector_norm(centred, dim=2).square_().sum(dim=0) / count
        track(norm, mean + offset, variance, count)
        inverse = (variance + norm.eps).rsqrt_()
        result = (centred * (weight * inverse)[:, None]).add_(bias[:, None])
        slope = result.clamp(max=0).exp_()
        context.save_for_backward(centred, slope, inverse, weight)
        return torch.maximum(result, slope - 1, out=result)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        centred, slope, inverse, weight = context.saved_tensors
        count = centred.numel() // centred.shape[1]
        gradient = gradient * slope
        for_bias = gradient.sum(dim=2).sum(dim=0)
        for_weight = (gradient * centred).sum(dim=2).sum(dim=0) * inverse
        gradient.addcmul_(centred, (for_weight * inverse / -count)[:, None])
        gradient.sub_((for_bias / count)[:, None]).mul_((weight * inverse)[:, None])
        for_offset = torch.zeros_like(for_bias) if context.needs_input_grad[1] else None
        return gradient, for_offset, for_weight, for_bias, None


def track(norm: Any, mean: Any, variance: Any, count: int) -> None:
    """Update a batch norm's running statistics as it would itself, from tensors or from arrays."""
    buffers = norm.running_mean, norm.running_var, norm.num_batches_tracked
    if isinstance(mean, Tensor):
        mean, variance = mean.detach(), variance.detach()
    elif buffers[0].is_cpu:
        buffers = tuple(buffer.numpy() for buffer in buffers)
    else:
        mean, variance = buffers[0].new_tensor(mean), buffers[0].new_tensor(variance)
    means, variances, steps = buffers
    means += norm.momentum * (mean - means)
    variances += norm.momentum * (variance * (count / max(1, count - 1)) - variances)
    steps += 1


def norm_elu(x: Tensor, offset: Tensor, norm: nn.BatchNorm2d) -> Tensor:
    """elu(norm(x + offset)) for x (batch, maps, samples) and an offset per map."""
    if norm.training:
        return _NormELU.apply(x, offset, norm.weight, norm.bias, norm)
    scale, shift = norm_as_affine(norm)
    return functional.elu(x * scale[:, None] + (offset * scale + shift)[:, None])


class _MovingMean(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, size: int) -> Tensor:
        context.size = size
        return _moving_mean(x, size)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return _moving_mean(functional.pad(gradient, (context.size - 1,) * 2), context.size), None


def _moving_mean(x: Tensor, size: int) -> Tensor:
    """Sums of 1, 2, 4, ... samples by doubling; a running total would lose precision."""
    length, done, span = x.shape[-1] - size + 1, 0, 1
    total = x.new_zeros(*x.shape[:-1], length)
    while True:
        if size & span:
            total += x[..., done : done + length]
            done += span
        if done == size:
            return total.div_(size)
        x, span = x[..., :-span] + x[..., span:], 2 * span


def moving_mean(x: Tensor, size: int, stride: int) -> Tensor:
    """avg_pool1d with overlapping windows."""
    if size % stride:
        return functional.avg_pool1d(x, size, stride)
    return _MovingMean.apply(mean_pool(x, stride) if stride > 1 else x, size // stride)


class Dropout(nn.Dropout):
    """Draws four 16-bit numbers per call of the generator, so p is met to within 1/65536."""

    def forward(self, x: Tensor) -> Tensor:
        if not self.training or self.p == 0 or not x.is_cpu or torch.compiler.is_compiling():
            return super().forward(x)
        numbers = _draws(x.numel()).view(x.shape).to(x.dtype)
        return x * numbers.ge_(self._threshold).mul_(1 / (1 - self.p))

    @property
    def _threshold(self) -> int:
        return round(self.p * 2**16) - 2**15

    def factors(self, x: np.ndarray) -> np.ndarray | float:
        """What `forward` would multiply x by."""
        if not self.training or self.p == 0:
            return 1.0
        kept = _draws(x.size).numpy().reshape(x.shape) >= self._threshold
        return kept * x.dtype.type(1 / (1 - self.p))


def _draws(count: int) -> Tensor:
    return torch.empty(-(-count // 4), dtype=torch.int64).random_(-(2**63), None).view(torch.int16)[:count]
