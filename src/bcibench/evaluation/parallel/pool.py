"""Starting the worker processes in which folds run, for `jobs=2` and more.

A worker needs PyTorch and other libraries that take seconds to import. So for the command line on Linux,
one *fork server* process makes those imports (see `preload.py`), and every worker is a copy of it. Such
workers start at once, and share the libraries' memory.

Anywhere else, and whenever `training.device` is not `cpu`, each worker starts afresh through loky, joblib's
process pool. That leaves no server behind in a user's Python session, and never runs the user's script a
second time.

This module itself imports nothing slow, so that the command line can start the server early.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bcibench.utils.caller_state import set_environment
from bcibench.utils.own_process import is_process_claimed

# The environment variables that limit the threads of the numerical libraries.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def _temporary_environment(**variables: str) -> Iterator[None]:
    """Set environment variables for the length of a `with` block."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        set_environment(before)


def _is_command_line() -> bool:
    """Whether this process was started as `bcibench` or as `python -m bcibench`."""
    main_file = Path(getattr(sys.modules["__main__"], "__file__", ""))
    is_bcibench = main_file.name == "bcibench" or main_file.parts[-2:] == ("bcibench", "__main__.py")
    return is_process_claimed() and is_bcibench  # the command line "claims" its process when it starts


def start_fork_server() -> Any | None:
    """Start the fork server unless it is running, and return the multiprocessing context that uses it.

    Returns None where there can be no such server. Call this early, so that the server makes its imports
    while this process makes its own.
    """
    # The server must import the same modules as this process, so it is given our search path as PYTHONPATH.
    # That cannot work under `python -E`, which ignores the variable, or if a folder's name has the separator.
    search_path = [str(Path(entry).absolute()) for entry in sys.path]
    can_pass_search_path = not sys.flags.ignore_environment and os.pathsep not in "".join(search_path)
    # A forked worker imports the main module again, which would run a user's script a second time.
    if sys.platform == "linux" and can_pass_search_path and _is_command_line():
        from multiprocessing import forkserver

        with (
            # PYTHONSAFEPATH keeps the working folder, where a file may hide a library, off the server's path.
            _temporary_environment(PYTHONPATH=os.pathsep.join(search_path), PYTHONSAFEPATH="1"),
            suppress(OSError),  # it cannot start if, say, TMPDIR is too long for the name of its socket
        ):
            forkserver.set_forkserver_preload(["bcibench.evaluation.parallel.preload"])
            forkserver.ensure_running()
            return multiprocessing.get_context("forkserver")
    return None


def choose_worker_context(on_cpu: bool) -> Any:
    """Return the multiprocessing context that starts workers: the fork server's if possible, or loky's.

    A GPU's driver may not survive a fork, so workers that do not train on the CPU always start afresh.
    """
    from joblib.externals.loky.backend import get_context

    if on_cpu:
        fork_server_context = start_fork_server()
        if fork_server_context is not None:
            return fork_server_context
    return get_context()


def _initialise_worker(
    environment: dict[str, str], initializer: Callable[..., None], *arguments: Any
) -> None:
    """Run first in each worker. A forked one has the server's environment, which may be out of date."""
    set_environment(environment)
    initializer(*arguments)


def make_pool(
    context: Any, size: int, threads: int, initializer: Callable[..., None], *arguments: Any
) -> Any:
    """Make a pool of `size` workers, each limited to `threads`, that first call `initializer(*arguments)`.

    `context` comes from `choose_worker_context`. The pool is loky's ProcessPoolExecutor. Unlike Python's own,
    it can send its workers a class that a script or a notebook defines, such as the user's network.
    """
    from joblib.externals.loky import ProcessPoolExecutor

    thread_limits = dict.fromkeys(_THREAD_VARIABLES, str(threads))
    environment = {**os.environ, **thread_limits}
    return ProcessPoolExecutor(
        size,
        context=context,
        initializer=_initialise_worker,
        initargs=(environment, initializer, *arguments),
        env=thread_limits,  # loky sets these in a worker that starts afresh, before it imports anything
    )
