"""EEGNet (Lawhern et al. 2018), with the defaults of Kessler 2021."""

from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from bcibench.layout import Layout
from bcibench.models.base import NetworkModel, Share
from bcibench.models.fast import eegnet as fast
from bcibench.models.fast.choice import ComputePath, is_fast
from bcibench.models.fast.layers import Dropout
from bcibench.models.layers import same_padding
from bcibench.models.network import Network, limit_norm


class EEGNet(NetworkModel):
    """Temporal filters, spatial filters per temporal one, then a separable convolution."""

    filters: PositiveInt = 8
    """Temporal filters."""
    depth: PositiveInt = 2
    """Spatial filters per temporal filter."""
    maps: PositiveInt | None = None
    """Maps after the pointwise convolution; null for filters times depth."""
    kernel: PositiveInt = 80
    """Length of the temporal filters in samples."""
    second_kernel: PositiveInt = 16
    """Length of the separable convolution."""
    pools: tuple[PositiveInt, PositiveInt] = (4, 8)
    """Widths of the two mean pools."""
    dropout: Share = 0.4
    """Share dropped after each pool."""
    norm_momentum: Share = 0.01
    """Weight of a batch in the running statistics."""
    norm_eps: PositiveFloat = 1e-3
    """Added to variances. It far exceeds the variance of a signal in volts."""
    spatial_max_norm: PositiveFloat | None = None
    """Limit on each spatial filter's norm."""
    dense_max_norm: PositiveFloat | None = None
    """Limit on the norm of each class's weights."""
    path: ComputePath = "auto"
    """`fast`, layer by layer (`plain`), or `auto`: fast on a CPU. All compute the same."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        self.require_samples(layout, self.pools[0] * self.pools[1])
        return EEGNetwork(self, layout, n_classes)


class EEGNetwork(Network):
    _bcibench_kernels = "eegnet"

    def __init__(self, spec: EEGNet, layout: Layout, n_classes: int) -> None:
        super().__init__()
        self.spec = spec
        signals = spec.filters * spec.depth
        maps = spec.maps or signals

        def norm(size: int) -> nn.BatchNorm2d:
            return nn.BatchNorm2d(size, spec.norm_eps, spec.norm_momentum)

        self.temporal = nn.Conv2d(1, spec.filters, (1, spec.kernel), bias=False)
        self.norm1 = norm(spec.filters)
        self.spatial = nn.Conv2d(
            spec.filters, signals, (layout.n_channels, 1), groups=spec.filters, bias=False
        )
        self.norm2 = norm(signals)
        self.depthwise = nn.Conv2d(signals, signals, (1, spec.second_kernel), groups=signals, bias=False)
        self.pointwise = nn.Conv2d(signals, maps, 1, bias=False)
        self.norm3 = norm(maps)
        self.dropout = Dropout(spec.dropout)
        self.head = self.make_head(maps, layout.n_samples // spec.pools[0] // spec.pools[1], n_classes)

    def make_head(self, maps: int, steps: int, n_classes: int) -> nn.Module:
        """From (batch, maps, 1, steps) to logits."""
        return nn.Sequential(nn.Flatten(), nn.Linear(maps * steps, n_classes))

    def precompute(self, x: Tensor) -> Tensor | None:
        return fast.trial_moments(x, self.spec.kernel) if is_fast(self.spec.path, x) else None

    def forward(self, x: Tensor, moments: Tensor | None = None) -> Tensor:
        if is_fast(self.spec.path, x):
            return fast.logits(self, x, moments)
        spec = self.spec
        x = self.norm1(self.temporal(same_padding(1, spec.kernel)(x[:, None])))
        x = functional.elu(self.norm2(self.spatial(x)))
        x = self.dropout(functional.avg_pool2d(x, (1, spec.pools[0])))
        x = self.pointwise(self.depthwise(same_padding(1, spec.second_kernel)(x)))
        x = self.dropout(functional.avg_pool2d(functional.elu(self.norm3(x)), (1, spec.pools[1])))
        return self.head(x)

    def constrain(self) -> None:
        limit_norm(self.spatial.weight, self.spec.spatial_max_norm)
        if self.spec.dense_max_norm:
            dense = [layer for layer in self.head.modules() if isinstance(layer, nn.Linear)]
            limit_norm(dense[-1].weight, self.spec.dense_max_norm)

    def for_export(self) -> nn.Module:
        return fast.folded(self)
