import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcibench.data.readers.by_suffix import read_recording
from bcibench.decoder.loading import load_decoder
from bcibench.live.decisions import Decider, DecisionRule
from bcibench.live.engine import Engine
from bcibench.live.gaps import GapFinder
from bcibench.live.scoring import CuedTrial, score_log
from bcibench.live.session import Sink, run_session
from bcibench.live.sinks import PredictionLog
from bcibench.live.source import Chunk, Replay
from support.cli import bcibench, refusal

RECIPES = {
    "standardised": "preprocessing=schirrmeister",
    "resampled votes": "dataset.resample=80 preprocessing=[bandpass,clip,zscore] augmentation=crops",
    "classical": "preprocessing=filter_bank model=csp_lda model.shrinkage=true",
}


def train(physionet, line):
    common = (
        "run dataset=physionet dataset.subjects=found training.epochs=3 "
        "protocol=subject_holdout protocol.test_subjects=[42]"
    )
    return bcibench(common, line, [f"dataset.root={physionet}"])


@pytest.fixture(scope="module")
def heard(physionet):
    return read_recording(physionet / "S042/S042R04.edf")


@pytest.fixture(scope="module", params=RECIPES)
def run(request, physionet):
    return train(physionet, RECIPES[request.param])


@pytest.fixture(scope="module")
def decoder(trained):
    return load_decoder(trained.out / "fold-0/decoder")


def outputs(decoder, signal, cuts=(), step=32):
    engine, edges = Engine(decoder, 160, step), [0, *sorted(cuts)]
    pushed = [
        engine.push(Chunk(part, start))
        for start, part in zip(edges, np.hsplit(signal, edges[1:]), strict=True)
    ]
    return {output.sample: output.probabilities for batch in pushed for output in batch}


@settings(max_examples=4)
@given(cuts=st.lists(st.integers(0, 8480), max_size=30))
def test_live_equals_offline_for_any_chunking(run, heard, cuts):
    live = outputs(
        load_decoder(run.out / "fold-0/decoder"), heard.signal, [*cuts, *range(990, 1130)], step=160
    )
    offline = run.predictions.query("run == 4")
    ends = [round(160 * (onset + 3)) for onset in offline["onset"]]
    np.testing.assert_allclose([live[end] for end in ends], offline[["p_left", "p_right"]], atol=1e-5)


@pytest.mark.parametrize("altered", [700, 1504])
def test_later_samples_change_no_earlier_output(run, heard, altered):
    decoder, signal = load_decoder(run.out / "fold-0/decoder"), heard.signal[:, :2000].copy()
    before = outputs(decoder, signal)
    signal[:, altered:] *= -7
    after = outputs(decoder, signal)
    lookahead = 20 if decoder.fitted.layout.sfreq == 80 else 0  # ten samples of the lower rate
    assert all((before[sample] == after[sample]).all() for sample in before if sample + lookahead <= altered)
    assert any((before[sample] != after[sample]).any() for sample in before)


def test_no_output_on_a_window_with_nan(decoder, heard):
    signal = heard.signal[:, :1500].copy()
    signal[2, 600:610] = np.nan
    assert list(outputs(decoder, signal, [605], step=1)) == [*range(480, 601), *range(1090, 1501)]


def test_a_slow_decoder_skips_to_the_present_in_bounded_memory(decoder, heard):
    engine, source = Engine(decoder, 160), Replay(heard, speed=1e6, chunk=800)
    tally = run_session(source, engine, DecisionRule(), [])
    assert tally.n_predictions + engine.n_skipped == heard.n_samples - 479
    assert tally.n_predictions <= 11
    assert engine.tail.shape == (5, 480)


def test_ctrl_c_keeps_the_log(decoder, heard, tmp_path):
    class Impatient(Sink):
        def decoded(self, time, *_):
            if time == 5:
                raise KeyboardInterrupt

    sinks = [PredictionLog(tmp_path / "predictions.csv", decoder.classes), Impatient()]
    assert run_session(Replay(heard), Engine(decoder, 160, 160), DecisionRule(), sinks).stopped_by_user
    assert pd.read_csv(tmp_path / "predictions.csv")["time"].tolist() == [3, 4, 5]


