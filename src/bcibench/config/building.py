"""Building the objects of an experiment from a config, and writing a config out with all its defaults.

The config is the nested dict from `composition.py`. An experiment has six parts: dataset, preprocessing,
augmentation, model, training and protocol. (The two other config groups, `search` and `experiment`, are not
parts.) Each part has a "section" of the config, as in

    {"model": {"_target_": "bcibench.models.EEGNet", "dropout": 0.5}}

`_target_` names a class, and the other keys are its options. `training` and `augmentation` have one class
each and so no `_target_`, and `preprocessing` has such a dict for each step.

The parts' classes derive from `Settings`, whose `checked(values, key)` makes an instance or raises an
InputError that names the wrong option as KEY.OPTION. A model that is a plain PyTorch network or a
scikit-learn estimator is wrapped in such a class, `CustomNetwork` or `Estimator`. Start with
`build_experiment`.
"""

import functools
import inspect
import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from omegaconf import OmegaConf

from bcibench.config.groups import GROUPS, TOP_LEVEL_OPTIONS
from bcibench.config.targets import (
    build_own_part,
    drop_target,
    import_target,
    import_target_class,
    instantiate,
)
from bcibench.data.datasets.base import Dataset
from bcibench.errors import InputError, suggest
from bcibench.evaluation.experiment import Experiment
from bcibench.evaluation.runner import Execution
from bcibench.metrics.registry import MetricOrAuto
from bcibench.models.base import Model
from bcibench.models.estimator import Estimator
from bcibench.models.from_object import check_and_clone_classifier
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Protocol
from bcibench.settings import Settings, get_public_path
from bcibench.tracking.runs import Tracking
from bcibench.training.augmentation import Augmentation
from bcibench.training.settings import OWN_PART_OPTIONS, Training
from bcibench.utils.digests import is_json_value

Part = TypeVar("Part", bound=Settings)


class RunOptions(Execution):
    """The top-level options of `run`, such as `seed=1`. It inherits `jobs`, `threads` and `fresh`."""

    seed: int = 0
    """The random seed for the splits, the initial weights, the batches and dropout."""
    shuffle_labels: bool = False
    """Shuffle the training labels, as a control: the score should then fall to chance."""
    metric: MetricOrAuto = "auto"
    """The metric. `auto` is accuracy for balanced classes, else roc_auc for two, else balanced_accuracy."""
    final: bool = False
    """After the folds, train one more decoder on all trials, and save it as OUT/decoder. No trials are left
    to test it on, so the score that is stored with it is that of the folds."""
    out: str | None = None
    """The folder for result.json and the other files; null for a new one under ./outputs."""
    name: str | None = None
    """The run's name in MLflow; null for a name that describes the run."""


def build_experiment(config: Mapping[str, Any]) -> tuple[Experiment, RunOptions, Tracking]:
    """Build the experiment, the top-level options and the MLflow settings that a config describes.

    This checks the options of all of them, so that a mistake is reported before any data is read. Whether the
    options suit the data is checked later.
    """
    for key in config:
        if key not in (*GROUPS, *TOP_LEVEL_OPTIONS, "tracking"):
            raise InputError(f"{key} is not an option. {suggest(key, [*GROUPS, *TOP_LEVEL_OPTIONS])}")
    options = RunOptions.checked({key: config[key] for key in TOP_LEVEL_OPTIONS if key in config}, "")
    experiment = Experiment(
        dataset=build_dataset(config),
        model=build_model(config["model"]),
        preprocessing=build_steps(config),
        training=_build_training(config.get("training") or {}),
        protocol=build_part(config["protocol"], "protocol", Protocol),  # type: ignore[type-abstract]
        augmentation=Augmentation.checked(
            _build_own_parts(config.get("augmentation") or {}, "augmentation", ["transform"]), "augmentation"
        ),
        seed=options.seed,
        shuffle_labels=options.shuffle_labels,
        metric=options.metric,
    )
    tracking = Tracking.checked(config.get("tracking") or {}, "tracking")
    return experiment, options, tracking


def build_part(values: Mapping[str, Any], key: str, base: type[Part]) -> Part:
    """Build the part that one section of a config describes. Its class must derive from `base`.

    `key` is the section's place in the config, such as "protocol", for messages.
    """
    part_class = import_target_class(values, key)
    if not issubclass(part_class, base):
        raise InputError(
            f"{key}._target_: {part_class.__name__} must be a subclass of {get_public_path(base)}."
        )
    return part_class.checked(drop_target(values), key)


def build_dataset(config: Mapping[str, Any]) -> Dataset:
    """Build the dataset of a config. `dataset=[a,b]` gives `dataset=combined`, with a and b in its `sets`."""
    values = config["dataset"]
    member_configs = _member_datasets(values)
    if member_configs:
        members = {
            name: build_part(member_config, f"dataset.{name}", Dataset)  # type: ignore[type-abstract]
            for name, member_config in member_configs.items()
        }
        values = {key: value for key, value in values.items() if key not in member_configs}
        values["sets"] = members
    return build_part(values, "dataset", Dataset)  # type: ignore[type-abstract]


