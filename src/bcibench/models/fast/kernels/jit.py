"""Compiling a loop over NumPy arrays."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args

import numba
import numpy as np

Vector = Annotated[np.ndarray, numba.float32[::1]]
Matrix = Annotated[np.ndarray, numba.float32[:, ::1]]
Cube = Annotated[np.ndarray, numba.float32[:, :, ::1]]
_SCALARS = {int: numba.int64, float: numba.float64}

# Sums may be reordered, which vectorises them. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc"}, "error_model": "numpy", "nogil": True}


def kernel(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Compile now for the annotated types, or load that from disk; for float64, when first called.

    Indices are not checked. Numba notices a change only in the loop's own file, so loops call no
    other file's.
    """
    kinds = [parameter.annotation for parameter in inspect.signature(loop).parameters.values()]
    signature = tuple(_SCALARS.get(kind) or get_args(kind)[1] for kind in kinds)
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(loop)
        try:
            compiled.compile(signature)
        except Exception:  # a damaged file can raise anything
            compiled.recompile()  # which empties its cache
            compiled.compile(signature)
    except (RuntimeError, OSError):  # there is nowhere to write
        compiled = numba.njit(**_OPTIONS)(loop)
        compiled.compile(signature)
    return compiled
