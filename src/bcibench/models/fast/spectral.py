"""Computing a network's convolutions as products of spectra, which is quicker on a CPU for long kernels.

What PyTorch calls a convolution is a correlation: y[t] = sum over k of w[k] * x[t + k], for a kernel w whose
length is called its "taps". If X and W are the discrete Fourier transforms (DFTs) of length n of x and w,
then X * conj(W) is the DFT of the same sum with t + k taken modulo n. So the result is exact, up to rounding,
for every output whose window does not wrap around, or wraps only onto zeros. Each function sees to that:

- `filter_depthwise` gives each map (one signal within a network) its own kernel, as in EEGNet.
- `convolve` is conv1d, in which each output sums over all inputs, as in the Shallow and Deep ConvNets.
- `convolve_images` is conv2d, for the networks that read spectrograms.

The last two are not always quicker than PyTorch's own, so each has a function that estimates whether it is.
"Same" padding keeps the length: (taps - 1) // 2 zeros before the signal, and taps // 2 after it. In the
hand-written backward passes, `grad_x` is the gradient of the loss with respect to x.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, fft
from torch.autograd.function import once_differentiable
from torch.nn import functional

from bcibench.models.fast.fourier import (
    choose_fft_size,
    make_complex_dft,
    make_conjugate_matrices,
    make_real_dft,
)

# These three numbers describe a typical processor. They affect only the speed.
# About this many values fit into its cache.
_VALUES_IN_CACHE = 1 << 19
# In the estimates of cost, moving one value through memory counts as this many multiply-adds.
_MEMORY_COST = 20
# The processor's vector instructions work on this many values at once.
_VECTOR_WIDTH = 8


def filter_depthwise(x: Tensor, kernels: Tensor) -> Tensor:
    """Filter each map of x (batch, maps, samples) with its row of `kernels` (maps, taps), same-padded."""
    return _DepthwiseFilter.apply(x, kernels)


class _DepthwiseFilter(torch.autograd.Function):
    """Makes autograd use the backward pass of `filter_by_fft`. Its own rule for rfft costs twice as much."""

    @staticmethod
    def forward(context: Any, x: Tensor, kernels: Tensor) -> Tensor:
        output, context.filter_backward = filter_by_fft(x, kernels)
        return output

    @staticmethod
    @once_differentiable
    def backward(context: Any, grad_output: Tensor) -> tuple[Tensor, Tensor]:
        return context.filter_backward(grad_output)


def filter_by_fft(x: Tensor, kernels: Tensor) -> tuple[Tensor, Callable[[Tensor], tuple[Tensor, Tensor]]]:
    """Filter each map of x (batch, maps, samples) with its row of `kernels` (maps, taps), same-padded.

    Returns the output, and a function from the gradient at the output to those at x and at the kernels.

    The FFT extends x by at least taps // 2 zeros, which serve as the padding at both ends, since the DFT
    wraps around. The kernel is placed to start at -((taps - 1) // 2), which centres it on each output.
    """
    length = x.shape[2]
    taps = kernels.shape[1]
    n = choose_fft_size(max(length + taps // 2, taps))
    # The matrices of the DFT and its inverse for the kernel's positions alone, both (2 * frequencies, taps).
    # Their rows alternate between real and imaginary parts, so a product can be viewed as complex.
    transform, inverse = make_real_dft(n, -((taps - 1) // 2), taps, x.dtype, x.device)
    x_spectrum = fft.rfft(x, n)  # (batch, maps, frequencies)
    kernel_spectrum = (kernels @ transform.T).view(x.dtype.to_complex())  # (maps, frequencies)

    def backward(grad_output: Tensor) -> tuple[Tensor, Tensor]:
        """Compute both gradients from G, the spectrum of `grad_output`.

        The gradient at x is `grad_output` filtered with the reversed kernel, which has the spectrum G * W.
        That at the kernel is its correlation with x, conj(G) * X, summed over the batch and read at the taps.
        """
        grad_spectrum = fft.rfft(grad_output, n)
        grad_x = fft.irfft(grad_spectrum * kernel_spectrum, n)[..., :length]
        cross_spectrum = grad_spectrum.conj_physical_().mul_(x_spectrum).sum(dim=0)
        grad_kernels = cross_spectrum.view(grad_output.dtype) @ inverse
        return grad_x, grad_kernels

    # `conj_physical` conjugates at once, where `conj` would only mark the tensor.
    output = fft.irfft(x_spectrum * kernel_spectrum.conj_physical(), n)[..., :length]
    return output, backward


def convolve(x: Tensor, kernels: Tensor, dilation: int = 1) -> Tensor:
    """Compute the unpadded conv1d of x (batch, inputs, samples) with `kernels` (outputs, inputs, taps).

    The result is (batch, outputs, samples - (taps - 1) * dilation).

    The method is overlap-save. The signal is cut into blocks of n = hop + taps - 1 samples, which start
    `hop` samples apart. The first `hop` outputs of a block do not wrap around, and only they are computed.
    At each frequency, the sum over the inputs is a product with one matrix (outputs, inputs). The blocks are
    short enough to be transformed by matrix products too. Unlike an FFT, those leave the frequencies as the
    first axis, where the sum over the inputs needs them.

    A kernel with a dilation of d combines only samples that are a multiple of d apart. So the signal is
    split into d "phases", x[0::d], x[1::d] and so on. Each is convolved without dilation, and the results
    are interleaved again.
    """
    n_trials, n_inputs, length = x.shape
    n_outputs, _, taps = kernels.shape
    output_length = length - (taps - 1) * dilation
    _, hop = _plan_blocks(n_trials, n_inputs, n_outputs, taps, output_length, dilation)
    n = hop + taps - 1
    n_frequencies = n // 2 + 1
    # The matrices of the DFT and its inverse for a whole block, both (2 * frequencies, n).
    transform, inverse = make_real_dft(n, first=0, count=n, dtype=x.dtype, device=x.device)
    # (frequencies, 2 * outputs, 2 * inputs), where the 2 is for the real and imaginary parts.
    kernel_matrices = make_conjugate_matrices(
        (transform[:, :taps] @ kernels.reshape(-1, taps).T).view(n_frequencies, 2, n_outputs, n_inputs)
    )

    def convolve_trials(trials: Tensor) -> Tensor:
        """Convolve a few trials of the batch. Below, "columns" counts their trials * phases * blocks."""
        blocks = _OverlappingBlocks.apply(trials, hop, taps - 1, dilation)
        # (frequencies, 2 * inputs, columns)
        spectra = (transform @ blocks.view(-1, n).T).view(n_frequencies, 2 * n_inputs, -1)
        # Multiply by the kernels, and transform back: (outputs * columns, hop).
        output_blocks = (kernel_matrices @ spectra).view(2 * n_frequencies, -1).T @ inverse[:, :hop]
        phases = output_blocks.view(n_outputs, len(trials), dilation, -1)
        # Interleave the phases, and drop what the last block computed beyond the end.
        return phases.permute(1, 0, 3, 2).flatten(2)[..., :output_length]

    # A few trials at a time stay in the processor's cache. If the kernels' matrices fill it anyway, more
    # trials are taken, so that those matrices are read less often.
    values_at_once = max(_VALUES_IN_CACHE, 4 * kernel_matrices.numel())
    trials_at_once = max(1, values_at_once // (length * (n_inputs + n_outputs)))
    return torch.cat([convolve_trials(trials) for trials in x.split(trials_at_once)])


class _OverlappingBlocks(torch.autograd.Function):
    """Cuts each phase of x (batch, inputs, samples) into blocks that start `hop` samples apart.

    The result is (inputs, batch, phases, blocks, hop + overlap), with `dilation` phases. The backward pass is
    written out because autograd's own rule for `unfold` takes longer than the whole convolution.
    """

    @staticmethod
    def forward(context: Any, x: Tensor, hop: int, overlap: int, dilation: int) -> Tensor:
        """Append the zeros that complete the last block of every phase, and cut."""
        length = x.shape[2]
        context.length = length
        context.hop = hop
        padded = functional.pad(x, (0, (overlap * dilation - length) % (hop * dilation)))
        phases = padded.unflatten(2, (-1, dilation)).permute(1, 0, 3, 2)  # (inputs, batch, phases, samples)
        return phases.unfold(3, hop + overlap, hop).contiguous()

    @staticmethod
    def backward(context: Any, grad_blocks: Tensor) -> tuple[Tensor | None, ...]:
        """Add up each sample's gradients from all the blocks that contain it.

        Think of the signal as rows of `hop` samples. If a block is cut into pieces of that length too, piece
        j of block b lies on row b + j. So one addition for each j serves all blocks.
        """
        hop = context.hop
        *leading_shape, n_blocks, _ = grad_blocks.shape
        pieces = grad_blocks.split(hop, dim=4)
        grad_rows = grad_blocks.new_zeros(*leading_shape, n_blocks + len(pieces) - 1, hop)
        for j, piece in enumerate(pieces):
            grad_rows[..., j : j + n_blocks, : piece.shape[4]] += piece
        grad_x = grad_rows.flatten(3).permute(1, 0, 3, 2).flatten(2)[..., : context.length]
        return grad_x, None, None, None


@functools.cache
def _plan_blocks(
    n_trials: int, n_inputs: int, n_outputs: int, taps: int, output_length: int, dilation: int
) -> tuple[int, int]:
    """Choose the number of outputs per block for `convolve`. Returns (cost in multiply-adds, that number).

    Short blocks waste much on their overlap, and long ones need large DFT matrices. The cost is a rough
    model, small factors such as 2, 4 and 5 included, and it affects only the speed. It counts moves through
    memory as multiply-adds too. The number of outputs per block is called the "hop".
    """
    outputs_per_phase = math.ceil(output_length / dilation)
    longest_useful_hop = min(outputs_per_phase, 4 * taps)
    costs_and_hops = []
    for hop in range(_VECTOR_WIDTH, longest_useful_hop + _VECTOR_WIDTH, _VECTOR_WIDTH):
        n = hop + taps + 1  # about the length of a block, and the number of real values in its spectrum
        n_blocks = n_trials * dilation * math.ceil(outputs_per_phase / hop)
        transform_cost = n * (n + 2 * _MEMORY_COST) * n_inputs
        product_cost = 2 * n * n_inputs * n_outputs
        inverse_cost = (n * (hop + _MEMORY_COST) + _MEMORY_COST * hop) * n_outputs
        kernel_cost = n * n_inputs * n_outputs * (taps + 5 * _MEMORY_COST)  # once for all blocks
        cost = n_blocks * (transform_cost + product_cost + inverse_cost) + kernel_cost
        costs_and_hops.append((cost, hop))
    return min(costs_and_hops)


def is_convolve_faster(x: Tensor, kernels: Tensor, dilation: int = 1) -> bool:
    """Estimate from the shapes whether `convolve` is quicker than PyTorch's conv1d."""
    n_trials, n_inputs, length = x.shape
    n_outputs, _, taps = kernels.shape
    output_length = length - (taps - 1) * dilation
    if output_length <= 0:
        return False  # conv1d will report that the signal is too short
    # conv1d computes a whole vector of outputs at a time, so their number is rounded up.
    n_computed_outputs = (n_outputs + _VECTOR_WIDTH - 1) // _VECTOR_WIDTH * _VECTOR_WIDTH
    direct_cost = n_trials * output_length * taps * n_inputs * n_computed_outputs
    spectral_cost, _ = _plan_blocks(n_trials, n_inputs, n_outputs, taps, output_length, dilation)
    return spectral_cost < direct_cost


def convolve_images(x: Tensor, kernels: Tensor) -> Tensor:
    """Compute the same-padded conv2d of x (batch, inputs, height, width), without a bias.

    `kernels` is (outputs, inputs, kernel height, kernel width). The result is (batch, outputs, height,
    width), in PyTorch's memory format `channels_last`.

    The 2-D DFT is a real DFT along the width and then a complex one along the height, both as matrix
    products. Each is longer than the image by half a kernel, so that windows wrap only onto zeros, and the
    kernel is centred on the position (0, 0). At each pair of frequencies, the sum over the inputs is a
    product with one matrix (outputs, inputs).
    """
    n_trials, n_inputs, height, width = x.shape
    n_outputs, _, kernel_height, kernel_width = kernels.shape
    dft_height = max(height + kernel_height // 2, kernel_height)
    dft_width = max(width + kernel_width // 2, kernel_width)
    n_frequencies = dft_width // 2 + 1  # along the width; along the height there are dft_height

    def transform(images: Tensor, top: int, left: int) -> Tensor:
        """Transform images (a, b, rows, columns) whose first pixel lies at the position (top, left).

        The result is (n_frequencies, 2 * dft_height, a * b), with real and imaginary parts in turn on axis 1.
        """
        along_width, _ = make_real_dft(dft_width, left, images.shape[3], x.dtype, x.device)
        along_height = make_complex_dft(dft_height, top, images.shape[2], x.dtype, x.device)
        row_spectra = along_width @ images.permute(3, 2, 0, 1).flatten(1)
        return torch.bmm(
            along_height.expand(n_frequencies, -1, -1),
            row_spectra.view(n_frequencies, 2 * images.shape[2], -1),
        )

    kernel_top = -((kernel_height - 1) // 2)
    kernel_left = -((kernel_width - 1) // 2)
    kernel_spectra = transform(kernels, kernel_top, kernel_left).view(-1, 2, n_outputs, n_inputs)
    # (pairs of frequencies, 2 * outputs, 2 * inputs) @ (pairs of frequencies, 2 * inputs, batch)
    output_spectra = torch.matmul(
        make_conjugate_matrices(kernel_spectra),
        transform(x.transpose(0, 1), top=0, left=0).view(-1, 2 * n_inputs, n_trials),
    )

    # Transform back along the height and then along the width, to the pixels of the image alone.
    _, inverse_along_width = make_real_dft(dft_width, 0, width, x.dtype, x.device)
    # The transpose of the DFT's matrix, divided by its length, is the inverse DFT.
    inverse_along_height = make_complex_dft(dft_height, 0, height, x.dtype, x.device).T / dft_height
    output_row_spectra = torch.bmm(  # (n_frequencies, 2 * height, outputs * batch)
        inverse_along_height.expand(n_frequencies, -1, -1),
        output_spectra.view(n_frequencies, 2 * dft_height, -1),
    )
    output_rows = output_row_spectra.view(2 * n_frequencies, -1).T @ inverse_along_width
    output = output_rows.view(height, n_outputs, n_trials, width).permute(2, 1, 0, 3)
    return output.contiguous(memory_format=torch.channels_last)


def is_convolve_images_faster(x: Tensor, kernels: Tensor) -> bool:
    """Estimate from the shapes whether `convolve_images` is quicker than PyTorch's conv2d.

    As in `_plan_blocks`, the costs are a rough count of multiply-adds and of moves through memory.
    """
    n_trials, n_inputs, height, width = x.shape
    n_outputs, _, kernel_height, kernel_width = kernels.shape
    spectrum_size = (height + kernel_height // 2) * (width + kernel_width // 2 + 2)  # in real values
    # For each of those values: the DFTs of the images, and the kernels' DFTs with their products.
    image_cost = n_trials * (n_inputs + n_outputs) * (width + 2 * height + 4 * _MEMORY_COST)
    kernel_cost = n_inputs * n_outputs * (2 * n_trials + 2 * kernel_height + 5 * _MEMORY_COST)
    direct_cost = x.numel() * n_outputs * kernel_height * kernel_width
    return spectrum_size * (image_cost + kernel_cost) < direct_cost
