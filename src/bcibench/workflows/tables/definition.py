"""The definition of a table to reproduce: the format of its YAML file, and the cells that follow from it.

A file in experiments/ describes one table of results from a published study. For example:

    title: EEGNet against CSP
    overrides: [dataset=physionet]
    columns:
      - {name: 2 classes, overrides: [dataset.n_classes=2]}
    rows:
      - {name: EEGNet, overrides: [model=eegnet], published: [82.0]}
      - {name: CSP, overrides: [model=csp_lda]}

An override is a `key=value`, as for `bcibench run`. A cell is usually one run, with the overrides of the
table, its column, its row, the cell itself and the command line, in that order; the later ones win
(`Cell.overrides` has the exceptions). A "figure" is a number, not a plot.

Users write such files, so the fields of `Definition`, `Row` and `Column` are a stored format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

from bcibench.config.groups import find_shipped_folder
from bcibench.config.overrides import get_override_key, parse_override
from bcibench.config.yaml_files import read_yaml
from bcibench.errors import InputError, suggest
from bcibench.metrics.registry import METRICS
from bcibench.settings import Settings
from bcibench.utils.files import check_format

FORMAT_VERSION = 1
# A config group is a part of the experiment, such as `model`. If the user makes another choice for one of
# these, the table's options for it are dropped.
_REPLACEABLE_GROUPS = {"model", "preprocessing", "protocol"}
# The config groups that the user's `experiment=` takes over from the table.
_GROUPS_SET_BY_EXPERIMENT = ("preprocessing", "augmentation", "model", "training")


class Column(Settings):
    """One column of a table's YAML file."""

    name: str
    """Its heading, by which `columns=` selects it."""
    overrides: tuple[str, ...] = ()
    """The overrides for every cell of this column."""
    metric: Literal[*METRICS, "accuracy_before", "test_minus_train"] = "accuracy"  # type: ignore[valid-type]
    """What its cells show, as the mean over folds times 100: a metric, the accuracy before fine-tuning
    (`accuracy_before`), or the test accuracy minus the training accuracy (`test_minus_train`)."""
    data: str = ""
    """In a table over several datasets, a short name for this column's. The user puts it before an override
    that is meant only for the columns of that dataset: with `data: hands`, `hands.dataset.root=DIR`."""
    measures: tuple[str, ...] = ()
    """In a latency or precision table, which measurement the column shows: the trained model's number of
    classes, then the batch size. A latency table may add `trials_per_second`, to show that in place of the
    median time of a batch."""


class Row(Settings):
    """One row of a table's YAML file."""

    name: str
    """Its label, by which `rows=` selects it."""
    overrides: tuple[str, ...] = ()
    """The overrides for every cell of this row."""
    published: tuple[float | None, ...] = ()
    """The study's figure for each column, in order, or null where it has none. Scores are in percent. Leave
    it out if the study has no figure for this row."""
    cells: dict[str, tuple[str, ...] | None] = {}
    """Further overrides for single cells of this row, by the column's name. Null leaves that cell out."""
    mean_of: tuple[str, ...] = ()
    """The names of other rows. If there are any, this row runs nothing and shows their mean."""
    measures: tuple[str, ...] = ()
    """In a latency or precision table, which measurement the row shows: the runtime, then the precision, as
    in `[tensorrt, fp16]`."""


class Definition(Settings):
    """The whole content of a table's YAML file."""

    format_version: int = FORMAT_VERSION
    """The version of the file's format. A file of a later version than this release knows is refused."""
    title: str
    """The heading of the finished table."""
    kind: Literal["accuracy", "live", "latency", "precision"] = "accuracy"
    """What the cells show. `accuracy`: test scores. `live`: the scores of replaying a tested recording as a
    live stream. `latency`: the speed of an exported network. `precision`: the accuracy of an exported network
    in each runtime (such as TensorRT) and floating-point precision."""
    overrides: tuple[str, ...] = ()
    """The overrides for every cell of the table."""
    n_subjects: int | dict[str, int] | None = None
    """How many subjects the study had; any other number is reported as a difference from the study. In a
    table over several datasets it can be a number for each `data` name of the columns."""
    public_data: bool = True
    """False if the study's data is not available. Any dataset is then only a stand-in, and no difference from
    the published figures is shown."""
    columns: tuple[Column, ...] = (Column(name="accuracy"),)
    """The columns, from left to right."""
    rows: tuple[Row, ...]
    """The rows, from top to bottom."""
    notes: tuple[str, ...] = ()
    """Remarks to print below the table, such as the choices made where the study does not say what it did."""

    @property
    def has_published_figures(self) -> bool:
        """Whether there is any figure to reproduce. A table without one shows only its own results."""
        return any(figure is not None for row in self.rows for figure in row.published)


