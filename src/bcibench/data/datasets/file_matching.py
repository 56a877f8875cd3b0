"""Picking the recordings among a folder's files, for `Files` (user_files.py).

A file's name here is its path below the folder, with forward slashes. Its fields are the values that it gives
to a pattern's placeholders, such as {"subject": "03"}.
"""

from collections.abc import Sequence
from pathlib import Path

from bcibench.data.path_patterns import compile_pattern
from bcibench.data.readers.bids import parse_bids_entities, parse_bids_task
from bcibench.data.readers.by_suffix import FALLBACK_READERS, SUFFIXES
from bcibench.data.readers.event_files import is_mne_events
from bcibench.data.readers.toolboxes.bci2000_dat import is_bci2000
from bcibench.errors import InputError, suggest


def match_bids_names(file_names: list[str]) -> dict[str, dict[str, str]]:
    """Pick the recordings among a BIDS folder's files, each with its subject, session and run."""
    fields_by_name = {}
    for name in file_names:
        if not name.startswith("sub-"):  # such as derivatives/ and sourcedata/
            continue
        fields = parse_bids_entities(Path(name))
        if fields:
            fields_by_name[name] = fields
    return fields_by_name


def match_pattern(file_names: list[str], pattern: str) -> dict[str, dict[str, str]]:
    """Pick the files whose relative paths match the pattern, each with its fields."""
    regex = compile_pattern(pattern)
    fields_by_name = {}
    for name in file_names:
        match = regex.fullmatch(name)
        if match:
            fields_by_name[name] = match.groupdict()
    return fields_by_name


def keep_likely_recordings(paths: list[Path]) -> list[Path]:
    """Keep the files whose suffixes suggest that they are recordings, apart from MNE's files of events.

    The common formats (`SUFFIXES`) come first. Rarer suffixes (`FALLBACK_READERS`), such as .dat, are used by
    other programs too, so they count only if no file has a common one. If no suffix is known at all, all
    files are kept, so that reading them can say what is wrong. BCI2000's .dat files are told by their first
    bytes, and always count; the .txt files beside them are that program's logs.
    """
    likely_paths = [path for path in paths if path.suffix.lower() in SUFFIXES]
    bci2000_paths = {path for path in paths if is_bci2000(path)}
    if bci2000_paths:
        kept_paths = bci2000_paths | {path for path in likely_paths if path.suffix.lower() != ".txt"}
        likely_paths = [path for path in paths if path in kept_paths]
    if not likely_paths:
        likely_paths = [path for path in paths if path.suffix.lower() in FALLBACK_READERS]
    if not likely_paths:
        likely_paths = paths
    return [path for path in likely_paths if not is_mne_events(path)]


def find_excluded(file_names: Sequence[str], patterns: Sequence[str]) -> set[str]:
    """Find the files that the option `exclude_files` names. Braces there are plain text, and no fields."""
    excluded = set(patterns).intersection(file_names)
    for pattern in set(patterns) - excluded:
        regex = compile_pattern(pattern.replace("{", "?").replace("}", "?"))
        excluded.update(name for name in file_names if regex.fullmatch(name))
    return excluded


def keep_tasks(paths: Sequence[Path], tasks: Sequence[str]) -> list[Path]:
    """Keep the recordings of these BIDS tasks, and raise if one of them has none."""
    present_tasks = sorted({parse_bids_task(path) for path in paths} - {""})
    for task in tasks:
        if task not in present_tasks:
            raise InputError(f"dataset.task: no file's name has task-{task}. {suggest(task, present_tasks)}")
    return [path for path in paths if parse_bids_task(path) in tasks]
