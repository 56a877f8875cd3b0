"""A batch norm in training mode, an activation and a mean pool all at once, in loops that Numba compiles.

As separate layers, each of the three would read and write the whole batch, forward and backward. Together
they need few passes. `normalise_and_pool` is the function to call, and the loops above it are its parts. For
x of the shape (batch, maps, samples), with each map's mean and variance over the batch and over time, it
computes

    u = (x - mean) * inverse_std,  where inverse_std = 1 / sqrt(variance + eps)
    z = weight * u + bias
    output = the means of each `size` samples of ELU(z), as in EEGNet, or of z^2, as in the Shallow ConvNet

These pools never overlap. For windows that do, the caller averages neighbouring pools afterwards.

The loops write into arrays that the caller provides. `Vector`, `Matrix` and `Cube` are contiguous arrays of
one, two and three axes. `signal` is the index of a map (one filter's output), and a "row" is one map of one
trial. `statistics` is (2, maps): the means, and then `inverse_std`. `x.dtype.type(...)` keeps a number in the
precision of x, where Numba would go to float64. An index is converted to the unsigned `np.uintp` so that
Numba need not allow for negative ones. `grad_x` is the loss's gradient with respect to x.
"""

from typing import Any

import numpy as np
import torch

from bcibench.models.fast.kernels.jit import Cube, Matrix, Vector, compile_loop
from bcibench.models.fast.numpy_steps import BackwardPass


@compile_loop
def _compute_statistics(
    x: Cube,
    offset: Vector,
    running_mean: Vector,
    running_var: Vector,
    momentum: float,
    eps: float,
    statistics: Matrix,
) -> None:
    """Fill `statistics` from x, and update the norm's running mean and variance for x + offset.

    A sum of raw squares would lose the variance of a signal that lies far from zero. So each row's squares
    are taken around the row's own mean. The rows are then merged one by one in float64, with a term for the
    distance between the means (Chan, Golub and LeVeque 1979).
    """
    n_trials, n_maps, length = x.shape
    count = n_trials * length
    for signal in range(n_maps):
        mean = squares = 0.0  # of the rows so far: their mean, and their squared deviations from it
        for trial in range(n_trials):
            row, row_sum, row_squares = x[trial, signal], x.dtype.type(0), x.dtype.type(0)
            for t in range(length):
                row_sum += row[t]
            row_mean = x.dtype.type(row_sum / length)
            for t in range(length):
                row_squares += (row[t] - row_mean) * (row[t] - row_mean)
            distance = row_mean - mean
            mean += distance / (trial + 1)
            squares += row_squares + length * distance * (row_mean - mean)
        statistics[0, signal], statistics[1, signal] = mean, 1 / np.sqrt(squares / count + eps)
        running_mean[signal] += momentum * (mean + offset[signal] - running_mean[signal])
        # As in PyTorch, the running variance is the unbiased one.
        running_var[signal] += momentum * (squares / max(1, count - 1) - running_var[signal])


@compile_loop
def _compute_log2_slopes(x: Cube, statistics: Matrix, weight: Vector, bias: Vector, out: Cube) -> None:
    """Write the logarithm to base 2 of ELU's slope at each z. The slope is exp(z) below 0, and else 1.

    The caller raises 2 to these powers, because PyTorch's exp2 uses vector instructions and Numba's does not.
    """
    zero, to_base_2 = x.dtype.type(0), x.dtype.type(1 / np.log(2))
    for trial in range(len(x)):
        for signal in range(x.shape[1]):
            mean, scale, shift = statistics[0, signal], statistics[1, signal] * weight[signal], bias[signal]
            row, out_row = x[trial, signal], out[trial, signal]
            for t in range(len(row)):
                z = (row[t] - mean) * scale + shift
                out_row[t] = z * to_base_2 if z < 0 else zero


@compile_loop
def _pool_row(row: Vector, size: int, out: Vector) -> None:
    """Write the mean of each `size` samples of a row to `out`. Samples left over at the end are dropped.

    The sizes 1 and 4 (EEGNet's first pool, by default) have loops of their own, because only a constant
    stride gets vector instructions.
    """
    share = row.dtype.type(1 / size)
    if size == 1:
        for j in range(len(out)):
            out[j] = row[j]
    elif size == 4:
        for j in range(len(out)):
            out[j] = share * (row[4 * j] + row[4 * j + 1] + row[4 * j + 2] + row[4 * j + 3])
    else:
        for j in range(len(out)):
            total = row.dtype.type(0)
            for t in range(size):
                total += row[np.uintp(size * j + t)]
            out[j] = share * total


@compile_loop
def _unpool_row(grad_pooled: Vector, size: int, out: Vector) -> None:
    """Write the gradient of `_pool_row` to `out`: each sample gets 1 / size of its pool's gradient."""
    share = out.dtype.type(1 / size)
    if size == 1:
        for j in range(len(grad_pooled)):
            out[j] = grad_pooled[j]
    elif size == 4:
        for j in range(len(grad_pooled)):
            out[4 * j] = out[4 * j + 1] = out[4 * j + 2] = out[4 * j + 3] = share * grad_pooled[j]
    else:
        for j in range(len(grad_pooled)):
            grad_sample = share * grad_pooled[j]
            for t in range(size):
                out[np.uintp(size * j + t)] = grad_sample
    for t in range(size * len(grad_pooled), len(out)):  # the samples that were left over
        out[t] = 0


