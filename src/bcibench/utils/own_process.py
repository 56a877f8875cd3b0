"""Knowing whether bcibench owns this process, and if so, speeding up Python's garbage collection.

Some speed-ups change a whole process for good, so they are used only in one that runs nothing but bcibench.
The command line and bcibench's worker processes declare that with `claim_process`. In any other process, such
as a user's script or notebook, `speed_up_imports` and `collect_garbage` do nothing.

Importing PyTorch, Lightning and MLflow makes about a million objects, which the garbage collector would
walk through again and again. "Freezing" them makes it skip them from then on. docs/speed.md has the time that
is saved.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_claimed = False


def is_process_claimed() -> bool:
    """Whether `claim_process` was called, so that bcibench may change this process for good."""
    return _claimed


def claim_process() -> None:
    """Declare that this process runs only bcibench, which allows speed-ups that cannot be undone.

    Besides those in this file, `training/devices.py` then tunes the memory allocator, and
    `evaluation/parallel/pool.py` may fork its workers.
    """
    global _claimed
    _claimed = True


@contextmanager
def speed_up_imports() -> Iterator[None]:
    """Pause the garbage collector during a block of heavy imports, and then freeze all existing objects.

    Nothing is frozen if the block imported no new module. Keep other work out of the block: objects that
    refer to each other in a cycle, and exist at its end, are never freed.
    """
    if not _claimed or not gc.isenabled():  # the collector is already paused if such blocks are nested
        yield
        return
    n_modules_before = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > n_modules_before:
            gc.freeze()
        gc.enable()


def collect_garbage() -> None:
    """Free the memory of a finished training, whose objects Lightning leaves in reference cycles.

    This is done only in a claimed process, where it is quick because the imports are frozen.
    """
    if _claimed:
        gc.collect()
