"""Finding the files that hold one subject of a MOABB dataset (a "set").

bcibench caches each subject's trials, and reads them afresh when one of the subject's files changes. So it
needs an exact list of those files. MOABB's method `data_path(subject)` downloads whatever is missing and
returns paths, but not always the right ones. For some sets it returns the folder of all subjects, and for
others it leaves out sessions, or files of events. This module corrects that, set by set.

`moabb_set` is always an instance of one of MOABB's dataset classes.
"""

import glob
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

# The numbers by which Chang2025's files name its subjects 1, 2, 3, ...
_CHANG_FILE_NUMBERS = [number for number in range(201, 231) if number not in (207, 218)]
# BrainVision and EEGLAB headers, whose samples and markers may be in other files of the same name.
_HEADER_SUFFIXES = (".vhdr", ".set")


def find_subject_files(moabb_set: Any, subject: int, offline: bool) -> tuple[Path, ...]:
    """Return the files that affect the subject's trials, after MOABB has fetched or unpacked what it needs.

    Call this within `moabb_environment` (environment.py), and give both the same `offline`. That context sets
    MOABB's folder and, if `offline`, blocks the network. A missing file then causes an exception, or is left
    out of the result, which may be empty.
    """
    from moabb.datasets.download import get_dataset_path

    set_name = type(moabb_set).__name__
    if offline and set_name == "HefmiIch2025":
        # Raise here if the set's list of files is missing. If MOABB tried to fetch the list and failed, it
        # would take the list to be empty for the rest of the process.
        manifest = get_dataset_path(set_name, path=None) / "MNE-hefmiich2025-data" / "manifest.json"
        manifest.stat()
    patch_data_path(moabb_set, offline)
    moabb_paths = list(_flatten_paths(_ask_moabb_for_paths(moabb_set, subject)))

    paths = []
    patterns = _list_patterns_in_shared_folder(moabb_set, subject)
    if patterns:
        shared_folder = moabb_paths[0]
        for pattern in patterns:
            paths += sorted(shared_folder.glob(pattern))
    else:
        for path in moabb_paths:
            paths += [path, *_find_related_files(path)]
    return _expand_folders(paths)


def patch_data_path(moabb_set: Any, offline: bool) -> None:
    """Replace the `data_path` method of those sets in which it is slow or needs the network without cause.

    The replacement only looks at the disk. It is put on this one object, so MOABB's class stays as it is.
    Call this before reading the recordings too, since MOABB then calls `data_path` itself.
    """
    from moabb.datasets.download import get_dataset_path

    set_name = type(moabb_set).__name__
    if set_name == "Kumar2024":
        # The original computes the checksum of the archive of all subjects at every call.
        folder = get_dataset_path(set_name, path=None) / "MNE-kumar2024-data"
        unpacked_subfolder = next(folder.glob("**/Offline"), None)
        if unpacked_subfolder:
            moabb_set.data_path = lambda subject: unpacked_subfolder.parent
    elif offline and set_name == "Stieger2021":
        # The original asks a server for the list of files, even if they are all here.
        folder = get_dataset_path(set_name, path=None) / "MNE-Stieger2021-data"
        moabb_set.data_path = lambda subject: sorted(map(str, folder.glob(f"S{subject}_Session_*.mat")))
    elif offline and set_name.startswith("Lee2024_"):
        # The original asks a server too. MOABB's `_subject_dir` only names the subject's folder.
        moabb_set.data_path = moabb_set._subject_dir


def _ask_moabb_for_paths(moabb_set: Any, subject: int) -> Any:
    """Call `data_path`, and add what one call leaves out. The result is a path, or nested lists or dicts."""
    set_name = type(moabb_set).__name__
    if set_name == "Nieto2022":
        return [moabb_set.data_path(subject, session=session) for session in (1, 2, 3)]
    if set_name.startswith("BCIComp2020"):
        return [moabb_set.data_path(subject, split=split) for split in ("training", "validation", "test")]
    if set_name == "Liu2024":
        return [moabb_set.data_path(subject), moabb_set.data_infos()]  # the files of electrodes and events
    if set_name == "GuttmannFlury2025_MI" and moabb_set.imagined and moabb_set.executed:
        imagery_path = Path(moabb_set.data_path(subject))
        execution_path = imagery_path.parents[1] / "ME" / imagery_path.name  # ME is motor execution
        return [imagery_path, execution_path]
    return moabb_set.data_path(subject)


def _list_patterns_in_shared_folder(moabb_set: Any, subject: int) -> list[str]:
    """Return the glob patterns of one subject's files, if `data_path` names the folder of all subjects.

    For any other set the list is empty.
    """
    match type(moabb_set).__name__:
        case "Beetl2021_A" | "Beetl2021_B":
            return [f"finalMI/S{subject}", f"finalMI/finalMI/S{subject}", "final_MI_label.txt"]
        case "Chang2025":
            return [f"*S{_CHANG_FILE_NUMBERS[subject - 1]}*"]
        case "Forenzo2023":
            return [f"Subject{subject:02}"]
        case "Gao2026" | "Liu2025":
            return [f"sub-{subject:02}"]
        case "Kumar2024":
            # The folders skip the number 10, and may have leading zeros. "O*line" is Offline or Online.
            number = subject if subject < 10 else subject + 1
            return [f"O*line/*/Subject_{number:0{width}}_O*line" for width in (1, 2, 3)]
        case "RomaniBF2025ERP":
            return [f"sub-{moabb_set.subjects_map[subject]}"]
        case "Speier2017":
            return [f"Subject_{subject}_*.dat"]
        case "Tavakolan2017":
            return [f"P{subject:02}/*.DAT"]
        case "Wu2020":
            return [f"subject{subject}"]
        case "Yang2025":
            subject_folder = f"sourcedata/{moabb_set.paradigm_type} dataset/sub-{subject:03}"
            return [subject_folder, f"*/{subject_folder}"]
        case "Zhou2020":
            return [f"S{subject:02}"]
    return []


def _flatten_paths(nested_paths: Any) -> Iterator[Path]:
    """Yield the paths in a value that is a path, or lists and dicts of paths to any depth."""
    if isinstance(nested_paths, str | os.PathLike):
        yield Path(nested_paths)
        return
    items = nested_paths.values() if isinstance(nested_paths, Mapping) else nested_paths
    for item in items:
        yield from _flatten_paths(item)


def _find_related_files(path: Path) -> list[Path]:
    """Find a BIDS recording's tables, or a header's samples and markers. `path` may be among the results."""
    # A BIDS recording is named like sub-01_task-x_eeg.edf, and its tables like sub-01_task-x_events.tsv.
    bids_prefix = path.name.rpartition("_eeg")[0]
    if bids_prefix.startswith("sub-"):
        return sorted(path.parent.glob(f"{glob.escape(bids_prefix)}_*"))
    if path.suffix in _HEADER_SUFFIXES:
        return sorted(path.parent.glob(f"{glob.escape(path.stem)}.*"))
    return []


def _expand_folders(paths: Iterable[Path]) -> tuple[Path, ...]:
    """Replace each folder by all the files under it, and drop repeats and paths that do not exist."""
    files = []
    for path in paths:
        for candidate in [path, *sorted(path.rglob("*"))]:
            if candidate.is_file():
                files.append(candidate)
    return tuple(dict.fromkeys(files))
