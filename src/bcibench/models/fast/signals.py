"""What often follows the opening, on (batch, signals, samples): batch norm, ELU, mean pool, convolution."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from bcibench.models.fast import spectral
from bcibench.models.fast.choice import has_kernels
from bcibench.models.fast.convnets import fastest_conv1d
from bcibench.models.fast.layers import moving_mean
from bcibench.models.fast.numpy_steps import differentiable
from bcibench.models.fast.stand_ins import Later, later, pair


def each_filtered(x: Tensor, kernels: Tensor, padding: tuple[int, int]) -> Tensor:
    """Each signal through its own kernel (signals, taps), after any zero padding."""
    before, after = (kernels.shape[1] - 1) // 2, kernels.shape[1] // 2
    more, start = (max(0, padding[0] - before), max(0, padding[1] - after)), max(0, before - padding[0])
    length = x.shape[2] + sum(padding) - kernels.shape[1] + 1
    x = functional.pad(x, more) if any(more) else x
    if has_kernels(x):
        from bcibench.models.fast.kernels.filtering import depthwise

        x = differentiable(depthwise, x, kernels)
    else:
        x = spectral.depthwise(x, kernels)
    return x if x.shape[2] == length else x[..., start : start + length]


@dataclass(frozen=True)
class Signals:
    """y + offset, which the network holds as images of one row (time_axis 3) or one column (2)."""

    y: Tensor
    offset: Tensor | None
    time_axis: int

    def _image(self, y: Tensor) -> Tensor:
        return y.unsqueeze(5 - self.time_axis)

    def _later(self, compute: Callable[[], Tensor], shortcuts: dict[Any, Any]) -> Later:
        return later(self.y, self._image(self.y).shape, compute, shortcuts)

    def _sum(self) -> Tensor:
        return self.y if self.offset is None else self.y + self.offset[:, None]

    def stand_in(self) -> Tensor:
        if not has_kernels(self.y):
            return self._image(self._sum())
        shortcuts: dict[Any, Any] = {functional.batch_norm: self._norm, functional.conv2d: self._convolution}
        shortcuts |= {
            drop: functools.partial(self._dropout, drop)
            for drop in (functional.dropout, functional.dropout2d)
        }
        return self._later(lambda: self._image(self._sum()), shortcuts)

    def _dropout(
        self, drop: Callable[..., Tensor], _: Later, *arguments: Any, **options: Any
    ) -> Tensor | None:
        """PyTorch's own, with its random numbers; only the stand-in is carried past it."""
        if arguments or options.get("inplace"):
            return None
        return Signals(drop(self._image(self._sum()), **options).flatten(2), None, self.time_axis).stand_in()

    def _convolution(
        self,
        _: Later,
        weight: Tensor,
        bias: Tensor | None = None,
        stride: Any = 1,
        padding: Any = 0,
        dilation: Any = 1,
        groups: int = 1,
    ) -> Tensor | None:
        kernels, taps = weight.flatten(2), weight.shape[self.time_axis]
        pads = (0, 0) if isinstance(padding, str) else pair(padding)
        if kernels.shape[2] != taps or pads[3 - self.time_axis] or {*pair(stride), *pair(dilation)} != {1}:
            return None
        before, after = ((taps - 1) // 2, taps // 2) if padding == "same" else (pads[self.time_axis - 2],) * 2
        if groups == len(weight) == self.y.shape[1]:
            y = each_filtered(self._sum(), kernels[:, 0], (before, after))
        elif groups == 1 and taps == 1 and not before:
            y = torch.bmm(kernels[:, :, 0].expand(len(self.y), -1, -1), self._sum())
        elif groups == 1:
            y = fastest_conv1d(functional.pad(self._sum(), (before, after)), kernels)
        else:
            return None
        return Signals(y, bias, self.time_axis).stand_in()

    def _norm(
        self,
        x: Later,
        running_mean: Any,
        running_var: Any,
        weight: Any = None,
        bias: Any = None,
        training: bool = False,
        momentum: float = 0.1,
        eps: float = 1e-5,
    ) -> Later | None:
        """With an ELU and a mean pool right after it, the three are one compiled loop."""
        if not training or running_mean is None or weight is None or bias is None:
            return None
        waiting = [(running_mean, running_var)]

        def statistics() -> tuple[Tensor, Tensor]:
            """The norm's own the first time, so that they are updated once however often it is used."""
            return waiting.pop() if waiting else (running_mean.clone(), running_var.clone())

        def pool(
            _: Later,
            kernel_size: Any,
            stride: Any = None,
            padding: Any = 0,
            ceil_mode: bool = False,
            count_include_pad: bool = True,
            divisor_override: Any = None,
        ) -> Tensor | None:
            from bcibench.models.fast.kernels.pooling import norm_pool

            size, step = (pair(each)[self.time_axis - 2] for each in (kernel_size, stride or kernel_size))
            if math.prod(pair(kernel_size)) != size or any(pair(padding)) or ceil_mode or divisor_override:
                return None
            means, variances = statistics()
            norm = SimpleNamespace(running_mean=means, running_var=variances, momentum=momentum, eps=eps)
            norm.num_batches_tracked = torch.zeros(())  # the layer has counted this batch itself
            block, offset = (
                math.gcd(size, step),
                torch.zeros_like(bias) if self.offset is None else self.offset,
            )
            fused = functools.partial(norm_pool, norm=norm, size=block, elu=True)
            pooled = differentiable(fused, self.y, offset, weight, bias)
            pooled = pooled if size == step else moving_mean(pooled, size // block, step // block)
            return Signals(pooled, None, self.time_axis).stand_in()

        def elu(normed: Later, alpha: float = 1.0, inplace: bool = False) -> Later | None:
            if alpha != 1 or inplace:
                return None
            return self._later(lambda: functional.elu(normed.plain), {functional.avg_pool2d: pool})

        def plainly() -> Tensor:
            return functional.batch_norm(x.plain, *statistics(), weight, bias, True, momentum, eps)

        return self._later(plainly, {functional.elu: elu})
