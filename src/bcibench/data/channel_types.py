"""Deciding from their values which channels are not really EEG.

Many files label every channel as EEG, including triggers, sample counters and clocks. A model must not see
those: a trigger channel gives the class away. The file readers have already judged each channel by its name,
and this file adds three rules of thumb, which go mainly by the values.

1. `retype_non_eeg_channels` looks at one recording, and gives such channels the type "stim" (event codes) or
   "misc" (anything else). It is run on files and on MNE's objects, but not on arrays in memory.
2. A failed electrode can look like a trigger, and an unused trigger like a flat electrode. So where the files
   of a dataset disagree, `reconcile_channel_types` decides for all of them.
3. Once the trials are cut, `check_for_giveaway_channels` warns of any channel that still reveals the class.
"""

import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bcibench.data.channels import is_between_references, is_electrode
from bcibench.data.recording import Recording
from bcibench.errors import listing

if TYPE_CHECKING:
    from bcibench.data.cached_trials import RecordingSummary

_MIN_SAMPLES = 20  # a shorter channel cannot be judged by its values

# A channel of codes changes at fewer than this share of its samples, and between a limited number of levels.
_MAX_SHARE_OF_CHANGES = 0.1
_MAX_LEVELS = 256
# It also changes at least this many times. The minimum is higher for a channel that is named like an
# electrode, since a dead electrode may show a single spike, which is two changes.
_MIN_CHANGES = 2
_MIN_CHANGES_OF_ELECTRODE = 4

# A counter moves on by the same amount at more than this share of its first `_COUNTER_SAMPLES` samples.
_MIN_SHARE_OF_EQUAL_STEPS = 0.9
_COUNTER_SAMPLES = 100_000

# Names of auxiliary inputs and eye channels, such as X1 or HEOL.
_AUXILIARY_NAME = re.compile(r"X\d|[HV]EO[LRUG]?", re.IGNORECASE)

# A channel gives the class away if, at some instant, the class leaves less than this share of its variance
# over the trials unexplained, and the p-value of the F-test is below `_GIVEAWAY_P_VALUE`.
_GIVEAWAY_UNEXPLAINED_SHARE = 0.1
_GIVEAWAY_P_VALUE = 1e-10
_GIVEAWAY_MAX_TRIALS = 200  # to save time, only this many evenly spaced trials are looked at


def retype_non_eeg_channels(
    recording: Recording, typed: Collection[str] = (), columns: bool = False
) -> Recording:
    """Return a copy of a recording in which the "eeg" channels that do not look like EEG have another type.

    A channel that looks like event codes becomes "stim". One that counts steadily becomes "misc", unless it
    is named like an electrode. If at least half of the "eeg" channels are named like electrodes, a name such
    as X1, HEOL or A2-A1 is enough to make a channel "misc". In a table, so is any name that is not an
    electrode's.

    `typed` names the channels whose type the user has set, which are left alone. `columns` says that the
    channels are the columns of a table, such as a CSV file. If any type was changed, the copy has a warning
    that lists those channels.
    """
    names = recording.channels
    types = list(recording.types)
    # Intracranial and CSD channels are not judged, since no reader gives those types by default.
    eeg_rows = [row for row, channel_type in enumerate(types) if channel_type == "eeg"]
    non_electrode_rows = [row for row in eeg_rows if not is_electrode(names[row])]
    mostly_electrodes = len(non_electrode_rows) <= len(eeg_rows) / 2

    # The channels that are retyped for their values alone. `reconcile_channel_types` may undo that.
    doubted = []
    for row in eeg_rows:
        name = names[row]
        if name in typed:
            continue
        has_electrode_name = row not in non_electrode_rows
        types[row] = _guess_type_from_values(recording.signal[row], has_electrode_name)
        name_stands_out = mostly_electrodes and not has_electrode_name
        if name_stands_out and (columns or _AUXILIARY_NAME.fullmatch(name) or is_between_references(name)):
            if types[row] == "eeg":
                types[row] = "misc"
        elif types[row] != "eeg":
            doubted.append(name)

    retyped = recording.changed(types=tuple(types), doubted=tuple(doubted))
    left_out = [names[row] for row in eeg_rows if types[row] != "eeg"]
    if left_out:
        # `_replace_warning_of_kept_channel` finds this warning by its first words.
        return retyped.warned(
            f"not taken as EEG: {listing(left_out)}. To keep one, give it the type eeg in channel_types."
        )
    return retyped


