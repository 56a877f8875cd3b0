"""Keeping the garbage collector away from the million objects that importing the libraries makes.

Left alone, it takes a quarter of the imports' time, and then runs so seldom that one fold's arrays
outlive the next. Freezing affects the whole process, so only bcibench's own processes do it.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_freezing = False


def freeze_imports() -> None:
    """Declare this process bcibench's own."""
    global _freezing
    _freezing = True


@contextmanager
def importing() -> Iterator[None]:
    """Around heavy imports. A cycle that is alive at its end is never collected."""
    if not (_freezing and gc.isenabled()):
        yield
        return
    known = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > known:
            gc.freeze()
        gc.enable()


def collect() -> None:
    """Free a finished training, which Lightning leaves in cycles, if that is quick."""
    if _freezing:
        gc.collect()
