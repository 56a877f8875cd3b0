"""Composing a run's config: Hydra merges the chosen YAML files, and applies the user's overrides.

An override is a word such as `model=eegnet` or `training.epochs=30`. `config_dirs` are the user's own
folders of YAML files, from `--config-dir`. The config comes back as plain nested dicts, with the keys
"dataset", "model", "seed" and so on, from which `building.py` makes the dataset, the model and the other
objects.

Most callers need only `compose_config` or `compose_single_run`. Grids and searches (`run -m`) let Hydra's
launcher, which starts their runs ("jobs"), compose each job's config, and so use the other functions here one
by one.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bcibench.config.groups import find_shipped_folder
from bcibench.config.normalising import normalise_overrides
from bcibench.config.overrides import format_hydra_value, get_override_key, parse_override
from bcibench.config.python_objects import replace_placeholders
from bcibench.errors import InputError
from bcibench.settings import format_unused_warnings

log = logging.getLogger(__name__)

# Matches `++dataset.events={...`, and `++dataset.MEMBER.events={...` for one of several datasets. The `++` is
# Hydra's "set or add", which `normalise_overrides` puts before such options.
_EVENTS_OVERRIDE = re.compile(r"\+\+dataset\.(?:(?P<member>\w+)\.)?events=\{")
# How a YAML file marks a value that the user must give.
_MISSING_VALUE = "???"


def compose_config(overrides: Sequence[str], config_dirs: Sequence[Path] = ()) -> dict[str, Any]:
    """Compose the config that the overrides describe, starting from conf/config.yaml."""
    hydra_overrides = normalise_overrides(overrides, config_dirs)
    with hydra_session():
        hydra_config = compose("config", [*hydra_overrides, *make_search_path_overrides(config_dirs)])
        return convert_to_plain_config(hydra_config, hydra_overrides)


def compose_single_run(overrides: Sequence[str], config_dirs: Sequence[Path] = ()) -> dict[str, Any]:
    """Compose the config of exactly one run: refuse a search or a launcher, which would start several.

    Hydra's own settings (`hydra.*`) matter only when there are several jobs, so they get a warning.
    """
    config = compose_config(overrides, config_dirs)
    if config.get("search") or any(override.startswith("hydra/launcher") for override in overrides):
        raise InputError(
            "A search or a launcher runs several jobs. Add -m: bcibench run -m ...; in Python, call "
            "run_search or run_grid."
        )
    hydra_keys = [key for key in map(get_override_key, overrides) if key.startswith("hydra")]
    reasons = dict.fromkeys(hydra_keys, "hydra.* applies only with -m. To choose a run's folder, use out=DIR")
    for warning in format_unused_warnings(reasons, hydra_keys):
        log.warning("%s", warning)
    return config


@contextmanager
def hydra_session() -> Iterator[None]:
    """Start Hydra on bcibench's conf/ folder for the length of a block, unless it is running already.

    An error of Hydra's or of YAML's within the block is raised again as an InputError.
    """
    try:
        if GlobalHydra.instance().is_initialized():
            yield
        else:
            conf_folder = str(find_shipped_folder("conf"))
            with initialize_config_dir(conf_folder, job_name="bcibench", version_base="1.3"):
                yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        if isinstance(error.__cause__, InputError):  # bcibench's own message, which Hydra has wrapped
            raise error.__cause__ from None
        # Hydra ends its messages with a long list of the folders that it searched.
        cause = str(error).partition("Config search path")[0].strip()
        if not cause:
            cause = repr(error.__cause__)
        raise InputError(f"The config cannot be composed. {cause}") from error


def make_search_path_overrides(config_dirs: Sequence[Path]) -> list[str]:
    """Write the override that makes Hydra look in the user's folders too. It is returned in a list.

    The scheme `bcibench://` has their files read by `yaml_files.py`, through the plugin in
    `hydra_plugins/bcibench_sweeper/config_source.py`. Hydra's own reader would misread some of what users
    write, such as the class label `no` or a Windows path.
    """
    addresses = [f"bcibench://{folder}" for folder in config_dirs]
    return [f"hydra.searchpath={format_hydra_value(addresses)}"]


def convert_to_plain_config(config: DictConfig, overrides: Sequence[str]) -> dict[str, Any]:
    """Convert the config that Hydra composed to plain dicts and lists, without Hydra's own settings.

    References such as `${seed}` are replaced by their values. An object that was passed in Python, as in
    `model=my_network`, has only a placeholder in Hydra's config (see `python_objects.py`), which is replaced
    by the object's class and options. `overrides` are those that the config was composed from, as Hydra was
    given them.
    """
    keys = [str(key) for key in config if key != "hydra"]
    values: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, keys), resolve=True)
    # `experiment=NAME` chooses a file that sets the other groups and their options. Without the line
    # `# @package _global_`, Hydra puts that file's keys under "experiment", where nothing reads them.
    misplaced_options = values.get("experiment")
    if misplaced_options:
        raise InputError(
            f"experiment.{next(iter(misplaced_options))} would have no effect. If it comes from your own "
            "experiment/NAME.yaml, add the line `# @package _global_` at the top of that file, which puts "
            "its keys at the top level of the config."
        )
    _keep_only_overridden_events(values, overrides)
    return replace_placeholders(_without_missing_values(values))


def _keep_only_overridden_events(config: dict[str, Any], overrides: Sequence[str]) -> None:
    """Make an override `dataset.events={...}` replace the YAML file's `events`. Changes `config` in place.

    `events` maps each class label, such as "left", to its markers. Hydra merges the two maps, so the file's
    labels would be trained on too.
    """
    for override in overrides:
        match = _EVENTS_OVERRIDE.match(override)
        if not match:
            continue
        dataset = config["dataset"]
        if match["member"]:
            dataset = dataset[match["member"]]
        class_names = parse_override(override).value()
        dataset["events"] = {name: dataset["events"][name] for name in class_names}


def _without_missing_values(values: Any) -> Any:
    """Drop every option that is still `???`, so that its Settings class reports it as required."""
    if not isinstance(values, dict):
        return values
    return {key: _without_missing_values(value) for key, value in values.items() if value != _MISSING_VALUE}
