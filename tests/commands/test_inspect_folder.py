"""From a folder to a result, by what `inspect` proposes."""

import shlex

import mne
import numpy as np
import pytest
from scipy.io import loadmat

from bcibench.workflows.inspect.pattern import propose_pattern
from support.cli import bcibench
from support.signals import recording, write_csv, write_edf


def inspected(folder):
    return bcibench("inspect", [f"input={folder}"])


def proposed_run(done, *more):
    return bcibench(shlex.split(done.result["command"])[1:], "training.epochs=1", *more)


@pytest.mark.parametrize(
    ("paths", "pattern"),
    [
        ("S1.edf S2.edf S10.edf", "S{subject}.edf"),
        ("ann/a.edf bo/a.edf", "{subject}/a.edf"),
        (
            "sub-01/day1/run1.edf sub-01/day2/run2.edf sub-02/day1/run1.edf",
            "sub-{subject}/day{session}/run{run}.edf",
        ),
        ("a.edf deep/b.edf", "**/*.edf"),
    ],
)
def test_patterns(paths, pattern):
    assert propose_pattern(paths.split(), ".edf", False, False) == pattern


@pytest.mark.slow
def test_the_command_runs_and_what_is_left_out_is_named(tmp_path):
    root = tmp_path / "my data"
    for seed, name in enumerate(["p1_run1", "p1_run2", "p2_run1"]):
        found = recording(22, sfreq=200, seed=seed)
        found.signal[...] += 1e-4 * np.sin(2 * np.pi * 60 * np.arange(4400) / 200)
        write_edf(
            root / f"{name}.edf",
            found.changed(
                events=(*found.events, found.events[0]._replace(sample=0, name="start"))[: 10 + (seed == 0)]
            ),
        )
    (root / "p2_run2.edf").write_bytes((root / "p2_run1.edf").read_bytes())
    (root / "notes.docx").write_text("")
    done = inspected(root)
    assert done.result["pattern"] == "p{subject}_run{run}.edf"
    for said in ("notes.docx", "not proposed as classes: start", "duplicate", "hum at 60 Hz"):
        assert said in done.stderr
    assert "preprocessing.notch.frequency=60" in done.stdout
    assert bcibench("inspect pattern=p1_*.edf", [f"input={root}"]).result["n_files"] == 2
    assert proposed_run(done).predictions.groupby("subject").size().tolist() == [20, 10]


def test_classes_in_the_files_names(tmp_path):
    for seed, name in enumerate(["calm-1", "calm-2", "busy-1", "busy-2"]):
        write_csv(tmp_path / "data" / f"{name}.csv", recording(12, seed=seed).changed(events=()))
    found = proposed_run(inspected(tmp_path / "data")).predictions
    assert found["label"].value_counts().to_dict() == {"busy": 8, "calm": 8}


def own_count(folder):
    """The trials of each class, by SciPy and MNE alone."""
    if folder.name == "gtec-p300":
        codes = np.concatenate([loadmat(path)["trig"].ravel() for path in folder.glob("*.mat")])
        return [(codes == code).sum() for code in (-1, 1)]
    if folder.name == "mi-sessions":
        headers = [loadmat(path, simplify_cells=True)["h"] for path in folder.rglob("h*.mat")]
        codes = np.concatenate([header["EVENT"]["TYP"] for header in headers])
        return [(codes == code).sum() for code in (769, 770)]
    distinct = {
        mne.io.read_raw(path, verbose="error").get_data().tobytes(): str(path).replace("_raw.fif", "-eve.fif")
        for path in folder.rglob("*_raw.fif")
    }
    return np.bincount(np.concatenate([mne.read_events(path)[:, 2] for path in distinct.values()]))[
        1:
    ].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gtec-p300", "ssvep-exo", "mi-sessions"])
def test_public_sets_as_they_come(recordings, name):
    done = inspected(recordings / name)
    assert ("duplicate" in done.stderr) == (name == "ssvep-exo")
    labels = proposed_run(done).predictions["label"]
    assert labels.value_counts().sort_index().tolist() == own_count(recordings / name)
