import json
import os
import re
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from bcibench.errors import InputError
from bcibench.tracking.runs import Tracking, mark_dead_runs, start_tracked_run
from bcibench.tracking.store import get_tracking_uri, open_store
from bcibench.workflows.decoder_lookup import find_decoder
from bcibench.workflows.ui import UiOptions, prepare_interface
from support.browser import free_port
from support.cli import SMALL, bcibench, refusal, spawn, wait_until, words


def test_what_a_run_records(trained, store):
    run = store.run(trained.result["run_id"])
    (fold,) = (child for child in store.children(run) if "fold" in child.data.params)
    assert (run.info.status, fold.info.status) == ("FINISHED", "FINISHED")
    assert re.fullmatch(r"EEGNet on physionet #\w{4} .*training.epochs=25.*", run.info.run_name)
    assert (run.data.params["seed"], run.data.params["training.epochs"], run.data.params["model.kernel"]) == (
        "0",
        "25",
        "80",
    )
    assert {"overrides", "version.torch", "data.fingerprint", "bcibench.format_version"} <= set(run.data.tags)
    assert run.data.metrics["accuracy"] == fold.data.metrics["accuracy"] == trained.result["accuracy"]
    assert {
        "balanced_accuracy",
        "kappa",
        "precision/left",
        "recall/right",
        "test_minus_train",
        "chance",
    } <= set(run.data.metrics)
    assert sorted(m.step for m in store.client.get_metric_history(fold.info.run_id, "train_loss")) == list(
        range(1, 26)
    )

    def files(of, folder=None):
        return {item.path.rpartition("/")[2] for item in store.client.list_artifacts(of.info.run_id, folder)}

    assert files(run) == {"config.yaml", "result.json", "predictions.csv", "plots", "tables"}
    assert len(files(run, "plots")) == 10  # five, each as a PNG and a PDF
    assert "decoder.json" in files(fold, "decoder")


def test_a_runs_row_has_named_settings_few_metrics_its_data_and_tables(trained, store):
    run = store.run(trained.result["run_id"])
    params, metrics = run.data.params, dict(run.data.metrics)
    assert (params["preprocessing"], params["preprocessing.highpass.low"]) == ("highpass, zscore", "1.0")
    assert [params[key] for key in ("dataset", "model", "protocol")] == [
        "physionet",
        "EEGNet",
        "SubjectHoldout",
    ]
    assert (
        metrics.pop("n_trials") == trained.result["n_trials"]
        and len(metrics) <= 14
        and all(abs(v) <= 1 for v in metrics.values())
    )
    (used,) = run.inputs.dataset_inputs
    assert used.dataset.name == "physionet" and trained.result["data_fingerprint"].startswith(
        used.dataset.digest
    )
    folds = store.client.load_table(run.info.experiment_id, "tables/folds.json", [run.info.run_id])
    assert folds["n_test"].tolist() == [len(trained.predictions)]
    assert (
        f"http://127.0.0.1:5000/#/experiments/{run.info.experiment_id}/runs/{run.info.run_id}"
        in trained.stdout
    )


def statuses(store, name):
    return sorted(run.info.status for run in store.client.search_runs([store.experiment_id(name)]))


def test_a_nan_loss_fails_the_run_and_keeps_earlier_results(store, tmp_path):
    (tmp_path / "result.json").write_text("earlier")
    line = (
        "run model=mlp preprocessing=zscore training.optimizer=sgd training.lr=1e30 tracking.experiment=nan"
    )
    assert "NaN loss" in bcibench(line, SMALL, out=tmp_path, status=2).stderr
    assert set(statuses(store, "nan")) == {"FAILED"}
    assert (tmp_path / "result.json").read_text() == "earlier"


@pytest.mark.parametrize(
    ("sent", "status", "jobs"), [(signal.SIGINT, 130, 1), (signal.SIGTERM, 143, 1), (signal.SIGKILL, -9, 2)]
)
@pytest.mark.slow
def test_the_status_is_true_after_a_signal(store, sent, status, jobs):
    process = spawn(
        "run training.epochs=100000",
        SMALL,
        f"tracking.experiment={sent.name} jobs={jobs}",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: len(statuses(store, sent.name)) == 1 + jobs, process)
        workers = psutil.Process(process.pid).children()
        mark_dead_runs(store, store.experiment_id(sent.name))
        assert set(statuses(store, sent.name)) == {"RUNNING"}
        process.send_signal(sent)
        output = process.communicate(timeout=60)[0]
    finally:
        process.kill()
    assert process.returncode == status
    if sent == signal.SIGKILL:
        mark_dead_runs(store, store.experiment_id(sent.name))
    else:
        assert "Traceback" not in output
    assert statuses(store, sent.name) == ["KILLED"] * (1 + jobs)
    wait_until(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers), seconds=20)


