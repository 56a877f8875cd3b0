"""Events from a file beside a recording of any format: a table, MNE's events, or a MATLAB header."""

import re
from pathlib import Path

from bcibench.data.readers import continuous_arrays
from bcibench.data.readers.array_files import load_arrays
from bcibench.data.readers.clock import Clock
from bcibench.data.readers.event_table import read_events_with_warnings
from bcibench.data.readers.mne_formats import quietly
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError

_MNE_EVENTS = re.compile(r".*([-_]eve\.(fif(\.gz)?|txt|lst)|\.eve)", re.IGNORECASE)


def is_mne_events(path: Path) -> bool:
    return _MNE_EVENTS.fullmatch(path.name) is not None


def usual_companion(path: Path) -> Path | None:
    """The file of events that a convention puts beside `path`, if it is there."""
    names = []
    if fif := re.fullmatch(r"(.+?)([-_]raw)?\.fif(\.gz)?", path.name):
        names = [f"{stem}{mark}eve.fif" for stem in (fif[1], fif[1] + (fif[2] or "")) for mark in "-_"]
    elif biosig := re.fullmatch(r"s(\d*\.mat)", path.name):
        names = [f"h{biosig[1]}"]
    return next((path.with_name(name) for name in names if path.with_name(name).is_file()), None)


def with_listed_events(
    recording: Recording, path: Path, options: ReadOptions, clock: Clock | None = None, tick: float = 1
) -> Recording:
    if not path.is_file():
        raise InputError(f"The events table {path} is missing. Check events_file.")
    aliases: list[Event] = []
    notes: list[str] = []
    if is_mne_events(path):
        events = _from_mne(path, Path(recording.origin))
    elif path.suffix.lower() in (".mat", ".npz", ".npy"):
        events = continuous_arrays.listed_events(load_arrays(path), path, options.label_key)
        if not events:
            raise InputError(
                f"{path} holds no positions and codes of events, such as POS and TYP. Check events_file."
            )
    else:
        events, aliases, notes = read_events_with_warnings(path, options, recording.sfreq, clock, tick)
    added = recording.changed(events=(*recording.events, *events), aliases=(*recording.aliases, *aliases))
    return added.warned(*notes)


def _from_mne(path: Path, recording: Path) -> list[Event]:
    """MNE counts samples from the start of the acquisition, which may be before the file's."""
    import mne

    first = quietly(mne.io.read_raw_fif, recording)[0].first_samp if ".fif" in recording.suffixes else 0
    try:
        rows = quietly(mne.read_events, path)[0]
    except Exception as error:  # MNE raises anything on a damaged file
        raise InputError(f"{path} cannot be read as MNE's events ({error}). Copy it again.") from error
    return [Event(int(sample - first), str(code)) for sample, _, code in rows]
