"""The layers of the Shallow and Deep ConvNets, each in its plain form and a quicker one."""

import functools
import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from bcibench.models.fast import spectral
from bcibench.models.fast.choice import ComputePath, has_kernels, is_fast, is_recorded
from bcibench.models.fast.layers import moving_mean
from bcibench.models.fast.numpy_steps import differentiable


class TemporalSpatial(nn.Module):
    """Two convolutions with nothing between them, which the fast path applies as one."""

    def __init__(self, n_channels: int, filters: int, kernel: int, path: ComputePath) -> None:
        super().__init__()
        self.path = path
        self.temporal = nn.Conv2d(1, filters, (1, kernel))
        self.spatial = nn.Conv2d(filters, filters, (n_channels, 1), bias=False)

    def merged(self) -> tuple[Tensor, Tensor]:
        """Kernels (filters, channels, taps) and bias (filters,)."""
        spatial = self.spatial.weight.squeeze(3).transpose(1, 2)
        assert self.temporal.bias is not None
        return spatial @ self.temporal.weight.flatten(1), spatial.sum(dim=1) @ self.temporal.bias

    def forward(self, x: Tensor) -> Tensor:
        if not is_fast(self.path, x):
            return self.spatial(self.temporal(x[:, None]))
        return fastest_conv1d(x, *self.merged())[:, :, None]


def fastest_conv1d(x: Tensor, kernels: Tensor, bias: Tensor | None = None, dilation: int = 1) -> Tensor:
    """conv1d, by whichever way is quicker for these shapes."""
    if is_recorded() or not spectral.convolve_pays(x, kernels, dilation):
        return functional.conv1d(x, kernels, bias, dilation=dilation)
    result = spectral.convolve(x, kernels, dilation)
    return result if bias is None else result.add_(bias[:, None])


class Convolution(nn.Conv2d):
    """Along time, over (batch, maps, 1, samples)."""

    def __init__(
        self, inputs: int, maps: int, taps: int, dilation: int, path: ComputePath, bias: bool = True
    ) -> None:
        super().__init__(inputs, maps, (1, taps), dilation=(1, dilation), bias=bias)
        self.path = path

    def forward(self, x: Tensor) -> Tensor:
        if not is_fast(self.path, x) or is_recorded():
            return super().forward(x)
        return fastest_conv1d(x.squeeze(2), self.weight.squeeze(2), self.bias, self.dilation[1]).unsqueeze(2)


class LogPower(nn.Module):
    """Square, mean pool and logarithm."""

    def __init__(self, pool: int, stride: int, path: ComputePath) -> None:
        super().__init__()
        self.pool, self.stride, self.path = pool, stride, path

    def forward(self, x: Tensor) -> Tensor:
        if is_fast(self.path, x):
            power = moving_mean(x.square().squeeze(2), self.pool, self.stride)[:, :, None]
        else:
            power = functional.avg_pool2d(x * x, (1, self.pool), (1, self.stride))
        if torch.onnx.is_in_onnx_export():  # TensorRT 7 cannot parse a Clip with one bound
            return ((power - 1e-6).relu() + 1e-6).log()
        return power.clamp(min=1e-6).log()


class MaxPool(nn.Module):
    """Along time. With stride 1 it is exported as slices, since TensorRT's pools have no dilation."""

    _bcibench_kernels = "maxima"

    def __init__(self, size: int, stride: int, dilation: int, path: ComputePath) -> None:
        super().__init__()
        self.size, self.stride, self.dilation, self.path = size, stride, dilation, path

    def forward(self, x: Tensor) -> Tensor:
        if self.training and is_fast(self.path, x) and has_kernels(x):
            from bcibench.models.fast.kernels.maxima import max_pool

            step = functools.partial(max_pool, size=self.size, stride=self.stride, dilation=self.dilation)
            return differentiable(step, x.squeeze(2)).unsqueeze(2)
        if self.stride > 1 or self.size == 1 or not torch.onnx.is_in_onnx_export():
            return functional.max_pool2d(x, (1, self.size), (1, self.stride), 0, (1, self.dilation))
        reach = (self.size - 1) * self.dilation
        result = x[..., reach:]
        for start in range(0, reach, self.dilation):
            result = torch.max(result, x[..., start : start - reach])
        return result


def fused_log_power(x: Tensor, front: Any, norm: Any, power: Any) -> Tensor:
    """A TemporalSpatial, a batch norm in training and a LogPower: (batch, filters, steps).

    The norm, the square and the sums within a stride are one compiled loop.
    """
    from bcibench.models.fast.kernels.pooling import norm_pool

    kernels, bias = front.merged()
    block = math.gcd(power.pool, power.stride)
    step = functools.partial(norm_pool, norm=norm, size=block, elu=False)
    blocks = differentiable(step, fastest_conv1d(x, kernels), bias, norm.weight, norm.bias)
    return moving_mean(blocks, power.pool // block, power.stride // block).clamp(min=1e-6).log()
