"""A run's whole config as a config folder, and the check that a stored one imports nothing unasked."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bcibench.compat.import_hook import present_path
from bcibench.config.building import as_yaml
from bcibench.data.datasets.base import Dataset
from bcibench.errors import InputError
from bcibench.models.base import Model
from bcibench.models.estimator import is_library_estimator
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Protocol
from bcibench.settings import public_path
from bcibench.utils.files import write_text
from bcibench.utils.user_code import is_within, named_in_yaml

PARTS = ("dataset", "preprocessing", "augmentation", "model", "training", "protocol")


def write_recipe(
    config: Mapping[str, Any], folder: Path, name: str = "winner", keys: Sequence[str] = ("seed", "metric")
) -> None:
    """experiment=NAME, with a file per group, so that any group can still be swapped."""
    for group in PARTS:
        write_text(folder / group / f"{name}.yaml", as_yaml(config[group]))
    recipe = {"defaults": [{f"override /{group}": name} for group in PARTS]}
    recipe |= {key: config[key] for key in keys if key in config}
    write_text(folder / "experiment" / f"{name}.yaml", "# @package _global_\n" + as_yaml(recipe))


def _our_classes() -> dict[str, type]:
    """Every dataset, step, model and protocol of bcibench's, by the name of its class."""
    return {**Dataset.kinds(), **Step.kinds(), **Model.kinds(), **Protocol.kinds()}


def as_config(described: Mapping[str, Any], step_names: Sequence[str]) -> dict[str, Any]:
    """A config from `config` of result.json, for runs that have no config.yaml."""
    ours = {name: public_path(kind) for name, kind in _our_classes().items()}

    def part(values: Mapping[str, Any]) -> dict[str, Any]:
        options = {key: value for key, value in values.items() if key not in ("kind", "sets")}
        options |= {name: part(each) for name, each in values.get("sets", {}).items()}
        return options | {"_target_": ours.get(values["kind"], values["kind"])}

    config = {**described, **{group: part(described[group]) for group in PARTS if group != "preprocessing"}}
    for group in ("training", "augmentation"):
        del config[group]["_target_"]
    return config | {
        "preprocessing": dict(zip(step_names, map(part, described["preprocessing"]), strict=True))
    }


def check_classes(values: Any, config_dirs: Sequence[Path], key: str = "") -> None:
    """Refuse a `_target_` unless it is one of our parts, or the user's own folder holds or names it."""
    if isinstance(values, list):
        values = dict(enumerate(values))
    for name, value in values.items() if isinstance(values, dict) else ():
        if name != "_target_":
            check_classes(value, config_dirs, f"{key}.{name}".lstrip("."))
        elif isinstance(value, str) and not _is_ours(value) and not _vouched(value, config_dirs):
            raise InputError(
                f"{key}: the stored config names the class {value}, and a stored config imports nothing by "
                "itself. If it is yours, add --config-dir with the folder that holds its file, or a YAML "
                "file "
                f"that names it; in Python, pass config_dir=, or the object as {key.partition('.')[0]}=."
            )


def _is_ours(target: str) -> bool:
    """One of our parts, or what a stored estimator may name too."""
    for name, kind in _our_classes().items():
        if present_path(target) in (public_path(kind), f"{kind.__module__}.{name}"):
            return True
    return target == "sklearn.pipeline.make_pipeline" or is_library_estimator(target)


def _vouched(target: str, config_dirs: Sequence[Path]) -> bool:
    return is_within(target, config_dirs) or target in named_in_yaml(config_dirs)
