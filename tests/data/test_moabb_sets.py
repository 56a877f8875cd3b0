import json
import os
import threading
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import TCPServer

import numpy as np
import pytest
import requests
from scipy.io import loadmat, savemat

from bcibench.config.building import build_dataset
from bcibench.config.composition import compose_config
from bcibench.data.datasets.moabb_sets import Moabb
from bcibench.data.loading import load_trials
from bcibench.errors import InputError, MissingDataError
from support.moabb_files import audited_lookups  # noqa: F401
from support.signals import noise, write_bnci


@pytest.fixture
def moabb():
    with warnings.catch_warnings(action="ignore"):
        import moabb.datasets

    return moabb


@pytest.fixture
def two_b(tmp_path):
    return Moabb(name="BNCI2014_004", root=write_bnci(tmp_path / "root", "004", subject=1), subjects=[1])


@pytest.mark.parametrize(
    ("code", "n_channels", "n_classes", "n_sessions"), [("001", 22, 4, 2), ("004", 3, 2, 5)]
)
def test_the_planted_pulse_starts_at_the_cue_in_volts(tmp_path, code, n_channels, n_classes, n_sessions):
    root = write_bnci(tmp_path, code, subject=1)
    trials = load_trials(Moabb(name=f"BNCI2014_{code}", root=root, subjects=[1], window=(-0.5, 4)))
    assert trials.data.shape == (3 * n_classes * n_sessions, n_channels, 1125)
    assert trials.classes[:2] == ("left_hand", "right_hand")
    assert set(trials.table["session"]) == {str(n + 1) for n in range(n_sessions)}
    for trial, label in zip(trials.data, trials.labels, strict=True):
        np.testing.assert_array_equal(np.flatnonzero(trial[label] > 25e-6), np.arange(125, 375))
        assert trial[label, 125:375].mean() == pytest.approx(50e-6, rel=0.02)


def test_with_a_root_nothing_is_downloaded(tmp_path):
    root = write_bnci(tmp_path, "004", subject=3)
    assert load_trials(Moabb(name="BNCI2014_004", root=root, subjects="found")).subjects() == ["3"]
    with pytest.raises(MissingDataError, match="Subject 2 of BNCI2014_004"):
        load_trials(Moabb(name="BNCI2014_004", root=root, subjects=[2]))


def test_a_p300_set(tmp_path):
    x, y = 2 * noise(5000, 8), np.zeros(5000)
    for index, start in enumerate(range(300, 4500, 300)):
        y[start : start + 32] = 1 + index % 2
        x[start + 77, 0] += 50 * (index % 2)
    names = np.array(["Fz", "Cz", "Pz", "Oz", "P3", "P4", "PO7", "PO8"], object)
    run = {
        "X": x,
        "y": y,
        "y_stim": 0 * y,
        "channels": names,
        "classes": np.array(["NonTarget", "Target"], object),
    }
    folder = tmp_path / "MNE-bnci-data/~bci/database/008-2014"
    folder.mkdir(parents=True)
    savemat(
        folder / "A01.mat",
        {
            "data": {
                **run,
                "age": "40",
                "gender": "male",
                "ALSfrs": "13",
                "onsetALS": "spinal",
                "classes_stim": np.array(["Row1", "Row2"], object),
            }
        },
    )
    trials = load_trials(Moabb(name="BNCI2014_008", root=tmp_path, subjects=[1], window=(0, 0.8)))
    assert (
        (trials.data[:, 0, 77] > 25e-6).tolist()
        == (trials.table["label"] == "Target").tolist()
        == [False, True] * 7
    )


@pytest.mark.parametrize(("name", "message"), [("BNCI2014_01", "Did you mean"), ("Thielen2021", "cvep")])
def test_other_names_are_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        load_trials(Moabb(name=name, root=tmp_path))


@pytest.mark.parametrize(
    "name", ["BNCI2020_002", "bnci2022_001", "BNCI2025_002", "FakeDataset", "Schrag2026Pediatric"]
)
def test_a_set_that_cannot_be_cut_rightly_is_refused_with_the_reason(tmp_path, name):
    with pytest.raises(InputError, match=r"dataset.name: \w+ cannot be used: (MOABB|it is)"):
        load_trials(Moabb(name=name, root=tmp_path))


def test_a_class_of_a_later_moabb_is_not_trusted(tmp_path, monkeypatch, moabb):
    later = type("Later2030", (moabb.datasets.AlexMI,), {})
    monkeypatch.setattr("moabb.datasets.utils.dataset_list", [later])
    with pytest.raises(InputError, match="Later2030 is not among the sets of MOABB"):
        load_trials(Moabb(name="Later2030", root=tmp_path))


def test_another_version_of_moabb_is_a_warning(two_b, monkeypatch):
    assert "is installed" not in str(load_trials(two_b).warnings)
    monkeypatch.setattr("bcibench.data.datasets.moabb_sets.version", lambda name: "1.7.9")
    assert "1.7.9 is installed" in str(load_trials(two_b).warnings)


