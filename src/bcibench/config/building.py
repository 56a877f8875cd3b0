"""From a composed config to the library's objects. No config object goes further down."""

import functools
import importlib
import inspect
import json
from collections.abc import Mapping
from typing import Any, TypeVar

from omegaconf import OmegaConf

from bcibench.config.composition import GROUPS, TOP_LEVEL
from bcibench.data.datasets.base import Dataset
from bcibench.errors import InputError, suggest
from bcibench.evaluation.experiment import Experiment
from bcibench.evaluation.runner import Execution
from bcibench.metrics.registry import MetricOrAuto
from bcibench.models.base import Model
from bcibench.models.estimator import Estimator
from bcibench.models.from_object import checked_classifier
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Protocol
from bcibench.settings import Settings, public_path
from bcibench.tracking.runs import Tracking
from bcibench.training.augmentation import Augmentation
from bcibench.training.settings import Training

Part = TypeVar("Part", bound=Settings)


class RunOptions(Execution):
    """The top-level options of `run`."""

    seed: int = 0
    """Seed of the splits, the initial weights, the batches and dropout."""
    shuffle_labels: bool = False
    """Permute the training labels: a control that must fall to chance."""
    metric: MetricOrAuto = "auto"
    """The measure. `auto`: accuracy for balanced classes, else roc_auc for two, else balanced_accuracy."""
    final: bool = False
    """After the folds, train on all trials into OUT/decoder. Its stated accuracy is the folds'."""
    out: str | None = None
    """The folder for result.json and the other files; null for a new one under ./outputs."""
    name: str | None = None
    """The run's name in MLflow; null for one that describes it."""


def _target(values: Mapping[str, Any], key: str) -> Any:
    target = values.get("_target_")
    if isinstance(target, type):  # an object that was given in Python
        return target
    if not isinstance(target, str):
        raise InputError(f"{key} has no _target_. Its YAML file must name a class, or extend one that does.")
    module, _, name = target.rpartition(".")
    if module.startswith("braindecode."):
        from bcibench.models.braindecode_models import classifiers

        classifiers()  # which imports it even where its torchaudio does not load
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"{key}._target_: {target} cannot be imported ({error}). Put its file in the "
            "--config-dir folder, or install it."
        ) from None


def _class(values: Mapping[str, Any], key: str) -> type:
    if not isinstance(found := _target(values, key), type):
        raise InputError(f"{key}._target_: {values['_target_']} is not a class. Name one.")
    return found


def _instance(values: Any, key: str) -> Any:
    """Call each `_target_` with the keys beside it, as Hydra does. `_args_` lists those without a name."""
    if isinstance(values, list):
        return [_instance(value, f"{key}.{number}") for number, value in enumerate(values)]
    if not isinstance(values, dict):
        return values
    given = {name: _instance(value, f"{key}.{name}") for name, value in _options(values).items()}
    if "_target_" not in values:
        return given
    kind = _target(values, key)
    for name in given.keys() & {"steps", "transformer_list", "estimators"}:  # scikit-learn's named parts
        given[name] = list(given[name].items() if isinstance(given[name], dict) else map(tuple, given[name]))
    try:
        return kind(*given.pop("_args_", ()), **given)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{key}: {values['_target_']} cannot be made: {error}. Check its arguments."
        ) from None


def _options(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name != "_target_"}


def build(values: Mapping[str, Any], key: str, base: type[Part]) -> Part:
    kind = _class(values, key)
    if not issubclass(kind, base):
        raise InputError(f"{key}._target_: {kind.__name__} must be a subclass of {public_path(base)}.")
    return kind.checked(_options(values), key)


def build_model(values: Mapping[str, Any]) -> Model:
    kind, options = _target(values, "model"), _options(values)
    if kind is Estimator:
        return _build_estimator(options)
    if not isinstance(kind, type) or hasattr(kind, "get_params"):
        nested = {name: options.pop(name) for name in list(options) if "__" in name}
        estimator = _instance({"_target_": values["_target_"], **options}, "model")
        if not hasattr(estimator, "get_params"):
            raise InputError(
                f"model._target_: {values['_target_']} is not a class, and makes no estimator. Name one."
            )
        return _build_estimator({"estimator": checked_classifier(estimator), **nested})
    if issubclass(kind, Settings) and "arguments" not in kind.model_fields:
        return build(values, "model", Model)
    if issubclass(kind, Settings):  # its other options are its network's
        ours = {name: options.pop(name) for name in list(options) if name in kind.model_fields}
        return build(
            {"_target_": kind, **ours, "arguments": ours.get("arguments", {}) | options}, "model", Model
        )
    from bcibench.models.custom import CustomNetwork

    taken = inspect.signature(kind).parameters
    ours = {name: options.pop(name) for name in ("path", "weights") if name in options and name not in taken}
    return CustomNetwork.checked({"module": kind, "arguments": options, **ours}, "model")


