"""Lightning as its users know it: callbacks, clipping, mixed precision, and a Trainer of their own."""

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import EarlyStopping
from torch import nn

import bcibench as library
from bcibench.preprocessing.crops import Examples
from bcibench.training import batches, loop
from bcibench.training.loop import TrainingData, train
from bcibench.training.settings import Training
from support.cli import SMALL, bcibench, refusal
from support.signals import noise

ONE_FOLD = [
    *SMALL.split()[:3],
    "protocol=subject_holdout",
    "protocol.test_subjects=[3]",
    "preprocessing=zscore",
]
X, Y = noise(40, 3, 10).astype("f4"), np.arange(40) % 2
DATA = TrainingData(Examples.whole(X[:32], Y[:32]), Examples.whole(X[32:], Y[32:]))


class Watcher(Callback):
    def __init__(self):
        self.sizes, self.validated, self.kinds = [], 0, set()

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        self.sizes.append(len(batch[0]))
        module.log("batches_seen", float(len(self.sizes)))
        self.kinds.add(trainer.precision)

    def on_validation_batch_end(self, *_):
        self.validated += 1


def weights_after(**settings):
    torch.manual_seed(0)
    network = nn.Sequential(nn.Flatten(), nn.Dropout(0.2), nn.Linear(30, 2))
    start = nn.utils.parameters_to_vector(network.parameters()).detach().clone()
    history = train(network, Training(**{"epochs": 3, "batch_size": 12, **settings}), DATA, 0).history
    return nn.utils.parameters_to_vector(network.parameters()).detach() - start, history


@pytest.mark.parametrize(
    "length", [{}, {"steps": 4}, {"validation": 0.2, "patience": 2, "second_phase": True}]
)
def test_a_callback_sees_every_batch_and_changes_nothing(length):
    watcher = Watcher()
    (plain, before), (watched, history) = (
        weights_after(**length),
        weights_after(**length, callbacks=[watcher]),
    )
    torch.testing.assert_close(watched, plain)
    assert [each["valid_loss"] for each in history] == pytest.approx([each["valid_loss"] for each in before])
    assert watcher.sizes[:4] == [12, 12, 8, 12] and watcher.validated
    assert history[-1]["batches_seen"] == len(watcher.sizes)


def test_clipping_bounds_a_step_and_mixed_precision_stays_near():
    moved, _ = weights_after(steps=1, optimizer="sgd", lr=1, gradient_clip=1e-3)
    assert moved.norm() == pytest.approx(1e-3, rel=1e-2)
    watcher, exact = Watcher(), weights_after()[0]
    mixed = weights_after(precision="bf16-mixed", gradient_clip=100, callbacks=[watcher])[0]
    assert watcher.kinds == {"bf16-mixed"} and 0 < (mixed - exact).norm() < 0.2 * exact.norm()


@pytest.mark.slow
def test_callbacks_come_from_the_config_and_each_fold_has_its_own():
    stop = "training.callbacks.stop={_target_:pytorch_lightning.callbacks.EarlyStopping,"
    stop += "monitor:val_loss,min_delta:9}"
    line = ["preprocessing=zscore", "training.validation=0.2", "training.epochs=9"]
    done = bcibench("run", SMALL, line, [stop, "training.callbacks.stop.patience=2"])
    assert [fold["epochs"] for fold in done.result["folds"]] == [3, 3, 3]
    assert library.load(done.out).provenance.training["callbacks"] == {}
    given = dict(each.split("=") for each in [*SMALL.split(), *line])
    given["training.callbacks"] = [EarlyStopping("val_loss", min_delta=9, patience=2), watcher := Watcher()]
    assert [fold["epochs"] for fold in library.run(overrides=given).summary["folds"]] == [
        3,
        3,
        3,
    ] and watcher.sizes
    assert "pytorch_lightning.Callback" in refusal("run training.callbacks=[builtins.dict]", SMALL)


@pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
@pytest.mark.slow
def test_a_trainer_of_ones_own_fits_validates_and_tests():
    overrides = [
        "dataset.n_subjects=5",
        "dataset.effect=0.8",
        "model.norm_momentum=0.2",
        "model.spatial_max_norm=0.3",
    ]
    module, data, decoder = library.for_lightning(
        preprocessing=["bandpass", "zscore"], training="cosine", protocol="loso", overrides=overrides
    )
    options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(
        max_epochs=8,
        gradient_clip_val=1,
        accumulate_grad_batches=2,
        callbacks=[EarlyStopping("val_loss")],
        **options,
    )
    trainer.fit(module, data)
    assert trainer.callback_metrics["val_accuracy"] > 0.8 and "1" not in decoder.provenance.subjects
    assert module.network.spatial.weight.flatten(1).norm(dim=1).max() <= 0.3001
    (tested,) = trainer.test(module, data, verbose=False)
    scored = library.predict(decoder, dataset="synthetic", overrides=[*overrides[:2], "dataset.subjects=[1]"])
    assert tested["test_accuracy"] == pytest.approx(scored.summary["accuracy"])


def test_trials_that_stay_on_the_device_give_the_same_training(monkeypatch):
    """With the CPU standing in for a GPU."""
    expected, uploads = weights_after(), []

    def resident(examples, device):
        uploads.append(len(examples))
        return torch.from_numpy(examples.take())

    for module in (batches, loop):
        monkeypatch.setattr(module, "copy_to_gpu_if_small", resident)
    moved, history = weights_after()
    assert torch.equal(moved, expected[0]) and history == expected[1] and uploads.count(32) == 1
