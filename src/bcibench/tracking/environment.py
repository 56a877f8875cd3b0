"""The facts about code and machine that are recorded with a run."""

import functools
import platform
import subprocess
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from bcibench import __version__
from bcibench.utils import user_code
from bcibench.utils.digests import file_digest, package_digest, plugin_digest

_PACKAGES = """torch pytorch-lightning torchmetrics numba numpy scipy scikit-learn pyriemann mne moabb mlflow
    hydra-core optuna"""


def _git(folder: Path, *arguments: str) -> str:
    try:
        done = subprocess.run(["git", *arguments], cwd=folder, capture_output=True, text=True, timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout.strip() if done.returncode == 0 else ""


@functools.cache
def environment_tags() -> dict[str, str]:
    tags = {f"version.{name}": metadata.version(name) for name in _PACKAGES.split()}
    tags |= {"version.python": platform.python_version(), "version.bcibench": __version__}
    tags |= {"bcibench.code": package_digest(), "platform": platform.platform()}
    # The working folder's commit covers a user's own configs; else bcibench's, run from a checkout.
    for folder in (Path.cwd(), Path(__file__).parent):
        if commit := _git(folder, "rev-parse", "HEAD"):
            dirty = bool(_git(folder, "status", "--porcelain", "--untracked-files=no"))
            return tags | {"mlflow.source.git.commit": commit, "git.dirty": str(dirty).lower()}
    return tags


def describe_environment(part_classes: Sequence[type]) -> dict[str, Any]:
    """`environment` of result.json: the tags, and a digest of each module of the user's that took part."""
    classes = [kind for kind in part_classes if not kind.__module__.startswith("bcibench.")]
    files, libraries = user_code.reachable(kind.__module__ for kind in classes)
    own = {name or path.name: file_digest(path) for path, name in files.items()}
    own |= {kind.__name__: plugin_digest(kind) for kind in classes if kind.__module__ == "__main__"}
    versions = {
        f"version.{name}": version for name, _, version in (line.partition(" ") for line in libraries)
    }
    return {**versions, **environment_tags(), "own_code": own}
