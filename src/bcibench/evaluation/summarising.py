"""Computing the scores and warnings of result.json from an experiment's tested folds.

`summary.py` explains each key. A `Plan` is an experiment with its trials and folds. `predictions` is the
table of all folds' test predictions, whose columns `predictions.py` lists.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from bcibench.data.identifiers import sort_identifiers
from bcibench.evaluation.experiment import Plan
from bcibench.evaluation.fold_result import FoldResult
from bcibench.evaluation.left_out import count_left_out, warn_of_lost_training_trials
from bcibench.evaluation.summary import EvaluationSummary, FoldSummary, SubjectSummary, score_in
from bcibench.metrics.below_chance import find_parts_below_chance, word_below_chance
from bcibench.metrics.chance import SIGNIFICANCE_LEVEL, chance_level, folds_p_value, p_value_against_chance
from bcibench.metrics.paradigms import compute_transfer_rate, score_by_repetitions, score_by_trials_seen
from bcibench.metrics.scoring import compute_all_scores, is_correct, score_predictions
from bcibench.metrics.verdicts import find_one_class_folds, one_class_warnings, score_warnings
from bcibench.models.base import NetworkModel
from bcibench.preprocessing.steps import TrialStep

# If the standard deviation of a network's input is below this, the input is guessed to be still in volts.
_LARGEST_INPUT_IN_VOLTS = 1e-3


def summarise(plan: Plan, results: Sequence[FoldResult], predictions: pd.DataFrame) -> EvaluationSummary:
    """Summarise the `results` of all folds of a plan. `predictions` are theirs, joined into one table."""
    experiment, trials = plan.experiment, plan.trials
    folds: list[FoldSummary] = [
        {**result.summary, "decoder": str(result.decoder), "reused": result.reused} for result in results
    ]
    metric, metric_reason = plan.chosen_metric
    if predictions["label"].nunique() < 2 and metric != "accuracy":
        metric, metric_reason = "accuracy", "only one class is tested"

    scores = compute_all_scores(predictions, trials.classes)
    fold_scores = _scores_of_folds(folds, metric).dropna()
    train_accuracy = float(np.mean([fold["train_accuracy"] for fold in folds]))
    p_value, below_chance, warnings = _test_against_chance(plan, folds, predictions, metric)
    subjects = _summarise_subjects(folds, predictions, metric)
    subject_scores = pd.Series([subject["score"] for subject in subjects], dtype=float).dropna()
    summary: EvaluationSummary = {
        **cast(EvaluationSummary, scores),  # every metric, with chance, precision and recall
        "train_accuracy": train_accuracy,
        "metric": metric,
        "metric_reason": metric_reason,
        "score": scores[metric],
        "score_std": float(fold_scores.std()) if len(fold_scores) > 1 else None,
        "score_chance": chance_level(predictions["label"], metric),
        "pooled_accuracy": float(is_correct(predictions).mean()),
        "at_chance": p_value > SIGNIFICANCE_LEVEL,
        "chance_p": p_value,
        "below_chance": below_chance,
        "one_class_folds": list(find_one_class_folds(predictions)),
        "test_minus_train": scores["accuracy"] - train_accuracy,
        **plan.data_facts,
        "synthetic": experiment.dataset.synthetic,
        "uses_unlabelled_test_data": any(
            isinstance(step, TrialStep) and step.adapts for step in experiment.preprocessing
        ),
        "uses_earlier_test_labels": bool(experiment.training.online_lr),
        "adaptation": experiment.adaptation,
        "dropped": trials.dropped,
        "warnings": [*trials.warnings, *warn_of_lost_training_trials(plan, results), *warnings],
        "folds": folds,
        "subject_scores": subjects,
        "subject_mean": float(subject_scores.mean()) if len(subject_scores) else None,
        "subject_std": float(subject_scores.std()) if len(subject_scores) > 1 else None,
        "left_out": count_left_out(plan, results),
    }
    if experiment.tuning:  # protocol=finetune, which also tests before the fine-tuning
        summary["accuracy_before"] = float(np.mean([fold["accuracy_before"] for fold in folds]))
        if len(fold_scores):
            summary["score_before"] = float(_scores_of_folds(folds, f"{metric}_before").mean())
    # The paradigm is guessed from the model and from the length of the trials.
    if plan.eeg_paradigm == "evoked" and predictions["label"].nunique() > 1:
        summary["repetitions"] = score_by_repetitions(predictions, metric)
    if plan.eeg_paradigm == "ssvep":
        summary["itr"] = compute_transfer_rate(predictions, len(trials.classes), experiment.dataset.window)
    if experiment.adapts_in_order:
        summary["score_by_trials_seen"] = score_by_trials_seen(predictions, metric)
    first_history = results[0].history  # a dict of scores for each epoch; "watched" means on the test trials
    if experiment.training.draw_test_loss and first_history and "watched_loss" in first_history[0]:
        summary["loss_by_epoch"] = _mean_losses_by_epoch(results)
    return summary


def _scores_of_folds(folds: Sequence[FoldSummary], key: str) -> pd.Series:
    """Each fold's value of `key`, with NaN where it is not defined."""
    return pd.Series([score_in(fold, key) for fold in folds], dtype=float)


