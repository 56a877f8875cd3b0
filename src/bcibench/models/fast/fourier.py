"""The discrete Fourier transform (DFT) written as real matrices, and good lengths for an FFT.

The DFT of length n is linear: X[f] = sum over t of x[t] * (cos(a) - i sin(a)), with a = 2 pi f t / n. For
short signals, a product with its matrix is about as quick as an FFT. It also needs no zero padding, because
only the columns of the samples that exist are made. The module `spectral` builds convolutions from these.

The DFT treats a signal as periodic, so a sample at the position -1 is the same as one at n - 1. The matrices
are computed in float64 and cached. They are made outside inference mode, because a tensor that is made in
that mode could not be used in training later.
"""

import functools
import math

import torch
from torch import Tensor

# An FFT is quick if its length is one of these times a power of two.
_ODD_FACTORS = (1, 3, 5, 9)


@functools.cache
def choose_fft_size(minimum: int) -> int:
    """Choose the smallest even length of at least `minimum` for which an FFT is quick."""
    sizes = []
    for odd_factor in _ODD_FACTORS:
        size = 2 * odd_factor
        while size < minimum:
            size *= 2
        sizes.append(size)
    return min(sizes)


@functools.cache
def make_real_dft(
    n: int, first: int, count: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Make the matrices of the real DFT of length n and of its inverse, for `count` samples from `first` on.

    Both are (2 * frequencies, count), with n // 2 + 1 frequencies. Their rows alternate between a frequency's
    real and imaginary part. `transform @ samples` is the spectrum of a signal that is zero at all other
    positions, and `spectrum @ inverse` gives a signal's samples at these positions.
    """
    with torch.inference_mode(False):
        frequencies = torch.arange(n // 2 + 1, dtype=torch.float64)[:, None]
        angles = 2 * math.pi / n * frequencies * torch.arange(first, first + count)
        transform = torch.stack([angles.cos(), -angles.sin()], dim=1)  # (frequencies, 2, count)
        # In the inverse, a frequency counts twice, since it also stands for its negative mirror image. Only
        # zero and the Nyquist frequency are their own mirror images.
        multiplicity = torch.full_like(frequencies, 2)
        multiplicity[2 * frequencies % n == 0] = 1
        inverse = (multiplicity / n)[..., None] * transform
        return transform.flatten(0, 1).to(device, dtype), inverse.flatten(0, 1).to(device, dtype)


@functools.cache
def make_complex_dft(n: int, first: int, count: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """Make the real matrix (2 * n, 2 * count) of the complex DFT, for `count` samples from `first` on.

    It multiplies a column of all the samples' real parts followed by all their imaginary parts. The result
    alternates between a frequency's real and imaginary part. Its transpose divided by n is the inverse DFT.
    """
    with torch.inference_mode(False):
        frequencies = torch.arange(n, dtype=torch.float64)[:, None]
        angles = 2 * math.pi / n * frequencies * torch.arange(first, first + count)
        cos = angles.cos()
        sin = angles.sin()
        # (u + iv)(cos - i sin) = (u cos + v sin) + i (-u sin + v cos), which makes two rows per frequency.
        return torch.cat([cos, sin, -sin, cos], dim=1).view(2 * n, -1).to(device, dtype)


def make_conjugate_matrices(spectra: Tensor) -> Tensor:
    """Write the complex conjugates of matrices as real matrices of twice the size.

    `spectra` is (frequencies, 2, outputs, inputs), with the real part A and the imaginary part B on axis 1.
    The result is (frequencies, 2 * outputs, 2 * inputs). It acts on real parts stacked above imaginary
    parts: since (A - iB)(u + iv) = (Au + Bv) + i(-Bu + Av), it is [[A, B], [-B, A]].
    """
    real, imaginary = spectra.unbind(1)
    return torch.cat([torch.cat([real, imaginary], 2), torch.cat([-imaginary, real], 2)], 1)
