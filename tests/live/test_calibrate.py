"""Calibration without a browser: cues, contacts, the server, crashes, and other sources."""

import json
import signal
import threading
import time
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bcibench
from bcibench.calibration.cues import CueRound, CueTiming
from bcibench.calibration.server import PageServer
from bcibench.data.readers.by_suffix import read_recording
from bcibench.live.contact import classify_contacts
from support import cli
from support.calibration import Tab, ask, calibrating
from support.signals import noise

FAST = ["stream=demo", "demo.speed=12", "demo.seed=2", "seed=2"]


@given(
    counts=st.lists(st.integers(0, 6), min_size=2, max_size=4),
    breaks=st.sets(st.integers(0, 600), max_size=9),
)
def test_a_round_is_balanced_and_no_counted_trial_holds_a_break(counts, breaks):
    wanted = dict(zip("abcd", counts, strict=False))
    cues, drawn, now = (
        CueRound(wanted, CueTiming(cue=10, pause=4, lead=2), np.random.default_rng(0), 0),
        [],
        0,
    )
    while not cues.is_over:
        now += 1
        cues.advance(now, now - 1 if now - 1 in breaks else None)
        drawn += filter(None, [cues.mark_drawn(cues.number - 1, now), cues.mark_drawn(cues.number, now)])
    whole = [cue for cue in drawn if not any(cue.sample - 2 < at < cue.sample + 10 for at in breaks)]
    assert Counter(cue.name for cue in whole) == +Counter(wanted) and cues.n_done == sum(counts)
    assert all(np.diff([cue.sample for cue in drawn]) >= 16)


def test_one_cue_tells_nothing_of_the_next():
    order = CueRound({"a": 500, "b": 500}, CueTiming(1, 1, 0), np.random.default_rng(0), 0).waiting
    assert np.mean(np.array(order[::2]) == order[1::2]) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("mains", [50, 60])
def test_contacts(mains):
    eeg, hum = 1e-5 * noise(500), np.sin(2 * np.pi * mains * np.arange(500) / 250)
    rows = {
        "good": [eeg, eeg + 0.02, eeg + 3e-6 * hum, 10 * eeg, eeg.round(6)],
        "flat": [0 * eeg, np.nan * eeg, 1e-3 * eeg],
        "railed": [0 * eeg - 0.1875, np.minimum(0.1875 + eeg, 0.1875)],
        "humming": [eeg + 3e-5 * hum],
    }
    assert all(set(classify_contacts(np.array(each), 250)) == {name} for name, each in rows.items())


def test_the_server_answers_only_its_own_page():
    page = PageServer(0)
    try:
        root = page.url.removesuffix(f"{page.secret}/")
        status, body, headers = ask(page.url, "")
        assert page.server_address[0] == "127.0.0.1" and status == 200 and "//" not in body
        assert "default-src 'self'" in headers["Content-Security-Policy"]
        refused = [
            ask(root, ""),
            ask(root, "other/events"),
            ask(page.url, "server.py"),
            ask(page.url, "", Host="example.invalid"),
            ask(page.url, "start", {}, Origin="http://example.invalid"),
            ask(page.url, "stop", {}),
        ]
        assert [answer[0] for answer in refused] == [403] * 6
        assert ask(page.url, "step", {"step": "fifth"})[0] == 400 and page.commands.empty()
        assert ask(page.url, "start", {})[0] == 200 and page.commands.get() == ("start", {})
        with pytest.raises(bcibench.InputError, match="cannot be used"):
            PageServer(page.server_address[1])
    finally:
        page.close()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Give either stream=NAME or board=NAME"),
        ("stream=demo classes=[left,Left]", "belongs to two classes"),
        ("stream=demo classes=[good,bad]", "would not keep 'bad'"),
        ("stream=demo experiment=motor", "running_align"),
        ("stream=demo model=nothing", "nothing"),
        ("stream=demo demo.faults={Xx:flat}", "Xx"),
        ("stream=demo window=[1,1.1] model=shallow_convnet", "needs at least"),
        ("board=cyten", "cyton"),
        ("board=synthetic board_options.serial=1", "serial_port"),
    ],
)
def test_bad_settings_are_refused_before_anyone_records(words, message):
    assert message in cli.bcibench("calibrate browser=false", words, status=2).stderr


