"""What `compare` calls things and says of them: methods.md, names, and the outputs of `predict`."""

import json
import re

import pandas as pd
import pytest

import bcibench
from bcibench import models, preprocessing
from bcibench.reports.paper import files
from bcibench.reports.paper.method_phrases import describe_model, describe_steps
from bcibench.reports.paper.references import list_references
from support.stored_runs import TRIALS, write_run

GOOD = [36, 33, 38, 31, 35, 37, 34]
FAIR = [27, 31, 26, 28, 24, 30, 29]


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr(files, "_FIGURES", {})
    monkeypatch.setattr("bcibench.reports.ranking.plot_ranking", lambda *_: None)


def options_of(part):
    return {"kind": type(part).__name__, **part.model_dump(mode="json")}


def describe(*steps, is_in_volts=True):
    return describe_steps([options_of(step) for step in steps], is_in_volts)


def test_the_cleaning_steps_are_worded_and_cited():
    interpolation, single, pair, ica, csd = describe(
        preprocessing.Interpolate(channels=["T9"], by_subject={"5/2": ["Fp1", "O2"]}, flat=False),
        preprocessing.Reference(channels=["Cz"]),
        preprocessing.Reference(channels=["M1", "M2"]),
        preprocessing.ICA(n_components=12, threshold=0.7),
        preprocessing.CSD(),
    )
    assert "T9 in all recordings; Fp1 and O2 in subject 5, session 2" in interpolation
    assert "flat" not in interpolation
    assert (single, pair) == ("re-referencing to Cz", "re-referencing to the mean of M1 and M2")
    assert "at most 12 components" in ica and "reached 0.7" in ica
    cited = [[entry.split()[0] for entry in list_references(text)] for text in (interpolation, ica, csd)]
    assert cited == [["Perrin"], ["Hyvärinen", "Jung"], ["Perrin"]]


def test_a_limit_of_rejection_is_in_microvolts_only_while_the_signal_is_in_volts():
    reject = preprocessing.Reject(peak_to_peak=150e-6)
    assert describe(preprocessing.ICA(), reject, preprocessing.ZScore())[1].endswith("exceeded 150 µV")
    assert "µV" not in describe(preprocessing.CSD(), reject)[1]
    assert "µV" not in describe(reject, is_in_volts=False)[0]
    assert "exceeded 8 in" in describe(preprocessing.ZScore(), preprocessing.Reject(peak_to_peak=8))[1]


def test_the_whitening_of_fbcca_is_not_put_down_to_its_authors():
    options = options_of(models.FilterBankCCA(unwhitened_share=0.25))
    cited, added = describe_model(options).split(", to which we added")
    assert "Chen et al. 2015" in cited and "whiten" not in cited
    assert "40 ms" in added and "weights 0.75 and 0.25" in added
    del options["unwhitened_share"]  # as in a run of an earlier release
    assert "unwhitened" not in describe_model(options)
    assert "whiten" not in describe_model(options_of(models.FilterBankCCA(whiten=0)))


@pytest.mark.slow
def test_data_passed_in_python_is_numbered_and_a_name_with_a_comma_is_quoted(tmp_path):
    runs = []
    for size, events in ((7, {"1": ["1"]}), (6, {"left": ["left"]})):
        dataset = {"kind": "Snapshot", "root": f"/cache/f2b5{size}", "events": events}
        for k in (3, 9):
            protocol = {"kind": "SubjectKFold", "k": k, "shuffle": False}
            runs.append(write_run(tmp_path / f"{size}{k}", GOOD[:size], dataset=dataset, protocol=protocol))
    result = bcibench.compare(runs, names={"own data 2": "Lab"}, out=tmp_path / "out", track=False)
    assert [dataset["name"] for dataset in result.summary["datasets"]] == ["own data 1", "Lab"]
    assert "For “KNN, k=3”, we evaluated by 3-fold" in (result.out / "methods.md").read_text()


@pytest.mark.slow
def test_versions_of_the_same_trials_keep_the_released_ranking(tmp_path):
    runs = [
        write_run(
            tmp_path / f"{root}{model}", [n - loss for n in hits[:6]], model, dataset={"root": f"/{root}"}
        )
        for root, loss in (("raw", 1), ("clean", 0))
        for model, hits in (("SVM", GOOD), ("KNN", FAIR))
    ]
    result = bcibench.compare(runs, out=tmp_path / "out", track=False)
    summary = result.summary
    assert [row["name"] for row in summary["rows"]] == ["cleanSVM", "rawSVM", "cleanKNN", "rawKNN"]
    assert summary["by_subject"]["1"] == pytest.approx([n / TRIALS for n in (36, 35, 27, 26)])
    assert list(result.table["method"])[:2] == ["SVM on clean", "SVM on raw"]
    assert list(pd.read_csv(result.out / "pairs.csv")["a"]) == [1, 1, 1, 2, 2, 3]
    assert list(pd.read_csv(result.out / "dataset_pairs.csv")["dataset"]) == ["raw", "clean"]
    assert (result.out / "ranking.csv").exists() and len(summary["overall"]) == 1
    assert any("versions of the same recordings" in warning for warning in summary["warnings"])
    assert "reference=NAME" not in " ".join(summary["warnings"])  # two methods have only one pair

    bcibench.compare(runs[:2], out=result.out, track=False)
    assert not (result.out / "dataset_pairs.csv").exists() and not (result.out / "overall.csv").exists()


def write_prediction(folder, hits, trained_on_input=False):
    write_run(folder, hits)
    summary = {"format_version": 1, "metric": "accuracy", "trained_on_input": trained_on_input}
    (folder / "result.json").write_text(json.dumps(summary))
    (folder / "config.yaml").unlink()
    return folder


def test_outputs_of_predict_are_matched_by_their_folders_and_a_training_score_is_flagged(tmp_path):
    outputs = [
        write_prediction(tmp_path / "a/net", GOOD, trained_on_input=True),
        write_prediction(tmp_path / "a/csp", FAIR),
        write_prediction(tmp_path / "b/csp", FAIR[:6]),
        write_prediction(tmp_path / "b/net", GOOD[:6]),
    ]
    summary = bcibench.compare(outputs, out=tmp_path / "out", track=False).summary
    assert summary["methods"] == ["net", "csp"] and summary["overall"][0]["n_subjects"] == 13
    flagged = re.findall(r"The decoder of (\w+) was trained", " ".join(summary["warnings"]))
    assert flagged == ["net"]
