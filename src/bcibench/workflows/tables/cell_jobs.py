"""Running a table's cells as jobs, and filling in each cell's score.

`bcibench reproduce` runs a table from a published study, with an experiment for each cell. A job trains and
tests one experiment, and the `Launcher` runs jobs here or on a cluster. A cell's overrides are its KEY=VALUE
settings, and are empty if it does not run.

`planning.py` has already checked the cells, and given each a `ComparisonEntry`: how the finished table shows
it. This file fills in the entry's `ours`, which is bcibench's score times 100, and its `spread`. The spread
is a standard deviation: over seeds if the cell is repeated with several, and otherwise over folds, or over
rows in a row of means. An entry's `reason` is a remark that is printed below the table.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcibench.config.overrides import get_override_key
from bcibench.evaluation.summary import score_in
from bcibench.metrics.registry import METRICS
from bcibench.reports.comparison_table import ComparisonEntry
from bcibench.workflows.sweeps.launching import Job, Launcher
from bcibench.workflows.sweeps.worker import JobOutcome
from bcibench.workflows.tables.planning import PlannedCell

log = logging.getLogger(__name__)


def run_cells(
    planned: Sequence[PlannedCell], launcher: Launcher, parent: str, seeds: Sequence[int] = ()
) -> dict[str, JobOutcome]:
    """Run the cells that can run, once for each of the `seeds` if there are any, and fill in their entries.

    `parent` is the id of the table's MLflow run. Returns how the job of each cell that ran has ended (with
    several seeds, the first seed's job), by the cell's name. Cells in a row of means run nothing, and are
    filled in last.
    """
    runnable_cells = [planned_cell for planned_cell in planned if planned_cell.overrides]
    # For each repeat of a cell, the overrides that it adds. Without seeds there is one, which adds nothing.
    repeats = [[f"seed={seed}"] for seed in seeds] if seeds else [[]]
    jobs = _make_jobs(runnable_cells, repeats, launcher)
    outcomes_by_overrides = dict(zip(jobs, launcher.launch(list(jobs.values()), parent), strict=True))

    first_outcomes = {}
    for planned_cell in runnable_cells:
        outcomes = [outcomes_by_overrides[(*planned_cell.overrides, *repeat)] for repeat in repeats]
        _fill_from_repeats(planned_cell.entry, outcomes, planned_cell.metric)
        first_outcomes[planned_cell.cell.name] = outcomes[0]
    for planned_cell in planned:
        if planned_cell.cell.row.mean_of:
            _fill_mean_of_rows(planned_cell, planned)
    return first_outcomes


def _make_jobs(
    runnable_cells: Sequence[PlannedCell], repeats: Sequence[list[str]], launcher: Launcher
) -> dict[tuple[str, ...], Job]:
    """Make a job for each cell and repeat, keyed by its overrides.

    Cells with the same overrides, such as two columns that show different scores of one run, share a job.
    """
    jobs: dict[tuple[str, ...], Job] = {}
    for planned_cell in runnable_cells:
        # A job warns of an override without effect only if the user typed it, and not if it is from the
        # table's file. So the job is told the user's keys, as "chosen".
        user_overrides = planned_cell.cell.given
        user_keys = [get_override_key(override) for override in user_overrides]
        for repeat in repeats:
            overrides = (*planned_cell.overrides, *repeat)
            if overrides not in jobs:
                jobs[overrides] = Job(
                    list(overrides),
                    out=launcher.out / "cells" / str(len(jobs)),
                    name=" ".join([planned_cell.cell.name, *repeat]),
                    extra={"chosen": user_keys},
                )
    return jobs


def _fill_from_repeats(entry: ComparisonEntry, outcomes: Sequence[JobOutcome], metric: str) -> None:
    """Fill in a cell's entry from its jobs, one for each seed. The cell fails if any of them has no score."""
    seed_entries = []
    for outcome in outcomes:
        seed_entry = replace(entry)  # a copy
        _fill_from_job(seed_entry, outcome, metric)
        seed_entries.append(seed_entry)

    # Start from the first seed that failed, or else from the first seed. The fields are copied into `entry`,
    # because the table already holds that object.
    failed_entries = [seed_entry for seed_entry in seed_entries if seed_entry.ours is None]
    representative = failed_entries[0] if failed_entries else seed_entries[0]
    vars(entry).update(vars(representative))
    if failed_entries or len(seed_entries) == 1:
        return

    _set_mean_over_seeds(entry, np.array([seed_entry.ours for seed_entry in seed_entries]))
    entry.run_ids = [seed_entry.run_id for seed_entry in seed_entries]
    entry.reused = all(seed_entry.reused for seed_entry in seed_entries)
    warnings = [seed_entry.reason for seed_entry in seed_entries if seed_entry.reason]
    if warnings:
        entry.reason = f"with {len(warnings)} of {len(seed_entries)} seeds, {warnings[0]}"


