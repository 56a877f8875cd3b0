"""A user's own loss, optimiser, schedule or batch transform, as the value of an option.

Such a "part" is a class, a function, a `functools.partial` of either, or a callable object. A `_target_` in
YAML becomes a partial (see config/building.py). This file makes a fresh part for each training, and describes
a part in JSON for the stored config of a run. A `_target_` is the dotted name of a class or function, in a
dict whose other keys are its arguments.
"""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from bcibench.errors import InputError, listing
from bcibench.utils.digests import is_json_value

OwnPart = Callable[..., Any]

OBJECT_PREFIX = "Python object "
"""Begins the description of a part that cannot be made again from it, as in "Python object FocalLoss"."""


class NestedTarget(functools.partial[Any]):
    """A `_target_` among the arguments of another. It is called anew whenever the outer one is used."""


def call_part(part: OwnPart, key: str, *arguments: Any, **options: Any) -> Any:
    """Call a part that makes something, such as an optimiser's class. `key` is its option, for messages."""
    try:
        return _make_arguments(part)(*arguments, **options)
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: {name_part(part)} cannot be made: {error}. Check its arguments.") from None


def make_function(part: OwnPart, key: str) -> OwnPart:
    """Make the loss or transform for one training. A class is instantiated, and an object is copied.

    So what one fold's loss has learnt does not reach another fold. A function cannot be copied, so any state
    in its globals or closure is shared.
    """
    if isinstance(_unwrap(part), type):
        return call_part(part, key)
    try:
        return _make_arguments(copy.deepcopy(part))
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{key}: every training needs its own copy of {name_part(part)}, which cannot be made: {error}. "
            "Pass a class or a function, and check its arguments."
        ) from None


def list_wrapping_warnings(part: Any, key: str) -> list[str]:
    """Warn if a loss or transform only wraps the object that does the work, as in `lambda x, y: bank(x, y)`.

    An object that a function calls is not copied, so what it keeps from one fold reaches the next, in which
    those trials may be tested. And a loss's parameters are trained only if the loss itself is the module.
    This sees the objects that the function itself names, and no other kind of shared state.
    """
    if not callable(part):
        return []
    target = _unwrap(part)
    if inspect.isfunction(target):
        variables = inspect.getclosurevars(target)
        named_values = {**variables.globals, **variables.nonlocals}
        shared = [name for name, value in named_values.items() if _may_keep_state(value)]
        if shared:
            return [
                f"{key}: {name_part(part)} calls {listing(shared)}, which all folds share. Whatever that "
                "keeps from one fold can leak into the next, and its parameters are not trained. Pass the "
                "object itself, or its class, and each fold gets its own."
            ]
    wrapped_objects = [getattr(target, "__self__", None), *getattr(part, "args", ())]
    if key == "training.loss" and any(_has_parameters(value) for value in wrapped_objects):
        return [f"{key}: the parameters behind {name_part(part)} are not trained. Pass the module itself."]
    return []


def _may_keep_state(value: Any) -> bool:
    """Whether a value is a callable object. PyTorch's and NumPy's own count only if they have parameters."""
    if not callable(value) or inspect.isroutine(value) or isinstance(value, type | functools.partial):
        return False
    library = type(value).__module__.partition(".")[0]
    return library not in ("torch", "numpy") or _has_parameters(value)


def _has_parameters(value: Any) -> bool:
    """Whether a value is a PyTorch module with parameters. This does without importing PyTorch."""
    is_module = hasattr(value, "named_parameters") and not isinstance(value, type)
    return is_module and any(True for _ in value.named_parameters())


def _unwrap(part: OwnPart) -> OwnPart:
    return part.func if isinstance(part, functools.partial) else part


def _make_arguments(value: Any) -> Any:
    """Replace each `NestedTarget` within a value by the result of calling it."""
    if isinstance(value, functools.partial):
        made = functools.partial(value.func, *value.args, **_make_arguments(value.keywords))
        return made() if isinstance(value, NestedTarget) else made
    if type(value) is dict:
        return {name: _make_arguments(item) for name, item in value.items()}
    if type(value) is list:
        return [_make_arguments(item) for item in value]
    return value


def leaves_open(part: OwnPart, parameter: str) -> bool:
    """Whether a part accepts this keyword argument, and the user has not given it already."""
    if parameter in getattr(part, "keywords", {}):
        return False
    parameters = inspect.signature(part).parameters
    return parameter in parameters or any(other.kind == other.VAR_KEYWORD for other in parameters.values())


def name_part(part: OwnPart) -> str:
    """Give the bare name of a part's class or function, such as "FocalLoss"."""
    target = _unwrap(part)
    return getattr(target, "__name__", type(target).__name__)


def describe_part(part: Any) -> Any:
    """Describe an option's value as a config would give it: a `_target_` with its arguments.

    Where that would not give the same part again, as for an instance or a lambda, the description is only
    `OBJECT_PREFIX` and a name. A value that is not a part, such as "adam", is returned as it is.
    """
    if not callable(part):
        return part
    description = _describe_target(part)
    return description if is_json_value(description) else OBJECT_PREFIX + name_part(part)


def _describe_target(part: OwnPart) -> Any:
    """Give a dict with a `_target_`, or the part itself if no dotted name leads to it."""
    target = _unwrap(part)
    name = name_part(target)
    if getattr(part, "args", ()) or getattr(inspect.getmodule(target), name, None) is not target:
        return part
    return {"_target_": f"{target.__module__}.{name}", **_describe_argument(getattr(part, "keywords", {}))}


def _describe_argument(value: Any) -> Any:
    if isinstance(value, functools.partial):
        description = _describe_target(value)
        if isinstance(description, dict) and not isinstance(value, NestedTarget):
            description["_partial_"] = True
        return description
    if isinstance(value, dict):
        return {name: _describe_argument(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_describe_argument(item) for item in value]
    return value


def refuse_description(value: Any) -> Any:
    """Raise ValueError, for pydantic to report, if a value only describes a part. Otherwise return it."""
    if isinstance(value, str) and value.startswith(OBJECT_PREFIX):
        raise ValueError("was a Python object, which is not stored. Pass it again, or give a _target_")
    if isinstance(value, Mapping):  # in a run's config, config/building.py has made it a partial by now
        raise ValueError("cannot be a _target_ here. Pass the class or function itself, from Python")
    return value
