import pickle
import warnings

import numpy as np
import pytest
from mne.decoding import Scaler
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import bcibench
from support import cli
from support.models import CLASSICAL
from support.objects import ON_THE_COMMAND_LINE, arrays, epochs_of, raws

X, Y, SUBJECTS = arrays()


class FromRows(bcibench.Classifier):
    """scikit-learn's checks make only rows of features. Here each feature is a channel's level."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags

    def fit(self, X, y=None):
        return super().fit(as_trials(X), y)

    def predict_proba(self, X):
        return super().predict_proba(as_trials(X))


def as_trials(rows):
    given = np.asarray(rows)
    if given.ndim != 2 or given.dtype.kind not in "fiu":
        return rows
    return given[:, :, None] + np.array([1, -1, 1, -1], np.int8)


TWO_AXES_ONLY = {
    "check_n_features_in_after_fitting": "it wants the message to speak of features",
    "check_estimators_empty_data_messages": "it wants the message to give a shape of two axes",
    "check_dtype_object": "it converts objects to rows of numbers",
    "check_complex_data": "it wants scikit-learn's own wording",
}
CHECKED = [
    FromRows("lda", 4),
    FromRows("mlp", 4, preprocessing="zscore", overrides=["training.epochs=10", "training.batch_size=64"]),
]


@pytest.mark.parametrize(
    "estimator", [CHECKED[0], pytest.param(CHECKED[1], marks=pytest.mark.slow)], ids=["lda", "mlp"]
)
@pytest.mark.slow
def test_scikit_learns_checks(estimator):
    with warnings.catch_warnings(action="ignore"):
        results = estimator_checks.check_estimator(
            estimator, expected_failed_checks=TWO_AXES_ONLY, on_fail=None
        )
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}
    assert sum(r["status"] == "passed" for r in results) >= 45


@pytest.mark.parametrize(
    "name", ["parameters_default_constructible", "no_attributes_set_in_init", "set_params"]
)
def test_the_checks_that_need_no_data_on_the_class_itself(name):
    assert getattr(estimator_checks, f"check_{name}")("Classifier", bcibench.Classifier()) is None


def test_cross_validation_equals_the_command_lines():
    done = cli.bcibench("run model=tangent_space preprocessing=zscore protocol=loso", ON_THE_COMMAND_LINE)
    classifier = bcibench.Classifier("tangent_space", 128, preprocessing="zscore")
    found = cross_val_predict(
        classifier, X, Y, groups=SUBJECTS, cv=LeaveOneGroupOut(), method="predict_proba"
    )
    np.testing.assert_allclose(found[:, 0], done.predictions["p_left"], atol=1e-9)


@pytest.mark.parametrize("model", CLASSICAL)
def test_labels_keep_their_type_and_order(model):
    y = np.where(Y == "left", 10, 9)
    fitted = bcibench.Classifier(model, 128, preprocessing="zscore", overrides=["dataset.window=[1,2]"]).fit(
        X, y
    )
    assert fitted.classes_.tolist() == [9, 10] and fitted.score(X, y) > 0.6


def test_in_a_pipeline_in_a_grid_search():
    pipeline = make_pipeline(
        Scaler(scalings="mean"), bcibench.Classifier(sfreq=128, preprocessing="bandpass")
    )
    search = GridSearchCV(pipeline, {"classifier__model": ["knn", "csp_lda"]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"classifier__model": "csp_lda"} and search.best_score_ > 0.8


def test_epochs_are_taken_whole_or_as_splitters_leave_them():
    epochs, classifier = epochs_of(raws()["1"], preload=True), bcibench.Classifier("csp_lda")
    as_array = cross_val_score(
        clone(classifier).set_params(sfreq=128), X[:16], Y[:16], cv=2, scoring="neg_log_loss"
    )
    np.testing.assert_allclose(
        cross_val_score(classifier, epochs, Y[:16], cv=2, scoring="neg_log_loss"), as_array
    )
    assert classifier.fit(epochs).score(X[:16], epochs.events[:, 2]) > 0.8


def test_a_network_is_repeatable_survives_pickling_and_minds_its_unit():
    classifier = bcibench.Classifier(
        "eegnet", 128, preprocessing=["microvolts"], overrides=["training.epochs=2"]
    )
    volts, microvolts = clone(classifier).fit(X, Y), pickle.loads(pickle.dumps(classifier.fit(X * 1e6, Y)))
    assert (volts.unit_, microvolts.unit_) == ("V", "uV")
    np.testing.assert_allclose(microvolts.predict_proba(X * 1e6), volts.predict_proba(X), atol=1e-4)
    assert (
        np.abs(
            clone(classifier).set_params(random_state=1).fit(X, Y).predict_proba(X) - volts.predict_proba(X)
        ).max()
        > 1e-3
    )
    for fitted, x in [(volts, X * 1e6), (microvolts, X)]:
        with pytest.raises(bcibench.InputError, match="unit is probably wrong"):
            fitted.predict(x)


@pytest.mark.parametrize(
    ("options", "x", "message"),
    [
        ({}, X, "sfreq must be the sampling rate"),
        ({"sfreq": 128}, X[:, 0], r"shape \(trials, channels, samples\)"),
        ({"sfreq": 128, "unit": "V"}, X * 1e6, "unit is probably wrong"),
        ({"sfreq": 128, "overrides": ["protocol=loso"]}, X, "no effect on a Classifier"),
        ({"sfreq": 128}, X[1:], "47 trials and y has 48"),
    ],
)
def test_bad_input_is_explained(options, x, message):
    with pytest.raises(bcibench.InputError, match=message):
        bcibench.Classifier("lda", **options).fit(x, Y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("return_epochs", [False, True])
def test_inside_a_moabb_evaluation(tmp_path, monkeypatch, return_epochs):
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSessionEvaluation, WithinSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    dataset = FakeDataset(["left_hand", "right_hand"], n_subjects=2, n_sessions=2, n_runs=1, seed=0)
    pipelines = {
        "eegnet": bcibench.Classifier(
            "eegnet", 128, preprocessing=["zscore"], overrides=["training.epochs=1"]
        ),
        "csp": make_pipeline(bcibench.Classifier("csp_lda", 128)),
    }
    for kind in (WithinSessionEvaluation, CrossSessionEvaluation):
        evaluation = kind(LeftRightImagery(), [dataset], hdf5_path=str(tmp_path), return_epochs=return_epochs)
        scores = evaluation.process(pipelines)
        assert len(scores) == 8 and 0.3 < scores["score"].mean() < 0.7  # the fake data is noise
