"""Making the config of a finished run usable again, for `bcibench rerun` and for a search's best settings.

A config is the nested dict of a run's settings, with a section for each "config group" (dataset, model and so
on). It names each class by a dotted path under the key `_target_`, and building the experiment imports those
paths. Since importing runs code, and a stored run may come from someone else, its config is first checked by
`refuse_untrusted_targets`.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bcibench.compat.import_hook import present_path
from bcibench.config.building import format_yaml
from bcibench.data.datasets.base import Dataset
from bcibench.errors import InputError
from bcibench.models.base import Model
from bcibench.models.estimator import is_library_estimator
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Protocol
from bcibench.settings import get_public_path
from bcibench.utils.files import write_text
from bcibench.utils.user_code import is_imported_from, list_yaml_targets

EXPERIMENT_GROUPS = ("dataset", "preprocessing", "augmentation", "model", "training", "protocol")
"""The config groups that together describe an experiment. The group `experiment` only chooses from these."""


def write_experiment_config(
    config: Mapping[str, Any], folder: Path, name: str = "winner", keys: Sequence[str] = ("seed", "metric")
) -> None:
    """Write a config into a folder, so that `--config-dir FOLDER experiment=NAME` gives that config again.

    Each group gets a file GROUP/NAME.yaml, so that a user can still choose another model, say.
    experiment/NAME.yaml chooses all those files, and holds the top-level options that `keys` lists. The
    defaults are for a search, whose best settings are called its "winner".
    """
    for group in EXPERIMENT_GROUPS:
        write_text(folder / group / f"{name}.yaml", format_yaml(config[group]))
    group_choices = [{f"override /{group}": name} for group in EXPERIMENT_GROUPS]
    top_level_options = {key: config[key] for key in keys if key in config}
    experiment_yaml = format_yaml({"defaults": group_choices, **top_level_options})
    # The first line tells Hydra to put the file's keys at the top of the config.
    write_text(folder / "experiment" / f"{name}.yaml", "# @package _global_\n" + experiment_yaml)


def _bcibench_classes() -> dict[str, type]:
    """Every class of dataset, preprocessing step, model and protocol in bcibench, by its name."""
    return {**Dataset.kinds(), **Step.kinds(), **Model.kinds(), **Protocol.kinds()}


def convert_description_to_config(
    description: Mapping[str, Any], step_names: Sequence[str]
) -> dict[str, Any]:
    """Rebuild a config from the entry `config` of result.json, for a run that stored no config.yaml.

    That entry, the `description`, differs from a config in three ways. It has a class's bare name under
    `kind` instead of its path under `_target_`. It has the datasets a and b of `dataset=[a,b]` under `sets`.
    And it has the preprocessing steps as a list, so `step_names` must name them, as `name_steps` in
    tracking/records.py does.
    """
    class_paths = {name: get_public_path(part_class) for name, part_class in _bcibench_classes().items()}
    config = dict(description)
    for group in EXPERIMENT_GROUPS:
        if group != "preprocessing":
            config[group] = _convert_section(description[group], class_paths)
    for group in ("training", "augmentation"):  # each has only one class, which a config does not name
        del config[group]["_target_"]
    steps = [_convert_section(step, class_paths) for step in description["preprocessing"]]
    config["preprocessing"] = dict(zip(step_names, steps, strict=True))
    return config


def _convert_section(description: Mapping[str, Any], class_paths: Mapping[str, str]) -> dict[str, Any]:
    """Convert the description of one part, such as the model, to a section of a config."""
    section = {key: value for key, value in description.items() if key not in ("kind", "sets")}
    for name, member_dataset in description.get("sets", {}).items():
        section[name] = _convert_section(member_dataset, class_paths)
    class_name = description["kind"]
    section["_target_"] = class_paths.get(class_name, class_name)  # a user's class has no known path
    return section


def refuse_untrusted_targets(values: Any, config_dirs: Sequence[Path], key: str = "") -> None:
    """Raise if a stored config has a `_target_`, at any depth, that is not known to be safe to import.

    Safe are bcibench's own datasets, steps, models and protocols; the estimators of scikit-learn, pyRiemann
    and mne.decoding, and `make_pipeline`; anything in a module or package that lies directly in one of the
    user's `config_dirs` (the folders of --config-dir); and any `_target_` of a file GROUP/NAME.yaml there.
    `key` is the place of `values` in the config.
    """
    holds_callbacks = key == "training.callbacks"
    if isinstance(values, list):
        values = dict(enumerate(values))
    elif holds_callbacks and isinstance(values, str):
        values = {0: values}
    if not isinstance(values, dict):
        return
    for name, value in values.items():
        if holds_callbacks and name != "_target_" and isinstance(value, str):
            value = {"_target_": value}  # a callback may be given by its dotted name alone
        if name != "_target_":
            refuse_untrusted_targets(value, config_dirs, f"{key}.{name}".lstrip("."))
        elif isinstance(value, str) and not _is_built_in(value) and not _is_from_user(value, config_dirs):
            group, _, option = key.partition(".")
            option = option.partition(".")[0]
            is_own_part = group in ("training", "augmentation")
            argument = f"overrides={{'{group}.{option}': ...}}" if is_own_part else f"{group}="
            raise InputError(
                f"{key}: the stored config names the class {value}, which for safety is not imported "
                "unasked. If it is yours, add --config-dir with the folder that holds its file, or a YAML "
                f"file that names it; in Python, pass config_dir=, or the object as {argument}."
            )


def _is_built_in(target: str) -> bool:
    """Whether a dotted path names one of `_bcibench_classes`, or an estimator of a supported library."""
    current_path = present_path(target)  # an earlier release may have stored a path that has since moved
    for name, part_class in _bcibench_classes().items():
        if current_path in (get_public_path(part_class), f"{part_class.__module__}.{name}"):
            return True
    return target == "sklearn.pipeline.make_pipeline" or is_library_estimator(target)


def _is_from_user(target: str, config_dirs: Sequence[Path]) -> bool:
    """Whether the user's folders hold the module of a dotted path, or name the path in a YAML file."""
    return is_imported_from(target, config_dirs) or target in list_yaml_targets(config_dirs)
