"""What the recordings show, whatever the decoder: each class's evoked response, and its ERD/ERS.

ERD/ERS (event-related desynchronisation and synchronisation; Pfurtscheller and Lopes da Silva 1999) is the
change of power from a baseline. The trials are cut anew without the decoder's preprocessing, whose filters
would shape both, and with time before the cue if the recordings have any. Each subject counts equally.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from bcibench.audit.controls import PRE_CUE_WINDOW
from bcibench.audit.relevance import pick_evenly
from bcibench.data.datasets.base import Dataset
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.errors import InputError
from bcibench.metrics.scoring import TRIAL_COLUMNS
from bcibench.preprocessing.interpolation import Interpolate
from bcibench.preprocessing.steps import Step

_MAX_TRIALS = 6000  # shared out equally among the subjects and classes
# Time before the cue is added only if it leaves this share of the trials usable.
_FEWEST_TRIALS_KEPT = 0.8
_EVOKED_BASELINE_SECONDS = 0.2
_EVOKED_LOW_PASS = 30
_TRIMMED_SHARE = 0.1  # of the trials at each end, so that a few artefacts do not make the evoked response
_SEGMENT_SECONDS = 0.5
_HIGHEST_FREQUENCY = 40
# MNE computes spectra one signal at a time, and so far more slowly, for input of over 10 MB.
_BYTES_PER_CHUNK = 8e6


@dataclass(frozen=True)
class ClassResponses:
    """The mean responses of the classes. All times are in seconds from the cue."""

    classes: list[str]
    channels: tuple[str, ...]
    times: np.ndarray
    evoked: np.ndarray
    """(classes, channels, times), in `unit`."""
    unit: str
    evoked_baseline: str
    """The baseline of `evoked`, in words."""
    segment_times: np.ndarray
    """The middles of the segments in which power is measured."""
    frequencies: np.ndarray
    power_change: np.ndarray
    """(classes, channels, frequencies, segments), in decibels from the baseline."""
    power_baseline: str
    """The baseline of `power_change`, in words."""


def compute_class_responses(
    dataset: Dataset, table: pd.DataFrame, steps: Sequence[Step] = ()
) -> ClassResponses:
    """Average the trials of a dataset that `table` lists, which is a part of its table of trials.

    Of the decoder's `steps` only `interpolate` is applied, since a bad electrode may have no signal at all.
    """
    from mne.filter import filter_data

    repairs = [step for step in steps if isinstance(step, Interpolate)]
    trials, rows, start = _load_unfiltered_trials(dataset, table, repairs)
    sfreq, n_samples = trials.layout.sfreq, trials.layout.n_samples
    times = (round(start * sfreq) + np.arange(n_samples)) / sfreq
    has_cue = times[-1] > 0 and not getattr(dataset, "is_labelled_by_file_name", False)

    is_baseline = (times >= -_EVOKED_BASELINE_SECONDS) & (times < 0)
    if has_cue and is_baseline.any():
        evoked_baseline = f"the {-times[is_baseline][0]:.1g} s before the cue"
    else:
        is_baseline[:] = True
        evoked_baseline = "the mean over the whole trial, since the trials do not span the cue"

    segment_length = max(2, min(round(_SEGMENT_SECONDS * sfreq), n_samples // 2))
    hop = max(1, segment_length // 4)
    segment_starts = np.arange(0, n_samples - segment_length + 1, hop)
    is_power_baseline = times[segment_starts + segment_length - 1] < 0
    if has_cue and is_power_baseline.any():
        power_baseline = f"the {-times[0]:.2g} s before the cue"
    else:
        is_power_baseline[:] = True
        power_baseline = "the mean over the whole trial, since there is too little signal around the cue"

    max_per_class = max(20, _MAX_TRIALS // (len(trials.subjects(rows)) * len(trials.classes)))
    evoked_by_class: dict[str, list[np.ndarray]] = {}
    power_by_class: dict[str, list[np.ndarray]] = {}
    for _, subject_table in trials.table.iloc[rows].assign(row=rows).groupby("subject"):
        log_powers = {}
        for label, class_rows in subject_table.groupby("label")["row"]:
            x = trials.data[class_rows.to_numpy()[pick_evenly(len(class_rows), max_per_class)]]
            x = x - x[..., is_baseline].mean(axis=2, keepdims=True)
            evoked_by_class.setdefault(str(label), []).append(stats.trim_mean(x, _TRIMMED_SHARE))
            log_powers[str(label)], frequencies = _compute_mean_log_power(x, sfreq, segment_length, hop)
        # All classes share a baseline, so that noise in it cannot make a difference between them.
        baseline = np.mean([power[..., is_power_baseline] for power in log_powers.values()], axis=(0, 3))
        for label, power in log_powers.items():
            power_by_class.setdefault(label, []).append(power - baseline[..., None])

    classes = [label for label in trials.classes if label in evoked_by_class]
    evoked = np.array([np.mean(evoked_by_class[label], axis=0, dtype=float) for label in classes])
    if sfreq > 2 * _EVOKED_LOW_PASS:
        evoked = filter_data(evoked, sfreq, None, _EVOKED_LOW_PASS, method="iir", verbose="error")
    is_in_volts = 1e-7 < trials.amplitude < 1e-2  # some recordings are not calibrated
    return ClassResponses(
        classes=classes,
        channels=trials.layout.channels,
        times=times,
        evoked=1e6 * evoked if is_in_volts else evoked,
        unit="µV" if is_in_volts else "the recording's unit",
        evoked_baseline=evoked_baseline,
        segment_times=times[segment_starts] + segment_length / sfreq / 2,
        frequencies=frequencies,
        power_change=np.array([np.mean(power_by_class[label], axis=0) for label in classes]),
        power_baseline=power_baseline,
    )


def _load_unfiltered_trials(
    dataset: Dataset, table: pd.DataFrame, repairs: Sequence[Step]
) -> tuple[Trials, np.ndarray, float]:
    """Load trials with no steps but `repairs`. Returns them, the rows that `table` lists, and their start."""
    start, stop = dataset.window
    wanted = pd.MultiIndex.from_frame(table[list(TRIAL_COLUMNS)])

    def load_from(first_second: float) -> tuple[Trials, np.ndarray, float]:
        trials = load_trials(dataset.changed(window=(first_second, stop), slices=1), repairs)
        is_wanted = pd.MultiIndex.from_frame(trials.table[list(TRIAL_COLUMNS)]).isin(wanted)
        return trials, np.flatnonzero(is_wanted), first_second

    if not getattr(dataset, "is_labelled_by_file_name", False):  # such files have no cues
        # Trials that came cut may have less than a second before the cue.
        for first_second in (PRE_CUE_WINDOW[0], -0.5, -_EVOKED_BASELINE_SECONDS):
            if first_second >= start:
                break
            try:
                trials, rows, _ = load_from(first_second)
            except InputError:
                continue
            if len(rows) >= _FEWEST_TRIALS_KEPT * len(table):
                return trials, rows, first_second
    return load_from(start)


def _compute_mean_log_power(
    x: np.ndarray, sfreq: float, segment_length: int, hop: int
) -> tuple[np.ndarray, np.ndarray]:
    """Average trials' spectrograms in decibels. Returns (channels, frequencies, segments), and the Hz.

    Only segments that lie wholly within the trial are used, so its ends cause no artefact.
    """
    from mne.time_frequency import psd_array_welch

    resolution = sfreq / segment_length
    log_powers = []
    for chunk in np.array_split(x, min(len(x), int(2 * x.nbytes / _BYTES_PER_CHUNK) + 1)):
        power, frequencies = psd_array_welch(
            chunk.astype(float),
            sfreq,
            fmin=resolution / 2,
            fmax=max(_HIGHEST_FREQUENCY, 1.5 * resolution),
            n_fft=segment_length,
            n_overlap=segment_length - hop,
            window="hann",
            average=None,
            verbose="error",
        )
        log_powers.append(10 * np.log10(power + np.finfo(float).tiny).sum(axis=0))
    return np.sum(log_powers, axis=0) / len(x), frequencies
