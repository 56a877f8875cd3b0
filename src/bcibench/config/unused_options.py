"""Warning users of options that they set, but that have no effect on their experiment.

An example is `training.epochs=30` with a classical model, which is not trained in epochs.

Each part of an experiment (its dataset, its model, and so on) reports in `unused_options` which of its
options its other options make pointless. This file adds the cases that depend on several parts, or on the
data. It then keeps only the options that count as set by the user (see `_keys_set_by_user`), so that choosing
one of bcibench's own YAML files brings no warning about the values in it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from bcibench.config.building import list_step_names
from bcibench.config.groups import GROUPS, list_shipped_choices
from bcibench.config.overrides import get_override_key, parse_override
from bcibench.data.trials import Trials
from bcibench.evaluation.experiment import Experiment
from bcibench.models.base import ClassicalModel
from bcibench.search.settings import Search
from bcibench.settings import Settings, format_unused_warnings
from bcibench.tracking.runs import Tracking
from bcibench.training.own_module import explain_replaced_options, list_changed_keys
from bcibench.training.settings import Training


def collect_unused_warnings(
    config: Mapping[str, Any], overrides: Sequence[str], experiment: Experiment, trials: Trials
) -> list[str]:
    """Write the warnings for the options that the user set and that have no effect.

    `overrides` are the user's `key=value` words, `config` is the nested dict of settings that was composed
    from them, `experiment` was built from that, and `trials` is its data.
    """
    parts = _parts_by_key(config, experiment)
    reasons = {}  # for each option without effect, by its full key: why it has none
    for part_key, part in parts.items():
        for option, reason in part.unused_options().items():
            reasons[f"{part_key}.{option}"] = reason
    reasons |= _reasons_across_parts(experiment, trials)
    # `check_own_methods` has warned already of those that differ from their defaults.
    for key, reason in explain_replaced_options(getattr(experiment.model, "module", object)).items():
        reasons[key] = reason
        if key in list_changed_keys(experiment.training):
            del reasons[key]
    return format_unused_warnings(reasons, _keys_set_by_user(overrides, parts))


def _parts_by_key(config: Mapping[str, Any], experiment: Experiment) -> dict[str, Settings]:
    """Every object that has options, by its key in the config: "model", "preprocessing.bandpass", ..."""
    parts: dict[str, Settings] = {
        "dataset": experiment.dataset,
        "augmentation": experiment.augmentation,
        "model": experiment.model,
        "training": experiment.training,
        "protocol": experiment.chosen_protocol,  # the user's, without the wrapper that a search adds
        "tracking": Tracking.checked(config.get("tracking") or {}, "tracking"),
    }
    if config.get("search"):
        parts["search"] = Search.checked(config["search"], "search")
    for name, step in zip(list_step_names(config), experiment.preprocessing, strict=True):
        parts[f"preprocessing.{name}"] = step
    return parts


def _reasons_across_parts(experiment: Experiment, trials: Trials) -> dict[str, str]:
    """The keys that have no effect because of another part or of the data, each with the reason."""
    reasons: dict[str, str] = {}
    if isinstance(experiment.model, ClassicalModel):
        reasons |= _reasons_for_classical_model(experiment.model, experiment.training)
    elif experiment.training.device == "mps" and getattr(experiment.model, "path", None) == "fast":
        # `model.path=fast` asks for a faster way to compute the network. MPS is Apple's GPU.
        reasons["model.path"] = "the fast path needs float64, which MPS lacks"

    shift_seconds = experiment.augmentation.shift
    if shift_seconds and round(shift_seconds * trials.layout.sfreq) == 0:
        reasons["augmentation.shift"] = "it is less than one sample"
    if experiment.dataset.slices > 1:  # slices and crops both divide a trial into shorter windows
        for key in ("augmentation.crops", "augmentation.vote"):
            reasons[key] = "dataset.slices cuts the trials"
    recorded_channel_types = trials.source.types
    if "eog" not in recorded_channel_types:
        reasons["preprocessing.eog_regression"] = "the data has no EOG channel"
    return reasons


def _reasons_for_classical_model(model: ClassicalModel, training: Training) -> dict[str, str]:
    """The keys that a model such as LDA ignores, which is nearly all of `training`, each with the reason."""
    keys = ["training", *(f"training.{option}" for option in type(training).model_fields)]
    reasons = dict.fromkeys(keys, f"{model.title} is fitted in one go, not trained in epochs")
    del reasons["training.online_lr"]  # it concerns learning during the test, not the fitting
    if model.with_balanced_classes():  # None if the model cannot weight its classes
        del reasons["training.balance_classes"]
    else:
        reasons["training.balance_classes"] = f"{model.title} takes no class weights"
    if not model.learns_from_labels:
        reasons["shuffle_labels"] = f"{model.title} learns nothing from labels"
    return reasons


def _keys_set_by_user(overrides: Sequence[str], parts: Mapping[str, Settings]) -> list[str]:
    """List the keys that count as set by the user.

    These are the key of each override, the steps that `preprocessing=[a,b]` lists, and, where the user
    chose a YAML file or Python object of their own, the options in which that group departs from the
    defaults. With an `experiment=` of their own, that is so for all groups.
    """
    keys = []
    for override in overrides:
        key = get_override_key(override)
        keys.append(key)
        chosen_names = _chosen_names(override)
        if key == "preprocessing":
            keys += [f"preprocessing.{name}" for name in chosen_names]
        # "None" is the text of a null, as in `experiment=null`.
        if any(name != "None" and name not in list_shipped_choices(key) for name in chosen_names):
            keys += _keys_changed_from_default(key, parts)
    return keys


def _chosen_names(override: str) -> list[str]:
    """The choices in an override such as `model=eegnet`. An option, a removal (~) or a sweep has none."""
    if get_override_key(override) not in GROUPS or override.startswith("~"):
        return []
    parsed = parse_override(override)
    if parsed.is_sweep_override():
        return []
    value = parsed.value()
    if isinstance(value, list):
        return [str(name) for name in value]
    return [str(value)]


def _keys_changed_from_default(group: str, parts: Mapping[str, Settings]) -> list[str]:
    """The options of a group's parts that differ from their defaults. `experiment` covers all parts."""
    keys = []
    for part_key, part in parts.items():
        if group not in ("experiment", part_key.partition(".")[0]):
            continue
        for option, field in type(part).model_fields.items():
            if getattr(part, option) != field.default:
                keys.append(f"{part_key}.{option}")
    return keys
