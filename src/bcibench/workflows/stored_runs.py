"""Reading back the files of finished runs, from their output folders or from MLflow.

`compare` and `rerun` use this. A run here is one finished experiment, not a run of an EEG session. The user
names a run by a reference, which is a folder or an MLflow id. A reference may also be to something that
consists of several runs:

- a grid (`bcibench run -m`) has a job for each combination of settings;
- a published table (`bcibench reproduce`) has one or more runs for each cell that could be run;
- an audit has a run for each control experiment;
- a search for hyperparameters has many candidates, but only the best, its winner, was tested and is read
  here.
"""

import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import pandas as pd
import yaml

from bcibench.data.identifiers import sort_identifiers
from bcibench.errors import InputError
from bcibench.evaluation.predictions import read_predictions
from bcibench.evaluation.summary import RunSummary
from bcibench.reports.run_report import FORMAT_VERSION
from bcibench.tracking.store import open_store
from bcibench.tracking.switch import is_tracking
from bcibench.utils.files import check_format, read_json
from bcibench.workflows.decoder_lookup import resolve_run_id

# The job of a table's cell is called "ROW, COLUMN", to which this is added if there are several seeds.
_SEED_AFTER_CELL_NAME = re.compile(r" seed=-?\d+$")


@dataclass(frozen=True)
class StoredRun:
    """The content of the files that one finished run left."""

    name: str
    """What to call the run in a report."""
    reference: str
    """Its folder or its MLflow id."""
    result: RunSummary
    """Its result.json. A run of an earlier release lacks the keys that were added since."""
    predictions: pd.DataFrame
    """Its predictions.csv, with a row for each tested trial."""
    config: dict[str, Any]
    """Its config.yaml as plain data, with no class in it imported; empty if the run has no such file."""
    parent: Mapping[str, Any] = field(default_factory=dict)
    """The result.json of the grid, table or audit through which it was found; otherwise empty."""

    @property
    def cell(self) -> Mapping[str, Any] | None:
        """If it was found through a table: the entry of `cells` that it was run for."""
        run_id = self.result.get("run_id")
        cell_name = _SEED_AFTER_CELL_NAME.sub("", str(self.config.get("name")))
        for cell in self.parent.get("cells", ()):
            # A cell has several runs if it was repeated with several seeds.
            has_id = run_id in (cell.get("run_ids") or [cell["run_id"]])
            # Without tracking, every id is None, and only its name tells a run's cell.
            if has_id and (run_id or cell_name == f"{cell['row']}, {cell['column']}"):
                return cell
        return None

    @property
    def step_names(self) -> list[str]:
        """The names that config.yaml gives to the preprocessing steps, in order."""
        return list(self.config.get("preprocessing") or ())


def load_stored_runs(reference: str) -> list[StoredRun]:
    """Load the runs that a folder or an MLflow id refers to.

    That is a single run, all finished runs of a grid, a table or an audit, or the winner of a search.
    """
    folder = Path(reference).expanduser()
    if folder.is_dir():
        return _read_runs_in_folder(folder)
    return _download_runs_under(resolve_run_id(reference))


def _read_runs_in_folder(folder: Path) -> list[StoredRun]:
    """Read the runs in an output folder. The keys of its result.json show what kind of folder it is."""
    summary = read_json(folder / "result.json")
    if "jobs" in summary:  # a grid
        finished_jobs = [job for job in summary["jobs"] if job["status"] == "finished"]
        # The grid's folder may have been moved, so only the last part of a job's stored path is used.
        job_folders = {Path(job["out"]).name: job["name"] for job in finished_jobs}
        runs = [_read_run(folder / name, job_folders[name]) for name in sort_identifiers(job_folders)]
    elif "controls" in summary:  # an audit
        runs = [_read_run(folder / name, name) for name in summary["controls"]]
    elif "cells" in summary:
        return _read_runs_of_table(folder, summary)
    else:
        run = _read_run(folder / "winner" if "search" in summary else folder, folder.resolve().name)
        if run.name.isdecimal() and run.config.get("name"):  # the numbered folder of a grid's job
            run = replace(run, name=str(run.config["name"]))
        return [run]
    return [replace(run, parent=summary) for run in runs]


