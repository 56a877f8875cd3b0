"""Read BCI2000's own .dat files, of versions 1.0 and 1.1.

A file is a header of text, and then one record for each sample: a number for every channel, followed by the
"state vector", a few bytes into which all states are packed. The header's first line gives the sizes. Then a
section says where each state's bits lie, and another lists the parameters. The format is described at
https://www.bci2000.org/mediawiki/index.php/Technical_Reference:BCI2000_File_Format.

MNE reads these files too, but without their gains, channel names and targets.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

import numpy as np

from bcibench.data.channels import guess_channel_type
from bcibench.data.readers.array_variables import decode_text
from bcibench.data.readers.options import ReadOptions, check_size
from bcibench.data.readers.toolboxes.bci2000_states import (
    add_state_events,
    calibrate,
    list_channel_names,
    parse_sampling_rate,
)
from bcibench.data.recording import Recording
from bcibench.errors import InputError, listing

# A file of version 1.0 begins with the second of these, and has no DataFormat: its numbers are int16.
_FIRST_WORDS = (b"BCI2000V", b"HeaderLen")
_NUMBER_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_MAX_FIRST_LINE_BYTES = 1024
_MAX_HEADER_BYTES = 64 << 20
_MAX_STATE_BITS = 64

# A state's line is its name, its length in bits, its first value, and the byte and bit at which it begins.
_STATE_LINE = re.compile(r"(\S+)\s+(\d{1,9})\s+\S+\s+(\d{1,9})\s+(\d{1,9})")
# A parameter's line is its section, its type, NAME=, and then its values, default, range and comment.
_PARAMETER_LINE = re.compile(r"\S+\s+(\S+)\s+([^\s=]+)=(.*)")


class _StateBits(NamedTuple):
    """Where a state lies in the state vector. Bits count from the lowest bit of the first byte."""

    first: int
    length: int


@dataclass(frozen=True)
class _Header:
    n_bytes: int
    n_channels: int
    number_type: np.dtype
    state_vector_bytes: int
    states: dict[str, _StateBits]
    parameters: dict[str, list[str]]


def is_bci2000(path: Path) -> bool:
    """Whether a file has the suffix .dat, and begins as BCI2000's do."""
    if path.suffix.lower() != ".dat" or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(32).lstrip().startswith(_FIRST_WORDS)


def read(path: Path, options: ReadOptions) -> Recording:
    """Read a .dat file, with an event for each stimulus. The option `label_key` can name another state."""
    header = _read_header(path)
    signal_bytes = header.n_channels * header.number_type.itemsize
    record_bytes = signal_bytes + header.state_vector_bytes
    n_samples, n_spare_bytes = divmod(path.stat().st_size - header.n_bytes, record_bytes)
    check_size(path, header.n_channels, n_samples)
    if n_spare_bytes:
        raise InputError(
            f"The size of {path} disagrees with its header: it ends within a sample, after {n_samples:,} "
            "whole ones, so it is probably truncated. Copy it again."
        )
    if n_samples == 0:
        raise InputError(f"{path} holds no samples. Leave it out, or export it again.")
    sfreq = parse_sampling_rate(header.parameters) or options.sfreq
    if sfreq is None:
        raise InputError(f"{path} states no sampling rate: give sfreq in Hz, as in sfreq=256.")

    records = np.fromfile(path, np.uint8, offset=header.n_bytes).reshape(n_samples, record_bytes)
    numbers = np.ascontiguousarray(records[:, :signal_bytes]).view(header.number_type)  # (samples, channels)
    with np.errstate(invalid="ignore"):  # a stored float may be NaN
        signal = np.array(numbers.T, np.float64, order="C")
    signal *= options.scale()
    names = tuple(list_channel_names(header.parameters, header.n_channels))
    recording = Recording(signal, names, tuple(map(guess_channel_type, names)), sfreq, origin=str(path))
    recording = calibrate(recording, header.parameters, options)
    states = _PackedStates(records[:, signal_bytes:], header.states)
    return add_state_events(recording, states, options.label_key, path)


def _read_header(path: Path) -> _Header:
    """Parse the header, and refuse one that contradicts itself or the file's size."""
    with path.open("rb") as file:
        first_line = file.readline(_MAX_FIRST_LINE_BYTES).decode("latin-1")
        fields = {name.lower(): value for name, value in re.findall(r"(\w+)=\s*(\S+)", first_line)}
        n_bytes = _get_count(path, fields, "HeaderLen")
        if not len(first_line) <= n_bytes <= min(path.stat().st_size, _MAX_HEADER_BYTES):
            raise _make_header_error(
                path, f"HeaderLen is {n_bytes:,}, in a file of {path.stat().st_size:,} bytes"
            )
        text = file.read(n_bytes - len(first_line)).decode("latin-1")
    if not text.rstrip(" \0").endswith("\n"):
        raise _make_header_error(path, f"HeaderLen is {n_bytes:,}, but no line ends there")

    n_channels = _get_count(path, fields, "SourceCh")
    if n_channels == 0:
        raise _make_header_error(path, "SourceCh is 0")
    data_format = fields.get("dataformat", "int16")
    if data_format not in _NUMBER_TYPES:
        raise _make_header_error(path, f"DataFormat is {data_format}, not one of {listing(_NUMBER_TYPES)}")
    # Some writers spell this one out.
    vector_key = "StateVectorLength" if "statevectorlength" in fields else "StatevectorLen"
    state_vector_bytes = _get_count(path, fields, vector_key)

    states, parameters = _parse_sections(path, text)
    for name, bits in states.items():
        if bits.length > _MAX_STATE_BITS or bits.first + bits.length > 8 * state_vector_bytes:
            raise _make_header_error(path, f"the state {name} does not fit into the state vector")
    number_type = np.dtype(_NUMBER_TYPES[data_format])
    header = _Header(n_bytes, n_channels, number_type, state_vector_bytes, states, parameters)
    _check_sizes_against_parameters(path, header)
    return header


