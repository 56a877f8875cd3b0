"""Choosing the device to train on, and setting up the process so that it computes quickly.

The two context managers change settings of the whole process, such as the number of threads and the way
in which memory is allocated, for the length of a `with` block. Their effects on the memory allocator cannot
be undone exactly, and partly outlast the block.
"""

import ctypes
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from bcibench.errors import InputError
from bcibench.utils.caller_state import flushes_denormals
from bcibench.utils.own_process import is_process_claimed

# The codes of two parameters of `mallopt`, which tunes the memory allocator of glibc, Linux's usual C
# library.
_M_TRIM_THRESHOLD = -1  # how much freed memory is kept before some is returned to the operating system
_M_MMAP_MAX = -4  # how many large blocks may get pages of their own, which are returned once they are freed

# Values for those parameters.
_NEVER_TRIM = -1
_TRIM_THRESHOLD_AFTER_TRAINING = 1 << 28  # 256 MB
_DEFAULT_MMAP_MAX = 1 << 16  # glibc's default
# For `configure_computation`: just under 32 MB, the limit up to which glibc raises its mmap threshold.
_LARGE_BLOCK_BYTES = 31 << 20


def choose_device(name: str) -> torch.device:
    """Return the device that `training.device` names, and refuse a GPU that is not there.

    `auto` takes an NVIDIA GPU ("cuda") if there is one, or else Apple's ("mps"), or else the CPU.
    """
    is_available = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if name == "auto":
        available_gpus = [gpu for gpu in is_available if is_available[gpu]]
        return torch.device(available_gpus[0] if available_gpus else "cpu")
    if name in is_available and not is_available[name]:
        raise InputError(
            f"training.device={name}, but PyTorch {torch.__version__} finds no such device. "
            "Install a build that supports it, or set training.device=cpu."
        )
    return torch.device(name)


def seed_generators(seed: int, device: torch.device | None = None) -> None:
    """Seed the global generators of PyTorch, and those of NumPy and Python, which a user's code may draw on.

    The GPUs' generators are left alone, unless `device` is a GPU.
    """
    if device is None or device.type == "cpu":
        torch.default_generator.manual_seed(seed)
    else:
        torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)


def _call_glibc(function_name: str, *arguments: int) -> None:
    """Call a function of the C library on Linux. Do nothing elsewhere, or if the library lacks it."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            getattr(ctypes.CDLL(None), function_name)(*arguments)


@contextmanager
def keep_freed_memory() -> Iterator[None]:
    """Within the block, keep freed memory for reuse instead of returning it to the operating system.

    Every training step allocates and frees the same large tensors, and getting fresh pages for them takes
    longer than computing most layers does. The memory is returned when the block ends.

    glibc's settings cannot be read, so they cannot be restored exactly. Therefore this acts only on Linux, in
    a process that bcibench started (the command line or a worker), and never in a user's script or notebook.
    """
    if not is_process_claimed():
        yield
        return
    _call_glibc("malloc_trim", 0)  # returns all free memory to the operating system
    _call_glibc("mallopt", _M_MMAP_MAX, 0)
    _call_glibc("mallopt", _M_TRIM_THRESHOLD, _NEVER_TRIM)
    try:
        yield
    finally:
        _call_glibc("mallopt", _M_MMAP_MAX, _DEFAULT_MMAP_MAX)
        _call_glibc("mallopt", _M_TRIM_THRESHOLD, _TRIM_THRESHOLD_AFTER_TRAINING)
        _call_glibc("malloc_trim", 0)


@contextmanager
def configure_computation(threads: int) -> Iterator[None]:
    """Within the block, limit PyTorch and NumPy's linear algebra to this many threads.

    Gradients are turned on, even if the caller has turned them off. Denormal numbers (those below about
    1e-38 in float32) count as zero: weights under an L2 penalty, and gradients through long recurrences,
    decay into that range, where a CPU is many times slower.

    When the block ends, these settings and PyTorch's random generators are put back as they were.
    """
    # Allocate one large block and free it at once. From then on glibc reuses freed blocks up to that size,
    # rather than ask the operating system for fresh pages each time.
    np.empty(_LARGE_BLOCK_BYTES, np.uint8)
    threads_before = torch.get_num_threads()
    flushed_denormals_before = flushes_denormals()
    gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads), torch.random.fork_rng(gpus), torch.enable_grad():
            torch.set_flush_denormal(True)
            yield
    finally:
        torch.set_flush_denormal(flushed_denormals_before)
        torch.set_num_threads(threads_before)
