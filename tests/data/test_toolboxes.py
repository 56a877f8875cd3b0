"""The MATLAB and NumPy files of FieldTrip, the Berlin toolbox, OpenBMI, BNCI, BioSig and the competitions.

Each holds the same signal and cues, so reading it must give the same trials.
"""

import numpy as np
import pytest

from bcibench.data.cutting import cut_trials
from bcibench.data.datasets.user_files import Files
from bcibench.data.events import select_cues
from bcibench.data.loading import load_trials
from bcibench.data.readers import options
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.errors import InputError
from support.cli import bcibench
from support.signals import noise
from support.toolbox_files import cell, struct_array, write_mat

SIGNAL = (100 * noise(1400, 4)).round() / 10  # (samples, channels) in microvolts, at 100 Hz
NAMES = cell("C3", "Cz", "C4", "EOG")
AT = 100 + 200 * np.arange(6)  # the cues' samples, from 0
CODES = np.array([1, 2, 2, 1, 2, 1])
CLASSES = cell("left", "right")
ONE_HOT = np.array([CODES == 1, CODES == 2], float)
FLAGS = np.array([0, 1, 0, 0, 0, 1])
TRIALS = np.array([SIGNAL[s : s + 100].T for s in AT])  # (trials, channels, samples)
EARLY_TRIALS = np.array([SIGNAL[s - 20 : s + 100].T for s in AT])
EARLY_TIME = np.arange(-20, 100) / 100
BY_CODE, BY_NAME = {"left": "1", "right": "2"}, {"left": "left", "right": "right"}
versions = pytest.mark.parametrize("version", ["5", "7.3"])


@pytest.fixture
def read(tmp_path):
    def write_and_read(variables, version="5", **given_options):
        return read_recording(write_mat(tmp_path / "r.mat", variables, version), ReadOptions(**given_options))

    return write_and_read


def assert_trials(recording, events, kept=range(6), window=(0, 1)):
    cut = cut_trials(recording, select_cues(recording, events), window)
    assert [row["label"] for row in cut.rows] == [CLASSES[CODES[trial] - 1] for trial in kept]
    start, stop = (round(100 * seconds) for seconds in window)
    expected = [1e-6 * SIGNAL[AT[trial] + start : AT[trial] + stop].T for trial in kept]
    np.testing.assert_allclose(cut.data, expected, atol=1e-10)
    return cut


def assert_named_channels(recording):
    assert (recording.sfreq, recording.named("eeg")) == (100, ["C3", "Cz", "C4"])


def make_fieldtrip(**fields):
    trials = {"trial": cell(*EARLY_TRIALS), "time": cell(*[EARLY_TIME] * 6), "trialinfo": CODES[:, None]}
    struct = {"label": NAMES[:, None], "fsample": 100.0, "sampleinfo": np.c_[AT - 19, AT + 100], **trials}
    return {name: value for name, value in (struct | fields).items() if value is not None}


def make_fieldtrip_events():
    triggers = [{"type": "trigger", "sample": s + 1.0, "value": c} for s, c in zip(AT, CODES, strict=True)]
    return struct_array({"type": "start", "sample": 1.0, "value": np.empty(0)}, *triggers)


FIELDTRIP = {
    "raw": make_fieldtrip(hdr={"Fs": 500}),
    "no rate": make_fieldtrip(fsample=None, sampleinfo=None),
    "no time": make_fieldtrip(trial=cell(*TRIALS), time=None, sampleinfo=None),
    "unequal": make_fieldtrip(
        trial=cell(*[SIGNAL[s - 5 * i : s + 100 + i].T for i, s in enumerate(AT)]),
        time=cell(*[np.arange(-5 * i, 100 + i) / 100 for i in range(6)]),
    ),
    "timelock": make_fieldtrip(trial=EARLY_TRIALS, time=EARLY_TIME, dimord="rpt_chan_time", avg=TRIALS[0]),
    "volts": make_fieldtrip(
        trial=cell(*1e-6 * EARLY_TRIALS), hdr={"label": NAMES, "chanunit": cell(*"VVVV")}
    ),
    "trl": make_fieldtrip(trialinfo=None, cfg={"trl": np.c_[AT - 19, AT + 100, [-20] * 6, CODES]}),
    "events": make_fieldtrip(trialinfo=None, cfg={"previous": {"event": make_fieldtrip_events()}}),
    "continuous": make_fieldtrip(
        trial=cell(SIGNAL[50:].T),
        time=cell(np.arange(1350) / 100),
        trialinfo=None,
        sampleinfo=[51, 1400],
        cfg={"event": make_fieldtrip_events()},
    ),
}


