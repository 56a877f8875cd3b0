"""A CNN that classifies spectrograms as images, with one input map for each electrode.

It comes from a master's thesis on spectrogram CNNs ("The third-arm study" in docs/studies.md), whose table of
results the command `bcibench reproduce stft_cnn` runs. The choices `model=spectrogram_deep` and
`model=spectrogram_shallow` are this class with different `blocks`.

The preprocessing must end with the step `stft`, the short-time Fourier transform. Its output still has three
axes, (trials, electrodes * frequencies, time frames). So in the `Layout` that describes it, `n_channels`
counts those rows, and `n_samples` the frames. The network first splits the rows into electrodes and
frequencies again.
"""

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.models.base import NetworkModel, Share
from bcibench.models.fast.choice import is_being_traced, is_full_precision
from bcibench.models.fast.layers import Dropout
from bcibench.models.fast.spectral import convolve_images, is_convolve_images_faster
from bcibench.models.layers import make_same_padding
from bcibench.models.network import Network


class SpectrogramCNN(NetworkModel):
    """A CNN on each electrode's spectrogram, from a master's thesis on decoding an imagined third arm.

    Each block has a convolution that keeps the image's size, batch norm, a 2 x 2 max pool, a ReLU and
    dropout. A dense layer then classifies. The preprocessing must end with stft. This is
    `model=spectrogram_deep` and, with other `blocks`, `model=spectrogram_shallow`.
    """

    blocks: tuple[tuple[PositiveInt, PositiveInt, PositiveInt], ...] = Field(
        default=((24, 12, 12), (48, 8, 8), (96, 4, 4)), min_length=1
    )
    """Three numbers for each block: how many filters it has, how many frequencies each filter spans, and how
    many time frames."""
    dropout: Share = 0.5
    """The dropout rate after each block."""

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        reduction = 2 ** len(self.blocks)  # each block's pool halves the image's height and width
        if layout.n_frequencies < reduction:
            raise InputError(
                f"model: SpectrogramCNN needs spectrograms of at least {reduction} frequencies. "
                "End the preprocessing with stft, as in preprocessing=[zscore,stft]."
            )
        self.require_samples(layout, reduction)
        n_electrodes = layout.n_channels // layout.n_frequencies

        layers: list[nn.Module] = []
        n_maps = n_electrodes
        for n_filters, height, width in self.blocks:
            layers += [
                # A placeholder. Saved weights are named by their layer's index, so removing it would keep
                # models that were saved earlier from loading.
                nn.Identity(),
                _SamePaddedConvolution(n_maps, n_filters, (height, width)),
                nn.BatchNorm2d(n_filters),
                nn.MaxPool2d(2),
                nn.ReLU(),
                Dropout(self.dropout),
            ]
            n_maps = n_filters
        n_features = n_maps * (layout.n_frequencies // reduction) * (layout.n_samples // reduction)
        layers += [nn.Flatten(), nn.Linear(n_features, n_classes)]
        image_shape = (n_electrodes, layout.n_frequencies, layout.n_samples)
        return _SpectrogramNetwork(image_shape, nn.Sequential(*layers))


class _SamePaddedConvolution(nn.Conv2d):
    """A Conv2d that pads its input with zeros, so that the output has the same height and width.

    On a CPU it multiplies Fourier transforms instead, where that is estimated to take less arithmetic. It
    does not do so in mixed precision, or while an exporter or torch.compile is recording its operators.
    """

    def forward(self, x: Tensor) -> Tensor:
        if (
            x.is_cpu
            and is_full_precision(x)
            and not is_being_traced()
            and is_convolve_images_faster(x, self.weight)
        ):
            assert self.bias is not None
            return convolve_images(x, self.weight).add_(self.bias[:, None, None])
        padded = make_same_padding(*self.kernel_size)(x)
        return super().forward(padded)


class _SpectrogramNetwork(Network):
    """Reshape each trial to `shape`, which is (electrodes, frequencies, frames), and apply the layers."""

    def __init__(self, shape: tuple[int, int, int], layers: nn.Module) -> None:
        super().__init__()
        self.shape = shape
        self.layers = layers

    def forward(self, x: Tensor) -> Tensor:
        images = x.reshape(-1, *self.shape)
        if self.training:  # this changes only the order in memory, in which the layers train faster
            images = images.contiguous(memory_format=torch.channels_last)
        return self.layers(images)
