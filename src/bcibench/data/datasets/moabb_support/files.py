"""Which files hold one subject. MOABB's `data_path` names too many for some sets, too few for others."""

import glob
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

_CHANG_IDS = [number for number in range(201, 231) if number not in (207, 218)]
_WITH_COMPANIONS = (".vhdr", ".set")


def subject_files(dataset: Any, subject: int, offline: bool) -> tuple[Path, ...]:
    """Every file that bears on the subject's trials, after MOABB has fetched or unpacked what it needs."""
    from moabb.datasets.download import get_dataset_path

    name = type(dataset).__name__
    if offline and name == "HefmiIch2025":
        # Failing to fetch this list, MOABB would believe it empty for the rest of the process.
        (get_dataset_path(name, None) / "MNE-hefmiich2025-data" / "manifest.json").stat()
    list_locally(dataset, offline)
    named = list(_flattened(_named_by_moabb(dataset, subject)))
    if patterns := _patterns(dataset, subject):
        return _files(path for pattern in patterns for path in sorted(named[0].glob(pattern)))
    return _files(companion for path in named for companion in _with_companions(path))


def list_locally(dataset: Any, offline: bool) -> None:
    """Replace, on this object only, a `data_path` that does needless work when the files are there."""
    from moabb.datasets.download import get_dataset_path

    name = type(dataset).__name__
    if name == "Kumar2024":  # it hashes the archive of all subjects at every call
        folder = get_dataset_path(name, None) / "MNE-kumar2024-data"
        if unpacked := next(folder.glob("**/Offline"), None):
            dataset.data_path = lambda subject: unpacked.parent
    elif offline and name == "Stieger2021":  # it asks a server for the list of files, as does the next
        folder = get_dataset_path(name, None) / "MNE-Stieger2021-data"
        dataset.data_path = lambda subject: sorted(map(str, folder.glob(f"S{subject}_Session_*.mat")))
    elif offline and name.startswith("Lee2024_"):
        dataset.data_path = dataset._subject_dir


def _named_by_moabb(dataset: Any, subject: int) -> Any:
    name = type(dataset).__name__
    if name == "Nieto2022":
        return [dataset.data_path(subject, session=session) for session in (1, 2, 3)]
    if name.startswith("BCIComp2020"):
        return [dataset.data_path(subject, split=split) for split in ("training", "validation", "test")]
    if name == "Liu2024":
        return [dataset.data_path(subject), dataset.data_infos()]
    if name == "GuttmannFlury2025_MI" and dataset.imagined and dataset.executed:
        imagined = Path(dataset.data_path(subject))
        return [imagined, imagined.parents[1] / "ME" / imagined.name]
    return dataset.data_path(subject)


def _patterns(dataset: Any, subject: int) -> list[str]:
    """Where `data_path` is the folder of all subjects: what in it belongs to this one."""
    match type(dataset).__name__:
        case "Beetl2021_A" | "Beetl2021_B":
            return [f"finalMI/S{subject}", f"finalMI/finalMI/S{subject}", "final_MI_label.txt"]
        case "Chang2025":
            return [f"*S{_CHANG_IDS[subject - 1]}*"]
        case "Forenzo2023":
            return [f"Subject{subject:02}"]
        case "Gao2026" | "Liu2025":
            return [f"sub-{subject:02}"]
        case "Kumar2024":
            number = subject if subject < 10 else subject + 1
            return [f"O*line/*/Subject_{number:0{width}}_O*line" for width in (1, 2, 3)]
        case "RomaniBF2025ERP":
            return [f"sub-{dataset.subjects_map[subject]}"]
        case "Speier2017":
            return [f"Subject_{subject}_*.dat"]
        case "Tavakolan2017":
            return [f"P{subject:02}/*.DAT"]
        case "Wu2020":
            return [f"subject{subject}"]
        case "Yang2025":
            own = f"sourcedata/{dataset.paradigm_type} dataset/sub-{subject:03}"
            return [own, f"*/{own}"]
        case "Zhou2020":
            return [f"S{subject:02}"]
    return []


def _flattened(found: Any) -> Iterator[Path]:
    if isinstance(found, str | os.PathLike):
        yield Path(found)
    else:
        for item in found.values() if isinstance(found, Mapping) else found:
            yield from _flattened(item)


def _with_companions(path: Path) -> list[Path]:
    """A header with its samples and markers, or a BIDS recording with its tables."""
    stem, bids, _ = path.name.rpartition("_eeg")
    if bids and stem.startswith("sub-"):
        return [path, *sorted(path.parent.glob(f"{glob.escape(stem)}_*"))]
    if path.suffix in _WITH_COMPANIONS:
        return [path, *sorted(path.parent.glob(f"{glob.escape(path.stem)}.*"))]
    return [path]


def _files(paths: Iterable[Path]) -> tuple[Path, ...]:
    """The files among `paths` and under them, each once."""
    found = (file for path in paths for file in [path, *sorted(path.rglob("*"))] if file.is_file())
    return tuple(dict.fromkeys(found))
