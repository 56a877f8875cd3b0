"""A table's YAML file, and the cells that it and the command line make."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from bcibench.config.composition import shipped
from bcibench.config.overrides import key_of, parse_override
from bcibench.config.yaml_files import read_yaml
from bcibench.errors import InputError, suggest
from bcibench.metrics.registry import METRICS
from bcibench.settings import Settings
from bcibench.utils.files import check_format

FORMAT_VERSION = 1
_OF_A_RECIPE = ("preprocessing", "augmentation", "model", "training")


class Column(Settings):
    name: str
    overrides: tuple[str, ...] = ()
    metric: Literal[*METRICS, "accuracy_before", "test_minus_train"] = "accuracy"  # type: ignore[valid-type]
    data: str = ""
    """In a table over several datasets, this column's: `DATA.dataset.root=...` reaches it alone."""
    measures: tuple[str, ...] = ()
    """In a latency or precision table: the classes, the batch size, and perhaps trials_per_second."""


class Row(Settings):
    name: str
    overrides: tuple[str, ...] = ()
    published: tuple[float | None, ...] = ()
    """One figure per column, in %."""
    cells: dict[str, tuple[str, ...] | None] = {}
    """More overrides for single columns, by name; null leaves the cell out."""
    mean_of: tuple[str, ...] = ()
    """Makes this row the mean of others."""
    measures: tuple[str, ...] = ()
    """In a latency or precision table: the runtime, and the precision."""


class Definition(Settings):
    format_version: int = FORMAT_VERSION
    title: str
    kind: Literal["accuracy", "live", "latency", "precision"] = "accuracy"
    overrides: tuple[str, ...] = ()
    n_subjects: int | dict[str, int] | None = None
    """How many subjects the study had, by `data` if need be."""
    public_data: bool = True
    """False if nobody can have the study's data, so that any dataset is a stand-in."""
    columns: tuple[Column, ...] = (Column(name="accuracy"),)
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Cell:
    row: Row
    column: Column
    published: float | None
    study: tuple[str, ...]
    """The overrides that are the study's."""
    given: tuple[str, ...]
    """Those of the user's that apply here."""
    shared: int = 0
    """How many of `study`, from its start, are the same for every cell."""

    @property
    def name(self) -> str:
        return f"{self.row.name}, {self.column.name}"

    @property
    def overrides(self) -> list[str]:
        """The user's win. A group that the user swaps leaves the study's options for it behind.

        A recipe replaces how the table prepares and trains, but for what its rows and columns vary.
        """
        swapped = {key_of(line) for line in self.given if line not in self.study} & {
            "model",
            "preprocessing",
            "protocol",
        }
        by_recipe = _OF_A_RECIPE if "experiment" in map(key_of, self.given) else ()
        study = [
            line for line in self.study[: self.shared] if key_of(line).partition(".")[0] not in by_recipe
        ]
        kept = [
            line
            for line in (*study, *self.study[self.shared :])
            if key_of(line).partition(".")[0] not in swapped
        ]
        pinned = ["dataset.subjects"] if self.subjects else []
        return [*kept, *(line for line in self.given if key_of(line) not in pinned)]

    @property
    def subjects(self) -> list[str]:
        """The subjects to which the row is confined, if it is."""
        return _subjects(self.row.overrides)

    @property
    def is_deselected(self) -> bool:
        return bool(self.subjects and _subjects(self.given)) and not set(self.subjects) <= set(
            _subjects(self.given)
        )


def _subjects(overrides: Sequence[str]) -> list[str]:
    values = [parse_override(line).value() for line in overrides if key_of(line) == "dataset.subjects"]
    return [str(value) for value in values[-1]] if values and isinstance(values[-1], list) else []


def table_files(config_dirs: Sequence[Path] = ()) -> dict[str, Path]:
    folders = [shipped("experiments"), *(folder / "experiments" for folder in config_dirs)]
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.yaml"))}


def read_definition(path: Path) -> Definition:
    content = read_yaml(path)[0]
    check_format({"format_version": FORMAT_VERSION, **content}, FORMAT_VERSION, path)
    definition = Definition.checked(content, str(path))
    columns, rows = ([line.name for line in lines] for lines in (definition.columns, definition.rows))
    for row in definition.rows:
        if (
            len(row.published) not in (0, len(columns))
            or set(row.cells) - set(columns)
            or set(row.mean_of) - set(rows)
        ):
            raise InputError(
                f"{path}: row '{row.name}' must give one published figure (or null) for each of the "
                f"columns {columns}, and name only rows and columns that exist."
            )
    return definition


def _pick(lines: Sequence[Any], wanted: Sequence[str] | None, key: str) -> list[Any]:
    def simple(name: str) -> str:
        return "".join(character for character in name.casefold() if character not in " _")

    known = {simple(line.name): line for line in lines}
    for name in wanted or ():
        if simple(name) not in known:
            raise InputError(
                f"{key}: the table has no '{name}'. {suggest(name, [line.name for line in lines])}"
            )
    return [known[simple(name)] for name in wanted] if wanted else list(lines)


def make_cells(
    definition: Definition,
    given: Sequence[str],
    rows: Sequence[str] | None,
    columns: Sequence[str] | None,
) -> list[Cell]:
    """Plain `dataset` overrides reach only the columns that share the first chosen column's data."""
    chosen = _pick(definition.columns, columns, "columns")
    scopes = {column.data for column in definition.columns if column.data}
    cells = []
    for row in _pick(definition.rows, rows, "rows"):
        for column in chosen:
            extra = row.cells.get(column.name, ())
            if extra is None:
                continue
            own = [line.partition(".")[2] for line in given if line.partition(".")[0] == column.data]
            plain = [line for line in given if line.partition(".")[0] not in scopes]
            if column.data != chosen[0].data:
                plain = [line for line in plain if key_of(line).partition(".")[0] != "dataset"]
            published = row.published[definition.columns.index(column)] if row.published else None
            study = (*definition.overrides, *column.overrides, *row.overrides, *extra)
            cells.append(Cell(row, column, published, study, (*plain, *own), len(definition.overrides)))
    return cells
