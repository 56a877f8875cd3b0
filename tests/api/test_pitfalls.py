"""Ordinary habits of a notebook that could give a confident wrong answer."""

import logging

import mne
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, LeaveOneGroupOut
from sklearn.svm import SVC

import bcibench
from bcibench.models.classical import KNN
from bcibench.preprocessing.steps import SignalStep
from support.objects import EVENTS, SIMULATED, arrays, epochs_of, raws

X, Y, SUBJECTS = arrays()
RAWS = raws()
LAST = {"protocol": "loso", "overrides": ["protocol.test_subjects=[3]"], "track": False}


@pytest.fixture
def messages(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("bcibench"), "propagate", True)
    return caplog


def planted(n_classes=2, n=60):
    y, x = np.arange(n) % n_classes, np.random.default_rng(0).normal(size=(n, 3, 20))
    x[np.arange(n), y] += 3
    return x, y


def test_guessing_each_subjects_commonest_class_is_chance():
    subjects = np.arange(160) // 40
    y = (np.arange(160) % 8 == 0) ^ (subjects % 2 == 0)
    data = bcibench.from_arrays(
        np.random.default_rng(0).normal(size=(160, 2, 20)), y, 100, subjects=subjects, unit="uV"
    )
    result = bcibench.run(data, "svm", protocol="within_subject", track=False)
    assert result.summary["accuracy"] > 0.8 and result.summary["at_chance"]
    assert "87.5% of always guessing each subject's" in result.summary["warnings"][0]


@pytest.mark.slow
def test_a_search_over_other_objects_of_the_same_names_is_another_study():
    def study(k):
        return bcibench.run_search({"model": [KNN(k=k), "svm"]}, trials=1, dataset=SIMULATED, **LAST).summary[
            "search"
        ]["study"]

    assert study(1) == study(1) != study(9)


def test_resampling_for_a_prediction_does_not_delay_the_trials():
    def raw(sfreq, seed):
        time, onsets = np.arange(62 * sfreq) / sfreq, 1 + np.arange(60)
        peaks = onsets + np.where(onsets % 2, 0.3, 0.38)
        signal = 20 * np.exp(-(((time[:, None] - peaks) / 0.02) ** 2)).sum(axis=1)
        signal = signal + np.random.default_rng(seed).normal(0, 2, (2, len(time)))
        made = mne.io.RawArray(1e-6 * signal, mne.create_info(["C3", "C4"], sfreq, "eeg"), verbose="error")
        return made.set_annotations(mne.Annotations(onsets, 0, np.where(onsets % 2, "T1", "T2")))

    same = bcibench.from_mne(raw(128, 0), events=EVENTS, window=(0, 0.6))
    trained = bcibench.run(same, "lda", protocol="chronological", track=False)
    assert bcibench.predict(trained, raw(256, 1), resample=True).summary["accuracy"] == 1


def test_mirroring_classes_that_are_not_named_by_side_is_questioned(messages):
    options = {"channels": SIMULATED.montage, "overrides": ["training.epochs=1", "augmentation.mirror=0.5"]}
    bcibench.Classifier("eegnet", 128, **options).fit(X, Y)
    assert "mirror" not in messages.text
    bcibench.Classifier("eegnet", 128, **options).fit(X, Y == "left")
    assert "none is named left or right" in messages.text


def test_an_own_step_is_never_loaded_as_ours_of_the_same_name_and_can_be_audited():
    class Scale(SignalStep):
        def start(self, layout):
            return lambda chunk: -chunk

    audit = bcibench.run_audit(controls=[], dataset=SIMULATED, model="knn", preprocessing=Scale(), **LAST)
    assert audit.table["control"].tolist() == ["full"] and "C3" in audit.summary["reliance"]
    with pytest.raises(bcibench.InputError, match="'Scale' is not a step of this bcibench"):
        bcibench.load(audit.out / "full")


def test_a_model_that_is_named_on_loading_keeps_its_trained_options():
    result = bcibench.run(SIMULATED, KNN(k=1), **LAST)
    assert bcibench.load(result, model="knn").predictor.model.k == 1
    with pytest.raises(bcibench.InputError, match="trained as KNN, not SVM"):
        bcibench.load(result, model="svm")


def test_a_raw_lacks_the_baseline_that_the_training_epochs_had():
    corrected = {
        n: epochs_of(raw, -0.5, preload=True).apply_baseline(verbose="error") for n, raw in RAWS.items()
    }
    result = bcibench.run(bcibench.from_mne(corrected), "knn", **LAST)
    assert "baseline (-0.5 to 0 s)" in bcibench.predict(result, RAWS["3"]).summary["warnings"][0]
    assert bcibench.predict(result, corrected["3"]).summary["warnings"] == []


def test_recoded_events_are_traced_to_the_triggers_that_they_came_from():
    trigger = np.zeros((1, RAWS["1"].n_times))
    events = epochs_of(RAWS["1"]).events
    trigger[0, events[:, 0] - RAWS["1"].first_samp] = events[:, 2] + 1
    info = mne.create_info([*SIMULATED.montage, "STI"], 128, [*["eeg"] * 4, "stim"])
    raw = mne.io.RawArray(np.r_[RAWS["1"].get_data(), trigger], info, RAWS["1"].first_samp, verbose="error")
    epochs = mne.Epochs(raw, events, {"left": 1, "right": 2}, 0, 1, None, verbose="error")
    assert bcibench.from_mne(epochs).events == {"left": ("left", "2"), "right": ("right", "3")}


