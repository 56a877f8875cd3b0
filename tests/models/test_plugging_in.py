"""Users' networks, pipelines and steps: graphs, weights from a file, and loading them again."""

import sys

import numpy as np
import pytest
import torch
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from torch import nn

import bcibench as library
from bcibench.decoder.predictors import GraphPredictor
from bcibench.preprocessing.steps import TrialStep
from support.cli import SMALL, bcibench, refusal
from support.signals import noise

ONE_FOLD = [*SMALL.split()[:3], "protocol=subject_holdout", "protocol.test_subjects=[3]", "training.epochs=1"]
X = 2e-5 * noise(7, 12, 384)


class Power(nn.Module):
    def __init__(self, n_channels, n_classes, width=4):
        super().__init__()
        self.mix, self.classify = nn.Conv1d(n_channels, width, 1), nn.Linear(width, n_classes)

    def forward(self, x):
        return self.classify(self.mix(x).square().mean(dim=2))


class SplitByBatch(Power):
    def forward(self, x):
        one, two = super().forward(torch.cat([x, 2 * x])).split(x.shape[0], 0)
        return one + two


class TrialByTrial(Power):
    def forward(self, x):
        return torch.cat([Power.forward(self, trial[None]) for trial in x])


class Unexportable(Power):
    def forward(self, x):
        return super().forward(torch.fft.rfft(x).abs() / 20)


def trained(model, *more):
    return library.run(model=model, preprocessing="zscore", overrides=[*ONE_FOLD, *more], track=False)


@pytest.mark.parametrize(("model", "halved"), [(SplitByBatch, True), (TrialByTrial, False)])
@pytest.mark.slow
def test_a_graph_is_right_at_any_batch_size_and_needs_no_fp16_one(model, halved):
    result = trained(model)
    stored, own = library.load(result), library.load(result, model=model)
    assert isinstance(stored.predictor, GraphPredictor)
    for size in (1, 2, 7):
        np.testing.assert_allclose(stored.predict_proba(X[:size]), own.predict_proba(X[:size]), atol=1e-5)
    exported = library.export(own, track=False)
    assert (exported.out / "model.onnx").exists() and (exported.out / "model.fp16.onnx").exists() == halved
    assert any("No fp16 graph" in text for text in exported.summary["warnings"]) != halved
    measured = library.bench(own, repeats=1, warm_up=0, batch_sizes=[3], track=False)
    assert measured.passed and ("fp16" in set(measured.table["precision"])) == halved


def test_without_a_graph_the_user_hears_it_first_and_pytorch_does_the_rest(capfd):
    import mne

    result = trained(Unexportable)
    assert "predict, finetune and live work in PyTorch" in result.summary["warnings"][0]
    decoder = library.load(result, model=Unexportable)
    raw = mne.io.RawArray(X[0], mne.create_info(list(decoder.source.channels), 128, "eeg"), verbose=False)
    live = library.run_live(decoder, raw, step=384, track=False).predictions
    np.testing.assert_allclose(live[["p_left", "p_right"]], decoder.predict_proba(X[:1]), atol=1e-4)
    with pytest.raises(library.InputError, match="does not export"):
        library.export(decoder, track=False)
    assert not capfd.readouterr().out


@pytest.mark.slow
def test_weights_start_from_a_file_and_those_that_do_not_are_named(tmp_path):
    saved = {f"module.{key}": value for key, value in Power(12, 5).state_dict().items()}
    del saved["module.mix.bias"]
    torch.save({"state_dict": saved | {"module.head": torch.ones(1)}}, path := tmp_path / "w.pt")
    result = trained(Power, f"model.weights='{path}'", "training.lr=1e-12")
    torch.testing.assert_close(
        library.load(result, model=Power).predictor.network.mix.weight, saved["module.mix.weight"]
    )
    said = " ".join(result.summary["warnings"])
    assert all(
        name in said for name in ("classify.weight (5, 4) for (2, 4)", "classify.bias", "mix.bias", "head")
    )
    torch.save(Power(12, 2).state_dict(), path)
    assert not trained(Power, f"model.weights='{path}'", "training.lr=1e-12").summary["folds"][0]["reused"]
    torch.save(nn.Linear(1, 1), path)
    with pytest.raises(library.InputError, match="other objects than tensors"):
        trained(Power, f"model.weights='{path}'")


