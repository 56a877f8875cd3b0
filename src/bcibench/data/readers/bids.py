"""Use what a BIDS folder says about a recording: its events, its channel types and its bad channels.

BIDS (Brain Imaging Data Structure) is a standard layout for a study's files, as in
sub-01/ses-1/eeg/sub-01_ses-1_task-motor_run-2_eeg.edf. Small "sidecar" files, such as events.tsv and
channels.tsv, describe each data file. The signal is read by the ordinary reader for its format, and
`read_recording` in `by_suffix.py` then adds what the sidecars say. The package mne-bids parses them.
"""

import re
from pathlib import Path

from bcibench.data.quality import format_marked_bad_warning
from bcibench.data.readers.event_table import find_class_column, read_event_table
from bcibench.data.readers.mne_objects import (
    add_annotations_of_raw,
    call_mne_reader,
    convert_annotations,
)
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError

_DATA_FILE_NAME = re.compile(r"sub-[^_]+_.*eeg\.(edf|bdf|vhdr|set|fif)")
_SIDECAR_ENDINGS = ("events.tsv", "channels.tsv", "eeg.json")
# At most these folders lie above a data file: eeg, the session's, the subject's, and the dataset's root.
_MAX_FOLDER_DEPTH = 4


def parse_bids_entities(path: Path) -> dict[str, str]:
    """Read the subject, session and run from a BIDS data file's name. For any other file, return {}.

    The keys are "subject", "session" and "run". If the name has no run, the task takes its place. A missing
    session or task is '1'. Only EDF, BDF, BrainVision, EEGLAB and FIF files count as data files.
    """
    if not _DATA_FILE_NAME.fullmatch(path.name):
        return {}
    entities = dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))
    run = entities.get("run", entities.get("task", "1"))
    return {"subject": entities["sub"], "session": entities.get("ses", "1"), "run": run}


def parse_bids_task(path: Path) -> str:
    """Read the task from a BIDS data file's name, or return '' if it names none."""
    match = re.search(r"_task-([^_]+)_", path.name)
    return match[1] if match else ""


def find_sidecars(path: Path) -> list[Path]:
    """List the sidecar files that may describe `path`.

    There are none unless it is named like a BIDS data file, and lies below a dataset_description.json.

    In BIDS a sidecar can also apply to the folders below it. So this lists all sidecars from the file's
    folder up to the dataset's root, even those of other runs.
    """
    if not parse_bids_entities(path):
        return []
    sidecar_files = []
    for folder in _list_folders_up_to_root(path):
        for ending in _SIDECAR_ENDINGS:
            sidecar_files += sorted(folder.glob(f"*{ending}"))
    return sidecar_files


def _list_folders_up_to_root(path: Path) -> list[Path]:
    """List the folders from the file's own up to the BIDS dataset's root, or none if there is no root."""
    folders = list(path.absolute().parents)[:_MAX_FOLDER_DEPTH]
    for depth, folder in enumerate(folders):
        if (folder / "dataset_description.json").exists():
            return folders[: depth + 1]
    return []


def add_sidecars(recording: Recording, path: Path, options: ReadOptions | None = None) -> Recording:
    """Apply the sidecars of the data file `path` to the recording that was read from it.

    The sidecars' events, if there are any, replace the file's own. They are named by the column that the
    option `events_column` chooses, or else as mne-bids names them. A channel takes the type that channels.tsv
    gives it, unless that is EEG: then it keeps the type it has. Channels that are marked as bad are kept,
    with a warning.
    """
    import mne_bids

    bids_path = mne_bids.get_bids_path_from_fname(path.absolute())
    raw, _ = call_mne_reader(mne_bids.read_raw_bids, bids_path)
    sidecar_types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    types = list(recording.types)
    for row, name in enumerate(recording.channels):
        if sidecar_types.get(name, "eeg") != "eeg":
            types[row] = sidecar_types[name]
    recording = recording.changed(types=tuple(types))

    annotations = convert_annotations(raw)
    if annotations:
        recording = add_annotations_of_raw(recording.changed(events=()), raw)
    recording = recording.changed(aliases=(*recording.aliases, *_make_trial_type_aliases(annotations)))
    events_path = bids_path.find_matching_sidecar("events", ".tsv", on_error="ignore")
    if options and options.events_column and not options.events_file:
        recording = _name_events_by_column(recording, events_path, options)
    elif events_path and len(recording.event_counts()) < 2:
        column = find_class_column(Path(events_path))
        if column:
            recording = recording.changed(hints={"events_column": column, **recording.hints})
    if raw.info["bads"]:
        recording = recording.changed(bad_channels=(*recording.bad_channels, *raw.info["bads"]))
        return recording.warned(f"channels.tsv {format_marked_bad_warning(raw.info['bads'])}")
    return recording


def _name_events_by_column(recording: Recording, events_path: Path | None, options: ReadOptions) -> Recording:
    """Replace the events by the rows of events.tsv that have a value in the column `events_column`.

    The recording keeps the breaks and bad stretches that the usual columns gave it.
    """
    if events_path is None:
        raise InputError(f"events_column: {recording.origin} has no events.tsv. Add it, or drop the option.")
    events, _, warnings = read_event_table(Path(events_path), options, recording.sfreq, None, 1)
    named_events = tuple(event for event in events if event.name)
    return recording.changed(events=named_events, aliases=()).warned(*warnings)


def _make_trial_type_aliases(annotations: list[Event]) -> list[Event]:
    """Give events such as left/1 and left/3 the second name (alias) left, which `events=` accepts too.

    mne-bids makes such names when one trial_type has several values in events.tsv.
    """
    aliases = []
    for annotation in annotations:
        match = re.fullmatch(r"(.+)/[^/]+", annotation.name)
        if match:
            aliases.append(annotation._replace(name=match[1]))
    return aliases
