"""EEG-TCNet (Ingolfsson et al. 2020): EEGNet's features into a temporal convolutional network."""

from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from bcibench.layout import Layout
from bcibench.models.base import Share
from bcibench.models.eegnet import EEGNet, EEGNetwork
from bcibench.models.fast.layers import Dropout


class EEGTCNet(EEGNet):
    """EEGNet's two blocks, then residual blocks of causal, dilated convolutions."""

    kernel: PositiveInt = 32
    """Length of the temporal filters in samples."""
    pools: tuple[PositiveInt, PositiveInt] = (8, 8)
    """Widths of the two mean pools."""
    dropout: Share = 0.2
    """Share dropped after each pool."""
    tcn_blocks: PositiveInt = 2
    """Residual blocks; the dilation doubles with each."""
    tcn_kernel: PositiveInt = 4
    """Length of their convolutions."""
    tcn_maps: PositiveInt = 12
    """Their maps."""
    tcn_dropout: Share = 0.3
    """Share dropped after each of their convolutions."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        self.require_samples(layout, self.pools[0] * self.pools[1])
        return _Network(self, layout, n_classes)


class _Network(EEGNetwork):
    spec: EEGTCNet

    def make_head(self, maps: int, steps: int, n_classes: int) -> nn.Module:
        spec = self.spec
        blocks = [_Block(spec, spec.tcn_maps if i else maps, 2**i) for i in range(spec.tcn_blocks)]
        return nn.Sequential(*blocks, _LastStep(steps), nn.Linear(spec.tcn_maps, n_classes))


class _LastStep(nn.Module):
    def __init__(self, steps: int) -> None:
        super().__init__()
        self.steps = steps

    def forward(self, x: Tensor) -> Tensor:
        return x[..., self.steps - 1 : self.steps].flatten(1)


class _Block(nn.Module):
    def __init__(self, spec: EEGTCNet, inputs: int, dilation: int) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for size in (inputs, spec.tcn_maps):
            layers += [
                nn.ZeroPad2d(((spec.tcn_kernel - 1) * dilation, 0, 0, 0)),
                nn.Conv2d(size, spec.tcn_maps, (1, spec.tcn_kernel), dilation=(1, dilation)),
                nn.BatchNorm2d(spec.tcn_maps, spec.norm_eps, spec.norm_momentum),
                nn.ELU(),
                Dropout(spec.tcn_dropout),
            ]
        self.layers = nn.Sequential(*layers)
        self.skip = nn.Identity() if inputs == spec.tcn_maps else nn.Conv2d(inputs, spec.tcn_maps, 1)

    def forward(self, x: Tensor) -> Tensor:
        return functional.elu(self.layers(x) + self.skip(x))
