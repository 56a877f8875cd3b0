"""What release 060467a stored still opens, whole. `work_060467a.py` says how it was written.

The tests run inside the unpacked folder, so a name such as "final" is one of its output folders.
"""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import optuna
import pandas as pd
import pytest
from sklearn.base import clone

import bcibench
from bcibench.data.dataset import Dataset
from bcibench.data.loading import load_trials
from bcibench.data.readers import read_recording
from bcibench.tracking.store import open_store
from promises.records import key_paths, summary, unpacked
from promises.work_060467a import CALIBRATION, COMMANDS, CRASHED, PYTHON_RUNS, RUNS, SMALL, noise_trials
from support import cli
from support.calibration import Tab, ask, calibrating

# How far a probability may be from the stored one on another CPU: from the same weights, and trained anew.
PREDICTED, RETRAINED = 1e-4, 5e-3
ALL_RUNS = [*RUNS, *PYTHON_RUNS]


@pytest.fixture(scope="module", autouse=True)
def released(tmp_path_factory):
    with unpacked("060467a", tmp_path_factory.mktemp("released")) as folder:
        yield folder


def slow_except(quick, names):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]


def run_id(name):
    return summary(Path(name))["run_id"]


def probabilities_in(folder):
    return pd.read_csv(Path(folder, "predictions.csv")).filter(regex="^p_").to_numpy()


def own_folder(name):
    """Only the runs with a user's own parts are given the folder that holds them."""
    return "own" if name.startswith("own_") else None


@pytest.mark.parametrize("name", slow_except(set(RUNS) - {"braindecode", "estimator"}, RUNS))
def test_a_decoder_gives_the_predictions_that_it_gave(name):
    tested_subjects = pd.read_csv(f"{name}/predictions.csv", dtype=str)["subject"]
    for reference in (name, run_id(name)):
        decoder = bcibench.load(reference, fold=0, config_dir=own_folder(name))
        trials = load_trials(Dataset.restore(decoder.provenance.dataset), decoder.steps)
        tested = np.flatnonzero(trials.table["subject"].isin(tested_subjects))
        np.testing.assert_allclose(
            decoder.probabilities(trials, tested), probabilities_in(name), atol=PREDICTED
        )


@pytest.mark.parametrize("name", slow_except({"arrays"}, PYTHON_RUNS))
def test_a_decoder_of_data_from_python_gives_the_predictions_that_it_gave(name):
    third_subject = {"arrays": noise_trials(36, seed=0)[0][24:], "epochs": noise_trials(12, seed=3)[0]}[name]
    predicted = bcibench.load(name).predict_proba(third_subject)
    np.testing.assert_allclose(predicted, probabilities_in(name), atol=PREDICTED)


@pytest.mark.parametrize(
    "name",
    slow_except({"running", "combined", "arrays"}, [*ALL_RUNS, "grid/0", "search", "audit/full"]),
)
def test_a_run_is_repeated_with_its_predictions_and_all_keys_of_its_result(name):
    repeated = bcibench.rerun(name, fresh=True, config_dir=own_folder(name)).summary
    differences = repeated["rerun"]
    assert differences["n_compared"] and differences["largest_difference"] < RETRAINED
    # Data from Python moved with the folder, and an estimator's digest may differ between processes.
    assert differences["settings"].keys() <= {"dataset.root", "model.digest"}
    old = summary(Path("search/winner" if name == "search" else name))
    assert key_paths(old) <= key_paths(repeated) and repeated["metric"] == old["metric"]


@pytest.mark.slow
def test_a_run_is_repeated_from_the_store_alone():
    differences = bcibench.rerun(run_id("eegnet")).summary["rerun"]
    assert differences["n_compared"] and differences["largest_difference"] < RETRAINED


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "search"])
def test_a_command_writes_the_files_keys_and_columns_that_it_wrote(name):
    new_folder = cli.bcibench(COMMANDS[name]).out
    for old in Path(name).rglob("[!.]*.*"):
        new = new_folder / old.relative_to(name)
        assert new.exists()
        if old.name == "result.json":
            assert key_paths(summary(old.parent)) <= key_paths(summary(new.parent)), old
        elif old.suffix == ".csv":
            assert set(pd.read_csv(old)) <= set(pd.read_csv(new)), old
        if old.name == "predictions.csv":
            np.testing.assert_allclose(
                probabilities_in(new.parent), probabilities_in(old.parent), atol=RETRAINED
            )