@versions
@pytest.mark.parametrize("layout", FIELDTRIP)
def test_fieldtrip(read, layout, version):
    found = read({"anything": FIELDTRIP[layout]}, version)
    assert_named_channels(found)
    assert_trials(found, BY_CODE)


def test_fieldtrips_overlaps_and_artefacts(read):
    cfg = {"artfctdef": {"eog": {"artifact": [[AT[1] + 100, AT[1] + 150], [AT[3] + 101, AT[3] + 110]]}}}
    cut = assert_trials(read({"data": make_fieldtrip(cfg=cfg)}), BY_CODE, kept=[0, 2, 3, 4, 5])
    assert [row["start"] for row in cut.rows] == pytest.approx([1, 5, 7, 9, 11])
    assert_trials(read({"data": make_fieldtrip(cfg=cfg)}, keep_bad=True), BY_CODE, window=(-0.2, 1))


def test_fieldtrips_choices_are_said_and_can_be_overruled(read):
    variables = {"a": make_fieldtrip(trialinfo=np.c_[range(6), CODES]), "b": make_fieldtrip()}
    warnings = " ".join(read(variables).warnings)
    assert "label_key=trialinfo.2" in warnings
    assert "data_key=b" in warnings
    assert_trials(read(variables, label_key="trialinfo.2"), BY_CODE)
    assert_trials(read(variables, data_key="b"), BY_CODE)
    with pytest.raises(InputError, match="has 2 columns"):
        read(variables, label_key="trialinfo.3")


def test_fieldtrips_pieces_and_resampled_events(read):
    pieces = make_fieldtrip(trial=cell(*TRIALS), time=cell(*[np.arange(s, s + 100) / 100 for s in AT]))
    assert_trials(read({"data": pieces}), BY_CODE)
    cfg = {"resamplefs": 100, "previous": {"event": make_fieldtrip_events()}}
    found = read({"data": FIELDTRIP["continuous"] | {"cfg": cfg}})
    assert found.events == ()
    assert "before it was resampled" in found.warnings[0]


PACKED = (10 * SIGNAL).round().astype(np.int16)
CNT = {"x": SIGNAL, "fs": 100, "clab": NAMES}
OLD_MRK = {"pos": AT + 1, "toe": 10 * CODES, "y": ONE_HOT, "className": CLASSES, "fs": 100}
NEW_MRK = {"time": 10 * (AT + 1), "event": {"desc": 10 * CODES[:, None]}, "y": ONE_HOT, "className": CLASSES}
EPO = CNT | {"x": EARLY_TRIALS.T, "t": 1000 * EARLY_TIME, "y": ONE_HOT, "className": CLASSES}
# Each layout, with the codes that stand for its classes too.
BERLIN = {
    "old": ({"cnt": CNT, "mrk": OLD_MRK}, ("10", "20")),
    "new": ({"cnt": CNT, "mrk": NEW_MRK, "mnt": {"x": [0, 1, 2, 3], "clab": NAMES}}, ("10", "20")),
    "III IVa": (
        {
            "cnt": PACKED,
            "mrk": {"pos": AT + 1, "y": CODES, "className": CLASSES},
            "nfo": {"fs": 100, "clab": NAMES},
        },
        ("1", "2"),
    ),
    "IV 1": (
        {
            "cnt": PACKED,
            "mrk": {"pos": AT + 1, "y": 2 * CODES - 3},
            "nfo": {"fs": 100, "clab": NAMES, "classes": CLASSES},
        },
        ("-1", "1"),
    ),
    "channelwise": (
        {f"ch{row + 1}": PACKED[:, [row]] for row in range(4)}
        | {"dat": {"fs": 100, "clab": NAMES, "resolution": [0.1] * 4}, "mrk": NEW_MRK, "nfo": {"fs": 100}},
        ("10", "20"),
    ),
    "bare": ({"cnt": SIGNAL, "mrk": OLD_MRK, "fs": 100, "clab": NAMES}, ("10", "20")),
    "epo": ({"epo": EPO}, ("1", "2")),
}


