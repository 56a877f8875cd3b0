"""A run's verdict can be trusted: on ordered classes, noise and swapped cues, and in what it counts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import bcibench
from bcibench.data.trials import Trials
from bcibench.errors import LeakageError
from bcibench.evaluation.class_order import check_class_order, warn_of_cue_order
from bcibench.metrics.below_chance import find_parts_below_chance
from bcibench.metrics.chance import p_value_against_chance
from bcibench.preprocessing.running import RunningCentre
from bcibench.protocols.within import WithinSubjectKFold


def trials_of(*sessions):
    rows = [(str(number), "1", str(label)) for number, labels in enumerate(sessions) for label in labels]
    table = pd.DataFrame(rows, columns=["subject", "session", "label"])
    return Trials(np.zeros((len(table), 1, 1)), table, tuple(sorted(set(table["label"]))), None, None)


def check_order(sessions, steps=(), online_lr=0.2):
    trials = trials_of(*sessions)
    return check_class_order(trials, [np.arange(len(trials))], steps, online_lr)


def run(x, y, subjects, model="lda", overrides=(), **options):
    data = bcibench.from_arrays(x, y, 10, subjects=subjects, unit="uV")
    return bcibench.run(data, model, overrides=list(overrides), track=False, **options)


def planted(n_subjects, n_each=40, effect=6, seed=0):
    rng = np.random.default_rng(seed)
    y = np.concatenate([rng.permutation(n_each) % 2 for _ in range(n_subjects)])
    x = rng.normal(size=(len(y), 2, 4))
    x[:, 0, 0] += effect * y
    return x, y, np.arange(len(y)) // n_each + 1


@pytest.mark.parametrize(
    "sessions",
    [
        [np.arange(40) // 20],
        [np.arange(60) // 5 % 2] * 2,
        [np.arange(64) // 4 % 4],
        [[0] * 20, [1] * 20],
        [[0] * 250 + [1] * 50],
    ],
    ids=["halves", "blocks of five", "four classes", "a class a session", "a rare class"],
)
def test_learning_from_labels_that_come_in_blocks_is_refused(sessions):
    with pytest.raises(LeakageError, match="blocks of one class"):
        check_order(sessions)
    assert "RunningCentre follows" in check_order(sessions, [RunningCentre()], None)[0]
    assert check_order(sessions, (), None) == []


def test_a_few_trials_in_blocks_get_a_warning():
    assert "training.online_lr" in check_order([np.arange(12) // 6])[0]


def test_a_live_sessions_cues_are_judged_alike():
    assert "online_lr=0" in warn_of_cue_order(["left"] * 10 + ["right"] * 10)[0]
    assert warn_of_cue_order(["left", "right", "right", "left"] * 5) == warn_of_cue_order([]) == []


def test_ordinary_orders_of_cues_pass():
    rng = np.random.default_rng(0)
    for _ in range(20):
        shuffled = [rng.permutation(40) % 2 for _ in range(3)]
        paired = [np.concatenate([rng.permutation(2) for _ in range(20)])]
        oddball = [rng.permutation(120) % 6 == 0]
        assert check_order(shuffled) == check_order(paired) == check_order(oddball) == []
    assert check_order([np.arange(40) % 2]) == []


def test_blocks_that_only_the_folds_make_are_blamed_on_the_protocol():
    rng = np.random.default_rng(0)
    trials = trials_of(*(rng.permutation(60) % 2 for _ in range(8)))

    def list_tested_rows(shuffle):
        folds = WithinSubjectKFold(shuffle=shuffle).split(trials.table.assign(onset=0), rng)
        return [fold.test for fold in folds]

    with pytest.raises(LeakageError, match=r"add protocol\.shuffle=true"):
        check_class_order(trials, list_tested_rows(False), (), 0.2)
    assert check_class_order(trials, list_tested_rows(True), (), 0.2) == []
    assert check_class_order(trials, list_tested_rows(False), [RunningCentre()], None) == []


def test_noise_stored_class_by_class_is_refused_and_the_remedy_works():
    x = np.random.default_rng(0).normal(size=(80, 3, 20))
    arguments = (x, np.arange(80) // 20 % 2, np.arange(80) // 40, "csp_lda")
    options = ["protocol=loso", "model.n_components=2"]
    with pytest.raises(LeakageError, match=r"Set training\.online_lr=null"):
        run(*arguments, [*options, "training.online_lr=0.2"])
    assert run(*arguments, [*options, "training.online_lr=null"]).summary["at_chance"]


@pytest.mark.slow
def test_with_shuffled_labels_the_true_ones_are_not_learnt_during_the_test():
    _, y, subjects = planted(3, 120)
    x = np.random.default_rng(0).normal(size=(360, 3, 30))
    x[y == 1, 0] *= 2
    options = ["protocol=loso", "training.online_lr=1", "shuffle_labels=true"]
    assert run(x, y, subjects, "tangent_space", options).summary["accuracy"] < 0.7


def cross_validate(protocol, seed, effect=0):
    """The predictions of a nearest-mean classifier for four subjects of 40 trials."""
    x, y, subjects = planted(4, effect=effect, seed=seed)
    x = x.reshape(160, -1)
    if protocol == "loso":
        folds = [(subjects != subject, subjects == subject) for subject in range(1, 5)]
    else:
        parts = pd.Series(y).groupby([subjects, y]).cumcount().to_numpy() // 4
        own = [(subjects == subject, parts == part) for subject in range(1, 5) for part in range(5)]
        folds = [(is_own & ~in_part, is_own & in_part) for is_own, in_part in own]
    predicted, fold_of = np.zeros(160, int), np.zeros(160, int)
    for fold, (train, test) in enumerate(folds):
        first, second = (x[train & (y == label)].mean(axis=0) for label in (0, 1))
        predicted[test], fold_of[test] = (x[test] - (first + second) / 2) @ (second - first) > 0, fold
    columns = {"fold": fold_of, "subject": subjects.astype(str), "session": "1", "run": "1"}
    return pd.DataFrame({**columns, "onset": np.arange(160), "label": y, "predicted": predicted})


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["loso", "within_subject"])
def test_accuracy_raises_one_false_alarm_in_twenty_and_finds_a_weak_signal(protocol):
    def alarms(n_sets, effect):
        tables = (cross_validate(protocol, seed, effect) for seed in range(n_sets))
        return np.mean(
            [p_value_against_chance(t, protocol != "loso", "accuracy", True) <= 0.05 for t in tables]
        )

    assert 0.025 < alarms(600, effect=0) < 0.07
    assert alarms(50, effect=1) > 0.7


@pytest.mark.slow
def test_noise_is_hardly_ever_called_far_below_chance():
    tables = (cross_validate("within_subject", seed) for seed in range(200))
    assert sum(bool(find_parts_below_chance(table, "accuracy", True, True)) for table in tables) <= 4


def test_a_subject_with_swapped_cues_is_named():
    x, y, subjects = planted(5)
    summary = run(x, y ^ (subjects == 3), subjects, protocol="loso").summary
    assert summary["below_chance"] == ["subject 3"]
    (warning,) = (text for text in summary["warnings"] if "chance" in text)
    assert "subject 3 (" in warning and "swapped" in warning


def test_a_run_far_below_chance_is_not_called_at_chance():
    x, y, subjects = planted(2)
    summary = run(x, y ^ (subjects == 2), subjects, protocol="loso").summary
    (warning,) = (text for text in summary["warnings"] if "chance" in text)
    assert warning.startswith("Far below chance") and summary["below_chance"] == ["all trials"]


@pytest.mark.parametrize("column", ["session", "run"])
def test_the_swapped_session_or_run_is_named_rather_than_its_subject(column):
    table = cross_validate("loso", seed=0, effect=9)
    table[column] = np.where(table["onset"] % 40 < 20, "1", "2")
    table.loc[60:79, "predicted"] = 1 - table["label"]
    assert list(find_parts_below_chance(table, "accuracy", False, True)) == [f"subject 2, {column} 2"]


def test_a_rejected_trial_is_counted_once_and_not_as_trained_on():
    x, y, subjects = planted(3, 20)
    x[:4, 1, 0] = 500
    result = run(x, y, subjects, preprocessing="reject", protocol="loso")
    counts = [(fold["n_train"], fold["n_trained"], fold["n_rejected"]) for fold in result.summary["folds"]]
    assert counts == [(40, 40, 0), (40, 36, 4), (40, 36, 4)]
    assert "by amplitude: 4 of the 60 trials" in str(result) and "Most" not in str(result.summary["warnings"])
    assert ["1", "subject", "2", "36", "4", "20"] in [line.split()[:6] for line in str(result).splitlines()]


@pytest.mark.slow
def test_rejected_trials_are_called_whole_where_the_table_counts_slices():
    x, y, subjects = planted(3, 20)
    x[:4, 1, 0] = 500
    result = run(x, y, subjects, overrides=["dataset.slices=2"], preprocessing="reject", protocol="loso")
    assert "by amplitude: 4 of the 60 whole trials" in str(result)


def test_losing_most_training_trials_gives_one_warning():
    x, y, subjects = planted(3, 40)
    x[np.arange(120) % 4 > 0, 1, 0] = 500
    warnings = run(x, y, subjects, preprocessing="reject", protocol="loso").summary["warnings"]
    (warning,) = (text for text in warnings if "rejected" in text)
    assert "kept 20 of 80" in warning


def test_a_purged_trial_is_counted_once():
    import mne

    signal = np.random.default_rng(0).normal(size=(2, 500)) * 1e-5
    raw = mne.io.RawArray(signal, mne.create_info(["C3", "C4"], 10, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations(np.arange(40) + 1, 0, ["a", "b"] * 20))
    data = bcibench.from_mne(raw, events={"a": "a", "b": "b"}, window=(0, 2))
    overrides = ["protocol=random_splits", "protocol.repeats=3"]
    result = bcibench.run(data, "lda", overrides=overrides, track=False)
    neighbours = set()
    for _, rows in result.predictions.groupby("fold"):
        tested = set(rows["onset"].round())
        neighbours |= {onset + step for onset in tested for step in (-1, 1)} - tested - {0, 41}
    assert result.summary["left_out"]["purged"] == len(neighbours)
    assert len(neighbours) < sum(fold["n_purged"] for fold in result.summary["folds"])


def test_several_folds_to_a_subject_are_printed_by_subject():
    result = run(*planted(3, 20, effect=2), overrides=["protocol=within_subject", "protocol.k=2"])
    is_right = result.predictions["label"] == result.predictions["predicted"]
    by_subject, by_fold = (is_right.groupby(result.predictions[key]).mean() for key in ("subject", "fold"))
    assert f"Accuracy {100 * by_subject.mean():.1f} ± {100 * by_subject.std():.1f} %" in str(result)
    lines = [line.split() for line in str(result).splitlines()]
    assert [line[:4] + line[5:] for line in lines[2:5]] == [
        [subject, "2", "10", "20", f"{100 * accuracy:.1f}"] for subject, accuracy in by_subject.items()
    ]
    assert (
        result.summary["accuracy_std"] == pytest.approx(by_fold.std()) and len(result.summary["folds"]) == 6
    )


def test_a_subject_without_a_class_gives_one_warning():
    x, y, subjects = planted(3, 20)
    warnings = run(x, y * (subjects != 3), subjects, protocol="loso").summary["warnings"]
    assert any("Subject 3 has no trials" in text for text in warnings)
    assert not any("is tested in fold" in text for text in warnings)


class Contrary(LogisticRegression):
    def predict(self, x):
        return 1 - super().predict(x)


@pytest.mark.slow
def test_what_every_fold_warns_of_is_said_once(caplog):
    run(*planted(3, 20), Contrary(), protocol="loso")
    assert sum("often predicts another class" in text for text in caplog.messages) == 1


def test_a_metric_that_cannot_be_monitored_is_warned_of():
    from bcibench.evaluation.checks import collect_monitor_warnings
    from bcibench.protocols.base import Fold
    from bcibench.training.settings import Training

    trials = trials_of([0, 1, 0, 0, 1, 1])
    folds = [
        Fold(name, np.arange(2), np.array([5]), np.array(v)) for name, v in [("a", [2, 3]), ("b", [3, 4])]
    ]
    training = Training(validation=0.2, patience=2, monitor="roc_auc")
    assert "fold 'a' validates on one" in collect_monitor_warnings(training, trials, folds)[0]
    assert collect_monitor_warnings(training.changed(monitor="accuracy"), trials, folds) == []


def test_filter_bank_cca_averages_both_spectra_and_a_stored_one_only_whitens():
    from bcibench.layout import Layout
    from bcibench.models.base import Model
    from bcibench.models.ssvep import FilterBankCCA

    model = FilterBankCCA(frequencies={"a": 13, "b": 17})
    stored = Model.restore(
        {key: value for key, value in model.describe().items() if key != "unwhitened_share"}
    )
    x = np.random.default_rng(0).normal(size=(3, 2, 256)).cumsum(axis=2)
    layout = Layout(channels=("O1", "O2"), types=("eeg", "eeg"), sfreq=128, n_samples=256)
    both, whitened, plain = (
        np.diff(np.log(each.probabilities(x, each.fit(x, None, layout, 0), layout)))
        for each in (model, stored, model.changed(whiten=0))
    )
    assert both == pytest.approx((whitened + plain) / 2) and both != pytest.approx(whitened)
    del model.__dict__["unwhitened_share"]  # as in a Classifier that was pickled before the option came
    assert pickle.loads(pickle.dumps(model)).unwhitened_share == 0
