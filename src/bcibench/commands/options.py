"""The options of the commands other than `run`: Hydra overrides into a Settings class, and help."""

import ast
import functools
import inspect
import textwrap
from itertools import pairwise
from typing import Any, TypeVar

from pydantic import BaseModel

from bcibench.commands.arguments import Arguments
from bcibench.config.overrides import as_value, key_of, parse_override
from bcibench.errors import InputError
from bcibench.settings import Settings
from bcibench.workflows.options import warn_unused_options

Options = TypeVar("Options", bound=Settings)


def parse_options(kind: type[Options], arguments: Arguments) -> Options:
    """`dataset.sfreq=160` is taken for `sfreq=160`, as in `run`."""
    arguments.refuse_words()
    arguments.refuse_flags_of_run()
    values: dict[str, Any] = {}
    for override in arguments.overrides:
        parsed = parse_override(override)
        if parsed.is_sweep_override():
            raise InputError(f"{override} names several values. Write a list as [a,b].")
        *path, last = key_of(override).removeprefix("dataset.").split(".")
        holder = values
        for key in path:
            holder = holder.setdefault(key, {})
            if not isinstance(holder, dict):
                raise InputError(f"{override} does not go with {key}={holder}. Give one of them; see --help.")
        value = parsed.value()
        holder[last] = value.replace("\\${", "${") if isinstance(value, str) else value
    return warn_unused_options(kind.checked(values, ""))


@functools.cache
def own_docs(kind: type) -> dict[str, str]:
    """The string under each field that the class itself declares."""
    body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body  # type: ignore[attr-defined]
    return {
        field.target.id: " ".join(str(text.value.value).split())
        for field, text in pairwise(body)
        if isinstance(field, ast.AnnAssign)
        and isinstance(field.target, ast.Name)
        and isinstance(text, ast.Expr)
        and isinstance(text.value, ast.Constant)
    }


def default_of(kind: type[BaseModel], name: str) -> str:
    field = kind.model_fields[name]
    if field.is_required():
        return "required"
    return as_value(field.default.model_dump() if isinstance(field.default, BaseModel) else field.default)


def show_help(usage: str | None, kind: type[BaseModel] | None) -> int:
    print(usage)
    if kind is None:
        return 0
    shown: set[str] = set()
    for owner in (owner for owner in kind.__mro__ if issubclass(owner, Settings)):
        for name, text in own_docs(owner).items():
            if name in kind.model_fields and name not in shown:
                shown.add(name)
                print(f"  {name} ({default_of(kind, name)})\n      {text}")
    return 0
