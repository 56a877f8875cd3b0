"""Compiling a loop over NumPy arrays to machine code with Numba, ahead of its first call.

The other modules of this package decorate their loops with `compile_loop`. A loop annotates each parameter
as `Vector`, `Matrix`, `Cube`, `int` or `float`, which tells the decorator the types to compile it for. The
arrays are float32. The loop is compiled when the decorator runs, which for a top-level function is when its
module is imported.
"""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args

import numba
import numpy as np

# Contiguous float32 arrays of one, two and three axes. A type checker reads the first argument of
# `Annotated`, and `compile_loop` gives Numba the second, in which `::1` means contiguous.
Vector = Annotated[np.ndarray, numba.float32[::1]]
Matrix = Annotated[np.ndarray, numba.float32[:, ::1]]
Cube = Annotated[np.ndarray, numba.float32[:, :, ::1]]

_NUMBA_SCALAR_TYPES = {int: numba.int64, float: numba.float64}

_NUMBA_OPTIONS: dict[str, Any] = {
    # The compiler may fuse a multiplication with an addition, and reorder sums, which lets it use vector
    # instructions. The other "fast math" flags are left off, so NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc"},
    # A division by zero gives infinity or NaN, as in NumPy, so no division needs a check.
    "error_model": "numpy",
    # Other Python threads may run while a loop does.
    "nogil": True,
}


def compile_loop(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function at once for float32 arrays, or load its compiled code from Numba's cache on disk.

    For other types, such as float64 arrays, it is compiled when it is first called with them.

    Two cautions for whoever writes a loop. Indices are not checked against the arrays' bounds. And a loop
    must not call one from another file, because Numba renews its cache only when the loop's own file changes.
    """
    parameters = inspect.signature(loop).parameters.values()
    signature = tuple(_get_numba_type(parameter.annotation) for parameter in parameters)
    try:
        return _compile_with_cache(loop, signature)
    except (RuntimeError, OSError):  # there is no folder to which the cache can be written
        compiled = numba.njit(**_NUMBA_OPTIONS)(loop)
        compiled.compile(signature)
        return compiled


def _get_numba_type(annotation: Any) -> Any:
    """Look up Numba's type for `int` or `float`, or take it out of `Vector`, `Matrix` or `Cube`."""
    if annotation in _NUMBA_SCALAR_TYPES:
        return _NUMBA_SCALAR_TYPES[annotation]
    return get_args(annotation)[1]


def _compile_with_cache(loop: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    """Load a loop from the cache, or compile it and store it there. A damaged cache is replaced."""
    compiled = numba.njit(cache=True, **_NUMBA_OPTIONS)(loop)
    try:
        compiled.compile(signature)
    except Exception:  # reading a damaged file can raise anything
        compiled.recompile()  # this empties the loop's cache
        compiled.compile(signature)
    return compiled
