"""The entry point of `bcibench run -m`: set up the launcher, then run a grid or a search.

`-m` is short for "multirun". Grids and searches that are started from Python (api/sweeps.py) begin here too.
A grid trains and tests every combination of the listed values, and a search has Optuna propose them. The
launcher runs those experiments, in this process, side by side or on a cluster.

An override is a `key=value` from the command line. It is "swept" if it names several values, as in
`model=svm,lda` or `training.lr=interval(0.001,0.1)`, and "fixed" if it names one.
"""

from collections.abc import Sequence
from pathlib import Path

from bcibench.config.composition import compose_config
from bcibench.config.normalising import normalise_overrides
from bcibench.config.overrides import parse_override, pop_override_value, quote_for_hydra
from bcibench.reports.result import Result
from bcibench.workflows.output import make_output_folder
from bcibench.workflows.sweeps.launching import Launcher, open_sweeper, take_hydra_overrides


def sweep(overrides: Sequence[str], config_dirs: Sequence[Path]) -> Result:
    """Check the overrides, create the output folder and the launcher, and run the grid or search.

    `config_dirs` are the user's own folders of YAML files, from `--config-dir`.
    """
    run_overrides = list(overrides)
    hydra_overrides = take_hydra_overrides(run_overrides)  # moves out those such as hydra/launcher=joblib
    # This refuses unknown groups and choices, and rewrites the overrides in the syntax that Hydra needs.
    checked_overrides = normalise_overrides(run_overrides, config_dirs, multirun=True)
    requested_out = pop_override_value(run_overrides, "out")  # None asks for a new folder under ./outputs
    out = make_output_folder(requested_out, command="sweep")
    # Hydra makes a launcher only as a part of its "sweeper".
    with open_sweeper(hydra_overrides, config_dirs, out) as sweeper:
        # `checked_overrides` may still hold the user's `out=`, but the last one wins.
        return sweep_with_launcher(Launcher(sweeper), [*checked_overrides, f"out={quote_for_hydra(out)}"])


def sweep_with_launcher(launcher: Launcher, overrides: Sequence[str]) -> Result:
    """Run a search if the overrides choose one, as `search=custom` does, and otherwise a grid."""
    swept = [override for override in overrides if parse_override(override).is_sweep_override()]
    fixed = [override for override in overrides if override not in swept]
    # Each is imported only when it is needed, so that a grid does not wait for Optuna's import.
    if compose_config(fixed, launcher.config_dirs).get("search"):
        from bcibench.workflows.sweeps.search import run_search

        return run_search(launcher, fixed, swept)
    from bcibench.workflows.sweeps.grid import run_grid

    return run_grid(launcher, fixed, swept)
