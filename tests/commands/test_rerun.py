import sys

import pandas as pd
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn

import bcibench as library
from support.cli import SMALL, bcibench, refusal

OWN = """from torch import nn

class Tiny(nn.Sequential):
    def __init__(self, n_channels, n_samples, n_classes, hidden=2):
        first = nn.Linear(n_channels * n_samples, hidden)
        super().__init__(nn.Flatten(), first, nn.Linear(hidden, n_classes))
"""
SEARCH = "-m search=custom search.trials=2 search.folds=1 model=csp_lda model.n_components=2,4"


def assert_repeated(first, again):
    pd.testing.assert_frame_equal(pd.read_csv(first / "predictions.csv"), again.predictions, check_exact=True)
    assert again.result["rerun"]["same_predictions"] and "identical" in again.stdout
    assert not any(fold["reused"] for fold in again.result["folds"])


@pytest.mark.parametrize(
    "line",
    [
        "preprocessing=[bandpass,zscore] training.epochs=2 seed=3 augmentation.noise=0.1",
        "model=csp_lda preprocessing=bandpass shuffle_labels=true",
        pytest.param(SEARCH, marks=pytest.mark.slow),
        pytest.param(f"{SEARCH} protocol=within_subject", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_rerun_gives_identical_predictions(line):
    first = bcibench("run", SMALL, line)
    for reference in (first.out, first.result["run_id"]):
        again = bcibench("rerun", [reference], "fresh=true")
        assert_repeated(first.out / ("winner" if "search" in line else ""), again)
        assert not any(again.result["rerun"][part] for part in ("settings", "code", "packages", "data"))
        assert "no effect" not in again.stderr


@pytest.mark.slow
def test_it_takes_overrides_and_names_what_differs():
    first = bcibench("run model=csp_lda preprocessing=bandpass", SMALL)
    assert "from the cache" in bcibench("rerun", [first.out]).stdout
    path = first.out / "result.json"
    path.write_text(path.read_text().replace('"version.numpy": "', '"version.numpy": "0.'))
    again = bcibench("rerun", [first.out], "preprocessing.bandpass.low=12")
    found = again.result["rerun"]
    assert found["settings"] == {"preprocessing.bandpass.low": [8, 12]}
    assert (list(found["packages"]), list(found["data"])) == (["numpy"], ["data_fingerprint"])
    assert found["n_changed"] == (first.predictions["predicted"] != again.predictions["predicted"]).sum()
    assert not found["same_predictions"] and "low: 8.0 -> 12.0" in again.stdout
    assert bcibench("rerun", [first.out], "model=knn").result["config"]["model"]["kind"] == "KNN"


def test_an_own_class_is_imported_only_from_the_folder_that_the_user_gives(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "model").mkdir()
    (tmp_path / "model/tiny.yaml").write_text("_target_: rerun_network.Tiny\n")
    (tmp_path / "rerun_network.py").write_text(OWN)
    own = ["--config-dir", tmp_path]
    first = bcibench("run model=tiny model.hidden=3 preprocessing=zscore training.epochs=1", SMALL, own)
    del sys.modules["rerun_network"]
    assert "--config-dir" in refusal("rerun", [first.out]) and "rerun_network" not in sys.modules
    assert_repeated(first.out, bcibench("rerun fresh=true", [first.out], own))
    (tmp_path / "rerun_network.py").write_text(f"{OWN}# edited\n")
    assert list(bcibench("rerun", [first.out], own).result["rerun"]["code"]) == ["rerun_network"]

    stored = first.out / "config.yaml"
    stored.write_text(stored.read_text().replace("rerun_network.Tiny", "tabnanny.NannyNag"))
    assert "tabnanny.NannyNag" in refusal("rerun", [first.out], own) and "tabnanny" not in sys.modules


class Linear(nn.Sequential):
    def __init__(self, n_channels, n_samples, n_classes, bias=True):
        super().__init__(nn.Flatten(), nn.Linear(n_channels * n_samples, n_classes, bias))


@pytest.mark.slow
def test_runs_of_python_objects_are_repeated():
    first = library.run(
        model=make_pipeline(StandardScaler(), LogisticRegression(C=0.1)), overrides=SMALL.split()
    )
    assert library.rerun(first, fresh=True).summary["rerun"]["same_predictions"]
    lines = [*SMALL.split(), "training.epochs=1", "model.bias=false"]
    first = library.run(model=Linear, preprocessing="zscore", overrides=lines)
    found = library.rerun(first, fresh=True, model=Linear).summary["rerun"]
    assert found["same_predictions"] and not found["settings"]


@pytest.mark.slow
def test_what_is_not_one_experiment_is_refused_but_an_audits_is_repeated():
    grid = bcibench("run -m model=knn model.k=1,3", SMALL)
    assert "holds 2 runs" in refusal("rerun", [grid.out])
    assert "neither a folder" in refusal("rerun nowhere")
    audit = bcibench("audit model=csp_lda preprocessing=bandpass controls=[]", SMALL)
    assert_repeated(audit.out / "full", bcibench("rerun fresh=true", [audit.out / "full"]))


@pytest.mark.slow
@pytest.mark.parametrize("random_state", [None, 7])
def test_a_random_estimator_is_repeated_and_follows_the_seed_unless_it_has_its_own(random_state):
    forest = make_pipeline(StandardScaler(), RandomForestClassifier(10, random_state=random_state))
    first, other_seed = (
        library.run(model=forest, overrides=[*SMALL.split(), f"seed={seed}"]) for seed in (0, 1)
    )
    assert first.predictions.equals(other_seed.predictions) == (random_state is not None)
    again = bcibench("rerun fresh=true", [first.out])
    assert_repeated(first.out, again)
    assert not any("random_state" in key for key in again.result["rerun"]["settings"])
    reseeded = bcibench("rerun fresh=true seed=1", [first.out])
    assert reseeded.predictions["p_left"].tolist() == pytest.approx(other_seed.predictions["p_left"].tolist())
