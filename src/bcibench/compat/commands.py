"""Released functions that printed a result and returned an exit status.

They were public in an earlier release, and bcibench's own commands no longer call them. Each keeps its old
parameters, and calls the function that does the work today, which returns its Result (the scores and the text
to print) without printing it. `moved_names.py` leads their old names here.

`overrides` are `key=value` arguments. For a grid or search, `fixed` are those with one value, and `swept`
those with several. A "table" is a published table of results that `bcibench reproduce` runs.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bcibench.commands.arguments import Arguments
from bcibench.commands.run import run_multirun
from bcibench.commands.table import run_command
from bcibench.evaluation.summary import RunSummary
from bcibench.reports.comparison_table import ComparisonTable
from bcibench.reports.result import Result, format_report
from bcibench.search.settings import Search
from bcibench.tracking.runs import Run, Tracking
from bcibench.workflows.sweeps import grid, search, search_report, start
from bcibench.workflows.sweeps.launching import Launcher, take_hydra_overrides
from bcibench.workflows.tables import reporting, running
from bcibench.workflows.tables.definition import Definition
from bcibench.workflows.tables.planning import PlannedCell
from bcibench.workflows.tables.request import ReproduceOptions, make_request


def _printed(result: Result) -> int:
    """Print a result, and return the exit status: 1 if a job or a check in it failed, and otherwise 0."""
    print(result)
    return 0 if result.passed else 1


def _main_of(command: str) -> Callable[[list[str]], int]:
    """Make the function `main` that a command's module had. It takes the words after the command's name."""

    def main(raw: list[str]) -> int:
        return run_command(command, raw)

    return main


audit_main = _main_of("audit")
bench_main = _main_of("bench")
calibrate_main = _main_of("calibrate")
compare_main = _main_of("compare")
export_main = _main_of("export")
finetune_main = _main_of("finetune")
inspect_main = _main_of("inspect")
live_main = _main_of("live")
predict_main = _main_of("predict")
reproduce_main = _main_of("reproduce")
rerun_main = _main_of("rerun")
run_main = _main_of("run")
ui_main = _main_of("ui")


def sweep(arguments: Arguments) -> int:
    return _printed(run_multirun(arguments))


def run_sweep(sweeper: Any, overrides: list[str]) -> int:
    """Run a grid or search for a `BcibenchSweeper`, whose `sweep` calls this when Hydra drives it."""
    return _printed(start.sweep_with_launcher(Launcher(sweeper), overrides))


def run_grid(launcher: Launcher, fixed: list[str], swept: list[str]) -> int:
    return _printed(grid.run_grid(launcher, fixed, swept))


def run_search(launcher: Launcher, fixed: list[str], swept: list[str]) -> int:
    return _printed(search.run_search(launcher, fixed, swept))


def describe_search(result: RunSummary, search: Search, out: Path) -> str:
    return format_report(search_report.build_search_report(result, search, out))


def hydra_overrides(arguments: Arguments) -> list[str]:
    """Remove Hydra's own settings, such as hydra/launcher=joblib, from the arguments, and return them."""
    return take_hydra_overrides(arguments.overrides)


def announce(planned: Sequence[PlannedCell]) -> None:
    """Print which cells of a table are about to be run."""
    print(reporting.describe_planned_cells(planned), flush=True)


def publish(table: ComparisonTable, out: Path, run: Run) -> None:
    """Save a finished table in the folder `out` and in an MLflow run, and print it."""
    print(reporting.save_table(table, out, run))


def reproduce(name: str, definition: Definition, arguments: Arguments) -> int:
    request = make_request(name, definition, arguments.overrides, arguments.config_dirs, print)
    return _printed(running.reproduce(request))


def reproduce_on_device(
    name: str, definition: Definition, arguments: Arguments, options: ReproduceOptions, tracking: Tracking
) -> int:
    """Reproduce a table that is measured on a device, such as a Jetson, with options already parsed."""
    request = make_request(name, definition, arguments.overrides, arguments.config_dirs, print)
    return _printed(running.reproduce(replace(request, options=options, tracking=tracking)))
