from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics

from bcibench.data.datasets.synthetic import Synthetic
from bcibench.data.loading import load_trials
from bcibench.evaluation.experiment import Experiment, make_plan
from bcibench.evaluation.fitting import Fitter
from bcibench.evaluation.runner import Execution, evaluate
from bcibench.metrics.chance import binomial_p_value
from bcibench.metrics.scoring import compute_all_scores
from bcibench.metrics.verdicts import accuracy_warnings
from bcibench.models.covariance import CSPLDA
from bcibench.models.eegnet import EEGNet
from bcibench.preprocessing.filters import Butterworth
from bcibench.preprocessing.scaling import EOGRegression, PercentileScale, SigmaClip, ZScore
from bcibench.preprocessing.spatial import CSP, EuclideanAlignment
from bcibench.protocols.across import SubjectKFold
from bcibench.protocols.finetune import FineTune
from bcibench.protocols.within import Chronological
from bcibench.training.augmentation import Augmentation
from bcibench.training.settings import Training

DATA = Synthetic(n_subjects=3, n_sessions=1, window=(0.5, 2.5), effect=0.7)
QUICK = Experiment(DATA, EEGNet(kernel=16), (ZScore(),), Training(epochs=2), SubjectKFold(k=3))
CLASSICAL = Experiment(
    DATA.changed(trials_per_run=30), CSPLDA(), (Butterworth(low=8, high=30),), protocol=SubjectKFold(k=3)
)


def test_scores_equal_scikit_learns():
    rng = np.random.default_rng(0)
    label = rng.choice(list("abc"), 90, p=[0.5, 0.3, 0.2])
    guess = np.where(rng.random(90) < 0.2, label, rng.choice(list("abc"), 90))
    rows = pd.DataFrame(
        {"fold": np.arange(90) < 30, "label": label, "predicted": guess, "onset": range(90)}
    ).assign(subject=1, session=1, run=1)
    found = compute_all_scores(rows, list("abc"))
    assert found["accuracy"] == pytest.approx(
        (np.mean(label[:30] == guess[:30]) + np.mean(label[30:] == guess[30:])) / 2
    )
    assert found["kappa"] == pytest.approx(metrics.cohen_kappa_score(label, guess))
    assert found["balanced_accuracy"] == pytest.approx(metrics.balanced_accuracy_score(label, guess))
    assert list(found["precision"].values()) == pytest.approx(
        metrics.precision_score(label, guess, average=None)
    )
    assert list(found["recall"].values()) == pytest.approx(metrics.recall_score(label, guess, average=None))
    assert binomial_p_value(rows) == pytest.approx(
        stats.binomtest((label == guess).sum(), 90, np.mean(label == "a"), "greater").pvalue
    )
    assert [text[:22] for text in accuracy_warnings(rows.assign(predicted="a"))[1:]] == [
        "The model predicts one"
    ]
    assert accuracy_warnings(rows.assign(predicted=label)) == []


@pytest.mark.slow
def test_the_same_seed_gives_the_same_predictions_in_any_number_of_jobs():
    one = evaluate(QUICK).predictions
    two = evaluate(QUICK, Execution(jobs=2, fresh=True))
    pd.testing.assert_frame_equal(two.predictions, one, check_exact=True)
    assert not any(fold.reused for fold in two.folds)
    assert not evaluate(QUICK.changed(seed=1)).predictions.equals(one)


def test_only_whole_folds_of_the_same_config_and_code_are_reused(monkeypatch):
    first = evaluate(CLASSICAL.changed(seed=5))
    (first.folds[1].decoder / "tensors.safetensors").write_bytes(b"damaged")
    assert [fold.reused for fold in evaluate(CLASSICAL.changed(seed=5)).folds] == [True, False, True]
    monkeypatch.setattr("bcibench.evaluation.code_digest.digest_bcibench_source", lambda: "another version")
    assert not any(fold.reused for fold in evaluate(CLASSICAL.changed(seed=5)).folds)


def test_shuffled_labels_fall_to_chance():
    many = CLASSICAL.changed(dataset=CLASSICAL.dataset.changed(n_subjects=8), protocol=SubjectKFold(k=8))
    real, shuffled = evaluate(many), evaluate(many.changed(shuffle_labels=True))
    assert real.summary["accuracy"] > 0.9
    assert abs(shuffled.summary["accuracy"] - 0.5) < 0.2
    assert shuffled.predictions["label"].equals(real.predictions["label"])


@pytest.mark.parametrize("protocol", [SubjectKFold(k=3), Chronological(pooled=True)])
def test_changing_test_trials_changes_nothing_that_was_fitted(protocol):
    steps = (
        EOGRegression(),
        SigmaClip(),
        ZScore(),
        PercentileScale(),
        EuclideanAlignment(),
        CSP(result="time_series"),
    )
    stopping = Training(epochs=2, validation=0.3, patience=1, second_phase=True)
    experiment = QUICK.changed(
        preprocessing=steps,
        training=stopping,
        protocol=protocol,
        augmentation=Augmentation(crops=2, crop_seconds=1),
    )
    trials = load_trials(DATA)
    plan = make_plan(experiment, trials)
    fold, data, table = plan.folds[0], np.array(trials.data), trials.table.copy()
    data[fold.test], table.loc[fold.test, "label"] = 50 * data[fold.test][::-1], "left"
    first, second = (
        Fitter(0).fit(each, fold)
        for each in (plan, replace(plan, trials=trials.changed(data=data, table=table)))
    )
    np.testing.assert_equal(first.fitted.states, second.fitted.states)
    np.testing.assert_equal(first.predictor.tensors(), second.predictor.tensors())


def test_slices_are_scored_as_trials_and_crops_vote():
    sliced = evaluate(CLASSICAL.changed(dataset=DATA.changed(slices=4)))
    assert (sliced.summary["n_trials"], len(sliced.predictions), sliced.predictions["piece"].max()) == (
        240,
        240,
        3,
    )
    voted = evaluate(CLASSICAL.changed(dataset=DATA, augmentation=Augmentation(crops=4, crop_seconds=0.5)))
    np.testing.assert_allclose(
        voted.predictions["p_left"], sliced.predictions["p_left"].to_numpy().reshape(60, 4).mean(axis=1)
    )


def test_fine_tuning_scores_the_same_trials_before_and_after():
    tuned = evaluate(
        QUICK.changed(protocol=FineTune(test_subjects=[1], epochs=3), training=Training(epochs=2, ensemble=2))
    )
    rows, fold = tuned.predictions, tuned.summary["folds"][0]
    assert (fold["train_subjects"], fold["n_tune"], fold["n_test"], fold["epochs"]) == ([2, 3], 16, 4, 10)
    assert tuned.summary["accuracy_before"] == np.mean(rows["predicted_before"] == rows["label"])


def test_alignment_is_declared():
    aligned = CLASSICAL.changed(dataset=DATA, preprocessing=(EuclideanAlignment(),))
    assert evaluate(aligned).summary["uses_unlabelled_test_data"]
    assert not evaluate(aligned.changed(preprocessing=())).summary["uses_unlabelled_test_data"]
