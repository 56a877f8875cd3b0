"""Max pools along time, which PyTorch does not vectorise."""

import numpy as np

from bcibench.models.fast.kernels.jit import Cube, kernel
from bcibench.models.fast.numpy_steps import Backward


@kernel
def _maxima(x: Cube, size: int, stride: int, dilation: int, out: Cube, winners: Cube) -> None:
    """Of equal values the first wins, as in PyTorch."""
    for trial in range(len(x)):
        for signal in range(x.shape[1]):
            best, winner = out[trial, signal], winners[trial, signal]
            best[:], winner[:] = -np.inf, 0
            for k in range(size):
                row, place = x[trial, signal, k * dilation :], x.dtype.type(k)
                for t in range(len(best)):
                    value, so_far, leader = row[np.uintp(t * stride)], best[t], winner[t]
                    better = (value > so_far) | (value != value)
                    best[t], winner[t] = (value if better else so_far), (place if better else leader)


@kernel
def _to_winners(gradient: Cube, winners: Cube, stride: int, dilation: int, out: Cube) -> None:
    for trial in range(len(out)):
        for signal in range(out.shape[1]):
            given, winner, row = gradient[trial, signal], winners[trial, signal], out[trial, signal]
            row[:] = 0
            for t in range(len(given)):
                row[np.uintp(t * stride + int(winner[t]) * dilation)] += given[t]


def max_pool(x: np.ndarray, size: int, stride: int, dilation: int) -> tuple[np.ndarray, Backward]:
    """max_pool1d of (batch, maps, samples)."""
    shape = (*x.shape[:2], (x.shape[2] - (size - 1) * dilation - 1) // stride + 1)
    result, winners, given = np.empty(shape, x.dtype), np.empty(shape, x.dtype), x.shape
    _maxima(x, size, stride, dilation, result, winners)

    def backward(gradient: np.ndarray) -> tuple[np.ndarray, ...]:
        for_x = np.empty(given, gradient.dtype)
        _to_winners(gradient, winners, stride, dilation, for_x)
        return (for_x,)

    return result, backward
