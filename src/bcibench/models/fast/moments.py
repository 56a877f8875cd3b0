"""The mean and variance that a filter's output would have, without filtering.

Let x_t be the window of the same-padded signal at t. For a kernel w the output has the mean w.m
and the mean square w'Gw, where m is the mean of x_t and G that of x_t x_t'. Neither depends on w.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, fft, nn
from torch.nn import functional

from bcibench.models.fast.layers import track
from bcibench.models.fast.spectral import fft_size

_CPU = torch.device("cpu")


@functools.cache
def _triangle(taps: int, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """Indices for a (taps, taps) matrix: each cell's lag, its upper triangle, and back from that."""
    with torch.inference_mode(False):
        rows, columns = torch.triu_indices(taps, taps, device=device)
        unpack = rows.new_empty(taps, taps)
        unpack[rows, columns] = unpack[columns, rows] = torch.arange(len(rows), device=device)
        return (columns - rows)[unpack].flatten(), rows * taps + columns, unpack


def _autocorrelation(x: Tensor, taps: int) -> Tensor:
    n = fft_size(x.shape[2] + taps - 1)
    parts = torch.view_as_real(fft.rfft(x, n)).flatten(2).square().sum(dim=1)
    return fft.irfft(parts[:, ::2].double() + parts[:, 1::2], n)[:, :taps]


def _overhang(edge: Tensor) -> Tensor:
    """Sum over shifts j >= 0 of H[k + j, l + j], for the Gram matrices H of (trials, channels, n)."""
    n = edge.shape[2]
    padded = functional.pad((edge.mT @ edge).double(), (0, n, 0, n))
    return padded.as_strided((len(edge), n, n, n), (4 * n * n, 2 * n + 1, 2 * n, 1)).sum(dim=1)


def window_moments(x: Tensor, taps: int) -> Tensor:
    """For each trial of (trials, channels, samples): m, then the upper triangle of G.

    G is the autocorrelation, less the windows that lie beyond the two ends.
    """
    before, after = (taps - 1) // 2, taps // 2
    lags, upper, _ = _triangle(taps, x.device)
    gram = _autocorrelation(x, taps).index_select(1, lags).view(-1, taps, taps)
    short = max(0, after - x.shape[2])
    if after:
        head = functional.pad(x[..., :after].flip(2), (short, 0))
        gram[:, -after:, -after:] -= _overhang(head).flip(1, 2)
    if before:
        tail = functional.pad(x[..., -before:], (short, 0))[..., -before:]
        gram[:, :before, :before] -= _overhang(tail)
    totals = functional.pad(x.sum(dim=1).double(), (before + 1, after)).cumsum(dim=1)
    sums = torch.cat([totals[:, -taps:] - totals[:, :taps], gram.flatten(1).index_select(1, upper)], 1)
    return (sums / x[0].numel()).to(x.dtype)


def padded_moments(x: Tensor, taps: int, before: int, after: int) -> tuple[Tensor, Tensor]:
    """m and G of a whole batch (trials, channels, samples), padded by any zeros, in float64."""
    rows = x.reshape(1, -1, x.shape[2])
    gram = _autocorrelation(rows, taps)[0, _triangle(taps, x.device)[0]].view(taps, taps)
    head, tail = max(0, taps - 1 - before), max(0, taps - 1 - after)  # windows that the padding leaves out
    if head:
        gram = gram - functional.pad(_overhang(rows[..., :head].flip(2))[0].flip(0, 1), (taps - head, 0) * 2)
    if tail:
        gram = gram - functional.pad(_overhang(rows[..., -tail:])[0], (0, taps - tail) * 2)
    totals = functional.pad(rows[0].sum(dim=0).double(), (before + 1, after)).cumsum(dim=0)
    count = rows.shape[1] * (x.shape[2] + before + after - taps + 1)
    return (totals[-taps:] - totals[:taps]) / count, gram / count


@functools.cache
def _distinct(taps: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns of `window_moments` that differ, and where among them each cell of G is."""
    rows, columns = np.triu_indices(taps)
    at_an_end = (columns < (taps - 1) // 2) | (rows >= taps - taps // 2)
    kinds = np.where(at_an_end, taps + np.arange(len(rows)), columns - rows)
    _, first, place = np.unique(kinds, return_index=True, return_inverse=True)
    return np.r_[:taps, taps + first], place[_triangle(taps, _CPU)[2].numpy()]


def compact(moments: Tensor, taps: int) -> Tensor:
    """The same in about half the room: outside its two corners, G depends only on the lag."""
    return moments[:, _distinct(taps)[0]]


def normalise(
    kernels: np.ndarray, weight: np.ndarray, bias: np.ndarray, moments: np.ndarray, norm: Any, count: int
) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]]:
    """`normalised` and its gradients, in NumPy, since on arrays this small the calls are the cost."""
    dtype, taps = kernels.dtype, kernels.shape[1]
    kernels = kernels.astype(np.float64)
    averaged = moments.sum(axis=0, dtype=np.float64) / len(moments)
    columns, cells = _distinct(taps)
    if len(averaged) > len(columns):
        averaged = averaged[columns]
    first, second = averaged[:taps], averaged[taps:].take(cells)
    mean = kernels @ first
    spread = kernels @ second - mean[:, None] * first  # half the variance's gradient
    variance = np.maximum(np.vecdot(spread, kernels), 0)
    inverse = (variance + norm.eps) ** -0.5
    scale = weight * inverse
    track(norm, mean, variance, count)

    def backward(at_kernels: np.ndarray, at_shift: np.ndarray) -> tuple[np.ndarray, ...]:
        at_scale = np.vecdot(at_kernels, kernels) - at_shift * mean
        for_kernels = at_kernels - (at_scale * inverse**2)[:, None] * spread - at_shift[:, None] * first
        return (for_kernels * scale[:, None]).astype(dtype), (at_scale * inverse).astype(dtype), at_shift

    return (kernels * scale[:, None]).astype(dtype), (bias - mean * scale).astype(dtype), backward


class _Normalised(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, *given: Any) -> tuple[Tensor, ...]:
        *tensors, norm, count = given
        kernels, weight, bias, moments = (tensor.numpy(force=True) for tensor in tensors)
        *found, context.back = normalise(kernels, weight, bias, moments, norm, count)
        return tuple(map(tensors[0].new_tensor, found))

    @staticmethod
    def backward(context: Any, *incoming: Tensor) -> tuple[Tensor | None, ...]:
        found = context.back(*(gradient.numpy(force=True) for gradient in incoming))
        return *map(incoming[0].new_tensor, found), None, None, None


def normalised(kernels: Tensor, norm: nn.BatchNorm2d, moments: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Kernels (filters, taps) and shifts (filters,) that do what filtering and then `norm` would.

    `moments` are those of the batch's trials, compact or not, and `count` is its number of values.
    The norm is in training mode, and its running statistics are updated, in float64.
    """
    return _Normalised.apply(kernels, norm.weight, norm.bias, moments.detach(), norm, count)