def _summarise_subjects(
    folds: Sequence[FoldSummary], predictions: pd.DataFrame, metric: str
) -> list[SubjectSummary]:
    """Score each tested subject over all the folds that test them."""
    rows_by_subject = dict(list(predictions.groupby("subject")))
    subjects = []
    for subject in sort_identifiers(predictions["subject"]):
        rows = rows_by_subject[subject]
        own_folds = [folds[index] for index in rows["fold"].unique()]
        score = score_predictions(rows, metric)
        entry: SubjectSummary = {
            "subject": subject,
            "n_folds": len(own_folds),
            "n_train": round(_scores_of_folds(own_folds, "n_train").mean()),
            "n_trained": round(_scores_of_folds(own_folds, "n_trained").mean()),
            "n_test": len(rows),
            "train_accuracy": float(_scores_of_folds(own_folds, "train_accuracy").mean()),
            "accuracy": float(is_correct(rows).mean()),
            "score": None if np.isnan(score) else score,
        }
        if "predicted_before" in rows:
            entry["accuracy_before"] = float((rows["predicted_before"] == rows["label"]).mean())
        subjects.append(entry)
    return subjects


def _test_against_chance(
    plan: Plan, folds: Sequence[FoldSummary], predictions: pd.DataFrame, metric: str
) -> tuple[float, list[str], list[str]]:
    """The p-value of the score against chance, the names of what is far below chance, and the warnings."""
    experiment = plan.experiment
    # Whether the model was trained or fine-tuned on the people whom it is tested on.
    knows_subjects = not plan.folds[0].new_subjects or bool(experiment.tuning)
    mutual = plan.folds_train_on_each_other and experiment.model.learns_from_labels
    p_value = p_value_against_chance(predictions, knows_subjects, metric, mutual)
    if experiment.shuffle_labels:
        # Each fold's model is then a random rule, which may happen to follow a true difference between the
        # classes. So the score counts as above chance only if a t-test over the folds is significant too.
        p_value = max(p_value, folds_p_value(predictions, metric))
    else:  # a random rule may just as well follow the opposite of that difference
        below_chance = find_parts_below_chance(predictions, metric, knows_subjects, mutual)
        if below_chance:  # this also explains a score that is not above chance
            warnings = [word_below_chance(below_chance, metric), *one_class_warnings(predictions)]
            return p_value, list(below_chance), warnings
    warnings = score_warnings(predictions, knows_subjects, metric, p_value)
    input_scale = folds[0]["input_scale"]
    # These warnings all say that the model learnt little, so the last is given a likely cause.
    if warnings and isinstance(experiment.model, NetworkModel) and input_scale < _LARGEST_INPUT_IN_VOLTS:
        warnings[-1] += (
            f" The network's input is in volts (about {input_scale:.0e}), which is too small "
            "for a short training. Add preprocessing=microvolts or zscore."
        )
    return p_value, [], warnings


def _mean_losses_by_epoch(results: Sequence[FoldResult]) -> dict[str, list[float]]:
    """The training and test loss of each epoch, averaged over folds.

    Only a fold's first training (its stage 0) counts: not its fine-tuning, nor an ensemble's later members.
    """
    epochs = pd.concat(pd.DataFrame(result.history).query("stage == 0") for result in results)
    losses = epochs.groupby("epoch")[["train_loss", "watched_loss"]].mean()
    return {"train": losses["train_loss"].tolist(), "test": losses["watched_loss"].tolist()}
