"""What nearly every workflow does with its output: make a folder, log warnings, and build the `Result`.

A workflow first calls `make_output_folder`. It writes result.json and its other files there, and ends by
returning `build_result(...)`. Throughout the workflows, `out` is the path of that folder.
"""

import json
import logging
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.errors import InputError
from bcibench.reports.kept_figures import Figures
from bcibench.reports.result import Report, Result
from bcibench.utils import ledger
from bcibench.utils.files import read_json
from bcibench.utils.repeated_warnings import merge_repeated_warnings

# This keeps warnings from flooding the terminal. Most commands keep the full list in result.json.
_MAX_LOGGED_WARNINGS = 15

log = logging.getLogger(__name__)


def make_output_folder(
    given: Path | str | None, command: str, config: Mapping[str, Any] | None = None
) -> Path:
    """Create a command's output folder, and return its absolute path.

    `given` is the user's `out=`. If it is None, a folder named after the time and the `command` is made
    under ./outputs.

    The folder may exist already. If it holds the results of `bcibench run` (a single run, a grid or a
    search), it is refused unless `command` is "run" or "sweep", which is `bcibench run -m`. A warning says
    that earlier results will be replaced, unless they came from the same experiment as `config`, which is the
    dictionary of settings that `Experiment.describe` gives.
    """
    requested_folder = given
    if requested_folder is None:
        requested_folder = Path("outputs") / f"{datetime.now():%Y-%m-%d_%H-%M-%S_%f}-{command}"
    folder = Path(requested_folder).expanduser().absolute()

    earlier_summary = _read_earlier_summary(folder)
    holds_training = "folds" in earlier_summary or "jobs" in earlier_summary  # of a run, or of a grid
    if holds_training and command not in ("run", "sweep"):
        raise InputError(f"out: {folder} holds a training's results, which would be lost. Choose another.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The ledger is a hidden list of the files that bcibench writes here. A file that is not on it is the
        # user's, and is renamed rather than overwritten.
        ledger.mark_as_output_folder(folder)
    except OSError as error:
        raise InputError(
            f"out: the folder {folder} cannot be made ({error.strerror}). Choose another."
        ) from None
    _warn_of_replaced_results(folder, earlier_summary, config)
    return folder


def _read_earlier_summary(folder: Path) -> dict[str, Any]:
    """Read the folder's result.json. It counts as empty if it is missing, damaged or not bcibench's."""
    try:
        summary = read_json(folder / "result.json")
    except InputError:
        return {}
    return summary if "format_version" in summary else {}


def _warn_of_replaced_results(
    folder: Path, earlier_summary: Mapping[str, Any], config: Mapping[str, Any] | None
) -> None:
    """Warn if the folder holds results of something other than `config`, and say whether MLflow has them."""
    # Output with neither key, such as that of `inspect`, is replaced without a warning.
    if "run_id" not in earlier_summary and "accuracy" not in earlier_summary:
        return
    if config is not None:
        config_as_stored = json.loads(json.dumps(config, default=str))
        if earlier_summary.get("config") == config_as_stored:
            return
    run_id = earlier_summary.get("run_id")
    backup_note = f"MLflow run {run_id} still holds them" if run_id else "no MLflow run holds them"
    log.warning("The earlier results in %s will be replaced; %s.", folder, backup_note)


def warn(warnings: Iterable[str]) -> None:
    """Log warnings, with one line for a problem that many files have, and shorten a long list of them."""
    lines = merge_repeated_warnings(warnings)
    for line in lines[:_MAX_LOGGED_WARNINGS]:
        log.warning("%s", line)
    if len(lines) > _MAX_LOGGED_WARNINGS:
        log.warning("%d more warnings are in result.json.", len(lines) - _MAX_LOGGED_WARNINGS)


def format_output_locations(out: Path, run_id: str | None) -> str:
    """Make the last lines of a printed report: the output folder, and a link to the MLflow run if any."""
    if not run_id:
        return f"\nFiles: {out}"
    from bcibench.tracking.addresses import format_run_link

    return f"\nFiles: {out}\n{format_run_link(run_id)}"


def build_result(
    out: Path,
    report: Report,
    table: Any,
    plots: Iterable[Path] = (),
    predictions: pd.DataFrame | None = None,
    passed: bool = True,
) -> Result:
    """Build the `Result` of a workflow that has finished writing its output folder.

    `report` is the text to print. `table` is the workflow's main table, in any form that `pd.DataFrame`
    accepts. `plots` are the paths of PNG files, of which missing ones are skipped. If `passed` is False,
    the command exits with status 1.

    result.json and the plots are read into memory at once, because a later command may overwrite them.
    """
    summary = read_json(out / "result.json")
    full_report = [*report, format_output_locations(out, summary.get("run_id"))]
    images = {path.stem: path.read_bytes() for path in plots if path.is_file()}
    return Result(
        summary, pd.DataFrame(table), full_report, out, predictions, images, passed, Figures(images)
    )


def list_plot_files(out: Path) -> list[Path]:
    """List the PNG files in an output folder's `plots` subfolder."""
    return sorted(out.glob("plots/*.png"))
