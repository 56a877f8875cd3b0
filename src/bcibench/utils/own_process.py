"""Speed-ups that affect a whole process and cannot be undone.

They apply only where bcibench owns the process: in the command line and in workers, never in a
caller's. Each saves over a tenth of some run; docs/speed.md has the figures.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_claimed = False


def is_own_process() -> bool:
    return _claimed


def claim_process() -> None:
    """Declare this process bcibench's own."""
    global _claimed
    _claimed = True


@contextmanager
def importing() -> Iterator[None]:
    """Keep the garbage collector away from the million objects that heavy imports make.

    A cycle that is alive at the end of the block is never collected.
    """
    if not (_claimed and gc.isenabled()):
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


def collect_garbage() -> None:
    """Free a finished training, which Lightning leaves in cycles. With the imports frozen, that is quick."""
    if _claimed:
        gc.collect()
