"""The base of every configurable part: typed, checked, immutable and storable as JSON."""

import importlib
import pkgutil
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from bcibench.errors import InputError, suggest


class Settings(BaseModel):
    """Each field is an option; the string under it is its documentation."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @classmethod
    def checked(cls, values: Mapping[str, Any], key: str) -> Self:
        """Build from untrusted values; `key` is the name under which errors are reported."""
        try:
            return cls(**values)
        except ValidationError as error:
            raise InputError(_explain(error, cls, key)) from None

    def changed(self, **values: Any) -> Self:
        """A copy with some options replaced."""
        return self.checked({**dict(self), **values}, type(self).__name__)

    def unused_options(self) -> dict[str, str]:
        """The options that have no effect, given the others, each with the reason."""
        return {}

    def describe(self) -> dict[str, Any]:
        """Every option as JSON, with the class's name under `kind`."""
        kind = type(self)
        ours = [c for c in kind.__mro__ if issubclass(c, Settings) and c.__module__.startswith("bcibench.")]
        # A user's class must never be restored as ours of the same name.
        clashes = kind is not ours[0] and len(ours) > 1 and kind.__name__ in ours[-2].kinds()
        return {"kind": f"own {kind.__name__}" if clashes else kind.__name__, **self.model_dump(mode="json")}

    @classmethod
    def restore(cls, description: Mapping[str, Any]) -> Self:
        """Invert `describe`. The kind is looked up among bcibench's own classes, never imported."""
        values = dict(description)
        kind = values.pop("kind", None)
        known = cls.kinds()
        if kind not in known:
            raise InputError(
                f"'{kind}' is not a {cls.__name__} of this bcibench. If a later release wrote "
                "it, upgrade; a class of your own cannot be restored from a file."
            )
        return known[kind].checked(values, kind)

    @classmethod
    def kinds(cls) -> dict[str, type[Self]]:
        """The subclasses defined in the same package as this class, by name."""
        package = importlib.import_module(cls.__module__.rpartition(".")[0])
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
        return {
            kind.__name__: kind
            for kind in _descendants(cls)
            if kind.__module__.startswith(f"{package.__name__}.")
        }


def public_path(kind: type) -> str:
    """The dotted name by which a config names a class, such as "bcibench.models.EEGNet".

    For one of bcibench's public classes that is its package and its name, which stay the same when its
    file moves. For any other class it is its module and its name.
    """
    if kind.__module__.startswith("bcibench."):
        package = importlib.import_module(".".join(kind.__module__.split(".")[:2]))
        if kind.__name__ in vars(package).get("__all__", ()):
            return f"{package.__name__}.{kind.__name__}"
    return f"{kind.__module__}.{kind.__qualname__}"


def _descendants(cls: type[Any]) -> Iterator[type[Any]]:
    yield cls
    for child in cls.__subclasses__():
        yield from _descendants(child)


def _explain(error: ValidationError, cls: type[BaseModel], key: str) -> str:
    rules: dict[str, list[str]] = {}
    received: dict[str, Any] = {}
    for problem in error.errors():
        if not problem["loc"]:
            message = problem["msg"].removeprefix("Value error, ")
            return f"{key}: {message}" if key else message
        field = str(problem["loc"][0])
        name = f"{key}.{field}" if key else field
        if problem["type"] == "extra_forbidden" and len(problem["loc"]) == 1:
            return f"{name} is not an option. {suggest(field, cls.model_fields)}"
        if problem["type"] == "missing" and len(problem["loc"]) == 1:
            return f"{name} is required. Add {name}=... to the command."
        rule = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if problem["type"] == "missing":
            rule = "has too few items"
        rules.setdefault(name, []).append(rule[0].lower() + rule[1:])
        received.setdefault(name, problem["input"])
    return "\n".join(
        f"{name}: {', or '.join(dict.fromkeys(broken))}; got {received[name]!r}."
        for name, broken in rules.items()
    )


def unused_option_warnings(reasons: Mapping[str, str], given: Iterable[str]) -> list[str]:
    """A warning for the keys that the user gave and that have no effect. Those with one reason share it."""
    keys: dict[str, list[str]] = {}
    for key in dict.fromkeys(given):
        if key in reasons:
            keys.setdefault(reasons[key], []).append(key)
    return [
        f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} no effect: {reason}."
        for reason, names in keys.items()
    ]
