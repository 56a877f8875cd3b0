"""One registry of metrics, which every command and the LightningModule follow."""

import warnings
from typing import get_type_hints

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter
from scipy.stats import mannwhitneyu
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold

import bcibench
from bcibench.evaluation.summary import (
    FinalDecoderSummary,
    FoldSummary,
    LeftOutCounts,
    RunSummary,
    SubjectSummary,
)
from bcibench.metrics.chance import p_value_against_chance, permutation_p_value
from bcibench.metrics.paradigms import compute_bits_per_selection, score_by_repetitions
from bcibench.metrics.registry import METRICS, choose_metric, compute_score
from bcibench.metrics.scoring import compute_all_scores
from bcibench.models.classical import fit_lda, predict_linear_probabilities
from bcibench.training.scores import score_logits

WITHIN = {"protocol": "within_subject", "track": False}


def imbalanced(effect=1.5, n=300, n_classes=2):
    """One trial in ten is of each rare class, which raises one sample."""
    y, x = np.arange(n) % 10, np.random.default_rng(0).normal(size=(n, 2, 10))
    y = np.where(y < n_classes, y, 0)
    x[np.arange(n), 0, y] += effect * (y > 0)
    return bcibench.from_arrays(x, y, 10, unit="uV")


def table(labels, probabilities, folds=0):
    columns = {"fold": folds, "subject": "1", "session": "1", "run": "1", "onset": np.arange(len(labels))}
    rows = pd.DataFrame(
        {**columns, "label": labels.astype(str), "predicted": probabilities.argmax(1).astype(str)}
    )
    return rows.join(pd.DataFrame(probabilities).add_prefix("p_"))


@given(st.integers(2, 4), st.integers(0, 1000))
def test_every_metric_equals_scikit_learns(n_classes, seed):
    rng = np.random.default_rng(seed)
    labels = np.r_[np.arange(n_classes), rng.integers(0, n_classes, 30) * rng.integers(0, 2, 30)]
    patterns = rng.dirichlet(np.ones(n_classes), 8)
    p = patterns[rng.integers(0, len(patterns), len(labels))]  # with ties between trials
    expected = {
        "accuracy": metrics.accuracy_score(labels, p.argmax(1)),
        "balanced_accuracy": metrics.balanced_accuracy_score(labels, p.argmax(1)),
        "kappa": metrics.cohen_kappa_score(labels, p.argmax(1)),
        "roc_auc": metrics.roc_auc_score(labels, p if n_classes > 2 else p[:, 1], multi_class="ovr"),
        "macro_f1": metrics.f1_score(labels, p.argmax(1), average="macro"),
    }
    assert expected.keys() == METRICS.keys()
    logits, true = torch.from_numpy(np.log(p)), torch.from_numpy(labels)
    assert {name: score_logits(name, logits, true) for name in expected} == pytest.approx(expected, abs=1e-6)
    assert {name: compute_score(name, labels, p) for name in expected} == pytest.approx(expected)


def test_a_class_without_trials_is_left_out_on_arrays_and_on_tensors():
    labels = np.array([0, 0, 1, 1, 1])
    p = np.array([[0.6, 0.3, 0.1], [0.2, 0.1, 0.7], [0.1, 0.8, 0.1], [0.3, 0.6, 0.1], [0.5, 0.4, 0.1]])
    mean_recall = (1 / 2 + 2 / 3) / 2
    assert compute_score("balanced_accuracy", labels, p) == pytest.approx(mean_recall)
    logits, true = torch.from_numpy(np.log(p)), torch.from_numpy(labels)
    assert score_logits("balanced_accuracy", logits, true) == pytest.approx(mean_recall)


def test_kappa_of_one_class_is_undefined_everywhere():
    labels, p = np.zeros(4, int), np.array([[0.9, 0.1]] * 3 + [[0.2, 0.8]])
    assert np.isnan(compute_score("kappa", labels, p))
    assert compute_all_scores(table(labels, p), ["0", "1"])["kappa"] is None


def test_an_unknown_metric_is_refused():
    with pytest.raises(bcibench.InputError, match="Did you mean 'kappa'"):
        compute_score("kapa", np.array([0, 1]), np.eye(2))


@pytest.mark.slow
def test_macro_f1_reaches_a_run_mlflow_and_compare_from_its_one_entry(store):
    runs = [
        bcibench.run(imbalanced(n_classes=3), model, metric="macro_f1", protocol="within_subject")
        for model in ("lda", "knn")
    ]
    summary, rows = runs[0].summary, runs[0].predictions
    expected = metrics.f1_score(rows["label"], rows["predicted"], average="macro")
    assert (summary["score"], summary["score_chance"]) == pytest.approx((expected, 1 / 3))
    assert f"Macro F1 {expected:.3f}" in str(runs[0]) and not summary["at_chance"]
    first = rows[rows["fold"] == 0]
    in_fold = metrics.f1_score(first["label"], first["predicted"], average="macro")
    assert summary["folds"][0]["macro_f1"] == pytest.approx(in_fold)
    assert store.run(summary["run_id"]).data.metrics["macro_f1"] == pytest.approx(expected)
    ranking = bcibench.compare(*runs, track=False).summary
    assert (ranking["metric"], ranking["rows"][0]["score"]) == ("macro_f1", pytest.approx(expected))


