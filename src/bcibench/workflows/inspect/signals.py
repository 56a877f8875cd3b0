"""Examining a signal for `bcibench inspect`: gathering its facts and warnings, and drawing two plots.

The plots are spectrum.png and class_averages.png, which shows the mean trial of each class. They are drawn
into the output folder `out`, either for one continuous recording or for the trials of a dataset that
`dataset=` chooses. `summary.py` lists the keys of the summary.

A cue is an event that starts a trial, and a window is a trial's start and end in seconds from its cue. Hum
is interference at the frequency of the mains.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bcibench.data.cutting import cut_trials
from bcibench.data.datasets.base import Dataset
from bcibench.data.events import select_cues
from bcibench.data.quality import detect_mains_frequency, find_channels_without_values, list_channel_warnings
from bcibench.data.recording import Event, Recording
from bcibench.data.trials import Trials
from bcibench.errors import listing
from bcibench.preprocessing.filters import Butterworth, Notch
from bcibench.preprocessing.pipeline import start_signal_steps
from bcibench.preprocessing.steps import SignalStep
from bcibench.reports.signal_plots import plot_averages, plot_spectrum
from bcibench.utils import ledger
from bcibench.utils.plurals import format_count
from bcibench.workflows.inspect.proposing import propose_classes, propose_window
from bcibench.workflows.inspect.summary import InspectSummary

# About so many trials, or unbroken stretches of a recording, are enough to estimate a spectrum.
_SEGMENTS_FOR_SPECTRUM = 200
# A clash is an event name that two marker streams in one file both use. At most this many get a warning.
_MAX_CLASH_WARNINGS = 2


class ExaminedRecording(NamedTuple):
    """What was found in a recording, and how it was cut into trials for the class averages."""

    summary: InspectSummary
    events: dict[str, Any]
    """For each class, the event or the list of events that marks it."""
    window: list[float]
    """The trials' start and end in seconds from the cue, rounded for a YAML file."""


def examine_recording(
    recording: Recording, events: dict[str, Any] | None, window: tuple[float, float] | None, out: Path
) -> ExaminedRecording:
    """Summarise and plot a continuous recording. The `events` and `window` are proposed if not given."""
    eeg_channel_names = recording.named("eeg")  # those of that type
    empty_channels = find_empty_eeg(recording)  # with which nothing could be cut or drawn
    eeg = recording.pick([name for name in eeg_channel_names if name not in empty_channels])
    event_counts = recording.event_counts()
    if not events:
        events = propose_classes(event_counts)
    cues = find_cues(recording, events)
    if not window:
        window = propose_window(recording, cues)
    warnings = _list_recording_warnings(recording, eeg)

    # If a plot cannot be drawn, one that an earlier command left in the folder must not pass for it.
    ledger.discard(out / "spectrum.png")
    ledger.discard(out / "class_averages.png")

    # Each segment is (channels, samples): a stretch of two samples or more, with no interruption and no
    # missing value.
    segments = [eeg.signal[:, start:stop] for start, stop in eeg.stretches() if stop - start > 1]
    segments = segments[:_SEGMENTS_FOR_SPECTRUM]
    hum_frequency = detect_mains_frequency(segments, eeg.sfreq) if eeg.channels else None
    if hum_frequency:
        warnings.append(_format_hum_warning(hum_frequency))
    if eeg.channels and segments:
        filters = _make_hum_filters(hum_frequency, eeg.sfreq)
        plot_spectrum(segments, eeg.channels, eeg.sfreq, out / "spectrum.png")
        warnings += _plot_averages_of_recording(eeg, events, cues, window, filters, out)
        warnings += _check_for_coinciding_cues(cues)

    channel_types = zip(recording.channels, recording.types, strict=True)
    summary: InspectSummary = {
        "sfreq": recording.sfreq,
        "channels": tuple(eeg_channel_names),
        "other_channels": {name: kind for name, kind in channel_types if name not in eeg_channel_names},
        "n_samples": recording.n_samples,
        "seconds": recording.n_samples / recording.sfreq,
        "events": event_counts,
        "hum": hum_frequency,
        "warnings": warnings,
    }
    return ExaminedRecording(summary, events, [round(seconds, 4) for seconds in window])


def find_empty_eeg(recording: Recording) -> list[str]:
    """List the EEG channels that hold only missing values, unless they all do."""
    eeg_names = recording.named("eeg")
    empty_names = [name for name in find_channels_without_values(recording) if name in eeg_names]
    return empty_names if len(empty_names) < len(eeg_names) else []


def find_cues(recording: Recording, events: dict[str, Any]) -> list[Event]:
    """List the recording's events that belong to a class of `events`, each renamed to its class.

    Training refuses a clashing event name as a class. Here the recording's `clashes` are cleared, so that
    `inspect` can go on and only warn of them.
    """
    return select_cues(recording.changed(clashes={}), events)


def _list_recording_warnings(recording: Recording, eeg: Recording) -> list[str]:
    """List the problems with a recording's channels and events. `eeg` is its EEG channels alone."""
    if eeg.channels:
        # `warned` adds to the file reader's warnings, and puts the file's name before each.
        warnings = list(eeg.warned(*list_channel_warnings(eeg)).warnings)
    else:
        warnings = [*recording.warnings, "It has no EEG channel; channel_types can name one."]
    if not recording.events:
        warnings.append("It has no events, so no trial can be cut; see events_file and marker_column.")
    distinct_clashes = list(dict.fromkeys(recording.clashes.values()))
    warnings += [f"{recording.origin}: {clash}" for clash in distinct_clashes[:_MAX_CLASH_WARNINGS]]
    # A hint is an option that the file reader suggests, such as {"marker_column": "Trigger"}.
    warnings += [f"Other events can be read with {key}={value}." for key, value in recording.hints.items()]
    return warnings


