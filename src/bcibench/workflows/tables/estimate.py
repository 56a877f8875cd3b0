"""Estimating how long a table will take on this machine, before its cells run.

`bcibench reproduce` runs an experiment for each cell of a published table, which can take hours. To say so
beforehand, each experiment's model is trained briefly on a small part of one fold, and the time is scaled up
to all the folds that are not in the cache yet. That happens in a dry run too.

A `Plan` is an experiment with its trials and folds. A "step" is one update of a network, on one batch, and an
epoch is one pass over its training trials. A classical model is one that is fitted in one go, such as LDA. A
run is one cell's experiment with one seed, and overrides are KEY=VALUE arguments.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcibench.config.overrides import pop_override_value
from bcibench.errors import InputError
from bcibench.evaluation.experiment import Plan
from bcibench.evaluation.fitting import Fitter
from bcibench.models.base import NetworkModel
from bcibench.protocols.base import Fold
from bcibench.training.devices import configure_computation
from bcibench.utils import cache
from bcibench.utils.processes import count_usable_cores
from bcibench.workflows.tables.planning import PlannedCell
from bcibench.workflows.tables.request import TableRequest

# A table with fewer steps than this in all is over so soon that timing it is not worth while.
_MIN_STEPS_TO_ESTIMATE = 1000
# A classical model has no steps. For that limit, each of its folds counts as this many.
_STEPS_PER_CLASSICAL_FOLD = 25
# A network is first timed on epochs of two steps. If such an epoch takes under half of this time, it is timed
# again on epochs of about twice this time.
_TIMED_SECONDS = 0.25
# A classical model is fitted to a few trials to warm up, and then timed on a larger number.
_CLASSICAL_WARM_UP_TRIALS = 20
_CLASSICAL_TIMED_TRIALS = 600
# The time that goes into plots, files and MLflow.
_OVERHEAD_SECONDS_PER_RUN = 1.5
_OVERHEAD_SECONDS_PER_FOLD = 0.15


@dataclass(frozen=True)
class DurationEstimate:
    """How long a table is expected to take. As a string, it is a sentence for the user."""

    seconds: float
    may_stop_early: bool
    """Whether some training uses early stopping, so that the table may take less time."""

    def __str__(self) -> str:
        if self.seconds >= 1.5 * 3600:
            amount, unit = self.seconds / 3600, "hours"
        elif self.seconds >= 1.5 * 60:
            amount, unit = self.seconds / 60, "minutes"
        else:
            amount, unit = self.seconds, "seconds"
        rounded_amount = float(f"{amount:.2g}")  # two significant digits
        caveat = ", or less where training stops early" if self.may_stop_early else ""
        return f"This will take about {rounded_amount:g} {unit} on this machine{caveat}."


def estimate_duration(planned: Sequence[PlannedCell], request: TableRequest) -> DurationEstimate | None:
    """Estimate how long the planned cells will take, by timing a little of each one's training.

    Returns None if the table is too short to be worth timing, or runs on a Slurm cluster. The options `jobs`,
    `threads` and `fresh` are taken from the command line alone, and not from the table's file.
    """
    # Cells with the same overrides share one job, so they count once.
    plans = list({tuple(cell.overrides): cell.plan for cell in planned if cell.plan}.values())
    n_repeats = max(1, len(request.seeds))

    # These lists are copies, since reading an override removes it.
    cell_overrides = list(request.cell_overrides)
    hydra_overrides = list(request.hydra_overrides)
    folds_at_once = pop_override_value(cell_overrides, "jobs") or 1
    requested_threads = pop_override_value(cell_overrides, "threads")
    fresh = pop_override_value(cell_overrides, "fresh")  # fresh=true ignores the cache
    launcher_name = pop_override_value(hydra_overrides, "hydra/launcher") or "basic"

    n_steps = 0
    for plan in plans:
        n_steps += sum(_count_steps(plan, fold) for fold in plan.folds)
    if n_repeats * n_steps < _MIN_STEPS_TO_ESTIMATE or "slurm" in launcher_name:
        return None

    launcher_n_jobs = pop_override_value(hydra_overrides, "hydra.launcher.n_jobs")
    runs_at_once = _count_runs_at_once(launcher_name, launcher_n_jobs, len(plans) * n_repeats)
    if requested_threads == "auto":
        threads = max(1, count_usable_cores() // (folds_at_once * runs_at_once))
    else:
        threads = requested_threads or 1

    total_seconds = 0.0
    for plan in plans:
        # The plan has the first seed, so only that repeat's folds can be looked for in the cache.
        first_repeat_folds = plan.folds if fresh else _find_uncached_folds(plan, threads)
        later_repeat_folds = plan.folds * (n_repeats - 1)
        training_seconds = _estimate_training_seconds(
            plan, [*first_repeat_folds, *later_repeat_folds], threads
        )
        trainings_at_once = min(count_usable_cores(), runs_at_once * min(folds_at_once, len(plan.folds)))
        overhead_seconds = _OVERHEAD_SECONDS_PER_RUN + _OVERHEAD_SECONDS_PER_FOLD * len(plan.folds)
        total_seconds += training_seconds / trainings_at_once + n_repeats * overhead_seconds / runs_at_once
    # The option training.patience turns early stopping on.
    may_stop_early = any(plan.experiment.training.patience and _is_network(plan) for plan in plans)
    return DurationEstimate(total_seconds, may_stop_early)


def _count_runs_at_once(launcher_name: str, launcher_n_jobs: int | None, n_runs: int) -> int:
    """How many of the table's runs the launcher will run side by side."""
    if launcher_name == "basic":  # Hydra's default, which runs one after another
        return 1
    if launcher_n_jobs and launcher_n_jobs > 0:
        return min(n_runs, launcher_n_jobs)
    return min(n_runs, count_usable_cores())