@pytest.mark.parametrize(("name", "metric"), [("final", "accuracy"), ("arrays", "roc_auc")])
def test_the_store_has_a_runs_score_settings_and_files(name, metric):
    store, old = open_store(), summary(Path(name))
    run = store.run(old["run_id"])
    assert run.data.tags["bcibench.format_version"] == "2" and run.data.tags["metric"] == metric
    assert run.data.metrics["score"] == pytest.approx(old["score"])
    assert [child.data.params["fold"] for child in store.children(run) if "fold" in child.data.params] == [
        "0"
    ]
    files = {artifact.path for artifact in store.client.list_artifacts(old["run_id"])}
    assert {"config.yaml", "result.json", "predictions.csv"} <= files


@pytest.mark.slow
def test_old_runs_a_grid_and_a_new_run_are_ranked_together():
    new = bcibench.run(overrides=RUNS["final"].replace("csp_lda", "knn").split())
    ranking = bcibench.compare(run_id("final"), "running", "grid", new)
    stored = [summary(Path(name))["accuracy"] for name in ("final", "running", "grid/0", "grid/1")]
    assert sorted(ranking.table["accuracy"]) == pytest.approx(sorted([*stored, new.summary["accuracy"]]))


@pytest.mark.parametrize("reference", ["final", "models:/hands/1", "models:/hands@best"])
def test_the_final_decoder_predicts_the_crashed_recording_as_it_did(reference):
    result = bcibench.predict(reference, CRASHED)
    np.testing.assert_allclose(probabilities_in(result.out), probabilities_in("predict"), atol=PREDICTED)
    assert bcibench.load(reference).provenance.cross_validation["score"] == summary(Path("final"))["score"]


def test_the_crashed_recording_has_its_samples_and_markers():
    recording = read_recording(Path(CRASHED))
    np.testing.assert_array_equal(recording.signal, np.fromfile(CRASHED).reshape(-1, 3).T)
    notes = map(json.loads, Path(f"{CRASHED}.jsonl").read_text().splitlines())
    markers = [note["event"][:2] for note in notes if "event" in note]
    assert [[event.sample, event.name] for event in recording.events] == markers
    assert (recording.channels, recording.sfreq) == (("C3", "Cz", "C4"), 128)


def test_mlflow_serves_a_model_whose_file_names_the_released_loader():
    from mlflow import pyfunc

    open_store()  # which tells the store where it has been moved to
    model = pyfunc.load_model(f"runs:/{run_id('arrays')}/model")
    assert model.metadata.flavors["python_function"]["loader_module"] == "bcibench.tracking._model"
    third_subject = noise_trials(36, seed=0)[0][24:]
    np.testing.assert_allclose(model.predict(third_subject), probabilities_in("arrays"), atol=PREDICTED)


