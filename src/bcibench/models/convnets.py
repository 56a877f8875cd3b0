"""The Shallow and Deep ConvNets of Schirrmeister et al. 2017.

`ShallowConvNet` and `DeepConvNet` hold the options and build the PyTorch modules, for trials whose channels
and length a `Layout` gives. Both modules have three parts: a `front` of temporal and then spatial filters, a
`body`, and a `classifier`, which is a convolution over the body's output. After the front, tensors have the
shape (batch, maps, 1, time steps), where a map is one filter's output.

By default the classifier spans the whole trial, and gives one prediction. With the option `cropped`, it spans
a shorter window (a "crop"), and the network classifies the crop that starts at every sample. To do that in
one pass, each pool moves in steps of one sample, and the layers after it are dilated by the stride that it
gave up. These crops exist only inside the network, unlike those of the option `augmentation.crops`.

The convolutions and pools come from fast/convnets.py. They compute the same as PyTorch's, up to rounding, by
a quicker route if the option `path` allows.
"""

import copy

from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from bcibench.layout import Layout
from bcibench.models.base import NetworkModel, Share
from bcibench.models.fast.choice import (
    ComputePath,
    can_skip_layers,
    can_use_compiled_loops,
    mark_original_layers,
    uses_fast_path,
)
from bcibench.models.fast.convnets import (
    Convolution,
    LogPower,
    MaxPool,
    TemporalSpatial,
    compute_fused_log_power,
)
from bcibench.models.fast.layers import Dropout
from bcibench.models.layers import AsRow, make_conv_from_weights
from bcibench.models.network import Network, limit_norm


class ConvNet(NetworkModel):
    """The options that the Shallow and the Deep ConvNet share."""

    dropout: Share = 0.5
    """The dropout rate."""
    cropped: bool = False
    """Classify every crop (a shorter window) of the trial in one pass, and average the crops'
    log-probabilities."""
    max_norm: PositiveFloat | None = 2.0
    """The largest L2 norm that a filter's weights may have; null for no limit."""
    classifier_max_norm: PositiveFloat | None = 0.5
    """The largest L2 norm that a class's weights in the classifier may have; null for no limit."""
    path: ComputePath = "auto"
    """How to compute the network: `plain` goes layer by layer, `fast` gives the same result, up to rounding,
    with less arithmetic, and `auto` is `fast` on a CPU and `plain` elsewhere. Apple's GPUs always use
    `plain`."""

    def unused_options(self) -> dict[str, str]:
        if self.cropped:
            return {}
        return {"crop_steps": "it needs model.cropped=true"}


class ShallowConvNet(ConvNet):
    """The Shallow ConvNet (Schirrmeister et al. 2017), which learns band-power features.

    Temporal and spatial filters are followed by batch norm, squaring, a mean pool and the logarithm. This is
    `model=shallow_convnet` and, with other sizes, `model=shallow_motor`.
    """

    filters: PositiveInt = 40
    """The number of temporal filters, which is also the number of spatial filters."""
    kernel: PositiveInt = 25
    """The length of the temporal filters, in samples."""
    pool: PositiveInt = 75
    """The width of the mean pool, in samples."""
    stride: PositiveInt = 15
    """The stride of the mean pool, in samples."""
    crop_steps: PositiveInt = 30
    """With cropped=true, the length of a crop, as the number of pooled time steps that the classifier
    sees."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        samples_in_one_step = self.kernel + self.pool - 1  # how much of the trial one pooled value sees
        if self.cropped:
            classifier_steps = self.crop_steps
            pool_stride = 1
            classifier_dilation = self.stride
        else:
            # At least 1, so that `require_samples` reports a trial that is too short.
            classifier_steps = max(1, (layout.n_samples - samples_in_one_step) // self.stride + 1)
            pool_stride = self.stride
            classifier_dilation = 1
        self.require_samples(layout, samples_in_one_step + (classifier_steps - 1) * self.stride)

        body = nn.Sequential(
            nn.BatchNorm2d(self.filters),
            LogPower(self.pool, pool_stride, self.path),
            Dropout(self.dropout),
        )
        front = TemporalSpatial(layout.n_channels, self.filters, self.kernel, self.path)
        classifier = Convolution(self.filters, n_classes, classifier_steps, classifier_dilation, self.path)
        return _ShallowConvNetwork(self, front, body, classifier)


class DeepConvNet(ConvNet):
    """The Deep ConvNet (Schirrmeister et al. 2017): blocks of convolution, batch norm, ELU and max pool.

    The first block's convolution is split into a temporal and a spatial one. This is `model=deep_convnet`.
    """

    filters: tuple[PositiveInt, ...] = (25, 50, 100, 200)
    """The number of filters in each block. There are as many blocks as numbers."""
    kernel: PositiveInt = 10
    """The length of the temporal filters in every block, in time steps."""
    pool: PositiveInt = 3
    """The width of every max pool, which is also its stride."""
    crop_steps: PositiveInt = 2
    """With cropped=true, the length of a crop, as the number of pooled time steps that the classifier
    sees."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        if self.cropped:
            classifier_steps = self.crop_steps
        else:
            # At least 1, so that `require_samples` reports a trial that is too short.
            classifier_steps = max(1, self._count_output_steps(layout.n_samples))
        self.require_samples(layout, self._count_input_samples(classifier_steps))

        body, classifier_dilation = self._build_body()
        front = TemporalSpatial(layout.n_channels, self.filters[0], self.kernel, self.path)
        classifier = Convolution(
            self.filters[-1], n_classes, classifier_steps, classifier_dilation, self.path
        )
        return _ConvNetwork(self, front, body, classifier)

    def _count_output_steps(self, n_samples: int) -> int:
        """Count the time steps that are left of a trial after every block has convolved and pooled it."""
        length = n_samples
        for _ in self.filters:
            length = (length - self.kernel + 1) // self.pool
        return length

    def _count_input_samples(self, n_output_steps: int) -> int:
        """Count the samples that a trial needs for this many time steps to be left after the last block."""
        length = n_output_steps
        for _ in self.filters:
            length = length * self.pool + self.kernel - 1
        return length

    def _build_body(self) -> tuple[nn.Sequential, int]:
        """Build the layers between the front and the classifier, and give the classifier's dilation too."""
        body = nn.Sequential()
        pool_stride = 1 if self.cropped else self.pool
        dilation = 1
        for block, n_maps in enumerate(self.filters):
            if block > 0:  # the first block's convolution is the front
                n_inputs = self.filters[block - 1]
                body.append(Dropout(self.dropout))
                body.append(Convolution(n_inputs, n_maps, self.kernel, dilation, self.path, bias=False))
            body.append(nn.BatchNorm2d(n_maps))
            # The paper has ELU before the pool. ELU is an increasing function, so pooling first gives the
            # same result, and leaves fewer values to compute.
            body.append(MaxPool(self.pool, pool_stride, dilation, self.path))
            body.append(nn.ELU())
            if self.cropped:
                dilation *= self.pool
        return body, dilation


