"""Saying only once in a run what the training of every fold would say: that the fast path is on.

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


def limit_announcements(lock: Any) -> Callable[[logging.LogRecord], bool]:
    """Show an announcement only if it can take the lock, which worker processes may share.

    Returns the filter that was added to the log for this.
    """

    def is_shown(record: logging.LogRecord) -> bool:
        return record.levelno != logging.INFO or lock.acquire(False)  # without waiting

    _FAST_PATH_LOG.addFilter(is_shown)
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
        _FAST_PATH_LOG.removeFilter(log_filter)
