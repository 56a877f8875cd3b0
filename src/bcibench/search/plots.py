"""The plots of a study: its history, what mattered, and with several objectives the Pareto front."""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import optuna
from optuna.trial import TrialState

from bcibench.reports.figures import BLUE, GREY, ORANGE, figure
from bcibench.utils import ledger

_TRIALS_PER_OPTION = 10
log = logging.getLogger(__name__)


def plot_study(study: optuna.Study, objectives: Sequence[str], folder: Path) -> None:
    """Optuna's own plots are not used, since they go through pyplot and so through the caller's backend."""
    trials = study.get_trials(False, [TrialState.COMPLETE])
    if not trials:
        return
    for name in ("pareto_front.png", "importance.png"):
        ledger.discard(folder / name)
    numbers, values = [trial.number for trial in trials], np.array([trial.values for trial in trials])
    labels = [name if name.startswith("n_") else f"validation {name}" for name in objectives]
    better = np.maximum if study.directions[0] == optuna.study.StudyDirection.MAXIMIZE else np.minimum
    with figure(folder / "history.png") as axes:
        axes.plot(numbers, values[:, 0], "o", color=BLUE, label="complete trials")
        axes.step(numbers, better.accumulate(values[:, 0]), where="post", color=ORANGE, label="best so far")
        axes.set(xlabel="trial", ylabel=labels[0])
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend()
    if len(objectives) > 1:
        front = np.array([trial.values for trial in study.best_trials])
        with figure(
            folder / "pareto_front.png", 5 * len(labels) - 3, ncols=len(labels) - 1, squeeze=False
        ) as row:
            for other, axes in enumerate(row[0], 1):
                axes.plot(values[:, other], values[:, 0], "o", color=GREY, alpha=0.5, label="complete trials")
                axes.plot(front[:, other], front[:, 0], "o", color=ORANGE, label="Pareto front")
                axes.set(xlabel=labels[other], ylabel=labels[0])
                axes.legend()
    _plot_importance(study, labels[0], folder / "importance.png")


def _plot_importance(study: optuna.Study, label: str, path: Path) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            shares = optuna.importance.get_param_importances(study, target=lambda trial: trial.values[0])
    except (ValueError, RuntimeError) as error:  # too few trials, or all alike
        log.info("No importance plot: %s", error)
        return
    with figure(path, 7, 1.4 + 0.3 * len(shares)) as axes:
        axes.barh(list(shares)[::-1], list(shares.values())[::-1], color=BLUE)
        count = len(study.get_trials(False, [TrialState.COMPLETE]))
        doubt = ": too few to rely on" if count < _TRIALS_PER_OPTION * len(shares) else ""
        axes.set(xlabel=f"importance for the {label}\nfrom {count} trials{doubt}")
