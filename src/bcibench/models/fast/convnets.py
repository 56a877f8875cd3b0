"""The layers of the Shallow and Deep ConvNets (Schirrmeister et al. 2017), each with a quicker form.

`bcibench.models.convnets` builds the two networks from these layers. Each layer takes `path`, the option
`model.path`, which chooses between PyTorch's usual operators (the "plain path") and a quicker way to the same
result, up to rounding (the "fast path", by default taken on a CPU). "Compiled loops" are those that Numba
compiles, in the package `kernels`.

Between the layers, data have the shape (batch, maps, 1, samples), where a map is one filter's output. "Taps"
is the length of a filter's kernel in samples. With a dilation of d, a kernel or pool reads every d-th sample.
"""

import functools
import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from bcibench.models.fast import spectral
from bcibench.models.fast.choice import (
    ComputePath,
    can_skip_layers,
    can_use_compiled_loops,
    is_being_traced,
    mark_original_layers,
    uses_fast_path,
)
from bcibench.models.fast.layers import compute_moving_mean
from bcibench.models.fast.numpy_steps import run_numpy_step

# A smaller power is raised to this before its logarithm is taken, which keeps the result finite.
_SMALLEST_POWER = 1e-6


class TemporalSpatial(nn.Module):
    """A temporal convolution and then a spatial one, which the fast path merges into one convolution.

    It takes (batch, channels, samples) and gives (batch, filters, 1, samples - kernel + 1).

    The plain path filters every channel c with every temporal kernel w[f] and adds the bias b[f]. Output o
    is the sum of those filters * channels signals under the spatial weights s[o, f, c]. Nothing non-linear
    lies between the two layers, so the sum over f can be taken on the weights instead of on the signals:

        merged kernel[o, c, tap] = sum over f of s[o, f, c] * w[f, tap]
        merged bias[o] = sum over f and c of s[o, f, c] * b[f]

    The large array between the layers is then never made. The weights are merged anew on every call, so
    both layers get their gradients as usual.
    """

    def __init__(self, n_channels: int, filters: int, kernel: int, path: ComputePath) -> None:
        super().__init__()
        self.path = path
        self.temporal = nn.Conv2d(1, filters, (1, kernel))
        self.spatial = nn.Conv2d(filters, filters, (n_channels, 1), bias=False)
        mark_original_layers(self)

    def merge_weights(self) -> tuple[Tensor, Tensor]:
        """Compute the merged convolution's kernels (filters, channels, taps) and bias (filters,)."""
        spatial = self.spatial.weight.squeeze(3).transpose(1, 2)  # (outputs, channels, temporal filters)
        assert self.temporal.bias is not None
        kernels = spatial @ self.temporal.weight.flatten(1)
        bias = spatial.sum(dim=1) @ self.temporal.bias
        return kernels, bias

    def forward(self, x: Tensor) -> Tensor:
        if not uses_fast_path(self.path, x) or not can_skip_layers(self.temporal, self.spatial):
            return self.spatial(self.temporal(x[:, None]))
        kernels, bias = self.merge_weights()
        return convolve_fastest_way(x, kernels, bias)[:, :, None]


def convolve_fastest_way(x: Tensor, kernels: Tensor, bias: Tensor | None = None, dilation: int = 1) -> Tensor:
    """Compute an unpadded conv1d directly or through spectra, whichever should be quicker for these shapes.

    x is (batch, inputs, samples), `kernels` (outputs, inputs, taps) and `bias` (outputs,). The result is
    (batch, outputs, samples - (taps - 1) * dilation). An exporter always sees PyTorch's own convolution.
    """
    if is_being_traced() or not spectral.is_convolve_faster(x, kernels, dilation):
        return functional.conv1d(x, kernels, bias, dilation=dilation)
    output = spectral.convolve(x, kernels, dilation)
    if bias is not None:
        output.add_(bias[:, None])
    return output


class Convolution(nn.Conv2d):
    """An unpadded convolution along time, from (batch, inputs, 1, samples) to (batch, maps, 1, steps)."""

    def __init__(
        self, inputs: int, maps: int, taps: int, dilation: int, path: ComputePath, bias: bool = True
    ) -> None:
        super().__init__(inputs, maps, (1, taps), dilation=(1, dilation), bias=bias)
        self.path = path

    def forward(self, x: Tensor) -> Tensor:
        if not uses_fast_path(self.path, x) or is_being_traced():
            return super().forward(x)
        output = convolve_fastest_way(x.squeeze(2), self.weight.squeeze(2), self.bias, self.dilation[1])
        return output.unsqueeze(2)


