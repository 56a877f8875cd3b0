"""Converting the MNE Raw objects that MOABB loads into bcibench's Recordings.

A converted recording has one event for each trial, which lies at the cue and is named by the trial's class.
What has to be corrected to get there differs between MOABB's datasets ("sets"), and is given by the set's
`MoabbSetFacts` in `facts.py`. `moabb_set` is always an instance of one of MOABB's dataset classes. A "break"
is a sample that does not follow on from the one before, so that nothing is filtered or cut across it.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.data.datasets.moabb_support.facts import MoabbSetFacts, TrialMarks
from bcibench.data.datasets.moabb_support.ready_cut_trials import separate_trials
from bcibench.data.quality import describe_amplitude_problem, estimate_eeg_amplitude
from bcibench.data.readers.mne_objects import add_annotations, convert_annotations, convert_raw
from bcibench.data.recording import Event, Recording
from bcibench.data.units import VOLTS_PER_UNIT

# For the suffix of a BrainVision or EEGLAB file of samples: the suffix of the file with its markers.
_MARKER_SUFFIXES = {".eeg": ".vmrk", ".fdt": ".set", ".set": ".set"}


def get_class_codes(moabb_set: Any, facts: MoabbSetFacts) -> dict[str, Any]:
    """Return the event code, or the list of codes, of each of a set's classes."""
    codes = facts.corrected_codes or dict(moabb_set.event_id)
    if moabb_set.paradigm == "ssvep":  # its classes are named by their frequency
        return {_strip_trailing_zeros(name): code for name, code in codes.items()}
    return codes


def renumber_from_one(names: Iterable[str], first_number: int | None = None) -> dict[str, str]:
    """Map MOABB's names of sessions or runs to numbers from 1, and sort them by number.

    MOABB's names begin with a number, as "0train" does. Without `first_number` they are sorted by that number
    and counted. If `first_number` says where MOABB starts to count, the numbers are only shifted, so that a
    missing session leaves a gap: with 0, the names "0train" and "2test" become "1" and "3".
    """
    moabb_numbers = {name: int(re.split(r"\D", name)[0]) for name in names}
    sorted_names = sorted(moabb_numbers, key=lambda name: moabb_numbers[name])
    if first_number is None:
        return {name: str(number) for number, name in enumerate(sorted_names, start=1)}
    return {name: str(moabb_numbers[name] - first_number + 1) for name in sorted_names}


def convert_moabb_run(
    raw: Any, moabb_set: Any, facts: MoabbSetFacts, origin: str, run_name: str
) -> Recording:
    """Convert one run into a Recording with an event at each cue. The signal stays in MOABB's unit.

    `raw` must be as the set's loader made it, before MOABB's default pipeline has moved its annotations.
    `origin` is what messages will call the recording, and `run_name` is MOABB's name for the run.
    """
    recording = convert_raw(raw, origin, use_stim=False)  # the trigger channels are read in the next step
    events = _find_class_events(
        raw, get_class_codes(moabb_set, facts), is_ready_cut=facts.ready_cut is not None
    )
    breaks = {*recording.breaks, *_read_breaks_from_file(raw, recording)}
    recording = recording.changed(events=tuple(events), breaks=tuple(sorted(breaks)))

    if facts.false_bad_marks:
        recording = recording.changed(bad=())
    if facts.trial_marks:
        recording = _move_events_to_trial_starts(recording, facts.trial_marks)
    if facts.ready_cut:
        recording = separate_trials(recording, facts.ready_cut, raw)
    if facts.gaps_are_zeros:
        _restore_missing_values(recording)

    # MOABB's `interval` is its window in seconds from its event, so the task lasts until the end of that.
    task_seconds = moabb_set.interval[1] - facts.seconds_to_cue
    task_samples = max(0, round(task_seconds * recording.sfreq))
    samples_to_cue = round(facts.seconds_to_cue * recording.sfreq)
    cues = [Event(event.sample + samples_to_cue, event.name, task_samples) for event in recording.events]
    recording = recording.changed(events=tuple(cues))

    if facts.ambiguous_test_class and run_name.endswith("test"):
        recording = _drop_ambiguous_trials(recording, facts.ambiguous_test_class)
    return recording


def scale_to_volts(recording: Recording, volts_per_unit: float | None) -> Recording:
    """Multiply the signal by `volts_per_unit`.

    If that is None, the unit is guessed: volts if the amplitude is then plausible for EEG, else microvolts.
    """
    if volts_per_unit is None:
        is_implausible_in_volts = describe_amplitude_problem(estimate_eeg_amplitude(recording))
        volts_per_unit = VOLTS_PER_UNIT["uV"] if is_implausible_in_volts else 1
    if volts_per_unit == 1:
        return recording
    return recording.changed(signal=recording.signal * volts_per_unit)