def test_training_trials_are_recognised_however_they_are_cut():
    result = bcibench.run(bcibench.from_mne(RAWS, events=EVENTS), "knn", **LAST)
    for given, seen in [
        (epochs_of(RAWS["1"]), True),
        (RAWS["2"].copy().crop(0, 50), True),
        (RAWS["3"], False),
    ]:
        assert bcibench.predict(result, given).summary["trained_on_input"] is seen


def test_epochs_that_mne_would_drop_never_shift_the_rows():
    decoder = bcibench.Classifier("knn", 128, channels=SIMULATED.montage).fit(X, Y).decoder_
    raw = RAWS["1"].copy()
    raw.annotations.append(14, 1, "BAD")
    with pytest.raises(bcibench.InputError, match="drop_bad"):
        decoder.predict_proba(epochs_of(raw))


def test_an_estimators_own_way_of_deciding_is_kept_or_questioned(messages):
    x, y = planted(3)
    assert bcibench.Classifier(SVC(decision_function_shape="ovo"), 100).fit(x, y).score(x, y) == 1
    assert "another class" not in messages.text
    bcibench.Classifier(FixedThresholdClassifier(LogisticRegression(), threshold=1.0), 100).fit(x, y > 0)
    assert "another class than its likeliest" in messages.text


def test_standardised_numbers_are_not_taken_for_microvolts():
    x, y = planted()
    fitted = bcibench.Classifier(LogisticRegression(), 100, random_state=np.random.RandomState(0)).fit(
        x / x.std(), y
    )
    assert fitted.unit_ == "arbitrary" and fitted.predict_proba(x / x.std()).max(axis=1).min() > 0.9


def test_a_classifier_aligns_each_group_as_a_run_aligns_each_session():
    options = {"model": "tangent_space", "preprocessing": ["bandpass", "align"]}
    result = bcibench.run(
        bcibench.from_arrays(X, Y, 128, subjects=SUBJECTS), protocol="loso", track=False, **options
    )
    classifier = bcibench.Classifier(sfreq=128, **options)
    for train, test in LeaveOneGroupOut().split(X, Y, SUBJECTS):
        found = classifier.fit(X[train], Y[train], SUBJECTS[train]).predict_proba(X[test])
        np.testing.assert_allclose(found[:, 0], result.predictions["p_left"][test], atol=1e-6)


def test_a_list_of_unlike_epochs_is_refused():
    epochs = epochs_of(RAWS["1"], preload=True)
    with pytest.raises(bcibench.InputError, match="differ in channels"):
        bcibench.Classifier("knn").fit(
            [epochs, epochs.copy().reorder_channels(epochs.ch_names[::-1])], Y[:32]
        )


@pytest.mark.parametrize("window", [[-0.1, 0], [0.2, 0.3]])
def test_a_window_never_lies_in_a_neighbouring_trial(window):
    data = bcibench.from_arrays(*planted(), 100, unit="uV")
    with pytest.raises(bcibench.InputError, match="does not fit"):
        bcibench.run(
            data, "lda", protocol="within_subject", overrides={"dataset.window": window}, track=False
        )


@pytest.mark.parametrize("tmin", [-0.5, 0.5])
def test_trials_need_not_hold_their_cue(tmin):
    data = bcibench.from_arrays(*planted(), 100, unit="uV", tmin=tmin)
    summary = bcibench.run(data, "lda", protocol="within_subject", track=False).summary
    assert (summary["n_trials"], summary["accuracy"]) == (60, 1)


def test_a_filter_of_mnes_that_the_new_signal_lacks_is_named(messages):
    filtered = {name: raw.copy().filter(8, 30, verbose="error") for name, raw in RAWS.items()}
    decoder = bcibench.load(bcibench.run(bcibench.from_mne(filtered, events=EVENTS), "csp_lda", **LAST))
    decoder.predict(next(iter(filtered.values())))
    assert "filter this alike" not in messages.text
    decoder.predict(next(iter(RAWS.values())))
    assert "the training data held 8 to 30 Hz" in messages.text


@pytest.mark.parametrize("overrides", [None, ["seed=1"], {"seed": 1}])
def test_a_named_model_is_tuned_as_in_a_pipeline(overrides):
    classifier = bcibench.Classifier("knn", sfreq=100, overrides=overrides).set_params(model__k=1)
    x, y = np.random.default_rng(0).normal(size=(40, 3, 20)), np.arange(40) % 2
    assert classifier.fit(x, y).score(x, y) == 1
    assert classifier.set_params(model__k=9).fit(x, y).score(x, y) < 1


def test_what_could_mean_two_things_is_refused():
    with pytest.raises(bcibench.InputError, match=r"interval\(0.01,100\)"):
        bcibench.run_search({"model.c": (0.01, 100)}, model="svm")
    with pytest.raises(bcibench.InputError, match="transpose"):
        bcibench.from_arrays(X.transpose(0, 2, 1), Y, 128)
