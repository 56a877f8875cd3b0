"""BCI2000's .dat files, and its states in MATLAB files."""

import re
import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat

from bcibench.data.datasets.user_files import Files
from bcibench.data.loading import load_trials
from bcibench.data.readers import options
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.data.readers.toolboxes import bci2000_dat
from bcibench.errors import InputError
from support.cli import bcibench
from support.signals import noise
from support.toolbox_files import BCI2000_TYPES, cell, make_bci2000, write_mat

# Twelve flashes of four samples, of which the codes 3 and 8 are the targets.
ORDER = [5, 3, 12, 1, 8, 2, 7, 4, 11, 6, 10, 9]
ONSETS = 20 + 10 * np.arange(12)
CODE = np.zeros(300, int)
for onset, code in zip(ONSETS, ORDER, strict=True):
    CODE[onset : onset + 4] = code
IS_TARGET = np.isin(CODE, (3, 8)).astype(int)
FLASHES = [(s, f"{'target' if c in (3, 8) else 'nontarget'}/{c}") for s, c in zip(ONSETS, ORDER, strict=True)]
NUMBERS = (200 * noise(300, 2)).round()
STATES = {"Running": (1, np.ones(300)), "StimulusCode": (16, CODE), "StimulusType": (1, IS_TARGET)}
PARAMETERS = {
    "SourceCh": 2,
    "SamplingRate": "100Hz",
    "ChannelNames": ["Cz", "Pz"],
    "SourceChGain": ["0.1", "0.05muV"],
    "SourceChOffset": [0, 40],
}
VOLTS = ((NUMBERS - [0, 40]) * [0.1e-6, 0.05e-6]).T
SPELLER = make_bci2000(NUMBERS, STATES, PARAMETERS)


def read(path, **given_options):
    return read_recording(path, ReadOptions(**given_options))


def write(folder, content):
    (folder / "r.dat").write_bytes(content)
    return folder / "r.dat"


def list_events(recording):
    return [event[:2] for event in recording.events]


def test_a_speller_goes_from_its_folder_to_trials(tmp_path):
    found = read(write(tmp_path, SPELLER))
    assert (found.channels, found.sfreq, found.warnings) == (("Cz", "Pz"), 100, ())
    assert list_events(found) == FLASHES
    events = {"nontarget": "nontarget", "target": "target"}
    trials = load_trials(Files(root=tmp_path, events=events, window=(0, 0.8)))
    assert trials.labels.tolist() == [code in (3, 8) for code in ORDER]
    np.testing.assert_allclose(trials.data, [VOLTS[:, s : s + 80] for s in ONSETS], atol=1e-10)


@settings(max_examples=40)
@given(data=st.data(), data_format=st.sampled_from(list(BCI2000_TYPES)), seed=st.integers(0, 99))
def test_random_headers_and_states_come_back(tmp_path, data, data_format, seed):
    rng = np.random.default_rng(seed)
    n_samples, n_channels = data.draw(st.integers(1, 30)), data.draw(st.integers(1, 5))
    version = data.draw(st.sampled_from(["1.0", "1.1"])) if data_format == "int16" else "1.1"
    limit = 2**31 if data_format == "int32" else 2**15
    numbers = rng.integers(-limit, limit, (n_samples, n_channels)) / (8 if data_format == "float32" else 1)
    sizes = data.draw(st.lists(st.integers(1, 32), min_size=1, max_size=6))
    states = {f"State{i}": (n, rng.integers(0, 2**n, n_samples)) for i, n in enumerate(sizes)}
    unit, volts = data.draw(
        st.sampled_from([("", 1e-6), ("muV", 1e-6), ("µV", 1e-6), ("mV", 1e-3), ("V", 1)])
    )
    gains, offsets = rng.uniform(-2, 2, n_channels), rng.integers(-500, 500, n_channels)
    names = [f"Köln {i}" for i in range(data.draw(st.integers(0, n_channels)))]
    parameters = {
        "SamplingRate": data.draw(st.sampled_from(["1200", "1200Hz", "1.2kHz"])),
        "SourceChGain": [f"{gain:.17g}{unit}" for gain in gains],
        "SourceChOffset": offsets.tolist(),
        "ChannelNames": names,
    }
    content = make_bci2000(numbers, states, parameters, data_format, version, data.draw(st.integers(0, 9)))

    state = data.draw(st.sampled_from(list(states)))
    found = bci2000_dat.read(write(tmp_path, content), ReadOptions(label_key=state))
    assert (found.sfreq, list(found.channels[: len(names)])) == (1200, names)
    np.testing.assert_allclose(found.signal, ((numbers - offsets) * gains * volts).T, rtol=1e-9, atol=1e-15)
    values = np.zeros(n_samples, int)
    for event in (*found.events, *found.aliases):  # an alias has the stored value, if that differs
        values[event.sample : event.sample + event.length] = int(event.name)
    np.testing.assert_array_equal(values, states[state][1])


