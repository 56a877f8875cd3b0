import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from bcibench.data.readers.by_suffix import read_recording
from bcibench.evaluation.experiment import Experiment
from bcibench.protocols.across import SubjectKFold
from bcibench.protocols.nested import InnerFolds
from bcibench.search.pruning import Pruner
from bcibench.search.settings import Search
from bcibench.search.study import connect, resolve_storage_url
from bcibench.tracking.runs import Abandoned
from bcibench.workflows.sweeps.space import make_space
from support.cli import SMALL, bcibench, refusal, spawn, wait_until
from support.signals import write_edf

HOLDOUT = (
    "dataset.n_subjects=3 dataset.n_sessions=1 dataset.trials_per_run=8 "
    "protocol=subject_holdout protocol.test_subjects=[3]"
)


def study(name):
    return optuna.load_study(study_name=name, storage=connect(resolve_storage_url(Search())))


def kill_when(condition, *parts):
    process = spawn(*parts)
    try:
        wait_until(condition, process)
    finally:
        process.kill()
        process.communicate()


@pytest.mark.slow
def test_a_failing_job_loses_no_other_and_shows_in_the_status(store):
    done = bcibench(
        "run -m model=csp_lda,deep_convnet,knn preprocessing=bandpass hydra/launcher=joblib "
        "hydra.launcher.n_jobs=2 threads=auto",
        HOLDOUT,
        status=1,
    )
    jobs = done.result["jobs"]
    assert [(job["name"], job["status"]) for job in jobs] == [
        ("model=csp_lda", "finished"),
        ("model=knn", "finished"),
        ("model=deep_convnet", "failed"),
    ]
    assert jobs[0]["accuracy"] > jobs[1]["accuracy"]
    assert {run.info.run_id for run in store.children(store.run(done.result["run_id"]))} == {
        job["run_id"] for job in jobs[:2]
    }
    ranking = bcibench("compare", done.result["run_id"]).result
    assert ranking["differing_settings"]["model.kind"] == ["CSPLDA", "KNN"]


@pytest.mark.slow
def test_a_killed_grid_goes_on_to_the_same_predictions(tmp_path, monkeypatch, store):
    monkeypatch.setenv("BCIBENCH_CACHE", str(tmp_path))
    grid = [
        "run -m seed=0,1 model=mlp preprocessing=[bins,zscore] training.epochs=60 "
        "training.checkpoint_seconds=0 tracking.experiment=killed",
        HOLDOUT,
    ]

    def second_job_under_way():
        folds = [*tmp_path.glob("work/*/fold-0")]
        return len(folds) == 2 and any(
            (fold / "checkpoints/stage-0.ckpt").exists() and not (fold / "fold.json").exists()
            for fold in folds
        )

    kill_when(second_job_under_way, *grid)
    resumed = bcibench(*grid)
    assert "Reusing 1 of 1 folds" in resumed.stderr
    assert "Resuming a fold from its checkpoint" in resumed.stderr
    assert "RUNNING" not in {
        run.info.status for run in store.client.search_runs([store.experiment_id("killed")])
    }
    unbroken = bcibench(*grid, "fresh=true")
    assert "Reusing" not in unbroken.stderr
    for job in "01":
        assert (resumed.out / job / "predictions.csv").read_text() == (
            unbroken.out / job / "predictions.csv"
        ).read_text()


@pytest.mark.slow
def test_a_killed_search_ends_with_exactly_its_trials(tmp_path):
    line = [
        "run -m search=custom search.name=killed search.trials=6 search.folds=1 model=svm "
        "model.c=tag(log,interval(0.1,10))",
        HOLDOUT,
    ]
    kill_when((tmp_path / "trials/2").exists, *line, [f"out={tmp_path}"])
    before = study("killed").trials
    assert before[-1].state.name == "RUNNING"
    assert "Reusing 2 finished trials" in bcibench(*line).stderr
    after = study("killed").trials
    assert [trial.state.name for trial in after] == ["COMPLETE"] * 6
    assert [trial.params for trial in after[:3]] == [trial.params for trial in before]

    assert "other config" in refusal(*line, "model.kernel=linear")
    assert "kept as 'killed@" in bcibench(*line, "search.trials=1 fresh=true").stderr


