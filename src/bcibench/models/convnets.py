"""The Shallow and Deep ConvNets of Schirrmeister et al. 2017, trial-wise and cropped."""

import copy
import functools
import math

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from bcibench.layout import Layout
from bcibench.models import fast, spectral
from bcibench.models.base import NetworkModel, Share
from bcibench.models.layers import AsRow, fixed_conv
from bcibench.models.network import Network, Path, has_kernels, is_fast, is_recorded, limit_norm
from bcibench.models.written_out import differentiable


class ConvNet(NetworkModel):
    """Options of both ConvNets."""

    dropout: Share = 0.5
    """Share dropped."""
    cropped: bool = False
    """Classify every crop of the trial at once, through dilations, and average log-probabilities."""
    max_norm: PositiveFloat | None = 2.0
    """Limit on each filter's norm."""
    classifier_max_norm: PositiveFloat | None = 0.5
    """Limit on the norm of each class's weights."""
    path: Path = "auto"
    """`fast`, layer by layer (`plain`), or `auto`: fast on a CPU. All compute the same."""


class ShallowConvNet(ConvNet):
    """Temporal and spatial filters, then log band power."""

    filters: PositiveInt = 40
    """Temporal filters, and spatial ones."""
    kernel: PositiveInt = 25
    """Length of the temporal filters in samples."""
    pool: PositiveInt = 75
    """Width of the mean pool."""
    stride: PositiveInt = 15
    """Stride of the mean pool."""
    crop_steps: PositiveInt = 30
    """If cropped: how many pooled steps the classifier spans."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        first = self.kernel + self.pool - 1
        steps = self.crop_steps if self.cropped else max(1, (layout.n_samples - first) // self.stride + 1)
        self.require_samples(layout, first + (steps - 1) * self.stride)
        stride, dilation = (1, self.stride) if self.cropped else (self.stride, 1)
        body = nn.Sequential(
            nn.BatchNorm2d(self.filters),
            _LogPower(self.pool, stride, self.path),
            fast.Dropout(self.dropout),
        )
        front = _TemporalSpatial(layout.n_channels, self.filters, self.kernel, self.path)
        classifier = _Convolution(self.filters, n_classes, steps, dilation, self.path)
        return _Shallow(self, front, body, classifier)


class DeepConvNet(ConvNet):
    """Four blocks of convolution, batch norm, ELU and max pool; the first is split in two."""

    filters: tuple[PositiveInt, ...] = (25, 50, 100, 200)
    """Filters of each block."""
    kernel: PositiveInt = 10
    """Length of every temporal filter."""
    pool: PositiveInt = 3
    """Width and stride of every max pool."""
    crop_steps: PositiveInt = 2
    """If cropped: how many pooled steps the classifier spans."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        steps = layout.n_samples
        for _ in self.filters:
            steps = (steps - self.kernel + 1) // self.pool
        needed = steps = self.crop_steps if self.cropped else max(1, steps)
        for _ in self.filters:
            needed = needed * self.pool + self.kernel - 1
        self.require_samples(layout, needed)
        body, dilation = nn.Sequential(), 1
        for block, maps in enumerate(self.filters):
            if block:
                body.append(fast.Dropout(self.dropout))
                body.append(
                    _Convolution(self.filters[block - 1], maps, self.kernel, dilation, self.path, bias=False)
                )
            pool = _MaxPool(self.pool, 1 if self.cropped else self.pool, dilation, self.path)
            # ELU rises throughout, so pooling first gives the same from fewer values.
            body.extend([nn.BatchNorm2d(maps), pool, nn.ELU()])
            dilation *= self.pool if self.cropped else 1
        front = _TemporalSpatial(layout.n_channels, self.filters[0], self.kernel, self.path)
        classifier = _Convolution(self.filters[-1], n_classes, steps, dilation, self.path)
        return _ConvNetwork(self, front, body, classifier)


class _TemporalSpatial(nn.Module):
    """Two convolutions with nothing between them, which the fast path applies as one."""

    def __init__(self, n_channels: int, filters: int, kernel: int, path: Path) -> None:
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
        return _convolved(x, *self.merged())[:, :, None]


def _convolved(x: Tensor, kernels: Tensor, bias: Tensor | None = None, dilation: int = 1) -> Tensor:
    """conv1d, by whichever way is quicker for these shapes."""
    if is_recorded() or not spectral.convolve_pays(x, kernels, dilation):
        return functional.conv1d(x, kernels, bias, dilation=dilation)
    result = spectral.convolve(x, kernels, dilation)
    return result if bias is None else result.add_(bias[:, None])


