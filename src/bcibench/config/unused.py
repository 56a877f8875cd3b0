"""Telling users which of their settings have no effect on an experiment.

Each part says in `unused_options` which of its options the others make idle. What depends on several parts,
or on the data, is here. Only what the user set is reported, never a shipped recipe's own values.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from bcibench.config.building import step_names
from bcibench.config.composition import GROUPS, shipped_choices
from bcibench.config.overrides import key_of, parse_override
from bcibench.data.trials import Trials
from bcibench.evaluation.experiment import Experiment
from bcibench.models.base import ClassicalModel
from bcibench.search.settings import Search
from bcibench.settings import Settings, unused_option_warnings
from bcibench.tracking.runs import Tracking


def unused_warnings(
    config: Mapping[str, Any], overrides: Sequence[str], experiment: Experiment, trials: Trials
) -> list[str]:
    """A warning for whatever `overrides`, or the user's own files and objects among them, set in vain."""
    parts: dict[str, Settings] = {
        "dataset": experiment.dataset,
        "augmentation": experiment.augmentation,
        "model": experiment.model,
        "training": experiment.training,
        "protocol": experiment.chosen_protocol,
        "tracking": Tracking.checked(config.get("tracking") or {}, "tracking"),
    }
    if config.get("search"):
        parts["search"] = Search.checked(config["search"], "search")
    steps = step_names(config)
    parts |= {
        f"preprocessing.{name}": step for name, step in zip(steps, experiment.preprocessing, strict=True)
    }
    reasons = {
        f"{key}.{name}": why for key, part in parts.items() for name, why in part.unused_options().items()
    }
    return unused_option_warnings(reasons | _across_parts(experiment, trials), _users_keys(overrides, parts))


def _across_parts(experiment: Experiment, trials: Trials) -> dict[str, str]:
    reasons: dict[str, str] = {}
    training = experiment.training
    if isinstance(experiment.model, ClassicalModel):
        keys = ["training", *(f"training.{name}" for name in type(training).model_fields)]
        reasons |= dict.fromkeys(keys, f"{experiment.model.title} is fitted in one go, not trained in epochs")
        del reasons["training.online_lr"]
        if experiment.model.with_balanced_classes():
            del reasons["training.balance_classes"]
        else:
            reasons["training.balance_classes"] = f"{experiment.model.title} takes no class weights"
        if not experiment.model.learns_from_labels:
            reasons["shuffle_labels"] = f"{experiment.model.title} learns nothing from labels"
    elif training.device == "mps" and getattr(experiment.model, "path", None) == "fast":
        reasons["model.path"] = "the fast path needs float64, which MPS lacks"
    if experiment.augmentation.shift and not round(experiment.augmentation.shift * trials.layout.sfreq):
        reasons["augmentation.shift"] = "it is less than one sample"
    if experiment.dataset.slices > 1:
        reasons |= dict.fromkeys(
            ["augmentation.crops", "augmentation.vote"], "dataset.slices cuts the trials"
        )
    if "eog" not in trials.source.types:
        reasons["preprocessing.eog_regression"] = "the data has no EOG channel"
    return reasons


def _users_keys(overrides: Sequence[str], parts: Mapping[str, Settings]) -> list[str]:
    """The keys of the overrides, the steps that they list, and all that the user's own choices change."""
    keys = []
    for override in overrides:
        keys.append(key := key_of(override))
        if (
            key not in GROUPS
            or override.startswith("~")
            or (parsed := parse_override(override)).is_sweep_override()
        ):
            continue
        names = parsed.value() if isinstance(parsed.value(), list) else [parsed.value()]
        keys += [f"preprocessing.{name}" for name in names if key == "preprocessing"]
        if not {str(name) for name in names} <= {*shipped_choices(key), "None"}:
            for prefix, part in parts.items():
                if key in ("experiment", prefix.partition(".")[0]):
                    keys += [f"{prefix}.{name}" for name in _changed(part)]
    return keys


def _changed(part: Settings) -> list[str]:
    return [name for name, field in type(part).model_fields.items() if getattr(part, name) != field.default]
