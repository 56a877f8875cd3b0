"""A model from whatever object a user calls one."""

import functools
from typing import Any

from bcibench.errors import InputError
from bcibench.models.base import Model
from bcibench.models.estimator import Estimator


def as_model(given: Any) -> Model:
    """Take one of our models, an nn.Module class (or a partial of one), or a scikit-learn classifier."""
    if isinstance(given, Model):
        return given
    if not isinstance(given, type) and all(hasattr(given, name) for name in ("fit", "get_params")):
        return Estimator(estimator=checked_classifier(given))

    from torch import nn

    from bcibench.models.custom import CustomNetwork

    kind, arguments = given, {}
    if isinstance(given, functools.partial) and not given.args:
        kind, arguments = given.func, given.keywords
    if isinstance(kind, type) and issubclass(kind, nn.Module):
        return CustomNetwork(module=kind, arguments=arguments)
    name = getattr(given, "__name__", type(given).__name__)
    if isinstance(given, nn.Module):
        raise InputError(
            f"model: every fold needs fresh weights, so pass the class, not an instance: model={name}, or "
            f"functools.partial({name}, ...) with its arguments by name."
        )
    if isinstance(given, type) and (issubclass(given, Model) or hasattr(given, "get_params")):
        raise InputError(f"model: {name} is a class. Pass an instance: model={name}().")
    raise InputError(
        "model must be a name such as 'eegnet', one of bcibench's models, an nn.Module class or a "
        f"scikit-learn classifier; got {name}."
    )


def checked_classifier(estimator: Any) -> Any:
    from sklearn.base import clone, is_regressor

    tagged = hasattr(estimator, "__sklearn_tags__")
    if not hasattr(estimator, "predict") or (tagged and is_regressor(estimator)):
        raise InputError(
            f"model: {type(estimator).__name__} does not predict classes. End it with a classifier, as in "
            "make_pipeline(..., LogisticRegression())."
        )
    return clone(estimator)
