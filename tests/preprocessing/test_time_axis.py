"""A planted response is found at its time by every route that resamples."""

import json
import pickle

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly

import bcibench
from bcibench.data.cutting import cut_trials
from bcibench.data.datasets.combined import Combined
from bcibench.data.loading import load_trials
from bcibench.data.recording import Event, Recording
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.inputs import convert_to_recording
from bcibench.decoder.provenance import Provenance
from bcibench.deploy.held_out import load_held_out_trials
from bcibench.layout import Layout
from bcibench.live.adapting_engine import AdaptingEngine
from bcibench.live.decisions import DecisionRule
from bcibench.live.engine import Engine, make_causal
from bcibench.live.session import Sink, run_session
from bcibench.live.source import Replay
from bcibench.preprocessing import Butterworth, Resample, SignalStep
from bcibench.preprocessing.crops import Crops
from bcibench.preprocessing.pipeline import FittedSteps, list_layouts, start_signal_steps

RATES = st.sampled_from([100, 128, 160, 250, 256, 500])
EVENTS = {"early": "early", "late": "late"}


def bump(times):
    return 2e-5 * np.exp(-((times / 0.03) ** 2))


def planted(sfreq, cues, latency):
    """Three seconds with a response after each cue. The cues are in samples."""
    times = np.arange(3 * sfreq) / sfreq
    signal = sum(bump(times - cue / sfreq - latency) for cue in cues) + 1e-12 * np.cos(times)
    return Recording(signal[None], ("Cz",), ("eeg",), sfreq, tuple(Event(cue, "early") for cue in cues))


def find_response(trial, sfreq, start=0):
    power = trial.astype(float) ** 2 + 1e-40  # an engine first tries its model on zeros
    return start + (power * np.arange(len(trial))).sum() / power.sum() / sfreq


class ResponseFinder:
    """A model whose first probability is the time of the response in its window, in seconds."""

    def __init__(self, sfreq):
        self.sfreq = sfreq

    def probabilities(self, examples):
        times = np.array([find_response(trial[0], self.sfreq) for trial in examples.take()])
        return np.c_[times, 1 - times]


def make_decoder(sfreq, steps, window=(0, 1)):
    source = Layout(("Cz",), ("eeg",), sfreq)
    output = list_layouts(steps, source)[-1]
    length = round((window[1] - window[0]) * output.sfreq)
    fitted = FittedSteps((), (), output.changed(n_samples=length))
    finder, provenance = ResponseFinder(output.sfreq), Provenance(amplitude=1e-6)
    return Decoder(
        source, window, tuple(EVENTS), tuple(steps), Crops((0,), length), fitted, finder, provenance
    )


def predict(decoder, recording):
    return decoder.probabilities(decoder.cut(recording, recording.events))[:, 0]


class Log(Sink):
    def __init__(self):
        self.rows = []

    def decoded(self, time, probabilities, decision):
        self.rows.append((time, probabilities[0]))


def replay(engine, recording, chunk, window_end):
    """The live predictions that are stamped with the ends of the trials' windows."""
    log = Log()
    run_session(Replay(recording, chunk=chunk), engine, DecisionRule(), [log])
    assert (np.diff([time for time, _ in log.rows]) > 0).all()
    by_sample = {round(time * recording.sfreq): value for time, value in log.rows}
    return [by_sample[event.sample + round(window_end * recording.sfreq)] for event in recording.events]


