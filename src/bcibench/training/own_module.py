"""Recognising a user's LightningModule that has its own training step, and checking that it can be trained.

`loop.py` hands such a module to the Trainer as it is, so its steps, hooks, optimisers and schedulers are
used. Any other network is wrapped in a `NetworkModule`, which takes those from the options `training.*`.
"""

from collections.abc import Iterable

from bcibench.errors import InputError
from bcibench.settings import format_unused_warnings
from bcibench.training.settings import Training

# For each method of a user's LightningModule, the options `training.*` that it takes the place of.
_REPLACED_OPTIONS = {
    "training_step": ("loss", "label_smoothing", "balance_classes", "compile"),
    "configure_optimizers": (
        "optimizer",
        "lr",
        "momentum",
        "weight_decay",
        "schedule",
        "milestones",
        "gamma",
    ),
}


def has_own_steps(network_class: type) -> bool:
    """Whether a class is a LightningModule that defines `training_step`."""
    if not _defines(network_class, "training_step"):
        return False
    from pytorch_lightning import LightningModule  # slow to import, and most networks do not get here

    return issubclass(network_class, LightningModule)


def _defines(network_class: type, method: str) -> bool:
    """Whether a class has this method from somewhere else than Lightning."""
    function = getattr(network_class, method, None)
    return function is not None and not function.__module__.startswith(("pytorch_lightning.", "lightning."))


def explain_replaced_options(network_class: type) -> dict[str, str]:
    """Give the keys, such as "training.lr", that a network's own methods replace, each with the reason."""
    if not has_own_steps(network_class):
        return {}
    name = network_class.__name__
    return {
        f"training.{option}": f"{name} has its own {method}; give its arguments as model.NAME"
        for method, options in _REPLACED_OPTIONS.items()
        for option in options
    }


def list_changed_keys(training: Training) -> list[str]:
    """List the keys, such as "training.lr", whose values differ from the defaults."""
    fields = Training.model_fields
    return [f"training.{name}" for name, value in training if value != fields[name].default]


def check_own_methods(network_class: type, training: Training, has_validation: bool) -> list[str]:
    """Raise if a network's Lightning methods cannot be used, and warn of methods and options left unused."""
    name = network_class.__name__
    if not has_own_steps(network_class):
        return _check_plain_network(network_class, training)
    if not _defines(network_class, "configure_optimizers"):
        raise InputError(f"model: {name} has a training_step, but no configure_optimizers. Add that method.")
    warnings = format_unused_warnings(explain_replaced_options(network_class), list_changed_keys(training))
    if not has_validation:
        reason = "there are no validation trials; add training.validation=0.2"
        warnings += _warn_of_methods(network_class, ["validation_step"], reason)
    reason = "bcibench serves the trials, and scores the test trials from forward alone"
    loaders = ["train_dataloader", "val_dataloader", "test_dataloader"]
    return warnings + _warn_of_methods(network_class, ["test_step", "predict_step", *loaders], reason)


def _check_plain_network(network_class: type, training: Training) -> list[str]:
    """Warn of the Lightning methods of a network that will be wrapped, since they are never called."""
    name = network_class.__name__
    # Lightning is published as two packages, `lightning` and `pytorch_lightning`, whose classes do not mix.
    from_other_package = any(base.__module__.startswith("lightning.") for base in network_class.__mro__)
    if from_other_package and _defines(network_class, "training_step"):
        raise InputError(
            f"model: {name} derives from the package lightning, whose modules pytorch_lightning cannot "
            "train. Write `from pytorch_lightning import LightningModule`."
        )
    reason = f"{name} is not a pytorch_lightning.LightningModule with a training_step"
    warnings = _warn_of_methods(network_class, [*_REPLACED_OPTIONS, "validation_step"], reason)
    if training.batch_fields and not training.callbacks:  # a callback is given each batch, and may read them
        warnings.append(f"training.batch_fields has no effect: {reason}.")
    return warnings


def _warn_of_methods(network_class: type, methods: Iterable[str], reason: str) -> list[str]:
    keys = [f"{network_class.__name__}.{method}" for method in methods if _defines(network_class, method)]
    return format_unused_warnings(dict.fromkeys(keys, reason), keys)
