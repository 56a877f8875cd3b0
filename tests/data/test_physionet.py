import functools
import hashlib
import http.server
import shutil
import threading

import numpy as np
import pytest

from bcibench.data.datasets import download
from bcibench.data.datasets import physionet as module
from bcibench.data.datasets.physionet import PhysioNet
from bcibench.data.loading import load_trials
from bcibench.errors import MissingDataError


def test_each_class_comes_from_its_runs(physionet):
    trials = load_trials(PhysioNet(root=physionet, subjects=[2], n_classes=4, trials_per_class=8))
    table = trials.table.assign(
        c3=1e6 * trials.data[:, 0].mean(axis=1), c4=1e6 * trials.data[:, 2].mean(axis=1)
    )
    runs = {"left": {"4", "8", "12"}, "right": {"4", "8", "12"}, "rest": {"1"}, "feet": {"6", "10", "14"}}
    assert table.groupby("label")["run"].agg(set).to_dict() == runs
    assert set(table["label"].value_counts()) == {8}
    level = 30 + table["run"].astype(int)
    np.testing.assert_allclose(table["c4"], level * (table["label"] == "left"), atol=2)
    np.testing.assert_allclose(table["c3"], level * table["label"].isin(["right", "feet"]), atol=2)
    assert {0, 3, 6, 9, 12, 15} < set(table.query("label == 'rest'")["onset"])
    assert "differs from the published checksum" in trials.warnings[0]


def test_rest_from_the_task_runs_and_all_trials(physionet):
    dataset = PhysioNet(root=physionet, subjects=[1], n_classes=3, rest="task", trials_per_class="all")
    assert load_trials(dataset).table["label"].value_counts().to_dict() == {"rest": 18, "left": 9, "right": 9}


def test_a_missing_file_is_named_and_found_skips_its_subject(physionet, tmp_path):
    root = shutil.copytree(physionet, tmp_path / "copy")
    (root / "S002" / "S002R08.edf").unlink()
    with pytest.raises(MissingDataError, match=r"S002R08\.edf"):
        load_trials(PhysioNet(root=root, subjects=[1, 2]))
    trials = load_trials(PhysioNet(root=root, subjects="found"))
    assert trials.subjects() == ["1", "42"]
    assert "Left out for lack of runs 4, 8, 12: 2." in trials.warnings


def test_the_published_checksums_cover_every_run():
    assert sum(name.endswith(".edf") for name in module.read_published_checksums()) == 109 * 14


@pytest.fixture
def server(physionet, tmp_path, monkeypatch):
    """Serves the stand-in files. Its `faults` are played first: an HTTP error, or wrong bytes."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            found.asked.append(self.path)
            fault = found.faults.pop(0) if found.faults else None
            self.path = "/S002/S002R01.edf" if fault == "wrong" else self.path
            return self.send_error(503) if fault == "busy" else super().do_GET()

        def log_message(self, *_):
            pass

    sums = {
        p.relative_to(physionet).as_posix(): hashlib.sha256(p.read_bytes()).hexdigest()
        for p in physionet.glob("*/*")
    }
    monkeypatch.setattr(module, "read_published_checksums", lambda: sums)
    monkeypatch.setattr(download, "_FIRST_PAUSE", 0)
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=physionet)) as found:
        found.asked, found.faults = [], []
        found.dataset = PhysioNet(
            subjects=[1], trials_per_class=9, url=f"http://127.0.0.1:{found.server_port}"
        )
        threading.Thread(target=found.serve_forever, args=(0.01,)).start()
        yield found
        found.shutdown()


def test_only_the_needed_runs_are_downloaded_with_retries(server, tmp_path):
    server.faults += ["busy", "wrong"]
    assert len(load_trials(server.dataset)) == 18
    load_trials(server.dataset)
    assert server.asked == [f"/S001/S001R{run}.edf" for run in ("04", "04", "04", "08", "12")]
    assert (tmp_path / "MNE-eegbci-data/files/eegmmidb/1.0.0/S001/S001R12.edf").exists()


def test_a_file_that_never_matches_is_not_kept(server, tmp_path):
    server.faults += ["wrong"] * 9
    with pytest.raises(MissingDataError, match="checksum"):
        load_trials(server.dataset)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize("per_class", [4, 6, 9])
def test_rest_from_the_pauses_is_spread_over_the_runs_as_the_hands_are(physionet, per_class):
    dataset = PhysioNet(
        root=physionet, subjects="found", n_classes=3, rest="task", trials_per_class=per_class
    )
    counts = load_trials(dataset).table.groupby(["subject", "run", "label"]).size().unstack(fill_value=0)
    assert (counts.groupby("subject").sum() == per_class).all(axis=None)
    assert ((counts["rest"] - (counts["left"] + counts["right"]) / 2).abs() <= 1).all()
