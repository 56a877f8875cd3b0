"""Joining the trials of many recordings into one array, and checking that they belong together.

This is the second half of `load_trials` (loading.py). By then each of the dataset's files has been cut into
trials, which lie in an "entry" of the cache: a folder with their array and its description, the "meta". The
meta has a summary of each recording, a dict whose keys are listed in `RecordingSummary` (cached_trials.py).
Two of them give channels and a sampling rate: "source" those before any preprocessing, and "layout" those of
the cut trials.

The recordings are compared by their summaries and sketches alone. Their signals are then copied into the
dataset's array, one recording at a time.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.data import cached_trials
from bcibench.data.cached_trials import RecordingSummary, TrialsSummary
from bcibench.data.channel_types import check_for_giveaway_channels
from bcibench.data.channels import find_channels, make_channel_key
from bcibench.data.copies.finding import find_copies, format_copies_warning
from bcibench.data.copies.sketch import Sketch, choose_compared_channels
from bcibench.data.cutting import DROPPED_AT_GAP, DROPPED_OUTSIDE, TRIAL_TABLE_COLUMNS
from bcibench.data.datasets.base import Dataset
from bcibench.data.datasets.option_types import wrap_in_list
from bcibench.data.identifiers import sort_identifiers
from bcibench.errors import InputError, listing
from bcibench.utils.repeated_warnings import merge_repeated_warnings

_DROPPED_AS_COPY = "copy of another trial"
_DROPPED_BY_DATASET = "not selected by the dataset"
_ADVICE_ON_REPEATS = (
    " Within one recording the first of each is kept, which may be the processed one, and some copies may be "
    "missed. So give only the original trials. The options under augmentation vary the training trials alone."
)


class _CachedRecording(RecordingSummary):
    """A recording's summary, and where its trials are in the cache."""

    folder: Path
    """The cache entry. Its array is flat, and may hold the trials of several recordings in a row."""
    offset: int
    """The index in that array of this recording's first value."""
    shape: tuple[int, int, int]
    """(trials, channels, samples)."""


def assemble_trials(
    dataset: Dataset, parts: list[tuple[Path, dict[str, Any]]], folder: Path
) -> TrialsSummary:
    """Write all the trials that a dataset keeps into one array in `folder`, and return their description.

    `parts` has the folder and the meta of each cache entry; there is usually one for each file. Copies of a
    recording or of a trial are used once. An InputError is raised if the recordings differ in sampling rate
    or channels, if the window does not fit most trials, or if a class has no trial at all.
    """
    recordings = _select_sessions(dataset, _list_recordings(parts))
    dropped: Counter[str] = Counter()
    for recording in recordings:
        dropped.update(recording["dropped"])
    table = _make_table(recordings)
    _check_window_fits(dataset, recordings, dropped, n_trials_cut=len(table))

    source_of_trial = _find_copied_trials(recordings, table)
    is_copy = source_of_trial >= 0
    warnings = []
    if is_copy.any():
        dropped[_DROPPED_AS_COPY] = int(is_copy.sum())
        copies_warning = _describe_copies(recordings, table["part"][is_copy], source_of_trial[is_copy])
        _check_no_class_is_only_in_copies(table["label"], is_copy, copies_warning)
        own_parts = set(table["part"][source_of_trial == table["part"]])
        if any(recordings[part]["repeated"] for part in own_parts):
            copies_warning += _ADVICE_ON_REPEATS
        warnings.append(copies_warning)
    # A recording of which nothing is left need not fit the others, and its own warnings do not matter.
    whole_copies = set(table["part"]) - set(table["part"][~is_copy])
    used_recordings = [recording for part, recording in enumerate(recordings) if part not in whole_copies]
    first_recording = used_recordings[0]
    for recording in used_recordings:
        _check_same_rate(first_recording, recording)
        _check_has_all_channels(recording, reference=first_recording)
        _check_has_all_channels(first_recording, reference=recording)
    warnings += _merge_warnings_of_recordings(used_recordings)

    originals = table[~is_copy]
    table = dataset.select(originals)  # a dataset may have its own rule for dropping further trials
    if len(table) < len(originals):
        dropped[_DROPPED_BY_DATASET] = len(originals) - len(table)
    _check_every_class_has_trials(dataset, used_recordings, table, dropped)
    warnings += _list_missing_class_warnings(dataset, used_recordings, table)

    layout = first_recording["layout"]
    shape = (len(table), len(layout["channels"]), layout["n_samples"])
    cached_trials.write_array(folder, shape, _read_trials(recordings, table, layout["channels"]))
    data = cached_trials.map_array(folder)
    warnings += check_for_giveaway_channels(data, table["label"].to_numpy(str), layout["channels"])
    return {
        "table": table[TRIAL_TABLE_COLUMNS].to_dict("list"),
        "layout": layout,
        "source": first_recording["source"],
        "dropped": dict(dropped),
        "warnings": warnings,
        "amplitude": float(np.median([recording["amplitude"] for recording in used_recordings])),
        "baseline": first_recording["baseline"],
    }