class LogPower(nn.Module):
    """The logarithm of the mean square in windows of `pool` samples, which start `stride` samples apart."""

    def __init__(self, pool: int, stride: int, path: ComputePath) -> None:
        super().__init__()
        self.pool = pool
        self.stride = stride
        self.path = path

    def forward(self, x: Tensor) -> Tensor:
        """Turn (batch, maps, 1, samples) into (batch, maps, 1, windows)."""
        if uses_fast_path(self.path, x):
            power = compute_moving_mean(x.square().squeeze(2), self.pool, self.stride)[:, :, None]
        else:
            power = functional.avg_pool2d(x * x, (1, self.pool), (1, self.stride))
        if torch.onnx.is_in_onnx_export():
            # The same lower limit without `clamp`, since TensorRT 7 cannot parse a Clip with one bound.
            return ((power - _SMALLEST_POWER).relu() + _SMALLEST_POWER).log()
        return power.clamp(min=_SMALLEST_POWER).log()


class MaxPool(nn.Module):
    """The maximum of each window of `size` values along time, with windows `stride` samples apart."""

    _bcibench_kernels = "maxima"  # kernels/maxima.py is imported before training starts

    def __init__(self, size: int, stride: int, dilation: int, path: ComputePath) -> None:
        super().__init__()
        self.size = size
        self.stride = stride
        self.dilation = dilation
        self.path = path

    def forward(self, x: Tensor) -> Tensor:
        """Turn (batch, maps, 1, samples) into (batch, maps, 1, windows)."""
        if self.training and uses_fast_path(self.path, x) and can_use_compiled_loops(x):
            from bcibench.models.fast.kernels.maxima import max_pool

            step = functools.partial(max_pool, size=self.size, stride=self.stride, dilation=self.dilation)
            return run_numpy_step(step, x.squeeze(2)).unsqueeze(2)
        if self.stride == 1 and self.size > 1 and torch.onnx.is_in_onnx_export():
            return self._pool_by_slices(x)
        return functional.max_pool2d(
            x, (1, self.size), (1, self.stride), padding=0, dilation=(1, self.dilation)
        )

    def _pool_by_slices(self, x: Tensor) -> Tensor:
        """Pool with stride 1 by taking the elementwise maximum of shifted slices of x.

        This form is exported because the cropped networks dilate their pools, which TensorRT cannot do.
        """
        reach = (self.size - 1) * self.dilation  # from a window's first sample to its last
        maxima = x[..., reach:]
        for start in range(0, reach, self.dilation):
            maxima = torch.max(maxima, x[..., start : start - reach])
        return maxima


def compute_fused_log_power(x: Tensor, front: Any, norm: Any, power: Any) -> Tensor:
    """Compute `power(norm(front(x)))` in one training step of the Shallow ConvNet, with compiled loops.

    `front` is a TemporalSpatial, `norm` a batch norm in training mode and `power` a LogPower. x is (batch,
    channels, samples), and the result (batch, filters, windows).

    The pool's windows overlap, but each consists of whole blocks of gcd(pool, stride) samples, so its mean
    is the mean of its blocks' means. One compiled function normalises, squares and averages within the
    blocks, and only the far shorter series of block means is pooled with overlap.
    """
    from bcibench.models.fast.kernels.pooling import normalise_and_pool

    kernels, bias = front.merge_weights()
    block_size = math.gcd(power.pool, power.stride)
    square_and_pool = functools.partial(normalise_and_pool, norm=norm, size=block_size, elu=False)
    # The bias is not added to the signals, since the norm would subtract it again. It is passed only for the
    # norm's running mean.
    signals = convolve_fastest_way(x, kernels)
    block_means = run_numpy_step(square_and_pool, signals, bias, norm.weight, norm.bias)
    window_means = compute_moving_mean(block_means, power.pool // block_size, power.stride // block_size)
    return window_means.clamp(min=_SMALLEST_POWER).log()
