"""Holding back a cluster's signal to stop until the job has saved its work.

submitit is the library through which Hydra runs jobs on Slurm. Shortly before a job's time limit, or when
the job is pre-empted (its node is given to another job), the job receives a signal. submitit's handler for
that signal would raise an exception or exit at once, in the middle of a training step.

So while a job runs, `defer_stop_signal` puts in a handler that only notes the signal. The observer in
`pausing.py` sees that note when the current training epoch or fold ends, and stops the training at a
checkpoint. Then `worker.py` passes the signal on to submitit.
"""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


class StopSignal:
    """Whether the cluster has told this job to stop, and what is needed to pass that on to submitit later."""

    def __init__(self) -> None:
        self.received: tuple[int, FrameType | None] | None = None
        """The arguments with which the signal's handler was called, or None if no signal has come."""
        self.submitit_handler: Any = None
        """The handler that submitit had installed for the signal."""

    def record(self, signal_number: int, frame: FrameType | None) -> None:
        """A signal handler that only notes that the signal has come."""
        self.received = (signal_number, frame)

    def pass_on(self) -> None:
        """Call submitit's handler with the signal that was held back.

        If submitit puts the job back into the cluster's queue, it ends this process. If it gives the job up
        instead, this returns, so that the job can report that it was interrupted and be launched again.
        """
        from submitit.core.utils import UncompletedJobError

        assert self.received
        try:
            self.submitit_handler(*self.received)
        except UncompletedJobError:
            return


@contextmanager
def defer_stop_signal(in_worker_process: bool) -> Iterator[StopSignal]:
    """Within the block, note the cluster's signal to stop in the yielded object, and do not act on it.

    `in_worker_process` is false if the job runs in the process of the user's command. Outside a worker
    process that submitit started, no handler is changed and no signal is ever noted.
    """
    stop_signal = StopSignal()
    started_by_submitit = in_worker_process and "SUBMITIT_EXECUTOR" in os.environ
    if not started_by_submitit:
        yield stop_signal
        return
    import submitit

    signal_number = getattr(signal, f"SIG{submitit.JobEnvironment.USR_SIG}")  # SIGUSR2 by default
    stop_signal.submitit_handler = signal.signal(signal_number, stop_signal.record)
    try:
        yield stop_signal
    finally:
        # Once a signal has come, our handler stays: a second signal must not cut short the job's ending.
        if not stop_signal.received:
            signal.signal(signal_number, stop_signal.submitit_handler)
