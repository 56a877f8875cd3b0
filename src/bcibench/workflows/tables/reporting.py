"""What `bcibench reproduce` shows and writes: the plan before a table's cells run, and the finished table.

The table is from a published study, and each of its cells is an experiment. A `PlannedCell` is a cell that
has been checked. It has `overrides` (its KEY=VALUE settings) only if it can run, and otherwise its `entry`
says why not. A `ComparisonTable` has our numbers beside the published ones.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.reports.comparison_table import ComparisonTable
from bcibench.reports.result import Report, Result, TextTable
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import Run
from bcibench.workflows.output import build_result
from bcibench.workflows.tables.estimate import DurationEstimate
from bcibench.workflows.tables.planning import PlannedCell


def describe_planned_cells(
    planned: Sequence[PlannedCell], *notes: str, duration: DurationEstimate | None = None
) -> Result:
    """Describe which cells will run, and why the others will not. This is also the result of a dry run.

    The `notes` and the expected `duration` are printed below the list of cells.
    """
    descriptions = {}
    for planned_cell in planned:
        cell = planned_cell.cell
        if cell.row.mean_of:  # it shows the mean of other rows, and runs nothing itself
            continue
        if planned_cell.overrides:
            descriptions[cell.name] = f"will run: {planned_cell.size}"
        else:
            descriptions[cell.name] = f"{planned_cell.entry.status}: {planned_cell.entry.reason}"

    header = ["cell", "plan"]
    rows = list(descriptions.items())
    report: Report = []
    if rows:
        report += [TextTable(header, rows), ""]
    report += notes
    if duration is not None:
        report.append(str(duration))
    summary = {"plan": descriptions, "estimated_seconds": None if duration is None else duration.seconds}
    return Result(summary, pd.DataFrame(rows, columns=header), report)


def save_table(table: ComparisonTable, out: Path, run: Run, **extra_results: Any) -> Result:
    """Write the finished table into `out`, log it to the MLflow `run`, and return the command's Result.

    The table is written as Markdown, LaTeX, CSV and a plot, and to result.json, along with any
    `extra_results`. The Result has `passed` false if a cell has failed; skipped cells do not count. The
    command then exits with status 1.
    """
    table_paths = table.write(out)  # the caller has drawn any other plots into `out` already
    summary = table.summary()
    write_result(out, {"run_id": run.id, **summary, **extra_results})
    log_table(run, "cells", summary["cells"])
    run.tags({"is_reproduction": str(table.is_reproduction).lower()})
    plot_paths = [out / "table.png", out / "loss_curves.png", out / "live.png"]  # not every table has all
    pdf_paths = [path.with_suffix(".pdf") for path in plot_paths]
    run.files(*table_paths, out / "loss_curves.png", *pdf_paths, out / "result.json")
    passed = all(entry.status != "failed" for entry in table.entries)
    return build_result(out, table.report(), summary["cells"], plot_paths, passed=passed)