@pytest.mark.slow
def test_the_labels_set_aside_change_no_objective(physionet, tmp_path):
    root = shutil.copytree(physionet, tmp_path / "swapped")
    for path in root.glob("S042/*"):
        found = read_recording(path)
        swap = {"T1": "T2", "T2": "T1", "T0": "T0"}
        write_edf(path, found.changed(events=tuple(e._replace(name=swap[e.name]) for e in found.events)))
    line = (
        "run -m search=electrodes search.trials=4 dataset=physionet dataset.subjects=found "
        "protocol.k=3 model=csp_lda"
    )
    first, second = (bcibench(line, [f"dataset.root={folder}"]) for folder in (physionet, root))
    values = [
        [(t["overrides"], t["validation"]) for t in done.result["search"]["trials"]]
        for done in (first, second)
    ]
    assert values[0] == values[1]
    assert (
        first.result["accuracy"] == pytest.approx(1 - second.result["accuracy"])
        and first.result["accuracy"] > 0.9
    )
    assert first.result["folds"][0]["test_subjects"] == [42]
    points = [(v["accuracy"], v["n_channels"]) for _, v in values[0] if v]
    front = {p for p in points if not any(q != p and q[0] >= p[0] and q[1] <= p[1] for q in points)}
    assert {tuple(t["validation"].values()) for t in first.result["search"]["pareto_front"]} == front
    assert (first.out / "plots/pareto_front.png").exists()

    again = bcibench("run experiment=winner", ["--config-dir", first.out / "conf"])
    pd.testing.assert_series_equal(
        again.predictions.query("fold == 2")["p_left"].reset_index(drop=True),
        pd.read_csv(first.out / "winner/predictions.csv")["p_left"],
    )


@pytest.mark.slow
def test_a_search_prunes_and_outlives_nan_trials(physionet):
    done = bcibench(
        "run -m search=custom search.trials=9 search.startup_trials=2 search.sampler=random search.folds=2",
        "dataset=physionet dataset.subjects=found protocol.k=3 model=mlp model.dropout=0 "
        "preprocessing=[bins,zscore]",
        "training.optimizer=sgd training.epochs=5 training.lr=choice(0.05,1e-9,1e30)",
        [f"dataset.root={physionet}"],
    )
    facts = done.result["search"]
    assert min(facts["n_complete"], facts["n_pruned"], facts["n_failed"]) > 0
    assert facts["winner"]["overrides"] == ["training.lr=0.05"]
    assert min(trial["share"] for trial in facts["trials"]) < 1
    assert (done.out / "plots/history.png").exists()


def test_a_poor_trial_is_pruned_within_its_first_fold():
    memory = optuna.create_study(direction="maximize", pruner=optuna.pruners.MedianPruner(1, 3))
    plan = SimpleNamespace(
        folds=[0, 1], experiment=Experiment(None, None, protocol=InnerFolds(outer=SubjectKFold()))
    )

    def train(accuracy):
        pruner = Pruner(memory.ask())
        pruner.begin(plan)
        for epoch in range(1, 20):
            pruner.epoch(0, {"epoch": epoch, "of": 20, "watched_accuracy": accuracy})
        memory.tell(pruner.trial, accuracy)

    train(0.8)
    train(0.9)
    with pytest.raises(Abandoned, match="pruned after 15%"):
        train(0.6)


def test_spaces():
    configured = {
        "model.kernel": "range(16,65,16)",
        "model.dropout": "interval(0,1)",
        "training.lr": "choice(1,2)",
    }
    swept = ["model.filters=tag(log,int(interval(2,32)))", "preprocessing=none,[clip,zscore]"]
    assert make_space(configured, swept, ["training.lr=3"], ["C3"], []).distributions == {
        "model.kernel": IntDistribution(16, 64, step=16),
        "model.dropout": FloatDistribution(0, 1),
        "model.filters": IntDistribution(2, 32, log=True),
        "preprocessing": CategoricalDistribution(["none", "[clip,zscore]"]),
        "electrode.C3": CategoricalDistribution([True, False]),
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("search=custom", "no space"),
        ("search=custom seed=1,2", "cannot vary seed"),
        ("search=eegnet model.dropuot=0.1,0.2", "Did you mean 'dropout'"),
        ("model.dropout=interval(0,1)", "no finite grid"),
        ("seed=0,1 training.epoch=1", "Did you mean 'epochs'"),
    ],
)
def test_bad_sweeps(line, message):
    assert message in refusal("run -m", SMALL, line)


@pytest.mark.parametrize("name", ["eegnet", "shallow_convnet", "lstm", "best"])
@pytest.mark.slow
def test_every_shipped_space_runs(name):
    done = bcibench(f"run -m search={name} search.trials=1 search.folds=1 training.epochs=1", HOLDOUT)
    assert done.result["search"]["n_complete"] == 1
    assert json.loads((done.out / "winner/result.json").read_text())["folds"][0]["test_subjects"] == [3]
    assert Path(os.environ["MLFLOW_TRACKING_URI"].removeprefix("sqlite:///")).with_name("optuna.db").exists()
