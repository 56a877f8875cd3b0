"""Preparing a recording for the two preprocessing steps that need more than its chosen channels' signal.

`interpolate` must know which electrodes are bad in this recording, and `reference` may need electrodes that
the dataset's options leave out. Throughout, `steps` are the signal steps of the preprocessing. Without those
two among them, every function here leaves things as they are.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bcibench.data.channels import find_channels
from bcibench.data.quality import list_channel_warnings
from bcibench.data.recording import Recording
from bcibench.errors import InputError, listing
from bcibench.preprocessing.continuous import AverageReference
from bcibench.preprocessing.electrodes import find_rows
from bcibench.preprocessing.interpolation import Interpolate
from bcibench.preprocessing.referencing import REFERENCE_TYPE, Reference
from bcibench.preprocessing.steps import SignalStep, Step

# The readers' warning from `format_marked_bad_warning`.
_MARKED_BAD_WARNING = re.compile(r" marks .+ as bad\b")


def _list_interpolations(steps: Sequence[Step]) -> list[Interpolate]:
    return [step for step in steps if isinstance(step, Interpolate)]


def _list_keys(subject: str, session: str, run: str) -> list[str]:
    """List the keys by which the option `by_subject` can name a recording."""
    return [subject, f"{subject}/{session}", f"{subject}/{session}/{run}"]


def _list_named_channels(step: Interpolate, recording: Recording) -> list[str]:
    """List the channels that the step's options call bad in this recording."""
    names = list(step.channels)
    for key in _list_keys(recording.subject, recording.session, recording.run):
        names += step.by_subject.get(key, ())
    return names


def check_named_channels(recording: Recording, steps: Sequence[SignalStep]) -> None:
    """Raise if `interpolate` names a channel that a recording, with all its channels, does not have."""
    for step in _list_interpolations(steps):
        origin = f"preprocessing.interpolate: {recording.origin}"
        find_channels(_list_named_channels(step, recording), recording.channels, origin)


def mark_bad_channels(recording: Recording, steps: Sequence[SignalStep]) -> Recording:
    """Add all channels that `interpolate` will replace to the recording's `bad_channels`.

    Their missing and clipped samples then cost no trial, and the warning that the file marks them is removed.
    A bad channel that is not EEG stays marked, but is not replaced.
    """
    interpolations = _list_interpolations(steps)
    if not interpolations:
        return recording
    names = list(recording.bad_channels)
    for step in interpolations:
        names += _list_named_channels(step, recording)
    eeg_rows = recording.layout.rows("eeg")
    marked_rows = find_rows(names, recording.channels)
    bad_rows = [row for row in marked_rows if row in eeg_rows]
    if any(step.flat for step in interpolations):
        flat_rows = [row for row in eeg_rows if _is_flat(recording.signal[row])]
        if len(flat_rows) < len(eeg_rows):  # otherwise there is no signal, and its trials are dropped
            bad_rows = sorted({*bad_rows, *flat_rows})

    signal = recording.signal
    if not np.isfinite(signal[bad_rows]).all():
        signal = signal.copy()
        signal[bad_rows] = np.nan_to_num(signal[bad_rows], posinf=0, neginf=0)
    return recording.changed(
        signal=signal,
        bad_channels=tuple(recording.channels[row] for row in sorted({*marked_rows, *bad_rows})),
        clipped=tuple(() if row in bad_rows else spans for row, spans in enumerate(recording.clipped)),
        warnings=tuple(warning for warning in recording.warnings if not _MARKED_BAD_WARNING.search(warning)),
    )


def _is_flat(values: np.ndarray) -> bool:
    finite_values = values[np.isfinite(values)]
    return finite_values.size == 0 or bool(np.ptp(finite_values) == 0)


def set_bad_channels(steps: Sequence[SignalStep], recording: Recording) -> tuple[SignalStep, ...]:
    """Tell `interpolate` the bad channels of a recording that has been through `mark_bad_channels`."""
    told_steps: list[SignalStep] = []
    for step in steps:
        if isinstance(step, Interpolate):
            step = step.changed(channels=recording.bad_channels)
            step.check_positions(recording.layout, recording.origin)
            _refuse_to_spread(step.find_bad_rows(recording.layout), told_steps, recording)
        told_steps.append(step)
    return tuple(told_steps)


