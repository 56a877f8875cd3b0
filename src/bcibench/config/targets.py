"""Importing and calling what a config names under the key `_target_`.

By Hydra's convention, a dict such as `{"_target_": "sklearn.svm.SVC", "C": 10}` describes an object:
`_target_` is the dotted name of a class or function, and the other keys are its arguments. Hydra has
`instantiate` for this, but the functions here give messages that say what to change.

Throughout, `values` is such a dict, and `key` is its place in the config, such as "model", for messages.
"""

import functools
import importlib
import inspect
from collections.abc import Mapping
from typing import Any

from bcibench.errors import InputError
from bcibench.training.own_parts import NestedTarget, OwnPart, name_part

# The arguments in which scikit-learn's Pipeline, FeatureUnion and ensembles take (name, estimator) pairs.
_NAMED_ESTIMATOR_ARGUMENTS = ("steps", "transformer_list", "estimators")


def drop_target(values: Mapping[str, Any]) -> dict[str, Any]:
    """Copy the dict without `_target_`, which leaves the arguments."""
    return {name: value for name, value in values.items() if name != "_target_"}


def import_target(values: Mapping[str, Any], key: str) -> Any:
    """Import the class or function that `_target_` names."""
    target = values.get("_target_")
    if callable(target):  # the class or function itself, when the user passed it in Python
        return target
    if not isinstance(target, str):
        raise InputError(f"{key} has no _target_. Its YAML file must name a class, or extend one that does.")
    module_name, _, attribute_name = target.rpartition(".")
    if module_name.startswith("braindecode."):
        from bcibench.models.braindecode_models import import_braindecode_classifiers

        # This imports braindecode even where torchaudio, which it imports, does not load.
        import_braindecode_classifiers()
    try:
        return getattr(importlib.import_module(module_name), attribute_name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"{key}._target_: {target} cannot be imported ({error}). Put its file in the "
            "--config-dir folder, or install it."
        ) from None


def import_target_class(values: Mapping[str, Any], key: str) -> type:
    """Import what `_target_` names, and refuse it unless it is a class."""
    target = import_target(values, key)
    if not isinstance(target, type):
        raise InputError(f"{key}._target_: {values['_target_']} is not a class. Name one.")
    return target


def instantiate(values: Any, key: str) -> Any:
    """Replace every dict that has a `_target_`, at any depth, by the result of calling that target.

    The innermost are called first, so a scikit-learn Pipeline gets its steps as objects. As in Hydra, the
    key `_args_` lists positional arguments.
    """
    if isinstance(values, list):
        return [instantiate(value, f"{key}.{index}") for index, value in enumerate(values)]
    if not isinstance(values, dict):
        return values
    arguments = {name: instantiate(value, f"{key}.{name}") for name, value in drop_target(values).items()}
    if "_target_" not in values:
        return arguments

    target = import_target(values, key)
    for name in _NAMED_ESTIMATOR_ARGUMENTS:
        if name in arguments:
            arguments[name] = _as_pairs(arguments[name])
    positional_arguments = arguments.pop("_args_", ())
    try:
        return target(*positional_arguments, **arguments)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{key}: {values['_target_']} cannot be made: {error}. Check its arguments."
        ) from None


def build_own_part(values: Mapping[str, Any], key: str) -> OwnPart:
    """Join a `_target_` and its arguments into a partial, which is called only when a training needs it."""
    target = import_target(values, key)
    arguments = _defer_arguments(values, key)
    if not callable(target):
        raise InputError(f"{key}._target_: {values['_target_']} is not a class or function. Name one.")
    if not arguments and target is values["_target_"]:  # it was passed in Python
        return target
    if not inspect.isclass(target) and not inspect.isroutine(target):
        raise InputError(
            f"{key} is an object that is made already, so it takes no arguments. Pass its class."
        )
    try:
        inspect.signature(target).bind_partial(**arguments)
    except TypeError as error:
        raise InputError(f"{key}: {name_part(target)} {error}. Check its arguments.") from None
    except ValueError:
        pass  # a compiled function may have no signature
    return functools.partial(target, **arguments)


def _defer_arguments(values: Mapping[str, Any], key: str) -> dict[str, Any]:
    names = [name for name in values if name not in ("_target_", "_partial_")]
    return {name: _defer_targets(values[name], f"{key}.{name}") for name in names}


def _defer_targets(value: Any, key: str) -> Any:
    """Turn each `_target_` within an argument into a `NestedTarget`, or with `_partial_` into a partial."""
    if type(value) is list:
        return [_defer_targets(item, f"{key}.{index}") for index, item in enumerate(value)]
    if type(value) is not dict:
        return value
    if "_target_" not in value:
        return _defer_arguments(value, key)
    wrapper = functools.partial if value.get("_partial_") else NestedTarget
    return wrapper(import_target(value, key), **_defer_arguments(value, key))


def _as_pairs(named_estimators: Any) -> list[tuple[Any, ...]]:
    """Convert a dict, or a list of [name, estimator] lists, to the list of tuples that YAML cannot hold."""
    if isinstance(named_estimators, dict):
        return list(named_estimators.items())
    return [tuple(pair) for pair in named_estimators]