@compile_loop
def _activate_and_pool(
    x: Cube,
    statistics: Matrix,
    weight: Vector,
    bias: Vector,
    elu_slopes: Cube,
    size: int,
    activated: Vector,
    out: Cube,
) -> None:
    """Normalise, activate and pool each row of x, into `out` (batch, maps, samples // size).

    `elu_slopes` has the shape of x, or is empty to ask for the square instead of ELU. `activated` (samples,)
    is room for one row, which is pooled while it is still in the processor's cache.
    """
    one = x.dtype.type(1)
    for trial in range(len(x)):
        for signal in range(x.shape[1]):
            mean, scale, shift = statistics[0, signal], statistics[1, signal] * weight[signal], bias[signal]
            row, out_row = x[trial, signal], out[trial, signal]
            if len(elu_slopes):
                slopes = elu_slopes[trial, signal]
                for t in range(len(activated)):
                    # Below 0, ELU is exp(z) - 1, which is its slope less 1.
                    z, elu_below_zero = (row[t] - mean) * scale + shift, slopes[t] - one
                    activated[t] = elu_below_zero if z < 0 else z
            else:
                for t in range(len(activated)):
                    z = (row[t] - mean) * scale + shift
                    activated[t] = z * z
            _pool_row(activated, size, out_row)


@compile_loop
def _compute_gradients(
    x: Cube,
    statistics: Matrix,
    weight: Vector,
    bias: Vector,
    elu_slopes: Cube,
    size: int,
    grad_output: Cube,
    grad_x: Cube,
    grad_norm: Matrix,
) -> None:
    """Fill `grad_x`, and rows 0 and 1 of `grad_norm` with the gradients at the norm's weight and bias.

    The first pass over a map goes back through the pool and the activation to g, the gradient at z, and
    keeps it in `grad_x`. The second applies the usual formulas of a batch norm (Ioffe and Szegedy 2015):

        grad_bias = sum(g)
        grad_weight = sum(g * u)
        grad_x = (g - mean(g) - u * mean(g * u)) * weight * inverse_std
    """
    n_trials, n_maps, length = x.shape
    zero = x.dtype.type(0)
    for signal in range(n_maps):
        mean, inverse_std, shift = statistics[0, signal], statistics[1, signal], bias[signal]
        scale = inverse_std * weight[signal]
        grad_weight = grad_bias = 0.0
        for trial in range(n_trials):
            row, grad_row = x[trial, signal], grad_x[trial, signal]
            _unpool_row(grad_output[trial, signal], size, grad_row)
            if len(elu_slopes):
                slopes = elu_slopes[trial, signal]
                for t in range(length):
                    grad_row[t] *= slopes[t]
            else:
                for t in range(length):  # the slope of the square is 2 * z, here doubled by adding
                    grad_row[t] *= (row[t] - mean) * (scale + scale) + (shift + shift)
            grad_sum = product_sum = zero
            for t in range(length):
                grad_sum += grad_row[t]
                product_sum += grad_row[t] * (row[t] - mean)
            grad_bias += grad_sum
            grad_weight += product_sum * inverse_std
        grad_norm[0, signal], grad_norm[1, signal] = grad_weight, grad_bias
        # These are mean(g), and the factor that turns x - mean into u * mean(g * u).
        mean_grad, variance_factor = (
            x.dtype.type(grad_bias / (n_trials * length)),
            x.dtype.type(grad_weight * inverse_std / (n_trials * length)),
        )
        for trial in range(n_trials):
            row, grad_row = x[trial, signal], grad_x[trial, signal]
            for t in range(length):
                grad_row[t] = (grad_row[t] - mean_grad - (row[t] - mean) * variance_factor) * scale


def normalise_and_pool(
    x: np.ndarray, offset: np.ndarray, weight: np.ndarray, bias: np.ndarray, norm: Any, size: int, elu: bool
) -> tuple[np.ndarray, BackwardPass]:
    """Apply a batch norm to x + offset, then ELU (if `elu`) or else the square, then a mean pool of `size`.

    x is (batch, maps, samples), and `offset`, `weight` and `bias` are (maps,). The last two are the
    parameters of the layer `norm`, a PyTorch batch norm with a `momentum`, whose running statistics are
    updated. The offset is usually the bias of the layer before. The norm subtracts it again with the mean, so
    it is never added to x: it shows only in the running mean, and its gradient is zero.

    Returns the output (batch, maps, samples // size), and the backward pass that `numpy_steps.run_numpy_step`
    expects: a function from the gradient at the output to those at x, `offset`, `weight` and `bias`.
    """
    n_trials, n_maps, length = x.shape
    statistics = np.empty((2, n_maps), x.dtype)
    # These arrays share the memory of the norm's buffers, so changing them changes the norm.
    running_mean = norm.running_mean.numpy()
    running_var = norm.running_var.numpy()
    _compute_statistics(x, offset, running_mean, running_var, norm.momentum, norm.eps, statistics)
    norm.num_batches_tracked.numpy()[()] += 1  # [()] changes an array without axes in place

    if elu:
        elu_slopes = np.empty_like(x)
        _compute_log2_slopes(x, statistics, weight, bias, elu_slopes)
        torch.from_numpy(elu_slopes).exp2_()
    else:
        elu_slopes = np.empty_like(x[:0])  # an empty array tells the loops to square
    output = np.empty((n_trials, n_maps, length // size), x.dtype)
    _activate_and_pool(x, statistics, weight, bias, elu_slopes, size, np.empty(length, x.dtype), output)

    def backward(grad_output: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the gradients at x, `offset`, `weight` and `bias`."""
        grad_x = np.empty_like(x)
        grad_norm = np.zeros((3, n_maps), x.dtype)  # for the weight, the bias, and the offset, which stays 0
        _compute_gradients(x, statistics, weight, bias, elu_slopes, size, grad_output, grad_x, grad_norm)
        return grad_x, grad_norm[2], grad_norm[0], grad_norm[1]

    return output, backward