def _refuse_to_spread(bad_rows: list[int], earlier_steps: Sequence[SignalStep], recording: Recording) -> None:
    """Raise if a step before `interpolate` takes a channel that is yet to be replaced as a reference."""
    for step in earlier_steps:
        if isinstance(step, AverageReference):
            step_name, reference_rows = "average_reference", bad_rows
        elif isinstance(step, Reference):
            step_name, reference_rows = "reference", step.find_reference_rows(recording.channels)
        else:
            continue
        spread_names = [recording.channels[row] for row in bad_rows if row in reference_rows]
        if spread_names:
            raise InputError(
                f"preprocessing: {step_name} would spread {listing(spread_names)} of {recording.origin} "
                "over all channels. Put interpolate before it in the list."
            )


def list_uncleaned_channel_warnings(recording: Recording, steps: Sequence[SignalStep]) -> list[str]:
    """List the warnings about faulty channels, apart from the faults that `interpolate` mends.

    The recording has only the channels that the steps take, and has been through `mark_bad_channels`.
    """
    bad_references = [name for name in recording.bad_channels if name in recording.named(REFERENCE_TYPE)]
    warnings = []
    if bad_references:
        warnings.append(
            f"the reference {listing(bad_references)} is bad, which spoils every channel. Train with "
            "another in preprocessing.reference.channels."
        )
    if not _list_interpolations(steps) or not recording.bad_channels:
        return [*warnings, *list_channel_warnings(recording)]

    eeg_channels = [recording.channels[row] for row in recording.layout.rows("eeg")]
    replaced = [name for name in recording.bad_channels if name in eeg_channels]
    unreplaced = [name for name in recording.bad_channels if name not in (*replaced, *bad_references)]
    if unreplaced:
        warnings.append(
            f"marked as bad, but used, since interpolate replaces only EEG: {listing(unreplaced)}."
        )
    good_channels = [name for name in recording.channels if name not in recording.bad_channels]
    if good_channels:
        warnings += list_channel_warnings(recording.pick(good_channels))
    flat_channels = [name for name in replaced if _is_flat(recording.signal[recording.channels.index(name)])]
    if flat_channels:
        warnings.append(f"channels without a signal are interpolated: {listing(flat_channels)}.")
    return warnings


def add_reference_channels(picked: Recording, whole: Recording, steps: Sequence[SignalStep]) -> Recording:
    """Add to `picked` the reference electrodes that it lacks, from the `whole` recording."""
    added_names: list[str] = []
    for step in steps:
        if isinstance(step, Reference):
            names = [whole.channels[row] for row in step.find_reference_rows(whole.channels, whole.origin)]
            added_names += [name for name in names if name not in (*picked.channels, *added_names)]
    if not added_names:
        return picked
    types = (*picked.types, *[REFERENCE_TYPE] * len(added_names))
    return whole.pick([*picked.channels, *added_names]).changed(types=types, warnings=picked.warnings)


def forget_subjects(steps: Sequence[SignalStep]) -> tuple[SignalStep, ...]:
    """Remove the bad channels of the training data's subjects, whose names mean nothing in other data."""
    return tuple(step.changed(by_subject={}) if isinstance(step, Interpolate) else step for step in steps)


def select_steps_of_member(steps: Sequence[Step], member: str) -> list[Step]:
    """Adapt the steps to one of several joined datasets, whose subject "member:1" is just "1" to itself."""
    prefix = f"{member}:"
    member_steps = []
    for step in steps:
        if isinstance(step, Interpolate):
            own_keys = [key for key in step.by_subject if key.startswith(prefix)]
            step = step.changed(
                by_subject={key.removeprefix(prefix): step.by_subject[key] for key in own_keys}
            )
        member_steps.append(step)
    return member_steps


def list_unknown_subject_warnings(steps: Sequence[Step], table: pd.DataFrame) -> list[str]:
    """Warn of keys in `interpolate`'s option `by_subject` that name no recording in a table of trials."""
    keys = [key for step in _list_interpolations(steps) for key in step.by_subject]
    if not keys:
        return []
    recordings = table[["subject", "session", "run"]].drop_duplicates().to_numpy()
    known_keys = [key for recording in recordings for key in _list_keys(*recording)]
    unknown_keys = [key for key in keys if key not in known_keys]
    if not unknown_keys:
        return []
    return [
        f"preprocessing.interpolate.by_subject has no effect on {listing(unknown_keys)}: no trial is from "
        f"there. Its keys are SUBJECT, SUBJECT/SESSION or SUBJECT/SESSION/RUN, such as {known_keys[2]}."
    ]
