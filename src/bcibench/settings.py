"""`Settings`, the base class of everything in bcibench that has options.

Datasets, preprocessing steps, models, protocols and the options of each command are all subclasses. Each
is a frozen pydantic model whose fields are the options. So every option is declared once, with its type,
its default and its documentation, and is checked in the same way whether it comes from YAML, the command
line or Python.

This file also turns pydantic's errors into bcibench's messages, and converts Settings to and from the
JSON that result.json and saved decoders (trained models with their preprocessing) hold. In that JSON, the
"kind" of an object is the name of its class.
"""

import importlib
import pkgutil
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from bcibench.errors import InputError, suggest


class Settings(BaseModel):
    """A set of options that is checked when it is made, and cannot be modified afterwards.

    In a subclass, each field is an option. The string under a field is its documentation. docs/options.md
    shows it, and so does `--help` for a command's own options.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",  # a misspelt option is an error
        allow_inf_nan=False,
        coerce_numbers_to_str=True,  # YAML and the command line read a name such as 7 as a number
        defer_build=True,  # a class's validator is built on first use, which keeps imports fast
    )

    # For an option whose default mends a fault, the value that `restore` gives it where an earlier release
    # stored none. A stored decoder thus keeps computing what it was trained with.
    earlier_defaults: ClassVar[dict[str, Any]] = {}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Unpickle, and fill in the options that the release which pickled it did not have yet."""
        super().__setstate__(state)
        for name, option in type(self).model_fields.items():
            if name not in self.__dict__ and not option.is_required():
                default = option.get_default(call_default_factory=True)
                self.__dict__[name] = self.earlier_defaults.get(name, default)

    @classmethod
    def checked(cls, values: Mapping[str, Any], key: str) -> Self:
        """Build an instance from a user's values, and raise an InputError if any of them is wrong.

        `key` is what the user writes before an option's name. With "training", a message speaks of
        `training.epochs`; with "", just of `epochs`.
        """
        try:
            return cls(**values)
        except ValidationError as error:
            raise InputError(_explain_error(error, cls, key)) from None

    def changed(self, **values: Any) -> Self:
        """Make a copy with some options replaced. The copy is checked like any other instance."""
        return self.checked({**dict(self), **values}, type(self).__name__)

    def unused_options(self) -> dict[str, str]:
        """Name the options that have no effect, given the values of the others.

        A subclass overrides this so that a user who sets such an option is warned.

        Returns
        -------
        dict
            For each such option, the reason as a clause that can follow "OPTION has no effect:".
        """
        return {}

    def describe(self) -> dict[str, Any]:
        """Convert to a dict that JSON can hold: the name of the class under "kind", and every option."""
        kind = type(self).__name__
        if _shares_name_with_builtin_class(type(self)):
            # Otherwise `restore` would build bcibench's class in place of the user's. decoder/rebuilding.py
            # looks for this prefix.
            kind = f"own {kind}"
        return {"kind": kind, **self.model_dump(mode="json")}

    @classmethod
    def restore(cls, description: Mapping[str, Any]) -> Self:
        """Rebuild an object from what `describe` returned. Call it on a base class, as in `Model.restore`.

        The kind is looked up only in `cls.kinds()`, which for bcibench's base classes has no user's class. No
        name from the description is imported, so opening someone else's file cannot run their code.
        """
        values = dict(description)
        kind = values.pop("kind", None)
        classes_by_kind = cls.kinds()
        if kind not in classes_by_kind:
            raise InputError(
                f"'{kind}' is not a {cls.__name__} of this bcibench. If a later release wrote "
                "it, upgrade; a class of your own cannot be restored from a file."
            )
        settings_class = classes_by_kind[kind]
        return settings_class.checked(settings_class.earlier_defaults | values, kind)

    @classmethod
    def kinds(cls) -> dict[str, type[Self]]:
        """Find this class and those of its subclasses that are defined in the same package, by name.

        For example, `Model.kinds()` has all of bcibench's models, and none of a user's.
        """
        package = importlib.import_module(cls.__module__.rpartition(".")[0])
        module_prefix = f"{package.__name__}."
        # Python knows a subclass only once its module has been imported.
        for module in pkgutil.iter_modules(package.__path__, module_prefix):
            importlib.import_module(module.name)
        return {
            subclass.__name__: subclass
            for subclass in _walk_subclasses(cls)
            if subclass.__module__.startswith(module_prefix)
        }