@settings(max_examples=12, deadline=None)
@given(
    source=RATES,
    given_rate=RATES,
    chain=st.lists(st.tuples(RATES, st.sampled_from(["causal", "zero"])), max_size=2),
    latency=st.floats(0.2, 0.3),
    start=st.sampled_from([0, -0.5]),
    first_cue=st.integers(0, 40),
    chunk=st.integers(5, 300),
)
def test_every_route_finds_the_response_at_its_time(
    source, given_rate, chain, latency, start, first_cue, chunk
):
    steps = [Resample(sfreq=sfreq, phase=phase) for sfreq, phase in chain]
    decoder = make_decoder(source, steps, (start, start + 1)).resampling()
    # The second trial ends with the recording.
    cues = [first_cue - round(start * given_rate), round((2 - start) * given_rate)]
    recording = planted(given_rate, cues, latency)
    half_a_sample = 0.5 / decoder.fitted.layout.sfreq + 1e-4
    expected = pytest.approx([latency - start] * 2, abs=half_a_sample)
    assert list(predict(decoder, recording)) == expected

    raw = mne.io.RawArray(recording.signal, mne.create_info(["Cz"], given_rate, "eeg"), verbose="error")
    last = start + 1 - 1 / given_rate
    epochs = mne.Epochs(
        raw, np.c_[cues, [0, 0], [1, 1]], None, start, last, None, preload=True, verbose="error"
    )
    for data, sfreq in (epochs, None), (epochs.get_data(), given_rate):
        unchecked = decoder.changed(provenance=Provenance(amplitude=epochs.get_data().std()))
        ready_cut = convert_to_recording(unchecked.expected_input, data, None, "V", sfreq)
        assert list(unchecked.predict_proba(ready_cut)[:, 0]) == expected

    causal, _ = make_causal(decoder, allowed=True)
    sliding = replay(Engine(causal, given_rate), recording, chunk, start + 1)
    adapting = AdaptingEngine(causal, given_rate, 7, cues=lambda: recording.events)
    assert sliding == expected
    assert_allclose(sliding, predict(causal, recording), atol=1e-6)
    assert_allclose(replay(adapting, recording, chunk, start + 1), sliding, atol=1e-6)


@pytest.mark.parametrize(("up", "down"), [(2, 5), (5, 2), (16, 25)])
def test_causal_resampling_is_scipys(up, down):
    x = np.random.default_rng(0).normal(size=(1, 501))
    ours = start_signal_steps([Resample(sfreq=250 * up / down)], Layout(("Cz",), ("eeg",), 250)).finish(x)
    assert_allclose(ours, resample_poly(x, up, down, axis=1, padtype="edge"), atol=5e-3)


def test_a_replay_of_ready_cut_trials_predicts_each():
    trial = planted(256, [0], 0.3).signal[:, :256]
    events = (Event(0, "early"), Event(256, "early"))
    recording = Recording(np.hstack([trial, trial]), ("Cz",), ("eeg",), 256, events, breaks=(256,))
    engine = Engine(make_decoder(256, [Resample(sfreq=100)]), 256, step=8)
    assert replay(engine, recording, 32, 1) == pytest.approx([0.3, 0.3], abs=1e-3)


class EveryOther(SignalStep):
    def output(self, layout):
        return layout.changed(sfreq=layout.sfreq / 2)

    def start(self, layout):
        n_seen = 0

        def process(chunk):
            nonlocal n_seen
            kept = chunk[:, n_seen % 2 :: 2]
            n_seen += chunk.shape[1]
            return kept

        return process


def test_a_users_step_may_change_the_rate():
    decoder, recording = make_decoder(200, [EveryOther()]), planted(200, [50, 300], 0.3)
    assert_allclose(predict(decoder, recording), 0.3, atol=1e-3)
    assert_allclose(replay(Engine(decoder, 200), recording, 13, 1), 0.3, atol=1e-3)


@pytest.mark.parametrize("sfreq", [128, 256, 500])
def test_a_released_decoder_gets_the_delay_that_it_was_trained_with(sfreq):
    released = SignalStep.restore({"kind": "Resample", "phase": "causal", "sfreq": 128})
    decoder, recording = make_decoder(256, [released]), planted(sfreq, [sfreq], 0.3)
    for found in (
        predict(decoder, recording),
        predict(decoder.resampling(), recording),
        replay(Engine(decoder, sfreq), recording, 32, 1),
    ):
        assert_allclose(found, 0.3 + 10 / 128, atol=1e-3)


def test_a_released_decoder_is_resampled_only_once_where_its_delay_is_right():
    steps = [Resample(sfreq=128, compensate_delay=False)]
    recording = planted(500, [500], 0.3)
    (alone,) = cut_trials(recording, recording.events, (0, 1), steps).data
    assert_array_equal(make_decoder(250, steps).cut(recording, recording.events).data[0], alone)


def test_a_step_that_a_release_pickled_keeps_its_delay():
    released = Resample()
    del released.__dict__["compensate_delay"]
    assert pickle.loads(pickle.dumps(released)).delays
    assert not pickle.loads(pickle.dumps(Resample())).delays


