"""Matching the events of a recording to classes.

The user says which events mark each class, as in the option `events={left: T1, right: T2}`, where T1 is an
event in the file and `left` is its class. An event's name is also called its marker. File formats spell the
same marker in different ways, so events are compared by a key in which those differences are gone. An event
that marks a class is called a cue, and a trial is cut at each cue.

As in MNE, slashes divide an event's name into tags, and a marker matches every event that has all of its
tags, in any order: `target` and `7` both match `target/7`. But if a recording has events that are called
exactly like the marker, the marker means only those. So `left` does not take in `left/end` where there are
events called `left`. A slash at the end, as in `left/`, asks for both.
"""

import numbers
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError, listing

EventMap = Mapping[str, str | Sequence[str]]
"""For each class, the name of the event that marks it, or the names of several."""


def format_event_name(value: object) -> str:
    """Write a marker as text, with whole numbers in one form: 1, 1.0 and ' 1 ' all become '1'."""
    text = str(value).strip()
    whole_number = re.fullmatch(r"([+-]?\d+)([.,]0*)?", text)
    return str(int(whole_number[1])) if whole_number else text


def is_missing_label(value: object) -> bool:
    """Whether a trial's label says that it has none: None, NaN, infinity, pandas' NA or an empty text.

    The text "nan" counts too, since that is what NumPy makes of a NaN in an array of texts.
    """
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return value.strip() in ("", "nan", "NaN")
    if isinstance(value, numbers.Real):
        return not np.isfinite(float(value))
    return value is None or value is pd.NA or value is pd.NaT


def make_event_key(value: object) -> str:
    """Make the key by which markers are compared, which ignores case and spaces.

    A BrainVision stimulus is reduced to its number, so 'Stimulus/S  1', 'S1' and 1 all have the key '1'.
    """
    text = "".join(format_event_name(value).casefold().split())
    brainvision_stimulus = re.fullmatch(r"(?:stimulus/)?s(\d+)", text)
    return str(int(brainvision_stimulus[1])) if brainvision_stimulus else text


def split_into_tags(value: object) -> frozenset[str]:
    """Split a marker at its slashes, ignoring case and spaces: 'Target/ 07' has the tags 'target' and '7'."""
    tags = ["".join(format_event_name(part).casefold().split()) for part in str(value).split("/")]
    return frozenset(tag for tag in tags if tag)


def invert_event_map(events: EventMap) -> dict[str, str]:
    """Turn a map from classes to events into a map from each event's key to its class.

    Raises a ValueError if an event is given to two classes.
    """
    class_by_key: dict[str, str] = {}
    for marker, class_name in _list_markers(events):
        key = make_event_key(marker)
        if key in class_by_key and class_by_key[key] != class_name:
            raise ValueError(f"event {marker} belongs to two classes; give it to one")
        class_by_key[key] = class_name
    return class_by_key


def _list_markers(events: EventMap) -> list[tuple[str, str]]:
    """List every marker of `events` with its class."""
    pairs = []
    for class_name, one_or_more_markers in events.items():
        markers = [one_or_more_markers] if isinstance(one_or_more_markers, str) else one_or_more_markers
        pairs += [(marker, class_name) for marker in markers]
    return pairs


def match_event_names(
    names: Collection[str], events: EventMap, origin: str = "events", aliases: Iterable[str] = ()
) -> dict[str, str]:
    """Find the class of each of a recording's event names, and leave out the names that have none.

    `aliases` are the other names of the recording's events. A marker that is among them has found its events,
    and so is not used as a tag. If an event has the tags of two classes, the marker that has all the other's
    tags and more wins. If neither has, an InputError is raised, which begins with `origin`.

    >>> match_event_names(["target/7", "nontarget/7", "pause"], {"hit": "target", "miss": "nontarget"})
    {'target/7': 'hit', 'nontarget/7': 'miss'}
    """
    class_by_key = invert_event_map(events)
    present_keys = {make_event_key(name) for name in {*names, *aliases}}
    tag_markers = [
        _TagMarker(marker, split_into_tags(marker), class_name)
        for marker, class_name in _list_markers(events)
        if make_event_key(marker) not in present_keys and split_into_tags(marker)
    ]
    class_by_name = {}
    for name in names:
        class_name = class_by_key.get(make_event_key(name))
        if class_name is None:
            class_name = _match_by_tags(name, tag_markers, origin)
        if class_name is not None:
            class_by_name[name] = class_name
    return class_by_name


