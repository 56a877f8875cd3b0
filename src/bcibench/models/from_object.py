"""Turn the Python object that a user passes as `model` into one of bcibench's `Model`s.

A `Model` (base.py) holds a classifier's options, and knows how to build or fit it. A scikit-learn classifier
is wrapped in an `Estimator`, and an nn.Module class in a `CustomNetwork`. A name such as "eegnet" is not
converted here: config/building.py builds that model from its YAML file.
"""

import functools
from typing import Any

from bcibench.errors import InputError
from bcibench.models.base import Model
from bcibench.models.estimator import Estimator


def convert_to_model(candidate: Any) -> Model:
    """Convert a user's object to a Model, or raise an InputError that says what to pass instead.

    It accepts a Model, an instance of a scikit-learn classifier, an nn.Module class, or a functools.partial
    of such a class with keyword arguments only.
    """
    if isinstance(candidate, Model):
        return candidate
    is_class = isinstance(candidate, type)
    # This is scikit-learn's interface, which an estimator may have without inheriting from its classes.
    if not is_class and hasattr(candidate, "fit") and hasattr(candidate, "get_params"):
        return Estimator(estimator=check_and_clone_classifier(candidate))

    # PyTorch is slow to import, and the cases above do not need it.
    from torch import nn

    from bcibench.models.custom import CustomNetwork

    if isinstance(candidate, functools.partial) and not candidate.args:
        network_class = candidate.func
        arguments = candidate.keywords
    else:
        network_class = candidate
        arguments = {}
    if isinstance(network_class, type) and issubclass(network_class, nn.Module):
        return CustomNetwork(module=network_class, arguments=arguments)

    name = getattr(candidate, "__name__", type(candidate).__name__)
    if isinstance(candidate, nn.Module):
        raise InputError(
            f"model: every fold needs fresh weights, so pass the class, not an instance: model={name}, or "
            f"functools.partial({name}, ...) with its arguments by name."
        )
    if is_class and (issubclass(candidate, Model) or hasattr(candidate, "get_params")):
        raise InputError(f"model: {name} is a class. Pass an instance: model={name}().")
    raise InputError(
        "model must be a name such as 'eegnet', one of bcibench's models, an nn.Module class or a "
        f"scikit-learn classifier; got {name}."
    )


def check_and_clone_classifier(estimator: Any) -> Any:
    """Return an unfitted copy of an estimator. Raise InputError if it lacks `predict` or is a regressor."""
    from sklearn.base import clone, is_regressor

    # `is_regressor` reads scikit-learn's tags, which an estimator that only imitates its interface may lack.
    has_tags = hasattr(estimator, "__sklearn_tags__")
    if not hasattr(estimator, "predict") or (has_tags and is_regressor(estimator)):
        raise InputError(
            f"model: {type(estimator).__name__} does not predict classes. Pass a classifier, or a pipeline "
            "that ends with one, as in make_pipeline(..., LogisticRegression())."
        )
    return clone(estimator)