def test_filters_delay_another_rate_as_they_did_the_training_data():
    decoder = make_decoder(256, [Butterworth(low=1, high=12), Resample(sfreq=64)]).resampling()
    found = [predict(decoder, planted(sfreq, [sfreq], 0.3))[0] for sfreq in (256, 64, 500)]
    assert found == pytest.approx([found[0]] * 3, abs=1e-3)


def make_raw(sfreq, seed):
    """Two classes whose responses are 80 ms apart, about the resampling filter's delay."""
    times, onsets = np.arange(42 * sfreq) / sfreq, 1 + np.arange(40)
    signal = bump(times[:, None] - onsets - np.where(onsets % 2, 0.3, 0.38)).sum(axis=1)
    signal = signal + np.random.default_rng(seed).normal(0, 2e-6, (2, len(times)))
    raw = mne.io.RawArray(signal, mne.create_info(["C3", "C4"], sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, np.where(onsets % 2, "early", "late")))


def make_dataset(*rates):
    return bcibench.from_mne([make_raw(sfreq, sfreq) for sfreq in rates], events=EVENTS, window=(0, 0.6))


@pytest.mark.parametrize("route", ["files", "joined", "joined and resampled"])
def test_recordings_of_different_rates_share_one_time_axis(route):
    if route == "files":
        dataset = make_dataset(128, 256).changed(resample=128)
    else:
        resample = None if route == "joined" else 128
        dataset = Combined(sets={"a": make_dataset(128), "b": make_dataset(256)}, resample=resample)
    trials = load_trials(dataset)
    early = trials.data[trials.labels == 0].reshape(2, 20, 2, -1).mean(axis=(1, 2))
    assert [find_response(mean, 128) for mean in early] == pytest.approx([0.3, 0.3], abs=0.003)
    assert not any("delay" in warning for warning in trials.warnings)


@pytest.mark.slow
def test_across_datasets_with_dataset_resample():
    sets = {"a": make_dataset(128), "b": make_dataset(256)}
    result = bcibench.run(
        sets, "lda", protocol="cross_dataset", overrides={"dataset.resample": 128}, track=False
    )
    assert result.summary["accuracy"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("overrides", [{"dataset.resample": 128}, {}])
def test_a_trained_decoder_at_other_rates(overrides, tmp_path):
    trained = bcibench.run(
        make_dataset(256), "lda", protocol="chronological", overrides=overrides, track=False
    )
    decoder = bcibench.load(trained)
    for sfreq in (128, 200):
        raw = make_raw(sfreq, 1)
        predicted = bcibench.predict(trained, raw, resample=True)
        assert predicted.summary["accuracy"] == 1
        assert_allclose(decoder.resampling().predict_proba(raw)[:, 0], predicted.predictions["p_early"])
        assert bcibench.predict(trained, dataset=make_dataset(sfreq), resample=True).summary["accuracy"] == 1
    live = bcibench.run_live(trained, raw, resample=True, step=4, track=False)
    assert live.summary["accuracy"] == 1
    assert live.summary["lookahead_ms"] == pytest.approx(80 if overrides else 50)

    trials, rows = load_held_out_trials(decoder)
    assert_allclose(decoder.probabilities(trials, rows)[:, 0], trained.predictions["p_early"], atol=1e-6)
    decoder.save(tmp_path / "saved")
    steps = json.loads((tmp_path / "saved/decoder.json").read_text())["signal_steps"]
    assert [step["compensate_delay"] for step in steps] == [True] * len(overrides)


@pytest.mark.slow
def test_the_classifier_and_finetune_at_another_rate():
    def cut(sfreq):
        raw = make_raw(sfreq, sfreq)
        return mne.Epochs(raw, tmin=0, tmax=0.6, baseline=None, preload=True, verbose="error")

    labels = np.tile([0, 1], 20)
    classifier = bcibench.Classifier("lda", overrides={"dataset.resample": 128}).fit(cut(256), labels)
    assert (classifier.predict(cut(128)) == labels).all()

    overrides = {"dataset.resample": 128, "training.epochs": 30}
    trained = bcibench.run(
        make_dataset(256),
        "mlp",
        preprocessing="zscore",
        protocol="chronological",
        overrides=overrides,
        track=False,
    )
    tuned = bcibench.finetune(trained, make_raw(128, 1), training={"epochs": 1}, track=False)
    assert tuned.summary["accuracy_before"] == tuned.summary["accuracy"] == 1
