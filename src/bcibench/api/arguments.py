"""From Python arguments to what the command line would have been given."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypedDict

from bcibench.config.composition import GROUPS, TOP_LEVEL
from bcibench.config.folders import importable, warn_of_hidden_files
from bcibench.config.objects import own_hydra
from bcibench.config.overrides import as_value, key_of, protected
from bcibench.data.datasets.base import Dataset
from bcibench.data.from_memory import described
from bcibench.data.readers.options import ReadOptions
from bcibench.errors import InputError, suggest
from bcibench.models.base import Model
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Protocol
from bcibench.reports.result import Result
from bcibench.settings import Settings, public_path
from bcibench.tracking.switch import tracking_if
from bcibench.utils.files import read_json
from bcibench.workflows.options import warn_unused_options

PathLike = str | os.PathLike[str]
Overrides = Sequence[str] | Mapping[str, Any]
_REMEDIES = {
    "dataset": "Make one with bcibench.from_mne or bcibench.from_arrays; for a folder, see dataset='files'.",
    "preprocessing": "Put a scikit-learn transformer into the model's pipeline.",
    "protocol": "For scikit-learn's splitters, use bcibench.Classifier with cross_val_score.",
}


class RunArguments(TypedDict, total=False):
    """The arguments of `run`, which grids, searches, audits and tables take too."""

    dataset: str | Dataset | Sequence[str | Dataset] | Mapping[str, str | Dataset] | None
    model: Any
    preprocessing: str | Step | Sequence[str | Step] | None
    augmentation: str | Settings | None
    training: str | Settings | None
    protocol: str | Protocol | None
    experiment: str | None
    overrides: Overrides
    metric: str | None
    seed: int | Sequence[int] | None
    jobs: int | None
    final: bool | None
    name: str | None
    out: PathLike | None
    config_dir: PathLike | Sequence[PathLike] | None
    track: bool


@dataclass
class Call:
    """Overrides, and the objects and folders that they refer to."""

    overrides: list[str] = field(default_factory=list)
    config_dirs: list[Path] = field(default_factory=list)
    objects: dict[str, dict[str, Any]] = field(default_factory=dict)
    track: bool = True

    @contextmanager
    def session(self) -> Iterator[None]:
        """Within this block the overrides can be composed."""
        importable(self.config_dirs)
        warn_of_hidden_files(self.config_dirs)
        with own_hydra(self.objects), tracking_if(self.track):
            yield

    def add(self, override: str) -> None:
        if any(key_of(override) == key_of(other) for other in self.overrides):
            raise InputError(
                f"{key_of(override)} is given twice, the second time as {override}. Give it once."
            )
        self.overrides.append(override)

    def set(self, key: str, value: Any) -> None:
        self.add(f"{key}={self.text(key, value)}")

    def text(self, key: str, value: Any) -> str:
        """A value in Hydra's grammar. An object becomes a named choice of its group."""
        if key == "preprocessing" and isinstance(value, list | tuple):
            return as_value([self._choice(key, step) for step in value] or "none")
        if key == "training.callbacks":
            listed = value if isinstance(value, list | tuple) else [value]
            self.objects["callbacks/own"] = (
                value if isinstance(value, dict) else {str(n): each for n, each in enumerate(listed)}
            )
            return "{_object_:'callbacks/own'}"
        if key == "dataset" and isinstance(value, list | tuple):
            return as_value([self._choice(key, each) for each in value])
        if key == "dataset" and isinstance(value, Mapping):
            return as_value({name: self._choice(key, each) for name, each in value.items()})
        return as_value(self._choice(key, value) if key in GROUPS else value)

    def _choice(self, group: str, given: Any) -> str:
        if isinstance(given, str):
            return given
        part = _checked_part(group, given)
        title = part.title.replace(" + ", "_") if isinstance(part, Model) else type(part).__name__
        name = stem = "own_" + "".join(c for c in title if c.isascii() and (c.isalnum() or c == "_"))
        while f"{group}/{name}" in self.objects:
            name = f"{stem}_{sum(key.startswith(f'{group}/{stem}') for key in self.objects) + 1}"
        self.objects[f"{group}/{name}"] = _as_config(group, part)
        return name


