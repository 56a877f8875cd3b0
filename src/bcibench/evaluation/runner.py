"""Running all folds of an experiment, one after another or in worker processes. Start with `evaluate`.

The folds save their results in a folder of the cache, whose name is a hash of the settings, the data and the
code. So a run that is repeated, or that was interrupted, trains only the folds that are not finished yet.

An `Experiment` is the user's settings, and a `Plan` is an experiment with its loaded trials and its folds.
"""

import functools
import logging
import shutil
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import PositiveInt

from bcibench.evaluation.announcements import announcing_once
from bcibench.evaluation.experiment import Experiment, Plan, make_plan
from bcibench.evaluation.fold_result import FoldResult, read_fold, run_fold
from bcibench.evaluation.observer import Observer
from bcibench.evaluation.summarising import summarise
from bcibench.evaluation.summary import EvaluationSummary
from bcibench.settings import Settings
from bcibench.utils import cache
from bcibench.utils.processes import count_usable_cores

log = logging.getLogger(__name__)


class Execution(Settings):
    """How an experiment is computed: with how many processes and threads, and whether folds are reused."""

    jobs: PositiveInt = 1
    """How many folds run at once, each in a process of its own. With the same number of threads in each, the
    results are the same as with jobs=1."""
    threads: PositiveInt | Literal["auto"] = 1
    """The threads of each job; `auto` divides the cores among the jobs. Rounding errors may depend on it."""
    fresh: bool = False
    """Train again, even if the cache has finished folds from the same config, data and code."""

    def threads_each(self, launched: int = 1) -> int:
        """The number of threads for each fold's process, when `launched` experiments run at once."""
        if self.threads == "auto":
            return max(1, count_usable_cores() // (self.jobs * launched))
        return self.threads


@dataclass(frozen=True)
class Evaluation:
    """A finished experiment: its plan, and the result of each of the plan's folds in the same order."""

    plan: Plan
    folds: list[FoldResult]

    @functools.cached_property
    def predictions(self) -> pd.DataFrame:
        """The predictions of all folds in one table, whose columns `predictions.py` lists."""
        return pd.concat([fold.predictions for fold in self.folds], ignore_index=True)

    @functools.cached_property
    def summary(self) -> EvaluationSummary:
        """The scores and warnings for result.json, as a dict whose keys `summary.py` explains."""
        return summarise(self.plan, self.folds, self.predictions)


def evaluate(
    what: Experiment | Plan, execution: Execution | None = None, observer: Observer | None = None
) -> Evaluation:
    """Train and test every fold of an experiment, except those that are finished in the cache.

    `what` is the experiment, or its plan if that is made already. `observer` is told of each epoch and fold.
    """
    plan = what if isinstance(what, Plan) else make_plan(what)
    execution = execution or Execution()
    observer = observer or Observer()
    threads = execution.threads_each()
    # The cache's folder is locked meanwhile, so a second run of the same experiment waits and then reuses it.
    # `watches_test` adds test scores to the stored epochs. workflows/tables/estimate.py builds the same key.
    with cache.lock_entry("work", plan.key(threads, observer.watches_test)) as work_folder, closing(observer):
        if execution.fresh:
            shutil.rmtree(work_folder, ignore_errors=True)
        folders = {index: work_folder / f"fold-{index}" for index in range(len(plan.folds))}
        results = _read_finished_folds(folders)
        observer.begin(plan)
        for index, reused_result in results.items():
            observer.fold_done(index, reused_result)

        unfinished = {index: folder for index, folder in folders.items() if index not in results}
        # `closing` ends any worker processes at once if the observer raises.
        with (
            announcing_once(),
            closing(_run_folds(plan, unfinished, execution.jobs, threads, observer)) as finished_indices,
        ):
            for index in finished_indices:
                result = read_fold(folders[index], reused=False)
                assert result is not None
                results[index] = result
                observer.fold_done(index, result)
    return Evaluation(plan, [results[index] for index in folders])


def _read_finished_folds(folders: dict[int, Path]) -> dict[int, FoldResult]:
    """Read the folds that an earlier run finished, by their index, and tell the user if there are any."""
    results = {}
    for index, folder in folders.items():
        result = read_fold(folder, reused=True)
        if result is not None:
            results[index] = result
    if results:
        log.info(
            "Reusing %d of %d folds, finished with the same config, data and code; fresh=true trains again.",
            len(results),
            len(folders),
        )
    return results


def _run_folds(
    plan: Plan, folders: dict[int, Path], jobs: int, threads: int, observer: Observer
) -> Generator[int, None, None]:
    """Run the folds whose indices are the keys of `folders`, and yield each index as its fold finishes."""
    # An observer that watches the test scores is the pruner of a hyperparameter search. It needs the folds
    # in order, so they then run in this process, whatever `jobs` is.
    if jobs > 1 and len(folders) > 1 and not observer.watches_test:
        from bcibench.evaluation.parallel.workers import run_in_workers

        yield from run_in_workers(plan, folders, jobs, threads, observer.epoch)
        return
    for index, folder in folders.items():
        on_epoch = functools.partial(observer.epoch, index)
        run_fold(plan, index, folder, threads, on_epoch, observer.watches_test)
        yield index