def _read_runs_of_table(folder: Path, table: Mapping[str, Any]) -> list[StoredRun]:
    """Read the runs behind the cells in `table`, a table's result.json, and name them after row and column.

    Runs that no cell lists, such as those that an earlier table left in the folder, are left out.
    """
    runs = []
    for number in sort_identifiers(path.parent.name for path in folder.glob("cells/*/result.json")):
        run = replace(_read_run(folder / "cells" / number, number), parent=table)
        cell = run.cell
        if cell:
            runs.append(replace(run, name=f"{cell['row']}, {cell['column']}"))
    return runs


def _read_run(folder: Path, name: str, reference: str | None = None) -> StoredRun:
    """Read one run's files from a folder. `reference` is its MLflow id, if they were downloaded."""
    summary = read_json(folder / "result.json")
    check_format(summary, FORMAT_VERSION, folder / "result.json")
    config = _read_config(folder / "config.yaml")
    return StoredRun(
        name=name,
        reference=reference or str(folder),
        result=cast(RunSummary, summary),
        predictions=read_predictions(folder / "predictions.csv"),
        config=config,
    )


def _read_config(path: Path) -> dict[str, Any]:
    """Read a run's config.yaml. A missing file counts as empty, but a damaged one is an error."""
    if not path.is_file():
        return {}
    try:
        content = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError as error:
        problem = str(error).splitlines()[0]
    else:
        if isinstance(content, dict):
            return content
        problem = str(content)
    raise InputError(f"{path} is not a run's config ({problem}). Restore it, or give the run's id.")


def _download_runs_under(run_id: str) -> list[StoredRun]:
    """Download the MLflow run itself if it is a training, or else its winner or its finished trainings."""
    store = open_store()
    run = store.run(run_id)
    if "winner" in run.data.tags:  # a search, which has its winner's run id in this tag
        return [download_stored_run(run.data.tags["winner"])]
    if run.data.tags.get("bcibench.kind") == "run":  # a training; other kinds are "grid", "fold" and so on
        return [download_stored_run(run_id)]

    child_ids = []
    for child in store.children(run):
        if child.data.tags.get("bcibench.kind") == "run" and child.info.status == "FINISHED":
            child_ids.append(child.info.run_id)
    if not child_ids:
        raise InputError(
            f"Run {run_id} is no experiment, and has no finished one under it. "
            "Give the id of a `bcibench run`, or of a grid, search, table or audit."
        )
    parent = {}
    with tempfile.TemporaryDirectory() as download_folder, suppress(InputError):  # it may not have ended
        parent = read_json(store.download(run_id, "result.json", Path(download_folder)))
    return [replace(download_stored_run(child_id), parent=parent) for child_id in child_ids]


def download_stored_run(run_id: str) -> StoredRun:
    """Download and read the files of one training from MLflow."""
    store = open_store()
    with tempfile.TemporaryDirectory() as download_folder:
        folder = Path(download_folder)
        store.download(run_id, "result.json", folder)
        store.download(run_id, "predictions.csv", folder)
        with suppress(InputError):  # not every run has one
            store.download(run_id, "config.yaml", folder)
        return _read_run(folder, store.run(run_id).info.run_name, run_id)


def find_stored_environment(run: StoredRun) -> dict[str, Any]:
    """Find the versions of the code and the packages that a run used; empty if they cannot be found.

    They are in its result.json. For a run of an earlier release, they are among its MLflow tags instead, and
    all of those tags are returned.
    """
    environment = run.result.get("environment", {})
    if not environment and run.result["run_id"] and is_tracking():
        with suppress(InputError):  # the run may be in another MLflow store
            return dict(open_store().run(run.result["run_id"]).data.tags)
    return environment
