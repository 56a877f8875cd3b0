"""What a user asks of a table, sorted out of the overrides."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bcibench.config.overrides import key_of, parse_override, take
from bcibench.data.datasets.base import Names
from bcibench.errors import InputError
from bcibench.settings import Settings
from bcibench.tracking.runs import Tracking
from bcibench.workflows.sweeps.launching import take_hydra_overrides
from bcibench.workflows.tables.definition import Definition


class ReproduceOptions(Settings):
    """The options of `reproduce`, beside the overrides of `run`."""

    rows: Names | None = None
    """Rows to run, by name; null for all."""
    columns: Names | None = None
    """Columns to run, by name; null for all."""
    dry_run: bool = False
    """Only say what would run and which data is missing. Nothing is downloaded."""
    out: str | None = None
    """The folder for the table; null for a new one under ./outputs."""


@dataclass(frozen=True)
class Request:
    name: str
    title: str
    """The name of its MLflow run."""
    definition: Definition
    options: ReproduceOptions
    tracking: Tracking
    overrides: list[str]
    """Those that apply to the cells."""
    for_hydra: list[str]
    config_dirs: Sequence[Path]
    command: str
    """All overrides, as they were given."""
    show: Callable[[str], None]
    """Tells the user the plan before it runs."""
    seeds: Sequence[int] = ()
    """The seeds with which to repeat every cell, if there are several."""


def make_request(
    name: str,
    definition: Definition,
    overrides: Sequence[str],
    config_dirs: Sequence[Path],
    show: Callable[[str], None],
) -> Request:
    rest = list(overrides)
    given = {key: value for key in ReproduceOptions.model_fields if (value := take(rest, key)) is not None}
    options = ReproduceOptions.checked(given, "")
    filing = {key: value for key in Tracking.model_fields if (value := take(rest, f"tracking.{key}"))}
    tracking, title = Tracking.checked(filing, "tracking"), str(take(rest, "name") or f"table: {name}")
    for_hydra = take_hydra_overrides(rest)
    seeds = _take_seeds(rest)
    if seeds and definition.kind != "accuracy":
        raise InputError(f"seed: {name} measures one decoder, and cannot be repeated over seeds. Give one.")
    for override in rest:
        if key_of(override) == "search":
            raise InputError(
                f"{override} would mix with the table's own choices. Override its groups one by one."
            )
        if parse_override(override).is_sweep_override():
            raise InputError(f"{override} names several values, and a table has one per cell. Give one.")
    return Request(
        name,
        title,
        definition,
        options,
        tracking,
        rest,
        for_hydra,
        config_dirs,
        shlex.join(overrides),
        show,
        seeds,
    )


def _take_seeds(overrides: list[str]) -> list[int]:
    """Of seed=0,1,2 or seed=[0,1,2], leave the first in the overrides, and return all if they are several."""
    given = [parse_override(line) for line in overrides if key_of(line) == "seed"]
    if not given or not (given[-1].is_discrete_sweep() or isinstance(given[-1].value(), list)):
        return []
    values = list(given[-1].sweep_iterator() if given[-1].is_discrete_sweep() else given[-1].value())
    if not values or not all(type(value) is int for value in values):
        raise InputError(f"{given[-1].input_line}: seeds are whole numbers, as in seed=0,1,2.")
    take(overrides, "seed")
    overrides.append(f"seed={values[0]}")
    return list(dict.fromkeys(values)) if len(set(values)) > 1 else []