def _member_datasets(values: Mapping[str, Any]) -> dict[str, Any]:
    """The sections of a and b within that of `dataset=[a,b]`, by name. A single dataset has none."""
    return {name: value for name, value in values.items() if _has_target(value)}


def _has_target(value: Any) -> bool:
    return isinstance(value, dict) and "_target_" in value


def build_steps(config: Mapping[str, Any]) -> tuple[Step, ...]:
    """Build the preprocessing steps of a config, in their order."""
    step_configs = _step_configs(config)
    # An override such as `preprocessing.bandpass.low=4` without `preprocessing=bandpass` leaves a section
    # that has options but names no class.
    chosen_names = [name for name, values in step_configs.items() if _has_target(values)]
    for name in step_configs:
        if name not in chosen_names:
            raise InputError(
                f"preprocessing.{name} is not one of the chosen steps. Choose it first, as in "
                f"preprocessing=[bandpass,zscore] preprocessing.bandpass.low=4. {suggest(name, chosen_names)}"
            )
    return tuple(build_part(values, f"preprocessing.{name}", Step) for name, values in step_configs.items())


def list_step_names(config: Mapping[str, Any]) -> list[str]:
    """List the names of a config's preprocessing steps in their order, such as ["bandpass", "zscore"]."""
    return list(_step_configs(config))


def _step_configs(config: Mapping[str, Any]) -> dict[str, Any]:
    """Each preprocessing step's section, by name. A step that was set to null is left out."""
    sections = config.get("preprocessing") or {}
    return {name: values for name, values in sections.items() if values is not None}


def build_model(values: Mapping[str, Any]) -> Model:
    """Build a model from the `model` section of a config.

    Its `_target_` may name a subclass of `Model`, a scikit-learn estimator or a function that makes one,
    or a user's PyTorch network.
    """
    target = import_target(values, "model")
    options = drop_target(values)
    if target is Estimator:  # the wrapper of a scikit-learn object that was passed in Python
        return _wrap_estimator(options)
    if not isinstance(target, type) or hasattr(target, "get_params"):  # a function, or an estimator's class
        return _build_estimator(values["_target_"], options)
    if not issubclass(target, Settings):
        return _build_custom_network(target, options)
    if "arguments" in target.model_fields:
        return _build_model_with_arguments(target, options)
    return build_part(values, "model", Model)


def _build_estimator(target: Any, options: dict[str, Any]) -> Estimator:
    """Make the scikit-learn estimator that `target` names, and wrap it as a model."""
    # A name such as `classifier__C` is a parameter of one step of a Pipeline, which the constructor would not
    # take.
    nested_parameters = {name: value for name, value in options.items() if "__" in name}
    arguments = {name: value for name, value in options.items() if name not in nested_parameters}
    estimator = instantiate({"_target_": target, **arguments}, "model")
    if not hasattr(estimator, "get_params"):
        raise InputError(
            f"model._target_: {target} gives no scikit-learn estimator. Name an estimator's or a "
            "network's class."
        )
    return _wrap_estimator({"estimator": check_and_clone_classifier(estimator), **nested_parameters})


def _wrap_estimator(options: dict[str, Any]) -> Estimator:
    """Wrap a copy of the scikit-learn object in `options["estimator"]` as a model.

    The other options are parameters to set on the copy, as in model.logisticregression__C=10.
    """
    from sklearn.base import clone

    parameters = dict(options)
    estimator = parameters.pop("estimator", None)
    if not hasattr(estimator, "get_params"):  # a stored config holds only the text of the object
        raise InputError(
            f"model: {estimator} was a Python object. Pass it again, as bcibench.run(model=...)."
        )
    known_parameters = estimator.get_params()
    for name in parameters:
        if name not in known_parameters:
            raise InputError(
                f"model.{name} is not a parameter of the estimator. {suggest(name, known_parameters)}"
            )
    return Estimator(estimator=clone(estimator).set_params(**parameters))


def _build_custom_network(network_class: type, options: dict[str, Any]) -> Model:
    """Wrap a user's nn.Module class as a model. The options are arguments for its constructor.

    The exceptions are `path` (`auto`, `fast` or `plain`: when to speed up the first layers) and `weights` (a
    file of initial weights). The wrapper takes those, unless the constructor has parameters of these names.
    """
    from bcibench.models.custom import CustomNetwork

    constructor_parameters = inspect.signature(network_class).parameters
    arguments = dict(options)
    wrapper_options: dict[str, Any] = {}
    for name in ("path", "weights"):
        if name in arguments and name not in constructor_parameters:
            wrapper_options[name] = arguments.pop(name)
    values = {"module": network_class, "arguments": arguments, **wrapper_options}
    return CustomNetwork.checked(values, "model")


