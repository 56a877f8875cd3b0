"""A Classifier's training trials, made without the cache."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bcibench.data.cutting import COLUMNS, cut_trials
from bcibench.data.loading import pick_channels, signal_steps
from bcibench.data.quality import channel_warnings, eeg_amplitude
from bcibench.data.recording import Recording
from bcibench.data.trials import Trials
from bcibench.errors import InputError, listing
from bcibench.preprocessing.pipeline import split_steps
from bcibench.preprocessing.steps import Step


def cut_in_memory(experiment: Any, recording: Recording) -> Trials:
    """Cut a recording whose events are named by class, as `load_trials` would, but in memory."""
    dataset, steps = experiment.dataset, experiment.preprocessing
    if not np.isfinite(recording.signal).all():
        raise InputError("X holds NaN or inf. Leave those trials out.")
    picked = pick_channels(dataset, recording, any(step.needs_eog for step in split_steps(steps)[1]))
    cut = cut_trials(picked, picked.events, dataset.window, signal_steps(dataset, steps), recording.digest())
    dropped = listing(f"{count} ({reason})" for reason, count in cut.dropped.items())
    if not cut.rows:
        raise InputError(f"X has no trial that can be used: {dropped}. Check dataset.window and the steps.")
    warnings = picked.warned(*channel_warnings(picked)).warnings
    if cut.dropped:
        warnings = (*warnings, f"Trials left out of training: {dropped}.")
    table, classes = pd.DataFrame(cut.rows, columns=COLUMNS), dataset.class_names()
    return Trials(
        cut.data, table, classes, cut.layout, picked.layout, "", {}, warnings, eeg_amplitude(picked)
    )


def in_sessions(trials: Trials, groups: Any, recording: Recording, steps: Sequence[Step]) -> Trials:
    """Give each trial its session from `groups`, which has an entry per event of the recording."""
    if groups is None:
        if not any(step.adapts for step in split_steps(steps)[1]):
            return trials
        text = "All training trials are aligned as one session. If they are several, give fit their groups."
        return trials.changed(warnings=(*trials.warnings, text))
    if np.shape(groups) != (len(recording.events),):
        raise InputError(f"groups must name the session of each of the {len(recording.events)} trials.")
    onsets = np.array([cue.sample for cue in recording.events]) / recording.sfreq
    if recording.cut_at:
        onsets = np.array(recording.cut_at) + onsets[0]
    rows = [np.abs(onsets - onset).argmin() for onset in trials.table["onset"]]
    return trials.changed(table=trials.table.assign(session=np.asarray(groups).astype(str)[rows]))
