"""What each of MNE's Epochs is called, and when its event happened.

An epoch has one name, which is its entry in `event_id`, and may have other names that `events=` accepts too.
Each column of `epochs.metadata` gives it one: if its column "hand" says "left", it is also called
`hand/left`. The option `label_column=hand` makes that column's values the epochs' own names.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bcibench.data.events import format_event_name, is_missing_label, split_into_tags
from bcibench.data.readers.eeglab_header import describe_eeglab_trials, read_eeglab_header
from bcibench.errors import InputError, listing

MANY_CLASSES = 20
"""Labels with more different values than this, and fewer than two trials to a value, are taken for a
continuous quantity or for trial numbers rather than for classes."""

# What MNE calls the trials of an EEGLAB file that has no events.
_UNNAMED_TRIAL = "unknown"


class EpochLabels(NamedTuple):
    """The names and times of the epochs of one Epochs object, in its order."""

    names: list[str]
    """The name of each epoch."""
    other_names: list[list[str]]
    """For each epoch, its further names."""
    event_times: np.ndarray
    """The time of each epoch's event, in seconds into the original recording."""
    all_names: list[str]
    """Each name once, in the order of `event_id`. That may also list a name that no epoch has."""


def label_epochs(epochs: Any) -> EpochLabels:
    """Find the names and the times of the epochs."""
    name_by_code = {code: format_event_name(name) for name, code in epochs.event_id.items()}
    names = [name_by_code.get(code, str(code)) for code in epochs.events[:, 2]]
    all_names = [format_event_name(name) for name in epochs.event_id]
    labels = EpochLabels(names, [[] for _ in names], compute_event_times(epochs), all_names)
    labels = _relabel_from_eeglab_file(epochs, labels)
    for column, values in read_label_columns(epochs).items():
        for other_names, value in zip(labels.other_names, values, strict=True):
            if value is not None:
                other_names.append(f"{column}/{value}")
    return labels


def compute_event_times(epochs: Any) -> np.ndarray:
    """Return the time of each epoch's event, in seconds into the original recording: shape (epochs,)."""
    # After decimation, the events still count the Raw's samples. Only this private attribute has that rate.
    event_rate = getattr(epochs, "_raw_sfreq", epochs.info["sfreq"])
    return epochs.events[:, 0] / float(np.ravel(event_rate)[0])


def _relabel_from_eeglab_file(epochs: Any, labels: EpochLabels) -> EpochLabels:
    """If the Epochs were read from an EEGLAB file, name and time each by its events at time 0.

    MNE joins the names of all events within an epoch, as in "left/response/right", and gives it the place of
    the first. But only those at time 0 tell its class. MNE's labels are returned unchanged if the file is
    gone, or does not fit the Epochs, as when the user has renamed their events.
    """
    path = Path(str(getattr(epochs, "filename", None)))
    if path.suffix.lower() != ".set" or not path.is_file():
        return labels
    trials = describe_eeglab_trials(read_eeglab_header(path))
    if len(trials.names) != len(epochs.drop_log) or not any(trials.names):
        return labels

    names = []
    other_names = []
    for trial, mne_name in zip(epochs.selection, labels.names, strict=True):
        names_at_zero = list(dict.fromkeys(trials.names[trial]))
        name = "/".join(names_at_zero)
        if not split_into_tags(name) <= split_into_tags(mne_name):
            return labels
        names.append(name or _UNNAMED_TRIAL)
        other_names.append(sorted({*names_at_zero, mne_name} - {name}) if name else [])
    return EpochLabels(names, other_names, trials.event_times[epochs.selection], list(dict.fromkeys(names)))


def read_label_columns(epochs: Any) -> dict[str, list[str | None]]:
    """Read the columns of `epochs.metadata` that could hold classes, as text. A missing value is None."""
    if epochs.metadata is None:
        return {}
    columns = {}
    for column, values in epochs.metadata.items():
        labels = [None if is_missing_label(value) else format_event_name(value) for value in values]
        if len(set(labels)) <= max(MANY_CLASSES, len(labels) / 2):
            columns[str(column)] = labels
    return columns


def read_label_column(epochs: Any, column: str, origin: str, option: str = "label_column") -> list[str]:
    """List the different labels in a column of the metadata. Refuse a column that has none.

    `origin` is what the message calls the Epochs, and `option` is the option that named the column.
    """
    labels_by_column = {}
    for name, values in read_label_columns(epochs).items():
        labels = [value for value in dict.fromkeys(values) if value is not None]
        if labels:
            labels_by_column[name] = labels
    if column in labels_by_column:
        return labels_by_column[column]
    if epochs.metadata is None:
        problem = "has no metadata"
    elif column in map(str, epochs.metadata.columns):
        problem = f"has no classes in the column '{column}' of its metadata: it is empty, or hardly repeats"
    else:
        problem = f"has no column '{column}' in its metadata"
    remedy = f"Choose from {listing(labels_by_column)}" if labels_by_column else f"Leave {option} out"
    raise InputError(f"{option}: {origin} {problem}. {remedy}.")
