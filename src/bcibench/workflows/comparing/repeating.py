"""Writing the shell commands that repeat a comparison: first its trainings, and then `compare` itself.

A grid or a table stores the command that made it, under `command` in its result.json, and is repeated by
that. Any other run is repeated by `bcibench rerun`, from the config in its folder.
"""

import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from bcibench.config.overrides import format_hydra_value, get_override_key
from bcibench.config.python_objects import get_offered_objects
from bcibench.errors import listing
from bcibench.utils.moved_paths import find_moved_path
from bcibench.workflows.comparing.naming import read_labels
from bcibench.workflows.stored_runs import StoredRun

_OUTPUT_FOLDER = "repeated"
# These say where a command's results go, and would send those of the repetition to the same place.
_KEYS_NOT_REPEATED = ("out", "tracking.parent")


class StoredCommand(TypedDict):
    """The entry `command` in the result.json of a grid or a table."""

    words: list[str]
    """What followed `bcibench`, without the output folder, the config folders and the launcher."""
    config_dirs: list[str]
    """The folders of --config-dir."""
    folder: str
    """The working folder, from which any relative path in the words starts."""


def describe_command(
    start: Sequence[str], overrides: Sequence[str], config_dirs: Sequence[Path]
) -> StoredCommand | None:
    """Describe the running command, such as ["run", "-m"] with its overrides, so that it can be typed again.

    Returns None if it was given Python objects, which cannot be typed.
    """
    if get_offered_objects():
        return None
    # bcibench adds Hydra's prefix "++" by itself, wherever it is needed.
    kept = [each.removeprefix("++") for each in overrides if get_override_key(each) not in _KEYS_NOT_REPEATED]
    return {
        "words": [*start, *kept],
        "config_dirs": [str(each) for each in config_dirs],
        "folder": str(Path.cwd()),
    }


def format_compare_arguments(out: Path, config_dirs: Sequence[Path]) -> str:
    """Write what to type after `bcibench compare` for the grid or the table in the folder `out`."""
    return shlex.join([_shorten_path(str(out)), *_name_config_dirs(config_dirs)])


def write_commands(
    runs_by_reference: Mapping[str, Sequence[StoredRun]],
    options: Mapping[str, Any],
    config_dirs: Sequence[Path],
) -> list[str]:
    """Write the commands, to be typed in the present working folder.

    `runs_by_reference` has the runs that each of the user's arguments led to. `options` are those of
    `compare` that the user set, and `config_dirs` are the folders that it was given.
    """
    commands: list[str] = []
    compared = []
    own_code_names: list[str] = []  # the user's code that the single runs need
    all_config_dirs = [str(folder) for folder in config_dirs]
    for runs in runs_by_reference.values():
        stored_command = runs[0].parent.get("command") if runs else None
        if stored_command:
            out = f"{_OUTPUT_FOLDER}/{len(commands) + 1}"
            commands.append(_repeat_stored_command(stored_command, out))
            compared.append(out)
            all_config_dirs += stored_command["config_dirs"]
            continue
        for run in runs:
            if "config" not in run.result:  # the output of `predict`, which trained nothing
                compared.append(_shorten_path(run.reference))
                continue
            out = f"{_OUTPUT_FOLDER}/{len(commands) + 1}"
            words = ["rerun", _shorten_path(run.reference), *_name_config_dirs(config_dirs), "fresh=true"]
            labels = read_labels(run)
            if labels:  # the methods are named after these, so they are passed on as a grid would name a job
                name = labels.get("name") or " ".join(f"{key}={value}" for key, value in labels.items())
                words.append(f"name={name}")
            if run.result["config"]["model"]["kind"] == "CustomNetwork":
                own_code_names.append(run.result["config"]["model"]["name"])
            own_code_names += run.result.get("environment", {}).get("own_code") or ()
            commands.append(shlex.join(["bcibench", *words, f"out={out}"]))
            compared.append(out)

    if own_code_names and not config_dirs:
        needed = listing(dict.fromkeys(own_code_names))
        commands.insert(0, f"# To each rerun, add --config-dir with a folder that holds your code: {needed}.")
    words = ["compare", *compared, *_name_config_dirs(all_config_dirs)]
    for key, value in options.items():
        if key == "names":  # Hydra allows few characters in a map's keys, and `find_name` needs no others
            value = {re.sub(r"[^\w.]+", "_", old_name): name for old_name, name in value.items()}
        words.append(f"{key}={format_hydra_value(value)}")
    return [*commands, shlex.join(["bcibench", *words, f"out={_OUTPUT_FOLDER}/comparison"])]


def _repeat_stored_command(command: StoredCommand, out: str) -> str:
    """Write a grid's or a table's own command, with another output folder."""
    folder = Path(command["folder"])
    if folder == Path.cwd() or not folder.is_dir():  # in the latter case, the project has been moved here
        config_dirs = _name_config_dirs(command["config_dirs"])
        return shlex.join(["bcibench", *command["words"], *config_dirs, f"out={out}"])
    config_dirs = [word for each in command["config_dirs"] for word in ("--config-dir", each)]
    words = ["bcibench", *command["words"], *config_dirs, f"out={Path(out).absolute()}"]
    return f"(cd {shlex.quote(str(folder))} && {shlex.join(words)})"


def _name_config_dirs(folders: Sequence[Path | str]) -> list[str]:
    """Write the flag --config-dir for each folder, once."""
    paths = dict.fromkeys(_shorten_path(str(find_moved_path(folder))) for folder in folders)
    return [word for path in paths for word in ("--config-dir", path)]


def _shorten_path(path: str) -> str:
    """Make a path within the working folder relative to it. Anything else, such as a run's id, is kept."""
    if Path(path).is_relative_to(Path.cwd()):
        return str(Path(path).relative_to(Path.cwd()))
    return path