def _list_recordings(entries: list[tuple[Path, dict[str, Any]]]) -> list[_CachedRecording]:
    """List the recordings of all these cache entries, and work out where each one's trials are."""
    recordings: list[_CachedRecording] = []
    for folder, meta in entries:
        summaries: list[RecordingSummary] = meta["recordings"]
        offset = 0
        for summary in summaries:
            layout = summary["layout"]
            shape = (len(summary["rows"]), len(layout["channels"]), layout["n_samples"])
            recordings.append({**summary, "folder": folder, "offset": offset, "shape": shape})
            # The spectra are complex, so each takes two values.
            offset += int(np.prod(shape)) + 2 * int(np.prod(summary["sketch"]["spectra"]))
    return recordings


def _select_sessions(dataset: Dataset, recordings: list[_CachedRecording]) -> list[_CachedRecording]:
    """Keep the recordings of the sessions that the option `dataset.sessions` names, if it names any."""
    if not dataset.sessions:
        return recordings
    sessions = sort_identifiers(recording["session"] for recording in recordings)
    missing = [session for session in dataset.sessions if session not in sessions]
    if missing:
        raise InputError(
            f"dataset.sessions: there is no session {listing(missing)}. Choose from {listing(sessions)}."
        )
    return [recording for recording in recordings if recording["session"] in dataset.sessions]


def _find_copied_trials(recordings: list[_CachedRecording], table: pd.DataFrame) -> pd.Series:
    """For each trial of the table, give the index of the recording that it is a copy from, or else -1."""
    source_of_trial = pd.Series(-1, table.index)
    channels = choose_compared_channels([recording["sketch"]["channels"] for recording in recordings])
    sketches = [_read_sketch(recording, channels) for recording in recordings]
    for part, copy in find_copies(sketches).items():
        sources = table["onset"][table["part"] == part].map(copy.source_by_onset)  # NaN for its own trials
        source_of_trial.update(sources.dropna().astype(int))

    # Hashes find exact copies however few they are: of whole recordings, and then of single trials.
    rest = table[source_of_trial < 0]
    first_part = rest.groupby("recording")["part"].transform("first")
    source_of_trial.update(first_part[first_part != rest["part"]])
    rest = table[source_of_trial < 0]
    source_of_trial.update(rest.groupby("digest")["part"].transform("first")[rest.duplicated("digest")])

    for part, rows in table[source_of_trial < 0].groupby("part"):
        source_of_trial.update(rows["part"][rows["onset"].isin(recordings[part]["repeated"])])
    return source_of_trial


def _read_sketch(recording: _CachedRecording, channels: list[str]) -> Sketch:
    """Read the sketch of these channels of a recording. In the cache, its spectra follow the trials."""
    shape = recording["sketch"]["spectra"]
    start = recording["offset"] + int(np.prod(recording["shape"]))
    values = cached_trials.map_array(recording["folder"])[start : start + 2 * int(np.prod(shape))]
    spectra = np.array(values).view(np.complex64).reshape(shape)
    return Sketch(**{**recording["sketch"], "spectra": spectra}).pick(channels)


