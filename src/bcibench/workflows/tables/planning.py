"""Finding out, before anything trains, which cells can run and how they depart from the study."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bcibench.config.building import build_experiment
from bcibench.config.composition import composed
from bcibench.config.overrides import key_of
from bcibench.errors import InputError, MissingDataError
from bcibench.evaluation.experiment import Plan, make_plan
from bcibench.metrics.registry import METRICS
from bcibench.reports.comparison_table import Entry
from bcibench.workflows.tables.definition import Cell, Definition

_NO_DEPARTURE = {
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
    cell: Cell
    entry: Entry
    overrides: list[str] = field(default_factory=list)
    """Empty if the cell cannot run."""
    departures: list[str] = field(default_factory=list)
    size: str = ""
    metric: str = "accuracy"
    """The key of each fold's result that the cell averages."""
    plan: Plan | None = None


def _value(config: dict[str, Any], key: str) -> Any:
    for part in key.split("."):
        config = config.get(part, {}) if isinstance(config, dict) else {}
    return config


def plan_cell(
    definition: Definition, cell: Cell, config_dirs: Sequence[Path], may_download: bool
) -> PlannedCell:
    """A wrong key or value raises; missing or insufficient data is recorded in the entry."""
    planned = PlannedCell(
        cell, Entry(cell.row.name, cell.column.name, cell.published), metric=cell.column.metric
    )

    def skip(status: str, reason: str) -> PlannedCell:
        planned.entry.status, planned.entry.reason = status, reason
        return planned

    if cell.row.mean_of:
        return planned
    if cell.is_deselected:
        return skip("not run", "not among dataset.subjects.")
    overrides = cell.overrides
    config, study = composed(overrides, config_dirs), composed(cell.study, config_dirs)
    dataset = config["dataset"]
    if str(dataset["_target_"]).endswith(".Files") and not dataset.get("root"):
        prefix = f"{cell.column.data}." if cell.column.data else ""
        return skip(
            "data absent",
            f"it is not downloaded for you; give {prefix}dataset.root=DIR and its other options.",
        )
    if dataset.get("root") and dataset.get("subjects") == "all":
        overrides.append("dataset.subjects=found")
        dataset["subjects"] = "found"
    experiment = build_experiment(config)[0]
    if not may_download and dataset.get("root", "") is None:
        return skip("not run", "would download whatever MNE_DATA lacks.")
    try:
        plan = make_plan(experiment)
    except InputError as error:
        return skip("data absent" if isinstance(error, MissingDataError) else "not run", str(error))

    same_data = all(dataset.get(key) == study["dataset"].get(key) for key in ("_target_", "name"))
    planned.entry.comparable = same_data and definition.public_data
    planned.entry.n_subjects = len(plan.trials.subjects())
    changed = [
        line
        for line in cell.given
        if key_of(line) == "experiment"
        or (key_of(line) not in _NO_DEPARTURE and _value(config, key_of(line)) != _value(study, key_of(line)))
    ]
    if changed:
        planned.departures.append(f"Settings differ from the study's: {' '.join(changed)}.")
    planned.departures += _data_departures(definition, planned, plan)
    if experiment.metric != "auto" and (own := planned.metric.removesuffix("_before")) in METRICS:
        planned.metric = planned.metric.replace(own, experiment.metric)
        if own != experiment.metric:  # the published figure is in another measure
            planned.entry.published = None
    planned.overrides, planned.plan = overrides, plan
    planned.size = (
        f"{len(plan.trials)} trials of {planned.entry.n_subjects} subjects, {len(plan.folds)} folds"
    )
    return planned


def _data_departures(definition: Definition, planned: PlannedCell, plan: Plan) -> list[str]:
    dataset, cell, found = plan.experiment.dataset, planned.cell, []
    if not planned.entry.comparable:
        kind = "synthetic data" if dataset.synthetic else dataset.title
        found.append(f"The data is not the study's but {kind}, so no difference is shown.")
    if any("published checksum" in warning for warning in plan.trials.warnings):
        found.append("The files differ from the published ones.")
    expected = definition.n_subjects
    expected = expected.get(cell.column.data) if isinstance(expected, dict) else expected
    if expected and not cell.subjects and planned.entry.n_subjects != expected:
        found.append(
            f"{cell.column.name}: {planned.entry.n_subjects} subjects, where the study had {expected}."
        )
    return found