@settings(max_examples=100)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_within_little_memory(tmp_path, data):
    """The reader is called directly, since `read_recording` would turn any exception into an InputError."""
    header_length = SPELLER.index(b"\r\n\r\n")
    numbers = [match.span() for match in re.finditer(rb"\d+", SPELLER[:header_length])]
    bytes_at = st.integers(0, header_length).map(lambda start: (start, start + 1))
    start, stop = data.draw(st.sampled_from(numbers) | bytes_at)
    lies = st.sampled_from([b"0", b"-1", b"7", b"99", b"1e999", b"nan", b"9" * 9, b"9" * 30])
    content = SPELLER[:start] + data.draw(lies | st.binary(max_size=3)) + SPELLER[stop:]
    if data.draw(st.booleans()):  # keep HeaderLen true, so that the other lie is reached
        true_length = b"HeaderLen= %6d" % (header_length + 4 + len(content) - len(SPELLER))
        content = re.sub(rb"HeaderLen= [ \d]{6}", true_length, content)
    path = write(tmp_path, content[: data.draw(st.none() | st.integers(0, len(content)))])
    tracemalloc.start()
    try:
        assert bci2000_dat.read(path, ReadOptions()).signal.size <= len(content)
    except InputError as error:
        assert "r.dat" in str(error)
    finally:
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < 1 << 20


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SPELLER[:-3], "truncated"),
        (SPELLER[:200], "HeaderLen"),
        (SPELLER.replace(b"SourceCh= 2", b"SourceCh= 4"), "disagrees with its header"),
        (SPELLER.replace(b"SourceCh= 2", b"SourceCh= 1", 1), "SourceCh is 1 in its first line, but 2"),
        (SPELLER.replace(b"int16", b"int64"), "DataFormat is int64"),
        (SPELLER.replace(b"StimulusType 1 0 2", b"StimulusType 1 0 9"), "StimulusType does not fit"),
        (SPELLER.replace(b"SamplingRate", b"SamplingRats"), "give sfreq"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_wrong_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, content))


def test_the_limit_on_size_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(options, "MAX_VALUES", 500)
    with pytest.raises(InputError, match="the limits are"):
        read(write(tmp_path, SPELLER))


def test_unknown_gains_are_said_and_the_unit_can_be_given(tmp_path):
    path = write(tmp_path, make_bci2000(NUMBERS, STATES, PARAMETERS | {"SourceChGain": ["auto"]}))
    assert "unit=arbitrary" in read(path).warnings[0]
    assert read(path, unit="arbitrary").warnings == ()
    np.testing.assert_array_equal(read(write(tmp_path, SPELLER), unit="arbitrary").signal, NUMBERS.T)


def test_which_state_gives_the_events(tmp_path):
    def read_states(states, **given_options):
        return read(write(tmp_path, make_bci2000(NUMBERS, states, PARAMETERS)), **given_options)

    codes = [(onset, str(code)) for onset, code in zip(ONSETS, ORDER, strict=True)]
    assert list_events(read_states(STATES | {"StimulusType": (1, 0 * CODE)})) == codes  # free spelling
    assert list_events(read_states({"StimulusCode": (8, 0 * CODE), "TargetCode": (8, CODE)})) == codes
    assert "label_key=Key" in read_states({"SourceTime": (16, range(300)), "Key": (8, CODE)}).warnings[0]
    assert list_events(read_states({"Key": (8, CODE)}, label_key="Key")) == codes
    with pytest.raises(InputError, match="Choose from: Key"):
        read_states({"Key": (8, CODE)}, label_key="Button")

    samples = np.arange(300)  # the same stimulus three times, without a pause
    repeated = {"StimulusCode": (8, 4 * (samples < 30)), "StimulusBegin": (1, samples % 10 < 2)}
    assert list_events(read_states(repeated)) == [(0, "4"), (10, "4"), (20, "4")]


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize("signal", [NUMBERS.astype(np.int16), 1e6 * VOLTS.T], ids=["raw", "calibrated"])
def test_what_load_bcidat_returns(tmp_path, signal, version):
    parameters = {
        name: {"Value": cell(*map(str, np.atleast_1d(value))), "NumericValue": np.nan}
        for name, value in PARAMETERS.items()
    }
    states = {name: values[:, None] for name, (_, values) in STATES.items()}
    variables = {"signal": signal, "states": states, "parameters": parameters}
    found = read(write_mat(tmp_path / "r.mat", variables, version))
    assert (found.channels, found.sfreq, list_events(found)) == (("Cz", "Pz"), 100, FLASHES)
    np.testing.assert_allclose(found.signal, VOLTS, atol=1e-12)
    assert len(found.warnings) == (signal.dtype != np.int16)


