"""GDF through MNE, with the conventions of BCI Competition IV 2a and 2b."""

from pathlib import Path

import numpy as np

from bcibench.data.readers.array_files import load_arrays
from bcibench.data.readers.mne_formats import from_raw, in_unit, quietly
from bcibench.data.readers.options import ReadOptions, beside
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError

_TRIAL_START, _HIDDEN, _REJECTED, _NEW_RUN = 768, "783", "1023", "32766"
_CUES = ("769", "770", "771", "772", _HIDDEN)
_NAMES_2A = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"


def read(path: Path, options: ReadOptions) -> Recording:
    import mne

    raw, notes = quietly(mne.io.read_raw_gdf, path, preload=True)
    recording = in_unit(from_raw(raw, str(path)), options, raw._raw_extras[0]["units"])
    names = _NAMES_2A.split()
    eeg = recording.named("eeg")
    if len(eeg) == 22 and all(eeg[i] == f"EEG-{names[i]}" for i in (0, 7, 9, 11, 19)):
        # 2a names only five of its electrodes.
        recording = recording.changed(channels=(*names, *recording.channels[22:]))
        notes = [note for note in notes if "not unique" not in note]
    runs = tuple(event.sample for event in recording.events if event.name == _NEW_RUN)
    if runs:
        # The pauses between runs are stored as the lowest value, on every channel at once.
        signal = recording.signal
        signal[:, (signal == np.nanmin(signal, axis=1, keepdims=True)).all(axis=0)] = np.nan
    recording = _reveal_labels(recording, path, options).changed(breaks=(*recording.breaks, *runs))
    return recording.changed(bad=(*recording.bad, *_rejected(recording))).warned(*notes)


def _rejected(recording: Recording) -> list[Event]:
    """The mark lies on the trial's start, not on its cue: stretch it to the next trial."""
    starts = [e.sample for e in recording.events if e.name == str(_TRIAL_START)]
    cues = [e.sample for e in recording.events if e.name in _CUES]
    spans = []
    for mark in (event for event in recording.events if event.name == _REJECTED):
        cue = min((sample for sample in cues if sample >= mark.sample), default=mark.sample)
        following = min((sample for sample in starts if sample > cue), default=recording.n_samples)
        spans.append(Event(mark.sample, mark.name, following - mark.sample))
    return spans


def _reveal_labels(recording: Recording, path: Path, options: ReadOptions) -> Recording:
    cues = sorted(event for event in recording.events if event.name in _CUES)
    if not any(cue.name == _HIDDEN for cue in cues):
        return recording
    if options.labels_file is None:
        return recording.changed(hints={"labels_file": "'{stem}.mat'"}).warned(
            "its classes are hidden (event 783). Name the file of true labels, as in "
            "labels_file='{stem}.mat'."
        )
    source = beside(path, options.labels_file)
    if not source.is_file():
        raise InputError(f"{path} needs its labels, but {source} is missing. Check labels_file.")
    labels = np.ravel(load_arrays(source).get("classlabel", []))
    if len(labels) != len(cues) or not np.isin(labels, (1, 2, 3, 4)).all():
        raise InputError(
            f"{source} must hold `classlabel`, a value from 1 to 4 for each of the {len(cues)} cues "
            f"of {path.name}; it has {len(labels)}. Check that the two belong together."
        )
    named = [c._replace(name=str(_TRIAL_START + int(n))) for c, n in zip(cues, labels, strict=True)]
    return recording.changed(events=(*(e for e in recording.events if e.name not in _CUES), *named))
