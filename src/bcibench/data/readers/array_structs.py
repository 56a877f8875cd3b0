"""`ArrayFile`, the loaded variables of a MATLAB or NumPy file, and finding a toolbox's structs among them.

A toolbox is known by the fields of its structs, since users save those under any name. A struct may stand
alone, or be one of a list (a cell array or a struct array in MATLAB), as when each run has its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from bcibench.data.readers.array_variables import (
    Variables,
    convert_to_numbers,
    flatten_structs,
    get_struct_name,
)
from bcibench.data.readers.options import ReadOptions
from bcibench.errors import InputError, listing

# By the name of a struct or of a list of structs: the fields of each struct. A single one is a list of one.
Structs = dict[str, list[Variables]]


@dataclass(frozen=True)
class ArrayFile:
    """A file's variables, with the options by which to read them."""

    path: Path
    variables: Variables
    options: ReadOptions
    true_labels: np.ndarray | None = None
    """The labels in the file that the option `labels_file` names, of shape (trials,)."""

    def make_error(self, problem: str) -> InputError:
        """Make an error that lists the variables with their shapes, and then states the problem."""
        descriptions = []
        for key, value in self.variables.items():
            shape = getattr(value, "shape", None)
            descriptions.append(f"{key} {shape or ''}".strip() or "one array")
        return InputError(f"{self.path} holds {listing(descriptions)}. {problem}")

    def enter(self, struct_name: str, fields: Variables) -> Self:
        """Return the file as one struct sees it: its own `fields` first, and then the variables outside."""
        variables = dict(fields)
        for key, value in self.variables.items():
            is_inside = key == struct_name or key.startswith(f"{struct_name}.")
            if not is_inside:
                variables.setdefault(key, value)
        return replace(self, variables=variables)

    def resolve_key(self, user_key: str) -> str:
        """Return the key in `variables` for a name that the user gave, as `data_key` or `label_key`.

        An unknown name loses its first parts: if `data` is a list of runs, 'data.X' means each run's 'X'.
        """
        key = user_key
        while key not in self.variables and "." in key:
            key = key.partition(".")[2]
        return key

    def allows_signal(self, *keys: str) -> bool:
        """Whether the option `data_key` is one of `keys`, or is left out."""
        return not self.options.data_key or self.options.data_key in keys

    def get_user_labels(self) -> Any:
        """Return the variable that the option `label_key` names, or None without that option."""
        if not self.options.label_key:
            return None
        key = self.resolve_key(self.options.label_key)
        if key not in self.variables:
            raise self.make_error(f"It has no `{self.options.label_key}`. Check label_key.")
        return self.variables[key]

    def reveal_labels(self, labels: Any, n_trials: int) -> Any:
        """Return the labels in the option `labels_file`, or without that option the file's own `labels`."""
        if self.true_labels is None:
            return labels
        if len(self.true_labels) != n_trials:
            raise InputError(
                f"{self.path} has {n_trials} trials, but labels_file has {len(self.true_labels)} labels. "
                "Check that the two belong together."
            )
        return self.true_labels

    def arrange_axes(self, data_key: str, data: np.ndarray, usual_axes: Sequence[str]) -> np.ndarray:
        """Return a signal in the shape (channels, samples), or (trials, channels, samples).

        The order in which it is stored is the option `axes`, or else the toolbox's `usual_axes`.
        """
        axes = self.options.axes or usual_axes
        if len(axes) != data.ndim:
            kind = "is continuous, with two axes" if data.ndim == 2 else f"has {data.ndim} axes"
            raise self.make_error(f"`{data_key}` {kind}. Leave axes out, or name just those.")
        return data.transpose(
            [axes.index(axis) for axis in ("trials", "channels", "samples") if axis in axes]
        )


def find_structs(variables: Variables, field_names: Sequence[str]) -> Structs:
    """Find the structs, and the lists of structs, that have all these fields. They are sorted by name.

    The file's top level counts as a struct with the name ''.
    """
    structs = {}
    for key, value in variables.items():
        if is_list_of_structs(value):
            structs[key] = [flatten_structs(item) for item in value]
        elif key.rpartition(".")[2] == field_names[0]:
            name = get_struct_name(key)
            structs[name] = _split_struct_array(_get_fields(variables, name))
    return {
        name: items
        for name, items in sorted(structs.items())
        if all(field in item for item in items for field in field_names)
    }


def find_signal_structs(file: ArrayFile, field_names: Sequence[str]) -> Structs:
    """Find structs as `find_structs` does, but only those that the option `data_key` allows.

    The first of the fields is the signal. The option may name it, or its struct.
    """
    signal = field_names[0]
    structs = find_structs(file.variables, field_names)
    return {
        name: items for name, items in structs.items() if file.allows_signal(name, signal, f"{name}.{signal}")
    }


def choose_largest_struct(structs: Structs, signal_field: str) -> tuple[str, list[str]]:
    """Return the name of the struct with the largest signal, and a warning if others are passed over.

    They are not all read, since one is often a processed copy of another.
    """

    def count_values(value: Any) -> int:
        return sum(map(count_values, value)) if isinstance(value, list) else convert_to_numbers(value).size

    chosen = max(structs, key=lambda name: count_values([item[signal_field] for item in structs[name]]))
    others = [name for name in structs if name != chosen]
    if not others:
        return chosen, []
    return chosen, [f"only `{chosen}` is read, not {listing(others)}; data_key={others[0]} chooses another."]


def is_list_of_structs(value: Any) -> bool:
    """Whether a variable is a cell array of structs."""
    return isinstance(value, list) and len(value) > 0 and all(isinstance(item, dict) for item in value)


def _get_fields(variables: Variables, struct_name: str) -> Variables:
    """Return a struct's fields under their own names: 'mrk.event.desc' becomes 'event.desc'."""
    prefix = f"{struct_name}." if struct_name else ""
    return {key.removeprefix(prefix): value for key, value in variables.items() if key.startswith(prefix)}


def _split_struct_array(fields: Variables) -> list[Variables]:
    """Turn a struct array, which is loaded as one struct with a list in every field, into a list of structs.

    It is told from a single struct by having a list of sampling rates.
    """
    rates = fields.get("fs", fields.get("fsample"))
    if not isinstance(rates, list):
        return [fields]
    if not all(isinstance(value, list) and len(value) == len(rates) for value in fields.values()):
        return [fields]
    return [
        flatten_structs({name: values[index] for name, values in fields.items()})
        for index in range(len(rates))
    ]
