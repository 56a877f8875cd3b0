"""Checking the overrides that a user typed, and rewriting them into the form that Hydra needs.

An override is one word such as `model=eegnet`, which chooses a YAML file of a config group, or
`training.epochs=30`, which sets an option. In Hydra's grammar, a leading `+` adds a key that the config
lacks, `++` sets a key whether or not the config has it, and `~` removes one. `GROUP@PLACE=CHOICE` puts a
choice at another place in the config. A "sweep", such as `seed=0,1,2`, lists several values, for the runs
("jobs") of a grid or search. A "section" is a key of the config that holds options, such as `training`.

Checking here, before Hydra sees anything, lets a typing mistake get a message with a suggestion.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import ValueType

from bcibench.config.groups import (
    GROUPS,
    SECTIONS,
    TOP_LEVEL_OPTIONS,
    is_hidden_by_shipped_file,
    list_choices,
)
from bcibench.config.overrides import get_override_key, parse_override
from bcibench.errors import InputError, suggest

# The groups of which a run may have no choice at all.
_OPTIONAL_GROUPS = ("search", "experiment")
# The key under which conf/config.yaml includes conf/tuned/EXPERIMENT_MODEL.yaml, if there is such a file. It
# has the settings that were tuned for one model under one `experiment=`.
_TUNED_KEY = "tuned@_global_"


def normalise_overrides(
    overrides: Sequence[str], config_dirs: Sequence[Path] = (), multirun: bool = False
) -> list[str]:
    """Check overrides, and return them as Hydra needs them, with only the last one for each key.

    Unknown group choices and top-level keys are refused, and so are sweeps unless `multirun` (the flag -m)
    is set. The options inside a section are checked later, by the section's Settings class. `config_dirs` are
    the folders of --config-dir, whose YAML files are choices too.
    """
    overrides_by_key: dict[str, str] = {}
    for override in overrides:
        parsed = parse_override(override)
        key = get_override_key(override)
        if parsed.is_sweep_override() and not multirun:
            raise InputError(f"{override} names several values. Add -m for a grid, or write a list as [a,b].")
        if key in GROUPS:
            # A later `dataset=c` also replaces the members that an earlier `dataset=[a,b]` added.
            for member_key in [other for other in overrides_by_key if other.startswith(f"{key}@")]:
                del overrides_by_key[member_key]
        overrides_by_key.pop(key, None)  # a repeated key moves to the end, since order matters to Hydra

        if _is_no_choice(key, parsed.value()):  # `experiment=null` or `~experiment`
            continue
        if key == "dataset" and not parsed.is_sweep_override() and isinstance(parsed.value(), list | dict):
            overrides_by_key |= _member_dataset_overrides(parsed.value(), config_dirs)
            overrides_by_key[key] = "dataset=combined"  # the dataset that joins those members
        else:
            overrides_by_key[key] = _normalise_override(override, parsed, config_dirs)

    if overrides_by_key.get("model", "").startswith("~"):
        # The name of the tuned file contains the model's name, so without a model Hydra cannot form it.
        overrides_by_key[_TUNED_KEY] = f"{_TUNED_KEY}=none"
    return list(overrides_by_key.values())


def _is_no_choice(group: str, value: Any) -> bool:
    """Whether the value is null, for a group that a run can do without."""
    return value is None and group in _OPTIONAL_GROUPS


def _normalise_override(override: str, parsed: Any, config_dirs: Sequence[Path]) -> str:
    """Check one override, and give it the prefix that Hydra needs. `parsed` is Hydra's parsed form of it."""
    key = get_override_key(override)
    if key in GROUPS and not override.startswith("~"):
        _check_group_override(key, parsed, config_dirs)
        return override.lstrip("+")  # conf/config.yaml has every group already
    section = key.partition(".")[0]
    if section in SECTIONS and not override.startswith(("+", "~")):
        # The defaults are in the Settings classes, and a YAML file lists only what differs from them. Without
        # the `++`, Hydra would refuse every option that the file does not list.
        return f"++{override}"
    _check_key(key)
    return override


