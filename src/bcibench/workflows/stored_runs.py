"""Reading back what experiments stored, from their output folders or from MLflow."""

import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import pandas as pd
import yaml

from bcibench.errors import InputError
from bcibench.evaluation.predictions import read_predictions
from bcibench.evaluation.summary import RunSummary
from bcibench.reports.run_report import FORMAT_VERSION
from bcibench.tracking.store import open_store
from bcibench.tracking.switch import is_tracking
from bcibench.utils.files import check_format, read_json
from bcibench.workflows.decoder_lookup import resolve_run_id


@dataclass(frozen=True)
class StoredRun:
    name: str
    reference: str
    """Its folder or id."""
    result: RunSummary
    """Its result.json. A run of an earlier release lacks the keys that were added since."""
    predictions: pd.DataFrame
    config: dict[str, Any]
    """config.yaml as plain data, none of it acted on; empty if the run has none."""

    @property
    def step_names(self) -> list[str]:
        return list(self.config.get("preprocessing") or ())


def _read(folder: Path, name: str, reference: str | None = None) -> StoredRun:
    result, path = read_json(folder / "result.json"), folder / "config.yaml"
    config: Any = {}
    check_format(result, FORMAT_VERSION, folder / "result.json")
    if path.is_file():
        try:
            config = yaml.safe_load(path.read_bytes())
        except yaml.YAMLError as error:
            config = str(error).splitlines()[0]
        if not isinstance(config, dict):
            raise InputError(f"{path} is not a run's config ({config}). Restore it, or give the run's id.")
    return StoredRun(
        name,
        reference or str(folder),
        cast(RunSummary, result),
        read_predictions(folder / "predictions.csv"),
        config,
    )


def stored_run(run_id: str) -> StoredRun:
    store = open_store()
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("result.json", "predictions.csv"):
            store.download(run_id, name, Path(scratch))
        with suppress(InputError):
            store.download(run_id, "config.yaml", Path(scratch))
        return _read(Path(scratch), store.run(run_id).info.run_name, run_id)


def stored_runs(reference: str) -> list[StoredRun]:
    """A run; the finished runs of a grid, table or audit; or a search's winner."""
    folder = Path(reference).expanduser()
    return _in_folder(folder) if folder.is_dir() else _in_store(resolve_run_id(reference))


def _in_folder(folder: Path) -> list[StoredRun]:
    """The paths in result.json are of no use once the folder has moved, so only their ends are."""
    result = read_json(folder / "result.json")
    if "jobs" in result:
        jobs = [job for job in result["jobs"] if job["status"] == "finished"]
        return [_read(folder / Path(job["out"]).name, job["name"]) for job in jobs]
    if "controls" in result:
        return [_read(folder / name, name) for name in result["controls"]]
    if "cells" in result:
        names = {
            run_id: f"{cell['row']}, {cell['column']}"
            for cell in result["cells"]
            for run_id in cell.get("run_ids") or [cell["run_id"]]
        }
        done = {path.parent: read_json(path)["run_id"] for path in sorted(folder.glob("cells/*/result.json"))}
        return [
            _read(cell, names[run_id] if run_id else cell.name)
            for cell, run_id in done.items()
            if run_id in names
        ]
    return [_read(folder / "winner" if "search" in result else folder, folder.resolve().name)]


def _in_store(run_id: str) -> list[StoredRun]:
    store = open_store()
    run = store.run(run_id)
    if "winner" in run.data.tags:
        return [stored_run(run.data.tags["winner"])]
    if run.data.tags.get("bcibench.kind") == "run":
        return [stored_run(run_id)]
    children = [
        c
        for c in store.children(run)
        if (c.data.tags.get("bcibench.kind"), c.info.status) == ("run", "FINISHED")
    ]
    if not children:
        raise InputError(f"Run {run_id} is no experiment, and has no finished one under it. Give another.")
    return [stored_run(child.info.run_id) for child in children]


def stored_environment(run: StoredRun) -> dict[str, Any]:
    """Its code and packages: from result.json, or else from its tags; empty if neither has them."""
    if not run.result.get("environment") and run.result["run_id"] and is_tracking():
        with suppress(InputError):
            return dict(open_store().run(run.result["run_id"]).data.tags)
    return run.result.get("environment", {})