def _check_sizes_against_parameters(path: Path, header: _Header) -> None:
    """Refuse a first line whose sizes differ from the parameters', if the file's size bears those out."""
    first_line_sizes = {"SourceCh": header.n_channels, "StateVectorLength": header.state_vector_bytes}
    sizes = dict(first_line_sizes)
    for name in sizes:
        value = "".join(header.parameters.get(name, []))
        if re.fullmatch("[1-9][0-9]{0,8}", value):
            sizes[name] = int(value)
    record_bytes = sizes["SourceCh"] * header.number_type.itemsize + sizes["StateVectorLength"]
    if (path.stat().st_size - header.n_bytes) % record_bytes == 0:
        for name, size in sizes.items():
            if size != first_line_sizes[name]:
                problem = f"{name} is {first_line_sizes[name]} in its first line, but {size} as a parameter"
                raise _make_header_error(path, problem)


def _get_count(path: Path, fields: Mapping[str, str], name: str) -> int:
    """Return a whole number from the header's first line. `fields` has that line's names in lower case."""
    value = fields.get(name.lower(), "")
    if not re.fullmatch("[0-9]+", value):
        raise _make_header_error(path, f"its first line gives no number for {name}")
    return int(value)


def _make_header_error(path: Path, problem: str) -> InputError:
    return InputError(f"{path} has a damaged or truncated BCI2000 header: {problem}. Copy it again.")


def _parse_sections(path: Path, text: str) -> tuple[dict[str, _StateBits], dict[str, list[str]]]:
    """Return the states and the parameters that the header defines after its first line."""
    states = {}
    parameters = {}
    section = ""
    for padded_line in text.split("\n"):
        line = padded_line.strip(" \t\r\0")
        if line.startswith("["):
            section = line
        elif line and "State Vector" in section:
            match = _STATE_LINE.fullmatch(line)
            if not match:
                raise _make_header_error(path, f"{line[:40]!r} does not define a state")
            states[match[1]] = _StateBits(first=8 * int(match[3]) + int(match[4]), length=int(match[2]))
        elif "Parameter" in section:
            match = _PARAMETER_LINE.fullmatch(line)
            if match:
                parameters[match[2]] = _parse_values(parameter_type=match[1], text=match[3])
    return states, parameters


def _parse_values(parameter_type: str, text: str) -> list[str]:
    """Return a parameter's value, or a list's values, from the text after NAME=.

    A list begins with its length, or with a label for each value in brackets. Spaces and other special
    characters in a value are written as in a URL, and an empty value is a single %.
    """
    text = text.partition(" //")[0]
    labels = re.match(r"\s*[{\[(<](.*?)[}\])>]", text)
    words = re.findall(r"[^ \t]+", text[labels.end() :] if labels else text)
    if not parameter_type.endswith("list"):
        words = words[:1]
    elif labels:
        words = words[: len(labels[1].split())]
    elif words and re.fullmatch("[0-9]{1,9}", words[0]):
        words = words[1 : 1 + int(words[0])]
    else:
        words = []
    return ["" if word == "%" else decode_text(unquote_to_bytes(word.encode("latin-1"))) for word in words]


class _PackedStates(Mapping[str, np.ndarray]):
    """Each state's value at every sample, unpacked on request, since a file may have hundreds of states."""

    def __init__(self, state_vectors: np.ndarray, bits_by_state: Mapping[str, _StateBits]) -> None:
        self._state_vectors = state_vectors  # (samples, bytes)
        self._bits_by_state = bits_by_state

    def __getitem__(self, name: str) -> np.ndarray:
        bits = self._bits_by_state[name]
        values = np.zeros(len(self._state_vectors), np.int64)
        for place in range(bits.length):
            byte, bit = divmod(bits.first + place, 8)
            values |= ((self._state_vectors[:, byte] >> bit) & 1).astype(np.int64) << place
        return values

    def __contains__(self, name: object) -> bool:
        return name in self._bits_by_state

    def __iter__(self) -> Iterator[str]:
        return iter(self._bits_by_state)

    def __len__(self) -> int:
        return len(self._bits_by_state)