def get_public_path(kind: type) -> str:
    """Return the dotted name of the class `kind` for a YAML `_target_`, such as "bcibench.models.EEGNet".

    For a class in the `__all__` of one of bcibench's packages, that is the package and the class's name,
    which stay the same when its file moves. For any other class it is its module and its name.
    """
    if kind.__module__.startswith("bcibench."):
        package_name = ".".join(kind.__module__.split(".")[:2])
        package = importlib.import_module(package_name)
        if kind.__name__ in vars(package).get("__all__", ()):
            return f"{package.__name__}.{kind.__name__}"
    return f"{kind.__module__}.{kind.__qualname__}"


def format_unused_warnings(reasons: Mapping[str, str], user_keys: Iterable[str]) -> list[str]:
    """Write the warnings for options that the user set although they have no effect.

    `reasons` says for each option without effect why it has none, and `user_keys` are the options that
    the user set. Options with the same reason share a warning: "a, b have no effect: REASON."
    """
    keys_by_reason: dict[str, list[str]] = {}
    for key in dict.fromkeys(user_keys):  # each key once, in order
        if key in reasons:
            keys_by_reason.setdefault(reasons[key], []).append(key)
    warnings = []
    for reason, keys in keys_by_reason.items():
        verb = "has" if len(keys) == 1 else "have"
        warnings.append(f"{', '.join(keys)} {verb} no effect: {reason}.")
    return warnings


def _walk_subclasses(base: type[Any]) -> Iterator[type[Any]]:
    """Yield a class, and then its subclasses at every depth."""
    yield base
    for subclass in base.__subclasses__():
        yield from _walk_subclasses(subclass)


def _shares_name_with_builtin_class(settings_class: type[Settings]) -> bool:
    """Whether this is a user's class with the name of one of bcibench's, such as a model called EEGNet."""
    # From the most specific class to the most general, as in [NetworkModel, Model, Settings].
    builtin_classes = [
        ancestor
        for ancestor in settings_class.__mro__
        if issubclass(ancestor, Settings) and ancestor.__module__.startswith("bcibench.")
    ]
    if settings_class is builtin_classes[0]:
        return False  # it is bcibench's own
    if len(builtin_classes) == 1:
        return False  # it derives straight from Settings, so it is not a model, a step or the like
    family = builtin_classes[-2]  # the class just below Settings, such as Model
    return settings_class.__name__ in family.kinds()


def _explain_error(error: ValidationError, settings_class: type[BaseModel], key: str) -> str:
    """Word pydantic's error for the user, as in "training.epochs: should be greater than 0; got -1."

    Each option with a wrong value gets one line. An option that may be of several types breaks one rule
    for each type, and its line joins these with "or". An unknown option, a missing option or a broken rule
    between several options is reported alone. `key` is as for `Settings.checked`.
    """
    broken_rules: dict[str, list[str]] = {}
    wrong_values: dict[str, Any] = {}
    for problem in error.errors():
        location = problem["loc"]  # the field, and then the place within its value, such as an index
        message = problem["msg"].removeprefix("Value error, ")
        if not location:  # a validator of the whole class raised it
            return f"{key}: {message}" if key else message

        field = str(location[0])
        option = f"{key}.{field}" if key else field
        concerns_whole_field = len(location) == 1
        if problem["type"] == "extra_forbidden" and concerns_whole_field:
            return f"{option} is not an option. {suggest(field, settings_class.model_fields)}"
        if problem["type"] == "missing" and concerns_whole_field:
            return f"{option} is required. Add {option}=... to the command."

        # What is missing here is an item within the value, such as the end of a window.
        rule = "has too few items" if problem["type"] == "missing" else message.removeprefix("Input ")
        broken_rules.setdefault(option, []).append(rule[0].lower() + rule[1:])
        wrong_values.setdefault(option, problem["input"])

    lines = []
    for option, rules in broken_rules.items():
        distinct_rules = dict.fromkeys(rules)
        lines.append(f"{option}: {', or '.join(distinct_rules)}; got {wrong_values[option]!r}.")
    return "\n".join(lines)
