"""Forms of mean pooling, batch norm with ELU, and dropout that are quicker on a CPU than PyTorch's own.

The pools and the norm give the same result as PyTorch's layers, up to rounding, and each docstring says why.
The dropout drops practically the same share of values, but chooses them with other random numbers.

A "map" is one filter's output signal. In the hand-written backward passes, `grad_x` is the gradient of the
loss with respect to x.
"""

import functools
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from bcibench.models.layers import convert_norm_to_affine

# A matrix product with one column is slow, so `mean_pool` computes up to this many pools side by side.
_MOST_POOLS_PER_ROW = 8


def mean_pool(x: Tensor, size: int) -> Tensor:
    """Average each `size` samples along the last axis, without overlap: (..., samples // size).

    Samples that are left over at the end are dropped, as in `avg_pool1d`. A mean is a weighted sum, so all
    means can be had from one matrix product. The data are reshaped so that each row holds a few whole pools.
    """
    n_left_over = x.shape[-1] % size
    if n_left_over:
        x = x[..., : x.shape[-1] - n_left_over]
    n_pools = x.numel() // size
    pools_per_row = math.gcd(n_pools, _MOST_POOLS_PER_ROW)  # it must divide the number of pools
    rows = x.reshape(-1, size * pools_per_row)
    means = rows @ _make_pooling_matrix(size, pools_per_row, x.dtype, x.device)
    return means.view(*x.shape[:-1], -1)


