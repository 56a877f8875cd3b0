"""Shortcuts for the layers that follow the spatial convolution in other people's EEGNet-like networks.

The module `opening` computes such a network's temporal and spatial convolutions, which leave a few signals
(batch, signals, samples). The network's own code expects them as images of one row or one column. In a
training step on a CPU it is given a stand-in for those images: a tensor that has not been computed, and that
intercepts the next PyTorch function (see `stand_ins`). That allows these shortcuts, each a quicker
replacement for what the network calls:

- A batch norm, an ELU and a mean pool in a row are computed together, by loops that Numba compiles.
- A convolution along time is computed in the way that is estimated to be quickest for its shape.
- Dropout runs as usual, but returns a stand-in again, so that the layers after it keep their shortcuts.

Each shortcut has the parameters of the PyTorch function that it replaces. It returns None if it cannot
replace this call, and that function then runs on the real values. "Taps" is a kernel's length in samples.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from bcibench.models.fast import spectral
from bcibench.models.fast.choice import can_use_compiled_loops
from bcibench.models.fast.conv_arguments import HEIGHT_AXIS, WIDTH_AXIS, as_pair, get_time_padding
from bcibench.models.fast.convnets import convolve_fastest_way
from bcibench.models.fast.layers import compute_moving_mean
from bcibench.models.fast.numpy_steps import run_numpy_step
from bcibench.models.fast.stand_ins import DeferredTensor, Shortcuts, copy_weight, defer_tensor


def filter_each_signal(x: Tensor, kernels: Tensor, padding: tuple[int, int]) -> Tensor:
    """Filter each signal of x (batch, signals, samples) with its own row of `kernels` (signals, taps).

    `padding` is the number of zeros before and after the samples. The quick filters know only "same"
    padding, which keeps the length. Where more is asked for, the missing zeros are added first. Where less
    is asked for, the surplus outputs are cut off afterwards.
    """
    taps = kernels.shape[1]
    before, after = padding
    same_before = (taps - 1) // 2
    same_after = taps // 2
    output_length = x.shape[2] + before + after - taps + 1
    if before > same_before or after > same_after:
        x = functional.pad(x, (max(0, before - same_before), max(0, after - same_after)))
    if can_use_compiled_loops(x):
        from bcibench.models.fast.kernels.filtering import filter_depthwise

        filtered = run_numpy_step(filter_depthwise, x, kernels)
    else:
        filtered = spectral.filter_depthwise(x, kernels)
    if filtered.shape[2] == output_length:
        return filtered
    start = max(0, same_before - before)
    return filtered[..., start : start + output_length]


@dataclass(frozen=True)
class LayerOutput:
    """The output of a layer, `y + offset`, with the shortcuts for the layer that comes next."""

    y: Tensor
    """(batch, signals, samples)."""
    offset: Tensor | None
    """A constant for each signal, (signals,). It is kept apart because a batch norm would only remove it."""
    time_axis: int
    """WIDTH_AXIS if the network expects (batch, signals, 1, samples); HEIGHT_AXIS if those two swap."""
    deferred_norms: list["DeferredNorm"]
    """The batch norms that were put off in this call of the network. All its layers share the list."""

    def make_stand_in(self) -> Tensor:
        """Make the tensor that the network gets: a stand-in, or the values if compiled loops cannot run."""
        if not can_use_compiled_loops(self.y):
            return self._as_image(self._add_offset())
        shortcuts: Shortcuts = {
            functional.batch_norm: self._defer_batch_norm,
            functional.conv2d: self._convolve,
            functional.dropout: functools.partial(self._apply_dropout, functional.dropout),
            functional.dropout2d: functools.partial(self._apply_dropout, functional.dropout2d),
        }
        return self.defer_image(self._compute_image, (self.y, self.offset), shortcuts)

    def defer_image(
        self, compute: Callable[..., Tensor], inputs: tuple[Any, ...], shortcuts: Shortcuts
    ) -> DeferredTensor:
        """Make a stand-in for `compute(*inputs)`, which has the shape of these signals as images."""
        return defer_tensor(self.y, self._as_image(self.y).shape, compute, inputs, shortcuts)

    def _compute_image(self, y: Tensor, offset: Tensor | None) -> Tensor:
        return self._as_image(y if offset is None else y + offset[:, None])

    def _as_image(self, values: Tensor) -> Tensor:
        """Give (batch, signals, samples) the fourth axis, of length 1, that the network expects."""
        return values.unsqueeze(HEIGHT_AXIS if self.time_axis == WIDTH_AXIS else WIDTH_AXIS)

    def _add_offset(self) -> Tensor:
        return self.y if self.offset is None else self.y + self.offset[:, None]

    def _apply_dropout(
        self, dropout: Callable[..., Tensor], _: DeferredTensor, *arguments: Any, **options: Any
    ) -> Tensor | None:
        """Apply PyTorch's own `dropout`, with its usual random numbers, and wrap the result in a stand-in."""
        if arguments or options.get("inplace"):  # a positional argument might be `inplace`
            return None
        dropped = dropout(self._as_image(self._add_offset()), **options)
        return replace(self, y=dropped.flatten(2), offset=None).make_stand_in()

    def _convolve(
        self,
        _: DeferredTensor,
        weight: Tensor,
        bias: Tensor | None = None,
        stride: Any = 1,
        padding: Any = 0,
        dilation: Any = 1,
        groups: int = 1,
    ) -> Tensor | None:
        """Replace a conv2d that runs along time only. Its bias becomes the offset of the new signals."""
        kernels = weight.flatten(2)  # (outputs, the signals that each output reads, taps)
        taps = weight.shape[self.time_axis]
        time_padding = get_time_padding(padding, taps, self.time_axis)
        if kernels.shape[2] != taps or time_padding is None:  # it spans or pads the other axis too
            return None
        if as_pair(stride) != (1, 1) or as_pair(dilation) != (1, 1):
            return None
        if groups == len(weight) == self.y.shape[1]:  # depthwise: each signal has its own kernel
            y = filter_each_signal(self._add_offset(), kernels[:, 0], time_padding)
        elif groups == 1 and taps == 1 and time_padding == (0, 0):  # pointwise: it only mixes the signals
            y = torch.bmm(kernels[:, :, 0].expand(len(self.y), -1, -1), self._add_offset())
        elif groups == 1:
            y = convolve_fastest_way(functional.pad(self._add_offset(), time_padding), kernels)
        else:
            return None
        return replace(self, y=y, offset=copy_weight(bias)).make_stand_in()

    def _defer_batch_norm(
        self,
        x: DeferredTensor,
        running_mean: Any,
        running_var: Any,
        weight: Any = None,
        bias: Any = None,
        training: bool = False,
        momentum: float = 0.1,
        eps: float = 1e-5,
    ) -> DeferredTensor | None:
        """Replace batch_norm in training mode by a stand-in, in case an ELU and a mean pool follow."""
        for earlier_norm in self.deferred_norms:
            if earlier_norm.running_mean is running_mean:  # a shared layer takes its batches in order
                earlier_norm.update_statistics()
        if not training or running_mean is None or weight is None or bias is None:
            return None
        weight = copy_weight(weight)
        bias = copy_weight(bias)
        norm = DeferredNorm(self, x, running_mean, running_var, weight, bias, momentum, eps)
        self.deferred_norms.append(norm)
        return self.defer_image(norm.compute_plainly, (x, weight, bias), {functional.elu: norm.defer_elu})


