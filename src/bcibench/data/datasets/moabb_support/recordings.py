"""From the Raw objects of MOABB's loaders to recordings with an event at each cue."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.datasets.moabb_support.facts import Facts
from bcibench.data.datasets.moabb_support.joins import separated
from bcibench.data.quality import UNITS, amplitude_problem, eeg_amplitude
from bcibench.data.readers.mne_formats import annotation_events, from_raw, with_marks
from bcibench.data.recording import Event, Recording

_MARKER_FILES = {".eeg": ".vmrk", ".fdt": ".set", ".set": ".set"}


def class_codes(dataset: Any, facts: Facts) -> dict[str, Any]:
    """The event code, or the list of codes, of each class."""
    codes = facts.classes or dict(dataset.event_id)
    if dataset.paradigm == "ssvep":
        return {_without_trailing_zeros(name): code for name, code in codes.items()}
    return codes


def numbered(names: Iterable[str], first: int | None = None) -> dict[str, str]:
    """Our number, from 1, for each of MOABB's names such as '0train', in their order.

    `first` is the number with which MOABB starts; without it the names are counted.
    """
    indices = {name: int(re.split(r"\D", name)[0]) for name in names}
    in_order = sorted(indices, key=indices.__getitem__)
    if first is None:
        return {name: str(count) for count, name in enumerate(in_order, 1)}
    return {name: str(indices[name] - first + 1) for name in in_order}


def to_recording(raw: Any, dataset: Any, facts: Facts, origin: str, run: str) -> Recording:
    """One run as its loader made it, before MOABB moves its annotations. The unit is left alone."""
    recording = from_raw(raw, origin, use_stim=False)
    recording = recording.changed(
        events=tuple(_class_events(raw, class_codes(dataset, facts), facts.joined is not None)),
        breaks=tuple(sorted({*recording.breaks, *_breaks_in_file(raw, recording)})),
        bad=() if facts.false_bad_marks else recording.bad,
    )
    if facts.trial_marks:
        recording = _at_trial_starts(recording, *facts.trial_marks)
    if facts.joined:
        recording = separated(recording, facts.joined, raw)
    if facts.gaps_are_zeros:
        recording.signal[:, ~recording.signal[recording.layout.rows("eeg")].any(axis=0)] = np.nan
    shift = round(facts.cue * recording.sfreq)
    length = max(0, round((dataset.interval[1] - facts.cue) * recording.sfreq))
    cues = [Event(event.sample + shift, event.name, length) for event in recording.events]
    mixed = facts.mixed_in_test_run if run.endswith("test") else None
    if count := sum(cue.name == mixed for cue in cues):
        recording = recording.warned(
            f"{count} trials are left out: MOABB calls them {mixed}, but their published label "
            "stands for either of two classes."
        )
    return recording.changed(events=tuple(cue for cue in cues if cue.name != mixed))


def in_volts(recording: Recording, scale: float | None) -> Recording:
    """Multiply by `scale`; if it is None, take the numbers for microvolts unless they can be volts."""
    if scale is None:
        scale = UNITS["uV"] if amplitude_problem(eeg_amplitude(recording)) else 1
    return recording if scale == 1 else recording.changed(signal=recording.signal * scale)


def _without_trailing_zeros(name: str) -> str:
    """One spelling for a frequency in every set: '7.50' becomes '7.5', and '12.0' becomes '12'."""
    return name.rstrip("0").rstrip(".") if re.fullmatch(r"\d+\.\d+", name) else name


def _at_trial_starts(recording: Recording, start: int, stop: int) -> Recording:
    """Move each event to the start of its trial, which is the next one to stop."""
    track = recording.signal[recording.types.index("stim")]
    changes = np.diff(track, prepend=0) != 0
    starts, stops = (np.flatnonzero(changes & (track == code)) for code in (start, stop))
    edges = [-1, *stops, recording.n_samples]
    events, unmarked = [], 0
    for event in recording.events:
        index = int(np.searchsorted(stops, event.sample))
        own = starts[(edges[index] < starts) & (starts < edges[index + 1])]
        events.append(event._replace(sample=int(own[0])) if len(own) == 1 else event)
        unmarked += len(own) != 1
    if unmarked:
        recording = recording.warned(
            f"{unmarked} trials have no start mark of their own, so their time 0 is the mark of their class."
        )
    return recording.changed(events=tuple(events))


def _class_events(raw: Any, codes: dict[str, Any], joined: bool) -> list[Event]:
    """The events of the stim channels or, if those hold none, of the annotations."""
    import mne

    names = {int(code): name for name, several in codes.items() for code in np.atleast_1d(several)}
    stims = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    if "STIM" in stims:  # the loader's own; beside it, the amplifier's holds other codes
        stims = ["STIM"]
    events = []
    if stims:
        # In a continuous recording, a code on the first sample may have begun earlier.
        found = mne.find_events(raw, stims, shortest_event=0, initial_event=joined, verbose="error")
        events = [Event(int(at - raw.first_samp), names[code]) for at, _, code in found if code in names]
    return events or [event for event in annotation_events(raw) if event.name in codes]


def _breaks_in_file(raw: Any, recording: Recording) -> tuple[int, ...]:
    """The pauses that an EEGLAB or BrainVision file marks: loaders replace its annotations."""
    import mne

    path = Path(raw.filenames[0] or "")
    if path.suffix not in _MARKER_FILES or not path.with_suffix(_MARKER_FILES[path.suffix]).is_file():
        return ()
    found = mne.read_annotations(path.with_suffix(_MARKER_FILES[path.suffix]), sfreq=recording.sfreq)
    marks = [
        Event(round(onset * recording.sfreq) - raw.first_samp, name)
        for onset, name in zip(found.onset, found.description, strict=True)
    ]
    return with_marks(recording, marks).breaks
