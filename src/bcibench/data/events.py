"""Matching the events of a recording to classes.

The user says which events mark each class, as in the option `events={left: T1, right: T2}`, where T1 is an
event in the file and `left` is its class. An event's name is also called its marker. File formats spell the
same marker in different ways, so events are compared by a key in which those differences are gone. An event
that marks a class is called a cue, and a trial is cut at each cue.
"""

import re
from collections.abc import Mapping, Sequence

from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError

EventMap = Mapping[str, str | Sequence[str]]
"""For each class, the name of the event that marks it, or the names of several."""


def format_event_name(value: object) -> str:
    """Write a marker as text, with whole numbers in one form: 1, 1.0 and ' 1 ' all become '1'."""
    text = str(value).strip()
    whole_number = re.fullmatch(r"([+-]?\d+)([.,]0*)?", text)
    return str(int(whole_number[1])) if whole_number else text


def make_event_key(value: object) -> str:
    """Make the key by which markers are compared, which ignores case and spaces.

    A BrainVision stimulus is reduced to its number, so 'Stimulus/S  1', 'S1' and 1 all have the key '1'.
    """
    text = "".join(format_event_name(value).casefold().split())
    brainvision_stimulus = re.fullmatch(r"(?:stimulus/)?s(\d+)", text)
    return str(int(brainvision_stimulus[1])) if brainvision_stimulus else text


def invert_event_map(events: EventMap) -> dict[str, str]:
    """Turn a map from classes to events into a map from each event's key to its class.

    Raises a ValueError if an event is given to two classes.
    """
    class_by_key: dict[str, str] = {}
    for class_name, one_or_more_markers in events.items():
        markers = [one_or_more_markers] if isinstance(one_or_more_markers, str) else one_or_more_markers
        for marker in markers:
            key = make_event_key(marker)
            if key in class_by_key and class_by_key[key] != class_name:
                raise ValueError(f"event {marker} belongs to two classes; give it to one")
            class_by_key[key] = class_name
    return class_by_key


def select_cues(recording: Recording, events: EventMap) -> list[Event]:
    """Find a recording's cues: its events that mark a class, each renamed to that class.

    An event may also match by one of its other names, in `recording.aliases`. If `events` has a name that two
    marker streams of the recording both use, an InputError is raised. `recording.clashes` holds the message
    for each such name, by its key.
    """
    class_by_key = invert_event_map(events)
    ambiguous_keys = class_by_key.keys() & recording.clashes.keys()
    if ambiguous_keys:
        raise InputError(f"{recording.origin}: {recording.clashes[ambiguous_keys.pop()]}")

    cues = _rename_to_classes(recording.events, class_by_key)
    # An event that matches by its name and also by an alias must not be counted twice.
    matched = {(cue.sample, cue.name) for cue in cues}
    alias_cues = _rename_to_classes(recording.aliases, class_by_key)
    further_cues = [cue for cue in alias_cues if (cue.sample, cue.name) not in matched]
    if further_cues:
        return sorted([*cues, *further_cues])
    return cues


def _rename_to_classes(events: Sequence[Event], class_by_key: Mapping[str, str]) -> list[Event]:
    """Keep the events that mark a class, and give each the name of its class."""
    cues = []
    for event in events:
        key = make_event_key(event.name)
        if key in class_by_key:
            cues.append(event._replace(name=class_by_key[key]))
    return cues
