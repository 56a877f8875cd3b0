"""One table from its definition to its files, under one MLflow parent."""

import logging
import time

from bcibench.errors import InputError, MissingDataError
from bcibench.metrics.formatting import metric_title
from bcibench.reports.comparison_table import ComparisonTable
from bcibench.reports.curves import plot_losses
from bcibench.reports.result import Result
from bcibench.tracking.runs import tracked
from bcibench.workflows.output import output_folder
from bcibench.workflows.sweeps.launching import Launcher, sweeper_for
from bcibench.workflows.tables.accuracy import run_cells
from bcibench.workflows.tables.definition import make_cells
from bcibench.workflows.tables.estimate import estimate
from bcibench.workflows.tables.planning import plan_cell
from bcibench.workflows.tables.publishing import plan_of, publish
from bcibench.workflows.tables.request import Request

log = logging.getLogger(__name__)


def reproduce(request: Request) -> Result:
    """Run a table's cells, and set our figures beside the published ones."""
    name, definition, options = request.name, request.definition, request.options
    if definition.kind in ("latency", "precision"):
        from bcibench.workflows.tables.jetson import reproduce_on_device

        return reproduce_on_device(request)

    cells = make_cells(definition, request.overrides, options.rows, options.columns)
    if not cells:
        raise InputError("The table has no cell in those rows and columns. Pick others.")
    downloads = "Without dataset.root, what is missing is downloaded."
    log.info("%s: checking the data of %d cells. %s", name, len(cells), downloads)
    planned = [plan_cell(definition, cell, request.config_dirs, not options.dry_run) for cell in cells]
    if options.dry_run:
        return plan_of(planned, estimate=estimate(planned, request))
    expected, began = estimate(planned, request), time.monotonic()
    request.show(str(plan_of(planned, estimate=expected)))
    out = output_folder(options.out, name)
    departures = list(dict.fromkeys(text for item in planned for text in item.departures))
    table = ComparisonTable(
        name, definition.title, [item.entry for item in planned], departures, list(definition.notes)
    )
    if request.seeds:
        table.spread = f"standard deviation over {len(request.seeds)} seeds"
    measures = {item.metric.removesuffix("_before") for item in planned if item.overrides} - {
        "test_minus_train"
    }
    if measures - {"accuracy"}:
        table.unit = f"{metric_title(measures.pop()) if len(measures) == 1 else 'score'} x 100"
    with (
        tracked(request.title, "table", request.tracking) as run,
        sweeper_for(request.for_hydra, request.config_dirs, out) as sweeper,
    ):
        run.tags({"overrides": request.command})
        outcomes = run_cells(planned, Launcher(sweeper), run.id, request.seeds)
        if definition.kind == "live" and outcomes:
            from bcibench.workflows.tables.live import replay_cells

            replay_cells(table, planned, outcomes, request.config_dirs, out, run)
        plot_losses({name: each.summary for name, each in outcomes.items()}, out / "loss_curves.png")
        result = publish(
            table, out, run, estimated_seconds=expected and expected.seconds, seconds=time.monotonic() - began
        )
        if not outcomes:
            request.show(str(result))
            raise MissingDataError(f"No cell of {name} can run. The first: {planned[0].entry.reason}")
    if not result.passed:
        run.end("FAILED")
    return result
