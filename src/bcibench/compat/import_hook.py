"""Letting `import` find the modules and names of earlier releases, after they have moved.

Two tables say where each went, with all paths relative to `bcibench`. `MOVED_MODULES` is {old module: present
module}. `MOVED_NAMES` is {old module: {old name: "present_module.present_name"}}, where the old module may
still exist.

`bcibench/__init__.py` installs an import hook: a finder that Python asks first about every import. It answers
only for the modules in those tables, and gives each a module-level `__getattr__` (PEP 562), which fetches an
old name from its present place when it is used.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from bcibench.compat.moved_modules import MOVED_MODULES
from bcibench.compat.moved_names import MOVED_NAMES

_PREFIX = "bcibench."


def present_path(path: str) -> str:
    """Where a dotted name such as "bcibench.data.user_files.Files" is today. Nothing is imported.

    A path that has not moved, or is not bcibench's, is returned as it is.
    """
    if not path.startswith(_PREFIX):
        return path
    relative_path = path.removeprefix(_PREFIX)
    if relative_path in MOVED_MODULES:
        return _PREFIX + MOVED_MODULES[relative_path]
    module, _, name = relative_path.rpartition(".")
    if name in MOVED_NAMES.get(module, {}):
        return _PREFIX + MOVED_NAMES[module][name]
    if module in MOVED_MODULES:
        return f"{_PREFIX}{MOVED_MODULES[module]}.{name}"
    return path


def install() -> None:
    """Put the hook before Python's own finders, unless it is there already."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Finder:
    """The entry in `sys.meta_path`. It passes every module that is not in the tables on to Python."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        old_module = name.removeprefix(_PREFIX)
        if old_module in MOVED_MODULES:  # it has no file any more
            is_package = any(other.startswith(f"{old_module}.") for other in MOVED_MODULES)
            return ModuleSpec(name, _Loader(file_loader=None), is_package=is_package)  # type: ignore[arg-type]
        if old_module in MOVED_NAMES and (spec := PathFinder.find_spec(name, path)):
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
            return spec
        return None


class _Loader:
    """Runs the module's file, if it still has one, and then lets the module answer for its old names."""

    def __init__(self, file_loader: Any) -> None:
        self.file_loader = file_loader

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make the empty module."""

    def exec_module(self, module: ModuleType) -> None:
        if self.file_loader:
            self.file_loader.exec_module(module)
        _forward_old_names(module)

    def __getattr__(self, name: str) -> Any:
        """Pass on `get_source` and the like, which tracebacks and debuggers use."""
        # Unlike `self.file_loader`, `vars` cannot lead back here if that attribute is not set yet.
        return getattr(vars(self).get("file_loader"), name)


def _forward_old_names(module: ModuleType) -> None:
    """Give a module the `__getattr__` that Python calls for every name that the module lacks."""
    old_module = module.__name__.removeprefix(_PREFIX)
    moved_names = MOVED_NAMES.get(old_module, {})
    # A moved module passes the names that it is asked for on to its successor. A moved package (only packages
    # have `__path__`) does not, since its old modules are imported through this hook one by one.
    forwards_all_names = old_module in MOVED_MODULES and not hasattr(module, "__path__")
    own_getattr = vars(module).get("__getattr__")

    def present_module() -> ModuleType:
        return importlib.import_module(_PREFIX + MOVED_MODULES[old_module])

    def get_attribute(name: str) -> Any:
        if name in moved_names:
            home, _, present_name = moved_names[name].rpartition(".")
            return getattr(importlib.import_module(_PREFIX + home), present_name)
        if name == "__all__":  # for `from module import *`
            names = {*vars(present_module() if forwards_all_names else module), *moved_names}
            return sorted(name for name in names if not name.startswith("_"))
        if forwards_all_names and not name.startswith("__"):
            return getattr(present_module(), name)
        if own_getattr:
            return own_getattr(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = get_attribute
