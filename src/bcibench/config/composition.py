"""Composing a run's config from Hydra's groups."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import ValueType
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bcibench.config.objects import filled_in, offered
from bcibench.config.overrides import as_value, key_of, parse_override
from bcibench.errors import InputError, suggest
from bcibench.settings import unused_option_warnings

log = logging.getLogger(__name__)
GROUPS = (
    "dataset",
    "preprocessing",
    "augmentation",
    "model",
    "training",
    "protocol",
    "search",
    "experiment",
)
SECTIONS = (*GROUPS[:-1], "tracking")
TOP_LEVEL = ("seed", "shuffle_labels", "metric", "jobs", "threads", "fresh", "final", "out", "name")
_TUNED = "tuned@_global_"


def shipped(name: str) -> Path:
    """conf/ or experiments/: inside the package in a wheel, at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).is_dir() else package.parents[1] / name


def shipped_choices(group: str) -> set[str]:
    return {path.stem for path in (shipped("conf") / group).glob("*.yaml")}


def choices(group: str, config_dirs: Sequence[Path] = ()) -> list[str]:
    """The names that a group offers."""
    folders = [folder / group for folder in [shipped("conf"), *config_dirs]]
    objects = {key.partition("/")[2] for key in offered() if key.startswith(f"{group}/")}
    return sorted({path.stem for folder in folders for path in folder.glob("*.yaml")} | objects)


def normalised(
    overrides: Sequence[str], config_dirs: Sequence[Path] = (), multirun: bool = False
) -> list[str]:
    """Check group choices and top-level keys, and let options be set that no YAML file lists.

    Every option has its default in its class, which also refuses unknown ones.
    """
    result: dict[str, str] = {}
    for override in overrides:
        parsed, key = parse_override(override), key_of(override)
        head = key.partition(".")[0]
        if parsed.is_sweep_override() and not multirun:
            raise InputError(f"{override} names several values. Add -m for a grid, or write a list as [a,b].")
        if key in GROUPS:
            result = {old: line for old, line in result.items() if not old.startswith(f"{key}@")}
        if (parsed.value(), key) in _OPTIONAL:  # `experiment=null` or `~experiment`: as if none were given
            result.pop(key, None)
            continue
        if key == "dataset" and not parsed.is_sweep_override() and isinstance(parsed.value(), list | dict):
            result |= _several_datasets(parsed.value(), config_dirs)
            override = "dataset=combined"
        elif key in GROUPS and not override.startswith("~"):
            override = override.lstrip("+")
            _check_choice(key, parsed, config_dirs)
        elif head in SECTIONS and override[0] not in "+~":
            override = f"++{override}"
        elif not key.startswith(("hydra", "dataset@", _TUNED)) and head not in (
            *SECTIONS,
            *TOP_LEVEL,
            "experiment",
        ):
            from bcibench.data.datasets.base import Dataset

            if head in Dataset.model_fields:
                raise InputError(f"{head} is not an option. Did you mean dataset.{head}?")
            raise InputError(f"{head} is not an option. {suggest(head, [*GROUPS, 'tracking', *TOP_LEVEL])}")
        result.pop(key, None)
        result[key] = override
    if result.get("model", "").startswith("~"):  # config.yaml finds this group's file by the model's name
        result[_TUNED] = f"{_TUNED}=none"
    return list(result.values())


def _several_datasets(given: list[Any] | dict[str, Any], config_dirs: Sequence[Path]) -> dict[str, str]:
    """The overrides that put each choice at dataset.NAME, by their keys."""
    from bcibench.data.datasets.base import Dataset

    named = given if isinstance(given, dict) else {str(choice): choice for choice in given}
    if len(named) < max(2, len(given)):
        raise InputError(
            "dataset lists fewer than two data sets, or one twice. For one, write dataset=NAME; to use a "
            "choice twice, name each: 'dataset={lab:files,home:files}'."
        )
    known = [name for name in choices("dataset", config_dirs) if name != "combined"]
    for name, choice in named.items():
        if str(choice) not in known:
            raise InputError(f"There is no dataset={choice}. {suggest(str(choice), known)}")
        if not name.isidentifier() or name in (*Dataset.model_fields, "events", "sets"):
            raise InputError(
                f"dataset: '{name}' cannot name a data set. Use a word, as in dataset={{lab:{choice}}}."
            )
    return {f"dataset@dataset.{name}": f"+dataset@dataset.{name}={choice}" for name, choice in named.items()}


