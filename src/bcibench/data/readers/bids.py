"""BIDS: events, channel types and bad channels come from the sidecars, through mne-bids."""

import re
from pathlib import Path

from bcibench.data.quality import marked_bad_warning
from bcibench.data.readers.mne_formats import annotation_events, quietly, with_marks
from bcibench.data.recording import Recording

_DATA_FILE = re.compile(r"sub-[^_]+_.*eeg\.(edf|bdf|vhdr|set|fif)")


def bids_entities(path: Path) -> dict[str, str]:
    """Subject, session and run from a BIDS data file's name; empty for any other file."""
    if not _DATA_FILE.fullmatch(path.name):
        return {}
    found = dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))
    run = found.get("run") or found.get("task", "1")
    return {"subject": found["sub"], "session": found.get("ses", "1"), "run": run}


def sidecars(path: Path) -> list[Path]:
    """The tables that may describe `path`, if it is a data file inside a BIDS folder."""
    if not bids_entities(path):
        return []
    folders = list(path.absolute().parents)[:4]
    roots = [i for i, folder in enumerate(folders) if (folder / "dataset_description.json").exists()]
    return [
        found
        for folder in (folders[: roots[0] + 1] if roots else [])
        for ending in ("events.tsv", "channels.tsv", "eeg.json")
        for found in sorted(folder.glob(f"*{ending}"))
    ]


def add_sidecars(recording: Recording, path: Path) -> Recording:
    import mne_bids

    raw, _ = quietly(mne_bids.read_raw_bids, mne_bids.get_bids_path_from_fname(path.absolute()))
    stated = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    types = tuple(
        kind if stated.get(name, "eeg") == "eeg" else stated[name]
        for name, kind in zip(recording.channels, recording.types, strict=True)
    )
    marks = annotation_events(raw)
    recording = with_marks(recording.changed(types=types, events=() if marks else recording.events), marks)
    # Where one trial_type has several values, mne-bids calls them left/1 and left/3.
    kinds = [
        mark._replace(name=found[1]) for mark in marks if (found := re.fullmatch(r"(.+)/[^/]+", mark.name))
    ]
    recording = recording.changed(aliases=(*recording.aliases, *kinds))
    if raw.info["bads"]:
        return recording.warned(f"channels.tsv {marked_bad_warning(raw.info['bads'])}")
    return recording
