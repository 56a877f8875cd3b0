"""Running the cells of a table of accuracies."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from bcibench.config.overrides import key_of
from bcibench.evaluation.summary import score_in
from bcibench.metrics.registry import METRICS
from bcibench.reports.comparison_table import Entry
from bcibench.workflows.sweeps.launching import Job, Launcher
from bcibench.workflows.sweeps.task import Outcome
from bcibench.workflows.tables.planning import PlannedCell

log = logging.getLogger(__name__)


def run_cells(
    planned: Sequence[PlannedCell], launcher: Launcher, parent: str, seeds: Sequence[int] = ()
) -> dict[str, Outcome]:
    """Fill in the entries. Cells with the same overrides share one job. Returns first outcomes by cell."""
    repeats = [[f"seed={seed}"] for seed in seeds] or [[]]
    runnable = [item for item in planned if item.overrides]
    jobs: dict[tuple[str, ...], Job] = {}
    for item, repeat in product(runnable, repeats):
        job = Job(
            [*item.overrides, *repeat],
            launcher.out / "cells" / str(len(jobs)),
            " ".join([item.cell.name, *repeat]),
            {"chosen": list(map(key_of, item.cell.given))},
        )
        jobs.setdefault(tuple(job.overrides), job)
    outcomes = dict(zip(jobs, launcher.launch(list(jobs.values()), parent), strict=True))
    for item in runnable:
        entries = [replace(item.entry) for _ in repeats]
        for entry, repeat in zip(entries, repeats, strict=True):
            _fill(entry, outcomes[(*item.overrides, *repeat)], item.metric)
        _join(item.entry, entries)
    for item in planned:
        if names := item.cell.row.mean_of:
            parts = [
                p.entry for p in planned if p.cell.row.name in names and p.cell.column is item.cell.column
            ]
            _average(item.entry, [part for part in parts if part.ours is not None], len(names))
    return {item.cell.name: outcomes[(*item.overrides, *repeats[0])] for item in runnable}


def _join(entry: Entry, repeats: Sequence[Entry]) -> None:
    """The mean and the spread over seeds. A cell fails if any of its seeds does."""
    vars(entry).update(vars(next((each for each in repeats if each.ours is None), repeats[0])))
    if len(repeats) > 1 and entry.ours is not None:
        _set_over_seeds(entry, np.array([each.ours for each in repeats]))
        entry.run_ids, entry.reused = [each.run_id for each in repeats], all(each.reused for each in repeats)
        if flagged := [each.reason for each in repeats if each.reason]:
            entry.reason = f"with {len(flagged)} of {len(repeats)} seeds, {flagged[0]}"


def _set_over_seeds(entry: Entry, values: np.ndarray) -> None:
    entry.ours, entry.spread, entry.by_seed = float(values.mean()), float(values.std(ddof=1)), values.tolist()


def _fill(entry: Entry, outcome: Outcome, metric: str) -> None:
    folds = outcome.summary.get("folds", [])
    values = [100 * score_in(fold, metric) for fold in folds if fold.get(metric) is not None]
    if not values and outcome.summary.get(metric) is None:
        entry.status, entry.reason = "failed", outcome.message or f"its protocol gives no {metric}."
        return
    values = values or [100 * score_in(outcome.summary, metric)]
    entry.ours, entry.spread = (
        float(np.mean(values)),
        float(np.std(values, ddof=1)) if len(values) > 1 else None,
    )
    entry.run_id, entry.reused = outcome.summary["run_id"], all(fold["reused"] for fold in folds)
    verdicts = {"at_chance": "at chance", "one_class_folds": "some folds predict one class"}
    said = [text for key, text in verdicts.items() if score_in(outcome.summary, key)]
    entry.reason = "; ".join(said) + "." if said and metric in METRICS else ""


def _average(entry: Entry, parts: list[Entry], expected: int) -> None:
    if not parts:
        entry.status = "not run"
        return
    values = np.array([part.ours for part in parts])
    entry.ours, entry.spread = (
        float(values.mean()),
        float(values.std(ddof=1)) if len(parts) > 1 else None,
    )
    if parts[0].by_seed:
        _set_over_seeds(entry, np.array([part.by_seed for part in parts]).mean(axis=0))
    entry.comparable = len(parts) == expected and all(part.comparable for part in parts)
    entry.reason = f"the mean of only {len(parts)} of {expected} rows." if len(parts) < expected else ""