class _ConvNetwork(Network):
    """The module of either ConvNet. `spec` is the model that built it, and holds its options."""

    def __init__(self, spec: ConvNet, front: nn.Module, body: nn.Module, classifier: nn.Conv2d) -> None:
        super().__init__()
        self.spec = spec
        self.front = front
        self.body = body
        self.classifier = classifier
        self.log_probabilities = spec.cropped
        for layer in self._list_convolutions():
            nn.init.xavier_uniform_(layer.weight)
            if layer.bias is not None:
                nn.init.zeros_(layer.bias)
        mark_original_layers(self)

    def _list_convolutions(self) -> list[nn.Conv2d]:
        return [layer for layer in self.modules() if isinstance(layer, nn.Conv2d)]

    def features(self, x: Tensor) -> Tensor:
        """Compute the classifier's input (batch, maps, 1, time steps) from (batch, channels, samples)."""
        return self.body(self.front(x))

    def forward(self, x: Tensor) -> Tensor:
        """Give logits (batch, classes), or if cropped, the mean of the crops' log-probabilities."""
        logits = self.classifier(self.features(x))  # (batch, classes, 1, crops), with one crop if not cropped
        if not self.spec.cropped:
            return logits.flatten(1)
        # The classes are moved to the last axis, since ONNX's opset 11 needs them there for a softmax.
        crop_logits = logits.squeeze(2).transpose(1, 2)
        return crop_logits.log_softmax(dim=2).mean(dim=1)

    def constrain(self) -> None:
        """Apply the max-norm limits to every convolution."""
        for layer in self._list_convolutions():
            limit = self.spec.classifier_max_norm if layer is self.classifier else self.spec.max_norm
            limit_norm(layer.weight, limit)

    def for_export(self) -> nn.Module:
        """Make a copy in which the front's two convolutions are merged."""
        if not can_skip_layers(*self.front.modules()):  # a user has changed them
            return self
        assert isinstance(self.front, TemporalSpatial)
        kernels, bias = self.front.merge_weights()  # (filters, channels, kernel length) and (filters,)
        exportable = copy.deepcopy(self)
        exportable.front = nn.Sequential(AsRow(), make_conv_from_weights(kernels[:, :, None], bias))
        return exportable


class _ShallowConvNetwork(_ConvNetwork):
    """The Shallow ConvNet's module. In training on a CPU, its fast path computes the body with Numba."""

    _bcibench_kernels = "pooling"  # fast/kernels/pooling.py is imported before training starts

    def features(self, x: Tensor) -> Tensor:
        if uses_fast_path(self.spec.path, x) and can_skip_layers(*self.front.modules(), *self.body.modules()):
            norm, log_power, dropout = self.body.children()
            if can_use_compiled_loops(x, norm):
                return dropout(compute_fused_log_power(x, self.front, norm, log_power)).unsqueeze(2)
        return super().features(x)