def _find_uncached_folds(plan: Plan, threads: int) -> list[Fold]:
    """The folds whose results an earlier command has not left in the cache."""
    # This repeats where `bcibench.evaluation.runner` keeps finished folds. The key's `False` is the runner's
    # `watches_test`, which is true only for a hyperparameter search that stops poor candidates early.
    work_folder = cache.get_cache_root() / "work" / plan.key(threads, False)
    return [
        fold
        for number, fold in enumerate(plan.folds)
        if not (work_folder / f"fold-{number}" / "fold.json").exists()
    ]


def _is_network(plan: Plan) -> bool:
    return isinstance(plan.experiment.model, NetworkModel)


def _count_batches(plan: Plan, rows: np.ndarray) -> int:
    """Count the batches in one epoch over the trials with these row numbers.

    The option augmentation.copies repeats the trials of the class that dataset.target names. Each trial then
    gives an example for each of its crops, which are the pieces that the model takes.
    """
    experiment = plan.experiment
    n_target_trials = int(np.sum(plan.trials.labels[rows] == experiment.target))
    n_copies = experiment.augmentation.copies * n_target_trials
    n_examples = (len(rows) + n_copies) * len(plan.crops.starts)
    return math.ceil(n_examples / experiment.training.batch_size)


def _count_steps(plan: Plan, fold: Fold) -> int:
    """Count a fold's steps, with fine-tuning and all members of an ensemble, if nothing stops early."""
    if not _is_network(plan):
        return _STEPS_PER_CLASSICAL_FOLD
    training = plan.experiment.training
    tuning = plan.experiment.tuning  # the options of protocol=finetune, or None
    # A training's length is set in steps, or else in epochs.
    n_steps = training.steps or training.epochs * _count_batches(plan, fold.train)
    if tuning:
        fine_tuning = training.for_tuning(tuning.epochs, tuning.lr)
        n_steps += fine_tuning.steps or fine_tuning.epochs * _count_batches(plan, fold.tune)
    return n_steps * training.ensemble