@pytest.mark.slow
def test_mlflow_serves_the_registered_model_in_a_program_that_never_imports_bcibench(tmp_path):
    open_store()
    x = np.random.default_rng(0).normal(0, 1e-5, (2, 3, 384))
    np.save(tmp_path / "x.npy", x)
    program = (
        "import mlflow.pyfunc, numpy\n"
        "numpy.save('p.npy', mlflow.pyfunc.load_model('models:/hands/1').predict(numpy.load('x.npy')))"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    np.testing.assert_allclose(
        np.load(tmp_path / "p.npy"), bcibench.load("final").predict_proba(x), atol=1e-6
    )


@pytest.mark.parametrize("file", ["classical.joblib", "network.pickle"])
def test_a_saved_classifier_predicts_as_it_did_and_can_be_fitted_again(file):
    path = Path("classifiers", file)
    classifier = joblib.load(path) if path.suffix == ".joblib" else pickle.loads(path.read_bytes())
    assert isinstance(classifier, bcibench.Classifier) and isinstance(classifier.decoder_, bcibench.Decoder)
    assert (list(classifier.classes_), classifier.unit_) == (["rare", "usual"], "V")
    with np.load("classifiers/expected.npz") as stored:
        trials, expected = stored["trials"], stored[path.stem]
    np.testing.assert_allclose(classifier.predict_proba(trials), expected, atol=PREDICTED)
    refitted = clone(classifier).fit(*noise_trials(24, seed=4))
    np.testing.assert_allclose(refitted.predict_proba(trials), expected, atol=RETRAINED)


def test_the_study_has_its_trials(released):
    study = optuna.load_study(study_name="kept", storage=f"sqlite:///{released}/mlruns/optuna.db")
    stored = summary(Path("search"))["search"]["trials"]
    assert [trial.value for trial in study.trials] == [trial["validation"]["accuracy"] for trial in stored]
    assert bcibench.load(run_id("search")).classes == ("left", "right")


@pytest.mark.slow
def test_searching_afresh_keeps_the_study_and_writes_the_same_keys(released, tmp_path):
    storage = f"sqlite:///{shutil.copy(released / 'mlruns/optuna.db', tmp_path)}"
    line = COMMANDS["search"].replace(" -m ", " --multirun ")
    done = cli.bcibench(line, "fresh=true", [f"search.storage='{storage}'"])
    assert key_paths(summary(Path("search"))) <= key_paths(done.result)
    (earlier,) = (name for name in optuna.get_all_study_names(storage) if name.startswith("kept@"))
    assert len(optuna.load_study(study_name=earlier, storage=storage).trials) == 2


@pytest.mark.slow
def test_the_recipe_of_the_searchs_winner_runs():
    done = cli.bcibench("run --config-dir search/conf experiment=winner")
    np.testing.assert_allclose(probabilities_in(done.out), probabilities_in("search/winner"), atol=RETRAINED)


def test_a_users_table_is_read():
    line = ["reproduce my_table --config-dir own dry_run=true rows=[CSP] columns=[twoclasses]", SMALL]
    assert "will run: 36 trials" in cli.bcibench(*line).stdout


@pytest.mark.slow
def test_the_bundle_runs_and_its_report_is_logged(released, tmp_path):
    runner = released / "export/bundle/runner.py"
    subprocess.run([sys.executable, runner], cwd=tmp_path, check=True, capture_output=True)
    logged = cli.bcibench("bench", [f"report={tmp_path / 'report.json'}"])
    assert logged.result["training_run_id"] == run_id("exportable")


def test_the_ledger_protects_an_edited_file_and_lets_the_others_be_replaced(tmp_path):
    out = Path(shutil.copytree("final", tmp_path / "final"))
    (out / "predictions.csv").write_text("my notes")
    cli.bcibench("run", RUNS["final"], "model.n_components=2", out=out)
    (kept,) = out.rglob("*.kept-*")
    assert (kept.name, kept.read_text()) == ("predictions.kept-1.csv", "my notes")
    assert summary(out)["run_id"] != run_id("final")


def test_a_calibrations_decoders_load_and_its_recordings_are_a_dataset():
    assert bcibench.load("calibration").classes == bcibench.load("calibration/adapted").classes
    assert bcibench.load(run_id("calibration")).provenance.synthetic
    # The YAML file holds the path where the session was recorded, so the user says where it is now.
    line = "run --config-dir calibration/conf dataset=session dataset.root=calibration/recordings"
    result = cli.bcibench(line, "model=tangent_space protocol=chronological").result
    assert result["n_trials"] == 12 and result["synthetic"]


@pytest.mark.slow
def test_a_crashed_calibration_goes_on_through_the_released_routes(tmp_path):
    out = Path(shutil.copytree("calibration", tmp_path / "calibration"))
    notes = json.loads((out / "session.json").read_text())
    with calibrating(out, *CALIBRATION, "demo.seed=3") as (process, url), Tab(url) as tab:
        state = tab.until(lambda state: state["trained"])
        assert state["recorded"] == 10 and notes["training"].items() <= state["trained"].items()
        for route in ("", "page.js", "page.css", "clock"):  # a Tab itself listens to `events`
            assert ask(url, route)[0] == 200, route
        assert tab.play()["n_trials"] == len(notes["feedback"]) + 2  # posts `step`, `start` and `drawn`
        tab.send("delays", ms=[5.0])
        tab.send("pause")
        tab.send("step", step="train")
        tab.until(lambda state: state["step"] == "train")
        assert tab.train()["n_trials"] >= 14
        tab.send("more")
        tab.send("finish")
        assert process.wait(60) == 0
    assert (out / "recordings/3-feedback-synthetic_raw.fif").exists()
    assert not list(out.rglob("*.partial")) and not list(out.rglob("*.kept-*"))
    assert summary(Path("calibration")).keys() <= summary(out).keys()
    assert notes.keys() <= json.loads((out / "session.json").read_text()).keys()
