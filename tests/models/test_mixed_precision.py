"""Every built-in network trains with `training.precision=bf16-mixed`."""

import pytest
import torch

from bcibench.models.softsign import SoftsignLSTM
from support.cli import bcibench
from support.models import NEURAL, VARIANTS

TINY = (
    "dataset.n_subjects=2 dataset.n_sessions=1 dataset.trials_per_run=4 protocol=loso "
    "protocol.test_subjects=[1]"
)


@pytest.mark.slow
@pytest.mark.parametrize("name", NEURAL)
def test_it_trains_in_bfloat16(name):
    steps = "preprocessing=zscore"
    if name.startswith("spectrogram"):
        steps = "preprocessing=[zscore,stft] preprocessing.stft.n_fft=32"
    window = "dataset.window=[0,3.6]" if name.startswith("deep") else "dataset.window=[0,1]"
    done = bcibench(
        "run training.precision=bf16-mixed training.epochs=1", VARIANTS[name], steps, window, TINY
    )
    assert done.predictions["p_left"].between(0, 1).all()


def test_the_softsign_lstm_keeps_the_precision_of_its_weights():
    layer, x = SoftsignLSTM(3, 4).eval(), torch.randn(20, 2, 3).bfloat16()
    expected = layer(x.float())[0]
    with torch.autocast("cpu", torch.bfloat16):
        found = layer(x)[0]
    gradients = [torch.autograd.grad(output.sum(), list(layer.parameters())) for output in (found, expected)]
    torch.testing.assert_close((found, gradients[0]), (expected, gradients[1]))