def _build_training(values: Mapping[str, Any]) -> Training:
    """A callback's YAML becomes a means to make one, since each training needs its own."""
    given = values.get("callbacks") or {}
    callbacks = (
        dict(given)
        if isinstance(given, Mapping)
        else dict(enumerate(given if isinstance(given, list | tuple) else [given]))
    )
    for name, callback in callbacks.items():
        if isinstance(callback, str | Mapping):
            spec = {"_target_": callback} if isinstance(callback, str) else callback
            callbacks[name] = functools.partial(_class(spec, f"training.callbacks.{name}"), **_options(spec))
    return Training.checked({**values, "callbacks": callbacks}, "training")


def _build_estimator(options: dict[str, Any]) -> Estimator:
    """Its other options are the estimator's parameters, as in model.logisticregression__C=10."""
    from sklearn.base import clone

    estimator = options.pop("estimator", None)
    if not hasattr(estimator, "get_params"):
        raise InputError(
            f"model: {estimator} was a Python object. Pass it again, as bcibench.run(model=...)."
        )
    known = estimator.get_params()
    for name in options.keys() - known.keys():
        raise InputError(f"model.{name} is not a parameter of the estimator. {suggest(name, known)}")
    return Estimator(estimator=clone(estimator).set_params(**options))


def _members(values: Mapping[str, Any]) -> dict[str, Any]:
    """Of dataset=[a,b]: the configs of a and b."""
    return {name: each for name, each in values.items() if isinstance(each, dict) and "_target_" in each}


def build_dataset(config: Mapping[str, Any]) -> Dataset:
    values = config["dataset"]
    if members := _members(values):
        sets = {name: build(each, f"dataset.{name}", Dataset) for name, each in members.items()}  # type: ignore[type-abstract]
        values = {key: value for key, value in values.items() if key not in members} | {"sets": sets}
    return build(values, "dataset", Dataset)  # type: ignore[type-abstract]


def step_names(config: Mapping[str, Any]) -> list[str]:
    return [name for name, values in (config.get("preprocessing") or {}).items() if values is not None]


def build_steps(config: Mapping[str, Any]) -> tuple[Step, ...]:
    steps = {
        name: values for name, values in (config.get("preprocessing") or {}).items() if values is not None
    }
    chosen = [name for name, values in steps.items() if isinstance(values, dict) and "_target_" in values]
    for name in steps.keys() - chosen:
        raise InputError(
            f"preprocessing.{name} is not one of the chosen steps. Choose it first, as in "
            f"preprocessing=[bandpass,zscore] preprocessing.bandpass.low=4. {suggest(name, chosen)}"
        )
    return tuple(build(values, f"preprocessing.{name}", Step) for name, values in steps.items())


def build_experiment(config: Mapping[str, Any]) -> tuple[Experiment, RunOptions, Tracking]:
    """Check the whole config, before any work."""
    for key in config.keys() - {*GROUPS, *TOP_LEVEL, "tracking"}:
        raise InputError(f"{key} is not an option. {suggest(key, [*GROUPS, *TOP_LEVEL])}")
    options = RunOptions.checked({key: config[key] for key in TOP_LEVEL if key in config}, "")
    experiment = Experiment(
        build_dataset(config),
        build_model(config["model"]),
        build_steps(config),
        _build_training(config.get("training") or {}),
        build(config["protocol"], "protocol", Protocol),  # type: ignore[type-abstract]
        Augmentation.checked(config.get("augmentation") or {}, "augmentation"),
        options.seed,
        options.shuffle_labels,
        options.metric,
    )
    return experiment, options, Tracking.checked(config.get("tracking") or {}, "tracking")


def resolved(config: Mapping[str, Any]) -> dict[str, Any]:
    """The config with every default written out."""
    experiment, options, _ = build_experiment(config)

    def whole(given: Mapping[str, Any] | None, part: Settings) -> dict[str, Any]:
        values = dict(given or {})
        if isinstance(kind := values.get("_target_"), type):
            values["_target_"] = public_path(kind)
        if sets := getattr(part, "sets", None):
            own = {name: whole(each, sets[name]) for name, each in _members(values).items()}
            return values | part.model_dump(mode="json", exclude={"sets"}) | own
        wraps = type(part).model_fields.keys() & {"module", "estimator"}  # then `given` is all that is known
        if wraps:
            return values
        moved = getattr(part, "arguments", {})
        return {name: value for name, value in values.items() if name not in moved} | part.model_dump(
            mode="json"
        )

    given = {name: values for name, values in (config.get("preprocessing") or {}).items() if values}
    steps = zip(given.items(), experiment.preprocessing, strict=True)
    sections = ("dataset", "augmentation", "model", "training", "protocol")
    return {
        **{name: whole(config.get(name), getattr(experiment, name)) for name in sections},
        "preprocessing": {name: whole(values, step) for (name, values), step in steps},
        **options.model_dump(mode="json"),
    }


def as_yaml(values: Mapping[str, Any]) -> str:
    """YAML that OmegaConf reads back as the same values, with no text taken for a number or a reference."""
    plain = json.loads(json.dumps(dict(values), default=str).replace("${", "\\\\${"))
    return OmegaConf.to_yaml(plain)
