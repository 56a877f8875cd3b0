"""A loss, optimiser, schedule or transform of one's own; mixup; weights per fold; and frozen layers."""

import shutil
import sys
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy
from torch.optim import lr_scheduler

import bcibench as library
from bcibench.config.stored_configs import refuse_untrusted_targets
from bcibench.errors import InputError, LeakageError
from bcibench.preprocessing.crops import Examples
from bcibench.training import Augmentation, Training
from bcibench.training.loop import TrainingData, train
from bcibench.training.own_parts import list_wrapping_warnings
from bcibench.training.transforms import make_batch_transform
from bcibench.workflows.finetune import FinetuneOptions, make_finetuning_settings
from support import own_runs
from support.cli import SMALL, bcibench, refusal
from support.idioms import Base, FixedNorm, SeveralOutputs
from support.own_runs import X, Y


class CentreLoss(nn.Module):
    def __init__(self, weight=0.1):
        super().__init__()
        self.weight = weight
        self.centres = nn.Parameter(torch.zeros(2, 6))

    def forward(self, output, y):
        logits, features = output
        return cross_entropy(logits, y) + self.weight * (features - self.centres[y]).square().mean()


def jitter(x, y):
    return x + 0.1 * torch.randn_like(x), y


def test_a_run_with_all_four_equals_a_plain_loop():
    loss = CentreLoss(0.5)
    parts = {
        "training.loss": loss,
        "training.optimizer": torch.optim.RAdam,
        "training.optimizer.eps": 0.01,
        "training.schedule": lambda optimizer: lr_scheduler.ExponentialLR(optimizer, 0.5),
        "augmentation.transform": jitter,
    }
    result = own_runs.run(SeveralOutputs, parts)
    assert not loss.centres.any()  # each training has its own copy

    plain = own_runs.build_as_in_run(SeveralOutputs)
    optimizer = torch.optim.RAdam([*plain.parameters(), *loss.parameters()], 0.01, eps=0.01)
    schedule = lr_scheduler.ExponentialLR(optimizer, 0.5)
    for epoch in range(3):
        for x, y, _ in own_runs.batches_of_epoch(epoch):
            optimizer.zero_grad()
            loss(plain(jitter(x, y)[0]), y).backward()
            optimizer.step()
        schedule.step()
    torch.testing.assert_close(own_runs.trained_state(result, SeveralOutputs), plain.state_dict())
    assert "_target_" not in str(library.load(result).provenance)


@pytest.mark.slow
def test_a_rerun_asks_for_an_object_again_and_an_object_replaces_a_stored_class():
    def predictions(result):
        return (result.out / "predictions.csv").read_text()

    result = own_runs.run(SeveralOutputs, {"training.loss": CentreLoss(5)})
    with pytest.raises(InputError, match=r"training\.loss: was a Python object"):
        library.rerun(result, model=SeveralOutputs)
    other = own_runs.run(SeveralOutputs, {"training.loss": partial(CentreLoss, weight=0)})
    with pytest.raises(InputError, match=r"overrides=\{'training\.loss'"):
        library.rerun(other, model=SeveralOutputs)
    again = library.rerun(other, model=SeveralOutputs, overrides={"training.loss": CentreLoss(5)})
    assert predictions(again) == predictions(result) != predictions(other)


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        {"loss": CentreLoss, "schedule": partial(lr_scheduler.ReduceLROnPlateau, patience=0, threshold=0.9)},
        {"optimizer": partial(torch.optim.LBFGS, max_iter=2), "milestones": [1, 3]},
        {"schedule": partial(lr_scheduler.OneCycleLR, max_lr=0.1, total_steps=12)},
    ],
)
def test_a_resumed_training_equals_an_unbroken_one(parts, tmp_path):
    data = TrainingData(Examples.whole(X[:36], Y[:36]), Examples.whole(X[36:], Y[36:]))
    settings = Training(epochs=4, batch_size=12, checkpoint_seconds=0, **parts)
    whole, broken, resumed = (own_runs.build_as_in_run(SeveralOutputs) for _ in range(3))
    expected, epochs = train(whole, settings, data, 0).history, []

    def interrupt(record):
        if record["epoch"] == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(broken, settings, data, 0, tmp_path / "c", interrupt)
    assert train(resumed, settings, data, 0, tmp_path / "c", epochs.append).history == expected
    assert len(epochs) == 2 and expected[-1]["lr"] != expected[0]["lr"]
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