@versions
@pytest.mark.parametrize("layout", BERLIN)
def test_berlin(read, layout, version):
    variables, (left, right) = BERLIN[layout]
    found = read(variables, version)
    assert_named_channels(found)
    assert found.event_counts() == {"left": 3, "right": 3}
    assert_trials(found, BY_NAME)
    assert_trials(found, {"left": left, "right": right})


@versions
def test_berlins_sessions_with_their_markers_in_another_file(tmp_path, version):
    halves = [CNT | {"x": SIGNAL[:600]}, CNT | {"x": SIGNAL[600:]}]
    markers = [
        {"time": 10 * (AT[part] + 1 - start), "y": ONE_HOT[:, part], "className": CLASSES}
        for part, start in ((slice(3), 0), (slice(3, 6), 600))
    ]
    write_mat(tmp_path / "cnt.mat", {"cnt": cell(*halves)}, version)
    write_mat(tmp_path / "mrk.mat", {"mrk": cell(*markers)}, version)
    write_mat(tmp_path / "mnt.mat", {"mnt": {"clab": NAMES}}, version)
    for events_file in (None, "mrk.mat"):
        (source,) = (dataset := Files(root=tmp_path, events=BY_NAME, events_file=events_file)).sources()
        (found,) = dataset.read(source)
        assert found.breaks == (600,)
        assert_trials(found, BY_NAME)


def test_berlins_hidden_labels_and_options(read, tmp_path):
    variables, _ = BERLIN["III IVa"]
    hidden = variables | {"mrk": variables["mrk"] | {"y": [1, 2, 2, 1, np.nan, np.nan]}}
    assert "2 of its trials have no label" in read(hidden).warnings[0]
    assert_trials(read(hidden, data_key="cnt", label_key="mrk.y"), BY_CODE, kept=range(4))
    write_mat(tmp_path / "true.mat", {"true_y": CODES, "test_idx": [5, 6]})
    assert_trials(read(hidden, labels_file="true.mat"), BY_NAME)

    assert read({"cnt": CNT, "mrk": OLD_MRK}, label_key="mrk.toe").event_counts() == {"10": 3, "20": 3}
    described = read({"epo": EPO}, axes=["samples", "channels", "trials"])
    assert described.events[0].sample == 0
    assert "add tmin=-0.2" in described.warnings[0]
    assert_trials(read({"epo": EPO}, axes=["samples", "channels", "trials"], tmin=-0.2), BY_NAME)


def test_berlins_markers_in_several_classes_or_none(read):
    one_hot = np.vstack([ONE_HOT, np.arange(6) < 2]) * (np.arange(6) < 5)
    markers = OLD_MRK | {"y": one_hot, "className": cell("left", "right", "early")}
    found = read({"cnt": CNT, "mrk": markers})
    assert found.event_counts() == {"10": 1, "early": 2, "left": 2, "right": 3}
    assert assert_trials(found, {"left": "10", "right": "20"}).dropped == {}
    assert "6 of its trials have no label" in read({"cnt": CNT, "mrk": {"pos": AT + 1}}).warnings[0]


def test_a_class_name_never_takes_another_classs_code(read):
    found = read({"cnt": CNT, "mrk": {"pos": AT + 1, "y": CODES, "className": cell("2", "4")}})
    assert_trials(found, BY_CODE)


