"""Choosing a device, and setting up the process for it."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from bcibench.errors import InputError
from bcibench.utils.caller_state import flushes_denormals
from bcibench.utils.own_process import is_own_process

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_LARGE_BLOCK = 31 << 20  # glibc adapts up to 32 MB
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
    return torch.device(name)


def _glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            getattr(ctypes.CDLL(None), function)(*arguments)


@contextmanager
def keeping_memory() -> Iterator[None]:
    """Keep freed blocks of any size for the next step, since fresh pages cost more than most layers do.

    glibc's settings cannot be read or put back, so a caller's process is left alone.
    """
    if not is_own_process():
        yield
        return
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
    """Hold PyTorch and BLAS to so many threads, and afterwards put back all that training changes.

    Denormal numbers count as zero meanwhile. Weights under an L2 penalty, and gradients through long
    recurrences, decay into that range, where a CPU is many times slower.
    """
    # Once it has seen a large block freed, glibc reuses blocks up to that size rather than map them afresh.
    np.empty(_LARGE_BLOCK, np.uint8)
    before, flushed = torch.get_num_threads(), flushes_denormals()
    gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads), torch.random.fork_rng(gpus), torch.enable_grad():
            torch.set_flush_denormal(True)
            yield
    finally:
        torch.set_flush_denormal(flushed)
        torch.set_num_threads(before)
