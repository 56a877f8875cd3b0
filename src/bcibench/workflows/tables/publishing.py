"""Showing a table's plan, and writing the finished table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.reports.comparison_table import ComparisonTable
from bcibench.reports.result import Report, Result, TextTable
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import Run
from bcibench.workflows.output import result_in
from bcibench.workflows.tables.estimate import Estimate
from bcibench.workflows.tables.planning import PlannedCell


def plan_of(planned: Sequence[PlannedCell], *notes: str, estimate: Estimate | None = None) -> Result:
    """Which cells will run, and why the others will not."""
    plans = {
        item.cell.name: f"will run: {item.size}"
        if item.overrides
        else f"{item.entry.status}: {item.entry.reason}"
        for item in planned
        if not item.cell.row.mean_of
    }
    header, rows = ["cell", "plan"], list(plans.items())
    report: Report = [TextTable(header, rows), ""] if rows else []
    summary = {"plan": plans, "estimated_seconds": estimate and estimate.seconds}
    return Result(
        summary, pd.DataFrame(rows, columns=header), [*report, *notes, *([str(estimate)] if estimate else [])]
    )


def publish(table: ComparisonTable, out: Path, run: Run, **facts: Any) -> Result:
    """Write the table's files, and log them to `run`."""
    files, summary = table.write(out), table.summary()
    write_result(out, {"run_id": run.id, **summary, **facts})
    log_table(run, "cells", summary["cells"])
    run.tags({"is_reproduction": str(table.is_reproduction).lower()})
    run.files(*files, out / "loss_curves.png", out / "result.json")
    passed = all(entry.status != "failed" for entry in table.entries)
    return result_in(
        out,
        table.report(),
        summary["cells"],
        [out / "table.png", out / "loss_curves.png", out / "live.png"],
        passed=passed,
    )
