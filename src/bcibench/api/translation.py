"""Translating the arguments of a Python call into those of the equivalent command line.

bcibench composes the config of a run with Hydra, from "overrides": strings such as "model=eegnet", which
picks a choice (a YAML file) from the config group `model` (a folder of such files), or "training.epochs=30",
which sets one option. Python calls go the same way, so that they behave exactly like commands:
`run(model="eegnet", seed=1)` becomes ["model=eegnet", "seed=1"].

An object, such as a scikit-learn pipeline, cannot be written in a string. So it is given a name, such as
`own_Notch` for an instance of the class Notch; the override uses that name, and for the length of the call
Hydra offers the object as if a YAML file of that name described it.
"""

import functools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bcibench.api.arguments import RunArguments, check_config_dirs, check_path
from bcibench.api.user_objects import check_user_object, convert_to_config, propose_choice_name
from bcibench.config.groups import GROUPS, TOP_LEVEL_OPTIONS
from bcibench.config.overrides import add_missing_quotes, format_hydra_value, get_override_key
from bcibench.config.python_objects import isolate_hydra
from bcibench.config.user_folders import make_importable, warn_of_hidden_files
from bcibench.data.from_memory import describe_value
from bcibench.errors import InputError, suggest
from bcibench.tracking.switch import tracking_if

_OWN_PART_KEYS = ("training.loss", "training.optimizer", "training.schedule", "augmentation.transform")


@dataclass
class TranslatedCall:
    """A Python call as a list of overrides, with the objects and folders that those refer to."""

    overrides: list[str] = field(default_factory=list)
    config_dirs: list[Path] = field(default_factory=list)
    """The folders with the user's own YAML and Python files."""
    objects: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each of the user's objects, under "GROUP/NAME", what its YAML file would hold."""
    track: bool = True
    """Whether the call is recorded in MLflow."""

    @contextmanager
    def activate(self) -> Iterator[None]:
        """Set up the process for this call. Compose the config and do the command's work within this block.

        The Python files in the config folders become importable, Hydra offers the user's objects as
        choices, and MLflow is switched off if `track` is False. The user is warned of any YAML file of theirs
        that has the name of one of bcibench's, since Hydra ignores it.
        """
        make_importable(self.config_dirs)
        warn_of_hidden_files(self.config_dirs)
        with isolate_hydra(self.objects), tracking_if(self.track):
            yield

    def add_override(self, override: str) -> None:
        """Append an override such as "seed=1", and raise if its key has been set already."""
        key = get_override_key(override)
        if any(get_override_key(earlier) == key for earlier in self.overrides):
            raise InputError(f"{key} is given twice, the second time as {override}. Give it once.")
        self.overrides.append(override)

    def set_option(self, key: str, value: Any) -> None:
        """Append the override that sets an option or a config group to a Python value."""
        self.add_override(f"{key}={self.translate_value(key, value)}")

    def translate_value(self, key: str, value: Any) -> str:
        """Write a value as the text after `key=` in an override. Any objects in it are added to `objects`."""
        is_list = isinstance(value, list | tuple)
        if key == "training.callbacks":
            return self._register_callbacks(value)
        if key in _OWN_PART_KEYS and callable(value):
            return self._register_part(value)
        if key == "preprocessing" and is_list and not value:
            return format_hydra_value("none")
        if key in ("preprocessing", "dataset") and is_list:
            return format_hydra_value([self._register_choice(key, choice) for choice in value])
        if key == "dataset" and isinstance(value, Mapping):
            return format_hydra_value(
                {name: self._register_choice(key, choice) for name, choice in value.items()}
            )
        if key in GROUPS:
            return format_hydra_value(self._register_choice(key, value))
        return format_hydra_value(value)

    def _register_callbacks(self, callbacks: Any) -> str:
        """Add Lightning callbacks to `objects`: one, a list, or a dict by name.

        Returns a placeholder, which `config/python_objects.py` replaces with them in the composed config.
        """
        if isinstance(callbacks, dict):
            callbacks_by_name = callbacks
        elif isinstance(callbacks, list | tuple):
            callbacks_by_name = {str(number): callback for number, callback in enumerate(callbacks)}
        else:
            callbacks_by_name = {"0": callbacks}
        self.objects["callbacks/own"] = callbacks_by_name
        return "{_object_:'callbacks/own'}"  # `_object_` is the key that marks a placeholder there

    def _register_part(self, part: Any) -> str:
        """Add a loss, optimiser, schedule or transform to `objects`, and return its placeholder.

        It is written like a `_target_` with arguments, so that further overrides can set or sweep those.
        """
        name = f"parts/own_{len(self.objects)}"
        if isinstance(part, functools.partial) and not part.args:
            self.objects[name] = {"_target_": part.func, **part.keywords}
        else:
            self.objects[name] = {"_target_": part}
        return f"{{_object_:'{name}'}}"

    def _register_choice(self, group: str, choice: Any) -> str:
        """Return the name of a choice in a config group. An object is first named and added to `objects`."""
        if isinstance(choice, str):
            return choice
        settings = check_user_object(group, choice)
        base_name = propose_choice_name(settings)
        name = base_name
        while f"{group}/{name}" in self.objects:  # a second own_Notch becomes own_Notch_2
            n_similar_names = sum(key.startswith(f"{group}/{base_name}") for key in self.objects)
            name = f"{base_name}_{n_similar_names + 1}"
        self.objects[f"{group}/{name}"] = convert_to_config(group, settings)
        return name


def translate_call(arguments: Mapping[str, Any]) -> TranslatedCall:
    """Check keyword arguments of `bcibench.run`, and translate them. Those that are None are left out.

    Setting a key both as an argument and in `overrides` is refused.
    """
    values = {name: value for name, value in arguments.items() if value is not None}
    valid_names = RunArguments.__annotations__
    for name in values:
        if name not in valid_names:
            raise InputError(f"{name} is not an argument. {suggest(name, valid_names)}")

    call = TranslatedCall(
        config_dirs=check_config_dirs(values.get("config_dir")), track=values.get("track", True)
    )
    for name in (*GROUPS, *TOP_LEVEL_OPTIONS):
        if name not in values:
            continue
        if name == "out":
            call.set_option(name, check_path(values[name], name))
        else:
            call.set_option(name, values[name])

    overrides = values.get("overrides", ())
    if isinstance(overrides, Mapping):
        for key, value in overrides.items():
            call.set_option(key, value)
    else:
        # As on the command line, the last of two overrides with the same key wins.
        overrides_by_key = {
            get_override_key(override): override for override in _check_override_list(overrides)
        }
        for override in overrides_by_key.values():
            call.add_override(add_missing_quotes(override, multirun=False))
    return call


def _check_override_list(overrides: Any) -> list[str]:
    """Convert one override or several to a list, and raise unless each is "key=value" or "~key"."""
    if isinstance(overrides, str):
        overrides = [overrides]
    rule = "overrides must be a list such as ['training.epochs=30'], or a dict"
    if not isinstance(overrides, list | tuple):
        raise InputError(f"{rule}; got {describe_value(overrides)}.")
    for override in overrides:
        is_override = isinstance(override, str) and ("=" in override or override.startswith("~"))
        if not is_override:
            raise InputError(f"{rule}; it holds {override!r}.")
    return list(overrides)
