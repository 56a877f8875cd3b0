"""Real LSL outlets on loopback, in processes of their own so that they can be killed."""

import signal
import subprocess
import sys
import threading
import time
import uuid
from contextlib import contextmanager

import numpy as np
import pytest
from mne_lsl import lsl

from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.live.lsl import LslStream
from support.cli import bcibench, refusal, spawn, wait_until

HEADSET = """
import ctypes, sys, time, numpy as np
from mne_lsl import lsl
name, names, rate, unit = sys.argv[1], sys.argv[2].split(), float(sys.argv[3]), sys.argv[4]
info = lsl.StreamInfo(name, "EEG", len(names), rate, "float32", "")
info.set_channel_names(names)
info.set_channel_units(unit)
outlet = lsl.StreamOutlet(info)
markers = lsl.StreamOutlet(lsl.StreamInfo(name + "-m", "Markers", 1, 0.0, "string", ""))
began, sent = lsl.local_clock(), 0
while True:
    time.sleep(max(0, began + (sent + 8) / rate - lsl.local_clock()))
    samples = np.random.normal(0, 10, (8, len(names))).astype("f4")
    outlet.push_chunk(samples, began + (sent + np.arange(8)) / rate)
    if sent % 160 == 0:
        markers.push_sample(["left"], began + sent / rate)
    if sent % 160 == 80 and "latin" in name:  # as a Windows program would send it; mne-lsl sends only UTF-8
        text = (ctypes.c_char_p * 1)("arrêt".encode("cp1252"))
        markers._do_push_sample(markers._obj, text, ctypes.c_double(0), ctypes.c_int(1))
    sent += 8
"""


@contextmanager
def headset(name, channels="f8 F7 C4 CZ C3 AUX", rate=160, unit="microvolts"):
    process = subprocess.Popen(
        [sys.executable, "-c", HEADSET, name, channels, str(rate), unit], stderr=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_a_stream_that_dies_and_comes_back(trained, tmp_path):
    name, log = uuid.uuid4().hex, tmp_path / "predictions.partial.csv"
    published, listening = [], [True]

    def lines():
        return len(log.read_text().splitlines()) if log.exists() else 0

    def operate(first):
        try:
            wait_until(lambda: lines() > 5, seconds=60)
            inlets = [
                lsl.StreamInlet(lsl.resolve_streams(10, name=f"{name}-{kind}")[0])
                for kind in ("probabilities", "decisions")
            ]
            for inlet in inlets:
                inlet.open_stream(timeout=5)
            published.append(inlets[0].pull_sample(timeout=10)[0].copy())
            first.kill()
            published.append(inlets[1].pull_sample(timeout=10)[0])
            before = lines()
            with headset(name):
                wait_until(lambda: lines() > before + 5, seconds=60)
        finally:
            if listening:
                signal.raise_signal(signal.SIGTERM)

    with headset(name) as first:
        operator = threading.Thread(target=operate, args=(first,))
        operator.start()
        options = (
            f"stream={name} markers={name}-m outlet={name} timeout=20 threshold=0 dwell=0 "
            "smoothing=99 save=true"
        )
        try:
            done = bcibench("live", options, [f"decoder={trained.out}"], out=tmp_path)
        finally:
            listening.clear()
            operator.join()

    assert published[0].sum() == pytest.approx(1, abs=1e-5)
    assert published[1] == ["no decision"]
    assert (done.result["n_breaks"], done.result["stopped_by_user"]) == (1, True)
    assert np.diff(done.predictions["time"]).max() >= 3
    saved = read_recording(tmp_path / "heard_raw.fif")
    assert (saved.named("eeg"), len(saved.breaks)) == (["F8", "F7", "C4", "Cz", "C3"], 1)
    assert np.std(saved.signal[0]) == pytest.approx(1e-5, rel=0.1)
    assert set(np.diff([event.sample for event in saved.events if event.sample < saved.breaks[0]])) <= {
        159,
        160,
        161,
    }
    assert done.result["n_trials"] > 0


@pytest.mark.slow
def test_a_stream_that_never_hangs_up_gives_way_to_its_successor():
    name = uuid.uuid4().hex

    def first_that(holds):
        deadline = time.monotonic() + 120  # only against a hang: liblsl itself may block for long
        for chunk in chunks:
            assert time.monotonic() < deadline
            if holds(chunk.samples.shape[1]):
                return chunk

    with headset(name) as frozen:
        stream = LslStream(name, ReadOptions(), timeout=20)
        chunks = stream.chunks()
        frozen.send_signal(signal.SIGSTOP)  # its connection stays open, as after a pulled cable
        silence = first_that(lambda n_samples: n_samples == 0)
        with headset(name):
            resumed = first_that(lambda n_samples: n_samples > 0)
        stream.close()
    assert resumed.after_break and resumed.start > silence.start


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"channels": "C3 C4"}, "no channel Cz, F7, F8"),
        ({"rate": 250}, "250 Hz"),
        ({"unit": "volts"}, "unit"),
    ],
)
@pytest.mark.slow
def test_a_wrong_stream_is_named_before_starting(trained, fault, message):
    name = uuid.uuid4().hex
    with headset(name, **fault):
        assert message in refusal(f"live stream={name} timeout=20", [f"decoder={trained.out}"])


def test_an_absent_stream(trained):
    assert "no LSL stream named 'nobody'" in refusal(
        "live stream=nobody timeout=0.2", [f"decoder={trained.out}"]
    )


@pytest.mark.slow
def test_a_marker_that_is_not_utf8_loses_nothing(trained):
    name = f"latin-{uuid.uuid4().hex}"
    with headset(name):
        done = bcibench(
            f"live stream={name} markers={name}-m duration=4.5 save=true", [f"decoder={trained.out}"]
        )
    counts = read_recording(done.out / "heard_raw.fif").event_counts()
    assert min(counts["arrêt"], counts["left"]) >= 3 and done.stderr.count("is not UTF-8") == 1


@pytest.mark.slow
def test_what_a_killed_session_heard_can_be_used(trained, physionet, tmp_path):
    source, spool = physionet / "S042/S042R08.edf", tmp_path / "heard_raw.fif.partial"
    process = spawn(
        "live save=true speed=10", [f"decoder={trained.out}", f"input={source}", f"out={tmp_path}"]
    )
    try:
        wait_until(lambda: spool.exists() and spool.stat().st_size > 8 * 5 * 160 * 33, process)
    finally:
        process.kill()
        process.communicate()
    heard, whole = read_recording(spool), read_recording(source)
    assert heard.channels == whole.channels and heard.n_samples < whole.n_samples
    np.testing.assert_array_equal(heard.signal, whole.signal[:, : heard.n_samples])
    assert [event[:2] for event in heard.events] == [
        e[:2] for e in whole.events if e.sample < heard.n_samples
    ]
    assert bcibench("inspect", [f"input={spool}"]).result["events"]["T1"] >= 2
    assert (
        bcibench("finetune test=0 training.epochs=1", [f"decoder={trained.out}", f"input={spool}"]).result[
            "n_train"
        ]
        >= 4
    )
    assert spool.name in refusal("inspect", [f"input={tmp_path}/heard_raw.fif"])
