"""EEGNet's opening, wherever a network computes it: temporal filters, perhaps a batch norm, a spatial mix.

The network's own `forward` runs unchanged, on a tensor that sees what is done to it. The temporal
convolution returns a stand-in that holds only the kernels, a batch norm scales those, and the spatial
convolution then mixes first and filters after. Whatever else touches a stand-in has it computed plainly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from bcibench.models.fast.convnets import fastest_conv1d
from bcibench.models.fast.moments import padded_moments
from bcibench.models.fast.signals import Signals, each_filtered
from bcibench.models.fast.stand_ins import Later, Proxy, later, pair, plain_of


@dataclass
class FusionCounts:
    """What became of the openings in one call."""

    fused: int = 0
    computed_plainly: int = 0


class _Watched(Proxy):
    """The trials, and whatever is made of them before the first convolution."""

    tally: FusionCounts

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        first, kwargs = args[0] if args else None, kwargs or {}
        if (
            function is functional.conv2d
            and isinstance(first, cls)
            and (found := _temporal(*args, **kwargs)) is not None
        ):
            return found
        result = function(*plain_of(args), **plain_of(kwargs))
        given = next((each for each in args if isinstance(each, cls)), None)
        if given is not None and isinstance(result, Tensor) and result.ndim > 2:
            return watched(result, given.tally) if result.numel() >= given.plain.numel() else result
        return result


def watched(x: Tensor, tally: FusionCounts) -> Tensor:
    found = x.detach().as_subclass(_Watched)
    found.plain, found.tally = x, tally
    return found


@dataclass(frozen=True)
class _Filters:
    """Each of `kernels` (filters, taps) over each channel of x (batch, channels, samples), plus `shift`."""

    x: Tensor
    kernels: Tensor
    shift: Tensor
    padding: tuple[int, int]
    time_axis: int
    tally: FusionCounts = field(compare=False)

    @property
    def length(self) -> int:
        return self.x.shape[2] + sum(self.padding) - self.kernels.shape[1] + 1

    def mixed(self, mixing: Tensor) -> Tensor:
        """(batch, signals, samples) from (signals, channels), each filter serving some signals in turn."""
        kernels = self.kernels.repeat_interleave(len(mixing) // len(self.kernels), 0)
        return each_filtered(torch.bmm(mixing.expand(len(self.x), -1, -1), self.x), kernels, self.padding)


def _filtered(parts: tuple[_Filters, ...], compute: Callable[[], Tensor]) -> Later:
    first = parts[0]
    image = (first.x.shape[1], first.length)[:: 1 if first.time_axis == 3 else -1]

    def counted() -> Tensor:
        first.tally.computed_plainly += 1
        return compute()

    shape = (len(first.x), sum(len(part.kernels) for part in parts), *image)
    found = later(
        first.x,
        shape,
        counted,
        {functional.batch_norm: _norm, functional.conv2d: _spatial, torch.cat: _joined},
    )
    found.filters = parts
    return found


def _temporal(
    x: _Watched,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Later | None:
    image, size = x.plain, weight.shape[2:]
    if image.ndim != 4 or image.shape[1] != 1 or min(size) > 1 or {*pair(stride), *pair(dilation)} != {1}:
        return None
    axis, taps = 3 if size[0] == 1 else 2, max(size)
    pads = (0, 0) if isinstance(padding, str) else pair(padding)
    if not 1 < taps < image.shape[axis] or pads[3 - axis]:
        return None
    ends = ((taps - 1) // 2, taps // 2) if padding == "same" else (pads[axis - 2],) * 2
    trials = image[:, 0] if axis == 3 else image[:, 0].mT
    shift = weight.new_zeros(len(weight)) if bias is None else bias
    part = _Filters(trials, weight.flatten(1), shift, (ends[0], ends[1]), axis, x.tally)
    return _filtered((part,), lambda: functional.conv2d(image, weight, bias, stride, padding))


def _norm(
    x: Later,
    running_mean: Any,
    running_var: Any,
    weight: Any = None,
    bias: Any = None,
    training: bool = False,
    momentum: float = 0.1,
    eps: float = 1e-5,
) -> Later:
    mean, variance = running_mean, running_var
    if training:
        each = [_statistics(part) for part in x.filters]
        mean, variance = (torch.cat(values) for values in zip(*each, strict=True))
        if running_mean is not None:
            count = math.prod(x.shape) // x.shape[1]
            running_mean.lerp_(mean.detach(), momentum)
            running_var.lerp_(variance.detach() * (count / (count - 1)), momentum)
    scale = (variance + eps).rsqrt() * (1 if weight is None else weight)
    shift = (0 if bias is None else bias) - mean * scale
    sizes = [len(part.kernels) for part in x.filters]
    parts = tuple(
        replace(part, kernels=part.kernels * gain[:, None], shift=part.shift * gain + offset)
        for part, gain, offset in zip(x.filters, scale.split(sizes), shift.split(sizes), strict=True)
    )
    return _filtered(parts, lambda: x.plain * scale[:, None, None] + shift[:, None, None])


def _statistics(part: _Filters) -> tuple[Tensor, Tensor]:
    """The mean and variance (filters,) that the output would have."""
    first, second = padded_moments(part.x, part.kernels.shape[1], *part.padding)
    kernels = part.kernels.double()
    mean = kernels @ first
    variance = ((kernels @ second * kernels).sum(dim=1) - mean.square()).clamp(min=0)
    return mean.to(part.x.dtype) + part.shift, variance.to(part.x.dtype)


def _joined(tensors: Any, dim: int = 0) -> Later | None:
    """Several temporal branches side by side."""
    if dim != 1 or not all(isinstance(x, Later) and torch.cat in x.shortcuts for x in tensors):
        return None
    parts = tuple(part for x in tensors for part in x.filters)
    if len({(part.time_axis, part.length, part.x.shape[:2]) for part in parts}) > 1:
        return None
    return _filtered(parts, lambda: torch.cat(plain_of(tensors), dim))


def _spatial(
    x: Later,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Tensor | None:
    parts, n_filters = x.filters, x.shape[1]
    first, sizes = parts[0], [len(part.kernels) for part in parts]
    across = (first.x.shape[1], 1)[:: 1 if first.time_axis == 3 else -1]
    unpadded = padding == "valid" or (padding != "same" and pair(padding) == (0, 0))
    if (
        weight.shape[2:] != across
        or not unpadded
        or {*pair(stride), *pair(dilation)} != {1}
        or groups not in (1, n_filters)
    ):
        return None
    mixing, shifts = weight.flatten(2), torch.cat([part.shift for part in parts])
    if groups == n_filters:
        depth = len(weight) // n_filters
        each = [
            p.mixed(own) for p, own in zip(parts, mixing[:, 0].split([depth * n for n in sizes]), strict=True)
        ]
        y = torch.cat(each, dim=1) if each[1:] else each[0]
        offset = shifts.repeat_interleave(depth) * mixing.sum(dim=(1, 2))
    else:  # one convolution from the channels, with both layers' weights merged
        each = [
            fastest_conv1d(functional.pad(part.x, part.padding), own.mT @ part.kernels)
            for part, own in zip(parts, mixing.split(sizes, dim=1), strict=True)
        ]
        y, offset = sum(each[1:], each[0]), mixing.sum(dim=2) @ shifts
    first.tally.fused += 1
    return Signals(y, offset if bias is None else offset + bias, first.time_axis).stand_in()


def run_fused(forward: Callable[[Tensor], Any], x: Tensor) -> tuple[Any, FusionCounts]:
    tally = FusionCounts()
    return plain_of(forward(watched(x, tally))), tally