def _check_choice(group: str, parsed: Any, config_dirs: Sequence[Path]) -> None:
    known = choices(group, config_dirs)
    if parsed.value_type == ValueType.GLOB_CHOICE_SWEEP:
        return
    for value in parsed.sweep_iterator() if parsed.is_choice_sweep() else [parsed.value()]:
        if group == "dataset" and isinstance(value, list | dict):
            continue  # each job checks its own
        if isinstance(value, list) and group != "preprocessing":
            raise InputError(f"{group} takes one name, not a list. For a grid write -m {group}=a,b.")
        for name in value if isinstance(value, list) else [value]:
            text = str(getattr(name, "text", name))
            for own in (folder / group / f"{text}.yaml" for folder in config_dirs):
                if own.is_file() and text in shipped_choices(group) and not is_shipped_file(own, group):
                    raise InputError(
                        f"{own} is hidden by bcibench's own {group}={text}. Give it another name."
                    )
            if isinstance(value, list) and value.count(name) > 1:
                raise InputError(
                    f"preprocessing lists {text} twice, and it would run once. Give the second a YAML file "
                    "of its own, with another name at its top."
                )
            if text not in known and (name, group) not in _OPTIONAL:
                raise InputError(f"There is no {group}={name}. {suggest(str(name), known)}")


def is_shipped_file(path: Path, group: str) -> bool:
    """Whether it is bcibench's file of that name, or a copy of it."""
    return path.read_bytes() == (shipped("conf") / group / path.name).read_bytes()


_OPTIONAL = [(None, "search"), (None, "experiment")]


@contextmanager
def hydra_session() -> Iterator[None]:
    """Make the shipped groups available, and turn Hydra's errors into messages."""
    try:
        if GlobalHydra.instance().is_initialized():
            yield
        else:
            with initialize_config_dir(str(shipped("conf")), "bcibench", version_base="1.3"):
                yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        cause = str(error).partition("Config search path")[0].strip() or repr(error.__cause__)
        raise InputError(f"The config cannot be composed. {cause}") from error


def search_path(config_dirs: Sequence[Path]) -> list[str]:
    return [f"hydra.searchpath={as_value([f'bcibench://{folder}' for folder in config_dirs])}"]


def plain(config: DictConfig, overrides: Sequence[str]) -> dict[str, Any]:
    """The config as resolved plain data, without Hydra's own part."""
    keys = [str(key) for key in config if key != "hydra"]
    values: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, keys), resolve=True)
    if misplaced := values.get("experiment"):
        raise InputError(
            f"experiment.{next(iter(misplaced))} would have no effect. If it comes from a recipe of yours, "
            "make "
            "the first line of its YAML file `# @package _global_`, which puts its keys at the top of the "
            "config."
        )
    for override in overrides:
        # Hydra merges maps, but classes named on the command line replace the file's.
        if events := re.match(r"\+\+dataset\.(?:(\w+)\.)?events=\{", override):
            dataset = values["dataset"][events[1]] if events[1] else values["dataset"]
            dataset["events"] = {name: dataset["events"][name] for name in parse_override(override).value()}
    return filled_in(_without_gaps(values))


def _without_gaps(values: Any) -> Any:
    """Drop `???`, so that the option's class reports it as required."""
    if not isinstance(values, dict):
        return values
    return {key: _without_gaps(value) for key, value in values.items() if value != "???"}


def composed(overrides: Sequence[str], config_dirs: Sequence[Path] = ()) -> dict[str, Any]:
    """Compose the config that overrides describe, as plain data."""
    overrides = normalised(overrides, config_dirs)
    with hydra_session():
        return plain(compose("config", [*overrides, *search_path(config_dirs)]), overrides)


def composed_run(overrides: Sequence[str], config_dirs: Sequence[Path] = ()) -> dict[str, Any]:
    """The same, refusing a config that asks for more than one run."""
    config = composed(overrides, config_dirs)
    if config.get("search") or any(override.startswith("hydra/launcher") for override in overrides):
        raise InputError(
            "A search or a launcher runs several jobs. Add -m: bcibench run -m ...; in Python, call "
            "run_search or run_grid."
        )
    for_hydra = [key for key in map(key_of, overrides) if key.startswith("hydra")]
    for text in unused_option_warnings(
        dict.fromkeys(for_hydra, "Hydra only composes a single run; its folder is out="), for_hydra
    ):
        log.warning("%s", text)
    return config
