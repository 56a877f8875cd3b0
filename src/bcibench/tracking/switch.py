"""The switch that turns MLflow tracking off for one call, as in `bcibench.run(..., track=False)`.

It is a context variable, so that it need not be passed through every function in between, and so that calls
in other threads are not affected.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_tracking_is_on = ContextVar("tracking", default=True)


def is_tracking() -> bool:
    """Whether runs are recorded in MLflow at this moment. By default they are."""
    return _tracking_is_on.get()


@contextmanager
def tracking_if(enabled: bool) -> Iterator[None]:
    """Turn tracking on or off for the length of a block."""
    token = _tracking_is_on.set(enabled)
    try:
        yield
    finally:
        _tracking_is_on.reset(token)
