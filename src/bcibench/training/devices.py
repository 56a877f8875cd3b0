"""Choosing a device, and setting up the process for it."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import torch
from threadpoolctl import threadpool_limits

from bcibench.errors import InputError

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX = -1, -3, -4
_KEPT_BYTES = 1 << 28


def choose_device(name: str) -> torch.device:
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if name == "auto":
        name = next((kind for kind in present if present[kind]), "cpu")
    elif name in present and not present[name]:
        raise InputError(
            f"training.device={name}, but PyTorch {torch.__version__} finds no such device. "
            "Install a build that supports it, or set training.device=cpu."
        )
    if name == "cuda":
        torch.backends.cudnn.deterministic = True
    return torch.device(name)


def _glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            getattr(ctypes.CDLL(None), function)(*arguments)


@contextmanager
def keeping_memory() -> Iterator[None]:
    """Keep freed blocks of any size for the next step. Fresh pages cost more than most layers do."""
    _glibc("malloc_trim", 0)
    _glibc("mallopt", _M_MMAP_MAX, 0)
    _glibc("mallopt", _M_TRIM_THRESHOLD, -1)
    try:
        yield
    finally:
        _glibc("mallopt", _M_MMAP_MAX, 1 << 16)  # glibc's default
        _glibc("mallopt", _M_TRIM_THRESHOLD, _KEPT_BYTES)
        _glibc("malloc_trim", 0)


@contextmanager
def computing(threads: int) -> Iterator[None]:
    """Hold PyTorch and BLAS to so many threads, and treat denormal numbers as zero.

    Weights under an L2 penalty, and gradients through long recurrences, decay into that range,
    where a CPU is many times slower.
    """
    # By default glibc returns even middling blocks to the system, and pays page faults at every batch.
    _glibc("mallopt", _M_MMAP_THRESHOLD, 1 << 25)  # the most that it accepts
    _glibc("mallopt", _M_TRIM_THRESHOLD, _KEPT_BYTES)
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads):
            torch.set_flush_denormal(True)
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(before)
