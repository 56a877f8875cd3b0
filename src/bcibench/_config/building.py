"""From a composed config to the library's objects. No config object goes further down."""

import importlib
import json
from collections.abc import Mapping
from typing import Any, TypeVar

from omegaconf import OmegaConf

from bcibench._config.composition import GROUPS, TOP_LEVEL
from bcibench._measures import Metric
from bcibench.data.dataset import Dataset
from bcibench.errors import InputError, suggest
from bcibench.evaluation.experiment import Experiment
from bcibench.evaluation.runner import Execution
from bcibench.models._estimator import Estimator
from bcibench.models.base import Model
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Protocol
from bcibench.settings import Settings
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
    metric: Metric = "auto"
    """The measure. `auto`: accuracy for balanced classes, else roc_auc for two, else balanced_accuracy."""
    final: bool = False
    """After the folds, train on all trials into OUT/decoder. Its stated accuracy is the folds'."""
    out: str | None = None
    """The folder for result.json and the other files; null for a new one under ./outputs."""
    name: str | None = None
    """The run's name in MLflow; null for one that describes it."""


def _class(values: Mapping[str, Any], key: str) -> type:
    target = values.get("_target_")
    if isinstance(target, type):  # an object that was given in Python
        return target
    if not isinstance(target, str):
        raise InputError(f"{key} has no _target_. Its YAML file must name a class, or extend one that does.")
    module, _, name = target.rpartition(".")
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"{key}._target_: {target} cannot be imported ({error}). Put its file in the "
            "--config-dir folder, or install it."
        ) from None
    if not isinstance(found, type):
        raise InputError(f"{key}._target_: {target} is not a class. Name one.")
    return found


def _options(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name != "_target_"}


def build(values: Mapping[str, Any], key: str, base: type[Part]) -> Part:
    kind = _class(values, key)
    if not issubclass(kind, base):
        raise InputError(
            f"{key}._target_: {kind.__name__} must be a subclass of {base.__module__}.{base.__name__}."
        )
    return kind.checked(_options(values), key)


def build_model(values: Mapping[str, Any]) -> Model:
    kind = _class(values, "model")
    if kind is Estimator:
        return _build_estimator(_options(values))
    if issubclass(kind, Settings):
        return build(values, "model", Model)
    from bcibench.models.custom import CustomNetwork

    return CustomNetwork.checked({"module": kind, "arguments": _options(values)}, "model")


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
        Training.checked(config.get("training") or {}, "training"),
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
            values["_target_"] = f"{kind.__module__}.{kind.__qualname__}"
        if sets := getattr(part, "sets", None):
            own = {name: whole(each, sets[name]) for name, each in _members(values).items()}
            return values | part.model_dump(mode="json", exclude={"sets"}) | own
        wraps = type(part).model_fields.keys() & {"module", "estimator"}  # then `given` is all that is known
        return values if wraps else values | part.model_dump(mode="json")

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
