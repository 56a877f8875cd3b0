"""Synthetic recordings as the objects that a notebook holds."""

import mne
import numpy as np

from bcibench.data.datasets.synthetic import Synthetic

SIMULATED = Synthetic(
    n_subjects=3, n_sessions=1, trials_per_run=8, effect=0.7, montage=("C3", "Cz", "C4", "F7")
)
ON_THE_COMMAND_LINE = (
    "dataset.n_subjects=3 dataset.n_sessions=1 dataset.trials_per_run=8 dataset.effect=0.7 "
    "dataset.montage=[C3,Cz,C4,F7]"
)
EVENTS = {"left": "T1", "right": "T2"}


def raws():
    """By subject, with the cues annotated as T1 and T2."""
    found = {}
    for source in SIMULATED.sources():
        (recording,) = SIMULATED.read(source)
        info = mne.create_info(list(recording.channels), recording.sfreq, "eeg")
        raw = mne.io.RawArray(recording.signal, info, first_samp=640, verbose="error")
        onsets = [event.sample / recording.sfreq for event in recording.events]
        found[source.subject] = raw.set_annotations(
            mne.Annotations(onsets, 4, [EVENTS[event.name] for event in recording.events])
        )
    return found


def epochs_of(raw, tmin=0, tmax=383 / 128, **options):
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2}, verbose="error")
    return mne.Epochs(raw, events, {"left": 1, "right": 2}, tmin, tmax, None, verbose="error", **options)


def arrays():
    """x in volts, y and subjects."""
    each = {subject: epochs_of(raw, preload=True) for subject, raw in raws().items()}
    x = np.concatenate([epochs.get_data() for epochs in each.values()])
    y = np.concatenate([np.array(["left", "right"])[epochs.events[:, 2] - 1] for epochs in each.values()])
    return x, y, np.repeat(list(each), 16)
