"""A workflow's output folder, its warnings, and the Result that is made of its files."""

import json
import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.errors import InputError
from bcibench.reports.result import Report, Result
from bcibench.utils import ledger
from bcibench.utils.files import read_json

_SHOWN_WARNINGS = 15
log = logging.getLogger(__name__)


def output_folder(given: Path | str | None, command: str, config: Mapping[str, Any] | None = None) -> Path:
    """Create the output folder: `given`, or a new one under ./outputs.

    It says so if the folder holds other results than those of the same `config`.
    """
    if given is None:
        given = Path("outputs") / f"{datetime.now():%Y-%m-%d_%H-%M-%S_%f}-{command}"
    folder = Path(given).expanduser().absolute()
    earlier = _earlier_result(folder)
    if command not in ("run", "sweep") and {"folds", "jobs"} & earlier.keys():
        raise InputError(f"out: {folder} holds a training's results, which would be lost. Choose another.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        ledger.begin(folder)
    except OSError as error:
        raise InputError(
            f"out: the folder {folder} cannot be made ({error.strerror}). Choose another."
        ) from None
    same = config is not None and earlier.get("config") == json.loads(json.dumps(config, default=str))
    if earlier and not same and ("run_id" in earlier or "accuracy" in earlier):
        run_id = earlier.get("run_id")
        kept = f"MLflow run {run_id} still holds them" if run_id else "no MLflow run holds them"
        log.warning("The earlier results in %s will be replaced; %s.", folder, kept)
    return folder


def _earlier_result(folder: Path) -> dict[str, Any]:
    try:
        result = read_json(folder / "result.json")
    except InputError:
        return {}
    return result if "format_version" in result else {}


def warn(warnings: Iterable[str]) -> None:
    """Log warnings. Many files with the same warning share a line."""
    alike = defaultdict(list)
    for warning in warnings:
        alike[warning.partition(": ")[2] or warning].append(warning)
    texts = []
    for same in alike.values():
        texts += same if len(same) <= 3 else [f"{same[0]} (And {len(same) - 1} more like it.)"]
    for text in texts[:_SHOWN_WARNINGS]:
        log.warning("%s", text)
    if len(texts) > _SHOWN_WARNINGS:
        log.warning("%d more warnings are in result.json.", len(texts) - _SHOWN_WARNINGS)


def where_to_look(out: Path, run_id: str | None) -> str:
    """The last lines of a report."""
    if not run_id:
        return f"\nFiles: {out}"
    from bcibench.tracking.addresses import link_to

    return f"\nFiles: {out}\n{link_to(run_id)}"


def result_in(
    out: Path,
    report: Report,
    table: Any,
    plots: Iterable[Path] = (),
    predictions: pd.DataFrame | None = None,
    passed: bool = True,
) -> Result:
    """The Result of a workflow that has written `out`. It is read now, since `out` may be used again."""
    summary = read_json(out / "result.json")
    report = [*report, where_to_look(out, summary.get("run_id"))]
    pictures = {path.stem: path.read_bytes() for path in plots if path.is_file()}
    return Result(summary, pd.DataFrame(table), report, out, predictions, pictures, passed)


def plots_in(out: Path) -> list[Path]:
    return sorted(out.glob("plots/*.png"))