class _Convolution(nn.Conv2d):
    """Along time, over (batch, maps, 1, samples)."""

    def __init__(
        self, inputs: int, maps: int, taps: int, dilation: int, path: Path, bias: bool = True
    ) -> None:
        super().__init__(inputs, maps, (1, taps), dilation=(1, dilation), bias=bias)
        self.path = path

    def forward(self, x: Tensor) -> Tensor:
        if not is_fast(self.path, x) or is_recorded():
            return super().forward(x)
        return _convolved(x.squeeze(2), self.weight.squeeze(2), self.bias, self.dilation[1]).unsqueeze(2)


class _LogPower(nn.Module):
    def __init__(self, pool: int, stride: int, path: Path) -> None:
        super().__init__()
        self.pool, self.stride, self.path = pool, stride, path

    def forward(self, x: Tensor) -> Tensor:
        if is_fast(self.path, x):
            power = fast.moving_mean(x.square().squeeze(2), self.pool, self.stride)[:, :, None]
        else:
            power = functional.avg_pool2d(x * x, (1, self.pool), (1, self.stride))
        if torch.onnx.is_in_onnx_export():  # TensorRT 7 cannot parse a Clip with one bound
            return ((power - 1e-6).relu() + 1e-6).log()
        return power.clamp(min=1e-6).log()


class _MaxPool(nn.Module):
    """Along time. With stride 1 it is exported as slices, since TensorRT's pools have no dilation."""

    _bcibench_kernels = "maxima"

    def __init__(self, size: int, stride: int, dilation: int, path: Path) -> None:
        super().__init__()
        self.size, self.stride, self.dilation, self.path = size, stride, dilation, path

    def forward(self, x: Tensor) -> Tensor:
        if self.training and is_fast(self.path, x) and has_kernels(x):
            from bcibench.models.kernels.maxima import max_pool

            step = functools.partial(max_pool, size=self.size, stride=self.stride, dilation=self.dilation)
            return differentiable(step, x.squeeze(2)).unsqueeze(2)
        if self.stride > 1 or self.size == 1 or not torch.onnx.is_in_onnx_export():
            return functional.max_pool2d(x, (1, self.size), (1, self.stride), 0, (1, self.dilation))
        reach = (self.size - 1) * self.dilation
        result = x[..., reach:]
        for start in range(0, reach, self.dilation):
            result = torch.max(result, x[..., start : start - reach])
        return result


class _ConvNetwork(Network):
    def __init__(self, spec: ConvNet, front: nn.Module, body: nn.Module, classifier: nn.Conv2d) -> None:
        super().__init__()
        self.spec, self.front, self.body, self.classifier = spec, front, body, classifier
        self.log_probabilities = spec.cropped
        for layer in self._convolutions():
            nn.init.xavier_uniform_(layer.weight)
            if layer.bias is not None:
                nn.init.zeros_(layer.bias)

    def _convolutions(self) -> list[nn.Conv2d]:
        return [layer for layer in self.modules() if isinstance(layer, nn.Conv2d)]

    def features(self, x: Tensor) -> Tensor:
        return self.body(self.front(x))

    def forward(self, x: Tensor) -> Tensor:
        features, layer = self.features(x), self.classifier
        if not self.spec.cropped:
            return layer(features).flatten(1)
        logits = layer(features).squeeze(2).transpose(1, 2)  # classes last, as opset 11 needs
        return logits.log_softmax(dim=2).mean(dim=1)

    def constrain(self) -> None:
        for layer in self._convolutions():
            last = layer is self.classifier
            limit_norm(layer.weight, self.spec.classifier_max_norm if last else self.spec.max_norm)

    def for_export(self) -> nn.Module:
        assert isinstance(self.front, _TemporalSpatial)
        kernels, bias = self.front.merged()
        folded = copy.deepcopy(self)
        folded.front = nn.Sequential(AsRow(), fixed_conv(kernels[:, :, None], bias))
        for layer in folded.modules():
            if isinstance(layer, _LogPower):
                layer.path = "plain"
        return folded


class _Shallow(_ConvNetwork):
    _bcibench_kernels = "pooling"

    def features(self, x: Tensor) -> Tensor:
        """In training, the norm, the square and the sums within a stride are one compiled step."""
        norm, power, dropout = self.body.children()
        assert isinstance(norm, nn.BatchNorm2d) and isinstance(power, _LogPower)
        if not (is_fast(self.spec.path, x) and has_kernels(x, norm)):
            return super().features(x)
        from bcibench.models.kernels.pooling import norm_pool

        assert isinstance(self.front, _TemporalSpatial)
        kernels, bias = self.front.merged()
        block = math.gcd(power.pool, power.stride)
        step = functools.partial(norm_pool, norm=norm, size=block, elu=False)
        blocks = differentiable(step, _convolved(x, kernels), bias, norm.weight, norm.bias)
        means = fast.moving_mean(blocks, power.pool // block, power.stride // block)
        return dropout(means.clamp(min=1e-6).log()).unsqueeze(2)
