"""Ending processes cleanly: handling SIGTERM, and stopping a worker whose parent process has died.

SIGTERM is the signal that `kill` and a cluster's scheduler send. By default it ends Python at once, without
running any `finally` block. A worker is a process that bcibench starts to do work in parallel. This file also
counts the cores that workers can use.
"""

import functools
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_PARENT_CHECK_SECONDS = 0.2


class Terminated(BaseException):
    """Raised when the process receives SIGTERM. Like KeyboardInterrupt, `except Exception` lets it pass."""


def _raise_terminated(*_: object) -> None:
    raise Terminated


@contextmanager
def raising_on_sigterm() -> Iterator[None]:
    """Within a block, make SIGTERM raise `Terminated`, so that the program can clean up as after Ctrl-C.

    This does nothing if the calling program or a cluster's launcher handles the signal already, nor outside
    the main thread, where Python allows no handler to be set.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    previous_handler = signal.signal(signal.SIGTERM, _raise_terminated)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def _watch_parent(parent_pid: int, stop_watching: threading.Event) -> None:
    """Wait until the parent has died, and then end this whole process. Returns if told to stop first."""
    import psutil

    with suppress(psutil.Error):  # raised if the parent is gone already
        parent = psutil.Process(parent_pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            if stop_watching.wait(_PARENT_CHECK_SECONDS):
                return
    os._exit(1)  # sys.exit would end only this thread


@functools.cache  # one thread is enough, however often a worker calls this
def exit_with_parent(parent: int) -> None:
    """Start a thread that ends this process once the process with the id `parent` has died.

    A parent that is stopped by `kill -9` cannot stop its workers, which would otherwise run on.
    """
    never_set = threading.Event()
    threading.Thread(target=_watch_parent, args=(parent, never_set), daemon=True).start()


@contextmanager
def exiting_with_parent(parent: int) -> Iterator[None]:
    """End this process if the process with the id `parent` dies during a block.

    Unlike `exit_with_parent`, this leaves no thread running afterwards, so the process can then safely fork.
    """
    stop_watching = threading.Event()
    watcher = threading.Thread(target=_watch_parent, args=(parent, stop_watching), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        stop_watching.set()
        watcher.join()


def count_usable_cores() -> int:
    """Count the cores that this process may run on. In a cluster's job, that is not all of the machine's."""
    if hasattr(os, "sched_getaffinity"):  # macOS and Windows lack it
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
