"""Sorting the arguments of `bcibench reproduce` by what they are for.

The command runs a published study's table, in which a cell is usually one experiment. Its arguments arrive as
one list of `key=value` overrides. Some are options of `reproduce` itself, some are for MLflow, some are for
Hydra's launcher (which runs the experiments here or on a cluster), and the rest apply to every cell.
`make_request` separates them.
"""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bcibench.config.overrides import get_override_key, parse_override, pop_override_value
from bcibench.data.datasets.option_types import Names
from bcibench.errors import InputError
from bcibench.settings import Settings
from bcibench.tracking.runs import Tracking
from bcibench.workflows.sweeps.launching import take_hydra_overrides
from bcibench.workflows.tables.definition import Definition


class ReproduceOptions(Settings):
    """The options of `reproduce`. It also takes the overrides of `run`, and applies them to every cell."""

    rows: Names | None = None
    """The names of the rows to run; null for all. Spaces in a name may be left out."""
    columns: Names | None = None
    """The names of the columns to run; null for all. Spaces in a name may be left out."""
    dry_run: bool = False
    """Only say which cells would run, which data is missing and, for a long table, about how long it would
    take. Nothing is downloaded."""
    out: str | None = None
    """The folder to which the table is written; null for a new one under ./outputs."""


@dataclass(frozen=True)
class TableRequest:
    """Everything that the user has asked for in one call of `reproduce`."""

    name: str
    """The table's name, which is that of its YAML file."""
    run_name: str
    """The name of the table's MLflow run."""
    definition: Definition
    """The content of the table's YAML file."""
    options: ReproduceOptions
    tracking: Tracking
    """Where the table's MLflow run is filed."""
    cell_overrides: list[str]
    """The overrides that apply to the cells."""
    hydra_overrides: list[str]
    """The overrides that choose and configure the launcher, such as `hydra/launcher=joblib`."""
    config_dirs: Sequence[Path]
    """The user's own folders of YAML files."""
    overrides_as_typed: str
    """All the overrides as one line of shell text, to be recorded in MLflow."""
    show: Callable[[str], None]
    """Shows a text to the user at once, such as the plan before the cells run."""
    seeds: Sequence[int] = ()
    """The seeds with which to repeat every cell. It is empty unless there are several."""
    overrides: Sequence[str] = ()
    """All the overrides, as they were typed."""


def make_request(
    name: str,
    definition: Definition,
    overrides: Sequence[str],
    config_dirs: Sequence[Path],
    show: Callable[[str], None],
) -> TableRequest:
    """Sort the user's overrides for the table `name`, and refuse any that a table cannot take."""
    # Each step removes the overrides that it uses from this list. Those that remain are for the cells.
    remaining = list(overrides)
    options = _take_options(remaining)
    tracking = _take_tracking(remaining)
    run_name = str(pop_override_value(remaining, "name") or f"table: {name}")
    hydra_overrides = take_hydra_overrides(remaining)
    seeds = _take_seeds(remaining)

    if seeds and definition.kind != "accuracy":  # a table of live decoding, latency or precision
        raise InputError(f"seed: {name} measures one decoder, and cannot be repeated over seeds. Give one.")
    for override in remaining:
        if get_override_key(override) == "search":
            raise InputError(
                f"{override} would mix with the table's own choices, so reproduce does not take it. "
                "Leave it out, and change single parts instead, such as model= or training.lr=."
            )
        if parse_override(override).is_sweep_override():
            raise InputError(f"{override} names several values, and a table has one per cell. Give one.")
    return TableRequest(
        name=name,
        run_name=run_name,
        definition=definition,
        options=options,
        tracking=tracking,
        cell_overrides=remaining,
        hydra_overrides=hydra_overrides,
        config_dirs=config_dirs,
        overrides_as_typed=shlex.join(overrides),
        show=show,
        seeds=seeds,
        overrides=overrides,
    )


def _take_options(overrides: list[str]) -> ReproduceOptions:
    """Remove the options of `reproduce` itself from the list, and return them, checked."""
    values = {}
    for option in ReproduceOptions.model_fields:
        value = pop_override_value(overrides, option)
        if value is not None:
            values[option] = value
    return ReproduceOptions.checked(values, "")


def _take_tracking(overrides: list[str]) -> Tracking:
    """Remove the `tracking.` options from the list, and return them, checked."""
    values = {}
    for option in Tracking.model_fields:
        value = pop_override_value(overrides, f"tracking.{option}")
        if value:
            values[option] = value
    return Tracking.checked(values, "tracking")


def _take_seeds(overrides: list[str]) -> list[int]:
    """Return the distinct seeds of `seed=0,1,2` or `seed=[0,1,2]`; nothing unless there are several.

    In the list of overrides, such an override is replaced by its first seed alone, so that the cells can be
    planned with an ordinary config.
    """
    seed_overrides = [
        parse_override(override) for override in overrides if get_override_key(override) == "seed"
    ]
    if not seed_overrides:
        return []
    last_override = seed_overrides[-1]
    if last_override.is_discrete_sweep():
        seeds = list(last_override.sweep_iterator())
    elif isinstance(last_override.value(), list):
        seeds = list(last_override.value())
    else:
        return []
    if not seeds or not all(type(seed) is int for seed in seeds):  # isinstance would accept true and false
        raise InputError(f"{last_override.input_line}: seeds are whole numbers, as in seed=0,1,2.")

    pop_override_value(overrides, "seed")
    overrides.append(f"seed={seeds[0]}")
    different_seeds = list(dict.fromkeys(seeds))
    return different_seeds if len(different_seeds) > 1 else []
