"""Leaving the caller's process as it was found."""

import functools
import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ParamSpec, TypeVar

from bcibench.utils.console import Console, log

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


@contextmanager
def changing(owner: object, **values: Any) -> Iterator[None]:
    """Set attributes for the length of a block."""
    with ExitStack() as undo:
        for name, value in values.items():
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield


def set_environment(wanted: dict[str, str]) -> None:
    """Make the environment equal to `wanted`."""
    for name in os.environ.keys() - wanted.keys():
        del os.environ[name]
    os.environ.update({name: value for name, value in wanted.items() if os.environ.get(name) != value})


def flushes_denormals() -> bool:
    return sys.float_info.min / 2 == 0


def _remember() -> ExitStack:
    """Note what a call, or a library that it imports, may change. Closing the result puts it back."""
    import multiprocessing
    import random

    import numpy as np

    undo = ExitStack()
    undo.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", "IProgress not found")  # importing Lightning in a notebook says so
    undo.callback(set_environment, dict(os.environ))
    undo.callback(sys.path.__setitem__, slice(None), list(sys.path))
    undo.callback(random.setstate, random.getstate())
    undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
    if multiprocessing.get_start_method(allow_none=True) is None:  # making any lock would settle it
        undo.callback(multiprocessing.set_start_method, None, force=True)
    if torch := sys.modules.get("torch"):
        undo.callback(torch.set_default_dtype, torch.get_default_dtype())
        torch.set_default_dtype(torch.float32)
        undo.callback(torch.set_flush_denormal, flushes_denormals())  # ONNX Runtime's first session resets it
    if not log.hasHandlers():  # unless the caller has set up logging, speak as the command line does
        console = Console()
        log.addHandler(console)
        undo.callback(log.removeHandler, console)
        if log.level == logging.NOTSET:
            log.setLevel(logging.INFO)
            undo.callback(log.setLevel, logging.NOTSET)
    return undo


class _Calls:
    """Calls may nest, and overlap in threads: the first to begin remembers, and the last restores."""

    def __init__(self) -> None:
        self.lock, self.running, self.undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.running:
                self.undo = _remember()
            self.running += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.running -= 1
            if not self.running:
                self.undo.close()


_calls = _Calls()


def leaves_no_trace(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """For public functions: put back the environment, import path, warning filters and generators."""

    @functools.wraps(function)
    def call(*arguments: Parameters.args, **options: Parameters.kwargs) -> Returned:
        with _calls:
            return function(*arguments, **options)

    return call