def _checked_part(group: str, given: Any) -> Settings:
    from bcibench.models.from_object import as_model
    from bcibench.training.augmentation import Augmentation
    from bcibench.training.settings import Training

    if group == "model":
        return as_model(given)
    bases = {"dataset": Dataset, "preprocessing": Step, "protocol": Protocol}
    base = (bases | {"training": Training, "augmentation": Augmentation}).get(group)
    if base in (Training, Augmentation) and isinstance(given, base) and type(given) is not base:
        raise InputError(
            f"{group}: the methods of a subclass would not be used. Pass a {base.__name__} itself."
        )
    if base and isinstance(given, base):
        return given
    remedy = _REMEDIES.get(group, "")
    if isinstance(given, Mapping) and group != "dataset":
        remedy = f"Set options in overrides, as in overrides=['{group}.OPTION=VALUE']."
    elif base and isinstance(given, type) and issubclass(given, base):
        remedy = f"Pass an instance: {given.__name__}()."
    kinds = f"a name or a {public_path(base)}" if base else "a name"
    raise InputError(f"{group} must be {kinds}; got {described(given)}. {remedy}".strip())


def _as_config(group: str, part: Any) -> dict[str, Any]:
    """What a YAML file would say of it."""
    from bcibench.models.custom import CustomNetwork

    if isinstance(part, CustomNetwork):
        ours = {name: getattr(part, name) for name in part.model_fields_set & {"path", "weights"}}
        return {"_target_": part.module, **part.arguments, **ours}
    options = {name: getattr(part, name) for name in sorted(part.model_fields_set)}
    if group in ("training", "augmentation"):
        return options
    kind = type(part)
    return {
        "_target_": public_path(kind) if kind.__module__.startswith("bcibench.") else kind,
        **options,
    }


def make_call(arguments: Mapping[str, Any]) -> Call:
    """Check `RunArguments`, and write them as overrides."""
    given = {key: value for key, value in arguments.items() if value is not None}
    for key in given.keys() - RunArguments.__annotations__.keys():
        raise InputError(f"{key} is not an argument. {suggest(key, RunArguments.__annotations__)}")
    call = Call(config_dirs=config_folders(given.get("config_dir")), track=given.get("track", True))
    for key in (key for key in (*GROUPS, *TOP_LEVEL) if key in given):
        call.set(key, as_path(given[key], key) if key == "out" else given[key])
    overrides = given.get("overrides", ())
    if isinstance(overrides, Mapping):
        for key, value in overrides.items():
            call.set(key, value)
        return call
    lines = [overrides] if isinstance(overrides, str) else overrides
    wanted = "overrides must be a list such as ['training.epochs=30'], or a dict"
    if not isinstance(lines, list | tuple):
        raise InputError(f"{wanted}; got {described(lines)}.")
    for line in lines:
        if not isinstance(line, str) or not ("=" in line or line.startswith("~")):
            raise InputError(f"{wanted}; it holds {line!r}.")
    # As on the command line, the last of two overrides wins.
    for line in {key_of(line): line for line in lines}.values():
        call.add(protected(line, multirun=False))
    return call


def as_path(given: Any, key: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{key} must be a path; got {described(given)}.")
    return Path(given)


def config_folders(given: Any) -> list[Path]:
    names = given if isinstance(given, list | tuple) else [] if given is None else [given]
    folders = [as_path(name, "config_dir").expanduser().absolute() for name in names]
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"config_dir: {folder} is not a folder. Check the path.")
    return folders


def checked_options(kind: type[Any], given: Mapping[str, Any]) -> Any:
    """A command's options from keyword arguments, of which None means the default."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return warn_unused_options(
        kind.checked({key: plain(value) for key, value in given.items() if value is not None}, "")
    )


def reference_of(source: Any) -> str:
    """The folder or run id that a Result, a path or a string stands for."""
    if isinstance(source, Result) and source.out:
        written = source.out / "result.json"
        if not written.is_file() or read_json(written) != source.summary:
            raise InputError(
                f"{source.out} no longer holds this result. Give its run id, summary['run_id'], or run it "
                "again into a folder of its own."
            )
        return str(source.out)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a run's Result, its folder or its MLflow id; got {described(source)}.")
    return os.fspath(source)


def refuse_file_options(arguments: Mapping[str, Any]) -> None:
    for key in arguments.keys() & (ReadOptions.model_fields.keys() - {"unit"}):
        raise InputError(
            f"{key} says how to read a file, and the input is an MNE object. Change that instead."
        )
