"""Use what a BIDS folder says about a recording: its events, its channel types and its bad channels.

BIDS (Brain Imaging Data Structure) is a standard layout for a study's files, as in
sub-01/ses-1/eeg/sub-01_ses-1_task-motor_run-2_eeg.edf. Small "sidecar" files, such as events.tsv and
channels.tsv, describe each data file. The signal is read by the ordinary reader for its format, and
`read_recording` in `by_suffix.py` then adds what the sidecars say. The package mne-bids parses them.
"""

import re
from pathlib import Path

from bcibench.data.quality import format_marked_bad_warning
from bcibench.data.readers.mne_objects import add_annotations, call_mne_reader, convert_annotations
from bcibench.data.recording import Event, Recording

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


def add_sidecars(recording: Recording, path: Path) -> Recording:
    """Apply the sidecars of the data file `path` to the recording that was read from it.

    The sidecars' events, if there are any, replace the file's own. A channel takes the type that
    channels.tsv gives it, unless that is EEG: then it keeps the type it has. Channels that are marked as bad
    are kept, with a warning.
    """
    import mne_bids

    raw, _ = call_mne_reader(mne_bids.read_raw_bids, mne_bids.get_bids_path_from_fname(path.absolute()))
    sidecar_types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    types = list(recording.types)
    for row, name in enumerate(recording.channels):
        if sidecar_types.get(name, "eeg") != "eeg":
            types[row] = sidecar_types[name]
    recording = recording.changed(types=tuple(types))

    annotations = convert_annotations(raw)
    if annotations:
        recording = add_annotations(recording.changed(events=()), annotations)
    recording = recording.changed(aliases=(*recording.aliases, *_make_trial_type_aliases(annotations)))
    if raw.info["bads"]:
        return recording.warned(f"channels.tsv {format_marked_bad_warning(raw.info['bads'])}")
    return recording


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
