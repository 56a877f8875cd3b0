"""Working out the classes and the time window of a dataset that `bcibench.from_mne` makes from MNE Epochs.

Epochs already have classes (labels such as "left") in their `event_id`, and a span of time. These are used
unless the user gives `events=` or `window=`, which must then fit what the Epochs hold.
"""

from typing import Any

from bcibench.api.arguments import check_window
from bcibench.data import from_memory
from bcibench.data.event_aliases import find_original_events
from bcibench.data.events import format_event_name, make_event_key
from bcibench.errors import InputError, listing


def choose_epoch_classes(
    all_epochs: list[Any], requested_classes: dict[str, tuple[str, ...]] | None
) -> dict[str, tuple[str, ...]]:
    """Map each class to the events that mark it. `all_epochs` has the Epochs of every recording.

    `requested_classes` is the user's `events=`, which gives each class's entries of `event_id` by name or
    by code. If it is None, each entry of `event_id` is a class.

    Each class also gets the events of the Raw from which its epochs were cut, where those can be found:
    Epochs called "left" may come from annotations called "T1". A model that is trained on the Epochs can then
    find its trials in a Raw too.
    """
    codes_by_name = {}
    for epochs in all_epochs:
        for name, code in epochs.event_id.items():
            codes_by_name[format_event_name(name)] = code
    # An entry can be looked up by its code, or by its name whatever the case and spacing.
    names_by_key = {str(code): name for name, code in codes_by_name.items()}
    names_by_key.update({make_event_key(name): name for name in codes_by_name})
    raw_events_by_name = find_original_events(all_epochs)

    if not requested_classes:
        requested_classes = {name: (name,) for name in codes_by_name}
    events_by_class = {}
    for class_name, requested_events in requested_classes.items():
        names = []
        raw_events = []
        for event in requested_events:
            if make_event_key(event) not in names_by_key:
                raise InputError(
                    f"events: the Epochs have no '{event}'. Choose from {listing(codes_by_name)}."
                )
            name = names_by_key[make_event_key(event)]
            names.append(name)
            raw_events.extend(raw_events_by_name[name])
        events_by_class[class_name] = (*names, *raw_events)
    return from_memory.check_event_map(events_by_class)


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
