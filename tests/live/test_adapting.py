"""Adaptation uses only the past, and is the same offline and live."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import fractional_matrix_power

import bcibench
from bcibench.data.datasets.base import RecordingSource
from bcibench.data.datasets.synthetic import Synthetic
from bcibench.decoder.adaptation import predict_in_recorded_order
from bcibench.layout import Layout
from bcibench.live.adapting_engine import AdaptingEngine
from bcibench.live.source import Replay
from bcibench.preprocessing.running import RunningAlignment, RunningCentre
from support.signals import noise

LAYOUT = Layout(("C3", "Cz", "C4"), ("eeg",) * 3, 100, 50)
DATA = Synthetic(n_subjects=1, trials_per_run=8, montage=("C3", "Cz", "C4", "CP3"), window=(0.5, 2.5))
SECOND_DAY = next(iter(DATA.read(RecordingSource("1", "2", "1"))))
RECIPES = {
    "network": ["experiment=online", "training.epochs=3", "training.ensemble=2"],
    "network, learning": ["experiment=online", "training.epochs=3", "training.online_lr=0.05"],
    "linear, learning": ["model=tangent_space", "preprocessing=online", "training.online_lr=0.5"],
    "crops": ["model=csp_lda", "preprocessing=[bandpass,running_centre]", "augmentation.crops=3",
              "augmentation.crop_seconds=1", "augmentation.vote=true"],
}  # fmt: skip


@pytest.fixture(scope="module", params=RECIPES)
def run(request):
    return bcibench.run(DATA, protocol="cross_session", overrides=RECIPES[request.param], track=False)


def as_raw(recording):
    raw = mne.io.RawArray(recording.signal, mne.create_info(list(DATA.montage), 128, "eeg"), verbose=False)
    onsets, names = zip(*((event.sample / 128, event.name) for event in recording.events), strict=True)
    return raw.set_annotations(mne.Annotations(onsets, 0, names))


def followed(decoder, recording, chunk, step=37):
    lr = decoder.provenance.training["online_lr"]
    engine = AdaptingEngine(decoder, 128, step, "auto", lambda: recording.events, lr)
    outputs = [each for part in Replay(recording, chunk=chunk).chunks() for each in engine.push(part)]
    return {output.sample: output.probabilities.tolist() for output in outputs}


@given(prior=st.floats(0.1, 50), half_life=st.none() | st.floats(0.5, 30), n=st.integers(1, 12))
def test_the_running_mean_is_a_weighted_mean_of_the_training_data_and_the_trials_so_far(prior, half_life, n):
    trained, x = noise(9, 3, 50), 3 * noise(n, 3, 50, seed=1) + 1
    weights = np.r_[prior, np.ones(n)] * 0.5 ** (np.arange(n, -1, -1) / (half_life or np.inf))

    def last(step):
        return step.apply(x, step.fit(trained, np.zeros(9), LAYOUT), LAYOUT)[-1]

    def mean(of):
        return np.average([np.mean([of(each) for each in trained], axis=0), *map(of, x)], 0, weights)

    centred = last(RunningCentre(prior=prior, half_life=half_life, scale=False))
    assert centred == pytest.approx(x[-1] - mean(lambda trial: trial), abs=1e-5)
    whitening = fractional_matrix_power(mean(lambda trial: np.cov(trial, bias=True)), -0.5)
    assert last(RunningAlignment(prior=prior, half_life=half_life)) == pytest.approx(
        whitening @ x[-1], abs=1e-3
    )


def test_a_replay_equals_the_offline_scores(run):
    live = bcibench.run_live(run, as_raw(SECOND_DAY), step=50, track=False)
    at_ends = live.predictions.set_index("time").loc[run.predictions["onset"] + 2.5, ["p_left", "p_right"]]
    assert at_ends.to_numpy() == pytest.approx(run.predictions[["p_left", "p_right"]].to_numpy(), abs=1e-4)
    assert live.summary["accuracy"] == run.summary["accuracy"]
    assert live.summary["adapted"]["n_labels"] == 16 * run.summary["uses_earlier_test_labels"]
    assert [seen for seen, _ in run.summary["score_by_trials_seen"]] == [2, 7, 12, 15]


def test_later_samples_and_labels_change_no_earlier_prediction(run):
    decoder, events = bcibench.load(run), SECOND_DAY.events
    edge = events[8].sample + 320  # the end of the ninth trial, whose own label must not count either
    signal = SECOND_DAY.signal.copy()
    signal[:, edge:] *= 3
    flipped = [e._replace(name={"left": "right", "right": "left"}[e.name]) for e in events[8:]]
    other = SECOND_DAY.changed(signal=signal, events=(*events[:8], *flipped))
    before, after = followed(decoder, SECOND_DAY, 100), followed(decoder, other, 777)
    assert before.keys() == after.keys() and edge in before
    assert all(
        before[sample] == pytest.approx(after[sample], abs=1e-6) for sample in before if sample <= edge
    )
    assert before[max(before)] != pytest.approx(after[max(before)], abs=1e-6)

    lr, shuffled = decoder.provenance.training["online_lr"], np.random.default_rng(0).permutation(16)
    first, second = (decoder.cut(each, each.events) for each in (SECOND_DAY, other))
    offline = predict_in_recorded_order(decoder, first, np.arange(16), lr)
    assert predict_in_recorded_order(decoder, second, np.arange(16), lr)[:9] == pytest.approx(
        offline[:9], abs=1e-6
    )
    assert predict_in_recorded_order(decoder, first, shuffled, lr) == pytest.approx(
        offline[shuffled], abs=1e-6
    )


def test_the_adapted_decoder_goes_on_where_the_session_ended(run):
    raw = as_raw(SECOND_DAY)
    first = bcibench.run_live(run, raw.copy().crop(tmax=48), step=5000, track=False)
    adapted = bcibench.load(first.summary["adapted"]["decoder"])
    ninth = adapted.predict_proba(raw.copy().crop(tmin=45))[0]
    assert ninth == pytest.approx(run.predictions.loc[8, ["p_left", "p_right"]].to_numpy(float), abs=1e-3)


@pytest.mark.slow
def test_adapting_mends_a_changed_gain_and_labels_mend_swapped_classes():
    days = [
        as_raw(next(iter(DATA.changed(trials_per_run=30, effect=0.7).read(RecordingSource("1", day, "1")))))
        for day in "12"
    ]
    louder = days[1].copy().apply_function(lambda x: 4 * x, picks=["C3"])
    swapped = days[1].copy()
    swapped.annotations.rename({"left": "right", "right": "left"})

    def late_accuracy(second, *overrides):
        data = bcibench.from_mne(
            {1: days[0], 2: second}, events={"left": "left", "right": "right"}, window=(1, 3)
        )
        lines = ["protocol.test_subjects=[2]", *overrides]
        rows = bcibench.run(
            data, "tangent_space", preprocessing="online", protocol="loso", overrides=lines, track=False
        )
        return (rows.predictions["label"] == rows.predictions["predicted"])[30:].mean()

    assert late_accuracy(louder) > 0.9 > 0.7 > late_accuracy(louder, "preprocessing.running_align.prior=1e9")
    assert late_accuracy(swapped, "training.online_lr=3") > 0.8 > 0.2 > late_accuracy(swapped)


def test_without_markers_it_adapts_to_one_window_after_another():
    run = bcibench.run(DATA, protocol="cross_session", overrides=RECIPES["linear, learning"], track=False)
    unmarked = as_raw(SECOND_DAY).set_annotations(None).crop(tmax=21)
    adapted = bcibench.run_live(run, unmarked, step=32, track=False).summary["adapted"]
    assert (adapted["n_trials"], adapted["n_labels"]) == (10, 0)
    with pytest.raises(bcibench.InputError, match="online_lr learns from marked trials"):
        bcibench.run_live(run, unmarked, online_lr=0.1, track=False)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [(["model=svm"], "only networks, tangent_space"), (["preprocessing=align"], "needs a whole session")],
)
def test_what_cannot_learn_in_order_is_refused(overrides, message):
    with pytest.raises(bcibench.InputError, match=message):
        bcibench.run(
            DATA, protocol="cross_session", overrides=[*overrides, "training.online_lr=0.1"], track=False
        )
