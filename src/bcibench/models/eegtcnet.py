"""EEG-TCNet (Ingolfsson et al. 2020): EEGNet, followed by a temporal convolutional network (TCN).

It inherits EEGNet's options and its two convolutional blocks, and replaces only the classifier at the end
(the "head"). `EEGTCNet` holds the options, some with other defaults than EEGNet's. The other classes are
PyTorch modules, and `spec` is the `EEGTCNet` that builds them. Within the head, tensors have the shape
(batch, maps, 1, time steps), where a map is one filter's output.
"""

from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from bcibench.layout import Layout
from bcibench.models.base import Share
from bcibench.models.eegnet import EEGNet, EEGNetwork
from bcibench.models.fast.layers import Dropout


class EEGTCNet(EEGNet):
    """EEG-TCNet (Ingolfsson et al. 2020): EEGNet's two blocks, then a temporal convolutional network (TCN).

    The TCN consists of residual blocks of causal, dilated convolutions. A dense layer classifies its output
    at the last time step. This is `model=eegtcnet`.
    """

    kernel: PositiveInt = 32
    """The length of EEGNet's temporal filters, in samples."""
    pools: tuple[PositiveInt, PositiveInt] = (8, 8)
    """The widths of the mean pools that end EEGNet's first and second block."""
    dropout: Share = 0.2
    """The dropout rate after each pool."""
    tcn_blocks: PositiveInt = 2
    """The number of residual blocks in the TCN. The dilation doubles from each block to the next."""
    tcn_kernel: PositiveInt = 4
    """The length of the TCN's convolutions, in pooled time steps."""
    tcn_maps: PositiveInt = 12
    """The number of feature maps of each convolution in the TCN."""
    tcn_dropout: Share = 0.3
    """The dropout rate after each convolution in the TCN."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        self.require_samples(layout, self.pools[0] * self.pools[1])  # one time step must be left after both
        return _EEGTCNetwork(self, layout, n_classes)


class _EEGTCNetwork(EEGNetwork):
    """EEGNet's module, with a TCN as its head."""

    spec: EEGTCNet

    def make_head(self, maps: int, steps: int, n_classes: int) -> nn.Module:
        """Build the residual blocks, and a dense layer on their last time step."""
        spec = self.spec
        blocks = []
        for index in range(spec.tcn_blocks):
            n_inputs = maps if index == 0 else spec.tcn_maps
            blocks.append(_ResidualBlock(spec, n_inputs, dilation=2**index))
        return nn.Sequential(*blocks, _LastStep(steps), nn.Linear(spec.tcn_maps, n_classes))


class _LastStep(nn.Module):
    """Keep only the last time step, from (batch, maps, 1, steps) to (batch, maps)."""

    def __init__(self, steps: int) -> None:
        super().__init__()
        self.steps = steps

    def forward(self, x: Tensor) -> Tensor:
        return x[..., self.steps - 1 : self.steps].flatten(1)


class _ResidualBlock(nn.Module):
    """A residual block of the TCN: two causal convolutions, whose output is added to the block's input."""

    def __init__(self, spec: EEGTCNet, n_inputs: int, dilation: int) -> None:
        super().__init__()
        # Padding only the start makes a convolution causal: no output depends on a later time step.
        start_padding = (spec.tcn_kernel - 1) * dilation
        layers: list[nn.Module] = []
        for n_input_maps in (n_inputs, spec.tcn_maps):
            layers += [
                nn.ZeroPad2d((start_padding, 0, 0, 0)),
                nn.Conv2d(n_input_maps, spec.tcn_maps, (1, spec.tcn_kernel), dilation=(1, dilation)),
                nn.BatchNorm2d(spec.tcn_maps, eps=spec.norm_eps, momentum=spec.norm_momentum),
                nn.ELU(),
                Dropout(spec.tcn_dropout),
            ]
        self.layers = nn.Sequential(*layers)
        # If the numbers of maps differ, a 1 x 1 convolution gives the input as many as the output has.
        self.skip = nn.Identity() if n_inputs == spec.tcn_maps else nn.Conv2d(n_inputs, spec.tcn_maps, 1)

    def forward(self, x: Tensor) -> Tensor:
        return functional.elu(self.layers(x) + self.skip(x))