def _describe_copies(recordings: list[_CachedRecording], parts: pd.Series, sources: pd.Series) -> str:
    """Word the warning about copies. For each copied trial, the series have its recording and its source."""
    copies = []
    for part, part_sources in sources.groupby(parts):
        source_names = [
            "its own earlier trials" if source == part else recordings[source]["origin"]
            for source in part_sources.unique()
        ]
        copies.append((recordings[part]["origin"], source_names, len(part_sources)))
    return format_copies_warning(copies)


def _check_no_class_is_only_in_copies(labels: pd.Series, is_copy: pd.Series, copies_warning: str) -> None:
    """Raise if leaving out the copies leaves a class without trials, as when a copy was given new classes."""
    lost_classes = sorted(set(labels) - set(labels[~is_copy]))
    if lost_classes:
        raise InputError(
            f"The trials of class {listing(lost_classes)} are all in copies, whose sources have other "
            f"classes. {copies_warning} Leave out either the sources or that class."
        )


def _merge_warnings_of_recordings(recordings: list[_CachedRecording]) -> list[str]:
    """List the recordings' own warnings, with one for each cause."""
    warnings = [warning for recording in recordings for warning in recording["warnings"]]
    origins = {recording["origin"] for recording in recordings}
    return merge_repeated_warnings(warnings, origins, recordings[0]["source"]["channels"])


def _check_same_rate(first: RecordingSummary, other: RecordingSummary) -> None:
    """Raise unless the trials of two recordings have the same sampling rate, after any resampling."""
    if not np.isclose(first["layout"]["sfreq"], other["layout"]["sfreq"], rtol=1e-6):
        rate = first["source"]["sfreq"]
        raise InputError(
            f"{other['origin']} is sampled at {other['source']['sfreq']:g} Hz, but {first['origin']} "
            f"at {rate:g} Hz. Add dataset.resample={rate:g}, or leave one out."
        )


def _check_has_all_channels(recording: RecordingSummary, reference: RecordingSummary) -> None:
    """Raise unless a recording has every channel of another, in whatever order and spelling."""
    present_keys = {make_channel_key(name) for name in recording["source"]["channels"]}
    missing = [name for name in reference["source"]["channels"] if make_channel_key(name) not in present_keys]
    if missing:
        raise InputError(
            f"{recording['origin']} lacks {listing(missing)}, which {reference['origin']} has. Name the "
            "shared channels in dataset.channels, or the others in dataset.exclude_channels."
        )


def _make_table(recordings: list[_CachedRecording]) -> pd.DataFrame:
    """Make the table of all recordings' trials, with two extra columns that lead back to their signals.

    `part` is the index of a trial's recording in `recordings`, and `row` is the trial's index within that
    recording. `TrialRow` (cutting.py) explains the other columns.
    """
    rows = []
    for recording_index, recording in enumerate(recordings):
        for trial_index, row in enumerate(recording["rows"]):
            rows.append({**row, "part": recording_index, "row": trial_index})
    return pd.DataFrame(rows, columns=[*TRIAL_TABLE_COLUMNS, "part", "row"])


def _check_window_fits(
    dataset: Dataset, recordings: list[_CachedRecording], dropped: Counter[str], n_trials_cut: int
) -> None:
    """Raise if more trials were lost at a gap or an end of their recording than were cut.

    `dropped` counts, by reason, the cues that gave no trial.
    """
    lost = {reason: count for reason, count in dropped.items() if reason in (DROPPED_OUTSIDE, DROPPED_AT_GAP)}
    n_lost = sum(lost.values())
    n_cues = n_trials_cut + sum(dropped.values())
    if n_lost > n_trials_cut:
        worst = max(recordings, key=lambda recording: sum(recording["dropped"].values()))
        reasons = listing(f"{reason}: {count}" for reason, count in lost.items())
        raise InputError(
            f"dataset.window={list(dataset.window)} does not fit {n_lost} of {n_cues} trials "
            f"({reasons}), as in {worst['origin']}, which lasts {worst['seconds']:g} s. "
            "Shorten or move the window; it is in seconds from the cue."
        )