def _guess_type_from_values(values: np.ndarray, has_electrode_name: bool) -> str:
    """Return "stim", "misc" or "eeg" for a channel's values, of shape (samples,)."""
    min_changes = _MIN_CHANGES_OF_ELECTRODE if has_electrode_name else _MIN_CHANGES
    if holds_codes(values, fewest_steps=min_changes):
        return "stim"
    if not has_electrode_name and _is_counter(values):
        return "misc"
    return "eeg"


def holds_codes(values: np.ndarray, fewest_steps: int = _MIN_CHANGES) -> bool:
    """Whether a channel, of shape (samples,), looks like event codes: it jumps between a few steady levels.

    Its value must change at least `fewest_steps` times, so a flat channel does not count.
    """
    values = np.nan_to_num(values)
    samples_before_changes = np.flatnonzero(values[1:] != values[:-1])
    n_changes = len(samples_before_changes)
    if len(values) < _MIN_SAMPLES:
        return False
    if not fewest_steps <= n_changes < _MAX_SHARE_OF_CHANGES * len(values):
        return False
    # An electrode that is mostly stuck at the amplifier's limit also changes seldom. But nearly each of its
    # changes leads to another level, whereas codes come back to the same few. So there may be only about 0.6
    # levels for each change, though three levels are always allowed.
    level_starts = np.r_[0, samples_before_changes + 1]
    n_levels = len(np.unique(values[level_starts]))
    allowed_levels = max(3, 0.6 * n_changes + 1)
    return n_levels <= min(_MAX_LEVELS, allowed_levels)


def _is_counter(values: np.ndarray) -> bool:
    """Whether a channel looks like a counter or a clock: it nearly always moves on by the same amount."""
    steps = np.diff(values[:_COUNTER_SAMPLES])
    if len(steps) < _MIN_SAMPLES:
        return False
    usual_step = np.median(steps)
    if usual_step == 0:
        return False
    is_usual_step = np.isclose(steps, usual_step, rtol=1e-2, atol=0)
    return bool(is_usual_step.mean() > _MIN_SHARE_OF_EQUAL_STEPS)


def reconcile_channel_types(summaries: Sequence["RecordingSummary"]) -> dict[str, bool]:
    """Decide about the channels that were left out of some recordings for their values, but kept in others.

    Returns, for each such channel, whether it is to be EEG in all recordings. It is if it has a signal in
    any recording that kept it: then it is taken for an electrode that failed in the others. If it is flat
    wherever it was kept, it is taken for a trigger channel that had no events there.

    `summaries` has a dict for each recording (see `RecordingSummary` in cached_trials.py). It lists the
    channels that were left out for their values under "doubted", the kept ones under "source", and those of
    the kept ones that are constant under "flat".
    """
    doubted_channels = set()
    for summary in summaries:
        doubted_channels.update(summary["doubted"])
    is_eeg_by_channel = {}
    for name in sorted(doubted_channels):
        where_kept = [summary for summary in summaries if name in summary["source"]["channels"]]
        if where_kept:
            is_eeg_by_channel[name] = any(name not in summary["flat"] for summary in where_kept)
    return is_eeg_by_channel


def apply_reconciled_types(recording: Recording, is_eeg_by_channel: dict[str, bool]) -> Recording:
    """Return a copy of a recording whose channel types follow what `reconcile_channel_types` decided."""
    types = list(recording.types)
    for row, name in enumerate(recording.channels):
        if name not in is_eeg_by_channel:
            continue
        if is_eeg_by_channel[name]:
            if name in recording.doubted:
                types[row] = "eeg"
                recording = _replace_warning_of_kept_channel(recording, name)
        elif types[row] == "eeg":
            types[row] = "stim"
    return recording.changed(types=tuple(types))