@dataclass
class DeferredNorm:
    """A call of batch_norm in training mode that waits to see whether an ELU and a mean pool follow.

    If they do, `fuse_with_mean_pool` computes all three. If anything else needs the norm's output,
    `compute_plainly` does. Both can happen, when the network uses that output twice.
    """

    signals: LayerOutput
    x: DeferredTensor
    """The stand-in for `signals` on which the norm was called. The next six are its other arguments."""
    running_mean: Tensor
    running_var: Tensor
    weight: Tensor
    bias: Tensor
    momentum: float
    eps: float
    has_updated_statistics: bool = False

    def _take_running_statistics(self) -> tuple[Tensor, Tensor]:
        """Hand out the running mean and variance the first time, and copies after that.

        The caller updates what it gets, and the layer's own must be updated only once for each batch.
        """
        if self.has_updated_statistics:
            return self.running_mean.clone(), self.running_var.clone()
        self.has_updated_statistics = True
        return self.running_mean, self.running_var

    def update_statistics(self) -> None:
        """Update the running statistics now, unless a use of the norm's output has done so."""
        if not self.has_updated_statistics:
            # `plain` is a stand-in's real values, computed on first use.
            self.compute_plainly(self.x.plain, self.weight, self.bias)

    def compute_plainly(self, values: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        """Compute the norm alone, with PyTorch's own function."""
        running_mean, running_var = self._take_running_statistics()
        return functional.batch_norm(
            values,
            running_mean,
            running_var,
            weight,
            bias,
            training=True,
            momentum=self.momentum,
            eps=self.eps,
        )

    def defer_elu(
        self, norm_output: DeferredTensor, alpha: float = 1.0, inplace: bool = False
    ) -> DeferredTensor | None:
        """Replace the ELU after the norm by another stand-in, in case a mean pool follows."""
        if alpha != 1 or inplace:
            return None
        return self.signals.defer_image(
            functional.elu, (norm_output,), {functional.avg_pool2d: self.fuse_with_mean_pool}
        )

    def fuse_with_mean_pool(
        self,
        _: DeferredTensor,
        kernel_size: Any,
        stride: Any = None,
        padding: Any = 0,
        ceil_mode: bool = False,
        count_include_pad: bool = True,
        divisor_override: Any = None,
    ) -> Tensor | None:
        """Replace an unpadded avg_pool2d along time, by computing the norm, the ELU and the pool together.

        `normalise_and_pool` averages blocks that do not overlap. Each of the pool's windows consists of whole
        blocks of gcd(size, stride) samples, so its mean is the mean of those blocks' means.
        """
        from bcibench.models.fast.kernels.pooling import normalise_and_pool

        signals = self.signals
        time_index = signals.time_axis - HEIGHT_AXIS  # in a pair (height, width)
        window_shape = as_pair(kernel_size)
        size = window_shape[time_index]
        time_stride = as_pair(stride or kernel_size)[time_index]
        pools_only_time = math.prod(window_shape) == size
        if not pools_only_time or any(as_pair(padding)) or ceil_mode or divisor_override:
            return None

        # `normalise_and_pool` expects a batch norm layer, but only that layer's arguments are known here.
        running_mean, running_var = self._take_running_statistics()
        norm_layer = SimpleNamespace(
            running_mean=running_mean,
            running_var=running_var,
            momentum=self.momentum,
            eps=self.eps,
            num_batches_tracked=torch.zeros(()),  # a dummy: the real layer has counted this batch itself
        )
        block_size = math.gcd(size, time_stride)
        offset = torch.zeros_like(self.bias) if signals.offset is None else signals.offset
        step = functools.partial(normalise_and_pool, norm=norm_layer, size=block_size, elu=True)
        pooled = run_numpy_step(step, signals.y, offset, self.weight, self.bias)
        if size != time_stride:
            pooled = compute_moving_mean(pooled, size // block_size, time_stride // block_size)
        return replace(signals, y=pooled, offset=None).make_stand_in()
