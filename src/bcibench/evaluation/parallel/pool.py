"""Pools of worker processes. This module imports nothing heavy.

For the command line on Linux, workers are forked from one server that has made the imports. They
start at once and share the libraries' memory. Anywhere else each starts afresh, through loky, which
leaves no server behind and never runs the caller's script again.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bcibench.utils.caller_state import set_environment
from bcibench.utils.own_process import is_own_process

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        set_environment(before)


def _is_the_command() -> bool:
    """A forked worker imports the main module again, which is safe only if that is our own."""
    main = Path(getattr(sys.modules["__main__"], "__file__", ""))
    return is_own_process() and (main.name == "bcibench" or main.parts[-2:] == ("bcibench", "__main__.py"))


def start_server() -> Any | None:
    """The context that forks from the server, or None if there can be none.

    Call it early: the server makes its imports while this process makes its own.
    """
    path = [str(Path(entry).absolute()) for entry in sys.path]
    can_fork = (
        sys.platform == "linux" and not sys.flags.ignore_environment and os.pathsep not in "".join(path)
    )
    if can_fork and _is_the_command():
        from multiprocessing import forkserver

        # The server must import what this process does, and not what lies in the working folder.
        # It cannot start if, say, TMPDIR is too long for a socket's name.
        with _environment(PYTHONPATH=os.pathsep.join(path), PYTHONSAFEPATH="1"), suppress(OSError):
            forkserver.set_forkserver_preload(["bcibench.evaluation.parallel.preload"])
            forkserver.ensure_running()
            return multiprocessing.get_context("forkserver")
    return None


def worker_context(on_cpu: bool) -> Any:
    """A GPU's driver may not survive a fork, so its workers start afresh."""
    from joblib.externals.loky.backend import get_context

    return (on_cpu and start_server()) or get_context()


def _begin(environment: dict[str, str], initializer: Callable[..., None], *arguments: Any) -> None:
    set_environment(environment)  # the server's may be out of date
    initializer(*arguments)


def make_pool(
    context: Any, size: int, threads: int, initializer: Callable[..., None], *arguments: Any
) -> Any:
    """Loky's executor, which can also send classes that a script or a notebook defines."""
    from joblib.externals.loky import ProcessPoolExecutor

    limits = dict.fromkeys(_THREAD_VARIABLES, str(threads))
    given = ({**os.environ, **limits}, initializer, *arguments)
    return ProcessPoolExecutor(size, context=context, initializer=_begin, initargs=given, env=limits)
