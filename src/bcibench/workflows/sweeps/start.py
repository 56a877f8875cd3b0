"""From overrides that sweep to a grid or a search."""

from collections.abc import Sequence
from pathlib import Path

from bcibench.config.composition import composed, normalised
from bcibench.config.overrides import parse_override, quoted, take
from bcibench.reports.result import Result
from bcibench.workflows.output import output_folder
from bcibench.workflows.sweeps.launching import Launcher, sweeper_for, take_hydra_overrides


def sweep(overrides: Sequence[str], config_dirs: Sequence[Path]) -> Result:
    """Run a search if the overrides choose one, and else a grid."""
    given = list(overrides)
    for_hydra = take_hydra_overrides(given)
    checked = normalised(given, config_dirs, multirun=True)
    out = output_folder(take(given, "out"), "sweep")
    with sweeper_for(for_hydra, config_dirs, out) as sweeper:
        return sweep_with(Launcher(sweeper), [*checked, f"out={quoted(out)}"])


def sweep_with(launcher: Launcher, overrides: Sequence[str]) -> Result:
    swept = [override for override in overrides if parse_override(override).is_sweep_override()]
    fixed = [override for override in overrides if override not in swept]
    if composed(fixed, launcher.config_dirs).get("search"):
        from bcibench.workflows.sweeps.search import run_search

        return run_search(launcher, fixed, swept)
    from bcibench.workflows.sweeps.grid import run_grid

    return run_grid(launcher, fixed, swept)
