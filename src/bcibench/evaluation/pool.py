"""Pools of worker processes. This module imports nothing heavy.

On Linux, workers are forked from one server that has made the imports. They start at once, share
the libraries' memory, and a second pool imports nothing again.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

if sys.platform == "linux":

    class _Process(multiprocessing.context.ForkServerProcess):
        def start(self) -> None:
            """Hide the user's script, which the child would otherwise run again."""
            script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
            try:
                super().start()
            finally:
                sys.modules["__main__"] = script

    class _Forks(multiprocessing.context.ForkServerContext):
        Process = _Process


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


def start_server() -> Any | None:
    """The context that forks from the server, or None if there can be none.

    Call it early: the server makes its imports while this process makes its own.
    """
    path = [str(Path(entry).absolute()) for entry in sys.path]
    if sys.platform == "linux" and not sys.flags.ignore_environment and os.pathsep not in "".join(path):
        from multiprocessing import forkserver

        # The server must import what this process does, and not what lies in the working folder.
        # It cannot start if, say, TMPDIR is too long for a socket's name.
        with _environment(PYTHONPATH=os.pathsep.join(path), PYTHONSAFEPATH="1"), suppress(OSError):
            forkserver.set_forkserver_preload(["bcibench.evaluation.preload"])
            forkserver.ensure_running()
            return _Forks()
    return None


def worker_context(on_cpu: bool) -> Any:
    """A GPU's driver may not survive a fork, so its workers start afresh."""
    from joblib.externals.loky.backend import get_context

    return (on_cpu and start_server()) or get_context()


def _begin(environment: dict[str, str], initializer: Callable[..., None], *arguments: Any) -> None:
    os.environ.clear()  # the server's may be out of date
    os.environ.update(environment)
    initializer(*arguments)


def make_pool(
    context: Any, size: int, threads: int, initializer: Callable[..., None], *arguments: Any
) -> Any:
    """Loky's executor, which can also send classes that a script or a notebook defines."""
    from joblib.externals.loky import ProcessPoolExecutor

    limits = dict.fromkeys(_THREAD_VARIABLES, str(threads))
    given = ({**os.environ, **limits}, initializer, *arguments)
    return ProcessPoolExecutor(size, context=context, initializer=_begin, initargs=given, env=limits)