def _replace_warning_of_kept_channel(recording: Recording, name: str) -> Recording:
    """Replace the warning that a channel is left out by one that says that it is kept after all.

    The old warning is removed as a whole, even if it lists other channels too.
    """
    other_warnings = [
        text for text in recording.warnings if not ("not taken as EEG" in text and name in text)
    ]
    return recording.changed(warnings=tuple(other_warnings)).warned(
        f"{name} is EEG in other files, and here only steps between a few levels. It is kept; "
        "exclude_channels leaves a channel out."
    )


def list_csd_warnings(types: Sequence[str], training_types: Sequence[str]) -> list[str]:
    """Warn if a decoder that was trained on current source density (CSD) is given voltages, or the reverse.

    The two have the same channel names, so only their types tell them apart.
    """
    if "csd" in training_types and "csd" not in types:
        return [
            "the decoder was trained on current source density (CSD), and these channels are not marked as "
            "that. If they are voltages, apply mne.preprocessing.compute_current_source_density first."
        ]
    if "csd" in types and "csd" not in training_types:
        return ["it holds current source density (CSD), and the decoder was trained on voltages. Give those."]
    return []


def check_for_giveaway_channels(data: np.ndarray, labels: np.ndarray, channels: Sequence[str]) -> list[str]:
    """Warn of the channels whose value at a single instant tells the class almost without error.

    EEG is too noisy for that, so such a channel is probably a trigger or a sensor. The test is a one-way
    analysis of variance at each sample. `data` is (trials, channels, samples), and `labels` is (trials,).
    Returns a list with one warning that names all such channels, or an empty list.
    """
    from scipy.special import fdtrc

    sampled_trials = np.unique(
        np.linspace(0, len(data) - 1, min(len(data), _GIVEAWAY_MAX_TRIALS)).astype(int)
    )
    sampled_labels = labels[sampled_trials]
    classes = np.unique(sampled_labels)
    if len(classes) < 2 or len(sampled_trials) < 2 * len(classes):
        return []  # too few classes or trials to compare variances
    # The degrees of freedom between the classes and within them.
    df_between = len(classes) - 1
    df_within = len(sampled_trials) - len(classes)

    giveaway_channels = []
    for channel_index, name in enumerate(channels):
        signals = data[sampled_trials, channel_index].astype(float)
        unexplained_share = _compute_least_unexplained_share(signals, sampled_labels, classes)
        if unexplained_share < _GIVEAWAY_UNEXPLAINED_SHARE:
            f_statistic = (1 / unexplained_share - 1) * df_within / df_between
            p_value = fdtrc(df_between, df_within, f_statistic)  # the upper tail of the F distribution
            if p_value < _GIVEAWAY_P_VALUE:
                giveaway_channels.append(name)
    if not giveaway_channels:
        return []
    return [
        f"The class can be read off {listing(giveaway_channels)} alone, at one instant and almost without "
        "error, which EEG does not allow. If that is a trigger or a sensor, leave it out with "
        "dataset.exclude_channels."
    ]


def _compute_least_unexplained_share(signals: np.ndarray, labels: np.ndarray, classes: np.ndarray) -> float:
    """Compute the share of the variance over trials that lies within classes, where in time it is least.

    `signals` is one channel, of shape (trials, samples). The result is near 0 if the class all but fixes
    the value at some sample, and near 1 if the class tells nothing.
    """
    within_classes = sum(_sum_squared_deviations(signals[labels == name]) for name in classes)
    total = _sum_squared_deviations(signals)
    varies = total > 0
    shares = np.where(varies, within_classes / np.where(varies, total, 1), 1)
    return max(1e-12, float(np.min(shares)))  # never 0, since the caller divides by it


def _sum_squared_deviations(signals: np.ndarray) -> np.ndarray:
    """Sum the squared deviations from the mean over trials: (trials, samples) gives (samples,)."""
    return np.square(signals - signals.mean(axis=0)).sum(axis=0)
