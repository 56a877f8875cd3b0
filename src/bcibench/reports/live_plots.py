"""The plots of `bcibench live`, which decodes a window that slides along a stream or a recording.

The functions here share these arguments:

- `log` is the command's predictions.csv, and must not be empty. It has a row for each prediction, with the
  `time` of the window's end in seconds, and a column `p_CLASS` for the probability of each class.
- `trials` are the stretches of time in which, by the markers, the person was asked to do a task. Each has
  an `onset` and an `end` in seconds, and its class as `label`. Rest is not among them.
- `scores` is the dict that `score_log` in `live/scoring.py` computed from those two, where its keys are
  listed. It is empty if there was no trial to score.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.live.scoring import CuedTrial
from bcibench.reports.figures import COLOURS, GREY, open_figure

# A long log is thinned out to between this many points and twice as many, which keeps drawing quick.
_ENOUGH_POINTS = 20_000
# A pause of more than this many of the usual steps between predictions is drawn as a gap in the curves.
_STEPS_IN_A_GAP = 20


def plot_live(
    log: pd.DataFrame,
    trials: Sequence[CuedTrial],
    classes: Sequence[str],
    scores: dict[str, Any],
    folder: Path,
) -> None:
    """Write class_curves.png into `folder`, and accuracy_over_time.png too if there are `scores`."""
    with open_figure(folder / "class_curves.png", width=13, height=3.2) as axes:
        draw_class_probabilities(axes, log, trials, classes)
    if scores:
        with open_figure(folder / "accuracy_over_time.png", width=6, height=3.4) as axes:
            draw_accuracy(axes, scores)
            axes.axhline(100 / len(classes), color=GREY, linestyle="--")  # guessing at random, in percent
            axes.set_title(f"{scores['n_trials']} trials; the dashed line is guessing")


def draw_class_probabilities(
    axes: Any, log: pd.DataFrame, trials: Sequence[CuedTrial], classes: Sequence[str]
) -> None:
    """Draw each class's probability over time, and shade that class's cued trials in the same colour."""
    stride = max(1, len(log) // _ENOUGH_POINTS)
    drawn_rows = log.iloc[::stride]
    times = drawn_rows["time"].to_numpy()
    time_steps = np.diff(times, prepend=times[0])
    follows_gap = time_steps > _STEPS_IN_A_GAP * np.median(time_steps)
    for index, name in enumerate(classes):
        colour = COLOURS[index % len(COLOURS)]
        probabilities = np.where(follows_gap, np.nan, drawn_rows[f"p_{name}"])  # a NaN breaks the line
        # Without the space, Matplotlib would keep a name that starts with "_" out of the legend.
        axes.plot(times, probabilities, color=colour, linewidth=0.8, label=f" {name}")
        for trial in trials:
            if trial.label == name and trial.onset < times[-1]:
                axes.axvspan(trial.onset, trial.end, color=colour, alpha=0.18, linewidth=0)
    axes.set(
        xlim=(0, times[-1]),
        ylim=(-0.02, 1.02),
        xlabel="time (s); true trials are shaded",
        ylabel="probability",
    )
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def draw_accuracy(axes: Any, scores: dict[str, Any], label: str | None = None) -> None:
    """Draw the share of trials that are predicted correctly, against the time since their cue.

    `label` names the curve in a legend, where several are drawn on the same axes.
    """
    seconds_since_cue, accuracies = np.array(scores["accuracy_over_time"], float).T
    axes.plot(seconds_since_cue, 100 * accuracies, label=label)
    axes.set(xlabel="time since the cue (s)", ylabel="task trials correct (%)", ylim=(-2, 102))
