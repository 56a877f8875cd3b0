"""Running folds in worker processes, which report their epochs through a queue."""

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
from bcibench.evaluation.experiment import Experiment, Plan
from bcibench.evaluation.fold_result import run_fold
from bcibench.evaluation.parallel.pool import make_pool, worker_context
from bcibench.training.progress import Pause, Record
from bcibench.utils.own_process import claim_process, collect_garbage
from bcibench.utils.processes import exit_with

_WORTH_PAUSING = 2  # what is left of a fold, in units of the set-up that going on repeats
_state: dict[str, Any] = {}


def _start(events: Any, parent: int, level: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends the workers
    exit_with(parent)
    claim_process()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("bcibench").setLevel(level)
    _state["events"] = events


def first_shares(n_folds: int, jobs: int) -> list[float]:
    """How much of each of the first folds to train before all others, so that no worker ends idle.

    This is McNaughton's (1959) rule: lay the folds end to end and cut them into `jobs` equal
    lengths. A fold that is cut begins one worker's share and ends another's.
    """
    cuts = (worker * n_folds % jobs for worker in range(1, jobs))
    return [1 - cut / jobs for cut in cuts if cut and n_folds > jobs]


def _can_pause(experiment: Experiment) -> bool:
    """Other people's networks and callbacks may have state that no checkpoint holds."""
    model = experiment.model
    is_ours = type(model).__module__.startswith("bcibench.") and "arguments" not in type(model).model_fields
    return is_ours and not experiment.training.callbacks


def _run(plan: Plan, index: int, folder: Path, threads: int, share: float, worth: float) -> bool:
    """Whether the fold is finished, rather than paused after `share` of its epochs."""
    collect_garbage()  # a paused fold's remains
    began, first_at, due = time.monotonic(), 0.0, share < 1

    def on_epoch(record: Record) -> None:
        nonlocal first_at, due
        _state["events"].put((index, record))
        first_at, done = first_at or time.monotonic(), record["epoch"] / record["of"]
        if due and done >= share and record["stage"] == 0:  # finished stages are not all saved
            due, left = False, (time.monotonic() - first_at) * (1 - done) / done
            if done < 1 and left >= worth * max(1, first_at - began):
                raise Pause

    try:
        run_fold(plan, index, folder, threads, on_epoch)
    except Pause:
        return False
    return True


def run_in_workers(
    plan: Plan,
    folders: dict[int, Path],
    jobs: int,
    threads: int,
    on_epoch: Callable[[int, Record], None],
) -> Iterator[int]:
    """Yield each fold's index as it finishes."""
    context = worker_context(on_cpu=plan.experiment.training.device == "cpu")
    events = context.Queue()
    level = logging.getLogger("bcibench").getEffectiveLevel()
    pool = make_pool(context, min(jobs, len(folders)), threads, _start, events, os.getpid(), level)

    def submit(index: int, share: float) -> Any:
        return pool.submit(_run, plan, index, folders[index], threads, share, _WORTH_PAUSING)

    shares = first_shares(len(folders), jobs) if _can_pause(plan.experiment) else []
    try:
        running = {index: submit(index, share) for index, share in zip_longest(folders, shares, fillvalue=1)}
        while running:
            try:
                index, record = events.get(timeout=0.05)
                if index in running:
                    on_epoch(index, record)
            except queue.Empty:
                pass
            for index in [index for index, future in running.items() if future.done()]:
                if running.pop(index).result():
                    yield index
                else:
                    running[index] = submit(index, 1)
    except BrokenProcessPool as error:
        raise InputError(
            f"A worker process died, perhaps for lack of memory: {str(error).splitlines()[0]} "
            "Run again with fewer jobs; finished folds are kept."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)
        events.close()
