"""Find the sampling rate, the names and the events among the variables of a MATLAB or NumPy file.

There is no standard for such files, so a variable is recognised by having one of the names that labs commonly
use, and a value of the right kind. The variables come from `array_files.load_arrays`, which names a struct's
fields as in 'nfo.fs'. Only the last part of such a name is compared, and its case is ignored.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.events import format_event_name
from bcibench.data.recording import Event

# A file's variables by their full names, which are called keys here.
Variables = dict[str, Any]

# The usual names of the variables, each list in order of preference.
_RATE_VARIABLES = (
    "sfreq",
    "fs",
    "srate",
    "samplerate",
    "sample_rate",
    "sampling_rate",
    "samplingrate",
    "fsample",
)
_CHANNEL_NAME_VARIABLES = (
    "channels",
    "ch_names",
    "channel_names",
    "clab",
    "chans",
    "label",
    "labels",
    "chan",
)
_CLASS_NAME_VARIABLES = ("classname", "classnames", "class_names", "classes")
_ARTEFACT_FLAG_VARIABLES = ("artifacts", "artefacts", "artifactselection")
_EVENT_POSITION_VARIABLES = ("pos", "trial", "latency", "sample", "samples")
_EVENT_CODE_VARIABLES = ("typ", "y", "type", "label", "labels", "classlabel", "code", "codes")
_EVENT_ARRAY_VARIABLES = ("events", "event", "")  # the one array of a .npy file has no name


def get_field_name(key: str) -> str:
    """Return the last part of a key, in lower case: 'h.EVENT.POS' gives 'pos'."""
    return key.rpartition(".")[2].lower()


def get_struct_name(key: str) -> str:
    """Return all but the last part of a key: 'h.EVENT.POS' gives 'h.EVENT'."""
    return key.rpartition(".")[0]


def flatten_structs(fields: dict[str, Any], prefix: str = "") -> Variables:
    """Turn nested dicts into one, with names such as 'a.b'. Drop the loader's own, such as __header__."""
    variables: Variables = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            variables |= flatten_structs(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            variables[prefix + name] = value
    return variables


def get_first_index(path: Path) -> int:
    """Return the number from which a file counts: 1 in MATLAB's files, and 0 in NumPy's."""
    return 1 if path.suffix.lower() == ".mat" else 0


def find_variable(
    variables: Variables, names: Sequence[str], is_suitable: Callable[[Any], Any]
) -> str | None:
    """Return the key of a variable that has one of `names` and a suitable value. Earlier names win."""
    for name in names:
        for key, value in variables.items():
            if get_field_name(key) == name and is_suitable(value):
                return key
    return None


def convert_to_numbers(value: Any) -> np.ndarray:
    """Return a variable as an array of numbers, or an empty array if it is anything else.

    Axes of length 1, which MATLAB adds freely, are dropped. A single number has the shape (1,).
    """
    try:
        array = np.asarray(value)
    except ValueError:  # a list of arrays of different lengths
        return np.empty(0)
    if array.dtype.kind not in "fiub":  # float, integer, unsigned or boolean
        return np.empty(0)
    return np.atleast_1d(array.squeeze())


def count_axes(value: Any) -> int:
    """Count an array's axes. Anything else, such as a cell array or a missing variable, has none."""
    return len(getattr(value, "shape", ()))


def convert_to_texts(value: Any) -> list[str]:
    """Return a variable as a list of texts without padding, or an empty list if it holds anything else."""
    items = value if isinstance(value, list) else np.ravel(value)
    if isinstance(value, list) and all(isinstance(row, list) for row in value):  # a cell array with rows
        items = [item for row in value for item in row]
    if not all(isinstance(item, str | bytes) for item in items):
        return []
    return [decode_text(item).strip() for item in items]


def decode_text(value: Any) -> str:
    """Return a value as text. Bytes are taken for UTF-8, or for Latin-1 if they cannot be that."""
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def find_sampling_rate(variables: Variables) -> float | None:
    """Return the sampling rate in Hz, if the file states one: as a number, or an array of equal numbers."""
    key = find_variable(variables, _RATE_VARIABLES, _is_one_number)
    if key is None:
        return None
    return float(convert_to_numbers(variables[key]).flat[0])


def _is_one_number(value: Any) -> bool:
    return len(np.unique(convert_to_numbers(value))) == 1


def find_channel_names(variables: Variables) -> tuple[str, ...] | None:
    """Return the channels' names, if the file has them."""
    key = find_variable(variables, _CHANNEL_NAME_VARIABLES, _is_list_of_distinct_texts)
    if key is None:
        return None
    return tuple(convert_to_texts(variables[key]))


def find_class_names(variables: Variables) -> list[str]:
    """Return the classes' names in the order of their codes, or an empty list if the file has none."""
    key = find_variable(variables, _CLASS_NAME_VARIABLES, _is_list_of_distinct_texts)
    return [] if key is None else convert_to_texts(variables[key])


def find_artefact_flags(variables: Variables, n_trials: int) -> np.ndarray:
    """Return, for each trial, whether the file flags it as having an artefact. The shape is (trials,)."""

    def has_flag_per_trial(value: Any) -> bool:
        flags = np.nan_to_num(convert_to_numbers(value))
        return flags.shape == (n_trials,) and bool(np.isin(flags, (0, 1)).all())

    key = find_variable(variables, _ARTEFACT_FLAG_VARIABLES, has_flag_per_trial)
    if key is None:
        return np.zeros(n_trials, bool)
    return convert_to_numbers(variables[key]) == 1


def _is_list_of_distinct_texts(value: Any) -> bool:
    """Whether a value is two or more texts that all differ, as channel names do.

    Class labels may be in a variable called `labels` too, but they usually repeat.
    """
    texts = convert_to_texts(value)
    return len(texts) >= 2 and len(set(texts)) == len(texts)


def find_listed_events(variables: Variables, path: Path, label_key: str | None = None) -> list[Event]:
    """Return the events of `find_event_list`, but for those whose code is NaN, as for an unlabelled trial."""
    samples, codes = find_event_list(variables, path, label_key)
    return [
        Event(int(sample), format_event_name(decode_text(code)))
        for sample, code in zip(samples, codes, strict=True)
        if not is_missing(code)
    ]


def is_missing(label: Any) -> bool:
    """Whether a label, which is a number or a text, is NaN."""
    return bool(label != label)  # unlike np.isnan, this also works for text


def find_event_list(
    variables: Variables, path: Path, label_key: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples, counted from 0, and the codes of the events that a file lists. Both may be empty.

    Two forms are tried. One is a vector of positions with a vector of codes, as in BioSig's EVENT.POS and
    EVENT.TYP; `label_key` can name the codes. The other is one array with a row for each event, like MNE's:
    the position is in the first of its two or three columns, and the code in the last. Positions are taken
    to count from 1 if `path` is a .mat file, and otherwise from 0.
    """
    first_sample = get_first_index(path)
    for name in _EVENT_POSITION_VARIABLES:
        position_keys = [key for key in variables if get_field_name(key) == name]
        for position_key in position_keys:
            positions = convert_to_numbers(variables[position_key])
            code_key = _find_codes_for_positions(variables, position_key, positions.size, label_key)
            if code_key and positions.ndim == 1 and positions.size > 0:
                return convert_to_samples(positions, first_sample), np.ravel(variables[code_key])

    array_key = find_variable(variables, _EVENT_ARRAY_VARIABLES, _has_two_or_three_columns)
    if array_key is None:
        return np.empty(0, int), np.empty(0)
    rows = convert_to_numbers(variables[array_key])
    return convert_to_samples(rows[:, 0], first_sample), rows[:, -1]


def convert_to_samples(positions: Any, first_sample: int = 1) -> np.ndarray:
    """Turn positions that count from `first_sample` into whole numbers that count from 0.

    A position that is NaN becomes -1, which lies outside every recording.
    """
    samples = convert_to_numbers(positions).astype(float).round() - first_sample
    return np.where(np.isfinite(samples), samples, -1).astype(np.int64)


def _find_codes_for_positions(
    variables: Variables, position_key: str, n_events: int, label_key: str | None
) -> str | None:
    """Return the key of a variable with a code for each event, or None if there is none.

    It is `label_key` if that is given, and otherwise one with a usual name in the positions' own struct.
    """
    same_length = {key: value for key, value in variables.items() if _count_items(value) == n_events}
    if label_key:
        return label_key if label_key in same_length else None
    struct_name = get_struct_name(position_key)
    same_struct = {key: value for key, value in same_length.items() if get_struct_name(key) == struct_name}
    return find_variable(same_struct, _EVENT_CODE_VARIABLES, lambda value: np.size(value) > 0)


def _count_items(value: Any) -> int:
    return len(value) if isinstance(value, list) else np.size(value)


def _has_two_or_three_columns(value: Any) -> bool:
    array = convert_to_numbers(value)
    return array.ndim == 2 and array.shape[1] in (2, 3)