def test_a_trainer_of_ones_own_logs_every_metric_over_the_whole_epoch():
    from pytorch_lightning import Trainer

    from bcibench.training import NetworkModule

    rng = np.random.default_rng(0)
    labels, logits = rng.integers(0, 3, 50), rng.normal(size=(50, 3)).astype("float32")
    batches = list(zip(torch.from_numpy(logits).split(8), torch.from_numpy(labels).split(8), strict=True))
    trainer = Trainer(logger=False, enable_progress_bar=False, accelerator="cpu")
    with warnings.catch_warnings(action="ignore"):
        (logged,) = trainer.test(NetworkModule(torch.nn.Identity()), iter(batches), verbose=False)
    predicted = logits.argmax(axis=1)
    assert logged["test_accuracy"] == pytest.approx(metrics.accuracy_score(labels, predicted))
    assert logged["test_kappa"] == pytest.approx(metrics.cohen_kappa_score(labels, predicted), abs=1e-6)
    assert logged["test_macro_f1"] == pytest.approx(metrics.f1_score(labels, predicted, average="macro"))


def test_result_json_has_the_keys_and_types_that_run_summary_declares():
    summary = bcibench.run(imbalanced(), "lda", final=True, **WITHIN).summary
    for declared, written in [
        (RunSummary, summary),
        (FoldSummary, summary["folds"][0]),
        (SubjectSummary, summary["subject_scores"][0]),
        (LeftOutCounts, summary["left_out"]),
        (FinalDecoderSummary, summary["final"]),
    ]:
        types = get_type_hints(declared)
        assert declared.__required_keys__ <= written.keys() <= {*types, *METRICS}
        for key in types.keys() & written.keys() - {"folds", "final", "subject_scores", "left_out"}:
            TypeAdapter(types[key]).validate_python(written[key], strict=True)


@pytest.mark.parametrize(
    ("counts", "measure"),
    [((50, 50), "accuracy"), ((60, 40), "accuracy"), ((70, 30), "roc_auc"), ((9, 9, 3), "balanced_accuracy")],
)
def test_auto(counts, measure):
    assert choose_metric("auto", np.repeat(np.arange(len(counts)), counts))[0] == measure


def test_on_one_fold_the_chance_test_is_mann_and_whitneys():
    labels = (np.arange(80) % 8 == 0).astype(int)
    p = (np.random.default_rng(0).random(80) + 0.2 * labels).round(1) / 1.2
    expected = mannwhitneyu(
        p[labels == 1], p[labels == 0], use_continuity=False, alternative="greater", method="asymptotic"
    )
    found = permutation_p_value(table(labels, np.c_[1 - p, p]), "roc_auc", False, False)
    assert found == pytest.approx(expected.pvalue)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "n_classes"), [("roc_auc", 2), ("balanced_accuracy", 3), ("kappa", 2), ("macro_f1", 3)]
)
def test_on_cross_validated_noise_about_one_alarm_in_twenty_is_false(measure, n_classes):
    labels = np.where(np.arange(200) % 8 < n_classes, np.arange(200) % 8, 0)
    splits, alarms = list(StratifiedKFold(5).split(labels, labels)), []
    for seed in range(300):
        x, p, folds = (
            np.random.default_rng(seed).normal(size=(200, 12)),
            np.zeros((200, n_classes)),
            0 * labels,
        )
        for fold, (train, test) in enumerate(splits):
            p[test], folds[test] = (
                predict_linear_probabilities(x[test], fit_lda(x[train], labels[train], True, True)),
                fold,
            )
        alarms.append(permutation_p_value(table(labels, p, folds), measure, True, True) < 0.05)
    print(measure, np.mean(alarms))
    assert 0.01 < np.mean(alarms) < 0.08


def test_a_ranking_decoder_is_not_called_chance_and_the_output_says_why(tmp_path):
    result = bcibench.run(imbalanced(), "lda", out=tmp_path / "plotted", **WITHIN)
    summary, rows = result.summary, result.predictions
    each = [metrics.roc_auc_score(own["label"], own["p_1"]) for _, own in rows.groupby("fold")]
    assert (summary["metric"], summary["score"]) == ("roc_auc", pytest.approx(np.mean(each)))
    assert summary["accuracy"] == pytest.approx((rows["label"] == rows["predicted"]).mean())
    assert not summary["at_chance"]
    assert f"ROC-AUC {np.mean(each):.3f}" in str(result) and "commonest has 90%" in str(result)
    assert {"roc_curve.png", "precision_recall.png"} <= {
        path.name for path in (result.out / "plots").iterdir()
    }
    assert bcibench.run(imbalanced(0), "lda", **WITHIN).summary["at_chance"]


