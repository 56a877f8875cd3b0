"""Constructing one of MOABB's dataset objects from the options `dataset.name` and `dataset.arguments`.

Only the datasets ("sets") in bcibench's own table, `SUPPORTED_SETS` in `facts.py`, can be opened, because it
must be known where a set's events lie relative to its cues. Most of this module words the errors for
everything else.
"""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

from bcibench.data.datasets.moabb_support.facts import CHECKED_MOABB_VERSION, REFUSED_SETS, SUPPORTED_SETS
from bcibench.errors import InputError, listing, suggest

_SUPPORTED_PARADIGMS = ("imagery", "p300", "ssvep")  # as MOABB spells them


def resolve_set_name(name: str) -> str:
    """Return MOABB's spelling of a set's name, which may be given in upper or lower case.

    Raises InputError, with the reason, if MOABB has no such set or bcibench cannot use it.
    """
    for refused_name, reason in REFUSED_SETS.items():
        if refused_name.lower() == name.lower():
            raise InputError(f"dataset.name: {refused_name} cannot be used: {reason}. Choose another set.")
    class_of_name = {set_class.__name__.lower(): set_class for set_class in _list_moabb_classes()}
    if name.lower() not in class_of_name:
        raise InputError(f"dataset.name: MOABB has no '{name}'. {suggest(name, SUPPORTED_SETS)}")
    set_class = class_of_name[name.lower()]
    if set_class.__name__ in SUPPORTED_SETS:
        return str(set_class.__name__)

    # MOABB has the set, and our table does not. It is of another paradigm, or from another version of MOABB.
    paradigm = _find_paradigm(set_class)
    if paradigm is not None and paradigm not in _SUPPORTED_PARADIGMS:
        raise InputError(
            f"dataset.name: {name} is a {paradigm} set. Choose a motor-imagery, P300 or SSVEP one."
        )
    raise InputError(
        f"dataset.name: {name} is not among the sets of MOABB {CHECKED_MOABB_VERSION}, "
        "so bcibench does not know where its cues lie, or where its recordings were joined. "
        "Save its recordings as FIF files, and use dataset=files."
    )


def open_moabb_set(name: str, arguments: Mapping[str, Any], accept_licence: bool) -> Any:
    """Construct MOABB's object for a set, with the user's `arguments` for its constructor.

    `name` must be spelt as `resolve_set_name` returns it. `accept_licence` is passed on only to a set that
    has a licence to accept.
    """
    set_class = next(candidate for candidate in _list_moabb_classes() if candidate.__name__ == name)
    _check_argument_names(name, set_class, arguments)
    licence_argument = {"accept": accept_licence} if SUPPORTED_SETS[name].licence else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            return set_class(**arguments, **licence_argument)
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        argument_list = listing(f"{key}={value}" for key, value in arguments.items())
        raise InputError(
            f"dataset.arguments: MOABB's {name} refuses {argument_list} ({error}). "
            "Correct it, or leave it out."
        ) from None


def _check_argument_names(name: str, set_class: Any, arguments: Mapping[str, Any]) -> None:
    """Raise for an argument that the set's constructor does not name, or that the user may not set."""
    forbidden = SUPPORTED_SETS[name].forbidden_arguments
    allowed = []
    for parameter in inspect.signature(set_class.__init__).parameters.values():
        is_catch_all = parameter.kind is parameter.VAR_KEYWORD  # such as **kwargs
        if not is_catch_all and parameter.name not in ("self", "accept", *forbidden):
            allowed.append(parameter.name)

    for key in arguments:
        if key == "accept":
            raise InputError("dataset.arguments: a licence is accepted with dataset.accept_licence=true.")
        if key in forbidden:
            raise InputError(
                f"dataset.arguments: if '{key}' is changed, MOABB loses or mislabels trials of {name}, "
                "or reads from elsewhere than dataset.root. Leave it out."
            )
        if key not in allowed:
            raise InputError(f"dataset.arguments: {name} takes no '{key}'. {suggest(key, allowed)}")


def _find_paradigm(set_class: Any) -> str | None:
    """Return a set's paradigm, such as "imagery", or None if it cannot be constructed without arguments."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return set_class().paradigm
    except Exception:  # the constructor of a class that we do not know may fail in any way
        return None


def _list_moabb_classes() -> list[Any]:
    """Import MOABB without showing its warnings, and return all of its dataset classes."""
    with warnings.catch_warnings(action="ignore"):
        from moabb.datasets.utils import dataset_list

    return list(dataset_list)
