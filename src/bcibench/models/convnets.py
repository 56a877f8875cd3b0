"""The Shallow and Deep ConvNets of Schirrmeister et al. 2017, trial-wise and cropped."""

import copy

from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from bcibench.layout import Layout
from bcibench.models.base import NetworkModel, Share
from bcibench.models.fast.choice import ComputePath, has_kernels, is_fast
from bcibench.models.fast.convnets import Convolution, LogPower, MaxPool, TemporalSpatial, fused_log_power
from bcibench.models.fast.layers import Dropout
from bcibench.models.layers import AsRow, fixed_conv
from bcibench.models.network import Network, limit_norm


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
    path: ComputePath = "auto"
    """`fast`, layer by layer (`plain`), or `auto`: fast on a CPU. All compute the same."""

    def unused_options(self) -> dict[str, str]:
        return {} if self.cropped else {"crop_steps": "it needs model.cropped=true"}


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
            LogPower(self.pool, stride, self.path),
            Dropout(self.dropout),
        )
        front = TemporalSpatial(layout.n_channels, self.filters, self.kernel, self.path)
        classifier = Convolution(self.filters, n_classes, steps, dilation, self.path)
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
                body.append(Dropout(self.dropout))
                body.append(
                    Convolution(self.filters[block - 1], maps, self.kernel, dilation, self.path, bias=False)
                )
            pool = MaxPool(self.pool, 1 if self.cropped else self.pool, dilation, self.path)
            # ELU rises throughout, so pooling first gives the same from fewer values.
            body.extend([nn.BatchNorm2d(maps), pool, nn.ELU()])
            dilation *= self.pool if self.cropped else 1
        front = TemporalSpatial(layout.n_channels, self.filters[0], self.kernel, self.path)
        classifier = Convolution(self.filters[-1], n_classes, steps, dilation, self.path)
        return _ConvNetwork(self, front, body, classifier)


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
        assert isinstance(self.front, TemporalSpatial)
        kernels, bias = self.front.merged()
        folded = copy.deepcopy(self)
        folded.front = nn.Sequential(AsRow(), fixed_conv(kernels[:, :, None], bias))
        for layer in folded.modules():
            if isinstance(layer, LogPower):
                layer.path = "plain"
        return folded


class _Shallow(_ConvNetwork):
    _bcibench_kernels = "pooling"

    def features(self, x: Tensor) -> Tensor:
        norm, power, dropout = self.body.children()
        if is_fast(self.spec.path, x) and has_kernels(x, norm):
            return dropout(fused_log_power(x, self.front, norm, power)).unsqueeze(2)
        return super().features(x)
