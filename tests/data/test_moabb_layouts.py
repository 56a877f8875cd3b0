"""Every MOABB set that is accepted, through MOABB's own loader, on stand-ins for its files."""

import inspect
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

from bcibench.data.datasets.moabb_sets import Moabb
from bcibench.data.datasets.moabb_support.facts import REFUSED_SETS, SUPPORTED_SETS
from bcibench.data.loading import load_trials
from bcibench.errors import InputError
from bcibench.preprocessing.filters import Butterworth
from bcibench.preprocessing.pipeline import start_signal_steps
from support import moabb_continuous, moabb_joined  # noqa: F401  (they fill LAYOUTS)
from support.moabb_files import LATENCY, LAYOUTS, MICROVOLTS, Files, audited_lookups  # noqa: F401

pytestmark = pytest.mark.slow
JOINED = sorted(name for name, function in LAYOUTS.items() if inspect.getmodule(function) is moabb_joined)
WHOLE_FOLDER = """Beetl2021_A Beetl2021_B Chang2025 Forenzo2023 Gao2026 Kumar2024 Liu2025 RomaniBF2025ERP
    Speier2017 Tavakolan2017 Wu2020 Yang2025 Zhou2020""".split()


@pytest.fixture
def files(name, tmp_path, monkeypatch):
    monkeypatch.setenv("BCIBENCH_CACHE", str(tmp_path / "cache"))
    (tmp_path / "root").mkdir()
    with warnings.catch_warnings(action="ignore"):
        return Files(name, tmp_path / "root", monkeypatch)


def dataset_of(files, planted, window=(0, 0.4), **options):
    options = {"subjects": [planted.subject], "classes": planted.classes, **options}
    return Moabb(name=files.name, root=files.root, window=window, **options)


def assert_spikes(trials, planted, window):
    assert np.bincount(trials.labels).tolist() == [planted.per_class or 2 * planted.runs] * 2
    sfreq = trials.layout.sfreq
    for trial, label in zip(trials.data, trials.table["label"], strict=True):
        assert trial.max(axis=0).argmax() == round(LATENCY * sfreq) - round(window[0] * sfreq)
        assert 1e6 * trial.max() == pytest.approx(MICROVOLTS[planted.classes.index(label)], rel=0.1)


def test_every_set_is_accepted_or_refused_and_in_the_manual():
    with warnings.catch_warnings(action="ignore"):
        from moabb.datasets.utils import dataset_list

        # Constructing a fake set would change the environment.
        wanted = {
            cls.__name__
            for cls in dataset_list
            if cls.__name__.startswith("Fake") or cls().paradigm in ("imagery", "p300", "ssvep")
        }
    assert sorted([*SUPPORTED_SETS, *REFUSED_SETS]) == sorted(wanted)
    assert set(LAYOUTS) == set(SUPPORTED_SETS)
    page = (Path(__file__).parents[2] / "docs" / "moabb.md").read_text()
    assert f"{len(SUPPORTED_SETS)} of the {len(wanted)}" in page
    assert set(REFUSED_SETS) <= set(re.findall(r"\w+", page))


@pytest.mark.parametrize("name", sorted(LAYOUTS))
def test_the_planted_spike_is_found_at_its_time_in_volts(files):
    planted = files.with_downloads().plant()
    dataset = dataset_of(files, planted)
    trials = load_trials(dataset)
    assert_spikes(trials, planted, dataset.window)
    assert set(trials.table["session"]) == {str(n + 1) for n in range(planted.sessions)}
    assert "1" in set(trials.table["run"])
    # The cache must notice a change to any file that was read.
    hashed = {path.resolve() for path in dataset.sources()[0].paths}
    assert all(path in hashed or path.is_dir() for path in files.read)


