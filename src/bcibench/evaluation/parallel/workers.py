"""Running an experiment's folds in several worker processes at once. Start with `run_in_workers`.

A worker saves each fold's result in that fold's folder, where the main process reads it. Meanwhile it sends
the scores of every training epoch through a queue, for the progress bar and MLflow. Those are an
`EpochRecord`: a dict with the epoch's number under "epoch", and that of the last one planned under "of".
A `Plan` is an experiment with its trials and folds.

Five folds on two workers would leave one worker idle during the last fold. To avoid that, the first fold is
paused half way at a checkpoint, and goes to the end of the line. Whichever worker is free at the end
finishes it. The result is the same as without the pause. Only bcibench's own networks are paused, and only
if the rest of their training takes long enough to be worth it.
"""

import logging
import os
import queue
import signal
import time
from collections.abc import Callable, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

from joblib.externals.loky import BrokenProcessPool

from bcibench.errors import InputError
from bcibench.evaluation.announcements import limit_announcements
from bcibench.evaluation.experiment import Experiment, Plan
from bcibench.evaluation.fold_result import run_fold
from bcibench.evaluation.parallel.pool import choose_worker_context, make_pool
from bcibench.training.progress import EpochRecord, PauseTraining
from bcibench.utils.own_process import claim_process, collect_garbage
from bcibench.utils.processes import exit_with_parent

# Resuming a fold repeats its set-up. So it is paused only if what is left takes this many times as long.
_MIN_RATIO_TO_PAUSE = 2
_MIN_SETUP_SECONDS = 1  # a quicker set-up counts as this long, so that short folds are never paused
_POLL_SECONDS = 0.05  # how long the main process waits for an epoch, before it looks for finished folds

# In a worker: the queue that takes (fold index, epoch's record) to the main process.
_epoch_queue: Any = None


def run_in_workers(
    plan: Plan,
    folders: dict[int, Path],
    jobs: int,
    threads: int,
    on_epoch: Callable[[int, EpochRecord], None],
) -> Iterator[int]:
    """Run folds in up to `jobs` processes, and yield each fold's index as that fold finishes.

    `folders` has the index of each fold to be run, with the folder for its result. Each process computes on
    `threads` threads. `on_epoch` is called in this process, with a fold's index and an epoch's scores. The
    workers are killed when the generator ends.
    """
    context = choose_worker_context(on_cpu=plan.experiment.training.device == "cpu")
    epoch_queue = context.Queue()
    announcement_lock = context.Lock()
    log_level = logging.getLogger("bcibench").getEffectiveLevel()
    n_workers = min(jobs, len(folders))
    pool = make_pool(
        context, n_workers, threads, _set_up_worker, epoch_queue, os.getpid(), log_level, announcement_lock
    )

    def submit(index: int, share: float) -> Any:
        """Queue a fold to be trained up to this share of its epochs, and return its Future."""
        return pool.submit(
            _run_fold_in_worker, plan, index, folders[index], threads, share, _MIN_RATIO_TO_PAUSE
        )

    shares = compute_pause_points(len(folders), jobs) if _can_pause(plan.experiment) else []
    try:
        # The first few folds get the `shares`, and the others the share 1, which is all of their epochs.
        futures = {index: submit(index, share) for index, share in zip_longest(folders, shares, fillvalue=1)}
        while futures:
            try:
                index, record = epoch_queue.get(timeout=_POLL_SECONDS)
                if index in futures:  # a fold's last epochs may arrive after it was reported as finished
                    on_epoch(index, record)
            except queue.Empty:
                pass
            stopped_folds = [index for index, future in futures.items() if future.done()]
            for index in stopped_folds:
                is_finished = futures.pop(index).result()
                if is_finished:
                    yield index
                else:  # it was paused
                    futures[index] = submit(index, share=1)
    except BrokenProcessPool as error:
        raise InputError(
            f"A worker process died, perhaps for lack of memory: {str(error).splitlines()[0]} "
            "Run again with fewer jobs; finished folds are kept."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)
        epoch_queue.close()


def compute_pause_points(n_folds: int, jobs: int) -> list[float]:
    """Compute after which share of their epochs the first few folds pause, so that no worker ends idle.

    This is McNaughton's (1959) rule: lay the folds end to end, and cut them into `jobs` equal lengths, one
    for each worker. A fold that is cut is begun first by one worker, and finished last by another. Five
    folds and two jobs give [0.5]. The list is empty if the folds divide evenly, or all run at once.
    """
    if n_folds <= jobs:
        return []
    shares = []
    for worker in range(1, jobs):
        # This worker's length begins after `worker * n_folds / jobs` folds: `remainder / jobs` into a fold.
        remainder = worker * n_folds % jobs
        if remainder:
            shares.append(1 - remainder / jobs)
    return shares


def _can_pause(experiment: Experiment) -> bool:
    """Whether a checkpoint is sure to hold the whole state of a training.

    A network from outside bcibench, or a user's callback, loss or the like, may have state that it does not
    save.
    """
    model_class = type(experiment.model)
    wraps_another_network = "arguments" in model_class.model_fields  # a user's own, or braindecode's
    is_built_in = model_class.__module__.startswith("bcibench.") and not wraps_another_network
    training = experiment.training
    has_users_code = training.callbacks or training.own_parts or experiment.augmentation.transform is not None
    return is_built_in and not has_users_code


def _set_up_worker(epoch_queue: Any, parent_pid: int, log_level: int, announcement_lock: Any) -> None:
    """Prepare a worker process, before its first fold."""
    global _epoch_queue
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process handles Ctrl-C, and ends the workers
    exit_with_parent(parent_pid)
    claim_process()  # only bcibench runs here, so it may use speed-ups that change the whole process
    logging.basicConfig(format="%(message)s")
    logging.getLogger("bcibench").setLevel(log_level)
    limit_announcements(announcement_lock)
    _epoch_queue = epoch_queue


def _run_fold_in_worker(
    plan: Plan, index: int, folder: Path, threads: int, share: float, min_ratio_to_pause: float
) -> bool:
    """Run a fold, and pause it after `share` of its epochs if that pays. Returns whether it is finished."""
    collect_garbage()  # free what a fold that was paused in this worker has left behind
    started_at = time.monotonic()
    first_epoch_ended_at = None
    may_pause = share < 1

    def on_epoch(record: EpochRecord) -> None:
        """Send the epoch to the main process. On reaching `share`, decide once whether to pause."""
        nonlocal first_epoch_ended_at, may_pause
        _epoch_queue.put((index, record))
        if first_epoch_ended_at is None:
            first_epoch_ended_at = time.monotonic()
        share_done = record["epoch"] / record["of"]
        # Only the fold's first training (stage 0) is paused. In a later one, such as its fine-tuning, the
        # earlier ones may not have been saved, and would have to be repeated.
        if may_pause and share_done >= share and record["stage"] == 0:
            may_pause = False
            seconds_left = (time.monotonic() - first_epoch_ended_at) * (1 - share_done) / share_done
            setup_seconds = max(_MIN_SETUP_SECONDS, first_epoch_ended_at - started_at)
            if share_done < 1 and seconds_left >= min_ratio_to_pause * setup_seconds:
                raise PauseTraining  # the training loop saves a checkpoint, and lets this pass on

    try:
        run_fold(plan, index, folder, threads, on_epoch)
    except PauseTraining:
        return False
    return True
