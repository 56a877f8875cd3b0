"""Filtering each signal with its own kernel, and the gradients of that, as loops that Numba compiles.

This is a "depthwise" convolution, as in EEGNet. For a kernel w of `taps` weights it computes

    y[t] = sum over k of w[k] * x[t + k - before],  where before = (taps - 1) // 2

and x counts as zero beyond its ends, so that y is as long as x. For short kernels, summing directly is
quicker than an FFT with its copies of the data. Long kernels are handed to the FFT.

The loops write into arrays that the caller provides. `Matrix` and `Cube` are contiguous arrays of two and
three axes. `grad_x` is the gradient of the loss with respect to x. `x.dtype.type(0)` keeps a sum in the
precision of x, usually float32, where Numba would go to float64. A line such as `a, b = c, d` is only two
assignments.
"""

import functools
from collections.abc import Callable

import numpy as np
import torch

from bcibench.models.fast import spectral
from bcibench.models.fast.kernels.jit import Cube, Matrix, compile_loop
from bcibench.models.fast.numpy_steps import BackwardPass, to_array

# For longer kernels, the FFT is quicker than the loops.
_MOST_TAPS_FOR_LOOPS = 112

# The loops take five taps in each pass over a signal. Those are neighbours, or else this far apart, which is
# a multiple of the number of values that one vector (SIMD) instruction handles. See `_compile_loops`.
_WIDE_SPACING = 16
# With the wide spacing, the loops work through 5 * 16 = 80 taps, however few of them the kernel has. So that
# is used only for kernels that fill most of them.
_TAPS_FOR_WIDE_SPACING = range(49, 81)
# The zeros that the last passes may read beyond the end of a kernel, and of a padded signal.
_SPARE_ZEROS = 5 * _WIDE_SPACING


def filter_depthwise(x: np.ndarray, kernels: np.ndarray) -> tuple[np.ndarray, BackwardPass]:
    """Filter each signal of x (batch, signals, samples) with its own row of `kernels` (signals, taps).

    Returns the output, of the same shape as x, and the backward pass that `numpy_steps.run_numpy_step`
    expects: a function from the gradient at the output to the gradients at x and at the kernels.
    """
    taps = kernels.shape[1]
    if taps > _MOST_TAPS_FOR_LOOPS:
        filtered, fft_backward = spectral.filter_by_fft(torch.from_numpy(x), torch.from_numpy(kernels))

        def backward_by_fft(grad_output: np.ndarray) -> tuple[np.ndarray, ...]:
            grad_x, grad_kernels = fft_backward(torch.from_numpy(grad_output))
            return to_array(grad_x), to_array(grad_kernels)

        return to_array(filtered), backward_by_fft

    scratch_shape = (3, x.shape[2] + taps + _SPARE_ZEROS)
    output = np.empty_like(x)
    forward_loop, backward_loop = _compile_loops(_WIDE_SPACING if taps in _TAPS_FOR_WIDE_SPACING else 1)
    forward_loop(x, kernels, np.zeros(scratch_shape, x.dtype), output)

    def backward(grad_output: np.ndarray) -> tuple[np.ndarray, ...]:
        grad_x = np.empty_like(x)
        grad_kernels = np.empty_like(kernels)
        backward_loop(x, kernels, grad_output, np.zeros(scratch_shape, x.dtype), grad_x, grad_kernels)
        return grad_x, grad_kernels

    return output, backward


