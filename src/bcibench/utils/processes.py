"""Signals, and the lives of worker processes."""

import functools
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


class Terminated(BaseException):
    """SIGTERM arrived. Like KeyboardInterrupt, it passes through `except Exception`."""


def _terminate(*_: object) -> None:
    raise Terminated


@contextmanager
def raising_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into Terminated, unless the caller or a cluster's launcher handles it already."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _watch(parent: int, over: threading.Event) -> None:
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            if over.wait(0.2):
                return
    os._exit(1)


@functools.cache
def exit_with(parent: int) -> None:
    """End this process when `parent` is gone, so that `kill -9` leaves no worker behind."""
    threading.Thread(target=_watch, args=(parent, threading.Event()), daemon=True).start()


@contextmanager
def exiting_with(parent: int) -> Iterator[None]:
    """The same within a block. No thread is left after it, so the process may then fork."""
    over = threading.Event()
    watcher = threading.Thread(target=_watch, args=(parent, over), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
