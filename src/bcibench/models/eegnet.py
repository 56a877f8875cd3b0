"""EEGNet (Lawhern et al. 2018), a compact convolutional network for EEG.

`EEGNet` holds the options, and `EEGNetwork` is the PyTorch module that it builds. `EEGNetwork.forward` spells
the network out layer by layer. On a CPU it hands over by default to `models.fast.eegnet`, which computes the
same logits, up to rounding, from the same weights with much less arithmetic. That "fast path" does not call
most of the layers, so it is not taken while one of them has a hook.

A `Layout` gives the trials' channels and length. A "map" is one filter's output.
"""

from typing import Any

from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from bcibench.layout import Layout
from bcibench.models.base import NetworkModel, Share
from bcibench.models.fast import eegnet as fast
from bcibench.models.fast.choice import ComputePath, can_skip_layers, mark_original_layers, uses_fast_path
from bcibench.models.fast.layers import Dropout
from bcibench.models.layers import make_same_padding
from bcibench.models.network import Network, limit_norm


class EEGNet(NetworkModel):
    """EEGNet (Lawhern et al. 2018), with the defaults of Kessler 2021.

    Its first block has temporal filters, and a few spatial filters for each of them. Its second block is a
    separable convolution. Each block ends in a mean pool and dropout, and a dense layer then classifies. This
    is `model=eegnet` and, with other settings, `model=eegnet_wang` and `model=eegnet_best`.
    """

    filters: PositiveInt = 8
    """The number of temporal filters (F1 in the paper)."""
    depth: PositiveInt = 2
    """The number of spatial filters for each temporal filter (D in the paper)."""
    maps: PositiveInt | None = None
    """The number of feature maps after the second block (F2 in the paper); null for filters times depth."""
    kernel: PositiveInt = 80
    """The length of the temporal filters, in samples."""
    second_kernel: PositiveInt = 16
    """The length of the separable convolution, in time steps after the first pool."""
    pools: tuple[PositiveInt, PositiveInt] = (4, 8)
    """The widths of the mean pools that end the first and the second block."""
    dropout: Share = 0.4
    """The dropout rate after each pool."""
    norm_momentum: Share = 0.01
    """The batch norms' momentum: the weight of each new batch in their running statistics."""
    norm_eps: PositiveFloat = 1e-3
    """What the batch norms add to a variance before dividing by its root. The default is far larger than the
    variance of a signal in volts, which is therefore not scaled up to unit variance."""
    spatial_max_norm: PositiveFloat | None = None
    """The largest L2 norm that a spatial filter's weights may have; null for no limit."""
    dense_max_norm: PositiveFloat | None = None
    """The largest L2 norm that a class's weights in the dense layer may have; null for no limit."""
    path: ComputePath = "auto"
    """How to compute the network: `plain` goes layer by layer, `fast` gives the same result, up to rounding,
    with less arithmetic, and `auto` is `fast` on a CPU and `plain` elsewhere. Apple's GPUs always use
    `plain`."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        self.require_samples(layout, self.pools[0] * self.pools[1])
        return EEGNetwork(self, layout, n_classes)


class EEGNetwork(Network):
    """EEGNet's module. `spec` is the model that built it, and holds its options."""

    _bcibench_kernels = "eegnet"  # fast/kernels/eegnet.py is imported before training starts

    def __init__(self, spec: EEGNet, layout: Layout, n_classes: int) -> None:
        super().__init__()
        self.spec = spec
        n_signals = spec.filters * spec.depth  # one for each spatial filter
        n_maps = n_signals if spec.maps is None else spec.maps
        n_pooled_steps = layout.n_samples // spec.pools[0] // spec.pools[1]

        def make_norm(n_features: int) -> nn.BatchNorm2d:
            return nn.BatchNorm2d(n_features, eps=spec.norm_eps, momentum=spec.norm_momentum)

        self.temporal = nn.Conv2d(1, spec.filters, (1, spec.kernel), bias=False)
        self.norm1 = make_norm(spec.filters)
        self.spatial = nn.Conv2d(
            spec.filters, n_signals, (layout.n_channels, 1), groups=spec.filters, bias=False
        )
        self.norm2 = make_norm(n_signals)
        # The separable convolution: a filter in time for each signal, and then a mix of the signals.
        self.depthwise = nn.Conv2d(
            n_signals, n_signals, (1, spec.second_kernel), groups=n_signals, bias=False
        )
        self.pointwise = nn.Conv2d(n_signals, n_maps, 1, bias=False)
        self.norm3 = make_norm(n_maps)
        self.dropout = Dropout(spec.dropout)
        self.head = self.make_head(n_maps, n_pooled_steps, n_classes)
        mark_original_layers(self)

    def make_head(self, maps: int, steps: int, n_classes: int) -> nn.Module:
        """Build the classifier, from features (batch, maps, 1, steps) to logits. EEG-TCNet overrides this."""
        return nn.Sequential(nn.Flatten(), nn.Linear(maps * steps, n_classes))

    def precompute(self, x: Tensor) -> Tensor | None:
        """For the fast path, compute each trial's sums from which the first batch norm gets its statistics.

        These "moments" do not depend on the weights, so they can be reused in every epoch.
        """
        if uses_fast_path(self.spec.path, x):
            return fast.compute_trial_moments(x, self.spec.kernel)
        return None

    def forward(self, x: Tensor, moments: Tensor | None = None) -> Tensor:
        """Map (batch, channels, samples) to logits. `moments` is the result of `precompute`, if at hand."""
        spec = self.spec
        if self._can_take_fast_path(x):
            return fast.compute_logits(self, x, moments)

        x = make_same_padding(1, spec.kernel)(x[:, None])
        x = self.norm1(self.temporal(x))  # (batch, filters, channels, samples)
        x = functional.elu(self.norm2(self.spatial(x)))  # (batch, filters * depth, 1, samples)
        x = self.dropout(functional.avg_pool2d(x, (1, spec.pools[0])))

        x = make_same_padding(1, spec.second_kernel)(x)
        x = self.pointwise(self.depthwise(x))  # (batch, maps, 1, samples // pools[0])
        x = functional.elu(self.norm3(x))
        x = self.dropout(functional.avg_pool2d(x, (1, spec.pools[1])))
        return self.head(x)

    def _can_take_fast_path(self, x: Tensor) -> bool:
        """Whether the option `path` asks for the fast path, and nothing needs the layers one by one."""
        # The fast path takes the first norm's batch statistics as constants, which they are not for x.
        if x.requires_grad and self.norm1.training:
            return False
        # The layers within the head need no check, since the fast path calls those if they have hooks.
        layers: Any = self._modules.values()  # far quicker than `children()`
        return uses_fast_path(self.spec.path, x) and can_skip_layers(*layers)

    def constrain(self) -> None:
        """Apply the max-norm limits, if any are set, to the spatial filters and the last dense layer."""
        limit_norm(self.spatial.weight, self.spec.spatial_max_norm)
        if self.spec.dense_max_norm is not None:
            dense_layers = [layer for layer in self.head.modules() if isinstance(layer, nn.Linear)]
            limit_norm(dense_layers[-1].weight, self.spec.dense_max_norm)

    def for_export(self) -> nn.Module:
        """Make an equivalent module in which the two blocks' batch norms are merged into convolutions."""
        if not can_skip_layers(self, *self.children()):  # a user has subclassed or changed the network
            return self
        return fast.fold_for_export(self)
