"""Reproducing one table of a published study, from its definition to the finished files.

This is the work of `bcibench reproduce NAME`. A cell of the table is usually one experiment; `jetson.py`
takes over for the tables where it is a benchmark's measurement. The cells are first planned, which finds
those that cannot run, as when their data is missing, and the plan is shown to the user. Then the rest run as
jobs, whose MLflow runs are filed under one parent run for the table. A cell's "entry" is the line that the
finished table shows for it, and a "figure" is a number, not a plot.
"""

import logging
import time
from collections.abc import Sequence

from bcibench.errors import InputError, MissingDataError
from bcibench.metrics.formatting import metric_title
from bcibench.reports.comparison_table import ComparisonTable
from bcibench.reports.curves import plot_losses
from bcibench.reports.result import Result
from bcibench.tracking.runs import start_tracked_run
from bcibench.workflows.comparing.repeating import describe_command, format_compare_arguments
from bcibench.workflows.output import make_output_folder
from bcibench.workflows.sweeps.launching import Launcher, open_sweeper
from bcibench.workflows.tables.cell_jobs import run_cells
from bcibench.workflows.tables.definition import make_cells
from bcibench.workflows.tables.estimate import estimate_duration
from bcibench.workflows.tables.planning import PlannedCell, plan_cell
from bcibench.workflows.tables.reporting import describe_planned_cells, save_table
from bcibench.workflows.tables.request import TableRequest

log = logging.getLogger(__name__)


def reproduce(request: TableRequest) -> Result:
    """Run a table's cells, and write our figures beside the published ones. A dry run returns only the plan.

    If no cell can run, the empty table is still written and shown, and then MissingDataError is raised.
    """
    if request.definition.kind in ("latency", "precision"):
        from bcibench.workflows.tables.jetson import reproduce_on_device

        return reproduce_on_device(request)

    planned = _plan_cells(request)
    duration = estimate_duration(planned, request)
    preview = describe_planned_cells(planned, duration=duration)
    if request.options.dry_run:
        return preview
    started = time.monotonic()
    request.show(str(preview))

    out = make_output_folder(request.options.out, request.name)
    table = _make_table(request, planned)
    with (
        start_tracked_run(request.run_name, "table", request.tracking) as run,
        open_sweeper(request.hydra_overrides, request.config_dirs, out) as sweeper,
    ):
        run.tags({"overrides": request.overrides_as_typed})
        # This fills in the table's entries. Hydra's sweeper is needed only for its launcher of jobs.
        outcomes = run_cells(planned, Launcher(sweeper), run.id, request.seeds)
        if request.definition.kind == "live" and outcomes:
            from bcibench.workflows.tables.live import replay_cells

            replay_cells(table, planned, outcomes, request.config_dirs, out, run)
        summaries = {cell_name: outcome.summary for cell_name, outcome in outcomes.items()}
        plot_losses(summaries, out / "loss_curves.png")
        estimated_seconds = None if duration is None else duration.seconds
        if not table.has_published_figures and len(outcomes) > 1:
            arguments = format_compare_arguments(out, request.config_dirs)
            table.hint = f"For statistics, a paper's table and figures: bcibench compare {arguments}"
        overrides = [override for override in request.overrides if override not in request.hydra_overrides]
        command = describe_command(["reproduce", request.name], overrides, request.config_dirs)
        seconds = time.monotonic() - started
        result = save_table(
            table, out, run, estimated_seconds=estimated_seconds, seconds=seconds, command=command
        )
        if not outcomes:
            request.show(str(result))
            raise MissingDataError(f"No cell of {request.name} can run. The first: {planned[0].entry.reason}")
    if not result.passed:  # a cell has failed
        run.end("FAILED")
    return result


def _plan_cells(request: TableRequest) -> list[PlannedCell]:
    """Make the cells of the requested rows and columns, and check the data of each."""
    options = request.options
    cells = make_cells(request.definition, request.cell_overrides, options.rows, options.columns)
    if not cells:
        raise InputError("The table has no cell in those rows and columns. Pick others.")
    log.info(
        "%s: checking the data of %d cells. Without dataset.root, what is missing is downloaded.",
        request.name,
        len(cells),
    )
    return [
        plan_cell(request.definition, cell, request.config_dirs, may_download=not options.dry_run)
        for cell in cells
    ]


def _make_table(request: TableRequest, planned: Sequence[PlannedCell]) -> ComparisonTable:
    """Make the table of results. It holds the planned cells' own entries, which get their figures later."""
    entries = [planned_cell.entry for planned_cell in planned]
    departures = []  # the ways in which our data or settings differ from the study's
    for planned_cell in planned:
        departures += planned_cell.departures
    distinct_departures = list(dict.fromkeys(departures))
    definition = request.definition
    table = ComparisonTable(
        request.name, definition.title, entries, distinct_departures, list(definition.notes)
    )
    table.has_published_figures = definition.has_published_figures
    if not definition.has_published_figures:
        if definition.n_subjects is None:  # it follows no study, and so cannot depart from one
            table.departures = []
        if any(cell.plan and cell.plan.experiment.dataset.synthetic for cell in planned):
            all_synthetic = all(cell.plan.experiment.dataset.synthetic for cell in planned if cell.plan)
            table.notes.append(
                "The data is synthetic." if all_synthetic else "Some of the data is synthetic."
            )
    if request.seeds:
        table.spread = f"standard deviation over {len(request.seeds)} seeds"

    # The table's unit is accuracy in percent, unless a cell that runs shows another metric. A cell has
    # `overrides` only if it runs, and a metric that ends in "_before" is the score before fine-tuning.
    metrics = {
        planned_cell.metric.removesuffix("_before") for planned_cell in planned if planned_cell.overrides
    }
    metrics.discard("test_minus_train")  # a difference of two accuracies
    if metrics - {"accuracy"}:
        score_name = metric_title(metrics.pop()) if len(metrics) == 1 else "score"
        table.unit = f"{score_name} x 100"
    return table
