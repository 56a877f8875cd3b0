"""Plots of a hyperparameter search: its progress, the importance of each option, and the Pareto front.

A "study" is Optuna's record of a search, and a "trial" is one attempt with one choice of settings, not an EEG
trial. An objective is a metric that the search maximises, or a count of channels or parameters that it
minimises.

Optuna has such plots too, but they go through pyplot, and so would depend on the caller's Matplotlib backend.
"""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import optuna
from optuna.trial import TrialState

from bcibench.reports.figures import BLUE, GREY, ORANGE, open_figure
from bcibench.search.settings import is_count
from bcibench.utils import ledger

# With fewer complete trials than this for each varied option, the importance plot is marked as unreliable.
_MIN_TRIALS_PER_OPTION = 10
log = logging.getLogger(__name__)


def plot_study(study: optuna.Study, objectives: Sequence[str], folder: Path) -> None:
    """Write history.png, importance.png and, with several objectives, pareto_front.png into `folder`.

    Only complete trials are drawn, not pruned or failed ones. If there are none, nothing is written.
    importance.png is left out if Optuna cannot estimate the importances.
    """
    trials = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    if not trials:
        return
    # These two are not always drawn, so an earlier search's files must not be left in their place.
    for file_name in ("pareto_front.png", "importance.png"):
        ledger.discard(folder / file_name)
    trial_numbers = [trial.number for trial in trials]
    values = np.array([trial.values for trial in trials])  # (trials, objectives)
    axis_labels = [name if is_count(name) else f"validation {name}" for name in objectives]

    _plot_history(study, trial_numbers, values[:, 0], axis_labels[0], folder / "history.png")
    if len(objectives) > 1:
        _plot_pareto_front(study, values, axis_labels, folder / "pareto_front.png")
    _plot_importance(study, len(trials), axis_labels[0], folder / "importance.png")


def _plot_history(
    study: optuna.Study, trial_numbers: list[int], values: np.ndarray, axis_label: str, path: Path
) -> None:
    """Plot each trial's value of the first objective, `values` of shape (trials,), and the best so far."""
    if study.directions[0] == optuna.study.StudyDirection.MAXIMIZE:
        best_so_far = np.maximum.accumulate(values)
    else:
        best_so_far = np.minimum.accumulate(values)
    with open_figure(path) as axes:
        axes.plot(trial_numbers, values, "o", color=BLUE, label="complete trials")
        axes.step(trial_numbers, best_so_far, where="post", color=ORANGE, label="best so far")
        axes.set(xlabel="trial", ylabel=axis_label)
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend()


def _plot_pareto_front(study: optuna.Study, values: np.ndarray, axis_labels: list[str], path: Path) -> None:
    """Plot the first objective against each of the others. `values` has shape (trials, objectives).

    The Pareto front is highlighted: the trials that no other beats in one objective without being worse in
    another.
    """
    front = np.array([trial.values for trial in study.best_trials])
    n_panels = len(axis_labels) - 1
    width_in_inches = 2 + 5 * n_panels
    with open_figure(path, width_in_inches, ncols=n_panels, squeeze=False) as panels:
        # `squeeze=False` makes `panels` a grid of one row, even if it has only one panel.
        for objective, axes in enumerate(panels[0], start=1):
            axes.plot(values[:, objective], values[:, 0], "o", color=GREY, alpha=0.5, label="complete trials")
            axes.plot(front[:, objective], front[:, 0], "o", color=ORANGE, label="Pareto front")
            axes.set(xlabel=axis_labels[objective], ylabel=axis_labels[0])
            axes.legend()


def _plot_importance(study: optuna.Study, n_trials: int, objective_label: str, path: Path) -> None:
    """Draw a bar for each varied option: how much it mattered for the first objective, as Optuna sees it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            importances = optuna.importance.get_param_importances(study, target=lambda trial: trial.values[0])
    except (ValueError, RuntimeError) as error:  # there are too few trials, or all have the same value
        log.info("No importance plot: %s", error)
        return
    axis_label = f"importance for the {objective_label}\nfrom {n_trials} trials"
    if n_trials < _MIN_TRIALS_PER_OPTION * len(importances):
        axis_label += ": too few to rely on"
    height_in_inches = 1.4 + 0.3 * len(importances)
    with open_figure(path, width=7, height=height_in_inches) as axes:
        # Bars are drawn from the bottom up, so reversing them puts the most important option at the top.
        axes.barh(list(importances)[::-1], list(importances.values())[::-1], color=BLUE)
        axes.set(xlabel=axis_label)
