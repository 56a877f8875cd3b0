"""Nothing stale is reused, and no file of the user's is lost."""

import importlib
import sys
from pathlib import Path

import pytest

import bcibench as library
from bcibench.utils import digests
from support.cli import bcibench

ONE_FOLD = (
    "dataset.n_subjects=2 dataset.n_sessions=1 dataset.trials_per_run=4 protocol=loso "
    "protocol.test_subjects=[1]"
)
NETWORK = """
from torch import nn
{top}

class Net(nn.Sequential):
    def __init__(self, n_channels, n_samples, n_classes, table=None):
        {inner}
        super().__init__(nn.Flatten(), nn.Linear(n_channels * n_samples, width), nn.Linear(width, n_classes))
"""
WAYS = {
    "imported": ("from NAME_blocks import WIDTH as width", "pass", "NAME_blocks.py", "WIDTH = {}"),
    "late": ("", "from NAME_blocks import WIDTH as width", "NAME_blocks.py", "WIDTH = {}"),
    "package": ("from NAME_parts import width", "pass", "NAME_parts/inner.py", "width = {}"),
    "by_name": (
        "import importlib",
        "width = importlib.import_module('NAME_blocks').W",
        "NAME_blocks.py",
        "W = {}",
    ),
    "beside": (
        "from pathlib import Path",
        "width = int(Path(__file__).with_name('w.txt').read_text())",
        "w.txt",
        "{}",
    ),
    "option": ("from pathlib import Path", "width = int(Path(table).read_text())", "table.txt", "{}"),
}


def write_network(folder, way):
    top, inner, name, text = (part.replace("NAME", way) for part in WAYS[way])
    for part in ("model", f"{way}_parts"):
        (folder / part).mkdir(parents=True)
    (folder / f"{way}_parts/__init__.py").write_text("from .inner import width")
    (folder / f"{way}_net.py").write_text(NETWORK.format(top=top, inner=inner))
    option = f"table: {folder / name}" if way == "option" else ""
    (folder / "model/net.yaml").write_text(f"_target_: {way}_net.Net\n{option}")
    return lambda width: (folder / name).write_text(text.format(width))


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_to_anything_that_a_network_uses_trains_again(tmp_path, way):
    set_width = write_network(tmp_path, way)

    def run():
        fold = bcibench("run model=net training.epochs=1", ONE_FOLD, ["--config-dir", tmp_path]).result[
            "folds"
        ][0]
        return fold["reused"], fold["n_parameters"] // (12 * 384)

    set_width(2)
    assert [run(), run()] == [(False, 2), (True, 2)]
    set_width(30)
    assert run() == (False, 30)


def test_two_config_folders_with_the_same_file_names_are_kept_apart(tmp_path):
    for width in (2, 3):
        write_network(tmp_path / str(width), "imported")(width)
    for width in (2, 3):
        line = [*ONE_FOLD.split(), "training.epochs=1"]
        result = library.run(model="net", config_dir=tmp_path / str(width), overrides=line, track=False)
        assert result.table["n_parameters"][0] // (12 * 384) == width


def test_code_that_was_edited_but_not_reloaded_never_stands_for_the_new_file(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited_net.py").write_text("class Net: width = 2")
    module = importlib.import_module("edited_net")
    (tmp_path / "edited_net.py").write_text("class Net: width = 30")
    stale = digests.digest_user_classes(module.Net)
    assert digests.digest_user_classes(importlib.reload(module).Net) != stale
    del sys.modules["edited_net"]


@pytest.mark.parametrize("name", ["mne", "moabb", "scipy", "pyriemann"])
def test_another_version_of_a_library_trains_again(monkeypatch, name):
    line = ["run model=knn", ONE_FOLD]
    bcibench(*line)
    real = digests.metadata.version
    monkeypatch.setattr(digests.metadata, "version", lambda asked: "0" if asked == name else real(asked))
    monkeypatch.setattr(digests, "_installed_version", digests._installed_version.__wrapped__)
    assert not bcibench(*line).result["folds"][0]["reused"]


def test_no_file_of_the_users_is_lost(tmp_path):
    mine = {
        name: f"my {name}" for name in ("config.yaml", "result.json", "fold-0/decoder/notes.txt", "other.txt")
    }
    for name, text in mine.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    done = bcibench("run model=knn", ONE_FOLD, out=tmp_path)
    assert "kept as config.kept-1.yaml" in done.stderr
    with (tmp_path / "predictions.csv").open("a") as file:
        file.write("my remark")
    again = bcibench("run model=knn", ONE_FOLD, out=tmp_path)
    assert again.stderr.count("is kept as") == 1 and "will be replaced" not in again.stderr
    texts = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert all(any(each.endswith(text.encode()) for each in texts) for text in [*mine.values(), "my remark"])


def test_replacing_another_experiment_names_the_run_that_holds_it(tmp_path):
    first = bcibench("run model=knn", ONE_FOLD, out=tmp_path).result["run_id"]
    stderr = bcibench("run model=csp_lda", ONE_FOLD, out=tmp_path).stderr
    assert f"MLflow run {first} still holds them" in stderr and "is kept as" not in stderr
    assert "KNN" in repr(library.load(first))


def test_the_digest_of_the_source_covers_every_file_of_bcibench(monkeypatch):
    read = []
    monkeypatch.setattr(digests, "digest_file", read.append)
    digests.digest_bcibench_source.__wrapped__()  # past its cache
    assert set(read) == set(Path(library.__file__).parent.rglob("*.py"))
