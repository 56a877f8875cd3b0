"""About how long a table will take on this machine, from a few timed steps of each of its runs."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcibench.config.overrides import take
from bcibench.errors import InputError
from bcibench.evaluation.experiment import Plan
from bcibench.evaluation.fitting import Fitter
from bcibench.models.base import NetworkModel
from bcibench.protocols.base import Fold
from bcibench.training.devices import computing
from bcibench.utils import cache
from bcibench.utils.processes import usable_cores
from bcibench.workflows.tables.planning import PlannedCell
from bcibench.workflows.tables.request import Request

_LONG = 1000  # steps of a network; a classical model's fold counts as 25
_TIMED_SECONDS = 0.25
_CLASSICAL_TRIALS = 600
_PER_RUN, _PER_FOLD = 1.5, 0.15  # seconds, for plots, files and MLflow


@dataclass(frozen=True)
class Estimate:
    seconds: float
    at_most: bool
    """Early stopping may end it sooner."""

    def __str__(self) -> str:
        size, unit = next(
            each
            for each in [(3600, "hours"), (60, "minutes"), (0, "seconds")]
            if self.seconds >= 1.5 * each[0]
        )
        amount = f"{float(f'{self.seconds / max(1, size):.2g}'):g} {unit}"
        sooner = ", or less where training stops early" if self.at_most else ""
        return f"This will take about {amount} on this machine{sooner}."


def estimate(planned: Sequence[PlannedCell], request: Request) -> Estimate | None:
    """None for a table so short that timing it is not worth while, or one that a cluster runs."""
    plans = {tuple(item.overrides): item.plan for item in planned if item.plan}.values()
    given, for_hydra = list(request.overrides), list(request.for_hydra)
    jobs, threads, fresh = take(given, "jobs") or 1, take(given, "threads"), take(given, "fresh")
    launcher, repeats = take(for_hydra, "hydra/launcher") or "basic", max(1, len(request.seeds))
    if (
        repeats * sum(_work(plan, fold) for plan in plans for fold in plan.folds) < _LONG
        or "slurm" in launcher
    ):
        return None
    launched = take(for_hydra, "hydra.launcher.n_jobs") or -1
    width = (
        1 if launcher == "basic" else min(len(plans) * repeats, launched if launched > 0 else usable_cores())
    )
    threads = max(1, usable_cores() // (jobs * width)) if threads == "auto" else threads or 1
    total = 0.0
    for plan in plans:
        done = cache.cache_root() / "work" / plan.key(threads, False)
        left = [
            f for i, f in enumerate(plan.folds) if fresh or not (done / f"fold-{i}" / "fold.json").exists()
        ]
        folds = [*left, *plan.folds * (repeats - 1)]
        try:
            with computing(threads):
                training = _seconds(plan, folds) if folds else 0
        except InputError:  # as its run will say
            training = 0
        side_by_side = min(usable_cores(), width * min(jobs, len(plan.folds)))
        total += training / side_by_side + repeats * (_PER_RUN + _PER_FOLD * len(plan.folds)) / width
    return Estimate(total, any(plan.experiment.training.patience and _is_neural(plan) for plan in plans))


def _is_neural(plan: Plan) -> bool:
    return isinstance(plan.experiment.model, NetworkModel)


def _batches(plan: Plan, rows: np.ndarray) -> int:
    """In an epoch over these trials, with their crops and copies."""
    experiment = plan.experiment
    copies = experiment.augmentation.copies * int(np.sum(plan.trials.labels[rows] == experiment.target))
    return math.ceil((len(rows) + copies) * len(plan.crops.starts) / experiment.training.batch_size)


def _work(plan: Plan, fold: Fold) -> int:
    """A fold's steps, if no early stop comes."""
    if not _is_neural(plan):
        return 25
    training, tuning = plan.experiment.training, plan.experiment.tuning
    steps = training.steps or training.epochs * _batches(plan, fold.train)
    if tuning:
        tuned = training.for_tuning(tuning.epochs, tuning.lr)
        steps += tuned.steps or tuned.epochs * _batches(plan, fold.tune)
    return steps * training.ensemble


def _part(plan: Plan, fold: Fold, share: float) -> Fold:
    """That share of each side, with two trials of every class at least."""

    def some(rows: np.ndarray) -> np.ndarray:
        labels = plan.trials.labels[rows]
        each = [rows[labels == label] for label in np.unique(labels)]
        return np.concatenate([rows[:0], *(own[: max(2, round(share * len(own)))] for own in each)])

    return fold.changed(train=some(fold.train), valid=some(fold.valid), test=some(fold.test))


def _seconds(plan: Plan, folds: Sequence[Fold]) -> float:
    fold, n_trials = folds[0], sum(len(each.train) for each in folds)
    if not _is_neural(plan):
        Fitter(0).fit(plan, _part(plan, fold, 20 / len(fold.train)))  # its imports
        part, began = _part(plan, fold, _CLASSICAL_TRIALS / len(fold.train)), time.monotonic()
        Fitter(0).fit(plan, part).probabilities(plan.trials, part.test)
        return (time.monotonic() - began) * n_trials / len(part.train)
    share = 1 / _batches(plan, fold.train)
    step = _timed(plan, _part(plan, fold, 2 * share))
    if 4 * step < _TIMED_SECONDS:  # an epoch of two steps is mostly what surrounds them
        step = _timed(plan, _part(plan, fold, 2 * _TIMED_SECONDS / step * share))
    # Preparing and scoring a fold costs about another epoch.
    return step * sum(_work(plan, each) + _batches(plan, each.train) for each in folds)


def _timed(plan: Plan, part: Fold) -> float:
    """Seconds per step, with its share of an epoch's scoring."""
    short: dict[str, Any] = {"epochs": 3, "steps": None, "ensemble": 1, "callbacks": {}, "average_last": 0}
    training = plan.experiment.training.changed(**short, patience=None, second_phase=False)
    ends: list[float] = []
    fitter = Fitter(0, on_epoch=lambda _: ends.append(time.monotonic()))
    fitter.fit(Plan(plan.experiment.changed(training=training), plan.trials, [part], plan.crops), part)
    return float(np.diff(ends).mean()) / _batches(plan, part.train)