@pytest.mark.slow
def test_a_killed_session_loses_nothing_and_goes_on(tmp_path):
    words = [*FAST, "trials=8", "feedback_trials=3", "preprocessing=online", "online_lr=0.1"]
    with calibrating(tmp_path, *words) as (process, url), Tab(url) as tab:
        assert (
            "a session is running"
            in cli.bcibench("calibrate browser=false", words, out=tmp_path, status=2).stderr
        )
        tab.send("step", step="cues")
        tab.send("start")
        tab.until(lambda state: state["round"] and state["round"]["done"] == 5)
        process.kill()
    heard = read_recording(next(tmp_path.glob("recordings/*.partial")))
    assert [event.name for event in heard.events][:5] == tab.cues[:5]
    assert heard.n_samples >= heard.events[4].sample + 4 * 128

    assert (
        "has classes=" in cli.bcibench("calibrate stream=demo classes=[a,b]", out=tmp_path, status=2).stderr
    )
    # With one seed, the person would repeat trials exactly, and copies are used once.
    with calibrating(tmp_path, *words, "demo.seed=3") as (process, url), Tab(url) as again:
        assert again.state["recorded"] == 5
        again.record()
        assert Counter(tab.cues[:5] + again.cues) == {"left": 8, "right": 8}
        trained = again.train()
        process.kill()
    with calibrating(tmp_path, *words, "demo.seed=4") as (process, url), Tab(url) as third:
        assert third.until(lambda state: state["trained"])["trained"] == trained
        assert third.play()["n_trials"] == 6
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    first = bcibench.load(tmp_path / "adapted").fitted.states[0]["weight"]
    weights = [bcibench.load(tmp_path / name).predictor.state["weights"] for name in ("decoder", "adapted")]
    assert not np.array_equal(*weights)
    with calibrating(tmp_path, *words, "demo.seed=5") as (process, url), Tab(url) as last:
        last.until(lambda state: state["trained"])
        assert last.play()["n_trials"] == 12
        last.send("step", step="train")
        last.until(lambda state: state["step"] == "train")
        second = bcibench.load(tmp_path / "adapted").fitted.states[0]["weight"]
        assert (first, second) == (2 + 6, 2 + 12)
        assert last.train()["n_trials"] == 28
        last.send("finish")
        assert process.wait(60) == 0
    assert json.loads((tmp_path / "result.json").read_text())["earlier"][0]["feedback"]["n_trials"] == 12

    root = [f"dataset.root={tmp_path / 'recordings'}"]
    common = "run model=tangent_space preprocessing=bandpass protocol=within_subject"
    plain = cli.bcibench(
        common, "dataset=files dataset.events={left:left,right:right} dataset.window=[1,3]", root
    )
    named = cli.bcibench(common, "dataset=session", ["--config-dir", str(tmp_path / "conf")])
    assert plain.result["n_trials"] == named.result["n_trials"] == 28 and named.result["synthetic"]


@pytest.mark.slow
def test_a_score_that_rests_on_the_eyes_is_called_so(tmp_path):
    with (
        calibrating(tmp_path, *FAST, "trials=10", "demo.effect=0", "demo.gaze=80") as (_, url),
        Tab(url) as tab,
    ):
        tab.record()
        trained = tab.train()
    assert trained["rests_on_eyes"] and "your eyes" in trained["verdict"] and trained["accuracy"] > 0.8


