"""Preparing the training trials of `bcibench.Classifier` in memory.

`bcibench.run` reads a dataset's recordings, filters them, cuts them into trials, and keeps those in a cache
on disk. A Classifier is fitted many times on different subsets, so it goes through the same steps without
the cache. Its input arrives here as one Recording: the user's trials laid end to end, with an event for
each trial.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bcibench.data.cleaning import list_uncleaned_channel_warnings
from bcibench.data.cutting import TRIAL_TABLE_COLUMNS, cut_trials
from bcibench.data.datasets.channel_picking import pick_channels
from bcibench.data.loading import list_signal_steps
from bcibench.data.quality import estimate_eeg_amplitude
from bcibench.data.readers.channel_naming import set_channel_types
from bcibench.data.recording import Recording
from bcibench.data.trials import Trials
from bcibench.errors import InputError, listing
from bcibench.preprocessing.pipeline import split_steps
from bcibench.preprocessing.steps import Step


def cut_in_memory(experiment: Any, recording: Recording) -> Trials:
    """Pick the experiment's channels from a recording, filter them, and cut a trial at each event.

    `experiment` is an `Experiment`: the chosen dataset options, preprocessing, model and so on. Each event
    must be named by its trial's class. Of the preprocessing, only the "signal steps" are applied, which work
    on the signal before it is cut, as filters do. The "trial steps", such as CSP, work on cut trials and may
    learn from them, so they are fitted later with the model.
    """
    dataset = experiment.dataset
    steps = experiment.preprocessing
    if not np.isfinite(recording.signal).all():
        raise InputError("X holds NaN or inf. Leave those trials out.")

    _, trial_steps = split_steps(steps)
    keep_eog = any(step.needs_eog for step in trial_steps)
    signal_steps = list_signal_steps(dataset, steps)
    typed_recording = set_channel_types(recording, dataset.channel_types)
    picked_recording = pick_channels(dataset, typed_recording, keep_eog, signal_steps)
    cut = cut_trials(
        picked_recording, picked_recording.events, dataset.window, signal_steps, digest=recording.digest()
    )

    dropped_summary = listing(f"{count} ({reason})" for reason, count in cut.dropped.items())
    if not cut.rows:
        raise InputError(
            f"X has no trial that can be used: {dropped_summary}. Check dataset.window and the steps."
        )
    # `warned` gives a copy of the recording with these warnings added to its own.
    warnings = picked_recording.warned(
        *list_uncleaned_channel_warnings(picked_recording, signal_steps)
    ).warnings
    if cut.dropped:
        warnings = (*warnings, f"Trials left out of training: {dropped_summary}.")
    return Trials(
        data=cut.data,
        table=pd.DataFrame(cut.rows, columns=TRIAL_TABLE_COLUMNS),
        classes=dataset.class_names(),
        layout=cut.layout,
        source=picked_recording.layout,  # the channels and rate before any preprocessing
        warnings=warnings,
        amplitude=estimate_eeg_amplitude(picked_recording),
    )


def assign_sessions(trials: Trials, groups: Any, recording: Recording, steps: Sequence[Step]) -> Trials:
    """Set the recording session of each trial from `groups`, the argument of `Classifier.fit`.

    `groups` has an entry for each event of the `recording` from which the trials were cut. Sessions matter
    to steps that adapt to each session separately, such as `align`. If there is such a step and `groups`
    is None, the trials get a warning.
    """
    if groups is None:
        _, trial_steps = split_steps(steps)
        if not any(step.adapts for step in trial_steps):
            return trials
        warning = (
            "All training trials are aligned as one session. If they come from several, pass each trial's "
            "session to fit as groups."
        )
        return trials.changed(warnings=(*trials.warnings, warning))
    if np.shape(groups) != (len(recording.events),):
        raise InputError(f"groups must name the session of each of the {len(recording.events)} trials.")

    # Cutting may have dropped trials or divided them into shorter windows, so the rows of the table need not
    # match the entries of `groups`. Each row is matched to the event that is nearest to its onset.
    event_onsets = np.array([event.sample for event in recording.events]) / recording.sfreq
    if recording.cut_at:
        # The trials came from Epochs, and `cut_at` has the second at which each began in the original
        # recording. The table's onsets are on that clock.
        seconds_from_start_to_event = event_onsets[0]
        event_onsets = np.array(recording.cut_at) + seconds_from_start_to_event
    event_indices = [np.abs(event_onsets - onset).argmin() for onset in trials.table["onset"]]
    sessions = np.asarray(groups, object).astype(str)[event_indices]
    return trials.changed(table=trials.table.assign(session=sessions))
