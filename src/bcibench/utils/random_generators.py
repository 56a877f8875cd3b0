"""Running a check on a user's network without changing the random numbers that its training will draw."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


@contextmanager
def keep_random_generators(device: torch.device) -> Iterator[None]:
    """Undo what a block draws from the global generators of Python, NumPy and PyTorch, on `device` too."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng([device] if device.type == "cuda" else []):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
