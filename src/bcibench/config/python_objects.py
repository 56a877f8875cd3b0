"""Letting an object that was passed in Python be chosen like a YAML file of a config group.

A config group, such as `model`, is a folder of YAML files from which `model=NAME` chooses one. In
`bcibench.run(model=my_network)`, the object gets a name such as "own_MyNet", and the call goes on as if the
user had typed `model=own_MyNet`. Options such as `model.dropout=0.5`, grids and Hydra's launchers then work
with it as with any other choice. Such an object is said to be "offered".

Hydra's configs cannot hold arbitrary objects. So Hydra is given only a placeholder,
`{"_object_": "model/own_MyNet"}`, which `replace_placeholders` exchanges once the config is composed.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton

OfferedObjects = Mapping[str, Mapping[str, Any]]
"""For each "GROUP/NAME", what a YAML file of that name would hold, except that values may be any object."""

_PLACEHOLDER_KEY = "_object_"
_offered_objects: ContextVar[OfferedObjects] = ContextVar("offered")


def get_offered_objects() -> OfferedObjects:
    """Return the objects of the innermost `offer_objects` block. Outside such a block there are none."""
    return _offered_objects.get({})


@contextmanager
def offer_objects(objects: OfferedObjects) -> Iterator[None]:
    """Make these the objects that placeholders refer to, for the length of a block."""
    token = _offered_objects.set(objects)
    try:
        yield
    finally:
        _offered_objects.reset(token)


@contextmanager
def isolate_hydra(objects: OfferedObjects) -> Iterator[None]:
    """Give bcibench a clean Hydra for the length of a block, in which `objects` are choices.

    Hydra keeps its state in global singletons, and the program that calls bcibench may be a Hydra
    application itself. Its state is set aside, and put back afterwards.
    """
    # Hydra's launchers, such as joblib's, register their configs once, when Hydra first finds them. That must
    # precede the saving of the state, or putting the state back would lose them.
    Plugins.instance()
    caller_state = Singleton.get_state()
    try:
        GlobalHydra.instance().clear()
        store = ConfigStore.instance()
        # Keep the configs that Hydra registered for itself, and drop the caller's.
        store.repo = {
            key: value for key, value in store.repo.items() if key == "hydra" or key.startswith("_")
        }
        for key in objects:
            _register_placeholder(store, key)
        with offer_objects(objects):
            yield
    finally:
        Singleton.set_state(caller_state)


def _register_placeholder(store: ConfigStore, key: str) -> None:
    """Tell Hydra of the choice "GROUP/NAME", whose whole content is a placeholder."""
    group, _, name = key.partition("/")
    placeholder = {_PLACEHOLDER_KEY: key}
    if group == "preprocessing":  # several steps can be chosen at once, so each stands under its name
        store.store(name, {name: placeholder}, group)
    else:
        store.store(name, placeholder, group)


def replace_placeholders(values: Any) -> Any:
    """Replace each placeholder in a composed config by the options of its object.

    An option that stands beside the placeholder came from an override such as `model.dropout=0.5`, or from
    the file of `experiment=`, and wins over the object's value.
    """
    if not isinstance(values, dict):
        return values
    options = {key: replace_placeholders(value) for key, value in values.items() if key != _PLACEHOLDER_KEY}
    if _PLACEHOLDER_KEY not in values:
        return options
    object_options = get_offered_objects()[values[_PLACEHOLDER_KEY]]
    if values[_PLACEHOLDER_KEY].startswith("parts/") and "_target_" in options:
        # A loss, optimiser, schedule or transform replaces the one in a YAML file, and that one's arguments.
        return dict(object_options)
    return {**object_options, **options}
