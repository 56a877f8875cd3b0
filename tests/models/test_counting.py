"""Multiply-adds equal a count by hand."""

import pytest
from torch import nn

from bcibench.layout import Layout
from bcibench.models import EEGNet, ShallowConvNet
from bcibench.models.counting import count_multiply_adds
from bcibench.models.custom import CustomNetwork

CHANNELS, SAMPLES = 4, 256
LAYOUT = Layout(channels=("C3", "C4", "Cz", "Pz"), types=("eeg",) * 4, sfreq=128, n_samples=SAMPLES)


class Sequence(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm = nn.LSTM(CHANNELS, 8, batch_first=True)
        self.attention = nn.MultiheadAttention(8, 2, batch_first=True)

    def forward(self, x):
        x, _ = self.lstm(x.transpose(1, 2))
        return self.attention(x, x, x, need_weights=False)[0][:, -1, :2]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        # Temporal, spatial, depthwise and pointwise convolutions, and the dense layer.
        (EEGNet(), 8 * CHANNELS * SAMPLES * 80 + 16 * CHANNELS * SAMPLES + 2 * 16 * 16 * 64 + 16 * 8 * 2),
        # 232 samples are left after the kernel of 25, and 11 after pooling.
        (ShallowConvNet(), 40 * CHANNELS * 232 * 25 + 40 * 40 * CHANNELS * 232 + 40 * 11 * 2),
        # Four gates; four projections; and the two products of attention.
        (CustomNetwork(module=Sequence), SAMPLES * (4 * 8 * (CHANNELS + 8) + 4 * 8 * 8 + 2 * SAMPLES * 8)),
    ],
)
def test_the_count_is_that_of_the_plain_layers(model, expected):
    assert count_multiply_adds(model, LAYOUT, 2) == expected