def test_the_command_scores_saves_and_flags(trained, physionet):
    using = [f"decoder={trained.out}"]
    done = bcibench("live step=1 save=true duration=30", using, [f"input={physionet}/S042/S042R04.edf"])
    rows = done.predictions.set_index("time")
    assert (rows.index[0], rows.index[-1], len(rows)) == (3, 30, 27 * 160 + 1)
    assert rows.loc[7.0, "p_left"] == pytest.approx(trained.predictions["p_left"][0], abs=1e-5)
    assert (done.result["accuracy"], done.result["trained_on_input"]) == (1, False)
    assert (
        bcibench("finetune training.epochs=1 test=0", using, [f"input={done.out}/heard_raw.fif"]).result[
            "n_train"
        ]
        == 3
    )
    assert (
        "was trained on" in bcibench("live step=160", using, [f"input={physionet}/S001/S001R04.edf"]).stderr
    )


def test_a_non_causal_decoder_runs_only_on_request(physionet):
    done = train(physionet, "preprocessing=[highpass,align] preprocessing.highpass.phase=zero")
    line = ["live step=80", [f"decoder={done.out}", f"input={physionet}/S042/S042R04.edf"]]
    assert "non-causal preprocessing (Butterworth, EuclideanAlignment)" in refusal(*line)
    assert "score will differ" in bcibench(*line, "allow_noncausal=true").stderr


def test_threshold_dwell_and_smoothing():
    def decide(values, **rule):
        decider = Decider(DecisionRule(**rule))
        return [decider.update(t / 10, np.array([p, 1 - p])) for t, p in enumerate(values)]

    assert decide([0.9, 0.9, 0.9, 0.6, 0.1, 0.1, 0.1], smoothing=0, dwell=0.2) == [
        None,
        None,
        0,
        None,
        None,
        None,
        1,
    ]
    # exp(-t) falls below 0.7 after 0.36 s, and below 0.3 after 1.204 s.
    assert decide([1] + [0] * 13, smoothing=1, dwell=0) == [0] * 4 + [None] * 9 + [1]


def test_scores_of_a_worked_log():
    times = np.arange(1, 121) / 2
    left = ((times >= 12) & (times <= 14)) | ((times >= 30) & (times < 31))
    log = pd.DataFrame(
        {
            "time": times,
            "p_left": left * 1.0,
            "p_rest": 1.0 - left,
            "decision": np.where(left, "left", "rest"),
        }
    )
    found = score_log(log, [CuedTrial(10, 14, "left"), CuedTrial(40, 44, "left")], ["left", "rest"], 0.5, 3)
    assert (found["accuracy"], found["share_decided_correctly"], found["seconds_to_correct_decision"]) == (
        0.5,
        0.5,
        2,
    )
    assert found["accuracy_through_trial"] == pytest.approx(5 / 7 / 2)
    assert found["false_activations_per_minute"] == pytest.approx(60 / 52)


@given(st.integers(50, 300), st.integers(0, 80), st.lists(st.integers(1, 399), max_size=8))
def test_lost_samples_are_told_from_a_late_burst(at, lost, cuts):
    numbers = np.delete(np.arange(500), np.s_[at : at + lost])
    stamps = numbers / 100
    stamps[10:20] = stamps[20]
    finder, cuts = GapFinder(100, 0.0075), sorted(set(cuts))
    parts = zip(np.hsplit(numbers[None], cuts), np.split(stamps, cuts), strict=True)
    chunks = [chunk for part in parts for chunk in finder.push(*part)]
    assert [chunk.start for chunk in chunks] == [chunk.samples[0, 0] for chunk in chunks]
    assert [chunk.start for chunk in chunks if chunk.after_break] == [at + lost] * bool(lost)
    assert sum(chunk.samples.size for chunk in chunks) == len(numbers)