def _build_model_with_arguments(model_class: type[Settings], options: dict[str, Any]) -> Model:
    """Build a model that passes its option `arguments` on to a network, as `model=braindecode` does.

    Every option that the class does not know is added to those, so that users can write model.NAME=VALUE.
    """
    model_options = {name: value for name, value in options.items() if name in model_class.model_fields}
    network_options = {name: value for name, value in options.items() if name not in model_options}
    model_options["arguments"] = model_options.get("arguments", {}) | network_options
    return build_part({"_target_": model_class, **model_options}, "model", Model)


def _build_training(values: Mapping[str, Any]) -> Training:
    """Build the training settings from the `training` section of a config.

    A Lightning callback keeps state, so each training needs its own. One that is given by its dotted
    name, or as a dict with a `_target_`, therefore becomes a function that makes the callback. One that is
    given as an object is reused, and training/callbacks.py resets it before each training.
    """
    callbacks = _callbacks_by_name(values.get("callbacks") or {})
    for name, callback in callbacks.items():
        description: Mapping[str, Any]
        if isinstance(callback, str):
            description = {"_target_": callback}
        elif isinstance(callback, Mapping):
            description = callback
        else:
            continue  # an object that was passed in Python
        callback_class = import_target_class(description, f"training.callbacks.{name}")
        callbacks[name] = functools.partial(callback_class, **drop_target(description))
    options = _build_own_parts(values, "training", OWN_PART_OPTIONS)
    return Training.checked({**options, "callbacks": callbacks}, "training")


def _build_own_parts(values: Mapping[str, Any], section: str, options: Sequence[str]) -> dict[str, Any]:
    """Copy a section, with a callable in place of each of these options that is given as a `_target_`."""
    built = dict(values)
    for option in options:
        if isinstance(values.get(option), Mapping):
            built[option] = build_own_part(values[option], f"{section}.{option}")
    return built


def _callbacks_by_name(callbacks: Any) -> dict[Any, Any]:
    """Convert a map, a list or a single callback to a dict. Those without a name are numbered from 0.

    A map is always read as callbacks by name, so a dict with a `_target_` must be inside a map or a list.
    """
    if isinstance(callbacks, Mapping):
        return dict(callbacks)
    if isinstance(callbacks, list | tuple):
        return dict(enumerate(callbacks))
    return {0: callbacks}


def fill_in_defaults(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the config with the defaults written out, as `--cfg` prints it and a run stores it.

    The sections `search` and `tracking` are left out, and so are the defaults of a user's own network or
    scikit-learn estimator.
    """
    experiment, options, _ = build_experiment(config)
    full_config: dict[str, Any] = {}
    for name in ("dataset", "augmentation", "model", "training", "protocol"):
        full_config[name] = _section_with_defaults(config.get(name), getattr(experiment, name))
    steps = zip(_step_configs(config).items(), experiment.preprocessing, strict=True)
    full_config["preprocessing"] = {
        name: _section_with_defaults(section, step) for (name, section), step in steps
    }
    return full_config | options.model_dump(mode="json")


def _section_with_defaults(section: Mapping[str, Any] | None, part: Settings) -> dict[str, Any]:
    """Complete one section of a config with all options of `part`, the object that was built from it."""
    values = dict(section or {})
    target = values.get("_target_")
    if isinstance(target, type):
        values["_target_"] = get_public_path(target)

    members = getattr(part, "sets", None)
    if members:  # `dataset=[a,b]`
        member_sections = {
            name: _section_with_defaults(member_section, members[name])
            for name, member_section in _member_datasets(values).items()
        }
        return values | part.model_dump(mode="json", exclude={"sets"}) | member_sections

    if isinstance(part, Training | Augmentation):
        # A `_target_` keeps the path that the user wrote, since `rerun` trusts a library's class only under
        # the path that one of the user's YAML files names.
        as_written = {
            name: value for name, value in values.items() if _has_target(value) and is_json_value(value)
        }
        return values | part.model_dump(mode="json") | as_written

    fields = type(part).model_fields
    if "module" in fields or "estimator" in fields:
        return values  # the part wraps a user's network or estimator, whose defaults are not known

    # Options that `_build_model_with_arguments` moved into `arguments` are written there, and must not appear
    # twice.
    network_arguments = getattr(part, "arguments", {})
    other_values = {name: value for name, value in values.items() if name not in network_arguments}
    return other_values | part.model_dump(mode="json")


def format_yaml(values: Mapping[str, Any]) -> str:
    """Format a config as YAML that OmegaConf, Hydra's reader, reads back as the same values.

    The exceptions are a value that JSON cannot hold, such as a Path, which is written as its text, and a text
    with a backslash just before `${`, which is not escaped.
    """
    json_text = json.dumps(dict(values), default=str)
    # OmegaConf takes `${` for a reference unless a backslash precedes it. In JSON, that one is doubled.
    escaped_text = json_text.replace("${", "\\\\${")
    return OmegaConf.to_yaml(json.loads(escaped_text))