@pytest.mark.parametrize("name", JOINED)
def test_a_window_may_fill_a_ready_cut_trial_but_not_leave_it(files):
    planted = files.with_downloads().plant()
    trials = load_trials(dataset_of(files, planted, planted.span))
    assert_spikes(trials, planted, planted.span)
    assert trials.data.any(axis=1).all()  # no padding
    (start, stop), step = planted.span, 1 / trials.layout.sfreq
    # Stieger's trials differ in length, and the longest reaches 5.5 s.
    longest = 5.5 if files.name == "Stieger2021" else stop
    in_the_next = (stop + 0.3, stop + 0.4)
    for window in [(start - step, stop), (start, longest + step), in_the_next]:
        with pytest.raises(InputError, match=f"does not fit .* cover {start:g} to {stop:g} s"):
            load_trials(dataset_of(files, planted, window))


@pytest.mark.parametrize("name", JOINED)
def test_no_filter_crosses_a_join(files):
    planted = files.with_downloads().plant()
    dataset, steps = dataset_of(files, planted, planted.span), [Butterworth(low=1, high=20)]
    plain = load_trials(dataset)
    files.random = np.random.default_rng(0)
    filtered = load_trials(dataset, steps)
    for trial, found in zip(plain.data, filtered.data, strict=True):
        alone = start_signal_steps(steps, plain.source)(trial.astype(float))
        np.testing.assert_allclose(found, alone, atol=1e-10)


@pytest.mark.parametrize("name", WHOLE_FOLDER)
def test_in_a_shared_folder_only_those_present_are_found_with_their_own_files(files):
    planted = files.plant()
    own = {path for path in files.root.rglob("*") if path.is_file() and path.name != "content"}
    folder = next(files.root.iterdir())
    files.touch(folder / "of_all_subjects.zip", folder / "zenodo/10694880/another_subject.mat")
    before = sorted(files.root.rglob("*"))
    (source,) = dataset_of(files, planted, subjects="found").sources()
    assert source.subject == str(planted.subject)
    assert set(source.paths) == own
    assert sorted(files.root.rglob("*")) == before


@pytest.mark.parametrize("name", ["Stieger2021"])
def test_trials_too_short_for_the_window_are_counted(files):
    trials = load_trials(dataset_of(files, files.plant(), (0, 3.25)))
    assert (len(trials.data), sum(trials.dropped.values())) == (6, 2)


@pytest.mark.parametrize("name", ["Beetl2021_B"])
def test_test_trials_labelled_as_either_of_two_classes_are_left_out(files):
    files.write("MNE-Beetl2021-B-data/final_MI_label.txt", "0\n" * 12 + "0\n1\n2\n2\n")
    planted = files.plant()
    (source,) = dataset_of(files, planted).sources()
    training, test = dataset_of(files, planted).read(source)
    assert len(training.events) == 4
    assert [event.name for event in test.events] == ["left_hand", "right_hand"]
    assert "2 trials are left out" in test.warnings[0]


@pytest.mark.parametrize("name", ["Weibo2014"])
def test_trials_joined_in_another_way_are_refused(files, monkeypatch):
    planted = files.plant()
    original = files.module.Weibo2014._get_single_subject_data

    def with_less_padding(self, subject):
        return {"0": {"0": original(self, subject)["0"]["0"].crop(0.1)}}

    monkeypatch.setattr(files.module.Weibo2014, "_get_single_subject_data", with_less_padding)
    with pytest.raises(InputError, match="not joined as in MOABB"):
        load_trials(dataset_of(files, planted))


@pytest.mark.parametrize("name", ["Ofner2017"])
def test_missing_values_that_moabb_overwrites_stay_a_gap(files):
    def content(path):
        raw = files.raw(["C3", "Cz", "C4"], 512, ("1536", "1542"), 1)
        raw[:, 4 * 512 + 10 : 4 * 512 + 20] = np.nan
        return raw

    planted = files.with_downloads().plant()
    files.stub("read_raw_gdf", content)
    trials = load_trials(dataset_of(files, planted))
    assert (len(trials.data), sum(trials.dropped.values())) == (60, 20)


