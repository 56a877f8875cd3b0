"""Scoring a live session's log against its markers."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.data.recording import Event
from bcibench.utils.files import unescape_cell

REST = "rest"
_SETTLING_SECONDS = 1.0


@dataclass(frozen=True)
class Trial:
    onset: float
    end: float
    label: str


def read_log(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, converters={"decision": unescape_cell})


def task_trials(cues: Sequence[Event], sfreq: float, window_end: float) -> list[Trial]:
    """A trial lasts as long as its marker says, or else to the end of the decoder's window.

    All other time is rest.
    """
    return [
        Trial(
            cue.sample / sfreq,
            (cue.sample / sfreq)
            + (cue.length / sfreq if cue.length / sfreq >= _SETTLING_SECONDS else window_end),
            cue.name,
        )
        for cue in cues
        if cue.name.lower() != REST
    ]


def score_log(
    log: pd.DataFrame,
    trials: Sequence[Trial],
    classes: Sequence[str],
    period: float,
    window_end: float,
) -> dict[str, Any]:
    """`period` is the time between predictions. Accuracies take the likeliest class, unsmoothed.

    A decision that already stood before the cue is no response to it, and does not count.
    """
    times, decisions = log["time"].to_numpy(), log["decision"].to_numpy(object)
    guesses = np.array(classes, object)[log[[f"p_{name}" for name in classes]].to_numpy().argmax(axis=1)]
    trials = [trial for trial in trials if ((times > trial.onset) & (times <= trial.end + 1e-9)).any()]
    if not trials:
        return {}
    onsets, labels = (
        np.array([t.onset for t in trials]),
        np.array([t.label for t in trials], object),
    )

    def accuracy_at(delay: float) -> float | None:
        latest = np.searchsorted(times, onsets + delay + 1e-9) - 1
        fresh = (latest >= 0) & (onsets + delay - times[latest] < period - 1e-9)
        return float(np.mean(guesses[latest][fresh] == labels[fresh])) if fresh.any() else None

    changes = np.r_[True, decisions[1:] != decisions[:-1]]
    waits, held = [], []
    resting, settled_rest = np.ones((2, len(times)), bool)
    for trial in trials:
        since = times - trial.onset
        during = (since > 0) & (times <= trial.end + 1e-9)
        resting &= ~during
        settled_rest &= (since <= 0) | (times > trial.end + _SETTLING_SECONDS)
        waits += since[during & changes & (decisions == trial.label)][:1].tolist()
        if (late := during & (since >= _SETTLING_SECONDS)).any():
            held.append(np.mean(guesses[late] == trial.label))

    is_rest = np.array([name.lower() == REST for name in classes])
    active = np.isin(decisions, np.array(classes, object)[~is_rest])
    begins = active & changes
    rest_minutes = resting.sum() * period / 60
    longest = max(window_end, float(np.median([trial.end - trial.onset for trial in trials])))
    delays = np.round(np.arange(0, longest + 1.05, 0.1), 1)
    knows_rest = is_rest.any() and settled_rest.any()
    return {
        "n_trials": len(trials),
        "accuracy": accuracy_at(window_end),
        "accuracy_through_trial": float(np.mean(held)) if held else None,
        "accuracy_in_rest": float(np.mean(guesses[settled_rest] == classes[int(is_rest.argmax())]))
        if knows_rest
        else None,
        "share_decided_correctly": len(waits) / len(trials),
        "seconds_to_correct_decision": float(np.median(waits)) if waits else None,
        "false_activations_per_minute": float((begins & resting).sum() / rest_minutes)
        if rest_minutes
        else None,
        "accuracy_over_time": [[float(delay), accuracy_at(delay)] for delay in delays],
    }
