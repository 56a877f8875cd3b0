"""Add the events from a separate file to a recording of any format.

The file is named by the option `events_file`, or found by a naming convention. It is one of three kinds:
MNE's events (such as NAME-eve.fif), a MATLAB or NumPy file with positions and codes, or a text table, which
`event_table.py` reads.
"""

import re
from pathlib import Path

from bcibench.data.readers.array_files import load_arrays
from bcibench.data.readers.array_variables import find_listed_events
from bcibench.data.readers.clock import Clock
from bcibench.data.readers.event_columns import find_event_columns_file, read_event_columns
from bcibench.data.readers.event_table import read_event_table
from bcibench.data.readers.mne_objects import call_mne_reader
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError

_MNE_EVENTS_NAME = re.compile(r".*([-_]eve\.(fif(\.gz)?|txt|lst)|\.eve)", re.IGNORECASE)


def is_mne_events(path: Path) -> bool:
    """Whether a file is named like one that `mne.write_events` saves."""
    return _MNE_EVENTS_NAME.fullmatch(path.name) is not None


def find_usual_events_file(path: Path) -> Path | None:
    """Return the file that holds a recording's events by a naming convention, if it exists.

    MNE keeps the events of run1_raw.fif in run1-eve.fif or run1_raw-eve.fif, or in the same with _eve. For
    a signal in s1.mat, BioSig's header with the events is in h1.mat.
    """
    fif_match = re.fullmatch(r"(.+?)([-_]raw)?\.fif(\.gz)?", path.name)
    biosig_match = re.fullmatch(r"s(\d*\.mat)", path.name)
    names = []
    if fif_match:
        short_stem = fif_match[1]
        full_stem = short_stem + (fif_match[2] or "")
        for stem in (short_stem, full_stem):
            names += [f"{stem}-eve.fif", f"{stem}_eve.fif"]
    elif biosig_match:
        names.append(f"h{biosig_match[1]}")
    for name in names:
        if path.with_name(name).is_file():
            return path.with_name(name)
    return find_event_columns_file(path)


def add_events_from_file(
    recording: Recording,
    path: Path,
    options: ReadOptions,
    clock: Clock | None = None,
    seconds_per_stamp_unit: float = 1,
) -> Recording:
    """Add the events in the file `path` to those that the recording has.

    The last two arguments are for a recording with time stamps: `clock` is the fit to them from `clock.py`,
    and `seconds_per_stamp_unit` is their unit, such as 0.001 for milliseconds. A table's times are then
    matched with the stamps. For MNE's events, `recording.origin` must be the path of the recording's file.
    """
    if not path.is_file():
        raise InputError(f"The events table {path} is missing. Check events_file.")
    aliases: list[Event] = []  # second names for events, which `events=` accepts too
    warnings: list[str] = []
    if is_mne_events(path):
        events = _read_mne_events(path, recording_path=Path(recording.origin))
    elif path.suffix.lower() in (".mat", ".npz", ".npy"):
        events = find_listed_events(load_arrays(path), path, options.label_key)
        if not events:
            raise InputError(
                f"{path} holds no positions and codes of events, such as POS and TYP. Check events_file."
            )
    elif (column_events := read_event_columns(path, options, recording.n_samples)) is not None:
        events = column_events
    else:
        events, aliases, warnings = read_event_table(
            path, options, recording.sfreq, clock, seconds_per_stamp_unit
        )
    recording = recording.changed(events=(*recording.events, *events), aliases=(*recording.aliases, *aliases))
    return recording.warned(*warnings)


def _read_mne_events(path: Path, recording_path: Path) -> list[Event]:
    """Read MNE's events, each a row of (sample, previous code, code), and count from the recording's start.

    MNE counts from the start of the acquisition, and a FIF recording may begin later than that.
    """
    import mne

    first_sample = 0
    if ".fif" in recording_path.suffixes:
        raw, _ = call_mne_reader(mne.io.read_raw_fif, recording_path)
        first_sample = raw.first_samp
    try:
        rows, _ = call_mne_reader(mne.read_events, path)
    except Exception as error:  # on a damaged file, MNE raises all kinds of exception
        raise InputError(f"{path} cannot be read as MNE's events ({error}). Copy it again.") from error
    return [Event(int(sample - first_sample), str(code)) for sample, _, code in rows]
