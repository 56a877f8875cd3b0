"""Reading a command's options from its arguments, and listing them for `--help`.

`bcibench run` has Hydra compose its config from YAML files. Commands such as `predict` and `export` need
less: their options are the fields of one Settings class, which is a pydantic model, and this file fills it
straight from the `key=value` arguments. The help of each option is the string under its field.

Throughout, the parameter `kind` is such a Settings class, and an "override" is one `key=value` argument.
"""

import ast
import functools
import inspect
import textwrap
from itertools import pairwise
from typing import Any, TypeVar

from pydantic import BaseModel

from bcibench.commands.arguments import Arguments
from bcibench.config.overrides import format_hydra_value, get_override_key, parse_override
from bcibench.errors import InputError
from bcibench.settings import Settings
from bcibench.workflows.options import warn_unused_options

Options = TypeVar("Options", bound=Settings)


def parse_options(kind: type[Options], arguments: Arguments) -> Options:
    """Build a command's options from its `key=value` arguments, and refuse plain words, -m and --cfg.

    Options that were set but have no effect get a warning. A leading `dataset.` is dropped from a key,
    so `dataset.sfreq=160`, as it is written for `run`, means `sfreq=160`.
    """
    arguments.refuse_words()
    arguments.refuse_flags_of_run()
    values: dict[str, Any] = {}
    for override in arguments.overrides:
        _store_override(override, values)
    return warn_unused_options(kind.checked(values, key=""))


def _store_override(override: str, values: dict[str, Any]) -> None:
    """Enter one argument into `values`. Dots nest: `training.lr=0.1` gives {"training": {"lr": 0.1}}."""
    parsed = parse_override(override)
    if parsed.is_sweep_override():
        raise InputError(f"{override} names several values. Write a list as [a,b].")

    *outer_keys, last_key = get_override_key(override).removeprefix("dataset.").split(".")
    section = values
    for key in outer_keys:
        section = section.setdefault(key, {})
        if not isinstance(section, dict):
            raise InputError(f"{override} does not go with {key}={section}. Give one of them; see --help.")

    value = parsed.value()
    if isinstance(value, str):
        # `add_missing_quotes` put a backslash before any "${" in a path, which Hydra takes for a reference.
        # Hydra would remove it when composing a config, but none is composed here.
        value = value.replace("\\${", "${")
    section[last_key] = value


@functools.cache
def read_option_docs(kind: type) -> dict[str, str]:
    """Read the string under each field of any class, as one line. Inherited fields are left out.

    Python does not keep such strings at run time, so they are read from the class's source code.
    """
    source = textwrap.dedent(inspect.getsource(kind))
    class_definition = ast.parse(source).body[0]
    docs = {}
    for statement, next_statement in pairwise(class_definition.body):  # type: ignore[attr-defined]
        is_field = isinstance(statement, ast.AnnAssign) and isinstance(statement.target, ast.Name)
        has_text = isinstance(next_statement, ast.Expr) and isinstance(next_statement.value, ast.Constant)
        if is_field and has_text:
            text = str(next_statement.value.value)
            docs[statement.target.id] = " ".join(text.split())
    return docs


def format_default(kind: type[BaseModel], name: str) -> str:
    """Write the default of the option `name` as it would be typed, or "required" if it has none."""
    field = kind.model_fields[name]
    if field.is_required():
        return "required"
    if isinstance(field.default, BaseModel):
        return format_hydra_value(field.default.model_dump())
    return format_hydra_value(field.default)


def show_help(usage: str | None, kind: type[BaseModel] | None) -> int:
    """Print `usage`, and then each option of `kind` with its default and its documentation.

    The class's own options come before those that it inherits. Returns the exit status, which is 0.
    """
    print(usage)
    if kind is None:
        return 0
    printed_names: set[str] = set()
    for declaring_class in kind.__mro__:
        if not issubclass(declaring_class, Settings):
            continue
        for name, text in read_option_docs(declaring_class).items():
            if name in kind.model_fields and name not in printed_names:
                printed_names.add(name)
                print(f"  {name} ({format_default(kind, name)})\n      {text}")
    return 0
