"""Checking an object that is passed in place of a name, and describing it as a YAML file would.

The parts of a run are chosen from config groups (`dataset`, `model`, `preprocessing` and so on), usually by
the name of a YAML file, as in `model="eegnet"`. In Python the user may pass an object instead, as in
`model=my_pipeline` or `preprocessing=[Notch()]`. `translation.py` uses the functions here to make such an
object one more choice of its group.
"""

from collections.abc import Mapping
from typing import Any

from bcibench.data.datasets.base import Dataset
from bcibench.data.from_memory import describe_value
from bcibench.errors import InputError
from bcibench.models.base import Model
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Protocol
from bcibench.settings import Settings, get_public_path

# The YAML files of these groups hold only options and name no Python class, so bcibench's own is always
# built.
_GROUPS_WITH_FIXED_CLASS = ("training", "augmentation")

# For each group, the advice to a user who has passed an object of the wrong type.
_REMEDIES = {
    "dataset": "Make one with bcibench.from_mne or bcibench.from_arrays; for a folder, see dataset='files'.",
    "preprocessing": "Put a scikit-learn transformer into the model's pipeline.",
    "protocol": "For scikit-learn's splitters, use bcibench.Classifier with cross_val_score.",
}


def check_user_object(group: str, user_object: Any) -> Settings:
    """Return the object as the Settings that its group needs, and raise if it is of the wrong type.

    Settings is the base class of bcibench's datasets, steps, models and so on. A PyTorch module class or a
    scikit-learn classifier is wrapped in a Model. Other objects are returned as they are.
    """
    from bcibench.models.from_object import convert_to_model
    from bcibench.training.augmentation import Augmentation
    from bcibench.training.settings import Training

    if group == "model":
        return convert_to_model(user_object)
    base_classes: dict[str, type[Settings]] = {
        "dataset": Dataset,
        "preprocessing": Step,
        "protocol": Protocol,
        "training": Training,
        "augmentation": Augmentation,
    }
    base_class = base_classes.get(group)  # None for `experiment` and `search`, which take only names
    if base_class is None or not isinstance(user_object, base_class):
        raise InputError(_explain_wrong_type(group, user_object, base_class))
    if group in _GROUPS_WITH_FIXED_CLASS and type(user_object) is not base_class:
        raise InputError(
            f"{group}: the methods of a subclass would not be used. Pass a {base_class.__name__} itself."
        )
    return user_object


def _explain_wrong_type(group: str, user_object: Any, base_class: type[Settings] | None) -> str:
    """Write the message for an object that its group cannot take, with advice for the usual mistakes."""
    if isinstance(user_object, Mapping) and group != "dataset":
        remedy = f"Set options in overrides, as in overrides=['{group}.OPTION=VALUE']."
    elif base_class and isinstance(user_object, type) and issubclass(user_object, base_class):
        remedy = f"Pass an instance: {user_object.__name__}()."
    else:
        remedy = _REMEDIES.get(group, "")
    expected = f"a name or a {get_public_path(base_class)}" if base_class else "a name"
    return f"{group} must be {expected}; got {describe_value(user_object)}. {remedy}".strip()


def propose_choice_name(settings: Settings) -> str:
    """Make up the name by which overrides refer to an object: "own_" and its class, as in "own_Notch".

    A model is named by its title instead, which for a pipeline lists its steps. Characters that Hydra
    might not accept in a name are dropped.
    """
    title = settings.title.replace(" + ", "_") if isinstance(settings, Model) else type(settings).__name__
    safe_characters = [char for char in title if char.isascii() and (char.isalnum() or char == "_")]
    return "own_" + "".join(safe_characters)


def convert_to_config(group: str, settings: Any) -> dict[str, Any]:
    """Write what a YAML file would hold for this object: its class under `_target_`, and its options.

    Only options that were set explicitly are included. Unlike in a real YAML file, the values may be any
    Python objects, and a user's class is given as the class itself, since it may not be importable by name.
    """
    from bcibench.models.custom import CustomNetwork

    if isinstance(settings, CustomNetwork):
        # For a user's network, the file names the nn.Module class and the arguments of its constructor. Two
        # options are the wrapper's own: `path` says whether to speed up the first layers, and `weights` is a
        # file of initial weights.
        wrapper_option_names = settings.model_fields_set & {"path", "weights"}
        wrapper_options = {name: getattr(settings, name) for name in wrapper_option_names}
        return {"_target_": settings.module, **settings.arguments, **wrapper_options}

    options = {name: getattr(settings, name) for name in sorted(settings.model_fields_set)}
    if group in _GROUPS_WITH_FIXED_CLASS:
        return options
    settings_class = type(settings)
    if settings_class.__module__.startswith("bcibench."):
        return {"_target_": get_public_path(settings_class), **options}
    return {"_target_": settings_class, **options}