def _check_key(key: str) -> None:
    """Refuse a key whose first part, before any dot, is not known at the top level of a config."""
    if key.startswith(("hydra", "dataset@", _TUNED_KEY)):
        return  # Hydra's own settings, or an override that `normalise_overrides` wrote earlier
    first_part = key.partition(".")[0]
    if first_part in (*SECTIONS, *TOP_LEVEL_OPTIONS, "experiment"):
        return
    from bcibench.data.datasets.user_files import Files

    if first_part in Files.model_fields:  # every dataset's options, and those for reading files
        raise InputError(f"{first_part} is not an option. Did you mean dataset.{first_part}?")
    suggestion = suggest(first_part, [*GROUPS, "tracking", *TOP_LEVEL_OPTIONS])
    raise InputError(f"{first_part} is not an option. {suggestion}")


def _member_dataset_overrides(
    members: list[Any] | dict[str, Any], config_dirs: Sequence[Path]
) -> dict[str, str]:
    """Write the overrides that put each of several datasets at `dataset.NAME`. They are returned by key.

    `members` is the value of `dataset=[a,b]`, where each choice is its own name, or of
    `dataset={lab:files,home:files}`, where the user names them.
    """
    from bcibench.data.datasets.base import Dataset

    choices_by_name = members if isinstance(members, dict) else {str(choice): choice for choice in members}
    if len(choices_by_name) < 2 or len(choices_by_name) < len(members):
        raise InputError(
            "dataset=[...] must list two or more different datasets. For one, write dataset=NAME; to use a "
            "choice twice, name each: 'dataset={lab:files,home:files}'."
        )
    known_choices = [choice for choice in list_choices("dataset", config_dirs) if choice != "combined"]
    # `dataset.NAME` must not be mistaken for an option of the combined dataset.
    reserved_names = (*Dataset.model_fields, "events", "sets")
    overrides_by_key = {}
    for name, choice in choices_by_name.items():
        if str(choice) not in known_choices:
            raise InputError(f"There is no dataset={choice}. {suggest(str(choice), known_choices)}")
        if not name.isidentifier() or name in reserved_names:
            raise InputError(
                f"dataset: '{name}' cannot name a dataset. Use a word that is not an option of datasets, "
                f"as in dataset={{lab:{choice}}}."
            )
        overrides_by_key[f"dataset@dataset.{name}"] = f"+dataset@dataset.{name}={choice}"
    return overrides_by_key


def _check_group_override(group: str, parsed: Any, config_dirs: Sequence[Path]) -> None:
    """Check every choice that an override such as `model=eegnet`, or the sweep `model=eegnet,lda`, names."""
    known_choices = list_choices(group, config_dirs)
    if parsed.value_type == ValueType.GLOB_CHOICE_SWEEP:
        return  # `model=glob(*)` can only match choices that exist
    values = parsed.sweep_iterator() if parsed.is_choice_sweep() else [parsed.value()]
    for value in values:
        if group == "dataset" and isinstance(value, list | dict):
            continue  # several datasets within a sweep: they are checked when their job is launched
        if isinstance(value, list) and group != "preprocessing":
            raise InputError(f"{group} takes one name, not a list. For a grid write -m {group}=a,b.")
        chosen = value if isinstance(value, list) else [value]
        _check_choices(group, chosen, known_choices, config_dirs)


def _check_choices(
    group: str, chosen: list[Any], known_choices: list[str], config_dirs: Sequence[Path]
) -> None:
    """Refuse a choice that is unknown, repeated, or a user's file with the name of one of bcibench's.

    Hydra would ignore such a "hidden" file. Only preprocessing has several choices in `chosen`.
    """
    for choice in chosen:
        name = str(getattr(choice, "text", choice))  # Hydra wraps a quoted word in an object with `text`
        for config_dir in config_dirs:
            user_file = config_dir / group / f"{name}.yaml"
            # A name such as "mine/eegnet" is a file in a subfolder, which no shipped choice hides.
            if user_file.is_file() and user_file.stem == name and is_hidden_by_shipped_file(user_file, group):
                raise InputError(
                    f"{user_file} is hidden by bcibench's own {group}={name}. Give it another name."
                )
        if chosen.count(choice) > 1:
            raise InputError(
                f"preprocessing lists {name} twice, but it would run only once. Give the second a YAML "
                "file of its own, with another name as its top-level key."
            )
        if name not in known_choices and not _is_no_choice(group, choice):
            raise InputError(f"There is no {group}={choice}. {suggest(str(choice), known_choices)}")