@dataclass(frozen=True)
class Cell:
    """One cell of a table: its place, the study's figure for it, and the overrides with which it is run."""

    row: Row
    column: Column
    published: float | None
    """The study's figure, if it has one."""
    study: tuple[str, ...]
    """The overrides from the table's file, which describe the published study: the table's, the column's, the
    row's and the cell's, in that order."""
    given: tuple[str, ...]
    """The user's overrides, from the command line, that apply to this cell."""
    shared: int = 0
    """How many of the overrides at the start of `study` are the table's, and so shared by all cells."""

    @property
    def name(self) -> str:
        return f"{self.row.name}, {self.column.name}"

    @property
    def overrides(self) -> list[str]:
        """The overrides with which to run the cell: the study's, and then the user's, which win.

        The list is built anew each time. There are three exceptions to the rule:

        - If the user gives `experiment=`, the table's shared overrides of the model, training, preprocessing
          and augmentation are dropped. Those of the row and column stay, since the table compares them.
        - If the user gives a `model=`, `preprocessing=` or `protocol=` that is not among the study's
          overrides, all of the study's overrides of that group are dropped, since its options need not exist
          in the user's choice.
        - A row that has its own `dataset.subjects` keeps them. The user's only decide whether it runs.
        """
        table_overrides = list(self.study[: self.shared])
        if any(get_override_key(override) == "experiment" for override in self.given):
            table_overrides = [
                override
                for override in table_overrides
                if _group_of(override) not in _GROUPS_SET_BY_EXPERIMENT
            ]

        changed_keys = {get_override_key(override) for override in self.given if override not in self.study}
        replaced_groups = changed_keys & _REPLACEABLE_GROUPS
        study_overrides = [
            override
            for override in (*table_overrides, *self.study[self.shared :])
            if _group_of(override) not in replaced_groups
        ]

        user_overrides = list(self.given)
        if self.subjects:
            user_overrides = [
                override for override in self.given if get_override_key(override) != "dataset.subjects"
            ]
        return [*study_overrides, *user_overrides]

    @property
    def subjects(self) -> list[str]:
        """The subjects that the cell's row lists, as in a table with a row per subject; otherwise empty."""
        return _find_listed_subjects(self.row.overrides)

    @property
    def is_deselected(self) -> bool:
        """Whether the row needs a subject that the user's `dataset.subjects` leaves out."""
        if not self.subjects:
            return False
        user_subjects = _find_listed_subjects(self.given)
        if not user_subjects:
            return False
        return not set(self.subjects).issubset(user_subjects)


def _group_of(override: str) -> str:
    """The config group to which an override belongs: "model" for both model=svm and model.c=1."""
    return get_override_key(override).partition(".")[0]


def _find_listed_subjects(overrides: Sequence[str]) -> list[str]:
    """The subjects in the last override of `dataset.subjects`; empty if there is none or it is no list."""
    values = [
        parse_override(override).value()
        for override in overrides
        if get_override_key(override) == "dataset.subjects"
    ]
    if not values or not isinstance(values[-1], list):
        return []
    return [str(subject) for subject in values[-1]]


def find_table_files(config_dirs: Sequence[Path] = ()) -> dict[str, Path]:
    """Map each table's name to its YAML file. A user's file replaces bcibench's of the same name."""
    folders = [
        find_shipped_folder("experiments"),
        *(config_dir / "experiments" for config_dir in config_dirs),
    ]
    paths_by_name = {}
    for folder in folders:
        for path in sorted(folder.glob("*.yaml")):
            paths_by_name[path.stem] = path
    return paths_by_name