@functools.cache
def _compile_loops(spacing: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """Compile the forward and the backward loop, with `spacing` as a constant in their machine code.

    Each pass over a signal applies the five taps k, k + spacing, ..., k + 4 * spacing, so that an output is
    loaded and stored once for five products. `spacing` such passes cover a block of 5 * spacing taps. If the
    spacing is a whole number of vectors, neighbouring vectors of outputs also share the inputs they load.

    `scratch` is three rows of zeros, into which the loops copy one signal and one kernel at a time. The
    zeros that remain are the signal's padding, and the taps by which the last block exceeds the kernel. So
    the inner loops need no special cases at the ends.
    """

    @compile_loop
    def forward_loop(x: Cube, kernels: Matrix, scratch: Matrix, out: Cube) -> None:
        """Write the filtered signals to `out`, which has the shape of x."""
        length, taps = x.shape[2], kernels.shape[1]
        padded, weights = scratch[0], scratch[1]
        after_padding = padded[(taps - 1) // 2 :]  # a view: the signal's place, after the leading zeros
        for signal in range(x.shape[1]):
            for k in range(taps):
                weights[k] = kernels[signal, k]
            for trial in range(len(x)):
                x_row, out_row = x[trial, signal], out[trial, signal]
                for t in range(length):
                    after_padding[t], out_row[t] = x_row[t], 0
                for block in range(0, taps, 5 * spacing):
                    for k in range(block, block + spacing):
                        w0, w1, w2, w3, w4 = (
                            weights[k],
                            weights[k + spacing],
                            weights[k + 2 * spacing],
                            weights[k + 3 * spacing],
                            weights[k + 4 * spacing],
                        )
                        shifted = padded[k:]
                        for t in range(length):
                            first_three = (
                                w0 * shifted[t] + w1 * shifted[t + spacing] + w2 * shifted[t + 2 * spacing]
                            )
                            out_row[t] += (
                                first_three + w3 * shifted[t + 3 * spacing] + w4 * shifted[t + 4 * spacing]
                            )

    @compile_loop
    def backward_loop(
        x: Cube, kernels: Matrix, grad_output: Cube, scratch: Matrix, grad_x: Cube, grad_kernels: Matrix
    ) -> None:
        """Fill `grad_x` and `grad_kernels`, in the same passes.

        Let g be `grad_output` after taps // 2 zeros, and r the reversed kernel. Then

            grad_x[t] = sum over k of r[k] * g[t + k]
            gradient at r[k] = sum over trials and t of x[t] * g[t + k]

        Both multiply the same values g[t + k], which are therefore loaded only once.
        """
        length, taps = x.shape[2], kernels.shape[1]
        padded, reversed_kernel, grad_reversed = scratch[0], scratch[1], scratch[2]
        after_padding = padded[taps // 2 :]  # a view: the gradient's place, after the leading zeros
        for signal in range(x.shape[1]):
            for k in range(taps):
                reversed_kernel[k], grad_reversed[k] = kernels[signal, taps - 1 - k], 0
            for trial in range(len(x)):
                x_row, grad_output_row, grad_x_row = (
                    x[trial, signal],
                    grad_output[trial, signal],
                    grad_x[trial, signal],
                )
                for t in range(length):
                    after_padding[t], grad_x_row[t] = grad_output_row[t], 0
                for block in range(0, taps, 5 * spacing):
                    for k in range(block, block + spacing):
                        r0, r1, r2, r3, r4 = (
                            reversed_kernel[k],
                            reversed_kernel[k + spacing],
                            reversed_kernel[k + 2 * spacing],
                            reversed_kernel[k + 3 * spacing],
                            reversed_kernel[k + 4 * spacing],
                        )
                        # This trial's share of the gradients at those five taps.
                        sum0 = sum1 = sum2 = sum3 = sum4 = x.dtype.type(0)
                        shifted = padded[k:]
                        for t in range(length):
                            sample, g0, g1, g2 = (
                                x_row[t],
                                shifted[t],
                                shifted[t + spacing],
                                shifted[t + 2 * spacing],
                            )
                            g3, g4 = shifted[t + 3 * spacing], shifted[t + 4 * spacing]
                            grad_x_row[t] += r0 * g0 + r1 * g1 + r2 * g2 + r3 * g3 + r4 * g4
                            sum0, sum1, sum2 = sum0 + sample * g0, sum1 + sample * g1, sum2 + sample * g2
                            sum3, sum4 = sum3 + sample * g3, sum4 + sample * g4
                        for index, total in enumerate((sum0, sum1, sum2, sum3, sum4)):
                            grad_reversed[k + index * spacing] += total
            for k in range(taps):
                grad_kernels[signal, k] = grad_reversed[taps - 1 - k]

    return forward_loop, backward_loop