@pytest.mark.slow
def test_a_decoders_weights_are_not_tested_on_its_own_training_trials():
    first = bcibench("run", ONE_FOLD)
    start = [f"model.weights='{first.out}/fold-0/decoder/tensors.safetensors'"]
    assert not any("model.weights" in text for text in bcibench("run", ONE_FOLD, start).result["warnings"])
    assert "Leakage" in refusal("run", ONE_FOLD, "protocol.test_subjects=[1]", start)


@pytest.mark.slow
def test_a_pipeline_in_yaml_is_the_pipeline_and_its_parameters_are_options(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/mine.yaml").write_text(
        "_target_: sklearn.pipeline.make_pipeline\n_args_:\n"
        "  - {_target_: pyriemann.estimation.Covariances, estimator: oas}\n"
        "  - {_target_: pyriemann.tangentspace.TangentSpace}\n"
        "  - {_target_: sklearn.linear_model.LogisticRegression, max_iter: 1000}\n"
    )
    pipeline = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(C=0.1, max_iter=1000))
    expected = library.run(model=pipeline, overrides=ONE_FOLD[:-1], track=False).predictions["p_left"]
    own = ["--config-dir", tmp_path, "model=mine", "model.logisticregression__C=0.1"]
    for line in (own, "model=riemann model.classifier__C=0.1", "model=riemann model.steps.classifier.C=0.1"):
        done = bcibench("run", ONE_FOLD[:-1], line)
        np.testing.assert_allclose(done.predictions["p_left"], expected)
    assert bcibench("rerun", [done.out]).result["rerun"]["same_predictions"]
    assert library.load(done.out).predict_proba(X).shape == (7, 2)
    assert "Did you mean 'classifier__C'" in refusal("run model=riemann model.classifier__c=1")


@pytest.mark.slow
def test_a_pipelines_parameters_are_searched():
    done = bcibench(
        "run -m search=custom search.trials=2 model=riemann model.classifier__C=interval(0.1,9)", SMALL
    )
    (chosen,) = done.result["search"]["winner"]["overrides"]
    assert done.result["config"]["model"]["parameters"]["classifier__C"] == float(chosen.partition("=")[2])


OWN = """
from sklearn.base import BaseEstimator, TransformerMixin
from bcibench.preprocessing.steps import SignalStep, TrialStep

class Gain(SignalStep):
    factor: float = 2
    def start(self, layout):
        return lambda chunk: self.factor * chunk

class Level(TrialStep):
    def fit(self, x, y, layout):
        return {"level": x.std(axis=(0, 2))}
    def apply(self, x, state, layout):
        return x / state["level"][:, None]

class Variance(TransformerMixin, BaseEstimator):
    def fit(self, x, y):
        return self
    def transform(self, x):
        return x.var(axis=2)
"""


def test_own_steps_and_transformers_load_only_from_the_folder_that_the_user_gives(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    files = {
        "plugged.py": OWN,
        "preprocessing/own.yaml": "gain: {_target_: plugged.Gain, factor: 7}\nlevel: "
        "{_target_: plugged.Level}\n",
        "model/own.yaml": "_target_: sklearn.pipeline.Pipeline\nsteps:\n  v: {_target_: plugged.Variance}\n"
        "  c: {_target_: sklearn.linear_model.LogisticRegression}\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    done = bcibench("run model=own preprocessing=own", ONE_FOLD[:-1], ["--config-dir", tmp_path])
    line = ["predict", f"decoder={done.out}", "dataset=synthetic", *ONE_FOLD[:3], "dataset.subjects=[3]"]
    del sys.modules["plugged"]
    assert "--config-dir" in refusal(line) and "plugged" not in sys.modules
    again = bcibench(line, ["--config-dir", tmp_path])
    np.testing.assert_allclose(again.predictions["p_left"], done.predictions["p_left"], atol=1e-6)


class Doubled(TrialStep):
    def apply(self, x, state, layout):
        return 2 * x


def test_a_step_that_was_an_object_is_passed_again():
    result = library.run(model="knn", preprocessing=[Doubled()], overrides=ONE_FOLD[:-1], track=False)
    with pytest.raises(library.InputError, match=r"preprocessing=\[Doubled\]"):
        library.load(result)
    assert isinstance(library.load(result, preprocessing=[Doubled]).fitted.steps[0], Doubled)
