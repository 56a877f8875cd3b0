"""Stopping in good order when a cluster says that a job's time is up, or that it is pre-empted."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Notice:
    """submitit's warning signal, held back until the job has saved its work."""

    def __init__(self) -> None:
        self.received: tuple[int, Any] | None = None
        self.handler: Any = None

    def pass_on(self) -> None:
        """Let submitit act on it. That ends the process if it requeues the job, and else this returns."""
        from submitit.core.utils import UncompletedJobError

        assert self.received
        try:
            self.handler(*self.received)
        except UncompletedJobError:
            return


@contextmanager
def holding_notice(launched: bool) -> Iterator[Notice]:
    """Within a job of submitit's, note its signal rather than let it raise in the middle of a step."""
    notice = Notice()
    if not (launched and "SUBMITIT_EXECUTOR" in os.environ):
        yield notice
        return
    import submitit

    number = getattr(signal, f"SIG{submitit.JobEnvironment.USR_SIG}")
    notice.handler = signal.signal(number, lambda *received: setattr(notice, "received", received))
    try:
        yield notice
    finally:
        if not notice.received:  # or a repeated signal would spoil the job's last moments
            signal.signal(number, notice.handler)
