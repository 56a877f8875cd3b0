"""Lightning as its users know it: callbacks, clipping, mixed precision, and a Trainer of their own."""

import copy
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import EarlyStopping, StochasticWeightAveraging
from torch import nn

import bcibench as library
from bcibench.preprocessing.crops import Examples
from bcibench.training import batches, records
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

    for module in (batches, records):
        monkeypatch.setattr(module, "copy_to_gpu_if_small", resident)
    moved, history = weights_after()
    assert torch.equal(moved, expected[0]) and history == expected[1] and uploads.count(32) == 1


class HalveTheRate(Callback):
    def on_train_epoch_start(self, trainer, _):
        if trainer.current_epoch == 1:
            trainer.optimizers[0].param_groups[0]["lr"] /= 2


class Plain(LightningModule):
    def __init__(self, network):
        super().__init__()
        self.network = network

    def train_dataloader(self):
        epoch = list(batches.Batches(DATA.train, 12, 0).epoch(self.current_epoch))
        return torch.utils.data.DataLoader(epoch, batch_size=None)

    def training_step(self, batch, _):
        return nn.functional.cross_entropy(self.network(batch[0]), batch[1])

    def configure_optimizers(self):
        optimizer = torch.optim.Adam(self.parameters(), 0.01)
        return [optimizer], [torch.optim.lr_scheduler.MultiStepLR(optimizer, [2])]


@pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
@pytest.mark.parametrize(
    "make", [HalveTheRate, lambda: StochasticWeightAveraging(0.05, 3, annealing_epochs=2)]
)
@pytest.mark.slow
def test_a_callback_that_sets_the_rate_or_averages_works_as_in_a_plain_trainer(make):
    torch.manual_seed(0)
    start = nn.Sequential(nn.BatchNorm1d(3), nn.Flatten(), nn.Linear(30, 2))
    plain = copy.deepcopy(start)
    trainer = Trainer(
        max_epochs=5, callbacks=[make()], reload_dataloaders_every_n_epochs=1, accelerator="cpu",
        logger=False, enable_checkpointing=False, enable_progress_bar=False, enable_model_summary=False,
    )  # fmt: skip
    trainer.fit(Plain(plain))
    settings = Training(epochs=5, batch_size=12, milestones=[2], callbacks=[make()])
    for _fold in range(2):
        ours = copy.deepcopy(start)
        assert len(train(ours, settings, TrainingData(DATA.train), 0).history) == 5
        torch.testing.assert_close(ours.state_dict(), plain.state_dict())


DISTRIBUTED = """
import json, numpy as np, torch
from pathlib import Path
from pytorch_lightning import Callback, Trainer
from bcibench.preprocessing.crops import Examples
from bcibench.training import NetworkModule, TrialsModule
from bcibench.training.batches import Batches

class Note(Callback):
    seen = {}
    def on_train_batch_start(self, trainer, module, batch, index):
        self.seen.setdefault(trainer.current_epoch, []).extend(batch[0].flatten().tolist())
        Path(f"rank{trainer.global_rank}.json").write_text(json.dumps(list(self.seen.values())))

examples = Examples.whole(np.arange(21, dtype="f4").reshape(21, 1, 1), np.arange(21) % 2)
module = NetworkModule(torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(1, 2)))
two_processes = {"accelerator": "cpu", "devices": 2, "strategy": "ddp"}
trainer = Trainer(max_epochs=2, callbacks=[Note()], barebones=True, **two_processes)
trainer.fit(module, TrialsModule(Batches(examples, 4, 0)))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it names Linux's loopback interface")
def test_each_of_two_processes_gets_its_own_share(tmp_path):
    (tmp_path / "script.py").write_text(DISTRIBUTED)
    environment = {**os.environ, "MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo"}
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=environment, check=True, timeout=300)
    first, second = (json.loads((tmp_path / f"rank{rank}.json").read_text()) for rank in (0, 1))
    for one, other in zip(first, second, strict=True):
        assert len(one) == len(other) == 11 and {*one, *other} == set(range(21))
    assert set(first[0]) != set(first[1])
