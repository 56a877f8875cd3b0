"""Turn the labels, class names and artefact flags of a MATLAB or NumPy file into a Recording's events.

A label is a number or a text for each trial, or a "one-hot" matrix, which has a row or a column for each
class, with 1 at that class's trials. Where a file names its classes, the events get those names, and the
numbers become aliases: second names, which the option `events` accepts too.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bcibench.data.events import format_event_name, make_event_key
from bcibench.data.readers.array_variables import convert_to_numbers, decode_text, is_missing
from bcibench.data.recording import Event, Recording

# The mark of a flagged trial ends this long before the next trial, or a quarter of their distance if that is
# less. The next trial's window may then begin a little before its event without being dropped.
_MARGIN_BEFORE_NEXT_TRIAL_SECONDS = 1
_UNLABELLED = "nan"


def convert_to_labels(value: Any, n_trials: int, first_class: int = 1) -> np.ndarray | None:
    """Return a label for each trial, of shape (trials,), or None if the variable does not have one for each.

    A one-hot matrix gives the classes' numbers, counted from `first_class`. A trial that is in no class, or
    in several, gets NaN.
    """
    if not is_one_hot(value, n_trials):
        is_flat_list = isinstance(value, list) and all(np.size(item) <= 1 for item in value)
        if is_flat_list:  # a cell array, in which an empty cell is a missing label
            labels = np.array([np.ravel(item)[0] if np.size(item) else np.nan for item in value], object)
        else:
            labels = np.ravel(np.asarray(value, object))
        return labels if len(labels) == n_trials else None
    is_member = convert_to_memberships(value, n_trials)
    return np.where(is_member.sum(axis=0) == 1, is_member.argmax(axis=0) + first_class, np.nan)


def convert_to_memberships(one_hot: Any, n_trials: int) -> np.ndarray:
    """Return a one-hot matrix as booleans of shape (classes, trials)."""
    matrix = convert_to_numbers(one_hot)
    return (matrix if matrix.shape[1] == n_trials else matrix.T) == 1


def is_one_hot(value: Any, n_trials: int) -> bool:
    """Whether a variable is a matrix of zeros and ones that has the trials along one axis."""
    matrix = np.nan_to_num(convert_to_numbers(value))
    return matrix.ndim == 2 and n_trials in matrix.shape and bool(np.isin(matrix, (0, 1)).all())


def make_events(samples: Iterable[int], labels: Iterable[Any]) -> list[Event]:
    """Make an event at each sample, named by its label. A label that is NaN gives none."""
    return [
        Event(int(sample), format_event_name(decode_text(label)))
        for sample, label in zip(samples, labels, strict=True)
        if not is_missing(label)
    ]


def add_labelled_events(recording: Recording, samples: np.ndarray, labels: np.ndarray) -> Recording:
    """Add an event at each sample, and note the trials whose label is NaN."""
    recording = recording.changed(events=(*recording.events, *make_events(samples, labels)))
    return note_unlabelled_trials(recording, samples, labels)


def note_unlabelled_trials(recording: Recording, samples: np.ndarray, labels: np.ndarray) -> Recording:
    """Give the trials whose label is NaN the alias nan, by which a user can still predict them."""
    pairs = zip(samples, labels, strict=True)
    unlabelled = [Event(int(sample), _UNLABELLED) for sample, label in pairs if is_missing(label)]
    return recording.changed(aliases=(*recording.aliases, *unlabelled))


def warn_of_unlabelled_trials(recording: Recording) -> Recording:
    """Count the trials that `note_unlabelled_trials` has noted, over all runs, in one warning."""
    n_unlabelled = sum(alias.name == _UNLABELLED for alias in recording.aliases)
    if n_unlabelled == 0:
        return recording
    return recording.warned(f"{n_unlabelled} of its trials have no label (NaN), and belong to no class.")


def add_aliases(recording: Recording, aliases: Sequence[Event]) -> Recording:
    """Add these aliases, or none of them if any has a name that already stands for other samples."""
    if _have_name_clash((*recording.events, *recording.aliases), aliases):
        return recording
    known = {*recording.events, *recording.aliases}
    new_aliases = [alias for alias in dict.fromkeys(aliases) if alias not in known]
    return recording.changed(aliases=(*recording.aliases, *new_aliases))


def name_classes(recording: Recording, name_by_code: Mapping[str, str]) -> Recording:
    """Give the events their classes' names, and keep their codes as aliases.

    Nothing is renamed if a name is itself another class's code, as when the classes 1 and 2 are called after
    the frequencies 2 and 4: a code must go on meaning what it does in the file.
    """
    coded = [event for event in recording.events if name_by_code.get(event.name, event.name) != event.name]
    named = [event._replace(name=format_event_name(name_by_code[event.name])) for event in coded]
    if _have_name_clash((*recording.events, *recording.aliases), named):
        return recording
    others = [event for event in recording.events if name_by_code.get(event.name, event.name) == event.name]
    return recording.changed(events=(*others, *named), aliases=(*recording.aliases, *coded))


def number_classes(class_names: Sequence[str], first_class: int = 1) -> dict[str, str]:
    """Map the codes 1, 2 and so on to the classes' names, for `name_classes`."""
    return {str(code): name for code, name in enumerate(class_names, first_class) if name}


def _have_name_clash(known: Iterable[Event], added: Iterable[Event]) -> bool:
    """Whether a name occurs among both sets of events, but not at the same samples."""
    known_samples = _group_samples_by_name(known)
    added_samples = _group_samples_by_name(added)
    return any(
        known_samples[key] != added_samples[key] for key in known_samples.keys() & added_samples.keys()
    )


def _group_samples_by_name(events: Iterable[Event]) -> dict[str, set[int]]:
    samples = defaultdict(set)
    for event in events:
        samples[make_event_key(event.name)].add(event.sample)
    return samples


def mark_flagged_trials(recording: Recording, trial_starts: np.ndarray, is_flagged: np.ndarray) -> Recording:
    """Mark the flagged trials of a continuous recording as bad, each from its start until near the next's.

    A mark at the start alone would miss a window that is cut seconds later, after the cue.
    """
    longest_margin = round(_MARGIN_BEFORE_NEXT_TRIAL_SECONDS * recording.sfreq)
    stretches = []
    for start in trial_starts[is_flagged].tolist():
        later_starts = trial_starts[trial_starts > start]
        if len(later_starts):
            distance = int(later_starts.min()) - start
            length = distance - min(longest_margin, distance // 4)
        else:
            length = recording.n_samples - start
        stretches.append(Event(start, "artefact", length))
    return recording.changed(bad=(*recording.bad, *stretches))


def name_flash(is_target: bool, code: object) -> str:
    """Name a speller's flash, as in 'target/7'. The code tells which row, column or symbol flashed."""
    return f"{'target' if is_target else 'nontarget'}/{format_event_name(code)}"
