"""Running all folds of a plan, and gathering their result."""

import functools
import logging
import shutil
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from bcibench import cache
from bcibench.evaluation._paradigms import by_repetitions, by_trials_seen, transfer_rate
from bcibench.evaluation._scoring import chance_level, folds_p_value
from bcibench.evaluation.experiment import Experiment, Plan, make_plan
from bcibench.evaluation.fold_result import FoldResult, read_fold, run_fold
from bcibench.evaluation.metrics import _LEVEL, _one_class_folds, _p_value, _verdicts, correct, scores
from bcibench.evaluation.observer import Observer
from bcibench.models.base import NetworkModel
from bcibench.preprocessing.steps import TrialStep
from bcibench.processes import usable_cores
from bcibench.settings import Settings

_IN_VOLTS = 1e-3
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
class Result:
    plan: Plan
    folds: list[FoldResult]

    @functools.cached_property
    def predictions(self) -> pd.DataFrame:
        return pd.concat([fold.predictions for fold in self.folds], ignore_index=True)

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        """The content of result.json, less what tracking and the output folder add."""
        trials, experiment = self.plan.trials, self.plan.experiment
        folds = [{**f.summary, "decoder": str(f.decoder), "reused": f.reused} for f in self.folds]
        found = scores(self.predictions, trials.classes)
        means = ["train_accuracy", "accuracy_before"] if experiment.tuning else ["train_accuracy"]
        found |= {name: float(np.mean([fold[name] for fold in folds])) for name in means}
        adapts = any(isinstance(step, TrialStep) and step.adapts for step in experiment.preprocessing)
        knows_subjects = not self.plan.folds[0].new_subjects or bool(experiment.tuning)
        found |= self._score(found)
        p = _p_value(self.predictions, knows_subjects, found["metric"], self.plan._is_mutual)
        if experiment.shuffle_labels:  # each fold then draws a model at random, which may hit a true signal
            p = max(p, folds_p_value(self.predictions, found["metric"]))
        warnings = _verdicts(self.predictions, knows_subjects, found["metric"], p)
        if warnings and isinstance(experiment.model, NetworkModel) and folds[0]["input_scale"] < _IN_VOLTS:
            warnings[-1] += (
                f" The network's input is in volts (about {folds[0]['input_scale']:.0e}), which is too small "
                "for a short training. Add preprocessing=microvolts or zscore."
            )
        if "watched_loss" in (self.folds[0].history or [{}])[0] and experiment.training.draw_test_loss:
            epochs = pd.concat(pd.DataFrame(fold.history).query("stage == 0") for fold in self.folds)
            losses = epochs.groupby("epoch")[["train_loss", "watched_loss"]].mean()
            found["loss_by_epoch"] = dict(zip(["train", "test"], losses.T.to_numpy().tolist(), strict=True))
        return {
            **found,
            "pooled_accuracy": float(correct(self.predictions).mean()),
            "at_chance": p > _LEVEL,
            "chance_p": p,
            "one_class_folds": list(_one_class_folds(self.predictions)),
            "test_minus_train": found["accuracy"] - found["train_accuracy"],
            **self.plan._data_facts,
            "synthetic": experiment.dataset.synthetic,
            "uses_unlabelled_test_data": adapts,
            "uses_earlier_test_labels": bool(experiment.training.online_lr),
            "adaptation": experiment._adaptation,
            "dropped": trials.dropped,
            "warnings": [*trials.warnings, *warnings],
            "folds": folds,
        }

    def _score(self, found: dict[str, Any]) -> dict[str, Any]:
        """The chosen one of the measures `found`, and the figures of the paradigm."""
        plan, rows, (measure, why) = self.plan, self.predictions, self.plan._measure
        if rows["label"].nunique() < 2 and measure != "accuracy":
            measure, why = "accuracy", "only one class is tested"
        by_fold = pd.Series([fold.summary[measure] for fold in self.folds], dtype=float).dropna()
        score = {
            "metric": measure,
            "metric_reason": why,
            "score": found[measure],
            "score_std": float(by_fold.std()) if len(by_fold) > 1 else None,
            "score_chance": chance_level(rows["label"], measure),
        }
        if plan.experiment.tuning and len(by_fold):
            before = pd.Series([fold.summary[f"{measure}_before"] for fold in self.folds], dtype=float)
            score["score_before"] = float(before.mean())
        if plan._paradigm == "evoked" and rows["label"].nunique() > 1:
            score["repetitions"] = by_repetitions(rows, measure)
        if plan.experiment._adapts_in_order:
            score["score_by_trials_seen"] = by_trials_seen(rows, measure)
        if plan._paradigm == "ssvep":
            score["itr"] = transfer_rate(rows, len(plan.trials.classes), plan.experiment.dataset.window)
        return score


def evaluate(
    what: Experiment | Plan, execution: Execution | None = None, observer: Observer | None = None
) -> Result:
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
    return Result(plan, [results[index] for index in folders])


def _run(
    plan: Plan, todo: dict[int, Path], jobs: int, threads: int, observer: Observer
) -> Generator[int, None, None]:
    if jobs > 1 and len(todo) > 1 and not observer.watches_test:
        from bcibench.evaluation.workers import run_in_workers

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