@versions
@pytest.mark.parametrize("names", [{"y_class": CLASSES[CODES - 1]}, {}], ids=["y_class", "class"])
def test_openbmi(read, names, version):
    run = {"x": SIGNAL[:, :3], "EMG": SIGNAL[:, 2:], "EMG_index": cell("EMG1", "EMG2"), "chan": NAMES[:3]}
    run |= {
        "t": AT + 1,
        "fs": 100,
        "y_dec": CODES,
        "y_logic": ONE_HOT,
        "smt": TRIALS.transpose(2, 0, 1),
        **names,
    }
    run["class"] = np.array([["1", "left"], ["2", "right"]], object)
    variables = {"EEG_MI_test": run | {"x": -SIGNAL[:, :3]}, "EEG_MI_train": run}
    found = read(variables, version)
    assert_named_channels(found)
    assert (found.breaks, found.event_counts()) == ((1400,), {"left": 6, "right": 6})
    np.testing.assert_allclose(found.signal[:3, :1400], 1e-6 * SIGNAL[:, :3].T)
    train = read(variables, version, data_key="EEG_MI_train").pick(["C3", "Cz", "C4", "EMG2"])
    assert_trials(train, BY_NAME)
    assert_trials(train, BY_CODE)


BNCI_RUN = {"X": SIGNAL, "trial": AT + 1, "y": CODES, "fs": 100, "classes": CLASSES, "artifacts": FLAGS}
BNCI_REST = BNCI_RUN | {"X": SIGNAL[::-1][:300]} | dict.fromkeys(["trial", "y", "artifacts"], np.empty(0))


@versions
@pytest.mark.parametrize(
    "data",
    [BNCI_RUN, cell(BNCI_REST, BNCI_RUN), struct_array(BNCI_REST, BNCI_RUN)],
    ids=["one", "cell", "array"],
)
def test_bnci_drops_the_flagged_trials(read, data, version):
    found = read({"data": data}, version)
    assert found.event_counts() == {"left": 3, "right": 3}
    for window in ((0, 1), (-0.5, 1), (1, 2)):
        cut = assert_trials(found, BY_CODE, kept=[0, 2, 3, 4], window=window)
        assert cut.dropped == {"marked as bad in the file": 2}
    assert_trials(read({"data": data}, version, data_key="data.X", label_key="data.y"), BY_NAME, [0, 2, 3, 4])
    assert_trials(read({"data": data}, version, keep_bad=True), BY_NAME)


@pytest.mark.parametrize("per_sample", [False, True])
def test_bncis_spellers(read, per_sample):
    labels = {"y": CODES, "y_stim": np.array([2, 7, 1, 12, 7, 3])}
    if per_sample:
        labels = {name: np.bincount(AT, values, 1400) for name, values in labels.items()}
    found = read(
        {"data": {"X": SIGNAL, "trial": AT + 1, "fs": 100, "classes": cell("NonTarget", "Target"), **labels}}
    )
    assert [event.name for event in found.events[:3]] == ["nontarget/2", "target/7", "target/1"]
    assert_trials(found, {"left": "nontarget", "right": "target"})
    assert_trials(found, BY_CODE)


def test_the_unnamed_eye_channels_of_graz_are_pointed_out(read):
    variables = {"data": BNCI_RUN | {"X": 10 * noise(1400, 6), "fs": 250}}
    assert "channel_types={ch4:eog,ch5:eog,ch6:eog}" in read(variables).warnings[-1]
    assert "EOG" not in read(variables, channel_types={"ch6": "eog"}).warnings[-1]


