"""List the other files that are read together with a recording's main file.

Such companion files are, for example, BrainVision's .eeg and .vmrk, EEGLAB's .fdt, or a table of events. A
dataset needs the list for two things. A companion must not be taken for a recording of its own, and cached
trials must be made again when a companion changes.
"""

import re
from pathlib import Path

from bcibench.data.readers import bids, mne_formats, partial_recording
from bcibench.data.readers.eeglab_header import locate_fdt_file
from bcibench.data.readers.event_files import find_usual_events_file
from bcibench.data.readers.options import ReadOptions, locate_companion_file
from bcibench.data.readers.toolboxes import berlin


def find_companion_files(path: Path, options: ReadOptions) -> list[Path]:
    """List the existing files, other than `path` itself, whose content may affect what reading it gives."""
    candidates = []
    if options.events_file:
        candidates.append(locate_companion_file(path, options.events_file))
    if options.labels_file:
        candidates.append(locate_companion_file(path, options.labels_file))
    if not options.events_file:
        usual_events_file = find_usual_events_file(path)
        if usual_events_file:
            candidates.append(usual_events_file)
    candidates += _list_files_of_format(path)
    candidates += bids.find_sidecars(path)
    return [candidate for candidate in candidates if candidate.is_file() and candidate != path]


def _list_files_of_format(path: Path) -> list[Path]:
    """List the files over which this format may spread one recording. Some of them may not exist."""
    suffix = path.suffix.lower()
    if path.is_dir():  # a recording that is a folder, such as EGI's .mff
        return sorted(path.rglob("*"))
    if suffix == ".vhdr":
        return list(mne_formats.find_brainvision_files(path).values())
    if suffix == ".set":
        return [locate_fdt_file(path), path.with_suffix(".fdt")]
    if suffix == ".mat":  # the Berlin toolbox may keep markers and electrodes' positions beside cnt.mat
        return berlin.list_companion_files(path)
    if suffix == ".partial":  # what a crashed live session left; its channels and events are in a second file
        return [partial_recording.locate_notes_file(path)]
    if suffix == ".fif":  # MNE continues a large NAME.fif in NAME-1.fif, NAME-2.fif and so on
        continuation = re.compile(rf"{re.escape(path.stem)}-\d+\.fif")
        return sorted(file for file in path.parent.iterdir() if continuation.fullmatch(file.name))
    # For the rarer formats, take every file with the same stem. A .dat file is excepted: it may itself be a
    # companion, and must not list its main file, which would then not count as a recording.
    if suffix in mne_formats.OTHER_MNE_SUFFIXES and suffix != ".dat":
        return sorted(file for file in path.parent.iterdir() if file.name.startswith(f"{path.stem}."))
    return []