class _TagMarker(NamedTuple):
    """A marker of the user's `events` that matches by its tags."""

    text: str
    tags: frozenset[str]
    class_name: str


def _match_by_tags(name: str, markers: Sequence[_TagMarker], origin: str) -> str | None:
    """Find the class of the most specific marker whose tags an event has, or None if there is no such."""
    event_tags = split_into_tags(name)
    matching = [marker for marker in markers if marker.tags <= event_tags]
    most_specific = [marker for marker in matching if not any(marker.tags < other.tags for other in matching)]
    if not most_specific:
        return None
    first = most_specific[0]
    for other in most_specific[1:]:
        if other.class_name != first.class_name:
            raise InputError(
                f"{origin}: the event '{name}' matches both '{first.text}' of the class {first.class_name} "
                f"and '{other.text}' of the class {other.class_name}. In events, add its whole name, "
                f"'{name}', to the class that it belongs to."
            )
    return first.class_name


def select_cues(recording: Recording, events: EventMap) -> list[Event]:
    """Find a recording's cues: its events that mark a class, each renamed to that class.

    An event may also match by the whole of one of its other names, in `recording.aliases`. If `events`
    matches a name that two marker streams of the recording both use, an InputError is raised.
    `recording.clashes` holds the message for each such name, by its key.
    """
    class_by_key = invert_event_map(events)
    alias_names = {alias.name for alias in recording.aliases}
    class_by_name = match_event_names(recording.event_counts(), events, recording.origin, alias_names)
    for key in [*class_by_key, *map(make_event_key, class_by_name)]:
        if key in recording.clashes:
            raise InputError(f"{recording.origin}: {recording.clashes[key]}")

    cues = _rename_to_classes(recording.events, class_by_name)
    # An event that matches by its name and also by an alias must not be counted twice.
    matched = {(cue.sample, cue.name) for cue in cues}
    class_by_alias = {
        name: class_by_key[make_event_key(name)]
        for name in alias_names
        if make_event_key(name) in class_by_key
    }
    alias_cues = _rename_to_classes(recording.aliases, class_by_alias)
    further_cues = [cue for cue in alias_cues if (cue.sample, cue.name) not in matched]
    if further_cues:
        return sorted([*cues, *further_cues])
    return cues


def list_tag_warnings(recording: Recording, events: EventMap) -> list[str]:
    """Warn of events such as `left/end` that MNE would match, but that are left out since `left` exists."""
    tagged_names = [name for name in recording.event_counts() if "/" in name]
    if not tagged_names:
        return []
    cue_samples = {cue.sample for cue in select_cues(recording, events)}
    unused_names = {event.name for event in recording.events if event.sample not in cue_samples}
    warnings = []
    for marker, class_name in _list_markers(events):
        tags = split_into_tags(marker)
        left_out = [name for name in tagged_names if name in unused_names and tags <= split_into_tags(name)]
        if tags and left_out:
            warnings.append(
                f"'{marker}' means only the events of exactly that name, and not {listing(left_out, limit=4)}"
                f". To take those too, add '{marker}/' to the events of the class {class_name}."
            )
    return warnings


def _rename_to_classes(events: Sequence[Event], class_by_name: Mapping[str, str]) -> list[Event]:
    """Keep the events that mark a class, and give each the name of its class."""
    return [event._replace(name=class_by_name[event.name]) for event in events if event.name in class_by_name]