@functools.cache
def _make_pooling_matrix(size: int, n_pools: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """Make the matrix (n_pools * size, n_pools) whose column j is 1 / size over pool j, and 0 elsewhere."""
    # A tensor made in inference mode could not be used in training later, and this one is cached.
    with torch.inference_mode(False):
        return torch.eye(n_pools, dtype=dtype, device=device).repeat_interleave(size, 0) / size


def compute_moving_mean(x: Tensor, size: int, stride: int) -> Tensor:
    """Average windows of `size` samples that start `stride` apart, as `avg_pool1d(x, size, stride)` does.

    x is (batch, maps, samples). If the stride divides the size, each window consists of whole blocks of
    `stride` samples, and its mean is the mean of their means. So each block is averaged only once, however
    many windows overlap on it.
    """
    if size % stride:
        return functional.avg_pool1d(x, size, stride)
    block_means = mean_pool(x, stride) if stride > 1 else x
    return _MovingMean.apply(block_means, size // stride)


class _MovingMean(torch.autograd.Function):
    """The mean of every window of `size` samples along the last axis, with its gradient.

    A sample counts 1 / size in each of the windows that contain it. Its gradient is therefore the mean of
    `size` neighbouring gradients of the output, with zeros beyond the ends: again a moving mean.
    """

    @staticmethod
    def forward(context: Any, x: Tensor, size: int) -> Tensor:
        context.size = size
        return _average_windows(x, size)

    @staticmethod
    def backward(context: Any, grad_output: Tensor) -> tuple[Tensor, None]:
        size = context.size
        return _average_windows(functional.pad(grad_output, (size - 1, size - 1)), size), None


def _average_windows(x: Tensor, size: int) -> Tensor:
    """Average every window of `size` samples, in about log2(size) passes: (..., samples - size + 1).

    The sums of 2 neighbouring samples come from adding x to a shifted copy of itself, the sums of 4 from
    doing the same to those, and so on. A window is then put together from the powers of two in its size,
    such as 13 = 1 + 4 + 8. Differences of a cumulative sum would be shorter to write, but lose precision.
    """
    n_windows = x.shape[-1] - size + 1
    totals = x.new_zeros(*x.shape[:-1], n_windows)
    n_added = 0  # how many of each window's samples are in `totals`
    span = 1
    span_sums = x  # at t, the sum of the `span` samples from t on
    while True:
        if size & span:  # this power of two is part of `size`
            totals += span_sums[..., n_added : n_added + n_windows]
            n_added += span
        if n_added == size:
            return totals.div_(size)
        span_sums = span_sums[..., :-span] + span_sums[..., span:]
        span *= 2


def apply_norm_and_elu(x: Tensor, offset: Tensor, norm: nn.BatchNorm2d) -> Tensor:
    """Compute elu(norm(x + offset)) for x (batch, maps, samples) and `offset` (maps,).

    The offset is a constant for each map, such as the bias of the layer before. It is passed separately to
    save a pass over the data. In training mode the norm subtracts each map's mean, which cancels the offset.
    In evaluation mode the offset joins the norm's own shift. `norm` is never called: it only lends its
    parameters and running statistics, so x need not have the four axes of a BatchNorm2d.
    """
    if norm.training:
        return _NormELU.apply(x, offset, norm.weight, norm.bias, norm)
    scale, shift = convert_norm_to_affine(norm)
    return functional.elu(x * scale[:, None] + (offset * scale + shift)[:, None])


class _NormELU(torch.autograd.Function):
    """A batch norm in training mode and then ELU, on (batch, maps, samples), in few passes over the data.

    With each map's mean and variance over the batch and over time, the norm computes

        z = weight * u + bias,  where u = (x - mean) / sqrt(variance + eps).

    ELU(z) is z where z > 0, and exp(z) - 1 elsewhere. So its slope is exp(min(z, 0)), and since
    exp(z) - 1 >= z, ELU(z) = max(z, slope - 1). One exponential thus serves both passes.

    The backward pass is the usual one of a batch norm (Ioffe and Szegedy 2015). With g the gradient at z:

        grad_bias = sum(g)
        grad_weight = sum(g * u)
        grad_x = (g - mean(g) - u * mean(g * u)) * weight / sqrt(variance + eps)
    """

    @staticmethod
    def forward(context: Any, x: Tensor, offset: Tensor, weight: Tensor, bias: Tensor, norm: Any) -> Tensor:
        """Compute the output and update the norm's running statistics, which alone see the offset."""
        count = x.numel() // x.shape[1]  # values per map
        mean = x.sum(dim=2).sum(dim=0) / count
        centred = x - mean[:, None]
        variance = torch.linalg.vector_norm(centred, dim=2).square_().sum(dim=0) / count
        update_running_statistics(norm, mean + offset, variance, count)
        inverse_std = (variance + norm.eps).rsqrt_()
        z = (centred * (weight * inverse_std)[:, None]).add_(bias[:, None])
        slope = z.clamp(max=0).exp_()
        context.save_for_backward(centred, slope, inverse_std, weight)
        return torch.maximum(z, slope - 1, out=z)

    @staticmethod
    def backward(context: Any, grad_output: Tensor) -> tuple[Tensor | None, ...]:
        """Apply the formulas in the class's docstring, where u = centred * inverse_std."""
        centred, slope, inverse_std, weight = context.saved_tensors
        count = centred.numel() // centred.shape[1]
        grad_z = grad_output * slope
        grad_bias = grad_z.sum(dim=2).sum(dim=0)
        grad_weight = (grad_z * centred).sum(dim=2).sum(dim=0) * inverse_std
        # grad_x is computed in place, in the memory of grad_z.
        grad_x = grad_z.addcmul_(centred, (grad_weight * inverse_std / -count)[:, None])
        grad_x.sub_((grad_bias / count)[:, None]).mul_((weight * inverse_std)[:, None])
        # Zeros, as the plain layers give: with None, an optimiser would skip the offset's weight decay.
        grad_offset = torch.zeros_like(grad_bias) if context.needs_input_grad[1] else None
        return grad_x, grad_offset, grad_weight, grad_bias, None


def update_running_statistics(norm: Any, mean: Any, variance: Any, count: int) -> None:
    """Update a batch norm's running mean and variance in place, as the layer would if it were called.

    `mean` and `variance` are the batch's, of shape (maps,), both as tensors or both as NumPy arrays. The
    variance is the biased one of `count` values. As in PyTorch, the running variance takes the unbiased one.
    The norm must have running statistics and a `momentum`, as those of bcibench's own networks do.
    """
    running_mean = norm.running_mean
    running_var = norm.running_var
    n_batches = norm.num_batches_tracked
    if isinstance(mean, Tensor):
        mean = mean.detach()
        variance = variance.detach()
    elif running_mean.is_cpu:
        # These arrays share the buffers' memory, so updating them updates the norm.
        running_mean = running_mean.numpy()
        running_var = running_var.numpy()
        n_batches = n_batches.numpy()
    else:
        mean = running_mean.new_tensor(mean)
        variance = running_mean.new_tensor(variance)
    running_mean += norm.momentum * (mean - running_mean)
    running_var += norm.momentum * (variance * (count / max(1, count - 1)) - running_var)
    n_batches += 1


class Dropout(nn.Dropout):
    """Dropout that needs fewer calls of the random generator, which are its main cost on a CPU.

    Each 64-bit random number is cut into four 16-bit ones, and each of those decides about one value. The
    probability of dropping a value is therefore `p` rounded to a multiple of 1/65536. On other devices, in
    half precision and under torch.compile, this is PyTorch's own dropout. `p` must be below 1.
    """

    def forward(self, x: Tensor) -> Tensor:
        """In training, set random values to zero, and scale up the others so that the mean is kept."""
        if not self.training or self.p == 0 or not x.is_cpu or torch.compiler.is_compiling():
            return super().forward(x)
        if x.element_size() < 4:  # half precision cannot hold the 16-bit integers
            return super().forward(x)
        draws = _draw_int16(x.numel()).view(x.shape).to(x.dtype)
        is_kept = draws.ge_(self._lowest_kept_draw)  # 1.0 or 0.0
        return x * is_kept.mul_(1 / (1 - self.p))

    def factors(self, x: np.ndarray) -> np.ndarray | float:
        """Draw what `forward` would multiply x by: 0 for a dropped value and 1 / (1 - p) for a kept one.

        This is for training steps that are written in NumPy. Each call draws new random numbers, the same
        that `forward` would have drawn in its place.
        """
        if not self.training or self.p == 0:
            return 1.0
        is_kept = _draw_int16(x.size).numpy().reshape(x.shape) >= self._lowest_kept_draw
        return is_kept * x.dtype.type(1 / (1 - self.p))

    @property
    def _lowest_kept_draw(self) -> int:
        """The number below which a share `p` of all 16-bit integers lie. They start at -2**15."""
        return round(self.p * 2**16) - 2**15


def _draw_int16(count: int) -> Tensor:
    """Draw `count` uniform 16-bit integers from PyTorch's global generator, four from each 64-bit one."""
    n_int64 = (count + 3) // 4
    random_bits = torch.empty(n_int64, dtype=torch.int64).random_(-(2**63), None)  # over the whole range
    return random_bits.view(torch.int16)[:count]
