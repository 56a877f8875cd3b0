"""Putting back the global state that a call of bcibench changes in the program that called it.

bcibench and the libraries that it uses set environment variables, seed random generators, add warning
filters and more. A user's script or notebook should notice none of that after `bcibench.run` returns. So
the public functions carry the decorator `restores_caller_state`.

Throughout, an `ExitStack` serves as a list of steps that undo changes: closing it runs them, the last first.
"""

import functools
import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ParamSpec, TypeVar

from bcibench.utils.console import ConsoleHandler, log

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


@contextmanager
def set_temporarily(owner: object, **values: Any) -> Iterator[None]:
    """Set attributes of an object or module for the length of a block, and then put the old values back."""
    with ExitStack() as undo:
        for name, value in values.items():
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield


def set_environment(variables: dict[str, str]) -> None:
    """Make the environment variables exactly these: remove all others, and set those that differ."""
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    for name, value in variables.items():
        if os.environ.get(name) != value:
            os.environ[name] = value


def flushes_denormals() -> bool:
    """Whether the CPU is set to round denormal floats, those below the smallest normal one, to zero.

    PyTorch can switch that mode, but cannot report it.
    """
    return sys.float_info.min / 2 == 0


def _set_import_path(entries: list[str]) -> None:
    sys.path[:] = entries


def _prepare_process() -> ExitStack:
    """Save the state that a call may change, and set up what it needs. Closing the result undoes both."""
    import multiprocessing
    import random

    import numpy as np

    undo = ExitStack()
    undo.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", "IProgress not found")  # from importing Lightning in a notebook
    undo.callback(set_environment, dict(os.environ))
    undo.callback(_set_import_path, list(sys.path))
    undo.callback(random.setstate, random.getstate())
    undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
    if multiprocessing.get_start_method(allow_none=True) is None:
        # The caller has not chosen how to start processes (fork or spawn). Merely making a multiprocessing
        # lock settles that, after which the caller's own `set_start_method` would fail.
        undo.callback(multiprocessing.set_start_method, None, force=True)
    _prepare_torch(undo)
    _prepare_logging(undo)
    return undo


def _prepare_torch(undo: ExitStack) -> None:
    """If the caller has imported PyTorch, save its settings in `undo`, and make float32 the default."""
    torch = sys.modules.get("torch")
    if not torch:
        return
    undo.callback(torch.set_default_dtype, torch.get_default_dtype())
    torch.set_default_dtype(torch.float32)
    # ONNX Runtime resets this mode of the CPU when it first loads a network.
    undo.callback(torch.set_flush_denormal, flushes_denormals())


def _prepare_logging(undo: ExitStack) -> None:
    """Show bcibench's messages as the command line does, unless the caller has set up logging."""
    if log.hasHandlers():
        return
    handler = ConsoleHandler()
    log.addHandler(handler)
    undo.callback(log.removeHandler, handler)
    if log.level == logging.NOTSET:
        log.setLevel(logging.INFO)
        undo.callback(log.setLevel, logging.NOTSET)


class _RunningCalls:
    """A context manager that counts the calls of public functions that are running.

    One such function may call another, and calls may overlap in threads. So only the first call to begin
    saves the state, and only the last to end puts it back.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.n_running = 0
        self.undo = ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if self.n_running == 0:
                self.undo = _prepare_process()
            self.n_running += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.n_running -= 1
            if self.n_running == 0:
                self.undo.close()


_running_calls = _RunningCalls()


def restores_caller_state(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Decorate a public function so that the global state that it may change is put back when it returns.

    That covers the environment variables, the import path, the warning filters, the global random
    generators of Python and NumPy, and some settings of multiprocessing, PyTorch and logging.
    """

    @functools.wraps(function)
    def call(*arguments: Parameters.args, **options: Parameters.kwargs) -> Returned:
        with _running_calls:
            return function(*arguments, **options)

    return call
