"""Speeding up the first layers of a network that starts as EEGNet does, without changing its code.

Many networks for EEG have the same "opening": a temporal convolution, perhaps a batch norm, and a spatial
convolution across all channels. Layer by layer, that filters every channel with every kernel. But once the
norm's mean and variance are known, all three layers are linear, so for a kernel w and spatial weights a[c]:

    sum over c of a[c] * (filter(x[c], w) + shift)
        = filter(sum over c of a[c] * x[c], w) + shift * sum over c of a[c]

The second line mixes the channels first, and so filters far fewer signals. To reach it, `run_fused` calls the
network's own `forward` on a proxy of the input, which intercepts PyTorch's functions (see `stand_ins`).
A "stand-in" is a tensor of the right shape whose values are computed only if they are asked for.

1. The temporal convolution computes nothing. It returns a stand-in that remembers the input and the kernels.
2. A batch norm on that stand-in only rescales the kernels and changes their shift.
3. `torch.cat` may join several such stand-ins, for networks with parallel temporal convolutions ("branches").
4. The spatial convolution computes the second line above. The opening then counts as "fused".

This is the "shortcut". If any other function needs a stand-in's values, they are computed in the ordinary
way, so only time is lost. Each `_defer_...` and `_fuse_...` function has the parameters of the PyTorch
function that it replaces, and returns None if it cannot replace this call. "Taps" is a kernel's length in
samples. The caller is the module `external_networks`, which first checks on one batch that the results agree
with the network's own.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from bcibench.models.fast.after_opening import DeferredNorm, LayerOutput, filter_each_signal
from bcibench.models.fast.conv_arguments import HEIGHT_AXIS, WIDTH_AXIS, as_pair, get_time_padding
from bcibench.models.fast.convnets import convolve_fastest_way
from bcibench.models.fast.moments import compute_padded_moments
from bcibench.models.fast.stand_ins import (
    DeferredTensor,
    Shortcuts,
    TensorProxy,
    copy_weight,
    defer_tensor,
    unwrap_stand_ins,
)


@dataclass
class FusionCounts:
    """How often the shortcut worked and how often it failed, in one call of a network."""

    fused: int = 0
    """The spatial convolutions that took the shortcut."""
    computed_plainly: int = 0
    """The stand-ins for temporally filtered channels whose values had to be computed after all."""
    deferred_norms: list[DeferredNorm] = field(default_factory=list)
    """The batch norms after an opening. Each must update its statistics, even if its output is not used."""


def run_fused(forward: Callable[[Tensor], Any], x: Tensor) -> tuple[Any, FusionCounts]:
    """Compute `forward(x)`, fusing the openings where possible. Returns the output and the counts."""
    counts = FusionCounts()
    output = forward(wrap_input(x, counts))
    output = unwrap_stand_ins(output)
    for norm in counts.deferred_norms:
        norm.update_statistics()
    counts.deferred_norms.clear()
    return output, counts


class _InputProxy(TensorProxy):
    """A proxy for the trials, and for what the network makes of them before its temporal convolution."""

    counts: FusionCounts
    with_gradients: bool
    """Whether gradients were turned on when it was made."""

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        """Defer a temporal convolution. Run any other function as usual, and follow the trials through it."""
        kwargs = kwargs or {}
        # A custom autograd.Function turns gradients off inside, and its result must be an ordinary tensor.
        if any(isinstance(value, cls) and value.with_gradients != torch.is_grad_enabled() for value in args):
            return function(*unwrap_stand_ins(args), **unwrap_stand_ins(kwargs))
        if function is functional.conv2d and args and isinstance(args[0], cls):
            stand_in = _defer_temporal_convolution(*args, **kwargs)
            if stand_in is not None:
                return stand_in
        output = function(*unwrap_stand_ins(args), **unwrap_stand_ins(kwargs))
        if not isinstance(output, Tensor) or output.ndim <= 2:  # trials have at least three axes
            return output
        for argument in args:
            if isinstance(argument, cls):
                # Reshaped, padded or scaled trials are no smaller than before. Anything smaller, such as a
                # mean, is not followed.
                if output.numel() >= argument.plain.numel():
                    return wrap_input(output, argument.counts)
                return output
        return output


def wrap_input(x: Tensor, counts: FusionCounts) -> Tensor:
    """Wrap x in a proxy that intercepts temporal convolutions, and notes in `counts` what becomes of them."""
    proxy = x.as_subclass(_InputProxy)  # not detached: a custom autograd.Function takes the proxy as it is
    proxy.plain = x
    proxy.counts = counts
    proxy.with_gradients = torch.is_grad_enabled()
    return proxy


@dataclass(frozen=True)
class _Branch:
    """A temporal convolution that has not been computed: each kernel over each channel, plus its shift."""

    x: Tensor
    """The input, (batch, channels, samples)."""
    kernels: Tensor
    """(filters, taps)."""
    shift: Tensor
    """What is added after filtering, (filters,)."""
    padding: tuple[int, int]
    """The number of zeros before and after each channel's samples."""
    time_axis: int
    """The axis of time in the network's own tensors, (batch, filters, height, width)."""
    counts: FusionCounts = field(compare=False)

    @property
    def output_length(self) -> int:
        return self.x.shape[2] + sum(self.padding) - self.kernels.shape[1] + 1

    def mix_and_filter(self, mixing: Tensor) -> Tensor:
        """Mix the channels by `mixing` (mixtures, channels), and filter: (batch, mixtures, output_length).

        Each kernel serves an equal number of consecutive mixtures. The shift is not added.
        """
        depth = len(mixing) // len(self.kernels)
        kernels = self.kernels.repeat_interleave(depth, 0)
        mixtures = torch.bmm(mixing.expand(len(self.x), -1, -1), self.x)
        return filter_each_signal(mixtures, kernels, self.padding)


