"""Convolutions as products of spectra. All but `depthwise` leave their gradients to autograd."""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, fft
from torch.nn import functional

_CACHED = 1 << 19  # values
_PASS = 20  # a value's way through memory, in multiply-adds of a matrix product


@functools.cache
def fft_size(minimum: int) -> int:
    """The next size that is mostly a power of two."""
    return min(odd << max(1, (-(-minimum // odd) - 1).bit_length()) for odd in (1, 3, 5, 9))


@functools.cache
def _fourier(
    n: int, first: int, count: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """The real DFT of length n over `count` samples from `first`, and its inverse, as matrices.

    Both are (2 * frequencies, count), with real and imaginary parts in turn.
    """
    with torch.inference_mode(False):
        frequencies = torch.arange(n // 2 + 1, dtype=torch.float64)[:, None]
        angles = 2 * math.pi / n * frequencies * torch.arange(first, first + count)
        forward = torch.stack([angles.cos(), -angles.sin()], dim=1)
        weights = (2 - (2 * frequencies % n == 0).double()) / n
        return forward.flatten(0, 1).to(device, dtype), (weights[..., None] * forward).flatten(0, 1).to(
            device, dtype
        )


def filter_by_fft(x: Tensor, kernels: Tensor) -> tuple[Tensor, Callable[[Tensor], tuple[Tensor, Tensor]]]:
    """`depthwise` and its gradients. Autograd's own rule for rfft costs twice as much."""
    length, taps = x.shape[2], kernels.shape[1]
    n = fft_size(max(length + taps // 2, taps))
    transform, inverse = _fourier(n, -((taps - 1) // 2), taps, x.dtype, x.device)
    spectrum, response = fft.rfft(x, n), (kernels @ transform.T).view(x.dtype.to_complex())

    def backward(gradient: Tensor) -> tuple[Tensor, Tensor]:
        incoming = fft.rfft(gradient, n)
        for_x = fft.irfft(incoming * response, n)[..., :length]
        return for_x, incoming.conj_physical_().mul_(spectrum).sum(dim=0).view(gradient.dtype) @ inverse

    return fft.irfft(spectrum * response.conj_physical(), n)[..., :length], backward


class _Depthwise(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, kernels: Tensor) -> Tensor:
        result, context.back = filter_by_fft(x, kernels)
        return result

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        return context.back(gradient)


def depthwise(x: Tensor, kernels: Tensor) -> Tensor:
    """Same-padded correlation of (batch, maps, samples) with one kernel (maps, taps) per map."""
    return _Depthwise.apply(x, kernels)


def _as_real(kernels: Tensor) -> Tensor:
    """The conjugate of (frequencies, 2, out, in) as matrices (frequencies, 2 * out, 2 * in)."""
    real, imaginary = kernels.unbind(1)
    return torch.cat([torch.cat([real, imaginary], 2), torch.cat([-imaginary, real], 2)], 1)


@functools.cache
def _plan(rows: int, inputs: int, outputs: int, taps: int, kept: int) -> tuple[float, int]:
    """The least cost of `convolve` in multiply-adds, and the outputs per block that give it."""

    def cost(hop: int) -> float:
        n, blocks = hop + taps + 1, rows * -(-kept // hop)
        transforms = n * (n + 2 * _PASS) * inputs + (n * (hop + _PASS) + _PASS * hop) * outputs
        return blocks * (transforms + 2 * n * inputs * outputs) + n * inputs * outputs * (taps + 5 * _PASS)

    return min((cost(hop), hop) for hop in range(8, min(kept, 4 * taps) + 8, 8))


def convolve(x: Tensor, kernels: Tensor, dilation: int = 1) -> Tensor:
    """conv1d of (batch, in, samples) with (out, in, taps), unpadded, by overlap-save.

    The blocks are short enough to be transformed by matrix products, which unlike an FFT leave
    the frequencies outermost, as the product over channels needs them. With a dilation, each
    phase of the signal is convolved on its own.
    """
    (batch, inputs, length), (outputs, _, taps) = x.shape, kernels.shape
    kept = length - (taps - 1) * dilation
    hop = _plan(batch * dilation, inputs, outputs, taps, -(-kept // dilation))[1]
    n = hop + taps - 1
    transform, inverse = _fourier(n, 0, n, x.dtype, x.device)
    response = _as_real((transform[:, :taps] @ kernels.reshape(-1, taps).T).view(-1, 2, outputs, inputs))

    def convolved(part: Tensor) -> Tensor:
        blocks = _Blocks.apply(part, hop, taps - 1, dilation)
        spectrum = (transform @ blocks.view(-1, n).T).view(n // 2 + 1, 2 * inputs, -1)
        result = (response @ spectrum).view(len(inverse), -1).T @ inverse[:, :hop]
        return result.view(outputs, len(part), dilation, -1).permute(1, 0, 3, 2).flatten(2)[..., :kept]

    # A few trials at a time stay in the processor's cache, unless the response is what fills it.
    at_once = max(_CACHED, 4 * response.numel()) // (length * (inputs + outputs))
    return torch.cat([convolved(part) for part in x.split(max(1, at_once))])


class _Blocks(torch.autograd.Function):
    """(batch, in, samples) as overlapping (in, batch, phases, blocks, hop + overlap).

    Autograd's own rule for `unfold` takes longer than the convolution.
    """

    @staticmethod
    def forward(context: Any, x: Tensor, hop: int, overlap: int, dilation: int) -> Tensor:
        context.sizes = x.shape[2], hop
        padded = functional.pad(x, (0, (overlap * dilation - x.shape[2]) % (hop * dilation)))
        return (
            padded.unflatten(2, (-1, dilation)).permute(1, 0, 3, 2).unfold(3, hop + overlap, hop).contiguous()
        )

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        (length, hop), (*outer, count, _) = context.sizes, gradient.shape
        parts = gradient.split(hop, dim=4)
        total = gradient.new_zeros(*outer, count + len(parts) - 1, hop)
        for index, part in enumerate(parts):
            total[..., index : index + count, : part.shape[4]] += part
        return total.flatten(3).permute(1, 0, 3, 2).flatten(2)[..., :length], None, None, None


def convolve_pays(x: Tensor, kernels: Tensor, dilation: int = 1) -> bool:
    """Whether `convolve` should be quicker than conv1d, which takes outputs eight at a time."""
    (batch, inputs, length), (outputs, _, taps) = x.shape, kernels.shape
    kept = length - (taps - 1) * dilation
    direct = batch * kept * taps * inputs * 8 * -(-outputs // 8)
    return kept > 0 and _plan(batch * dilation, inputs, outputs, taps, -(-kept // dilation))[0] < direct


@functools.cache
def _complex_fourier(n: int, first: int, count: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The complex DFT as a real matrix, from all real and then all imaginary parts, to both in turn."""
    with torch.inference_mode(False):
        frequencies = torch.arange(n, dtype=torch.float64)[:, None]
        angles = 2 * math.pi / n * frequencies * torch.arange(first, first + count)
        cos, sin = angles.cos(), angles.sin()
        return torch.cat([cos, sin, -sin, cos], dim=1).view(2 * n, -1).to(device, dtype)


def convolve_images(x: Tensor, kernels: Tensor) -> Tensor:
    """Same-padded conv2d of (batch, in, height, width) with (out, in, height, width), channels last."""
    (batch, inputs, height, width), (outputs, _, tall, wide) = x.shape, kernels.shape
    rows, columns = max(height + tall // 2, tall), max(width + wide // 2, wide)

    def spectrum(images: Tensor, top: int, left: int) -> Tensor:
        across = _fourier(columns, left, images.shape[3], x.dtype, x.device)[0]
        down = _complex_fourier(rows, top, images.shape[2], x.dtype, x.device)
        half = across @ images.permute(3, 2, 0, 1).flatten(1)
        return torch.bmm(
            down.expand(len(across) // 2, -1, -1), half.view(len(across) // 2, down.shape[1], -1)
        )

    response = spectrum(kernels, -((tall - 1) // 2), -((wide - 1) // 2)).view(-1, 2, outputs, inputs)
    product = _as_real(response) @ spectrum(x.transpose(0, 1), 0, 0).view(-1, 2 * inputs, batch)
    across = _fourier(columns, 0, width, x.dtype, x.device)[1]
    up = (_complex_fourier(rows, 0, height, x.dtype, x.device).T / rows).expand(len(across) // 2, -1, -1)
    half = torch.bmm(up, product.view(len(up), 2 * rows, -1))
    result = (half.view(len(across), -1).T @ across).view(height, outputs, batch, width)
    return result.permute(2, 1, 0, 3).contiguous(memory_format=torch.channels_last)


def convolve_images_pays(x: Tensor, kernels: Tensor) -> bool:
    (batch, inputs, height, width), (outputs, _, tall, wide) = x.shape, kernels.shape
    rows, columns = height + tall // 2, width + wide // 2 + 2
    transforms = batch * (inputs + outputs) * (width + 2 * height + 4 * _PASS)
    products = inputs * outputs * (2 * batch + 2 * tall + 5 * _PASS)
    return rows * columns * (transforms + products) < x.numel() * outputs * tall * wide