def test_biosigs_trials(read, tmp_path):
    labels = np.where(np.arange(6) == 3, np.nan, CODES)
    header = {
        "SampleRate": 100,
        "Label": NAMES,
        "TRIG": AT + 1,
        "Classlabel": labels,
        "ArtifactSelection": FLAGS,
    }
    found = read({"s": SIGNAL, "HDR": header})
    assert_named_channels(found)
    assert_trials(found, BY_CODE, kept=[0, 2, 4])
    assert "1 of its trials have no label" in found.warnings[-1]

    header["EVENT"] = {"POS": [1, *(AT + 51)], "TYP": [32766, *(768 + CODES)]}
    assert read({"s": SIGNAL, "HDR": header}).event_counts() == {"32766": 1, "769": 3, "770": 3}
    assert_trials(read({"s": SIGNAL, "HDR": header}), BY_CODE, kept=[0, 2, 4])
    assert_trials(read({"s": SIGNAL, "HDR": header}, label_key="HDR.Classlabel"), BY_CODE, kept=[0, 2, 4])
    write_mat(tmp_path / "h1.mat", {"h": header})
    separate = read_recording(write_mat(tmp_path / "s1.mat", {"s": SIGNAL}))
    assert (len(separate.events), [bad.sample for bad in separate.bad]) == (7, [AT[1], AT[5]])


def test_the_graz_copy_as_npz(tmp_path):
    path, by_cue = tmp_path / "A01T.npz", {"left": "769", "right": "770"}
    np.savez(path, s=SIGNAL, etyp=768 + CODES[:, None], epos=AT[:, None], edur=np.full((6, 1), 100))
    with pytest.raises(InputError, match="sfreq=250"):
        read_recording(path)
    assert_trials(read_recording(path, ReadOptions(sfreq=100)), by_cue)

    # As it is for the evaluation sessions, with a rejected trial, a flagged one and two runs.
    events = [
        (0, 32766),
        (640, 32766),
        (AT[1] - 50, 1023),
        *[(s - 50, 768) for s in AT],
        *[(s, 783) for s in AT],
    ]
    positions, codes = np.array(sorted(events)).T
    signal = np.c_[SIGNAL, 10 * noise(1400, 21)]
    np.savez(path, s=signal, etyp=codes, epos=positions + 1, artifacts=np.arange(6) == 5)
    assert "labels_file=" in read_recording(path, ReadOptions(sfreq=100)).warnings[0]
    write_mat(tmp_path / "A01T.mat", {"classlabel": CODES})
    found = read_recording(path, ReadOptions(sfreq=100, labels_file="{stem}.mat"))
    assert (found.breaks, found.channels[7], len(found.named("eog"))) == ((640,), "C3", 3)
    assert_trials(found.pick(found.channels[:4]), by_cue, kept=[0, 2, 3, 4])


@pytest.mark.parametrize("axes", [None, ["samples", "channels", "trials"]])
def test_the_second_competitions_trials(read, tmp_path, axes):
    variables = {"x_train": TRIALS[:4].T, "y_train": CODES[:4], "x_test": TRIALS[4:].T, "clab": NAMES}
    found = read(variables, sfreq=100, axes=axes)
    assert_named_channels(found)
    assert_trials(found, BY_CODE, kept=range(4))
    assert "x_test have no labels" in found.warnings[0]
    write_mat(tmp_path / "labels.mat", {"y_test": CODES[4:]})
    assert_trials(read(variables, sfreq=100, axes=axes, labels_file="labels.mat"), BY_CODE)
    assert_trials(
        read(variables | {"y_test": CODES[4:]}, sfreq=100, axes=axes, data_key="x_test"), BY_CODE, [4, 5]
    )


def test_the_third_competitions_trials(read):
    assert_trials(read({"X": TRIALS, "Y": 2 * CODES - 3}, sfreq=100), {"left": "-1", "right": "1"})


def test_channels_can_be_called_by_their_numbers(read, tmp_path):
    variables = {"x_train": TRIALS.T, "y_train": CODES, "clab": NAMES, "fs": 100}
    assert read(variables, channel_names={"ch1": "F3"}).channels[0] == "F3"
    trials = load_trials(Files(root=tmp_path, events=BY_CODE, window=(0, 1), exclude_channels=["ch1"]))
    assert trials.layout.channels == ("ch2", "ch3")