def test_a_silent_run_on_another_machine_is_marked(store):
    experiment = store.experiment_id("elsewhere")
    for started in (1000, None):
        store.client.create_run(experiment, started, {"bcibench.owner": f"other-host {started} 5"})
    store.client.create_run(experiment, 1000)  # not ours
    mark_dead_runs(store, experiment)
    assert statuses(store, "elsewhere") == ["KILLED", "RUNNING", "RUNNING"]


@pytest.mark.slow
def test_eight_processes_on_an_empty_store_and_cache(tmp_path):
    env = {
        **os.environ,
        "MLFLOW_TRACKING_URI": str(tmp_path / "mlruns"),
        "BCIBENCH_CACHE": str(tmp_path / "cache"),
    }
    lines = [words(["run model=knn", SMALL, f"seed={i % 4}", [f"out={tmp_path}/{i}"]]) for i in range(8)]
    script = Path(__file__).parents[1] / "support" / "at_once.py"
    subprocess.run([sys.executable, script, json.dumps(lines)], env=env, check=True)
    with closing(sqlite3.connect(tmp_path / "mlruns/mlflow.db")) as database:
        assert database.execute("select status, count(*) from runs group by status").fetchall() == [
            ("FINISHED", 32)
        ]


def test_odd_keys_and_passwords(store):
    with start_tracked_run("odd", "test") as run:
        run.metrics({"recall": {"../=a:b": 0.5}})
        run.tags({"overrides": "search.storage=postgresql://me:secret@127.0.0.1/db"})
    data = store.run(run.id).data
    assert (list(data.metrics.values()), "secret" in data.tags["overrides"]) == ([0.5], False)


def test_a_store_that_cannot_be_opened(tmp_path, monkeypatch):
    (tmp_path / "mlflow.db").write_text("not a database" * 99)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", str(tmp_path))
    assert "MLFLOW_TRACKING_URI" in refusal("run model=knn", SMALL)


def test_telemetry_is_off_before_anything_can_import_it():
    env = {name: value for name, value in os.environ.items() if "TELEMETRY" not in name}
    code = (
        "import bcibench, os; print(os.environ['MLFLOW_DISABLE_TELEMETRY'], "
        "os.environ['ORT_DISABLE_TELEMETRY'])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], env=env, text=True).split() == ["true", "1"]


@pytest.mark.parametrize(
    ("given", "folder"), [("{}/a%20b?", "a%20b?"), ("sqlite:///{}/a%20b/mlflow.db", "a b")]
)
@pytest.mark.slow
def test_a_store_is_where_mlflow_would_look(tmp_path, monkeypatch, given, folder):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", given.format(tmp_path))
    done = bcibench("run -m search=custom search.trials=1 model=knn model.k=1,3", SMALL)
    assert [path.name for path in tmp_path.iterdir()] == [folder]
    assert {"mlflow.db", "optuna.db", "artifacts"} <= {path.name for path in (tmp_path / folder).iterdir()}
    assert find_decoder(done.result["run_id"]).decoder.classes == ("left", "right")


def test_databricks_is_no_folder(monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "databricks")
    assert get_tracking_uri() == "databricks"


def test_the_interface_opens_the_latest_runs_experiment_or_the_named_one(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", str(tmp_path))
    for name in ("first", "second"):
        with start_tracked_run("a run", "test", Tracking(experiment=name)):
            pass
    for name, opened in [(None, "second"), ("first", "first")]:
        url = prepare_interface(UiOptions(port=free_port(), experiment=name)).url
        assert f"/experiments/{open_store().experiment_id(opened)}/" in url
    with pytest.raises(InputError, match="Did you mean 'first'"):
        prepare_interface(UiOptions(port=free_port(), experiment="frist"))