def _fill_from_job(entry: ComparisonEntry, outcome: JobOutcome, metric: str) -> None:
    """Fill in an entry with one job's mean score over folds, or mark it as failed if the job has no score."""
    summary = outcome.summary  # the job's result.json; empty unless it finished
    folds = summary.get("folds", [])
    # `score_in(fold, metric)` is just `fold[metric]`, in a form that the type checker accepts.
    scores = [100 * score_in(fold, metric) for fold in folds if fold.get(metric) is not None]
    if not scores and summary.get(metric) is not None:  # the score exists only for the run as a whole
        scores = [100 * score_in(summary, metric)]
    if not scores:
        entry.status = "failed"
        entry.reason = outcome.message or f"its protocol gives no {metric}."
        return
    entry.ours = float(np.mean(scores))
    entry.spread = float(np.std(scores, ddof=1)) if len(scores) > 1 else None
    entry.run_id = summary["run_id"]
    entry.reused = all(fold["reused"] for fold in folds)  # taken from the cache, and not trained again

    warnings = []
    if summary["at_chance"]:
        warnings.append("at chance")
    if summary["one_class_folds"]:
        warnings.append("some folds predict one class")
    # These warnings concern the test score. They are left out if the cell shows something that is not in
    # METRICS: the score before fine-tuning, or the test accuracy minus the training accuracy.
    if warnings and metric in METRICS:
        entry.reason = "; ".join(warnings) + "."
    else:
        entry.reason = ""


def _fill_mean_of_rows(mean_cell: PlannedCell, all_cells: Sequence[PlannedCell]) -> None:
    """Fill in a cell whose row has `mean_of`, with the mean of the named rows' scores in the same column."""
    row_names = mean_cell.cell.row.mean_of
    row_entries = []
    for other in all_cells:
        is_averaged = other.cell.row.name in row_names and other.cell.column is mean_cell.cell.column
        if is_averaged and other.entry.ours is not None:
            row_entries.append(other.entry)

    entry = mean_cell.entry
    if not row_entries:
        entry.status = "not run"
        return
    scores = np.array([row_entry.ours for row_entry in row_entries])
    entry.ours = float(scores.mean())
    entry.spread = float(scores.std(ddof=1)) if len(row_entries) > 1 else None
    if row_entries[0].by_seed:  # with several seeds, the spread is over seeds and not over rows
        scores_by_seed = np.array([row_entry.by_seed for row_entry in row_entries])  # (rows, seeds)
        _set_mean_over_seeds(entry, scores_by_seed.mean(axis=0))

    # A mean that lacks some of its rows cannot be compared with the published one.
    has_all_rows = len(row_entries) == len(row_names)
    entry.comparable = has_all_rows and all(row_entry.comparable for row_entry in row_entries)
    if len(row_entries) < len(row_names):
        entry.reason = f"the mean of only {len(row_entries)} of {len(row_names)} rows."
    else:
        entry.reason = ""


def _set_mean_over_seeds(entry: ComparisonEntry, scores: np.ndarray) -> None:
    """Set an entry's score and spread to the mean and standard deviation of `scores`, of shape (seeds,)."""
    entry.ours = float(scores.mean())
    entry.spread = float(scores.std(ddof=1))
    entry.by_seed = scores.tolist()
