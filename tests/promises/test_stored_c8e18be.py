"""What release c8e18be stored still opens, whole. `work_c8e18be.py` says how it was written."""

import os
import re
import subprocess
import sys

import numpy as np
import optuna
import pandas as pd
import pytest

import bcibench
from bcibench.commands.main import execute
from bcibench.data.dataset import Dataset
from bcibench.data.loading import load_trials
from bcibench.search.settings import Search
from bcibench.search.study import connect, storage_url
from bcibench.tracking.store import open_store
from promises.records import key_paths, summary, unpacked
from promises.work_c8e18be import DATA, RUNS, SEARCH
from support import cli
from support.browser import free_port


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    with unpacked("c8e18be", tmp_path_factory.mktemp("released")) as folder:
        yield folder


def migrate_store(monkeypatch):
    """`bcibench ui` brings old runs up to date before it becomes MLflow's server. Stop it there."""
    monkeypatch.setattr(os, "execve", lambda *arguments: None)
    assert execute(["ui", f"port={free_port()}"]) == 0


@pytest.mark.parametrize("name", RUNS)
def test_a_decoder_gives_the_predictions_that_it_gave(released, name):
    expected = pd.read_csv(released / name / "predictions.csv")[["p_left", "p_right"]]
    for reference in (released / name, summary(released / name)["run_id"]):
        decoder = bcibench.load(reference)
        trials = load_trials(Dataset.restore(decoder.provenance.dataset), decoder.steps)
        tested = np.flatnonzero(trials.table["subject"] == "3")
        np.testing.assert_allclose(decoder.probabilities(trials, tested), expected, atol=1e-5)


def test_a_decoder_that_knows_no_amplitude_still_refuses_microvolts(released):
    x = np.random.default_rng(0).normal(0, 1e-5, (2, 3, 384))
    decoder = bcibench.load(released / "eegtcnet")
    assert decoder.predict_proba(x).shape == (2, 2)
    with pytest.raises(bcibench.InputError, match="unit is probably wrong"):
        decoder.predict_proba(x * 1e6)


def test_the_store_opens_and_takes_new_runs_beside_the_old(released):
    store, old = open_store(), summary(released / "csp")
    assert store.run(old["run_id"]).data.metrics["accuracy"] == old["accuracy"]
    (fold,) = store.children(store.run(summary(released / "eegnet")["run_id"]))[:1]
    assert len(store.client.get_metric_history(fold.info.run_id, "train_loss")) == 2
    same = f"{DATA} protocol=subject_holdout protocol.test_subjects=[3] {RUNS['csp']}".split()
    new = bcibench.run(overrides=same)
    assert key_paths(old) <= key_paths(new.summary)
    ranking = bcibench.compare(old["run_id"], new, released / "tangent")
    assert sorted(ranking.table["accuracy"]) == sorted(
        [old["accuracy"]] * 2 + [summary(released / "tangent")["accuracy"]]
    )


@pytest.mark.slow
def test_the_study_opens_and_is_kept_when_newer_code_searches_again(released):
    stored, storage = summary(released / "search")["search"]["trials"], connect(storage_url(Search()))

    def values(name):
        return [trial.value for trial in optuna.load_study(study_name=name, storage=storage).trials]

    assert values("kept") == [trial["validation"]["accuracy"] for trial in stored]
    assert bcibench.load(summary(released / "search")["run_id"]).classes == ("left", "right")
    line = [SEARCH, DATA, "protocol.k=3 search.trials=1"]
    assert "was run with other config," in cli.refusal(*line, "seed=1")
    going_on = cli.bcibench(*line)
    assert re.search("Trials 0, 1, 2 ran under other code", going_on.stdout)
    cli.bcibench(*line, "fresh=true")
    (earlier,) = (name for name in optuna.get_all_study_names(storage) if name.startswith("kept@"))
    assert len(values(earlier)) == 3


def test_the_bundle_runs_and_its_report_is_logged(released, tmp_path):
    subprocess.run(
        [sys.executable, released / "export/bundle/runner.py"], cwd=tmp_path, check=True, capture_output=True
    )
    result = bcibench.bench(report=tmp_path / "report.json")
    assert result.passed and result.summary["training_run_id"] == summary(released / "eegnet")["run_id"]


def test_old_runs_get_a_row_on_the_leaderboard_and_a_model_and_lose_nothing(released, monkeypatch):
    store, old = open_store(), summary(released / "eegnet")
    before = store.run(old["run_id"]).data
    migrate_store(monkeypatch)
    run = store.run(old["run_id"])
    for part in ("params", "metrics", "tags"):
        assert getattr(before, part).items() <= getattr(run.data, part).items()
    assert (run.data.metrics["score"], run.data.params["preprocessing.bandpass.low"]) == (
        old["accuracy"],
        "8.0",
    )
    query = "tags.`bcibench.listed` = 'true' and tags.`bcibench.format_version` = '1'"
    assert len(store.client.search_runs([run.info.experiment_id], query)) == len(RUNS) + 1  # and the winner
    assert bcibench.load(f"models:/{run.outputs.model_outputs[0].model_id}").classes == ("left", "right")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["csp", "eegnet"])
def test_mlflow_serves_the_model_that_an_old_run_was_given(released, monkeypatch, name):
    from mlflow import pyfunc

    migrate_store(monkeypatch)
    model = pyfunc.load_model(f"runs:/{summary(released / name)['run_id']}/model")
    x = np.random.default_rng(0).normal(0, 1e-5, (2, 3, 384))
    np.testing.assert_allclose(model.predict(x), bcibench.load(released / name).predict_proba(x), atol=1e-6)


@pytest.mark.parametrize("name", ["csp", "search"])
def test_an_old_run_is_repeated(released, name):
    rerun = bcibench.rerun(released / name).summary["rerun"]
    assert rerun["n_compared"] and not rerun["n_changed"] and rerun["largest_difference"] < 1e-5
    assert "bcibench's source" in rerun["code"] and not rerun["settings"]
