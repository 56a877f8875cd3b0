"""Released functions that printed a result and returned an exit status.

bcibench itself now returns a Result in their place. `moved_names.py` leads their old names here.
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
    print(result)
    return 0 if result.passed else 1


def _main_of(command: str) -> Callable[[list[str]], int]:
    """The function `main` that each command's module had."""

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
    return _printed(start.sweep_with_launcher(Launcher(sweeper), overrides))


def run_grid(launcher: Launcher, fixed: list[str], swept: list[str]) -> int:
    return _printed(grid.run_grid(launcher, fixed, swept))


def run_search(launcher: Launcher, fixed: list[str], swept: list[str]) -> int:
    return _printed(search.run_search(launcher, fixed, swept))


def describe_search(result: RunSummary, search: Search, out: Path) -> str:
    return format_report(search_report.build_search_report(result, search, out))


def hydra_overrides(arguments: Arguments) -> list[str]:
    return take_hydra_overrides(arguments.overrides)


def announce(planned: Sequence[PlannedCell]) -> None:
    print(reporting.describe_planned_cells(planned), flush=True)


def publish(table: ComparisonTable, out: Path, run: Run) -> None:
    print(reporting.save_table(table, out, run))


def reproduce(name: str, definition: Definition, arguments: Arguments) -> int:
    request = make_request(name, definition, arguments.overrides, arguments.config_dirs, print)
    return _printed(running.reproduce(request))


def reproduce_on_device(
    name: str, definition: Definition, arguments: Arguments, options: ReproduceOptions, tracking: Tracking
) -> int:
    request = make_request(name, definition, arguments.overrides, arguments.config_dirs, print)
    return _printed(running.reproduce(replace(request, options=options, tracking=tracking)))
