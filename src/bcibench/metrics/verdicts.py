"""Warning that a score is at chance, or that a model predicts one class for nearly every trial.

`predictions` is a table as in predictions.csv (see `scoring.py`), with each tested trial's `fold`, `subject`,
true `label` and `predicted` class. The tests against chance are in `chance.py`.

`by_subject` says that the model was trained on the people whom it is tested on. Chance accuracy is then that
of guessing each person's own commonest class, rather than the commonest class of all trials.
"""

import pandas as pd

from bcibench.errors import listing
from bcibench.metrics.chance import SIGNIFICANCE_LEVEL, binomial_p_value, chance_level, guessing_accuracy
from bcibench.metrics.formatting import format_score, metric_title
from bcibench.metrics.registry import choose_metric
from bcibench.metrics.scoring import is_correct, score_predictions

_NEARLY_ALL = 0.95  # as a share of a fold's test trials


def score_warnings(predictions: pd.DataFrame, by_subject: bool, metric: str, p_value: float) -> list[str]:
    """Warn of a score at chance, given the `p_value` of its test, and of folds that predict one class."""
    warnings = []
    if p_value > SIGNIFICANCE_LEVEL:
        if metric == "accuracy":
            warnings.append(_accuracy_at_chance(predictions, by_subject, p_value))
        else:
            warnings.append(_score_at_chance(predictions, metric, p_value))
    return [*warnings, *one_class_warnings(predictions)]


def one_class_warnings(predictions: pd.DataFrame) -> list[str]:
    """Give one warning about all folds that predict one class for nearly every trial, if there are any."""
    warnings = []
    if one_class_folds := find_one_class_folds(predictions):
        folds = listing((f"fold {fold} ({name})" for fold, name in one_class_folds.items()), limit=6)
        warning = f"The model predicts one class for nearly every trial in {folds}."
        # `metric=auto` chooses accuracy exactly if the classes are about balanced, so it serves to test that.
        auto_metric, _ = choose_metric("auto", predictions["label"])
        if auto_metric != "accuracy":
            warning += " The classes differ in size; training.balance_classes=true weights them equally."
        warnings.append(warning)
    return warnings


def accuracy_warnings(predictions: pd.DataFrame, by_subject: bool = False) -> list[str]:
    """`score_warnings` for accuracy, with the binomial test."""
    return score_warnings(predictions, by_subject, "accuracy", binomial_p_value(predictions, by_subject))


def find_one_class_folds(predictions: pd.DataFrame) -> dict[int, str]:
    """Find the folds that predict one class for nearly every trial. Returns that class by the fold's index.

    A fold does not count if nearly all of its test trials really are of that class.
    """
    class_by_fold = {}
    for fold, rows in predictions.groupby("fold"):
        predicted_shares = rows["predicted"].value_counts(normalize=True)
        favourite = predicted_shares.index[0]
        true_share = (rows["label"] == favourite).mean()
        if predicted_shares.iloc[0] >= _NEARLY_ALL and true_share < _NEARLY_ALL:
            class_by_fold[int(fold)] = favourite
    return class_by_fold


def _accuracy_at_chance(predictions: pd.DataFrame, by_subject: bool, p_value: float) -> str:
    """Word the warning for accuracy. It mentions the subjects only if they raise the chance level."""
    chance = guessing_accuracy(predictions, by_subject)
    whose = "each subject's" if chance > guessing_accuracy(predictions, by_subject=False) else "the"
    # The p-value is another test's if folds train on each other's trials, or with shuffle_labels=true.
    test = "binomial " if p_value == binomial_p_value(predictions, by_subject) else ""
    return (
        f"At chance: {is_correct(predictions).mean():.1%} correct over all test trials is not reliably "
        f"above the {chance:.1%} of always guessing {whose} commonest class ({test}p = {p_value:.2f})."
    )


def _score_at_chance(predictions: pd.DataFrame, metric: str, p_value: float) -> str:
    """Word the warning for any metric but accuracy."""
    score = format_score(metric, score_predictions(predictions, metric), unit="%")
    chance = format_score(metric, chance_level(predictions["label"], metric), unit="%")
    return (
        f"At chance: the {metric_title(metric)} of {score} is not reliably above {chance} "
        f"(p = {p_value:.2f})."
    )