@pytest.mark.parametrize("where", ["environment", "config"])
def test_the_root_wins_over_mnes_settings_which_stay_as_they_were(tmp_path, monkeypatch, two_b, where):
    settings = {"MNE_DATASETS_BNCI_PATH": str(write_bnci(tmp_path / "other", "004", subject=1, per_class=2))}
    config = tmp_path / ".mne" / "mne-python.json"
    config.parent.mkdir()
    config.write_text(json.dumps(settings if where == "config" else {}))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    if where == "environment":
        monkeypatch.setenv(*settings.popitem())
    before = dict(os.environ), config.read_text()
    assert len(load_trials(two_b).data) == 30
    assert len(load_trials(two_b.changed(root=None)).data) == 20
    assert (dict(os.environ), config.read_text()) == before


def test_looking_for_subjects_leaves_nothing_under_the_root(tmp_path):
    with pytest.raises(MissingDataError, match="No subject"):
        Moabb(name="Lee2019_MI", root=tmp_path, subjects="found").sources()
    assert list(tmp_path.iterdir()) == []


@pytest.fixture
def server(monkeypatch):
    """A web server on this machine that answers everything, and the paths that it was asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Length", "2")
            self.end_headers()
            self.wfile.write(b"ok")

        def log_message(self, *arguments):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with TCPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{running.server_address[1]}/", asked
        running.shutdown()


def test_only_moabb_is_kept_offline_and_only_with_a_root(tmp_path, monkeypatch, moabb, server):
    address, asked = server
    download = moabb.datasets.download.data_dl

    def beside_another_thread(*arguments):
        with ThreadPoolExecutor() as pool:
            pool.submit(requests.get, f"{address}heartbeat").result()
        return download(*arguments)

    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setattr("moabb.datasets.alex_mi.ALEX_URL", address)
    monkeypatch.setattr("moabb.datasets.download.data_dl", beside_another_thread)
    with pytest.raises(MissingDataError, match="Subject 1 of AlexMI is not complete"):
        Moabb(name="AlexMI", root=tmp_path, subjects=[1]).sources()
    assert asked == ["/heartbeat"]
    (source,) = Moabb(name="AlexMI", subjects=[1]).sources()
    assert asked == ["/heartbeat", "/heartbeat", "/subject1.raw.fif"]
    assert source.paths[0].is_relative_to(tmp_path)


@pytest.mark.parametrize("name", ["Shin2017A", "Shin2017B"])
def test_a_download_waits_for_the_users_consent_to_its_licence(tmp_path, monkeypatch, moabb, name):
    asked = []

    def retrieve(url, known_hash, fname, path, **options):
        asked.append(url)
        with zipfile.ZipFile(Path(path, fname), "w") as archive:
            archive.writestr("subject 01/with occular artifact/cnt.mat", "0")

    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setattr("moabb.datasets.bbci_eeg_fnirs.retrieve", retrieve)
    with pytest.raises(InputError, match=r"General Public License.*dataset.accept_licence=true"):
        Moabb(name=name, subjects=[1]).sources()
    with pytest.raises(MissingDataError, match="not complete"):
        Moabb(name=name, subjects=[1], root=tmp_path).sources()
    assert asked == []
    assert Moabb(name=name, subjects=[1], accept_licence=True).sources()[0].paths[0].name == "cnt.mat"
    assert len(asked) == 1


def test_arguments_reach_the_constructor_from_the_command_line():
    config = compose_config(["dataset=moabb", "dataset.name=Yang2025", "dataset.arguments.paradigm_type=3C"])
    assert build_dataset(config).class_names() == ("left_hand", "right_hand", "feet")


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("Yang2025", {"paradigm": "3C"}, "Did you mean 'paradigm_type'"),
        ("Yang2025", {"paradigm_type": "4C"}, "refuses paradigm_type=4C"),
        ("Shin2017A", {"accept": True}, "dataset.accept_licence=true"),
        ("Shin2017A", {"Accept": True}, "takes no 'Accept'"),
        ("Beetl2021_A", {"phase": "leaderboard"}, "mislabels"),
    ],
)
def test_wrong_arguments_are_refused(name, arguments, message):
    with pytest.raises(InputError, match=f"dataset.arguments: .*{message}"):
        Moabb(name=name, arguments=arguments).class_names()


def test_an_amplitude_that_cannot_be_eegs_is_refused(tmp_path, two_b):
    expected = load_trials(two_b).data
    for path in two_b.root.rglob("*.mat"):
        runs = loadmat(path, simplify_cells=True)["data"]
        savemat(path, {"data": np.array([{**run, "X": 1e6 * run["X"]} for run in runs])})
    with pytest.raises(InputError, match=r"typical amplitude .* option unit .*check_amplitude=false"):
        load_trials(two_b)
    assert "typical amplitude" in load_trials(two_b.changed(check_amplitude=False)).warnings[0]
    np.testing.assert_allclose(load_trials(two_b.changed(unit="uV")).data, expected, rtol=1e-5)


def test_a_damaged_file_is_named(two_b):
    next(two_b.root.rglob("B01T.mat")).write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"could not read subject 1 .*B01T.mat"):
        load_trials(two_b)
