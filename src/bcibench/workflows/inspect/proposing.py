"""Guessing the classes, the trial window and a first experiment for data that `bcibench inspect` has read.

These are rules of thumb, meant only to give the user a command that runs. They go into a YAML file that the
user is asked to edit. A cue is an event that starts a trial, and a window is a trial's start and end in
seconds from its cue.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bcibench.data.channels import make_channel_key
from bcibench.data.datasets.option_types import wrap_in_list
from bcibench.data.events import make_event_key
from bcibench.data.identifiers import make_natural_sort_key
from bcibench.data.recording import Event, Recording
from bcibench.errors import listing

# The default of `protocol.k`, the number of folds, in the protocols that are proposed. It must agree with
# conf/protocol/.
DEFAULT_N_FOLDS = 5

# At most this many of the commonest events are proposed as classes.
_MAX_CLASSES = 7

# Sets of event codes with a standard meaning, each as a map from the code to the name of its class.
_CUE_CONVENTIONS = (
    # Motor imagery, in GDF files and OpenViBE.
    {"769": "left", "770": "right", "771": "feet", "772": "tongue"},
    # OpenViBE's P300 stimuli.
    {"33285": "target", "33286": "nontarget"},
    # OpenViBE's numbered labels, as used for SSVEP. The codes serve as the names.
    {str(code): str(code) for code in range(33024, 33032)},
)

# The events of a P300 experiment, and their classes in order, in lower case and without separators.
_P300_CLASSES = ("nontarget", "target")
# In BrainVision's events, what stands before the slash is the kind of marker, and no class.
_MARKER_KINDS = {"stimulus", "response", "comment", "event", "optic"}
# With more subjects than this, leaving out one at a time takes too long for a first experiment.
_MAX_SUBJECTS_FOR_LOSO = 10

_MAX_WINDOW_SECONDS = 3
# Cues that follow each other faster than this are taken for a series of stimuli, as in a P300 speller.
_RAPID_INTERVAL_SECONDS = 0.6
# The length of an evoked response, which is the window for such stimuli.
_EVOKED_WINDOW_SECONDS = 0.8


def propose_classes(event_counts: Mapping[str, int]) -> dict[str, str]:
    """Choose the events that are likely to be classes. Returns a map from each class to its event.

    If at least two events belong to a known convention, those are the classes. Otherwise the classes are the
    commonest events. Events that occur only once are left out, unless fewer than two classes would remain.
    Events with tags, such as left/a, left/b, right/a and right/b, go by their first tags.
    Names that match the same events, such as "Left" and "left", are one class, in the commonest spelling.
    """
    event_counts = _merge_spellings(event_counts)
    counts_by_tag = _count_first_tags(event_counts)
    tag_by_spelling = {re.sub(r"[-_ ]", "", tag.lower()): tag for tag in counts_by_tag}
    if all(name in tag_by_spelling for name in _P300_CLASSES):
        return {name: tag_by_spelling[name] for name in _P300_CLASSES}
    n_names_by_tag = _count_first_tags(dict.fromkeys(event_counts, 1))
    if sum(n_names > 1 for n_names in n_names_by_tag.values()) > 1:
        event_counts = counts_by_tag

    for convention in _CUE_CONVENTIONS:
        classes = {name: code for code, name in convention.items() if code in event_counts}
        if len(classes) > 1:
            return classes
    commonest_counts = dict(Counter(event_counts).most_common(_MAX_CLASSES))
    recurring_events = [name for name, count in commonest_counts.items() if count > 1]
    class_names = recurring_events if len(recurring_events) > 1 else list(commonest_counts)
    return {name: name for name in sorted(class_names, key=make_natural_sort_key)}


def _count_first_tags(event_counts: Mapping[str, int]) -> Counter[str]:
    """Add up the events by the part of their name before any slash."""
    counts: Counter[str] = Counter()
    for name, count in event_counts.items():
        tag = name.partition("/")[0]
        counts[name if not tag or tag.lower() in _MARKER_KINDS else tag] += count
    return _merge_spellings(counts)


def _merge_spellings(counts: Mapping[str, int]) -> Counter[str]:
    """Add up the counts of names that match the same events, under the commonest of those names."""
    name_by_key: dict[str, str] = {}
    for name, _ in Counter(counts).most_common():
        name_by_key.setdefault(make_event_key(name), name)
    merged: Counter[str] = Counter()
    for name, count in counts.items():
        merged[name_by_key[make_event_key(name)]] += count
    return merged


def exclude_empty_channels(names: Sequence[str], options: dict[str, Any]) -> list[str]:
    """Add channels that hold only missing values to a dataset's `options`. Returns a note, if there are any.

    No trial could be cut with such a channel.
    """
    excluded = list(wrap_in_list(options.get("exclude_channels") or []))
    excluded_keys = set(map(make_channel_key, excluded))
    name_by_key = {make_channel_key(name): name for name in names}
    new_names = [name for key, name in name_by_key.items() if key not in excluded_keys]
    if not new_names:
        return []
    options["exclude_channels"] = [*excluded, *new_names]
    return [
        f"Left out by exclude_channels, for holding only missing values (NaN) in a recording: "
        f"{listing(new_names)}. To keep a channel, put the step interpolate first in the "
        "preprocessing instead."
    ]


def propose_window(recording: Recording, cues: Sequence[Event]) -> tuple[float, float]:
    """Propose a window that starts at the cue. `cues` are the recording's, each named after its class.

    It lasts 3 s, or less if the next cue or a break (a place where the signal is interrupted) or the
    recording's end usually comes sooner. If that leaves under 0.6 s, the cues are taken for stimuli in rapid
    series. They get 0.8 s for their evoked response, so that the windows overlap, or less if the signal
    usually breaks off sooner. So do targets and nontargets at any pace.
    """
    cue_samples = [cue.sample for cue in cues]
    is_p300 = {cue.name for cue in cues} == set(_P300_CLASSES)
    signal_ends = [*recording.breaks, recording.n_samples]
    seconds_available = _median_seconds_until(recording, cue_samples, [*cue_samples, *signal_ends])
    if is_p300 or seconds_available < _RAPID_INTERVAL_SECONDS:
        seconds = min(_EVOKED_WINDOW_SECONDS, _median_seconds_until(recording, cue_samples, signal_ends))
    else:
        seconds = min(_MAX_WINDOW_SECONDS, seconds_available)
    return 0.0, round(seconds, 4)


def _median_seconds_until(recording: Recording, cue_samples: Sequence[int], limits: Sequence[int]) -> float:
    """Compute the median time from a cue to the next of the `limits`, which are positions in samples.

    The result is in seconds. It is at least the length of two samples, and is infinite if no cue lies within
    the recording.
    """
    sorted_limits = np.array(sorted(set(limits)))
    distances = []
    for cue_sample in cue_samples:
        if 0 <= cue_sample < recording.n_samples:
            next_limit = sorted_limits[np.searchsorted(sorted_limits, cue_sample, "right")]
            distances.append(next_limit - cue_sample)
    if not distances:
        return np.inf
    return float(max(2, np.median(distances)) / recording.sfreq)


def propose_overrides(
    hum_frequency: int | None,
    is_in_volts: bool,
    smallest_class_size: int,
    window: Sequence[float],
    n_subjects: int = 1,
) -> list[str]:
    """Propose the KEY=VALUE arguments of a first `bcibench run` on the data.

    `hum_frequency` is the mains frequency in Hz if the signal has hum, which then gets a notch filter.
    `is_in_volts` is False if the signal's unit is unknown. `smallest_class_size` is the fewest trials that
    any subject has of any class, and the number of folds is lowered to that, but not below 2.

    A `window` of exactly 0 to 0.8 s gets `experiment=p300`. Any other gets a cross-validation within each
    subject, on a high-passed and scaled signal. But if a subject has under two trials of a class, as when
    each class is one file, the `n_subjects` can only be tested on each other, if there are several.
    """
    protocol = "protocol=within_subject"
    fold_overrides = []
    if smallest_class_size < 2 and n_subjects > 1:
        protocol = "protocol=loso" if n_subjects <= _MAX_SUBJECTS_FOR_LOSO else "protocol=subject_kfold"
    elif smallest_class_size < DEFAULT_N_FOLDS:
        fold_overrides.append(f"protocol.k={max(2, smallest_class_size)}")
    notch_override = f"preprocessing.notch.frequency={hum_frequency}"

    if tuple(window) == (0, _EVOKED_WINDOW_SECONDS):  # as `propose_window` gives for rapid stimuli
        overrides = ["experiment=p300", *fold_overrides]
        if protocol != "protocol=within_subject":  # which is that experiment's own
            overrides.append(protocol)
        if hum_frequency:
            overrides += ["preprocessing=[notch,p300]", notch_override]
        return overrides

    overrides = [protocol, *fold_overrides]
    scaling = "microvolts" if is_in_volts else "zscore"
    if hum_frequency:
        overrides += [f"preprocessing=[notch,highpass,{scaling}]", notch_override]
    else:
        overrides.append(f"preprocessing=[highpass,{scaling}]")
    return [*overrides, "training=cosine"]
