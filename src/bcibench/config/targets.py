"""Importing and calling what a config names under the key `_target_`.

By Hydra's convention, a dict such as `{"_target_": "sklearn.svm.SVC", "C": 10}` describes an object:
`_target_` is the dotted name of a class or function, and the other keys are its arguments. Hydra has
`instantiate` for this, but the functions here give messages that say what to change.

Throughout, `values` is such a dict, and `key` is its place in the config, such as "model", for messages.
"""

import importlib
from collections.abc import Mapping
from typing import Any

from bcibench.errors import InputError

# The arguments in which scikit-learn's Pipeline, FeatureUnion and ensembles take (name, estimator) pairs.
_NAMED_ESTIMATOR_ARGUMENTS = ("steps", "transformer_list", "estimators")


def drop_target(values: Mapping[str, Any]) -> dict[str, Any]:
    """Copy the dict without `_target_`, which leaves the arguments."""
    return {name: value for name, value in values.items() if name != "_target_"}


def import_target(values: Mapping[str, Any], key: str) -> Any:
    """Import the class or function that `_target_` names."""
    target = values.get("_target_")
    if isinstance(target, type):  # the class itself, when the user passed it in Python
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


def _as_pairs(named_estimators: Any) -> list[tuple[Any, ...]]:
    """Convert a dict, or a list of [name, estimator] lists, to the list of tuples that YAML cannot hold."""
    if isinstance(named_estimators, dict):
        return list(named_estimators.items())
    return [tuple(pair) for pair in named_estimators]
