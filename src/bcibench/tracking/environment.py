"""Describing the software with which a run was made: library versions, platform, git commit and code.

This is stored with a run (one execution of `bcibench run`), as MLflow tags and in result.json, so that
`bcibench rerun` can say what has changed since. Code is described by digests, which are short fingerprints of
the source files.
"""

import functools
import platform
import subprocess
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from bcibench import __version__
from bcibench.utils import user_code
from bcibench.utils.digests import digest_bcibench_source, digest_file, digest_user_classes

_RECORDED_LIBRARIES = (
    "torch",
    "pytorch-lightning",
    "torchmetrics",
    "numba",
    "numpy",
    "scipy",
    "scikit-learn",
    "pyriemann",
    "mne",
    "moabb",
    "mlflow",
    "hydra-core",
    "optuna",
)
_GIT_TIMEOUT_SECONDS = 10


@functools.cache
def collect_environment_tags() -> dict[str, str]:
    """Collect the MLflow tags that describe the software. They are computed once in a process."""
    tags = {f"version.{name}": metadata.version(name) for name in _RECORDED_LIBRARIES}
    tags["version.python"] = platform.python_version()
    tags["version.bcibench"] = __version__
    tags["bcibench.code"] = digest_bcibench_source()
    tags["platform"] = platform.platform()
    return tags | _git_tags()


def _git_tags() -> dict[str, str]:
    """The git commit, and whether tracked files have uncommitted changes. Empty outside any repository.

    The working folder's repository is preferred, since it holds the user's own configs and code. Otherwise
    it is the repository that bcibench itself lies in, as when it is run from a checkout.
    """
    for folder in (Path.cwd(), Path(__file__).parent):
        commit = _run_git(folder, "rev-parse", "HEAD")
        if commit:
            changed_files = _run_git(folder, "status", "--porcelain", "--untracked-files=no")
            return {"mlflow.source.git.commit": commit, "git.dirty": "true" if changed_files else "false"}
    return {}


def _run_git(folder: Path, *arguments: str) -> str:
    """Run git in a folder and return its output, or "" if git is missing, fails or takes too long."""
    try:
        process = subprocess.run(
            ["git", *arguments], cwd=folder, capture_output=True, text=True, timeout=_GIT_TIMEOUT_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return process.stdout.strip() if process.returncode == 0 else ""


def describe_environment(part_classes: Sequence[type]) -> dict[str, Any]:
    """Make the entry `environment` of result.json: the tags, and what the user's own code adds to them.

    `part_classes` are the Python classes of the run's parts: its dataset, model and so on. For those that
    are not bcibench's, the entry gets the versions of the libraries that they import, and under `own_code`
    a digest of each file of the user's that they depend on.
    """
    user_classes = [cls for cls in part_classes if not cls.__module__.startswith("bcibench.")]
    dependencies = user_code.follow_imports(cls.__module__ for cls in user_classes)

    code_digests = {}
    for path, module_name in dependencies.files.items():
        code_digests[module_name or path.name] = digest_file(path)  # a data file has no module name
    for cls in user_classes:
        if cls.__module__ == "__main__":  # defined in a notebook or the main script, and not in a module
            code_digests[cls.__name__] = digest_user_classes(cls)

    version_tags = {}
    for name_and_version in dependencies.library_versions:
        name, _, version = name_and_version.partition(" ")
        version_tags[f"version.{name}"] = version
    return {**version_tags, **collect_environment_tags(), "own_code": code_digests}