@pytest.mark.slow
def test_a_given_network_is_fine_tuned_and_the_simulated_person_drives_live(tmp_path):
    lines = ["experiment=online", "training.ensemble=1", "dataset.n_subjects=4", "protocol.test_subjects=[1]"]
    first = bcibench.run("synthetic", protocol="loso", overrides=lines)
    words = [*FAST, "trials=8", "feedback_trials=5", f"decoder={first.out}", "training.epochs=20"]
    with calibrating(tmp_path, *words) as (process, url), Tab(url) as tab:
        tab.record()
        trained = tab.train()
        assert "fine-tuning, in cross-validation" in trained["how"] and trained["accuracy"] > 0.8
        assert tab.play()["accuracy"] >= 0.8
        tab.send("finish")
        assert process.wait(60) == 0
    live = bcibench.run_live(tmp_path, stream="demo", demo={"speed": 20, "seed": 0}, duration=62, max_lag=9)
    assert live.summary["synthetic"] and live.summary["n_trials"] == 10 and live.summary["accuracy"] >= 0.8


@pytest.mark.slow
def test_markers_fall_on_the_sample_of_their_drawing_and_a_lost_stream_pauses(tmp_path):
    """Cz carries the time at which each sample was stamped."""
    from mne_lsl import lsl

    over = threading.Event()
    began = time.monotonic()

    def amplifier():
        info = lsl.StreamInfo("clocked", "EEG", 3, 250, "float64", f"clocked{time.monotonic()}")
        info.set_channel_names(["C3", "Cz", "C4"])
        info.set_channel_units("microvolts")
        outlet, rng, shift = (
            lsl.StreamOutlet(info),
            np.random.default_rng(0),
            lsl.local_clock() - time.monotonic(),
        )
        sent = int((time.monotonic() - began) * 250)
        while not over.wait(0.02):
            for number in range(sent, sent := int((time.monotonic() - began) * 250)):
                values = np.array([rng.normal(0, 10), number / 250, rng.normal(0, 10)])
                outlet.push_sample(values, began + number / 250 + shift)

    class Late(Tab):
        mark_drawn = []

        def send(self, name, **values):
            if name == "drawn":
                self.mark_drawn.append(values["at"] - began)
                time.sleep(0.15)
            super().send(name, **values)

    words = ["stream=clocked", "trials=5", "window=[0,0.4]", "cue_seconds=0.4", "pause_seconds=0.1"]
    (thread := threading.Thread(target=amplifier, daemon=True)).start()
    try:
        with calibrating(tmp_path, *words, "timeout=30") as (_, url), Late(url) as tab:
            tab.send("step", step="cues")
            tab.send("start")
            tab.until(lambda state: state["round"] and state["round"]["done"] == 4)
            over.set()
            thread.join()
            assert "signal was lost" in tab.until(lambda state: state["message"])["message"]
            over.clear()
            (thread := threading.Thread(target=amplifier, daemon=True)).start()
            tab.until(lambda state: not state["lost"])
            assert tab.record()["recorded"] == 10
    finally:
        over.set()
        thread.join()
    heard = read_recording(tmp_path / "recordings/1-cues_raw.fif")
    stamped = [1e6 * heard.signal[1, event.sample] for event in heard.events[:4]]
    assert stamped == pytest.approx(tab.mark_drawn[:4], abs=0.01)


@pytest.mark.slow
def test_brainflows_synthetic_board_is_calibrated_and_decoded(tmp_path):
    words = ["board=synthetic", "trials=5", "window=[0,0.4]", "cue_seconds=0.4", "pause_seconds=0.1"]
    with calibrating(tmp_path, *words) as (process, url), Tab(url) as tab:
        assert tab.state["channels"][:4] == ["Fz", "C3", "Cz", "C4"]
        tab.record()
        assert tab.train()["n_trials"] == 10
        tab.send("finish")
        assert process.wait(60) == 0
    heard = read_recording(tmp_path / "recordings/1-cues-synthetic_raw.fif")
    spectrum = np.abs(np.fft.rfft(heard.signal[1, :250] - heard.signal[1, :250].mean()))
    assert heard.sfreq == 250 and spectrum.argmax() == 10  # its second channel is a sine of 10 Hz
    live = cli.bcibench("live board=synthetic duration=3 step=25 gap=1", [f"decoder={tmp_path}"]).result
    assert live["n_samples"] == 750 and live["n_predictions"] > 10 and live["synthetic"]
    assert json.loads((tmp_path / "session.json").read_text())["format_version"] == 1
