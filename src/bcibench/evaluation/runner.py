"""Running all folds of a plan, and gathering their result."""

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

from bcibench.evaluation.experiment import Experiment, Plan, make_plan
from bcibench.evaluation.fold_result import FoldResult, read_fold, run_fold
from bcibench.evaluation.observer import Observer
from bcibench.evaluation.summarising import summarise
from bcibench.evaluation.summary import EvaluationSummary
from bcibench.settings import Settings
from bcibench.utils import cache
from bcibench.utils.processes import usable_cores

log = logging.getLogger(__name__)


class Execution(Settings):
    """How to run, as opposed to what."""

    jobs: PositiveInt = 1
    """Folds at once, each in a process of its own. The results are those of jobs=1."""
    threads: PositiveInt | Literal["auto"] = 1
    """Threads per job; `auto` divides the cores among all workers. Rounding may depend on it."""
    fresh: bool = False
    """Train again even if the same config, data and code have finished folds in the cache."""

    def threads_each(self, launched: int = 1) -> int:
        """`launched` is how many such runs share the machine."""
        return max(1, usable_cores() // (self.jobs * launched)) if self.threads == "auto" else self.threads


@dataclass(frozen=True)
class Evaluation:
    plan: Plan
    folds: list[FoldResult]

    @functools.cached_property
    def predictions(self) -> pd.DataFrame:
        return pd.concat([fold.predictions for fold in self.folds], ignore_index=True)

    @functools.cached_property
    def summary(self) -> EvaluationSummary:
        """The content of result.json, less what tracking and the output folder add."""
        return summarise(self.plan, self.folds, self.predictions)


def evaluate(
    what: Experiment | Plan, execution: Execution | None = None, observer: Observer | None = None
) -> Evaluation:
    """Train and test every fold. Finished folds are kept in the cache, so a rerun goes on."""
    plan = what if isinstance(what, Plan) else make_plan(what)
    execution, observer = execution or Execution(), observer or Observer()
    threads = execution.threads_each()
    with cache.entry("work", plan.key(threads, observer.watches_test)) as work, closing(observer):
        if execution.fresh:
            shutil.rmtree(work, ignore_errors=True)
        folders = {index: work / f"fold-{index}" for index in range(len(plan.folds))}
        results = {i: found for i, folder in folders.items() if (found := read_fold(folder, reused=True))}
        if results:
            log.info(
                "Reusing %d of %d folds, finished with the same config, data and code; fresh=true trains "
                "again.",
                len(results),
                len(folders),
            )
        observer.begin(plan)
        for index, result in results.items():
            observer.fold_done(index, result)
        todo = {index: folder for index, folder in folders.items() if index not in results}
        with closing(_run(plan, todo, execution.jobs, threads, observer)) as finished:
            for index in finished:
                done = read_fold(folders[index], reused=False)
                assert done is not None
                results[index] = done
                observer.fold_done(index, done)
    return Evaluation(plan, [results[index] for index in folders])


def _run(
    plan: Plan, todo: dict[int, Path], jobs: int, threads: int, observer: Observer
) -> Generator[int, None, None]:
    if jobs > 1 and len(todo) > 1 and not observer.watches_test:
        from bcibench.evaluation.parallel.workers import run_in_workers

        yield from run_in_workers(plan, todo, jobs, threads, observer.epoch)
        return
    for index, folder in todo.items():
        run_fold(
            plan,
            index,
            folder,
            threads,
            functools.partial(observer.epoch, index),
            observer.watches_test,
        )
        yield index
