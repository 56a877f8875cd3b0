"""Scoring a finished live session, by comparing its log of predictions with the cues.

The log is predictions.csv. It has a row for each position of the sliding window, with the columns `time`
(the window's end, in seconds), `p_CLASS` for each class, and `decision`. A row's predicted class is its
likeliest one. Its decision is the class that passed the decision rule (smoothing, a threshold and a dwell
time), and is empty if none did. Accuracies are about the predicted classes, and the other scores about the
decisions.

The time during which the person follows a cue for a task is a trial. All other time is rest, including that
after a cue of the class "rest".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.data.recording import Event
from bcibench.utils.files import unescape_cell

REST = "rest"
"""A class of this name, in upper or lower case, stands for doing no task."""
# Just after a trial begins or ends, the window still holds mostly the signal from before. So this first
# part of a trial, and of the rest after it, is left out of the accuracies through the trial and in rest.
_SETTLING_SECONDS = 1.0
_TIME_TOLERANCE = 1e-9  # seconds; times that differ only by a rounding error count as equal


@dataclass(frozen=True)
class CuedTrial:
    """A period during which the person was asked to do the task `label`. Times are in seconds."""

    onset: float
    end: float
    label: str


def read_log(path: Path) -> pd.DataFrame:
    """Read a live session's predictions.csv. Where there was no decision, that column holds ""."""
    # The log puts a mark before a class name that a spreadsheet would take for a formula. This removes it.
    return pd.read_csv(path, converters={"decision": unescape_cell})


def make_task_trials(cues: Sequence[Event], sfreq: float, window_end: float) -> list[CuedTrial]:
    """Make a trial of each cue, except for the cues of the class "rest".

    The `cues` are markers that are named by their class, with their position and length in samples. A trial
    lasts as long as its marker does. If the marker lasts under a second, as one that marks only an instant
    does, the trial lasts to the end of the decoder's window, `window_end` seconds after the cue.
    """
    trials = []
    for cue in cues:
        if cue.name.lower() == REST:
            continue
        onset = cue.sample / sfreq
        marker_seconds = cue.length / sfreq
        duration = marker_seconds if marker_seconds >= _SETTLING_SECONDS else window_end
        trials.append(CuedTrial(onset, onset + duration, cue.name))
    return trials


class _LoggedPredictions:
    """The columns of a log, as arrays of shape (rows,). `period` is the usual seconds between two rows."""

    def __init__(self, log: pd.DataFrame, classes: Sequence[str], period: float) -> None:
        self.period = period
        self.times = log["time"].to_numpy()
        self.decisions = log["decision"].to_numpy(object)
        probabilities = log[[f"p_{name}" for name in classes]].to_numpy()
        self.predicted = np.array(classes, object)[probabilities.argmax(axis=1)]
        self.decision_begins = np.r_[True, self.decisions[1:] != self.decisions[:-1]]
        """Whether a row's decision differs from that of the row before."""

    def during(self, trial: CuedTrial) -> np.ndarray:
        """For each row, whether its window ends within the trial."""
        return (self.times > trial.onset) & (self.times <= trial.end + _TIME_TOLERANCE)


def score_log(
    log: pd.DataFrame,
    trials: Sequence[CuedTrial],
    classes: Sequence[str],
    period: float,
    window_end: float,
    lookahead: float = 0,
) -> dict[str, Any]:
    """Score a log of predictions against the trials. Trials without any prediction are left out.

    `period` is the time between two predictions, and `window_end` the time from a cue to the end of the
    window that the decoder was trained on. `lookahead` is how long after its `time` a prediction can be
    made, which counts in the time to a decision. All are in seconds.

    Returns
    -------
    dict
        It is empty if no trial is left. Otherwise it has these keys, with None for an undefined score:

        - `n_trials`
        - `accuracy`: at `window_end` after the cue, which is the instant that is scored offline.
        - `accuracy_through_trial`: of all predictions from 1 s after the cue to the trial's end.
        - `accuracy_in_rest`: how often "rest" is predicted during rest, if that is a class.
        - `share_decided_correctly`: the share of trials during which the correct decision begins.
        - `seconds_to_correct_decision`: the median time from the cue to that decision.
        - `false_activations_per_minute`: decisions for a task that begin during rest, per minute of rest.
        - `accuracy_over_time`: pairs of [seconds since the cue, accuracy].
    """
    rows = _LoggedPredictions(log, classes, period)
    trials = [trial for trial in trials if rows.during(trial).any()]
    if not trials:
        return {}
    decision_delays = [delay + lookahead for delay in _delays_to_correct_decision(rows, trials)]
    return {
        "n_trials": len(trials),
        "accuracy": _accuracy_after_cue(rows, trials, window_end),
        "accuracy_through_trial": _accuracy_through_trials(rows, trials),
        "accuracy_in_rest": _accuracy_in_rest(rows, trials, classes),
        "share_decided_correctly": len(decision_delays) / len(trials),
        "seconds_to_correct_decision": float(np.median(decision_delays)) if decision_delays else None,
        "false_activations_per_minute": _false_activations_per_minute(rows, trials, classes),
        "accuracy_over_time": _accuracy_over_time(rows, trials, window_end),
    }


