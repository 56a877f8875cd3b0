import copy

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.models.eegnet import EEGNet
from bcibench.models.feedforward import MLP
from bcibench.models.network import freeze_first_layers, predict_logits
from bcibench.preprocessing.crops import Examples
from bcibench.training.augmentation import Augmentation
from bcibench.training.batches import Batches
from bcibench.training.loop import TrainingData, train
from bcibench.training.settings import Training
from support.signals import layout, noise, planted

TRAIN = Examples.whole(*planted(33, 2, 32))
NOISE = Examples.whole(noise(12, 2, 32).astype("f4"), np.arange(12) % 2)


def network(model=None):
    torch.manual_seed(0)
    return (model or MLP()).build(layout(2, 32), 2)


@pytest.mark.parametrize("optimizer", ["adam", "sgd"])
def test_training_equals_a_plain_loop(optimizer):
    torch.manual_seed(0)
    ours = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(64, 2))
    plain = copy.deepcopy(ours)
    history = train(
        ours, Training(epochs=4, milestones=[1, 3], optimizer=optimizer), TrainingData(TRAIN), 0
    ).history
    stepper = (
        torch.optim.Adam(plain.parameters(), 0.01)
        if optimizer == "adam"
        else torch.optim.SGD(plain.parameters(), 0.01, 0.9)
    )
    schedule = torch.optim.lr_scheduler.MultiStepLR(stepper, [1, 3])
    for epoch in range(4):
        for x, y in Batches(TRAIN, 16, 0).epoch(epoch):
            stepper.zero_grad()
            torch.nn.functional.cross_entropy(plain(x), y).backward()
            stepper.step()
        schedule.step()
    assert_close(ours.state_dict(), plain.state_dict())
    assert [record["lr"] for record in history] == pytest.approx([1e-2, 1e-3, 1e-3, 1e-4])


def test_cosine_and_step_count():
    progress = train(
        network(), Training(steps=7, schedule="cosine", loss="squared_error"), TrainingData(TRAIN), 0
    )
    assert progress.steps == 7
    assert [record["lr"] for record in progress.history] == pytest.approx(
        [0.01, 0.0085355, 0.005, 0.0014645], rel=1e-4
    )


def test_early_stopping_keeps_the_best_epoch():
    trained = network()
    history = train(trained, Training(validation=0.2, patience=3), TrainingData(TRAIN, NOISE), 0).history
    losses = [record["valid_loss"] for record in history]
    assert len(losses) == np.argmin(losses) + 4
    final = torch.nn.functional.cross_entropy(predict_logits(trained, NOISE), torch.from_numpy(NOISE.labels))
    assert final.item() == pytest.approx(min(losses))


def test_the_second_phase_includes_the_validation_part_and_at_most_doubles():
    settings = Training(epochs=5, validation=0.2, patience=9, second_phase=True)
    easy = Examples.whole(*planted(16, 2, 32, seed=1))
    progress = train(network(), settings, TrainingData(TRAIN, easy), 0)
    more = len(progress.history) - 5
    assert 1 <= more <= progress.best["epoch"]
    assert progress.steps == 5 * 2 + more * 3
    assert more == progress.best["epoch"] or progress.history[-1]["valid_loss"] <= progress.target_loss


def test_weight_averaging():
    averaged, seen = network(), []
    train(
        averaged,
        Training(epochs=4, average_last=2),
        TrainingData(TRAIN),
        0,
        on_epoch=lambda _: seen.append(averaged.layers[1].weight.clone()),
    )
    assert_close(averaged.layers[1].weight, (seen[2] + seen[3]) / 2)


@pytest.mark.parametrize("stop", [2, 5])
def test_a_resumed_training_equals_an_unbroken_one(tmp_path, stop):
    settings = Training(epochs=4, validation=0.2, patience=9, second_phase=True, checkpoint_seconds=0)
    material = TrainingData(TRAIN, NOISE, perturb=Augmentation(noise=0.1).perturbation(layout(2, 32), "ab"))
    whole, resumed, epochs = network(EEGNet()), network(EEGNet()), []
    expected = train(whole, settings, material, 0).history

    def interrupt(record):
        if record["epoch"] == stop:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(network(EEGNet()), settings, material, 0, tmp_path / "c", interrupt)
    assert (
        train(resumed, settings, material, 0, tmp_path / "c", lambda r: epochs.append(r["epoch"])).history
        == expected
    )
    assert epochs == list(range(stop + 1, len(expected) + 1))
    assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


def test_frozen_layers_keep_weights_and_statistics():
    tuned = network(EEGNet())
    before = copy.deepcopy(tuned.state_dict())
    freeze_first_layers(tuned, 2)
    train(tuned, Training(epochs=1), TrainingData(TRAIN), 0)
    changed = {
        name.partition(".")[0] for name, value in tuned.state_dict().items() if not value.equal(before[name])
    }
    assert changed == {"depthwise", "pointwise", "norm3", "head"}


def test_nan_loss_stops_with_a_remedy():
    with pytest.raises(InputError, match=r"NaN loss.*training\.lr"):
        train(network(), Training(optimizer="sgd", lr=1e30), TrainingData(TRAIN), 0)


def test_mirroring_swaps_hemispheres_and_hands():
    seen = Layout(("C3", "Cz", "C4", "T9", "T10"), ("eeg",) * 5, 100, 4)
    x, y = noise(40, 5, 4), np.arange(40) % 3
    before, labels = x.copy(), y.copy()
    Augmentation(mirror=0.5).perturbation(seen, ["left", "right", "rest"])(x, y, np.random.default_rng(0))
    flipped = (x != before).any(axis=(1, 2))
    assert 10 < flipped.sum() < 30
    np.testing.assert_array_equal(x[flipped], before[flipped][:, [2, 1, 0, 4, 3]])
    assert y.tolist() == np.where(flipped, np.array([1, 0, 2])[labels], labels).tolist()


def test_shifts_recombination_and_copies():
    rng, y = np.random.default_rng(0), np.arange(20) % 2
    ramps = np.tile(np.arange(32.0), (20, 2, 1))
    Augmentation(shift=0.03).perturbation(layout(2, 32), "ab")(ramps, y, rng)
    shifts = 16 - ramps[:, :1, 16:17]
    np.testing.assert_array_equal(ramps[:, :1], (np.arange(32) - shifts).clip(0, 31))
    assert (shifts.min(), shifts.max()) == (-3, 3)
    owners = np.tile(np.arange(20.0)[:, None, None], (1, 2, 32))
    Augmentation(recombine=4).perturbation(layout(2, 32), "ab")(owners, y, rng)
    assert (owners % 2 == y[:, None, None]).all() and np.ptp(owners, axis=2).any()
    assert np.bincount(Augmentation(copies=2).oversample(TRAIN, 1).labels).tolist() == [17, 48]
