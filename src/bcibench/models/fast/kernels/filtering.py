"""Depthwise filtering, sample by sample. For short kernels that beats an FFT and its copies."""

import functools
from collections.abc import Callable

import numpy as np
import torch

from bcibench.models.fast import spectral
from bcibench.models.fast.kernels.jit import Cube, Matrix, kernel
from bcibench.models.fast.numpy_steps import Backward, array

_MOST_TAPS = 112
_WIDE = range(49, 81)  # the lengths that fill most of one block of five taps, 16 apart


@functools.cache
def _loops(apart: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """Five taps a pass, so that each output is loaded and stored once for five products.

    If they are a whole number of vectors apart, neighbouring outputs share their loads too.
    """

    @kernel
    def filter_(x: Cube, kernels: Matrix, padded: Matrix, out: Cube) -> None:
        length, taps = x.shape[2], kernels.shape[1]
        row, w = padded[0], padded[1]
        inner = row[(taps - 1) // 2 :]
        for signal in range(x.shape[1]):
            for k in range(taps):
                w[k] = kernels[signal, k]
            for trial in range(len(x)):
                given, result = x[trial, signal], out[trial, signal]
                for t in range(length):
                    inner[t], result[t] = given[t], 0
                for block in range(0, taps, 5 * apart):
                    for k in range(block, block + apart):
                        a, b, c, d, e = (
                            w[k],
                            w[k + apart],
                            w[k + 2 * apart],
                            w[k + 3 * apart],
                            w[k + 4 * apart],
                        )
                        r = row[k:]
                        for t in range(length):
                            early = a * r[t] + b * r[t + apart] + c * r[t + 2 * apart]
                            result[t] += early + d * r[t + 3 * apart] + e * r[t + 4 * apart]

    @kernel
    def unfilter(
        x: Cube, kernels: Matrix, gradient: Cube, padded: Matrix, for_x: Cube, for_kernels: Matrix
    ) -> None:
        """Both gradients multiply the same shifted values, so one pass, with the taps reversed, serves."""
        length, taps = x.shape[2], kernels.shape[1]
        row, w, sums = padded[0], padded[1], padded[2]
        inner = row[taps // 2 :]
        for signal in range(x.shape[1]):
            for k in range(taps):
                w[k], sums[k] = kernels[signal, taps - 1 - k], 0
            for trial in range(len(x)):
                given, incoming, result = x[trial, signal], gradient[trial, signal], for_x[trial, signal]
                for t in range(length):
                    inner[t], result[t] = incoming[t], 0
                for block in range(0, taps, 5 * apart):
                    for k in range(block, block + apart):
                        a, b, c, d, e = (
                            w[k],
                            w[k + apart],
                            w[k + 2 * apart],
                            w[k + 3 * apart],
                            w[k + 4 * apart],
                        )
                        at_a = at_b = at_c = at_d = at_e = x.dtype.type(0)
                        r = row[k:]
                        for t in range(length):
                            value, f, g, h = given[t], r[t], r[t + apart], r[t + 2 * apart]
                            i, j = r[t + 3 * apart], r[t + 4 * apart]
                            result[t] += a * f + b * g + c * h + d * i + e * j
                            at_a, at_b, at_c = at_a + value * f, at_b + value * g, at_c + value * h
                            at_d, at_e = at_d + value * i, at_e + value * j
                        for index, total in enumerate((at_a, at_b, at_c, at_d, at_e)):
                            sums[k + index * apart] += total
            for k in range(taps):
                for_kernels[signal, k] = sums[taps - 1 - k]

    return filter_, unfilter


def depthwise(x: np.ndarray, kernels: np.ndarray) -> tuple[np.ndarray, Backward]:
    """Same-padded correlation of (batch, maps, samples) with one kernel (maps, taps) per map."""
    if kernels.shape[1] > _MOST_TAPS:
        filtered, back = spectral.filter_by_fft(torch.from_numpy(x), torch.from_numpy(kernels))
        return array(filtered), lambda gradient: tuple(map(array, back(torch.from_numpy(gradient))))
    # Room for a row and its kernel, with the zeros that the last pass reads beyond both.
    room, result = (3, x.shape[2] + kernels.shape[1] + 80), np.empty_like(x)
    filter_, unfilter = _loops(16 if kernels.shape[1] in _WIDE else 1)
    filter_(x, kernels, np.zeros(room, x.dtype), result)

    def backward(gradient: np.ndarray) -> tuple[np.ndarray, ...]:
        found = np.empty_like(x), np.empty_like(kernels)
        unfilter(x, kernels, gradient, np.zeros(room, x.dtype), *found)
        return found

    return result, backward