def _strip_trailing_zeros(name: str) -> str:
    """Spell a frequency in the same way in every set: "7.50" becomes "7.5", and "12.0" becomes "12"."""
    if re.fullmatch(r"\d+\.\d+", name):
        return name.rstrip("0").rstrip(".")
    return name


def _find_class_events(raw: Any, codes: dict[str, Any], is_ready_cut: bool) -> list[Event]:
    """Find the events that mark trials, each named by its class. `codes` has each class's code or codes.

    They are taken from the trigger channels, or from the annotations if the trigger channels hold none.
    """
    import mne

    class_of_code = {}
    for name, code_or_codes in codes.items():
        for code in np.atleast_1d(code_or_codes):
            class_of_code[int(code)] = name

    channel_types = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    trigger_channels = [name for name, channel_type in channel_types if channel_type == "stim"]
    if "STIM" in trigger_channels:
        # MOABB's loader made this channel. The amplifier's own, beside it, uses other codes.
        trigger_channels = ["STIM"]

    events = []
    if trigger_channels:
        # In a set that was published as separate ("ready-cut") trials, a code on the very first sample marks
        # one. In a continuous recording it is ignored, because it may have begun before the recording did.
        triggers = mne.find_events(
            raw, trigger_channels, shortest_event=0, initial_event=is_ready_cut, verbose="error"
        )
        for sample, _, code in triggers:
            if code in class_of_code:
                events.append(Event(int(sample - raw.first_samp), class_of_code[code]))
    if events:
        return events
    return [event for event in convert_annotations(raw) if event.name in codes]


def _read_breaks_from_file(raw: Any, recording: Recording) -> tuple[int, ...]:
    """Return the samples at which an EEGLAB or BrainVision file says that the recording was paused.

    They have to be read from the file again, because MOABB's loaders replace the Raw's annotations. For any
    other format the result is empty.
    """
    import mne

    signal_path = Path(raw.filenames[0] or "")
    if signal_path.suffix not in _MARKER_SUFFIXES:
        return ()
    marker_path = signal_path.with_suffix(_MARKER_SUFFIXES[signal_path.suffix])
    if not marker_path.is_file():
        return ()
    annotations = mne.read_annotations(marker_path, sfreq=recording.sfreq)
    markers = [
        Event(round(onset * recording.sfreq) - raw.first_samp, name)
        for onset, name in zip(annotations.onset, annotations.description, strict=True)
    ]
    return add_annotations(recording, markers).breaks  # markers such as "boundary" become breaks


def _move_events_to_trial_starts(recording: Recording, marks: TrialMarks) -> Recording:
    """Move each event, which gives only a trial's class, to the trigger code that starts the trial.

    That is the start code between the stop codes before and after the event. If there is not exactly one,
    the event stays where it is, and the recording gets a warning.
    """
    trigger = recording.signal[recording.types.index("stim")]
    is_new_value = np.diff(trigger, prepend=0) != 0
    starts = np.flatnonzero(is_new_value & (trigger == marks.start_code))
    stops = np.flatnonzero(is_new_value & (trigger == marks.stop_code))
    boundaries = [-1, *stops, recording.n_samples]

    events = []
    n_unmoved = 0
    for event in recording.events:
        n_earlier_stops = int(np.searchsorted(stops, event.sample))
        previous_stop = boundaries[n_earlier_stops]
        next_stop = boundaries[n_earlier_stops + 1]
        trial_starts = starts[(previous_stop < starts) & (starts < next_stop)]
        if len(trial_starts) == 1:
            events.append(event._replace(sample=int(trial_starts[0])))
        else:
            events.append(event)
            n_unmoved += 1
    if n_unmoved:
        recording = recording.warned(
            f"{n_unmoved} trials have no start mark of their own, so their time 0 is the mark of their class."
        )
    return recording.changed(events=tuple(events))


def _restore_missing_values(recording: Recording) -> None:
    """Where all EEG channels are exactly zero, set every channel to NaN, in place.

    Those samples are taken to have been missing in the file, and overwritten by MOABB. Nothing is filtered
    or cut across NaN.
    """
    eeg = recording.signal[recording.layout.rows("eeg")]
    is_missing = ~eeg.any(axis=0)
    recording.signal[:, is_missing] = np.nan


def _drop_ambiguous_trials(recording: Recording, ambiguous_class: str) -> Recording:
    """Remove the cues of a class whose label cannot be trusted in this run, with a warning."""
    kept_cues = tuple(cue for cue in recording.events if cue.name != ambiguous_class)
    n_dropped = len(recording.events) - len(kept_cues)
    if n_dropped:
        recording = recording.warned(
            f"{n_dropped} trials are left out: MOABB calls them {ambiguous_class}, but their published label "
            "stands for either of two classes."
        )
    return recording.changed(events=kept_cues)
