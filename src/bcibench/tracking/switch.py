"""Switching tracking off for the length of a call, as `track=False` does."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_tracking = ContextVar("tracking", default=True)


def is_tracking() -> bool:
    return _tracking.get()


@contextmanager
def tracking_if(wanted: bool) -> Iterator[None]:
    token = _tracking.set(wanted)
    try:
        yield
    finally:
        _tracking.reset(token)