def _estimate_training_seconds(plan: Plan, folds: Sequence[Fold], threads: int) -> float:
    """Estimate the time to train and test these folds one after another, from a part of the first."""
    try:
        with configure_computation(threads):
            if not folds:
                return 0
            if _is_network(plan):
                return _estimate_network_seconds(plan, folds)
            return _estimate_classical_seconds(plan, folds)
    except InputError:  # the cell's real run will meet the same error, and report it
        return 0


def _estimate_classical_seconds(plan: Plan, folds: Sequence[Fold]) -> float:
    """Time one small fit and test of a classical model, and scale that by the number of training trials."""
    first_fold = folds[0]
    # The first fit imports libraries, which must not count.
    warm_up_fold = _shrink_fold(plan, first_fold, _CLASSICAL_WARM_UP_TRIALS / len(first_fold.train))
    Fitter(seed=0).fit(plan, warm_up_fold)

    timed_fold = _shrink_fold(plan, first_fold, _CLASSICAL_TIMED_TRIALS / len(first_fold.train))
    started = time.monotonic()
    Fitter(seed=0).fit(plan, timed_fold).probabilities(plan.trials, timed_fold.test)
    timed_seconds = time.monotonic() - started
    n_training_trials = sum(len(fold.train) for fold in folds)
    return timed_seconds * n_training_trials / len(timed_fold.train)


def _estimate_network_seconds(plan: Plan, folds: Sequence[Fold]) -> float:
    """Time a few steps of a network, and multiply by the number of steps in the folds."""
    first_fold = folds[0]
    share_per_step = 1 / _count_batches(plan, first_fold.train)  # of the fold's training trials
    seconds_per_step = _time_one_step(plan, _shrink_fold(plan, first_fold, 2 * share_per_step))
    if 4 * seconds_per_step < _TIMED_SECONDS:
        # With steps this quick, an epoch of two is mostly the work around them. So time longer epochs.
        steps_per_epoch = 2 * _TIMED_SECONDS / seconds_per_step
        seconds_per_step = _time_one_step(
            plan, _shrink_fold(plan, first_fold, steps_per_epoch * share_per_step)
        )
    # Preparing and scoring a fold takes about as long as one more epoch.
    n_steps = sum(_count_steps(plan, fold) + _count_batches(plan, fold.train) for fold in folds)
    return seconds_per_step * n_steps


def _time_one_step(plan: Plan, small_fold: Fold) -> float:
    """Train for three epochs, and return the seconds per step, with its share of an epoch's scoring."""
    # Whatever would change the number of epochs, or add work to them, is turned off.
    short_training = plan.experiment.training.changed(
        epochs=3, steps=None, ensemble=1, callbacks={}, average_last=0, patience=None, second_phase=False
    )
    short_plan = Plan(plan.experiment.changed(training=short_training), plan.trials, [small_fold], plan.crops)
    epoch_end_times: list[float] = []
    fitter = Fitter(seed=0, on_epoch=lambda _: epoch_end_times.append(time.monotonic()))
    fitter.fit(short_plan, small_fold)
    # Measuring from one epoch's end to the next leaves out the first epoch, which is slowed by starting up.
    seconds_per_epoch = float(np.diff(epoch_end_times).mean())
    return seconds_per_epoch / _count_batches(plan, small_fold.train)


def _shrink_fold(plan: Plan, fold: Fold, share: float) -> Fold:
    """Cut the fold's training, validation and test sets to this share of each class, but not below two."""

    def shrink(rows: np.ndarray) -> np.ndarray:
        """Keep the first trials of each class among these row numbers."""
        labels = plan.trials.labels[rows]
        kept_rows = [rows[:0]]  # starts empty, so that there is something to concatenate even without trials
        for label in np.unique(labels):
            class_rows = rows[labels == label]
            n_kept = max(2, round(share * len(class_rows)))
            kept_rows.append(class_rows[:n_kept])
        return np.concatenate(kept_rows)

    return fold.changed(train=shrink(fold.train), valid=shrink(fold.valid), test=shrink(fold.test))
