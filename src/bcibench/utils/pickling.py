"""Pickling a Python object to find out what it consists of. Such a pickle is never loaded again.

digests.py hashes it for the cache, and models/estimator.py looks in it for code of the user's.
"""

import io
import sys
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np


@dataclass(frozen=True)
class PickledObject:
    """An object's content, and the origin of its code."""

    content: bytes
    """The pickle. Code from a notebook, the main script or inside a function is in it whole, and other code
    only by name."""
    packages: set[str]
    """The top-level packages that define its classes and functions, such as "sklearn" or "__main__"."""


def pickle_for_inspection(value: object) -> PickledObject | None:
    """Pickle an object, without the parts known to differ between processes. Returns None if that fails."""
    file = io.BytesIO()
    pickler = _InspectingPickler(file)
    try:
        pickler.dump(value)
    except Exception:  # pickling a user's object can raise anything
        return None
    return PickledObject(file.getvalue(), pickler.packages)


class _InspectingPickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.packages: set[str] = set()

    def persistent_id(self, value: Any) -> Any:
        """Note each part of the object, and return what to pickle in its place, or None to keep it."""
        if callable(value):  # every instance is pickled together with its class
            module_name = getattr(value, "__module__", None) or type(value).__module__
            self.packages.add(module_name.partition(".")[0])
        if type(value) is set and all(type(item) is str for item in value):
            return "set", sorted(value)  # each process has its own order
        if value is np.random.mtrand._rand:
            return "NumPy's global generator"  # each process starts it from another seed
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):  # its own pickle holds its address in memory
            as_bytes = value.detach().cpu().flatten().contiguous().view(torch.uint8).numpy().tobytes()
            return str(value.dtype), tuple(value.shape), value.requires_grad, as_bytes
        return None
