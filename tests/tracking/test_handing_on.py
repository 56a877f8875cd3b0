"""Decoders as MLflow models, and stores and folders that have moved."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import bcibench as library
from bcibench.tracking.store import open_store
from support.cli import SMALL, bcibench, refusal
from support.signals import noise, write_physionet

X = 2e-5 * noise(3, 12, 384)


def register(run_id, name):
    """As `mlflow.register_model` does, without MLflow's global state."""
    store = open_store()
    (output,) = store.run(run_id).outputs.model_outputs
    store.client.create_registered_model(name)
    store.client.create_model_version(
        name, store.client.get_logged_model(output.model_id).artifact_location, run_id
    )


@pytest.mark.parametrize("final", ["true", "false"])
@pytest.mark.slow
def test_the_runs_model_is_its_decoder_and_holds_no_pickle(final, store, tmp_path):
    from mlflow import pyfunc

    done = bcibench(f"run model=csp_lda final={final}", SMALL)
    address, folder = f"runs:/{done.result['run_id']}/model", "decoder" if final == "true" else "fold-0"
    model, expected = (
        pyfunc.load_model(address, dst_path=tmp_path),
        library.load(done.out / folder).predict_proba(X),
    )
    np.testing.assert_array_equal(model.predict(X), expected)
    assert (len(model.metadata.metadata["channels"]), model.metadata.metadata["n_samples"]) == (12, 384)
    assert model.metadata.metadata["classes"] == ["left", "right"]
    assert {path.suffix for path in tmp_path.rglob("*.*")} == {".json", ".safetensors"}

    register(done.result["run_id"], f"hands_{final}")
    store.client.set_registered_model_alias(f"hands_{final}", "best", 1)
    for reference in (address, *(f"models:/hands_{final}{end}" for end in ("/1", "/latest", "@best"))):
        np.testing.assert_array_equal(library.load(reference).predict_proba(X), expected)
    assert bcibench(f"rerun models:/hands_{final}/1").result["rerun"]["same_predictions"]
    assert "models:/NAME/VERSION" in refusal(f"predict decoder=models:/hands_{final}/2 dataset=synthetic")


@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
@pytest.mark.slow
def test_a_project_that_moved_is_whole_and_leaves_the_old_place_alone(move, tmp_path, monkeypatch):
    old, new = tmp_path / "old 100%", tmp_path / "né w"
    write_physionet(old / "eeg", [1, 2])
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "mlruns")
    monkeypatch.chdir(old)
    line = "dataset=physionet dataset.root=eeg dataset.subjects=found dataset.channels=[C3,C4] protocol=loso"
    run_id = bcibench("run training.epochs=1", line, out="plotted").result["run_id"]
    bcibench("run -m model=knn model.k=1,3", line, out="grid")
    register(run_id, "moved")
    monkeypatch.chdir(tmp_path)
    move(old, new)
    before = sorted(old.rglob("*"))
    monkeypatch.chdir(new)

    for decoder in (run_id, "models:/moved/1", "plotted"):
        assert bcibench(f"predict decoder={decoder} input=eeg/S001/S001R04.edf").result["n_trials"]
    plots = open_store().download(run_id, "plots", tmp_path / "fetched")
    assert (plots / "loss_curves.png").read_bytes() == Path("plotted/plots/loss_curves.png").read_bytes()
    assert len(bcibench("compare grid plotted").result["rows"]) == 3
    again = bcibench("rerun plotted fresh=true").result
    assert again["rerun"]["same_predictions"] and (new / "mlruns/artifacts" / again["run_id"]).is_dir()
    assert bcibench("export decoder=models:/moved/1 max_trials=2").result["trials"] == "held-out trials"
    assert sorted(old.rglob("*")) == before and old.exists() == (move is shutil.copytree)


@pytest.mark.slow
def test_files_that_did_not_move_with_the_database_are_still_found(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", str(tmp_path / "a"))
    run_id = bcibench("run model=knn", SMALL).result["run_id"]
    theirs = open_store().client.create_experiment("theirs", (tmp_path / "shared/artifacts").as_uri())
    (tmp_path / "b").mkdir()
    shutil.copy(tmp_path / "a/mlflow.db", tmp_path / "b")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", str(tmp_path / "b"))
    assert library.load(run_id).classes == ("left", "right")
    assert open_store().client.get_experiment(theirs).artifact_location.endswith("shared/artifacts")
