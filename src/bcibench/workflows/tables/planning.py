"""Checking a table's cell before anything is trained: whether it can run, and how it differs from the study.

`bcibench reproduce` runs a table from a published study, with an experiment for each cell. A cell's settings
are overrides, which are KEY=VALUE arguments as for `bcibench run`. `cell.study` has those of the table's
file, `cell.given` has the user's, and `cell.overrides` joins the two. A cell that cannot run, as when its
data is missing, is skipped, and the others still run.

A "departure" is a sentence that tells the reader how our data or settings differ from the study's. A table
with any departure does not count as a reproduction.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bcibench.config.building import build_experiment
from bcibench.config.composition import compose_config
from bcibench.config.overrides import get_override_key
from bcibench.errors import InputError, MissingDataError
from bcibench.evaluation.experiment import Plan, make_plan
from bcibench.metrics.registry import METRICS
from bcibench.reports.comparison_table import ComparisonEntry
from bcibench.workflows.tables.definition import Cell, Definition

# The user may set these without departing from the study's method. The subjects are among them because their
# number is checked separately, in the data that was loaded.
_KEYS_THAT_ARE_NO_DEPARTURE = {
    "jobs",
    "threads",
    "fresh",
    "final",
    "training.draw_test_loss",
    "name",
    "seed",
    "training.device",
    "dataset.root",
    "dataset.pattern",
    "dataset.subjects",
    "tracking.experiment",
}


@dataclass
class PlannedCell:
    """A table's cell, with what has been found out about it before it runs."""

    cell: Cell
    entry: ComparisonEntry
    """The cell as the finished table will show it. Our number is filled in after the cell has run."""
    overrides: list[str] = field(default_factory=list)
    """The overrides with which to run it. Empty if it cannot run, or is only the mean of other rows."""
    departures: list[str] = field(default_factory=list)
    """Sentences on how its data or settings differ from the study's."""
    size: str = ""
    """Its numbers of trials, subjects and folds, as a text for the user."""
    metric: str = "accuracy"
    """The key, in each fold's results, of the score that the cell averages."""
    plan: Plan | None = None
    """Its experiment with the loaded trials and the folds, if it can run."""


def plan_cell(
    definition: Definition, cell: Cell, config_dirs: Sequence[Path], may_download: bool
) -> PlannedCell:
    """Build a cell's experiment, load its data and make its folds, without training anything.

    A key or value that is wrong in itself raises. An InputError that comes later, from loading the data,
    making the folds or checking the model against them, does not. The cell is then returned without
    overrides, and its entry says why: "data absent" for missing files, and otherwise "not run".

    `may_download` is false in a dry run. A dataset that would download itself is then skipped, even if its
    files are here already.
    """
    entry = ComparisonEntry(cell.row.name, cell.column.name, cell.published)
    planned = PlannedCell(cell, entry, metric=cell.column.metric)
    if cell.row.mean_of:  # it is computed from other rows, after they have run
        return planned
    if cell.is_deselected:
        return _skip(planned, "not run", "not among dataset.subjects.")

    overrides = cell.overrides  # a new list, which may be added to
    config = compose_config(overrides, config_dirs)
    # The config that the cell would have without the user's overrides.
    study_config = compose_config(cell.study, config_dirs)
    dataset_config = config["dataset"]
    reads_users_files = str(dataset_config["_target_"]).endswith(".Files")
    if reads_users_files and not dataset_config.get("root"):
        # In a table over several datasets, `column.data` is the short name that aims an override at one.
        prefix = f"{cell.column.data}." if cell.column.data else ""
        reason = f"it is not downloaded for you; give {prefix}dataset.root=DIR and its other options."
        return _skip(planned, "data absent", reason)
    if dataset_config.get("root") and dataset_config.get("subjects") == "all":
        # The user's folder may hold only some of the subjects, so run on those that are found there.
        overrides.append("dataset.subjects=found")
        dataset_config["subjects"] = "found"
    experiment, _, _ = build_experiment(config)
    downloads_itself = "root" in dataset_config and dataset_config["root"] is None
    if downloads_itself and not may_download:
        return _skip(planned, "not run", "would download whatever MNE_DATA lacks.")
    try:
        plan = make_plan(experiment)
    except MissingDataError as error:
        return _skip(planned, "data absent", str(error))
    except InputError as error:
        return _skip(planned, "not run", str(error))

    # `_target_` is the dataset's class, and `name` tells apart the datasets of one class, as in MOABB.
    same_dataset = all(
        dataset_config.get(key) == study_config["dataset"].get(key) for key in ("_target_", "name")
    )
    # Only a comparable entry shows our number minus the published one.
    entry.comparable = same_dataset and definition.public_data
    entry.n_subjects = len(plan.trials.subjects())
    planned.departures += _find_settings_departures(cell, config, study_config)
    planned.departures += _find_data_departures(definition, planned, plan)
    if experiment.metric != "auto":
        _switch_metric(planned, experiment.metric)
    planned.overrides = overrides
    planned.plan = plan
    planned.size = f"{len(plan.trials)} trials of {entry.n_subjects} subjects, {len(plan.folds)} folds"
    return planned


