"""The user's config folders: making their Python files importable, and never stale."""

import importlib
import logging
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from bcibench.config.composition import GROUPS, is_shipped_file, shipped_choices

log = logging.getLogger(__name__)
_last_used: dict[Path, float] = {}
_added: set[str] = set()


def importable(folders: Sequence[Path | str]) -> None:
    """Let a config folder's YAML name the Python files beside it.

    A process that lives on, such as a notebook's, imports them again once one has been edited.
    """
    current = [Path(folder) for folder in folders]
    for earlier, used in _last_used.items():
        loaded = _loaded_from(earlier)
        if earlier in current:
            stale = any(not path.exists() or path.stat().st_mtime > used for path in loaded.values())
        else:  # its modules would stand in for a current folder's of the same names
            stale = any(
                (folder / path.relative_to(earlier)).exists()
                for folder in current
                for path in loaded.values()
            )
        if stale:
            for name in loaded:
                del sys.modules[name]
    _last_used.update(dict.fromkeys(current, time.time()))
    new = [str(folder) for folder in current if str(folder) not in sys.path]
    _added.update(new)
    # After everything else, but before the config folders of earlier calls.
    earlier_calls = _added - set(map(str, current))
    sys.path[:] = sorted([*sys.path, *new], key=lambda entry: entry in earlier_calls)
    importlib.invalidate_caches()


def _loaded_from(folder: Path) -> dict[str, Path]:
    tops = {path.name.removesuffix(".py") for path in folder.glob("*")} - {"__main__", "bcibench"}
    files = {
        n: getattr(m, "__file__", None) for n, m in list(sys.modules.items()) if n.partition(".")[0] in tops
    }
    return {name: Path(file) for name, file in files.items() if file and Path(file).is_relative_to(folder)}


def warn_of_hidden_files(folders: Sequence[Path]) -> None:
    """Hydra prefers bcibench's file to a user's of the same name."""
    for folder, group in ((folder, group) for folder in folders for group in GROUPS):
        for path in sorted((folder / group).glob("*.yaml")):
            if path.stem in shipped_choices(group) and not is_shipped_file(path, group):
                log.warning(
                    "%s has no effect: bcibench's own %s=%s hides it. Rename it.", path, group, path.stem
                )
