"""Computing the mean and variance that a temporal filter's output would have, without filtering.

EEGNet filters every channel with every kernel and then applies a batch norm. Its quicker form (the "fast
path", in eegnet.py) never computes those filtered channels, but in training the norm still needs their mean
and variance. Each output sample is the dot product w.v of a kernel w with a window v of the zero-padded
input, both `taps` samples long. So over all windows of all channels and trials,

    mean = w.m,  where m (taps,) is the mean of the windows v
    variance = w'Gw - mean^2,  where the Gram matrix G (taps, taps) is the mean of their outer products v v'

m and G are called the "moments". They do not depend on w, so they serve every kernel in every epoch. A
batch's moments are the mean of its trials' moments. `fold_batch_norm` then "folds" the norm into the kernels:
it scales them so that filtering does the norm's work too.

G is cheap to compute. Summed over every window that touches the signal, v[k] * v[l] is the signal's
autocorrelation at the lag |k - l|. With fewer than taps - 1 zeros of padding, some windows that overhang the
ends do not occur, and their products are subtracted again. Those at the end have samples only in their first
places, so they change G's upper left corner. Those at the start change its lower right corner.

"Same" padding keeps the length: (taps - 1) // 2 zeros before the signal, and taps // 2 after it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, fft, nn
from torch.nn import functional

from bcibench.models.fast.fourier import choose_fft_size
from bcibench.models.fast.layers import update_running_statistics


def compute_window_moments(x: Tensor, taps: int) -> Tensor:
    """Compute the moments of each trial of x (trials, channels, samples), for same padding.

    A trial's row holds m, and then the upper triangle of the symmetric G, row by row. So the result is
    (trials, taps + taps * (taps + 1) / 2), in the dtype of x.
    """
    before = (taps - 1) // 2
    after = taps // 2
    indices = _make_gram_indices(taps, x.device)
    gram = _autocorrelate(x, taps).index_select(1, indices.lags).view(-1, taps, taps)

    # Same padding leaves out `after` windows at the start and `before` windows at the end. If the trial is
    # shorter than that, zeros make up its edges.
    n_missing_samples = max(0, after - x.shape[2])
    if after:
        reversed_start = functional.pad(x[..., :after].flip(2), (n_missing_samples, 0))
        gram[:, -after:, -after:] -= _sum_overhanging_products(reversed_start).flip(1, 2)
    if before:
        end = functional.pad(x[..., -before:], (n_missing_samples, 0))[..., -before:]
        gram[:, :before, :before] -= _sum_overhanging_products(end)

    # Over all windows, place k sees one unbroken stretch of the padded signal, which starts at k. Its sum is
    # a difference of two cumulative sums. One more zero in front lets those start at 0.
    cumulative = functional.pad(x.sum(dim=1).double(), (before + 1, after)).cumsum(dim=1)
    window_sums = cumulative[:, -taps:] - cumulative[:, :taps]
    sums = torch.cat([window_sums, gram.flatten(1).index_select(1, indices.upper_triangle)], 1)
    n_windows = x[0].numel()  # in one trial: same padding gives one for each sample of each channel
    return (sums / n_windows).to(x.dtype)


def compute_padded_moments(x: Tensor, taps: int, before: int, after: int) -> tuple[Tensor, Tensor]:
    """Compute m (taps,) and G (taps, taps) of a whole batch x (trials, channels, samples), in float64.

    Each channel is padded with `before` and `after` zeros, and must be longer than `taps`. Autograd can
    follow this function, which matters if trainable layers have produced x.
    """
    rows = x.reshape(1, -1, x.shape[2])  # as one trial with many channels
    gram = _autocorrelate(rows, taps)[0, _make_gram_indices(taps, x.device).lags].view(taps, taps)

    # The windows that the padding leaves out. Each correction is padded from its corner to the size of G.
    n_at_start = max(0, taps - 1 - before)
    n_at_end = max(0, taps - 1 - after)
    if n_at_start:
        lower_right = _sum_overhanging_products(rows[..., :n_at_start].flip(2))[0].flip(0, 1)
        gram = gram - functional.pad(lower_right, (taps - n_at_start, 0, taps - n_at_start, 0))
    if n_at_end:
        upper_left = _sum_overhanging_products(rows[..., -n_at_end:])[0]
        gram = gram - functional.pad(upper_left, (0, taps - n_at_end, 0, taps - n_at_end))

    # The sum at each place of the window is a difference of cumulative sums, as in `compute_window_moments`.
    cumulative = functional.pad(rows[0].sum(dim=0).double(), (before + 1, after)).cumsum(dim=0)
    n_windows = rows.shape[1] * (x.shape[2] + before + after - taps + 1)
    return (cumulative[-taps:] - cumulative[:taps]) / n_windows, gram / n_windows


def _autocorrelate(x: Tensor, taps: int) -> Tensor:
    """Sum x[t] * x[t + lag] over time and channels, for the first `taps` lags: (trials, taps), in float64.

    That is the inverse FFT of the power spectrum. The FFT is long enough for none of these lags to wrap.
    """
    n = choose_fft_size(x.shape[2] + taps - 1)
    # (trials, 2 * frequencies): the squares of the real and the imaginary parts in turn.
    squares = torch.view_as_real(fft.rfft(x, n)).flatten(2).square().sum(dim=1)
    power = squares[:, ::2].double() + squares[:, 1::2]
    return fft.irfft(power, n)[:, :taps]


def _sum_overhanging_products(edge: Tensor) -> Tensor:
    """Sum the outer products of the windows that start within a signal's last n samples: (trials, n, n).

    `edge` holds those samples, (trials, channels, n). Window j is edge[j:] followed by zeros. So with
    H[k, l] = edge[k] * edge[l], summed over the channels, the result at (k, l) is the sum over j of
    H[k + j, l + j]. For the start of a signal, reverse the samples, and then both axes of the result.
    """
    n = edge.shape[2]
    products = functional.pad((edge.mT @ edge).double(), (0, n, 0, n))  # H and zeros: (trials, 2n, 2n)
    # A view with the axes (trial, j, k, l). One step in j goes one row down and one column to the right.
    row_stride = 2 * n
    strides = (row_stride * row_stride, row_stride + 1, row_stride, 1)
    return products.as_strided((len(edge), n, n, n), strides).sum(dim=1)


class _GramIndices(NamedTuple):
    """Indices for building, packing and unpacking a symmetric matrix (taps, taps)."""

    lags: Tensor
    """|row - column| for each cell of the flattened matrix."""
    upper_triangle: Tensor
    """Where the cells of the upper triangle are in the flattened matrix, row by row."""
    place_in_triangle: Tensor
    """(taps, taps): where each cell, or its mirror image, is within that triangle."""


@functools.cache
def _make_gram_indices(taps: int, device: torch.device) -> _GramIndices:
    """Make the indices for the Gram matrix of windows of `taps` samples."""
    # A tensor made in inference mode could not be used in training later, and these are cached.
    with torch.inference_mode(False):
        rows, columns = torch.triu_indices(taps, taps, device=device)
        places = torch.arange(len(rows), device=device)
        place_in_triangle = rows.new_empty(taps, taps)
        place_in_triangle[rows, columns] = places
        place_in_triangle[columns, rows] = places
        lags = (columns - rows)[place_in_triangle].flatten()
        return _GramIndices(lags, rows * taps + columns, place_in_triangle)


def drop_repeated_moments(moments: Tensor, taps: int) -> Tensor:
    """Drop the columns of `compute_window_moments` that repeat others, which about halves the memory.

    Outside its two corrected corners, G depends only on the lag, so one cell for each lag is enough there.
    """
    kept_columns, _ = _find_distinct_moments(taps)
    return moments[:, kept_columns]


@functools.cache
def _find_distinct_moments(taps: int) -> tuple[np.ndarray, np.ndarray]:
    """Find which columns of `compute_window_moments` must be kept, and how G is rebuilt from them.

    Returns the kept columns, of which the first `taps` are m, and an index (taps, taps) into the remaining
    ones that gives G.
    """
    before = (taps - 1) // 2
    after = taps // 2
    rows, columns = np.triu_indices(taps)
    is_in_corner = (columns < before) | (rows >= taps - after)
    # Cells with the same label are equal. The label is the lag, or in a corner a number of the cell's own.
    labels = np.where(is_in_corner, taps + np.arange(len(rows)), columns - rows)
    _, kept_cells, place_among_kept = np.unique(labels, return_index=True, return_inverse=True)
    kept_columns = np.concatenate([np.arange(taps), taps + kept_cells])
    place_in_triangle = _make_gram_indices(taps, torch.device("cpu")).place_in_triangle.numpy()
    return kept_columns, place_among_kept[place_in_triangle]


def fold_batch_norm(
    kernels: Tensor, norm: nn.BatchNorm2d, moments: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    """Fold a batch norm in training mode into the temporal `kernels` (filters, taps) that come before it.

    Returns scaled kernels (filters, taps) and shifts (filters,). Filtering with those and adding the shifts
    gives what filtering with `kernels` and then `norm` would. The norm's running statistics are updated.

    `moments` are the rows of `compute_window_moments` for the batch's trials, with or without
    `drop_repeated_moments`. They get no gradient. `count` is the batch's trials * channels * samples.
    """
    return _FoldedNorm.apply(kernels, norm.weight, norm.bias, moments.detach(), norm, count)


class _FoldedNorm(torch.autograd.Function):
    """Runs `fold_batch_norm_in_numpy` and its backward pass for tensors on any device."""

    @staticmethod
    def forward(
        context: Any, kernels: Tensor, weight: Tensor, bias: Tensor, moments: Tensor, norm: Any, count: int
    ) -> tuple[Tensor, Tensor]:
        """Compute on the CPU, and return the results on the device of `kernels`."""
        scaled_kernels, shift, context.fold_backward = fold_batch_norm_in_numpy(
            kernels.numpy(force=True),
            weight.numpy(force=True),
            bias.numpy(force=True),
            moments.numpy(force=True),
            norm,
            count,
        )
        return kernels.new_tensor(scaled_kernels), kernels.new_tensor(shift)

    @staticmethod
    def backward(context: Any, grad_scaled_kernels: Tensor, grad_shift: Tensor) -> tuple[Tensor | None, ...]:
        gradients = context.fold_backward(grad_scaled_kernels.numpy(force=True), grad_shift.numpy(force=True))
        grad_kernels, grad_weight, grad_bias = map(grad_scaled_kernels.new_tensor, gradients)
        return grad_kernels, grad_weight, grad_bias, None, None, None


def fold_batch_norm_in_numpy(
    kernels: np.ndarray, weight: np.ndarray, bias: np.ndarray, moments: np.ndarray, norm: Any, count: int
) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]]:
    """Do the work of `fold_batch_norm` on arrays. `weight` and `bias` (filters,) are those of the norm.

    The norm turns a filter's output y into scale * y + shift, where

        scale = weight / sqrt(variance + eps)
        shift = bias - mean * scale

    and scaling the output is the same as scaling the kernel. Returns the scaled kernels, the shifts, and a
    function from the loss's gradients at those two to its gradients at `kernels`, `weight` and `bias`.

    This is NumPy because on arrays so small the calls are the cost, and NumPy's are cheaper than PyTorch's.
    It works in float64 because the variance is a difference that may nearly cancel.
    """
    dtype = kernels.dtype
    taps = kernels.shape[1]
    kernels = kernels.astype(np.float64)
    batch_moments = moments.sum(axis=0, dtype=np.float64) / len(moments)
    kept_columns, gram_cells = _find_distinct_moments(taps)
    if len(batch_moments) > len(kept_columns):  # the repeated columns have not been dropped yet
        batch_moments = batch_moments[kept_columns]
    mean_window = batch_moments[:taps]  # m
    gram = batch_moments[taps:].take(gram_cells)  # G

    mean = kernels @ mean_window
    # Gw - mean * m, (filters, taps), is the covariance of a filter's output with each place of the window.
    # Its dot product with w is the variance, and twice it is the variance's derivative with respect to w.
    covariance = kernels @ gram - mean[:, None] * mean_window
    variance = np.maximum(np.vecdot(covariance, kernels), 0)  # rounding could make it negative
    inverse_std = (variance + norm.eps) ** -0.5
    scale = weight * inverse_std
    update_running_statistics(norm, mean, variance, count)

    def backward(grad_scaled_kernels: np.ndarray, grad_shift: np.ndarray) -> tuple[np.ndarray, ...]:
        """Apply the chain rule. A kernel acts in three ways: directly, by the variance and by the mean."""
        grad_scale = np.vecdot(grad_scaled_kernels, kernels) - grad_shift * mean
        through_variance = (grad_scale * inverse_std**2)[:, None] * covariance
        through_mean = grad_shift[:, None] * mean_window
        grad_kernels = (grad_scaled_kernels - through_variance - through_mean) * scale[:, None]
        grad_weight = grad_scale * inverse_std
        grad_bias = grad_shift
        return grad_kernels.astype(dtype), grad_weight.astype(dtype), grad_bias

    scaled_kernels = kernels * scale[:, None]
    shift = bias - mean * scale
    return scaled_kernels.astype(dtype), shift.astype(dtype), backward
