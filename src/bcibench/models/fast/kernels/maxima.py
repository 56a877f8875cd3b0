"""Max pooling along time and its gradient, as loops that Numba compiles, for training the Deep ConvNet.

PyTorch's own max pool does not use the processor's vector instructions along time. The loop here can, because
it takes one place of the window at a time and compares it in all windows, rather than window by window.

Window t covers the samples t * stride + k * dilation, for each place k below `size`. The place that holds
the maximum is the window's "winner". A "map", whose index is `signal`, is one filter's output, and a `Cube`
is a contiguous array of three axes. The loops write into arrays that the caller provides. They convert
computed indices to `np.uintp`, which is unsigned, so that Numba need not allow for negative ones.
"""

import numpy as np

from bcibench.models.fast.kernels.jit import Cube, compile_loop
from bcibench.models.fast.numpy_steps import BackwardPass


@compile_loop
def _find_maxima(x: Cube, size: int, stride: int, dilation: int, out: Cube, winners: Cube) -> None:
    """Write each window's maximum to `out` and its place to `winners`, both (batch, maps, windows).

    As in PyTorch, the first of equal values wins, and a NaN beats any number. The places are stored as
    floats, so that the same vector instructions can choose a value and its place.
    """
    for trial in range(len(x)):
        for signal in range(x.shape[1]):
            maxima, places = out[trial, signal], winners[trial, signal]
            maxima[:], places[:] = -np.inf, 0
            for k in range(size):
                shifted, place = x[trial, signal, k * dilation :], x.dtype.type(k)
                for t in range(len(maxima)):
                    value, best, best_place = shifted[np.uintp(t * stride)], maxima[t], places[t]
                    wins = (value > best) | (value != value)  # only a NaN differs from itself
                    maxima[t], places[t] = (value if wins else best), (place if wins else best_place)


@compile_loop
def _pass_to_winners(grad_output: Cube, winners: Cube, stride: int, dilation: int, grad_x: Cube) -> None:
    """Fill `grad_x` by adding each window's gradient to the sample that won it. All others get zero."""
    for trial in range(len(grad_x)):
        for signal in range(grad_x.shape[1]):
            incoming, places, row = grad_output[trial, signal], winners[trial, signal], grad_x[trial, signal]
            row[:] = 0
            for t in range(len(incoming)):
                row[np.uintp(t * stride + int(places[t]) * dilation)] += incoming[t]


def max_pool(x: np.ndarray, size: int, stride: int, dilation: int) -> tuple[np.ndarray, BackwardPass]:
    """Compute the unpadded max_pool1d of x (batch, maps, samples), which is (batch, maps, windows).

    Returns it with the backward pass that `numpy_steps.run_numpy_step` expects: a function from the loss's
    gradient at the output to its gradient at x.
    """
    input_shape = x.shape
    n_trials, n_maps, length = input_shape
    window_span = (size - 1) * dilation + 1
    n_windows = (length - window_span) // stride + 1
    output = np.empty((n_trials, n_maps, n_windows), x.dtype)
    winners = np.empty(output.shape, x.dtype)
    _find_maxima(x, size, stride, dilation, output, winners)

    def backward(grad_output: np.ndarray) -> tuple[np.ndarray, ...]:
        grad_x = np.empty(input_shape, grad_output.dtype)
        _pass_to_winners(grad_output, winners, stride, dilation, grad_x)
        return (grad_x,)

    return output, backward
