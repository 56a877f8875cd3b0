"""Opening the records of a release. `write_release.py` says what they are and how they were made."""

import json
import tarfile
from contextlib import contextmanager
from pathlib import Path

import pytest

HERE = Path(__file__).absolute().parent
RELEASES = ("c8e18be", "060467a")


def read_record(release, name):
    return json.loads((HERE / release / name).read_text())


@contextmanager
def unpacked(release, folder):
    """Unpack what a release stored into `folder`, and make that the working folder and the MLflow store.

    The paths inside still begin with /ROOT, so to bcibench this is a project that has been moved.
    """
    with tarfile.open(HERE / release / "stored.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder}/mlruns/mlflow.db")
        patch.chdir(folder)
        yield folder


def summary(folder):
    """The content of an output folder's result.json."""
    return json.loads((folder / "result.json").read_text())


def key_paths(content, prefix=""):
    """Every key of nested JSON, such as folds.accuracy, but for those that describe the machine."""
    paths = set()
    if isinstance(content, list):
        for item in content:
            paths |= key_paths(item, prefix)
    elif isinstance(content, dict):
        for key, value in content.items():
            paths.add(prefix + key)
            if key != "environment":
                paths |= key_paths(value, f"{prefix}{key}.")
    return paths