@pytest.mark.parametrize("model", ["lda", "smlr", "svm", "knn", LogisticRegression()])
def test_class_weights_help_a_classical_model_find_the_rare_class(model):
    plain, weighted = (
        bcibench.run(
            imbalanced(), model, preprocessing="zscore", overrides={"training.balance_classes": on}, **WITHIN
        ).summary
        for on in (False, True)
    )
    assert weighted["recall"]["1"] > plain["recall"]["1"] + 0.1
    assert not any("no effect" in text for text in weighted["warnings"])


@pytest.mark.slow
def test_compare_and_a_grid_prefer_a_real_decoder_to_a_constant_one():
    """With k as large as the training set, the vote is the same for every trial."""
    data, real = imbalanced(), {"model.k": 25, "training.balance_classes": True}
    runs = [
        bcibench.run(data, "knn", overrides=each, name="x", **WITHIN) for each in ({"model.k": 999}, real)
    ]
    assert runs[0].summary["accuracy"] > runs[1].summary["accuracy"]
    rows = bcibench.compare(*runs, track=False).summary["rows"]
    assert [row["score"] for row in rows] == pytest.approx([runs[1].summary["roc_auc"], 0.5])
    assert bcibench.compare(*runs, metric="accuracy", track=False).summary["rows"][0]["accuracy"] == 0.9
    grid = bcibench.run_grid({"model.k": [999, 25]}, dataset=data, model="knn", **WITHIN).summary
    assert [job["name"] for job in grid["jobs"]] == ["model.k=25", "model.k=999"]


@pytest.mark.slow
def test_a_pruned_search_prefers_it_too():
    options = {"search.startup_trials": 2, "search.sampler": "random"}
    found = bcibench.run_search(
        {"model.k": [999, 25]}, trials=10, dataset=imbalanced(), model="knn", overrides=options, **WITHIN
    ).summary["search"]
    assert found["winner"]["overrides"] == ["model.k=25"] and "roc_auc" in found["winner"]["validation"]
    assert {trial["overrides"][0] for trial in found["trials"] if trial["state"] == "PRUNED"} == {
        "model.k=999"
    }


def test_early_stopping_follows_the_measure():
    from bcibench.evaluation.experiment import Experiment
    from bcibench.evaluation.runner import evaluate
    from bcibench.models.feedforward import MLP
    from bcibench.preprocessing.scaling import ZScore
    from bcibench.protocols.within import Chronological
    from bcibench.training.settings import Training

    training = Training(epochs=60, validation=0.3, patience=3, monitor="metric")
    history = (
        evaluate(Experiment(imbalanced(), MLP(), (ZScore(),), training, Chronological())).folds[0].history
    )
    assert len(history) == np.argmax([epoch["valid_roc_auc"] for epoch in history]) + 1 + 3


def test_averaging_repetitions_gains_as_the_formula_says():
    from scipy.special import expit, ndtr

    labels = (np.arange(40_000) % 4 == 0).astype(int)
    p = expit(np.random.default_rng(0).normal(size=len(labels)) + 0.6 * labels)
    found = score_by_repetitions(table(labels, np.c_[1 - p, p]), "roc_auc")
    assert found == pytest.approx({str(n): ndtr(0.6 * np.sqrt(n / 2)) for n in range(1, 11)}, abs=0.015)


def test_the_repetitions_end_where_a_class_would_drop_out():
    """Subject 1 has three trials of each class, and subject 2 many of one class, all predicted right."""
    labels = np.array([0, 0, 0, 1, 1, 1] + [0] * 10)
    rows = table(labels, np.tile([0.9, 0.1], (16, 1))).assign(subject=["1"] * 6 + ["2"] * 10)
    assert score_by_repetitions(rows, "balanced_accuracy") == {"1": 0.5, "2": 0.5, "3": 0.5}


def test_a_score_below_the_level_of_guessing_is_never_above_chance():
    labels = np.arange(200) % 2
    predicted = np.where(np.arange(200) % 10 < 3, labels, 2)  # right three times in ten, else an absent class
    rows = table(labels, np.eye(3)[predicted])
    assert metrics.f1_score(labels, predicted, average="macro") < 0.5
    assert permutation_p_value(rows, "macro_f1", False, False) < 0.001
    assert p_value_against_chance(rows, False, "macro_f1", False) > 0.05


def test_bits_per_selection():
    entropy = -(0.9 * np.log2(0.9) + 0.1 * np.log2(0.1))
    assert [
        compute_bits_per_selection(1, 4),
        compute_bits_per_selection(0.9, 2),
        compute_bits_per_selection(0.2, 4),
    ] == pytest.approx([2, 1 - entropy, 0])


def test_shuffled_labels_on_a_strong_signal_are_judged_over_folds_too():
    from scipy.stats import ttest_1samp

    summary = bcibench.run(imbalanced(9), "lda", overrides=["shuffle_labels=true"], **WITHIN).summary
    expected = ttest_1samp([fold["roc_auc"] for fold in summary["folds"]], 0.5, alternative="greater").pvalue
    assert summary["at_chance"] and summary["chance_p"] >= expected - 1e-12