def _plot_averages_of_recording(
    eeg: Recording,
    classes: Iterable[str],
    cues: Sequence[Event],
    window: tuple[float, float],
    filters: Sequence[SignalStep],
    out: Path,
) -> list[str]:
    """Cut each class's trials and plot their mean. Returns warnings about trials that could not be cut."""
    dropped_by_reason: dict[str, dict[str, int]] = defaultdict(dict)  # and then by class
    mean_trials = {}  # by legend text, each (channels, samples)
    for class_name in classes:
        class_cues = [cue for cue in cues if cue.name == class_name]
        cut = cut_trials(eeg, class_cues, window, filters)
        for reason, count in cut.dropped.items():
            dropped_by_reason[reason][class_name] = count
        if cut.rows:  # one for each trial that was cut
            mean_trials[f"{class_name} ({len(cut.rows)})"] = cut.data.mean(axis=0)
    if mean_trials:
        n_samples = next(iter(mean_trials.values())).shape[1]
        times = window[0] + np.arange(n_samples) / eeg.sfreq
        plot_averages(mean_trials, eeg.channels, times, out / "class_averages.png")
    warnings = []
    for reason, counts in dropped_by_reason.items():
        trials = listing(f"{format_count(count, 'trial')} of {name}" for name, count in counts.items())
        warnings.append(f"{trials} would be dropped: {reason}.")
    return warnings


def _check_for_coinciding_cues(cues: Sequence[Event]) -> list[str]:
    """Return a warning if cues of different classes fall on the same sample."""
    distinct_cues = {(cue.sample, cue.name) for cue in cues}
    n_classes_by_sample = Counter(sample for sample, _ in distinct_cues)
    n_shared = sum(n_classes > 1 for n_classes in n_classes_by_sample.values())
    if not n_shared:
        return []
    return [f"At {n_shared} samples two events coincide; if both are classes, those trials are dropped."]


def examine_trials(dataset: Dataset, trials: Trials, out: Path) -> InspectSummary:
    """Summarise and plot the `trials` that were loaded from a dataset."""
    layout = trials.layout  # their channels, sampling rate and length
    stride = max(1, len(trials) // _SEGMENTS_FOR_SPECTRUM)  # to take trials from all over the dataset
    segments = list(trials.data[::stride])
    plot_spectrum(segments, layout.channels, layout.sfreq, out / "spectrum.png")
    hum_frequency = detect_mains_frequency(segments, layout.sfreq)

    class_sizes = dict(zip(trials.classes, np.bincount(trials.labels).tolist(), strict=True))
    _plot_averages_of_trials(trials, class_sizes, dataset.window[0], hum_frequency, out)

    warnings = list(trials.warnings)
    warnings += [
        f"Dropped {format_count(count, 'trial')}: {reason}." for reason, count in trials.dropped.items()
    ]
    if hum_frequency:
        warnings.append(_format_hum_warning(hum_frequency))
    trial_counts = pd.crosstab(trials.table["subject"], trials.table["label"])
    ordered_counts = trial_counts.loc[trials.subjects(), list(trials.classes)]
    return {
        "sfreq": layout.sfreq,
        "channels": layout.channels,
        "n_samples": layout.n_samples,
        "events": class_sizes,
        "n_trials": len(trials),
        "trials": ordered_counts.to_dict("index"),
        "dropped": trials.dropped,
        "synthetic": dataset.synthetic,
        "hum": hum_frequency,
        "warnings": warnings,
    }


def _plot_averages_of_trials(
    trials: Trials, class_sizes: dict[str, int], start_seconds: float, hum_frequency: int | None, out: Path
) -> None:
    """Plot the mean trial of each class. The trials begin `start_seconds` after their cue."""
    layout = trials.layout
    # The trials are mapped from disk and may not fit in memory, so they are added up one at a time.
    class_sums = np.zeros((len(trials.classes), *trials.data.shape[1:]))  # (classes, channels, samples)
    for label, trial in zip(trials.labels, trials.data, strict=True):
        class_sums[label] += trial

    mean_trials = {}
    for (class_name, class_size), class_sum in zip(class_sizes.items(), class_sums, strict=True):
        remove_hum = start_signal_steps(_make_hum_filters(hum_frequency, layout.sfreq), layout)
        mean_trials[f"{class_name} ({class_size})"] = remove_hum(class_sum / class_size)
    times = start_seconds + np.arange(layout.n_samples) / layout.sfreq
    plot_averages(mean_trials, layout.channels, times, out / "class_averages.png")


def _make_hum_filters(hum_frequency: int | None, sfreq: float) -> list[SignalStep]:
    """Make a notch and a low-pass that keep the plotted averages readable, or no filter if there is no hum.

    The notch is a tenth of the mains frequency wide. The low-pass is at 40 Hz, or at a third of the sampling
    rate if that is lower. Both are zero-phase, so that they shift no peak in time.
    """
    if not hum_frequency:
        return []
    return [
        Notch(frequency=hum_frequency, quality=10, phase="zero"),
        Butterworth(high=min(40, sfreq / 3), phase="zero"),
    ]


def _format_hum_warning(hum_frequency: int) -> str:
    return f"There is mains hum at {hum_frequency} Hz. The class averages are drawn without it."
