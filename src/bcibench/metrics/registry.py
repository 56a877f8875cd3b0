"""Every metric that `metric=` can name. To add one, add an entry to `METRICS`.

`bcibench run`, hyperparameter searches, early stopping, `bcibench compare`, the plots and the logging to
MLflow all read this table.

A metric is computed from `labels`, the class indices of shape (trials,), and `probabilities`, of shape
(trials, classes). The predicted class of a trial is the one with the highest probability.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from bcibench.errors import InputError, suggest
from bcibench.metrics import formulas

# Classes count as balanced if the rarest has at least this share of the commonest's trials.
_BALANCED_RATIO = 2 / 3


@dataclass(frozen=True)
class Metric:
    """One way to score predictions. A higher score is always better, and the best is 1."""

    title: str
    """Its name in the middle of a sentence."""
    compute: Callable[[np.ndarray, np.ndarray], float]
    """The score, from labels and probabilities."""
    chance_level: Callable[[np.ndarray], float]
    """The best score to be expected from guessing, given each class's share of the trials."""
    trial_contributions: Callable[[np.ndarray, np.ndarray], np.ndarray] = formulas.accuracy_contributions
    """What each trial would add to the score if it were of each class: (trials, classes).

    `permutation_p_value` in `chance.py` sums these. A metric that is no such sum, like kappa, keeps the
    default, and is then tested by its share of correct predictions.
    """
    torchmetrics_function: str | None = None
    """The name of the same metric in `torchmetrics.functional.classification`, if it is there."""
    torchmetrics_options: Mapping[str, Any] = field(default_factory=dict)
    """The arguments that make that function agree with `compute`, as long as every class has trials."""
    in_percent: bool = False
    """Whether it is shown as a percentage. It is always stored as a fraction."""
    lowest: float = 0
    """The worst possible score, at which confidence intervals are cut."""
    needs_two_classes: bool = False
    """Whether it is undefined when all trials are of one class."""
    uses_probabilities: bool = False
    """Whether it depends on the probabilities, and not only on the predicted class.

    Each fold's model has its own scale of probabilities, so such a metric is computed fold by fold and
    then averaged. The others are computed over the trials of all folds together, except that the accuracy
    in result.json is a mean over folds too (see `scoring.py`).
    """


METRICS: dict[str, Metric] = {
    "accuracy": Metric(
        title="accuracy",
        compute=formulas.accuracy,
        chance_level=lambda class_shares: class_shares.max(),
        torchmetrics_function="multiclass_accuracy",
        torchmetrics_options={"average": "micro"},
        in_percent=True,
    ),
    "balanced_accuracy": Metric(
        title="balanced accuracy",
        compute=formulas.balanced_accuracy,
        chance_level=lambda class_shares: 1 / len(class_shares),
        trial_contributions=formulas.balanced_accuracy_contributions,
        torchmetrics_function="multiclass_accuracy",
        torchmetrics_options={"average": "macro"},
        in_percent=True,
    ),
    "roc_auc": Metric(
        title="ROC-AUC",
        compute=formulas.roc_auc,
        chance_level=lambda class_shares: 0.5,
        trial_contributions=formulas.roc_auc_contributions,
        torchmetrics_function="multiclass_auroc",
        needs_two_classes=True,
        uses_probabilities=True,
    ),
    "kappa": Metric(
        title="kappa",
        compute=formulas.cohens_kappa,
        chance_level=lambda class_shares: 0,
        torchmetrics_function="multiclass_cohen_kappa",
        lowest=-1,
        needs_two_classes=True,
    ),
    "macro_f1": Metric(
        title="macro F1",
        compute=formulas.macro_f1,
        chance_level=lambda class_shares: 1 / len(class_shares),  # by guessing in the classes' proportions
        trial_contributions=formulas.macro_f1_contributions,
        torchmetrics_function="multiclass_f1_score",
    ),
}

# The types of options that name a metric. pydantic can use them, but mypy cannot read `Literal[*METRICS]`.
MetricName: TypeAlias = Literal[*METRICS]  # type: ignore[valid-type]
MetricOrAuto: TypeAlias = Literal["auto", *METRICS]  # type: ignore[valid-type]


def get_metric(name: str) -> Metric:
    """Look up a metric, and refuse a name that is not in the table."""
    if name not in METRICS:
        raise InputError(f"metric: there is no metric '{name}'. {suggest(name, METRICS)}")
    return METRICS[name]


def compute_score(metric: str, labels: np.ndarray, probabilities: np.ndarray) -> float:
    """Compute the named metric. The result is NaN if it needs two classes and the labels hold one."""
    definition = get_metric(metric)
    if definition.needs_two_classes and labels.min() == labels.max():
        return float("nan")
    # Two scores that differ only by rounding errors must count as a tie, as in early stopping.
    return round(float(definition.compute(labels, probabilities)), 14)


def choose_metric(requested: str, labels: Any) -> tuple[str, str]:
    """Resolve `metric=auto` for trials with these labels, which may be class names or indices.

    That is accuracy if the classes are about balanced. Otherwise it is ROC-AUC for two classes, and balanced
    accuracy for more. Any `requested` name but "auto" is returned as it is.

    Returns the metric's name, and the reason as a clause that can follow the word "since".
    """
    if requested != "auto":
        return requested, f"metric={requested} asks for it"
    _, class_sizes = np.unique(np.asarray(labels), return_counts=True)
    if class_sizes.min() >= _BALANCED_RATIO * class_sizes.max() - 1e-9:  # allows for a rounding error
        return "accuracy", "the classes are balanced"
    largest_share = class_sizes.max() / class_sizes.sum()
    reason = f"the classes are not balanced: the commonest has {largest_share:.0%} of the trials"
    if len(class_sizes) == 2:
        return "roc_auc", reason
    return "balanced_accuracy", reason