def test_the_second_competitions_speller(tmp_path):
    variables = {"signal": NUMBERS.astype(np.int16), "StimulusCode": CODE, "Flashing": CODE > 0}
    variables["runnr"] = np.repeat([1, 2], 150)
    path = write_mat(tmp_path / "r.mat", variables | {"StimulusType": IS_TARGET})
    with pytest.raises(InputError, match="sfreq=240 unit=arbitrary"):
        read(path)
    assert "unit=arbitrary" in read(path, sfreq=240).warnings[0]
    found = read(path, sfreq=240, unit="arbitrary")
    assert (list_events(found), found.breaks, found.warnings) == (FLASHES, (150,), ())

    codes = [(onset, str(code)) for onset, code in zip(ONSETS, ORDER, strict=True)]
    assert list_events(read(path, sfreq=240, label_key="StimulusCode")) == codes
    assert list_events(read(write_mat(path, variables), sfreq=240)) == codes


def test_the_third_competitions_speller(tmp_path):
    characters = (10 * noise(3, 300, 2)).astype(np.float32)
    states = {"Flashing": CODE > 0, "StimulusCode": CODE, "StimulusType": IS_TARGET}
    variables = {name: np.tile(values, (3, 1)).astype(np.float32) for name, values in states.items()}
    found = read(
        write_mat(tmp_path / "r.mat", {"Signal": characters, "TargetChar": "ABC", **variables}), sfreq=240
    )
    assert found.breaks == (300, 600)
    assert list_events(found) == [(start + s, name) for start in (0, 300, 600) for s, name in FLASHES]
    np.testing.assert_allclose(found.signal[:, 300:600], 1e-6 * characters[1].T, rtol=1e-6)


def count_tag(recording, tag):
    return sum(event.name.split("/")[0] == tag for event in recording.events)


@pytest.mark.slow
def test_bci2000s_own_sample_files(recordings):
    cues, speller = (read(recordings / "bci2000" / name) for name in ("eeg1_1.dat", "eeg3_1.dat"))
    assert (cues.sfreq, len(cues.channels), cues.event_counts()) == (160, 64, {"1": 8, "2": 7})
    assert (speller.sfreq, speller.channels[:3]) == (256, ("Fz", "Cz", "P3"))
    assert (count_tag(speller, "target"), count_tag(speller, "nontarget")) == (120, 600)
    # MNE gives the stored numbers and StimulusCode. The first channel's offset and gain are the header's.
    for found, offset, gain in ((cues, 43, 0.01617e-6), (speller, 0, 0.019e-6)):
        stored = mne.io.read_raw_bci2k(found.origin, preload=True, verbose="error").get_data()
        np.testing.assert_allclose(found.signal[0], (stored[0] - offset) * gain, atol=1e-15)
        onsets = np.flatnonzero(np.diff(stored[-1]) > 0) + 1
        expected = [(onset, f"{stored[-1, onset]:g}") for onset in onsets]
        assert [(event.sample, event.name.split("/")[-1]) for event in found.events] == expected


@pytest.mark.slow
def test_the_real_speller_of_the_second_competition(recordings):
    for path in sorted((recordings / "speller-iib").glob("*.mat")):
        found = read(path, sfreq=240, unit="arbitrary")
        flashing = loadmat(path)["Flashing"].ravel().astype(int)
        assert [event.sample for event in found.events] == (
            np.flatnonzero(np.diff(flashing) > 0) + 1
        ).tolist()
        if path.stem == "AAS012R03":
            assert found.event_counts() == {str(code): 45 for code in range(1, 13)}
        else:
            assert (count_tag(found, "target"), count_tag(found, "nontarget")) == (90, 450)


@pytest.mark.slow
def test_the_real_speller_spells_its_published_word(recordings):
    """The word shows that the flashes' times and codes are right, since that run's file has no classes."""
    folder = recordings / "speller-iib"
    trained = bcibench(
        "run dataset=files dataset.pattern=AAS{session}R{run}.mat dataset.sessions=[10,11] dataset.sfreq=240",
        "dataset.unit=arbitrary dataset.events={nontarget:nontarget,target:target} experiment=p300",
        "protocol.k=2 final=true",
        [f"dataset.root={folder}"],
    )
    run = folder / "AAS012R03.mat"
    all_codes = ",".join(map(str, range(1, 13)))
    done = bcibench(f"predict events={{nontarget:[{all_codes}]}}", [f"decoder={trained.out}", f"input={run}"])
    flashes = pd.read_csv(done.out / "predictions.csv")
    code_at = {event.sample: int(event.name) for event in read(run, sfreq=240, unit="arbitrary").events}
    flashes["code"] = (240 * flashes["onset"]).round().map(code_at)
    sums = flashes.groupby([flashes.index // 180, "code"])["p_target"].sum().unstack().to_numpy()
    places = 6 * sums[:, 6:].argmax(axis=1) + sums[:, :6].argmax(axis=1)
    assert "".join("ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_"[place] for place in places) == "HAM"
