"""Batch norm in training mode, an activation and a mean pool as one step, in few passes over the data."""

from typing import Any

import numpy as np
import torch

from bcibench.models.fast.kernels.jit import Cube, Matrix, Vector, kernel
from bcibench.models.fast.numpy_steps import Backward


@kernel
def _statistics(
    x: Cube,
    offset: Vector,
    running_mean: Vector,
    running_var: Vector,
    momentum: float,
    eps: float,
    out: Matrix,
) -> None:
    """Each map's mean and inverse deviation. Rows are centred one by one, and pooled in float64."""
    batch, maps, length = x.shape
    count = batch * length
    for signal in range(maps):
        mean = squares = 0.0
        for trial in range(batch):
            row, total, spread = x[trial, signal], x.dtype.type(0), x.dtype.type(0)
            for t in range(length):
                total += row[t]
            centre = x.dtype.type(total / length)
            for t in range(length):
                spread += (row[t] - centre) * (row[t] - centre)
            step = centre - mean
            mean += step / (trial + 1)
            squares += spread + length * step * (centre - mean)
        out[0, signal], out[1, signal] = mean, 1 / np.sqrt(squares / count + eps)
        running_mean[signal] += momentum * (mean + offset[signal] - running_mean[signal])
        running_var[signal] += momentum * (squares / max(1, count - 1) - running_var[signal])


@kernel
def _exponents(x: Cube, statistics: Matrix, weight: Vector, bias: Vector, out: Cube) -> None:
    """ELU's slope is 2 to the power of these. PyTorch's exp2 is vectorised; Numba's is not."""
    zero, to_base_2 = x.dtype.type(0), x.dtype.type(1 / np.log(2))
    for trial in range(len(x)):
        for signal in range(x.shape[1]):
            mean, scale, shift = statistics[0, signal], statistics[1, signal] * weight[signal], bias[signal]
            row, result = x[trial, signal], out[trial, signal]
            for t in range(len(row)):
                value = (row[t] - mean) * scale + shift
                result[t] = value * to_base_2 if value < 0 else zero


@kernel
def _pool(row: Vector, size: int, out: Vector) -> None:
    """The usual sizes have loops of their own, since only a fixed stride is vectorised."""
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


@kernel
def _spread(pooled: Vector, size: int, out: Vector) -> None:
    """The gradient of `_pool`."""
    share = out.dtype.type(1 / size)
    if size == 1:
        for j in range(len(pooled)):
            out[j] = pooled[j]
    elif size == 4:
        for j in range(len(pooled)):
            out[4 * j] = out[4 * j + 1] = out[4 * j + 2] = out[4 * j + 3] = share * pooled[j]
    else:
        for j in range(len(pooled)):
            value = share * pooled[j]
            for t in range(size):
                out[np.uintp(size * j + t)] = value
    for t in range(size * len(pooled), len(out)):
        out[t] = 0


@kernel
def _activate_and_pool(
    x: Cube, statistics: Matrix, weight: Vector, bias: Vector, slope: Cube, size: int, row: Vector, out: Cube
) -> None:
    """ELU, given its slope; without one, the square."""
    one = x.dtype.type(1)
    for trial in range(len(x)):
        for signal in range(x.shape[1]):
            mean, scale, shift = statistics[0, signal], statistics[1, signal] * weight[signal], bias[signal]
            given, result = x[trial, signal], out[trial, signal]
            if len(slope):
                rising = slope[trial, signal]
                for t in range(len(row)):
                    value, low = (given[t] - mean) * scale + shift, rising[t] - one
                    row[t] = low if value < 0 else value
            else:
                for t in range(len(row)):
                    value = (given[t] - mean) * scale + shift
                    row[t] = value * value
            _pool(row, size, result)


@kernel
def _gradients(
    x: Cube,
    statistics: Matrix,
    weight: Vector,
    bias: Vector,
    slope: Cube,
    size: int,
    gradient: Cube,
    for_x: Cube,
    for_norm: Matrix,
) -> None:
    batch, maps, length = x.shape
    zero = x.dtype.type(0)
    for signal in range(maps):
        mean, inverse, shift = statistics[0, signal], statistics[1, signal], bias[signal]
        scale = inverse * weight[signal]
        for_weight = for_bias = 0.0
        for trial in range(batch):
            given, result = x[trial, signal], for_x[trial, signal]
            _spread(gradient[trial, signal], size, result)
            if len(slope):
                rising = slope[trial, signal]
                for t in range(length):
                    result[t] *= rising[t]
            else:
                for t in range(length):
                    result[t] *= (given[t] - mean) * (scale + scale) + (shift + shift)
            total = along = zero
            for t in range(length):
                total += result[t]
                along += result[t] * (given[t] - mean)
            for_bias += total
            for_weight += along * inverse
        for_norm[0, signal], for_norm[1, signal] = for_weight, for_bias
        level, tilt = (
            x.dtype.type(for_bias / (batch * length)),
            x.dtype.type(for_weight * inverse / (batch * length)),
        )
        for trial in range(batch):
            given, result = x[trial, signal], for_x[trial, signal]
            for t in range(length):
                result[t] = (result[t] - level - (given[t] - mean) * tilt) * scale


def norm_pool(
    x: np.ndarray, offset: np.ndarray, weight: np.ndarray, bias: np.ndarray, norm: Any, size: int, elu: bool
) -> tuple[np.ndarray, Backward]:
    """Means of `size` samples of norm(x + offset), for x (batch, maps, samples), after ELU or squaring.

    The offset, one per map, shows only in the running mean, and its gradient is zero.
    """
    statistics = np.empty((2, len(weight)), x.dtype)
    running = norm.running_mean.numpy(), norm.running_var.numpy()
    _statistics(x, offset, *running, norm.momentum, norm.eps, statistics)
    norm.num_batches_tracked.numpy()[()] += 1
    slope = np.empty_like(x if elu else x[:0])
    if elu:
        _exponents(x, statistics, weight, bias, slope)
        torch.from_numpy(slope).exp2_()
    known, result = (
        (x, statistics, weight, bias, slope, size),
        np.empty((*x.shape[:2], x.shape[2] // size), x.dtype),
    )
    _activate_and_pool(*known, np.empty(x.shape[2], x.dtype), result)

    def backward(gradient: np.ndarray) -> tuple[np.ndarray, ...]:
        for_x, for_norm = np.empty_like(x), np.zeros((3, len(weight)), x.dtype)
        _gradients(*known, gradient, for_x, for_norm)
        return for_x, for_norm[2], for_norm[0], for_norm[1]

    return result, backward
