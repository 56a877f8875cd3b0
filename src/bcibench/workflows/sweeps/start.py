"""The entry point of `bcibench run -m`: set up the launcher, then run a grid or a search.

An override is a `key=value` from the command line. It is "swept" if it names several values, as in
`model=svm,lda` or `training.lr=interval(0.001,0.1)`, and "fixed" if it names one.
"""

from collections.abc import Sequence
from pathlib import Path

from bcibench.config.composition import composed, normalised
from bcibench.config.overrides import parse_override, quoted, take
from bcibench.reports.result import Result
from bcibench.workflows.output import output_folder
from bcibench.workflows.sweeps.launching import Launcher, sweeper_for, take_hydra_overrides


def sweep(overrides: Sequence[str], config_dirs: Sequence[Path]) -> Result:
    """Check the overrides, create the output folder and the launcher, and run the grid or search.

    `config_dirs` are the user's own folders of YAML files, from `--config-dir`.
    """
    run_overrides = list(overrides)
    hydra_overrides = take_hydra_overrides(run_overrides)
    checked_overrides = normalised(run_overrides, config_dirs, multirun=True)
    out = output_folder(take(run_overrides, "out"), "sweep")
    with sweeper_for(hydra_overrides, config_dirs, out) as sweeper:
        return sweep_with(Launcher(sweeper), [*checked_overrides, f"out={quoted(out)}"])


def sweep_with(launcher: Launcher, overrides: Sequence[str]) -> Result:
    """Run a search if the overrides choose one, as `search=custom` does, and otherwise a grid."""
    swept = [override for override in overrides if parse_override(override).is_sweep_override()]
    fixed = [override for override in overrides if override not in swept]
    # Each is imported only when it is needed, so that a grid does not wait for Optuna's import.
    if composed(fixed, launcher.config_dirs).get("search"):
        from bcibench.workflows.sweeps.search import run_search

        return run_search(launcher, fixed, swept)
    from bcibench.workflows.sweeps.grid import run_grid

    return run_grid(launcher, fixed, swept)