def _accuracy_after_cue(
    rows: _LoggedPredictions, trials: Sequence[CuedTrial], seconds: float
) -> float | None:
    """The accuracy of the latest prediction at so many seconds after each trial's cue.

    A trial does not count if that prediction is a whole period old or more, as when samples were lost or
    windows were skipped.
    """
    instants = np.array([trial.onset for trial in trials]) + seconds
    labels = np.array([trial.label for trial in trials], object)
    latest_rows = np.searchsorted(rows.times, instants + _TIME_TOLERANCE) - 1
    is_recent = (latest_rows >= 0) & (instants - rows.times[latest_rows] < rows.period - _TIME_TOLERANCE)
    if not is_recent.any():
        return None
    return float(np.mean(rows.predicted[latest_rows][is_recent] == labels[is_recent]))


def _accuracy_over_time(
    rows: _LoggedPredictions, trials: Sequence[CuedTrial], window_end: float
) -> list[list[float | None]]:
    """The accuracy every 0.1 s from the cue, as pairs of [seconds, accuracy or None].

    It goes on for 1 s beyond `window_end` or the median length of a trial, whichever is later.
    """
    usual_duration = float(np.median([trial.end - trial.onset for trial in trials]))
    # 1.05 is that second and half a step, which makes `arange` include the end.
    delays = np.round(np.arange(0, max(window_end, usual_duration) + 1.05, 0.1), 1)
    return [[float(delay), _accuracy_after_cue(rows, trials, delay)] for delay in delays]


def _accuracy_through_trials(rows: _LoggedPredictions, trials: Sequence[CuedTrial]) -> float | None:
    """The share of a trial's predictions that are correct after its first second, averaged over trials."""
    trial_accuracies = []
    for trial in trials:
        is_settled = rows.during(trial) & (rows.times - trial.onset >= _SETTLING_SECONDS)
        if is_settled.any():
            trial_accuracies.append(np.mean(rows.predicted[is_settled] == trial.label))
    return float(np.mean(trial_accuracies)) if trial_accuracies else None


def _accuracy_in_rest(
    rows: _LoggedPredictions, trials: Sequence[CuedTrial], classes: Sequence[str]
) -> float | None:
    """The share of predictions that say "rest", outside the trials and the first second after each."""
    rest_classes = [name for name in classes if name.lower() == REST]
    is_settled_rest = np.ones(len(rows.times), bool)
    for trial in trials:
        is_settled_rest &= (rows.times <= trial.onset) | (rows.times > trial.end + _SETTLING_SECONDS)
    if not rest_classes or not is_settled_rest.any():
        return None
    return float(np.mean(rows.predicted[is_settled_rest] == rest_classes[0]))


def _delays_to_correct_decision(rows: _LoggedPredictions, trials: Sequence[CuedTrial]) -> list[float]:
    """The seconds from the cue to the first correct decision, for each trial that has one.

    A decision that was already made before the cue is no response to it, and does not count.
    """
    delays = []
    for trial in trials:
        is_response = rows.during(trial) & rows.decision_begins & (rows.decisions == trial.label)
        if is_response.any():
            delays.append(float(rows.times[is_response][0] - trial.onset))
    return delays


def _false_activations_per_minute(
    rows: _LoggedPredictions, trials: Sequence[CuedTrial], classes: Sequence[str]
) -> float | None:
    """How often a decision for any class but "rest" begins outside the trials, per minute of that time."""
    is_rest = np.ones(len(rows.times), bool)
    for trial in trials:
        is_rest &= ~rows.during(trial)
    rest_minutes = is_rest.sum() * rows.period / 60
    if not rest_minutes:
        return None
    task_classes = np.array([name for name in classes if name.lower() != REST], object)
    is_activation = np.isin(rows.decisions, task_classes) & rows.decision_begins
    return float((is_activation & is_rest).sum() / rest_minutes)
