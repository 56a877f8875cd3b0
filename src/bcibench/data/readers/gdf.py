"""Read GDF files through MNE, and apply the conventions of BCI Competition IV, datasets 2a and 2b.

Those motor imagery recordings (Tangermann et al. 2012) are the best-known GDF files. They use event codes to
mark the start of each run and the trials that an expert rejected. In their evaluation sessions the cues do
not show the class: the true labels were published later, in separate .mat files. The conventions apply to any
GDF file that has these codes, and a file without them keeps the events that MNE gives. In any GDF file, a
pause is stored as the lowest value, which MNE reads as if it were a signal.
"""

from pathlib import Path

import numpy as np

from bcibench.data.readers import graz_codes
from bcibench.data.readers.array_files import load_arrays
from bcibench.data.readers.graz_codes import CUE_BY_CLASS, ELECTRODES_OF_2A
from bcibench.data.readers.mne_objects import apply_unit_option, call_mne_reader, convert_raw
from bcibench.data.readers.options import ReadOptions, locate_companion_file
from bcibench.data.readers.triggers import find_runs
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError

# The competition's event codes, as the names of events.
_TRIAL_START = str(graz_codes.TRIAL_START)
_HIDDEN_CUE = str(graz_codes.HIDDEN_CUE)
_REJECTED_TRIAL = str(graz_codes.REJECTED_TRIAL)
_NEW_RUN = str(graz_codes.NEW_RUN)
_CUES = tuple(map(str, graz_codes.CUES))
# Where no event marks the runs, a pause must last this many samples, so that a mere trough is not one.
_MIN_UNMARKED_PAUSE = 5

# The files of 2a name only these electrodes.
_NAMED_IN_2A = ("Fz", "C3", "Cz", "C4", "Pz")


def read(path: Path, options: ReadOptions) -> Recording:
    """Read a GDF file. Rejected trials are marked as bad, so that they are dropped unless `keep_bad` is set.

    The start of each run becomes a break: a sample across which nothing is filtered or cut.
    """
    import mne

    raw, mne_warnings = call_mne_reader(mne.io.read_raw_gdf, path, preload=True)
    recording = convert_raw(raw, str(path))
    mne_scales = raw._raw_extras[0]["units"]  # for each channel, the factor by which MNE made volts
    recording = apply_unit_option(recording, options, mne_scales)
    if _has_channels_of_2a(recording):
        eog_channels = recording.channels[len(ELECTRODES_OF_2A) :]
        recording = recording.changed(channels=(*ELECTRODES_OF_2A, *eog_channels))
        # MNE warned that the unnamed channels' labels are not unique, which no longer holds.
        mne_warnings = [warning for warning in mne_warnings if "not unique" not in warning]

    run_starts = [event.sample for event in recording.events if event.name == _NEW_RUN]
    recording = blank_pauses(recording)
    recording = _reveal_hidden_classes(recording, path, options)
    recording = recording.changed(
        breaks=(*recording.breaks, *run_starts), bad=(*recording.bad, *_find_rejected_trials(recording))
    )
    return recording.warned(*mne_warnings)


def _has_channels_of_2a(recording: Recording) -> bool:
    """Recognise dataset 2a by its 22 EEG channels, with the five named ones in their places."""
    eeg_channels = recording.named("eeg")
    if len(eeg_channels) != len(ELECTRODES_OF_2A):
        return False
    return all(eeg_channels[ELECTRODES_OF_2A.index(name)] == f"EEG-{name}" for name in _NAMED_IN_2A)


def blank_pauses(recording: Recording) -> Recording:
    """Return the recording with NaN in its pauses, where every channel is at its lowest value at once."""
    rows = [row for row, channel_type in enumerate(recording.types) if channel_type != "stim"]
    is_lowest = np.ones(recording.n_samples, bool)
    for row in rows:
        is_lowest &= recording.signal[row] == np.fmin.reduce(recording.signal[row])  # fmin ignores NaN
    min_length = 1 if _NEW_RUN in recording.event_counts() else _MIN_UNMARKED_PAUSE
    pauses = [
        slice(start, start + length)
        for start, length in find_runs(is_lowest)
        if is_lowest[start] and min_length <= length < recording.n_samples
    ]
    if not pauses:
        return recording
    signal = recording.signal.copy()
    for pause in pauses:
        signal[:, pause] = np.nan
    return recording.changed(signal=signal)


def _find_rejected_trials(recording: Recording) -> list[Event]:
    """Return the stretch that each rejected trial covers, from its mark to the start of the next trial.

    The mark lies at the trial's start, seconds before the cue, so by itself it would miss the window that is
    cut after the cue.
    """
    trial_starts = [event.sample for event in recording.events if event.name == _TRIAL_START]
    cues = [event.sample for event in recording.events if event.name in _CUES]
    marks = [event for event in recording.events if event.name == _REJECTED_TRIAL]
    stretches = []
    for mark in marks:
        cue = min((sample for sample in cues if sample >= mark.sample), default=mark.sample)
        next_start = min((sample for sample in trial_starts if sample > cue), default=recording.n_samples)
        stretches.append(Event(mark.sample, mark.name, next_start - mark.sample))
    return stretches


def _reveal_hidden_classes(recording: Recording, path: Path, options: ReadOptions) -> Recording:
    """If any cue hides its class, give every cue the code of its true class from the option `labels_file`.

    Without that option, only warn, and add it to the recording's `hints`: the options that the command
    `inspect` suggests for reading further events.
    """
    cues = sorted(event for event in recording.events if event.name in _CUES)
    if not any(cue.name == _HIDDEN_CUE for cue in cues):
        return recording
    if options.labels_file is None:
        return graz_codes.warn_of_hidden_classes(recording)
    labels_path = locate_companion_file(path, options.labels_file)
    if not labels_path.is_file():
        raise InputError(f"{path} needs its labels, but {labels_path} is missing. Check labels_file.")
    labels = np.ravel(load_arrays(labels_path).get("classlabel", []))
    if len(labels) != len(cues) or not np.isin(labels, list(CUE_BY_CLASS)).all():
        raise InputError(
            f"{labels_path} must hold `classlabel`, a value from 1 to 4 for each of the {len(cues)} cues "
            f"of {path.name}; it has {len(labels)}. Check that the two belong together."
        )
    true_cues = [
        cue._replace(name=str(CUE_BY_CLASS[int(label)])) for cue, label in zip(cues, labels, strict=True)
    ]
    other_events = [event for event in recording.events if event.name not in _CUES]
    return recording.changed(events=(*other_events, *true_cues))