@pytest.mark.parametrize(
    ("name", "path", "marks", "pause"),
    [
        ("Chang2025", "MNE-chang2025-data/S201/S201_MI1.set", ("1", "2"), "boundary"),
        (
            "Liu2025",
            "MNE-liu2025-data/sub-01/ses-pre/eeg/run1.vhdr",
            ("Stimulus/S  3", "Stimulus/S  9"),
            None,
        ),
    ],
)
def test_a_pause_marked_in_a_real_file_is_a_break(files, path, marks, pause):
    raw = files.raw(["C3", "Cz", "C4"], 1000, marks, others=[(4.1, pause)] if pause else [])
    path = files.root / path
    path.parent.mkdir(parents=True)
    with warnings.catch_warnings(action="ignore"):
        raw.export(path, verbose="error")
    if not pause:
        with path.with_suffix(".vmrk").open("a") as file:
            file.write("Mk9=New Segment,,4101,1,0,20200101120000000000\n")
    classes = list(Moabb(name=files.name).event_map())[:2]
    dataset = Moabb(name=files.name, root=files.root, subjects=[1], classes=classes, window=(0, 0.4))
    assert [recording.breaks for recording in dataset.read(dataset.sources()[0])] == [(4100,)]
    assert len(load_trials(dataset).data) == 3


@pytest.mark.parametrize("name", ["Zuo2025"])
def test_a_file_that_moabb_skips_is_reported(files):
    planted = files.plant()
    readable = files.module.loadmat
    files.stub("loadmat", lambda path: {} if "ses-02" in path.name else readable(path))
    trials = load_trials(dataset_of(files, planted))
    assert sorted(set(trials.table["session"])) == ["1", "3", "4", "5"]
    assert any("MOABB says" in warning and "ses-02" in warning for warning in trials.warnings)


@pytest.mark.parametrize("name", ["Tavakolan2017"])
def test_a_missing_reader_is_named(files, monkeypatch):
    planted = files.plant()
    monkeypatch.setitem(sys.modules, "BCI2kReader.BCI2kReader", None)
    with pytest.raises(InputError, match=r"not installed .*BCI2kReader"):
        load_trials(dataset_of(files, planted))


@pytest.mark.parametrize("name", ["Kojima2024A"])
def test_a_header_is_hashed_with_its_samples_and_markers(files):
    planted = files.with_downloads().plant()
    (header,) = files.root.rglob("*.vhdr")
    files.touch(header.with_suffix(".eeg"), header.with_suffix(".vmrk"))
    (source,) = dataset_of(files, planted).sources()
    assert [path.suffix for path in source.paths] == [".vhdr", ".eeg", ".vmrk"]


def test_ssvep_classes_are_named_by_their_frequency_in_one_spelling():
    with warnings.catch_warnings(action="ignore"):
        import moabb.datasets

        sets = {name: getattr(moabb.datasets, name)() for name in SUPPORTED_SETS}
    flickering = {name for name, dataset in sets.items() if dataset.paradigm == "ssvep"}
    without_frequencies = {"Chen2017SingleFlicker", "Lenaig2026", "MAMEM2"}
    assert without_frequencies < flickering
    for name in flickering - without_frequencies:
        expected = [key if key == "rest" else f"{float(key):g}" for key in sets[name].event_id]
        assert list(Moabb(name=name).class_names()) == expected


@pytest.mark.parametrize("name", ["Chen2017SingleFlicker"])
def test_a_session_that_is_left_out_is_reported(files):
    trials = load_trials(dataset_of(files, files.plant()))
    assert any("One session of Chen2017SingleFlicker is left out" in text for text in trials.warnings)


@pytest.mark.parametrize("name", ["MAMEM3"])
def test_a_trial_without_a_start_mark_keeps_its_class_mark_with_a_warning(files):
    planted = files.plant()
    content = files.module.loadmat("file")
    content["eeg"][-1, 4 * 128] = 0
    files.stub("loadmat", lambda path: content)
    dataset = dataset_of(files, planted)
    recording, _ = dataset.read(dataset.sources()[0])
    assert [event.sample / 128 for event in recording.events] == [3.5, 5.25, 6.75, 8.5]
    assert "1 trials have no start mark" in recording.warnings[0]
