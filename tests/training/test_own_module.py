"""A LightningModule of one's own is trained as by a plain Trainer."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import nn
from torch.nn.functional import cross_entropy
from torch.optim import lr_scheduler

import bcibench as library
from bcibench.errors import InputError
from bcibench.preprocessing.crops import Examples
from bcibench.tracking.store import open_store
from bcibench.training.batch_fields import count_fields, number_fields
from bcibench.training.loop import TrainingData, train
from bcibench.training.settings import Training
from support import own_runs
from support.own_runs import X, Y

pytestmark = pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
SUBJECT = {"training.batch_fields": ["subject"]}


class Automatic(LightningModule):
    def __init__(self, n_subjects=3):
        super().__init__()
        self.body = nn.Sequential(nn.Flatten(), nn.Linear(48, 6), nn.Dropout(0.2))
        self.fixed = nn.BatchNorm1d(6).eval()
        self.head, self.adversary = nn.Linear(6, 2), nn.Linear(6, n_subjects)

    def forward(self, x):
        features = self.fixed(self.body(x))
        return self.head(features), features

    def training_step(self, batch, _):
        logits, features = self(batch[0])
        who = cross_entropy(self.adversary(features), batch[-1])
        self.log("who", who, on_step=False, on_epoch=True)
        return cross_entropy(logits, batch[1]) + who * (self.current_epoch + self.global_step / 9)

    def on_train_epoch_end(self):
        self.head.bias.data *= 0.5
        self.log("closing", float(self.current_epoch))

    def configure_optimizers(self):
        optimizer = torch.optim.RMSprop(self.parameters(), 0.003)
        steps = self.trainer.estimated_stepping_batches
        schedule = lr_scheduler.OneCycleLR(optimizer, 0.01, total_steps=steps)
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]


class Manual(Automatic):
    def __init__(self, n_subjects=3):
        super().__init__(n_subjects)
        self.automatic_optimization = False

    def training_step(self, batch, index):
        for optimizer in self.optimizers():
            optimizer.zero_grad()
            self.manual_backward(super().training_step(batch, index))
            optimizer.step()

    def on_train_epoch_end(self):
        self.lr_schedulers().step()

    def configure_optimizers(self):
        first = torch.optim.Adam([*self.body.parameters(), *self.head.parameters()], 0.01)
        second = torch.optim.SGD(self.adversary.parameters(), 0.1, momentum=0.9)
        return [first, second], [lr_scheduler.ExponentialLR(first, 0.5)]


class Plateau(Automatic):
    def validation_step(self, batch, _):
        self.log("val_rising", float(self.current_epoch))

    def configure_optimizers(self):
        optimizer = torch.optim.Adam(self.parameters(), 0.01)
        schedule = lr_scheduler.ReduceLROnPlateau(optimizer, patience=1)
        return {"optimizer": optimizer, "lr_scheduler": schedule, "monitor": "val_rising"}


class SameBatches:
    def __init__(self, module):
        self.module = module

    def __len__(self):
        return 3

    def __iter__(self):
        yield from own_runs.batches_of_epoch(self.module.current_epoch)


@pytest.mark.parametrize("module_class", [Automatic, pytest.param(Manual, marks=pytest.mark.slow)])
def test_a_run_equals_a_plain_trainer(module_class):
    result = own_runs.run(module_class, SUBJECT)
    plain = own_runs.build_as_in_run(module_class)
    options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    Trainer(max_epochs=3, accelerator="cpu", **options).fit(plain, SameBatches(plain))
    torch.testing.assert_close(own_runs.trained_state(result, module_class), plain.state_dict())
    expected = plain.eval()(torch.from_numpy(X))[0].softmax(1).detach().numpy()
    assert library.load(result).predict_proba(X, unit="arbitrary") == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("module_class", [Automatic, Manual, Plateau])
def test_a_resumed_training_equals_an_unbroken_one(module_class, tmp_path):
    data = TrainingData(Examples.whole(X[:36], Y[:36]), Examples.whole(X[36:], Y[36:]))
    settings = Training(epochs=6, checkpoint_seconds=0)
    whole, broken, resumed = (own_runs.build_as_in_run(module_class) for _ in range(3))
    expected, epochs = train(whole, settings, data, 0).history, []

    def interrupt(record):
        if record["epoch"] == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(broken, settings, data, 0, tmp_path / "c", interrupt)
    assert train(resumed, settings, data, 0, tmp_path / "c", epochs.append).history == expected
    assert len(epochs) == 3
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)
    if module_class is Plateau:
        assert [record["lr"] for record in expected] == pytest.approx([1e-2] * 3 + [1e-3] * 2 + [1e-4])


class Spy(Plateau):
    seen = {"training": set(), "validation": set()}

    def note(self, step, batch):
        self.seen[step] |= set(zip(batch[0][:, 0, 0].tolist(), batch[2].tolist(), strict=True))

    def training_step(self, batch, index):
        self.note("training", batch)
        return super().training_step(batch, index)

    def validation_step(self, batch, index):
        self.note("validation", batch)
        super().validation_step(batch, index)

    def test_step(self, batch, index):
        raise AssertionError


@pytest.mark.slow
def test_steps_see_no_test_trial_and_their_logs_and_idle_options_are_reported():
    options = {"training.validation": 0.2, "training.draw_test_loss": True}
    result = own_runs.run(Spy, SUBJECT | options | {"training.lr": 0.01, "training.gamma": 0.5}, track=True)
    first_values = X[:, 0, 0].tolist()
    assert Spy.seen["training"] == {(first_values[row], row // 12) for row in range(24)}
    assert Spy.seen["validation"] == {(first_values[row], -1) for row in range(24, 36)}
    assert library.load(result, model=Spy).network.adversary.out_features == 2
    for idle in ("training.lr", "training.gamma", "Spy.test_step"):
        assert json.dumps(result.summary["warnings"]).count(idle) == 1

    client = open_store().client
    parent = client.get_run(result.summary["run_id"]).info
    (fold,) = client.search_runs([parent.experiment_id], f"tags.mlflow.parentRunId = '{parent.run_id}'")
    assert {"who", "val_rising", "train_loss", "valid_accuracy"} <= fold.data.metrics.keys()
    assert [each.value for each in client.get_metric_history(fold.info.run_id, "closing")] == [0, 1, 2]


@pytest.mark.slow
def test_it_keeps_jobs_the_second_phase_fine_tuning_and_searches(monkeypatch, request):
    monkeypatch.syspath_prepend(request.config.rootpath)  # so that the workers can import this file's classes
    phases = {"training.validation": 0.2, "training.patience": 1, "training.second_phase": True}
    assert own_runs.run(Manual, SUBJECT | phases).summary["folds"][0]["epochs"] > 2
    assert "accuracy_before" in own_runs.run(Automatic, protocol="finetune").summary
    with pytest.raises(InputError, match="batch_fields"):
        own_runs.run(Automatic, SUBJECT, protocol="finetune")

    arguments = own_runs.arguments(Automatic, SUBJECT, protocol="loso")
    del arguments["overrides"]["protocol.test_subjects"]
    one = library.run(**arguments)
    two = library.run(**arguments | {"jobs": 2, "overrides": arguments["overrides"] | {"fresh": True}})
    assert (one.out / "predictions.csv").read_text() == (two.out / "predictions.csv").read_text()
    del arguments["overrides"]["training.batch_size"]
    library.run_search({"training.batch_size": [6, 12]}, trials=2, **arguments | {"track": True})


class LossIsTheMeanInput(LightningModule):
    def __init__(self):
        super().__init__()
        self.dense = nn.Linear(48, 2)

    def forward(self, x):
        return self.dense(x.flatten(1))

    def training_step(self, batch, _):
        return batch[0].mean() + 0 * self(batch[0]).sum()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


def test_the_training_loss_is_a_mean_over_trials_although_the_last_batch_is_small():
    data = TrainingData(Examples.whole(X[:20], Y[:20]))
    (record,) = train(LossIsTheMeanInput(), Training(epochs=1, batch_size=16), data, 0).history
    assert record["train_loss"] == pytest.approx(X[:20].mean(), abs=1e-6)


def test_a_scheduler_that_would_run_out_in_the_second_phase_is_refused_before_the_first():
    data = TrainingData(Examples.whole(X[:36], Y[:36]), Examples.whole(X[36:], Y[36:]))
    settings = Training(epochs=3, validation=0.2, patience=1, second_phase=True)
    epochs = []
    with pytest.raises(InputError, match=r"OneCycleLR.*second_phase=false"):
        train(Automatic(), settings, data, 0, on_epoch=epochs.append)
    assert not epochs


class LearnsOnlyWithARate(LossIsTheMeanInput):
    def __init__(self, lr=0.1):
        super().__init__()
        self.lr = lr
        nn.init.zeros_(self.dense.weight)

    def training_step(self, batch, _):
        return cross_entropy(self(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), self.lr)


@pytest.mark.slow
def test_it_is_rerun_and_pruned():
    first = own_runs.run(Automatic, SUBJECT)
    assert library.rerun(first, model=Automatic).summary["rerun"]["same_predictions"]

    arguments = own_runs.arguments(LearnsOnlyWithARate, track=True)
    x = X + 2 * Y[:, None, None].astype("f4") - 1
    arguments["dataset"] = library.from_arrays(x, Y, 16, subjects=own_runs.SUBJECTS, unit="arbitrary")
    arguments["overrides"] |= {"search.sampler": "random", "search.startup_trials": 2, "training.epochs": 6}
    search = library.run_search({"model.lr": [0.0, 1e-9, 0.1, 0.2]}, trials=8, **arguments)
    pruned = [trial for trial in search.summary["search"]["trials"] if trial["state"] == "PRUNED"]
    pruned_rates = [float(trial["overrides"][0].partition("=")[2]) for trial in pruned]
    assert pruned_rates and max(pruned_rates) < 0.1
    assert search.summary["accuracy"] == 1


def test_subjects_sessions_and_datasets_count_from_zero_among_the_training_trials():
    table = pd.DataFrame({"subject": ["10", "2", "2", "7", "10"], "session": ["a", "b", "a", "a", "a"]})
    trained = np.array([0, 1, 2])
    numbers = number_fields(table, trained, ["subject", "session", "dataset"])
    assert numbers.T.tolist() == [[1, 0, 0, -1, 1], [2, 1, 0, -1, 2], [0] * 5]
    assert count_fields(table, trained) == {"n_subjects": 2, "n_sessions": 3, "n_datasets": 1}
    combined = table.assign(dataset=["y", "x", "x", "z", "y"])
    assert number_fields(combined, trained, ["dataset"]).ravel().tolist() == [1, 0, 0, -1, 1]


@pytest.mark.parametrize("is_buffer", [False, True])
def test_a_network_that_its_weights_do_not_rebuild_gets_a_warning(is_buffer, caplog):
    class Projecting(nn.Module):
        def __init__(self):
            super().__init__()
            self.dense = nn.Linear(5, 2)
            if is_buffer:
                self.register_buffer("projection", torch.randn(48, 5))
            else:
                self.projection = torch.randn(48, 5)

        def forward(self, x):
            return self.dense(x.flatten(1) @ self.projection)

    own_runs.run(Projecting, {"training.epochs": 1})
    assert caplog.text.count("register_buffer") == (0 if is_buffer else 1)
