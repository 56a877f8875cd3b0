"""The deep and shallow CNNs over spectrograms."""

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.models.base import NetworkModel, Share
from bcibench.models.fast.choice import is_recorded
from bcibench.models.fast.layers import Dropout
from bcibench.models.fast.spectral import convolve_images, convolve_images_pays
from bcibench.models.layers import same_padding
from bcibench.models.network import Network


class SpectrogramCNN(NetworkModel):
    """Blocks of same-padded convolution, batch norm, max pool 2 x 2, ReLU and dropout."""

    blocks: tuple[tuple[PositiveInt, PositiveInt, PositiveInt], ...] = Field(
        default=((24, 12, 12), (48, 8, 8), (96, 4, 4)), min_length=1
    )
    """For each block: filters, their extent in frequency, and in time."""
    dropout: Share = 0.5
    """Share dropped after each block."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        shrink = 2 ** len(self.blocks)
        if layout.n_frequencies < shrink:
            raise InputError(
                f"model: SpectrogramCNN needs spectrograms of at least {shrink} frequencies. "
                "End the preprocessing with stft, as in preprocessing=[zscore,stft]."
            )
        self.require_samples(layout, shrink)
        maps = layout.n_channels // layout.n_frequencies
        shape = (maps, layout.n_frequencies, layout.n_samples)
        layers = nn.Sequential()
        for filters, height, width in self.blocks:
            # Stored tensors are named by their layer's place, which the Identity keeps.
            layers.extend([nn.Identity(), _SameConvolution(maps, filters, (height, width))])
            layers.extend([nn.BatchNorm2d(filters), nn.MaxPool2d(2), nn.ReLU(), Dropout(self.dropout)])
            maps = filters
        features = maps * (layout.n_frequencies // shrink) * (layout.n_samples // shrink)
        return _Network(shape, layers.extend([nn.Flatten(), nn.Linear(features, n_classes)]))


class _SameConvolution(nn.Conv2d):
    def forward(self, x: Tensor) -> Tensor:
        if x.is_cpu and not is_recorded() and convolve_images_pays(x, self.weight):
            assert self.bias is not None
            return convolve_images(x, self.weight).add_(self.bias[:, None, None])
        return super().forward(same_padding(*self.kernel_size)(x))


class _Network(Network):
    def __init__(self, shape: tuple[int, int, int], layers: nn.Module) -> None:
        super().__init__()
        self.shape, self.layers = shape, layers

    def forward(self, x: Tensor) -> Tensor:
        images = x.reshape(-1, *self.shape)
        if self.training:
            images = images.contiguous(memory_format=torch.channels_last)
        return self.layers(images)
