"""The types and checks of arguments that several of bcibench's Python functions share.

Each check raises an InputError that names the argument and says what to give instead.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from bcibench.data.datasets.base import Dataset
from bcibench.data.from_memory import describe_value
from bcibench.data.readers.options import ReadOptions
from bcibench.errors import InputError
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Protocol
from bcibench.reports.result import Result
from bcibench.settings import Settings
from bcibench.utils.files import read_json
from bcibench.workflows.options import warn_unused_options

PathLike = str | os.PathLike[str]
Overrides = Sequence[str] | Mapping[str, Any]
"""Options by dotted name: ["training.epochs=30"] as on the command line, or {"training.epochs": 30}."""


class RunArguments(TypedDict, total=False):
    """The keyword arguments of `bcibench.run`, which documents them.

    `run_grid`, `run_search`, `run_audit`, `rerun`, `reproduce` and `for_lightning` take them too, as
    `**arguments`. A list of seeds is for `reproduce`.
    """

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


def check_path(value: Any, argument_name: str) -> Path:
    """Convert an argument to a Path, and raise unless it is a string or a path."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{argument_name} must be a path; got {describe_value(value)}.")
    return Path(value)


def check_config_dirs(config_dir: Any) -> list[Path]:
    """Convert `config_dir`, which is None, a path or a list of paths, to a list of existing folders."""
    if config_dir is None:
        return []
    paths = config_dir if isinstance(config_dir, list | tuple) else [config_dir]
    folders = [check_path(path, "config_dir").expanduser().absolute() for path in paths]
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"config_dir: {folder} is not a folder. Check the path.")
    return folders


def check_window(window: Any, argument_name: str) -> tuple[float, float]:
    """Convert a start and an end in seconds to floats, and raise unless they are two numbers."""
    try:
        start, end = map(float, window)
    except (TypeError, ValueError):
        raise InputError(
            f"{argument_name} must be in seconds, as in window=(0, 3) or tmin=-0.5; got {window!r}."
        ) from None
    return start, end


def build_command_options(options_class: type[Any], arguments: Mapping[str, Any]) -> Any:
    """Build a command's options, an instance of the Settings class `options_class`, from keyword arguments.

    An argument that is None leaves its option at the default. Options that were set but have no effect
    get a warning.
    """
    values = {name: _paths_to_strings(value) for name, value in arguments.items() if value is not None}
    return warn_unused_options(options_class.checked(values, key=""))


def _paths_to_strings(value: Any) -> Any:
    """Replace path objects by strings, as the command line would give them, also within lists."""
    if isinstance(value, list | tuple):
        return [_paths_to_strings(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def get_run_reference(source: Any) -> str:
    """Convert a Result, a path or a string to a run's "reference": its output folder or its MLflow id.

    A Result, which `bcibench.run` returns, is referred to by its folder `out`. Its `summary` is what it wrote
    to result.json there. It is refused if that folder has since been deleted or used for another run, because
    the wrong run would then be loaded.
    """
    if isinstance(source, Result) and source.out:
        result_file = source.out / "result.json"
        if not result_file.is_file() or read_json(result_file) != source.summary:
            raise InputError(
                f"{source.out} no longer holds this result. Give its run id, summary['run_id'], or run it "
                "again into a folder of its own."
            )
        return str(source.out)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a run's Result, its folder or its MLflow id; got {describe_value(source)}.")
    return os.fspath(source)


def refuse_file_options(arguments: Mapping[str, Any]) -> None:
    """Raise if there are options for reading a file, such as `sfreq`. Call it if the input is an MNE object.

    They are the fields of `ReadOptions`. `unit` is allowed, since it applies to the numbers in an MNE object
    too.
    """
    for name in arguments:
        if name in ReadOptions.model_fields and name != "unit":
            raise InputError(
                f"{name} says how to read a file, but the input is an MNE object. Leave {name} out, and "
                "change the object with MNE instead."
            )
