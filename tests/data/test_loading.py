import os
import pickle
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

from bcibench.data.datasets.physionet import PhysioNet
from bcibench.data.datasets.user_files import Files
from bcibench.data.loading import load_trials
from bcibench.errors import InputError
from bcibench.preprocessing.continuous import Scale
from bcibench.preprocessing.scaling import EOGRegression
from bcibench.utils import cache, digests
from support.signals import recording, write_csv


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BCIBENCH_CACHE", str(tmp_path / "cache"))
    for subject in (2, 10):
        write_csv(tmp_path / "data" / f"s{subject}" / "a.csv", recording(seed=subject))
    return tmp_path / "data"


def files(root, **options):
    return Files(
        **{
            "root": root,
            "pattern": "s{subject}/*.csv",
            "events": {"a": 1, "b": 2},
            "window": (0, 1),
            **options,
        }
    )


def test_trials_are_mapped_ordered_and_sent_to_workers_by_name(folder):
    trials = load_trials(files(folder))
    assert isinstance(trials.data, np.memmap)
    assert (trials.data.shape, trials.data.dtype, trials.subjects()) == ((18, 3, 100), "float32", ["2", "10"])
    np.testing.assert_allclose(trials.data[9], recording(seed=10).signal[:, 100:200], rtol=1e-6)
    sent = pickle.dumps(trials)
    assert len(sent) < trials.data.nbytes / 3
    assert pickle.loads(sent).data.filename == trials.data.filename


def test_the_key_covers_content_and_settings(folder, monkeypatch):
    first, read, reads = load_trials(files(folder)), Files.read, []
    monkeypatch.setattr(
        Files, "read", lambda self, source: reads.append(source.subject) or read(self, source)
    )
    assert (load_trials(files(folder)).fingerprint, len(load_trials(files(folder, subjects=[2])))) == (
        first.fingerprint,
        9,
    )
    assert reads == []
    stamp = (folder / "s2" / "a.csv").stat()
    os.utime(write_csv(folder / "s2" / "a.csv", recording(seed=3)), ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert load_trials(files(folder)).fingerprint != first.fingerprint
    assert reads == ["2"]
    np.testing.assert_allclose(
        load_trials(files(folder), [Scale()]).data[9:], 1e6 * first.data[9:], rtol=1e-6
    )


@pytest.mark.parametrize("name", ["trials.npy", "meta.json"])
@pytest.mark.parametrize("damage", [lambda b: b[:40], lambda b: b[:-30] + bytes([b[-30] ^ 1]) + b[-29:]])
def test_a_damaged_entry_is_rebuilt(folder, name, damage):
    first = load_trials(files(folder))
    data, table = np.array(first.data), first.table
    for path in cache.get_cache_root().rglob(name):
        path.write_bytes(damage(path.read_bytes()))
    again = load_trials(files(folder))
    np.testing.assert_array_equal(again.data, data)
    assert again.table.equals(table)


def test_pruning_spares_recent_entries(folder, monkeypatch):
    old = Path(load_trials(files(folder)).data.filename).parent
    new = Path(load_trials(files(folder, window=(0, 0.5))).data.filename).parent
    os.utime(old, (0, 0))
    monkeypatch.setenv("BCIBENCH_CACHE_GB", "0")
    cache.prune()
    assert (old.exists(), new.exists()) == (False, True)


def test_channels_are_matched_by_name(folder):
    other = recording(seed=5)
    write_csv(
        folder / "s11" / "a.csv", other.changed(signal=other.signal[::-1], channels=("c4.", "EEG CZ", "C3"))
    )
    np.testing.assert_allclose(load_trials(files(folder)).data[18], other.signal[:, 100:200], rtol=1e-6)
    write_csv(folder / "s12" / "a.csv", recording(channels=("C3", "C4"), seed=6))
    with pytest.raises(InputError, match=r"s12.a\.csv lacks Cz"):
        load_trials(files(folder))
    assert load_trials(files(folder, exclude_channels=["Cz"])).layout.channels == ("C3", "C4")


def test_eog_is_loaded_only_for_the_step_that_needs_it(tmp_path):
    write_csv(tmp_path / "s1" / "a.csv", recording(channels=("C3", "C4", "EOG")))
    assert load_trials(files(tmp_path)).layout.channels == ("C3", "C4")
    assert load_trials(files(tmp_path), [EOGRegression()]).layout.types == ("eeg", "eeg", "eog")


def test_differing_rates_are_refused_by_name_or_resampled(folder):
    write_csv(folder / "s11" / "fast.csv", recording(sfreq=200.0))
    with pytest.raises(InputError, match=r"fast\.csv is sampled at 200 Hz"):
        load_trials(files(folder))
    assert load_trials(files(folder, resample=100)).data.shape == (27, 3, 100)


def test_a_recording_filed_twice_is_used_once_even_if_cropped(folder):
    shutil.copytree(folder / "s2", folder / "s11")
    whole = recording(seed=10)
    write_csv(folder / "s12" / "a.csv", whole.changed(signal=whole.signal[:, :850]))
    trials = load_trials(files(folder))
    assert (len(trials), trials.dropped) == (18, {"copy of another trial": 9 + 4})
    assert "s11/a.csv is a duplicate of" in trials.warnings[0]


def test_absent_classes_and_unmatched_files_are_reported(folder):
    one = recording(seed=7)
    write_csv(folder / "s11" / "a.csv", one.changed(events=one.events[:1]))
    write_csv(folder / "stray.csv", one)
    subject, stray = load_trials(files(folder)).warnings
    assert (subject, "stray.csv" in stray) == ("Subject 11 has no trials of b.", True)
    write_csv(folder / "s11" / "b.csv", recording(seed=8))
    assert load_trials(files(folder)).warnings[0].endswith("a.csv has no trials of b.")
    with pytest.raises(InputError, match=r"No trial of class c .* events there are: 1, 2"):
        load_trials(files(folder, events={"a": [1, 2], "c": 9}))


def test_merging_and_one_against_the_rest(physionet):
    trials = load_trials(
        PhysioNet(root=physionet, subjects=[1], n_classes=4, trials_per_class=5, target="feet")
    )
    assert trials.table["label"].value_counts().to_dict() == {"other": 15, "feet": 5}


def test_a_sweep_reads_a_file_once_unless_it_changes(tmp_path, monkeypatch):
    path, reads, read = tmp_path / "file", [], digests._read_digest
    monkeypatch.setattr(digests, "_read_digest", lambda path: reads.append(path) or read(path))
    path.write_text("one")
    with digests.remembering_file_digests():
        first = digests.digest_file(path)
        assert digests.digest_file(path) == first
        assert len(reads) == 2  # too young to be trusted
        monkeypatch.setattr(digests, "_CLOCK_TICK_NS", 0)
        assert digests.digest_file(path) == digests.digest_file(path) == first
        assert len(reads) == 3
        times = path.stat()
        time.sleep(0.02)
        path.write_text("two")
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
        assert digests.digest_file(path) != first
