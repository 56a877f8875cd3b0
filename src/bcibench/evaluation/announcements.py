"""Saying only once in a run what every fold's training would say: a warning, or that the fast path is on.

A warning is shown once by each process that trains folds.

The fast path is a quicker way to compute the first layers of a user's or braindecode's network. Its
"announcement" is the INFO message of models/fast/external_networks.py. A lock serves as the flag that it has
been shown: the first message takes the lock, and nothing releases it.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# It is named rather than imported, since a classical model's run does not import PyTorch.
_FAST_PATH_LOG = logging.getLogger("bcibench.models.fast.external_networks")
# The logs that warn during a fold's training.
_FOLD_LOGS = [logging.getLogger(f"bcibench.{name}") for name in ("models.estimator", "training.checkpoints")]


def limit_announcements(lock: Any) -> Callable[[logging.LogRecord], bool]:
    """Show each warning once, and an announcement only if it can take the lock, which workers may share.

    Returns the filter that was added to the logs for this.
    """
    shown_warnings: set[str] = set()

    def is_shown(record: logging.LogRecord) -> bool:
        if record.levelno == logging.INFO and record.name == _FAST_PATH_LOG.name:
            return lock.acquire(False)  # without waiting
        is_repeated = record.levelno == logging.WARNING and record.getMessage() in shown_warnings
        shown_warnings.add(record.getMessage())
        return not is_repeated

    for log in (_FAST_PATH_LOG, *_FOLD_LOGS):
        log.addFilter(is_shown)
    return is_shown


@contextmanager
def announcing_once(is_announced: bool = False) -> Iterator[None]:
    """Within this block and process, show only the first announcement, or none if `is_announced`."""
    lock = threading.Lock()
    if is_announced:
        lock.acquire()
    log_filter = limit_announcements(lock)
    try:
        yield
    finally:
        for log in (_FAST_PATH_LOG, *_FOLD_LOGS):
            log.removeFilter(log_filter)
