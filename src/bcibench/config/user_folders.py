"""Preparing the user's config folders, those given with `--config-dir`, for use.

Besides YAML files, such a folder may hold Python files with the user's own classes, which the YAML names
as in `_target_: my_net.MyNet`. For that the folder must be on Python's import path.

Python imports a module only once in a process. In a notebook, an edited file would thus have no effect,
and `my_net` of one folder would be used in place of another folder's. This file prevents both.
"""

import importlib
import logging
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from bcibench.config.groups import GROUPS, is_hidden_by_shipped_file

log = logging.getLogger(__name__)

# For each folder that this process has used, the time.time() of its last use.
_last_use_times: dict[Path, float] = {}
# The entries that this file has added to sys.path.
_added_to_sys_path: set[str] = set()


def make_importable(folders: Sequence[Path | str]) -> None:
    """Make the Python files in these folders importable, as they are on the disk at this moment."""
    current_folders = [Path(folder) for folder in folders]
    _forget_stale_modules(current_folders)
    _last_use_times.update(dict.fromkeys(current_folders, time.time()))
    _add_to_sys_path(current_folders)
    importlib.invalidate_caches()


def _forget_stale_modules(current_folders: list[Path]) -> None:
    """Unload all modules of a folder that was used before, if one is stale. They are then imported anew."""
    for folder, last_use_time in _last_use_times.items():
        module_files = _modules_loaded_from(folder)
        files = list(module_files.values())
        if folder in current_folders:  # a module is stale if its file was edited or deleted since
            is_stale = any(not file.exists() or file.stat().st_mtime > last_use_time for file in files)
        else:
            # The folder is no longer wanted. Its modules are stale if a current folder has files of the same
            # names, since they would be used in place of those.
            relative_paths = [file.relative_to(folder) for file in files]
            is_stale = any(_holds_any(current, relative_paths) for current in current_folders)
        if is_stale:
            for module_name in module_files:
                del sys.modules[module_name]


def _holds_any(folder: Path, relative_paths: list[Path]) -> bool:
    return any((folder / path).exists() for path in relative_paths)


def _modules_loaded_from(folder: Path) -> dict[str, Path]:
    """The files of the modules that have been imported from a folder, by module name."""
    top_level_names = {path.name.removesuffix(".py") for path in folder.glob("*")}
    top_level_names -= {"__main__", "bcibench"}  # these must never be unloaded
    module_files = {}
    for name in list(sys.modules):
        if name.partition(".")[0] not in top_level_names:
            continue
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and Path(file).is_relative_to(folder):
            module_files[name] = Path(file)
    return module_files


def _add_to_sys_path(current_folders: list[Path]) -> None:
    """Put the folders on sys.path: after the installed libraries, but before earlier calls' folders."""
    current_entries = [str(folder) for folder in current_folders]
    new_entries = [entry for entry in current_entries if entry not in sys.path]
    _added_to_sys_path.update(new_entries)
    earlier_entries = _added_to_sys_path - set(current_entries)
    all_entries = [*sys.path, *new_entries]
    front = [entry for entry in all_entries if entry not in earlier_entries]
    back = [entry for entry in all_entries if entry in earlier_entries]
    sys.path[:] = front + back


def warn_of_hidden_files(folders: Sequence[Path]) -> None:
    """Warn of each YAML file of the user's that Hydra ignores, because bcibench has one of that name."""
    for folder in folders:
        for group in GROUPS:
            for path in sorted((folder / group).glob("*.yaml")):
                if is_hidden_by_shipped_file(path, group):
                    log.warning(
                        "%s has no effect: bcibench's own %s=%s hides it. Rename it.", path, group, path.stem
                    )