def _check_every_class_has_trials(
    dataset: Dataset, recordings: list[_CachedRecording], table: pd.DataFrame, dropped: Counter[str]
) -> None:
    """Raise if a class has no trial at all, with a message that shows which events the recordings have."""
    present_classes = set(table["label"])
    missing_classes = [name for name in dataset.class_names() if name not in present_classes]
    if not missing_classes:
        return

    origins = []
    present_events = []
    hints: set[str] = set()
    for recording in recordings:
        origins.append(recording["origin"])
        present_events += recording["events"]
        # A hint is an option of the file's reader that would find further events.
        hints.update(f"dataset.{option}={value}" for option, value in recording["hints"].items())
    wanted_events = []
    for class_name in missing_classes:
        wanted_events += [str(event) for event in wrap_in_list(dataset.event_map().get(class_name, ()))]

    message = f"No trial of class {listing(missing_classes)} in {listing(origins, limit=2)}. "
    if wanted_events and not dropped:  # if trials were dropped, the events may well exist
        message += f"No event is called {listing(wanted_events)}. "
    message += f"The events there are: {listing(sort_identifiers(present_events), limit=30)}. "
    if hints:
        message += f"Others may be read with {listing(sorted(hints), limit=3)}."
    else:
        message += "Check dataset.events."
    if dropped:
        reasons = listing(f"{reason}: {count}" for reason, count in dropped.items())
        message += f" Dropped: {sum(dropped.values())} trials ({reasons})."
    raise InputError(message)


def _list_missing_class_warnings(
    dataset: Dataset, recordings: list[_CachedRecording], table: pd.DataFrame
) -> list[str]:
    """Warn once of the subjects who lack a class, and once of the other recordings that lack one."""
    classes = dataset.class_names()
    classes_by_subject = table.groupby("subject")["label"].agg(set)
    missing_by_subject = {
        subject: [name for name in classes if name not in classes_by_subject.get(subject, ())]
        for subject in sort_identifiers(recording["subject"] for recording in recordings)
    }
    missing_by_recording = {}
    for recording in recordings:
        present_classes = {row["label"] for row in recording["rows"]}
        if present_classes and dataset.classes_differ_by_run:
            continue  # in such a dataset, only a recording without any trial is a surprise
        already_named = missing_by_subject[recording["subject"]]
        missing_by_recording[recording["origin"]] = [
            name for name in classes if name not in present_classes and name not in already_named
        ]
    return [
        *_describe_missing_classes(missing_by_subject, "subjects", prefix="Subject "),
        *_describe_missing_classes(missing_by_recording, "recordings"),
    ]


def _describe_missing_classes(
    missing_classes: dict[str, list[str]], plural: str, prefix: str = ""
) -> list[str]:
    """Word one warning, or none, from the classes that each subject or recording lacks."""
    lacking = {name: listing(classes) for name, classes in missing_classes.items() if classes}
    if not lacking:
        return []
    name, classes = next(iter(lacking.items()))
    warning = f"{prefix}{name} has no trials of {classes}."
    if len(lacking) > 1:
        examples = listing((f"{name} ({classes})" for name, classes in lacking.items()), limit=4)
        warning += f" In all, {len(lacking)} {plural} lack a class: {examples}."
    return [warning]


def _read_trials(
    recordings: list[_CachedRecording], table: pd.DataFrame, channels: list[str]
) -> Iterator[np.ndarray]:
    """Yield the signals of the table's trials, as one array (trials, channels, samples) for each recording.

    The channels are put into the order of `channels`.
    """
    for recording_index, trial_indices in table.groupby("part")["row"]:
        recording = recordings[recording_index]
        start = recording["offset"]
        stop = start + np.prod(recording["shape"])
        data = cached_trials.map_array(recording["folder"])[start:stop].reshape(recording["shape"])
        channel_indices = find_channels(channels, recording["layout"]["channels"], recording["origin"])
        yield data[np.ix_(trial_indices.to_numpy(), channel_indices)]