@pytest.mark.slow
def test_a_decoder_that_knows_only_numbered_channels_reads_a_file_with_names(tmp_path):
    variables = {"x": 10 * noise(20, 4, 100), "y": np.arange(20) % 2, "fs": 100}
    path = write_mat(tmp_path / "r.mat", variables)
    trained = bcibench(
        "run dataset=files dataset.axes=[trials,channels,samples] dataset.window=[0,1] model=svm",
        "dataset.events={a:0,b:1} protocol=within_subject protocol.k=2 final=true",
        [f"dataset.root={tmp_path}"],
    )
    predictions = []
    for names in ({}, {"clab": NAMES}):
        write_mat(path, variables | names)
        done = bcibench("predict", [f"decoder={trained.out}", f"input={path}"])
        predictions.append((done.out / "predictions.csv").read_text())
    assert predictions[0] == predictions[1]


def test_any_trials_with_names_flags_and_missing_labels(read):
    labels = np.where(np.arange(6) == 3, np.nan, CODES)
    variables = {"label": NAMES, "x": TRIALS.transpose(2, 0, 1), "y": labels, "fs": 100}
    variables |= {"classes": CLASSES, "artifacts": FLAGS}
    with pytest.raises(InputError, match=r"axes=\[samples,trials,channels\]"):
        read(variables)
    found = read(variables, axes=["samples", "trials", "channels"])
    assert_named_channels(found)
    assert found.event_counts() == {"left": 2, "right": 3}
    assert "1 of its trials have no label" in found.warnings[0]
    assert_trials(found, BY_CODE, kept=[0, 2, 4])
    assert [cue.sample for cue in select_cues(found, {"unknown": "nan"})] == [300]


@pytest.mark.parametrize("labels", [ONE_HOT.T, CLASSES[CODES - 1].astype("S")], ids=["one-hot", "bytes"])
def test_numpy_trials_with_bytes_for_text(tmp_path, labels):
    names = {"ch_names": NAMES.astype("S"), "classes": CLASSES.astype("S")}
    np.savez(tmp_path / "r.npz", x=TRIALS, y=labels, fs=100, **names)
    found = read_recording(tmp_path / "r.npz", ReadOptions(axes=["trials", "channels", "samples"]))
    assert_named_channels(found)
    assert_trials(found, BY_NAME)


def test_a_toolboxs_npz_is_never_unpickled(tmp_path):
    class Witness:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    np.savez(tmp_path / "r.npz", s=SIGNAL, epos=AT, etyp=np.array([Witness()] * 6))
    with pytest.raises(InputError, match="never loaded"):
        read_recording(tmp_path / "r.npz", ReadOptions(sfreq=100))
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(
    "variables",
    [{"data": make_fieldtrip()}, *(variables for variables, _ in BERLIN.values()), {"d": BNCI_RUN}],
)
def test_the_limit_on_size_holds(read, monkeypatch, variables):
    monkeypatch.setattr(options, "MAX_VALUES", 2000)
    with pytest.raises(InputError, match="the limits are"):
        read(variables)


def test_a_table_with_a_column_for_each_class(tmp_path):
    is_on = np.zeros((1400, 2), int)
    for sample, code in zip(AT, CODES, strict=True):
        is_on[sample : sample + 30, code - 1] = 1

    def write(name, header, rows):
        lines = [header, *(f"s1_{i}," + ",".join(map(str, row)) for i, row in enumerate(rows))]
        (tmp_path / name).write_text("\n".join(lines))

    write("s1_data.csv", "id,C3,Cz,C4,EOG", SIGNAL)
    write("s1_events.csv", "id,left,right", is_on)
    for events_file in (None, "s1_events.csv"):
        (source,) = (
            dataset := Files(root=tmp_path, events=BY_NAME, sfreq=100, events_file=events_file)
        ).sources()
        (found,) = dataset.read(source)
        assert_trials(found, BY_NAME)
    write("s1_events.csv", "id,left,right", is_on[:-1])
    with pytest.raises(InputError, match="1,400 samples, but it has 1,399"):
        read_recording(tmp_path / "s1_data.csv", ReadOptions(sfreq=100))