def _skip(planned: PlannedCell, status: str, reason: str) -> PlannedCell:
    """Record in a cell's entry why it will not run, and return the cell."""
    planned.entry.status = status
    planned.entry.reason = reason
    return planned


def _switch_metric(planned: PlannedCell, requested_metric: str) -> None:
    """Make a cell show the metric that `metric=` asks for, in place of its column's.

    A column of the score before fine-tuning stays one, so "accuracy_before" may become "kappa_before".
    """
    column_metric = planned.metric.removesuffix("_before")
    if column_metric not in METRICS:  # test minus training accuracy, which no other metric has
        return
    planned.metric = planned.metric.replace(column_metric, requested_metric)
    if column_metric != requested_metric:  # the published figure is in another metric, so it is not shown
        planned.entry.published = None


def _find_settings_departures(cell: Cell, config: dict[str, Any], study_config: dict[str, Any]) -> list[str]:
    """Name, in one sentence, the user's overrides that change the study's config; [] if none does.

    `experiment=` always counts as a change, and the keys in `_KEYS_THAT_ARE_NO_DEPARTURE` never do.
    """
    changes = []
    for override in cell.given:
        key = get_override_key(override)
        if key in _KEYS_THAT_ARE_NO_DEPARTURE:
            continue
        # `experiment=` sets other keys, and leaves no value of its own in the config to compare.
        if key == "experiment" or _look_up(config, key) != _look_up(study_config, key):
            changes.append(override)
    if not changes:
        return []
    return [f"Settings differ from the study's: {' '.join(changes)}."]


def _look_up(config: dict[str, Any], dotted_key: str) -> Any:
    """Get the value at a key such as "model.dropout" in a nested config, or {} if it is missing."""
    value: Any = config
    for key in dotted_key.split("."):
        if not isinstance(value, dict):
            return {}
        value = value.get(key, {})
    return value


def _find_data_departures(definition: Definition, planned: PlannedCell, plan: Plan) -> list[str]:
    """Say whether the loaded data is another dataset than the study's, or has other files or subjects."""
    cell = planned.cell
    departures = []
    if not planned.entry.comparable:
        dataset = plan.experiment.dataset
        dataset_name = "synthetic data" if dataset.synthetic else dataset.title
        departures.append(f"The data is not the study's but {dataset_name}, so no difference is shown.")
    # These words are from a warning in `data/datasets/physionet.py`, and must stay the same as there.
    if any("published checksum" in warning for warning in plan.trials.warnings):
        departures.append("The files differ from the published ones.")

    if isinstance(definition.n_subjects, dict):  # a number for each dataset, by its short name
        n_study_subjects = definition.n_subjects.get(cell.column.data)
    else:
        n_study_subjects = definition.n_subjects
    # A row that lists its own subjects is not meant to have all of the study's.
    if n_study_subjects and not cell.subjects and planned.entry.n_subjects != n_study_subjects:
        departures.append(
            f"{cell.column.name}: {planned.entry.n_subjects} subjects, "
            f"where the study had {n_study_subjects}."
        )
    return departures