def _make_stand_in(
    branches: tuple[_Branch, ...], compute: Callable[..., Tensor], *inputs: Any
) -> DeferredTensor:
    """Make a stand-in for the outputs of these branches, joined along the axis of the filters.

    `compute(*inputs)` gives the same values in the ordinary way, in case the next function has no shortcut.
    """
    first = branches[0]
    n_trials, n_channels, _ = first.x.shape
    n_filters = sum(len(branch.kernels) for branch in branches)
    if first.time_axis == WIDTH_AXIS:
        shape = (n_trials, n_filters, n_channels, first.output_length)
    else:
        shape = (n_trials, n_filters, first.output_length, n_channels)

    def count_and_compute(*values: Any) -> Tensor:
        first.counts.computed_plainly += 1
        return compute(*values)

    shortcuts: Shortcuts = {
        functional.batch_norm: _defer_batch_norm,
        functional.conv2d: _fuse_spatial_convolution,
        torch.cat: _defer_concatenation,
    }
    stand_in = defer_tensor(first.x, shape, count_and_compute, inputs, shortcuts)
    stand_in.branches = branches
    return stand_in


def _defer_temporal_convolution(
    x: _InputProxy,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> DeferredTensor | None:
    """Replace conv2d by a stand-in, if it slides 1-D kernels along an image with one input map (plane)."""
    image = x.plain  # (batch, 1, channels, samples), or with the last two axes swapped
    kernel_shape = weight.shape[2:]
    if image.ndim != 4 or image.shape[1] != 1 or min(kernel_shape) > 1:
        return None
    if as_pair(stride) != (1, 1) or as_pair(dilation) != (1, 1) or groups != 1:
        return None
    if torch.is_autocast_enabled(image.device.type):  # the network has turned mixed precision on itself
        return None
    time_axis = WIDTH_AXIS if kernel_shape[0] == 1 else HEIGHT_AXIS
    taps = max(kernel_shape)
    time_padding = get_time_padding(padding, taps, time_axis)
    # A kernel that spans its whole axis is a spatial filter rather than a temporal one.
    if not 1 < taps < image.shape[time_axis] or time_padding is None:
        return None
    trials = image[:, 0] if time_axis == WIDTH_AXIS else image[:, 0].mT
    weight = copy_weight(weight)
    bias = copy_weight(bias)
    shift = weight.new_zeros(len(weight)) if bias is None else bias
    branch = _Branch(trials, weight.flatten(1), shift, time_padding, time_axis, x.counts)
    return _make_stand_in(
        (branch,), functools.partial(functional.conv2d, padding=padding), image, weight, bias
    )


def _defer_batch_norm(
    x: DeferredTensor,
    running_mean: Any,
    running_var: Any,
    weight: Any = None,
    bias: Any = None,
    training: bool = False,
    momentum: float = 0.1,
    eps: float = 1e-5,
) -> DeferredTensor:
    """Replace batch_norm by merging it into the kernels and shifts, and update its running statistics.

    The norm multiplies each filter's output by a scale and adds a shift. Multiplying a filter's output is
    the same as multiplying its kernel, so nothing has to be filtered yet.
    """
    if training:
        means, variances = zip(*[_compute_statistics(branch) for branch in x.branches], strict=True)
        mean = torch.cat(means)
        variance = torch.cat(variances)
        if running_mean is not None:
            count = math.prod(x.shape) // x.shape[1]  # values per filter
            running_mean.lerp_(mean.detach(), momentum)
            running_var.lerp_(variance.detach() * (count / (count - 1)), momentum)  # unbiased, as in PyTorch
    else:
        mean = running_mean
        variance = running_var
    scale = (variance + eps).rsqrt() * (1 if weight is None else weight)
    shift = (0 if bias is None else bias) - mean * scale

    filters_per_branch = [len(branch.kernels) for branch in x.branches]
    scales = scale.split(filters_per_branch)
    shifts = shift.split(filters_per_branch)
    normalised_branches = []
    for branch, branch_scale, branch_shift in zip(x.branches, scales, shifts, strict=True):
        kernels = branch.kernels * branch_scale[:, None]
        total_shift = branch.shift * branch_scale + branch_shift
        normalised_branches.append(replace(branch, kernels=kernels, shift=total_shift))
    return _make_stand_in(tuple(normalised_branches), _scale_and_shift, x, scale, shift)


def _scale_and_shift(images: Tensor, scale: Tensor, shift: Tensor) -> Tensor:
    return images * scale[:, None, None] + shift[:, None, None]


def _compute_statistics(branch: _Branch) -> tuple[Tensor, Tensor]:
    """Compute the mean and variance (filters,) that a branch's output would have, without filtering.

    Each output sample is w.v, for a kernel w and a window v of the input. If m (taps,) is the mean of all
    windows and G (taps, taps) the mean of their outer products, the output has the mean w.m and the mean
    square w'Gw. The variance is a difference that may nearly cancel, so it is computed in float64.
    """
    mean_window, gram = compute_padded_moments(branch.x, branch.kernels.shape[1], *branch.padding)
    kernels = branch.kernels.double()
    mean = kernels @ mean_window
    mean_square = (kernels @ gram * kernels).sum(dim=1)
    variance = (mean_square - mean.square()).clamp(min=0)  # rounding could make it negative
    return mean.to(branch.x.dtype) + branch.shift, variance.to(branch.x.dtype)


def _defer_concatenation(tensors: Any, dim: int = 0, **other_options: Any) -> DeferredTensor | None:
    """Replace torch.cat along the filters by one stand-in that holds the branches of all the tensors."""
    if dim != 1 or other_options:
        return None
    branches: list[_Branch] = []
    for tensor in tensors:
        # Only the stand-ins of this module have that shortcut, and only until their values are computed.
        if not isinstance(tensor, DeferredTensor) or torch.cat not in tensor.shortcuts:
            return None
        if not tensor.computation.is_in_same_modes():
            return None
        branches.extend(tensor.branches)
    output_shapes = {(branch.time_axis, branch.output_length, branch.x.shape[:2]) for branch in branches}
    if len(output_shapes) > 1:
        return None
    return _make_stand_in(tuple(branches), lambda *parts: torch.cat(parts, dim), *tensors)


def _fuse_spatial_convolution(
    x: DeferredTensor,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Tensor | None:
    """Replace a conv2d that spans all channels at one instant, by computing the whole opening at once.

    The result is (batch, outputs, 1, samples), or with the last two axes swapped. It may be a stand-in
    again, since `after_opening` has shortcuts for the layers that usually follow.
    """
    branches = x.branches
    first = branches[0]
    n_filters = x.shape[1]
    n_channels = first.x.shape[1]
    spatial_shape = (n_channels, 1) if first.time_axis == WIDTH_AXIS else (1, n_channels)
    is_unpadded = padding == "valid" or (padding != "same" and as_pair(padding) == (0, 0))
    if weight.shape[2:] != spatial_shape or not is_unpadded:
        return None
    if as_pair(stride) != (1, 1) or as_pair(dilation) != (1, 1) or groups not in (1, n_filters):
        return None

    mixing = weight.flatten(2)  # (outputs, the filters that each output reads, channels)
    shifts = torch.cat([branch.shift for branch in branches])  # (filters,)
    # The shifts are constant in time, so mixing them gives one constant for each output: its offset.
    if groups == n_filters:
        # As in EEGNet, each output mixes the channels of one filter, and each filter has `depth` outputs.
        depth = len(weight) // n_filters
        mixings = mixing[:, 0].split([depth * len(branch.kernels) for branch in branches])
        outputs = [
            branch.mix_and_filter(branch_mixing)
            for branch, branch_mixing in zip(branches, mixings, strict=True)
        ]
        y = torch.cat(outputs, dim=1) if len(outputs) > 1 else outputs[0]
        offset = shifts.repeat_interleave(depth) * mixing.sum(dim=(1, 2))
    else:
        # As in the Shallow ConvNet, each output sums over all filters too. That sum is taken on the weights,
        # which leaves one convolution per branch, with merged kernels (outputs, channels, taps).
        mixings = mixing.split([len(branch.kernels) for branch in branches], dim=1)
        outputs = [
            convolve_fastest_way(functional.pad(branch.x, branch.padding), branch_mixing.mT @ branch.kernels)
            for branch, branch_mixing in zip(branches, mixings, strict=True)
        ]
        y = sum(outputs[1:], start=outputs[0])
        offset = mixing.sum(dim=2) @ shifts
    if bias is not None:
        offset = offset + bias
    first.counts.fused += 1
    return LayerOutput(y, offset, first.time_axis, first.counts.deferred_norms).make_stand_in()
