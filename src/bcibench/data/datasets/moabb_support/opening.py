"""From a name and arguments to one of MOABB's dataset objects."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

from bcibench.data.datasets.moabb_support.facts import ACCEPTED, CHECKED_VERSION, REFUSED
from bcibench.errors import InputError, listing, suggest


def accepted_name(name: str) -> str:
    """MOABB's spelling of `name`, if it is a set that bcibench cuts."""
    for known, reason in REFUSED.items():
        if known.lower() == name.lower():
            raise InputError(f"dataset.name: {known} cannot be used: {reason}. Choose another set.")
    classes = {cls.__name__.lower(): cls for cls in _classes()}
    if name.lower() not in classes:
        raise InputError(f"dataset.name: MOABB has no '{name}'. {suggest(name, ACCEPTED)}")
    cls = classes[name.lower()]
    if cls.__name__ in ACCEPTED:
        return str(cls.__name__)
    try:
        with warnings.catch_warnings(action="ignore"):
            paradigm = cls().paradigm
    except Exception:  # the constructor of an unknown class may need anything
        paradigm = None
    if paradigm not in ("imagery", "p300", "ssvep", None):
        raise InputError(
            f"dataset.name: {name} is a {paradigm} set. Choose a motor-imagery, P300 or SSVEP one."
        )
    raise InputError(
        f"dataset.name: {name} is not among the sets of MOABB {CHECKED_VERSION}, so bcibench does not know "
        "where its cues and joins lie. Save its recordings as FIF files, and use dataset=files."
    )


def open_set(name: str, arguments: Mapping[str, Any], accept_licence: bool) -> Any:
    """Construct the class `name`, as `accepted_name` spells it."""
    cls = next(cls for cls in _classes() if cls.__name__ == name)
    facts = ACCEPTED[name]
    parameters = inspect.signature(cls.__init__).parameters.values()
    named = [p.name for p in parameters if p.kind is not p.VAR_KEYWORD]
    allowed = [key for key in named if key not in ("self", "accept", *facts.fixed)]
    for key in arguments:
        if key == "accept":
            raise InputError("dataset.arguments: a licence is accepted with dataset.accept_licence=true.")
        if key in facts.fixed:
            raise InputError(
                f"dataset.arguments: with another '{key}', MOABB loses or mislabels trials of {name}, "
                "or reads from elsewhere than dataset.root. Leave it out."
            )
        if key not in allowed:
            raise InputError(f"dataset.arguments: {name} takes no '{key}'. {suggest(key, allowed)}")
    licence = {"accept": accept_licence} if facts.licence else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            return cls(**arguments, **licence)
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        given = listing(f"{key}={value}" for key, value in arguments.items())
        raise InputError(
            f"dataset.arguments: MOABB's {name} refuses {given} ({error}). Correct it, or leave it out."
        ) from None


def _classes() -> list[Any]:
    with warnings.catch_warnings(action="ignore"):
        from moabb.datasets.utils import dataset_list

    return list(dataset_list)
