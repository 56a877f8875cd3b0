"""One measure, everywhere."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import mannwhitneyu
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold

import bcibench
from bcibench.metrics.chance import permutation_p_value
from bcibench.metrics.paradigms import bits, by_repetitions
from bcibench.metrics.registry import choose_metric, compute_score
from bcibench.models.classical import lda_state, linear_probabilities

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
def test_every_measure_equals_scikit_learns(n_classes, seed):
    rng = np.random.default_rng(seed)
    labels = np.r_[np.arange(n_classes), rng.integers(0, n_classes, 30) * rng.integers(0, 2, 30)]
    votes = rng.integers(1, 4, (len(labels), n_classes))  # with ties
    p = votes / votes.sum(axis=1, keepdims=True)
    expected = {
        "accuracy": metrics.accuracy_score(labels, p.argmax(1)),
        "balanced_accuracy": metrics.balanced_accuracy_score(labels, p.argmax(1)),
        "kappa": metrics.cohen_kappa_score(labels, p.argmax(1)),
        "roc_auc": metrics.roc_auc_score(labels, p if n_classes > 2 else p[:, 1], multi_class="ovr"),
    }
    assert {name: compute_score(name, labels, p) for name in expected} == pytest.approx(expected)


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
@pytest.mark.parametrize(("measure", "n_classes"), [("roc_auc", 2), ("balanced_accuracy", 3), ("kappa", 2)])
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
                linear_probabilities(x[test], lda_state(x[train], labels[train], True, True)),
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
    found = by_repetitions(table(labels, np.c_[1 - p, p]), "roc_auc")
    assert found == pytest.approx({str(n): ndtr(0.6 * np.sqrt(n / 2)) for n in range(1, 11)}, abs=0.015)


def test_bits_per_selection():
    entropy = -(0.9 * np.log2(0.9) + 0.1 * np.log2(0.1))
    assert [bits(1, 4), bits(0.9, 2), bits(0.2, 4)] == pytest.approx([2, 1 - entropy, 0])


def test_shuffled_labels_on_a_strong_signal_are_judged_over_folds_too():
    from scipy.stats import ttest_1samp

    summary = bcibench.run(imbalanced(9), "lda", overrides=["shuffle_labels=true"], **WITHIN).summary
    expected = ttest_1samp([fold["roc_auc"] for fold in summary["folds"]], 0.5, alternative="greater").pvalue
    assert summary["at_chance"] and summary["chance_p"] >= expected - 1e-12