def test_mixup_blends_examples_and_labels_by_the_same_share():
    mixup, rng = make_batch_transform(Augmentation(mixup=0.4), 8), np.random.default_rng(0)
    shares = []
    for _ in range(300):
        x, y = mixup(torch.eye(8)[:, None], torch.arange(8), rng)
        torch.testing.assert_close(x[:, 0], y)
        shares.append(y.diag().min().item())
    shares = np.array(shares)
    # For a share s from Beta(a, a), the mean of s (1 - s) is a / (4 a + 2).
    assert np.mean(shares * (1 - shares)) == pytest.approx(0.4 / 3.6, abs=0.015) and shares.min() >= 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_yaml_names_them_and_their_arguments_are_swept_and_rerun(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = tmp_path / "conf"
    (folder / "training").mkdir(parents=True)
    (folder / "augmentation").mkdir()
    (folder / "my_losses.py").write_text(
        "import torch\n\ndef scaled(output, y, factor=1):\n    first, second, share = y\n"
        "    return factor * torch.nn.functional.cross_entropy(output, first)\n"
    )
    (folder / "training/mine.yaml").write_text(
        "epochs: 2\nloss: {_target_: my_losses.scaled, factor: 2}\noptimizer: {_target_: torch.optim.SGD}\n"
        "schedule: {_target_: torch.optim.lr_scheduler.StepLR, step_size: 1}\n"
    )
    (folder / "augmentation/mine.yaml").write_text(
        "transform:\n  _target_: braindecode.augmentation.Compose\n  transforms:\n"
        "    - {_target_: braindecode.augmentation.GaussianNoise, probability: 0.5}\n"
        "    - {_target_: braindecode.augmentation.Mixup, alpha: 0.5}\n"
    )
    line = [SMALL, "model=mlp preprocessing=zscore augmentation=mine", ["--config-dir", folder]]
    done = bcibench("run training=mine", *line)
    assert bcibench("rerun fresh=true", [done.out], line[-1]).result["rerun"]["same_predictions"]
    assert "--config-dir" in refusal("rerun", [done.out])
    grid = bcibench("run -m training=mine training.loss.factor=1,9", *line)
    tables = {path.read_text() for path in grid.out.glob("*/predictions.csv")}
    assert len(tables) == 2
    bcibench("run training.epochs=1 augmentation.mixup=0.2 training.balance_classes=true", *line)
    assert "training.loss: scaled" in refusal("run training=mine training.loss.facter=1", *line)
    assert "cross_entropy" in refusal("run training.loss=focal", SMALL)
    assert "without batches" in refusal("run model=lda augmentation.mixup=0.2", SMALL)
    stored = library.load(done.out)
    assert (
        make_finetuning_settings(stored, FinetuneOptions(decoder="", input="a.fif")).loss == "cross_entropy"
    )


@pytest.mark.slow
def test_a_grid_sweeps_the_arguments_of_a_class_from_python():
    arguments = own_runs.arguments(SeveralOutputs, {"training.loss": CentreLoss}, track=True)
    grid = library.run_grid({"training.loss.weight": [0, 5]}, **arguments)
    assert len({path.read_text() for path in grid.out.glob("*/predictions.csv")}) == 2


@pytest.mark.slow
def test_each_fold_starts_from_its_own_weights_which_may_stay_frozen(tmp_path):
    arguments = own_runs.arguments(Base, protocol="loso")
    del arguments["overrides"]["protocol.test_subjects"]
    first = library.run(**arguments)
    for fold in range(4):
        library.load(first, fold=fold).save(tmp_path / str(fold))
    options = [f"model.weights={tmp_path}/{{fold}}/tensors.safetensors", "training.freeze=[first]"]
    arguments["overrides"] = [*options, "training.epochs=1"]
    second = library.run(**arguments)
    for fold in range(4):
        before, after = (library.load(each, fold=fold, model=Base).network for each in (first, second))
        assert after.first.weight.equal(before.first.weight) and not after.last.weight.equal(
            before.last.weight
        )

    shutil.rmtree(tmp_path / "2")
    with pytest.raises(InputError, match="for fold 2"):
        library.run(**arguments)
    shutil.copytree(tmp_path / "1", tmp_path / "2")
    with pytest.raises(LeakageError, match="subject 10"):
        library.run(**arguments)
    with pytest.raises(InputError, match="Did you mean 'first'"):
        own_runs.run(Base, {"training.freeze": ["frist"]})


@pytest.mark.slow
def test_fine_tuning_leaves_alone_what_the_author_has_fixed():
    state = own_runs.trained_state(own_runs.run(FixedNorm, protocol="finetune"), FixedNorm)
    assert state["norm.weight"].tolist() == [1] * 6


@pytest.mark.parametrize(
    "callbacks",
    [
        "their_code.Callback",
        ["their_code.Callback"],
        {"a.b": "their_code.Callback"},
        {"": "their_code.Callback"},
    ],
)
def test_a_stored_callback_is_not_imported_by_its_bare_name_either(callbacks):
    with pytest.raises(InputError, match="--config-dir"):
        refuse_untrusted_targets({"training": {"callbacks": callbacks}}, [])


def test_a_wrapper_that_hides_state_or_parameters_is_warned_of():
    class Bank:
        def __call__(self, x, y):
            return x, y

    bank, learnt, stateless = Bank(), nn.Linear(2, 2), nn.CrossEntropyLoss()
    summary = own_runs.run(SeveralOutputs, {"augmentation.transform": lambda x, y: bank(x, y)}).summary
    assert any("calls bank, which all folds share" in warning for warning in summary["warnings"])
    for loss in (lambda output, y: learnt(output).sum(), learnt.forward, partial(nn.Linear.forward, learnt)):
        assert "not trained" in list_wrapping_warnings(loss, "training.loss")[0]
    for loss in (lambda output, y: stateless(output, y), cross_entropy, learnt, Bank, "cross_entropy"):
        assert list_wrapping_warnings(loss, "training.loss") == []


def test_a_plateau_of_accuracy_needs_validation_trials():
    settings = Training(epochs=2, schedule=partial(lr_scheduler.ReduceLROnPlateau, mode="max"))
    with pytest.raises(InputError, match=r"training\.validation"):
        train(own_runs.build_as_in_run(SeveralOutputs), settings, TrainingData(Examples.whole(X, Y)), 0)
