"""Working out the classes and the time window of a dataset that `bcibench.from_mne` makes from MNE Epochs.

Epochs already have classes (labels such as "left") in their `event_id`, and a span of time. These are used
unless the user gives `events=` or `window=`, which must then fit what the Epochs hold. With `label_column=`,
the classes come from a column of their metadata instead.
"""

import logging
from typing import Any

from bcibench.api.arguments import check_window
from bcibench.data import from_memory
from bcibench.data.event_aliases import find_original_events
from bcibench.data.events import format_event_name, make_event_key, match_event_names
from bcibench.data.identifiers import sort_identifiers
from bcibench.data.readers.epoch_labels import label_epochs, read_label_column
from bcibench.errors import InputError, listing

log = logging.getLogger(__name__)

_Classes = dict[str, tuple[str, ...]]
"""For each class, the events that mark it."""


def choose_epoch_classes(all_epochs: list[Any], requested_classes: _Classes | None) -> _Classes:
    """Map each class to the events that mark it. `all_epochs` has the Epochs of every recording.

    `requested_classes` is the user's `events=`, which gives each class's entries of `event_id` by name, by
    code or by tag. If it is None, each entry of `event_id` is a class.

    Each class also gets the events of the Raw from which its epochs were cut, where those can be found:
    Epochs called "left" may come from annotations called "T1". A model that is trained on the Epochs can then
    find its trials in a Raw too.
    """
    names: list[str] = []
    other_names: set[str] = set()
    name_by_code = {}
    for epochs in all_epochs:
        labels = label_epochs(epochs)
        names += [name for name in labels.all_names if name not in names]
        other_names.update(*labels.other_names)
        name_by_code.update({str(code): format_event_name(name) for name, code in epochs.event_id.items()})

    markers_by_class = {}
    for class_name, events in (requested_classes or {name: (name,) for name in names}).items():
        markers_by_class[class_name] = [
            _look_up_event(event, names, other_names, name_by_code) for event in events
        ]
    classes = from_memory.check_event_map(markers_by_class)

    raw_events_by_name = find_original_events(all_epochs)
    for name, class_name in match_event_names(names, classes, aliases=other_names).items():
        markers_by_class[class_name] += raw_events_by_name.get(name, [])
    return from_memory.check_event_map(markers_by_class)


def _look_up_event(event: str, names: list[str], other_names: set[str], name_by_code: dict[str, str]) -> str:
    """Check that an entry of `events=` is a name, a code or a tag of some epochs. A code gives its name."""
    for name in (*names, *other_names):
        if make_event_key(name) == make_event_key(event):
            return name
    names_with_tag = list(match_event_names(names, {"any class": event}))
    if event in name_by_code:
        if names_with_tag and names_with_tag != [name_by_code[event]]:
            log.warning(
                "events: %s is taken for the code of '%s'. To take it for the tag of %s, write '%s/'.",
                event,
                name_by_code[event],
                listing(names_with_tag, limit=4),
                event,
            )
        return name_by_code[event]
    if not names_with_tag:
        raise InputError(f"events: the Epochs have no '{event}'. Choose from {listing(names)}.")
    return event


def choose_metadata_classes(
    epochs_by_origin: dict[str, Any], column: str, requested_classes: _Classes | None
) -> _Classes:
    """Map each class to its values in a column of the Epochs' metadata, written as in "hand/left".

    `epochs_by_origin` has the Epochs of every recording, by what messages call them. `requested_classes` is
    the user's `events=`, which picks or merges the column's values. If it is None, each value is a class.
    """
    all_values = []
    for origin, epochs in epochs_by_origin.items():
        all_values += read_label_column(epochs, column, origin)
    values = sort_identifiers(all_values)
    classes = from_memory.check_event_map(requested_classes or {value: value for value in values})

    for events in classes.values():
        for event in events:
            if not match_event_names(values, {"any class": event}):
                raise InputError(
                    f"events: the column '{column}' has no '{event}'. Choose from {listing(values)}."
                )
    markers_by_class: dict[str, list[str]] = {class_name: [] for class_name in classes}
    for value, class_name in match_event_names(values, classes).items():
        markers_by_class[class_name].append(f"{column}/{value}")
    return from_memory.check_event_map(markers_by_class)


def choose_epoch_window(all_epochs: list[Any], requested_window: Any) -> tuple[float, float]:
    """Return the start and the end of a trial in seconds from its event, the end not included.

    `requested_window` is the user's `window=`, which must lie within all the Epochs. If it is None, the
    Epochs must all cover the same time, and that is the window.
    """
    spans = {_get_time_span(epochs) for epochs in all_epochs}
    shared_start = max(start for start, _ in spans)
    shared_end = min(end for _, end in spans)
    if requested_window is None:
        if len(spans) > 1:
            raise InputError(
                "The Epochs cover different times. Say which to use, as in "
                f"window=({shared_start:g}, {shared_end:g})."
            )
        return shared_start, shared_end

    window = check_window(requested_window, "window")
    half_sample = 0.5 / all_epochs[0].info["sfreq"]  # the leeway, since times are rounded to samples
    if window[0] < shared_start - half_sample or window[1] > shared_end + half_sample:
        raise InputError(
            f"window={window} does not lie within the Epochs, {shared_start:g} to {shared_end:g} s. "
            "Narrow it."
        )
    return window


def _get_time_span(epochs: Any) -> tuple[float, float]:
    """The time that Epochs cover, in seconds. It ends one sample after MNE's `tmax`, which is inclusive."""
    return float(epochs.tmin), float(epochs.tmin + len(epochs.times) / epochs.info["sfreq"])
