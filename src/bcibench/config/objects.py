"""Python objects as choices of a config group.

An object that is passed to `bcibench.run` gets a name, as if a YAML file of that name described it.
Recipes, overrides, grids and launchers then treat it as they treat any other choice.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton

Objects = Mapping[str, Mapping[str, Any]]
"""By 'group/name': what its YAML file would hold, but that values may be any object."""

_PLACEHOLDER = "_object_"
_offered: ContextVar[Objects] = ContextVar("offered")


def offered() -> Objects:
    return _offered.get({})


@contextmanager
def offering(objects: Objects) -> Iterator[None]:
    token = _offered.set(objects)
    try:
        yield
    finally:
        _offered.reset(token)


@contextmanager
def own_hydra(objects: Objects) -> Iterator[None]:
    """Set aside any Hydra application of the caller's, and offer the objects as choices."""
    Plugins.instance()  # launchers store their configs when they are first found
    callers = Singleton.get_state()
    try:
        GlobalHydra.instance().clear()
        store = ConfigStore.instance()
        store.repo = {
            key: value for key, value in store.repo.items() if key == "hydra" or key.startswith("_")
        }
        for key in objects:
            group, _, name = key.partition("/")
            node = {_PLACEHOLDER: key}
            store.store(name, {name: node} if group == "preprocessing" else node, group)
        with offering(objects):
            yield
    finally:
        Singleton.set_state(callers)


def filled_in(values: Any) -> Any:
    """Replace each placeholder in a composed config by its object's values, under any overrides."""
    if not isinstance(values, dict):
        return values
    filled = {key: filled_in(value) for key, value in values.items() if key != _PLACEHOLDER}
    return {**offered()[values[_PLACEHOLDER]], **filled} if _PLACEHOLDER in values else filled