def read_definition(path: Path) -> Definition:
    """Read a table's YAML file, and check that its rows agree with its columns and with each other."""
    content = read_yaml(path).content
    # A file that names no version is taken to have the present one.
    check_format({"format_version": FORMAT_VERSION, **content}, FORMAT_VERSION, path)
    definition = Definition.checked(content, str(path))
    column_names = [column.name for column in definition.columns]
    row_names = [row.name for row in definition.rows]
    for row in definition.rows:
        wrong_number_of_figures = len(row.published) not in (0, len(column_names))
        unknown_columns = set(row.cells) - set(column_names)
        unknown_rows = set(row.mean_of) - set(row_names)
        if wrong_number_of_figures or unknown_columns or unknown_rows:
            raise InputError(
                f"{path}: row '{row.name}' must give one published figure (or null) for each of the "
                f"columns {column_names}, and name only rows and columns that exist."
            )
    return definition


def make_cells(
    definition: Definition,
    given: Sequence[str],
    rows: Sequence[str] | None,
    columns: Sequence[str] | None,
) -> list[Cell]:
    """Make the table's cells, row by row.

    `given` are the user's overrides. `rows` and `columns` name those to include, or are None for all.
    """
    selected_columns = _select_by_name(definition.columns, columns, "columns")
    selected_rows = _select_by_name(definition.rows, rows, "rows")
    # In a table over several datasets, these are their short names.
    data_names = {column.data for column in definition.columns if column.data}
    cells = []
    for row in selected_rows:
        for column in selected_columns:
            cell_overrides = row.cells.get(column.name, ())
            if cell_overrides is None:  # the file leaves this cell out
                continue
            cell = Cell(
                row,
                column,
                published=row.published[definition.columns.index(column)] if row.published else None,
                study=(*definition.overrides, *column.overrides, *row.overrides, *cell_overrides),
                given=_select_user_overrides(given, column, selected_columns[0], data_names),
                shared=len(definition.overrides),
            )
            cells.append(cell)
    return cells


def _select_user_overrides(
    overrides: Sequence[str], column: Column, first_column: Column, data_names: set[str]
) -> tuple[str, ...]:
    """Pick the user's overrides that apply to a column. In a table over one dataset, that is all of them.

    In a table over several, an override may start with one of the columns' `data_names`, as in
    `hands.dataset.root=DIR`. It then applies only to that dataset's columns, and comes last, without the
    prefix. A `dataset` override with no prefix is for the dataset of `first_column`, the first one selected.
    """
    unprefixed = []
    for_this_dataset = []
    for override in overrides:
        prefix, _, without_prefix = override.partition(".")
        if prefix == column.data:
            for_this_dataset.append(without_prefix)
        if prefix not in data_names:
            unprefixed.append(override)
    if column.data != first_column.data:
        unprefixed = [override for override in unprefixed if _group_of(override) != "dataset"]
    return (*unprefixed, *for_this_dataset)


_RowOrColumn = TypeVar("_RowOrColumn", Row, Column)


def _select_by_name(
    candidates: Sequence[_RowOrColumn], names: Sequence[str] | None, option: str
) -> list[_RowOrColumn]:
    """Pick the rows or columns with these names, in the order of the names; all of them if none is named.

    `option` is "rows" or "columns", for the error message.
    """
    if not names:
        return list(candidates)
    candidates_by_name = {_simplify_name(candidate.name): candidate for candidate in candidates}
    for name in names:
        if _simplify_name(name) not in candidates_by_name:
            known_names = [candidate.name for candidate in candidates]
            raise InputError(f"{option}: the table has no '{name}'. {suggest(name, known_names)}")
    return [candidates_by_name[_simplify_name(name)] for name in names]


def _simplify_name(name: str) -> str:
    """Drop case, spaces and underscores, so that `columns=[2classes]` finds the column "2 classes"."""
    return name.casefold().replace(" ", "").replace("_", "")
