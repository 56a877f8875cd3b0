"""Counting the trials that folds left out of their training, and warning if those are most of them.

A trial is "rejected" by a step such as `preprocessing=reject`, and "purged" if its signal overlaps that of a
held-out trial. Several folds may leave out the same trial, so the folds' counts cannot be added up.
"""

from collections.abc import Sequence

from bcibench.evaluation.experiment import Plan
from bcibench.evaluation.fold_result import FoldResult
from bcibench.evaluation.summary import LeftOutCounts


def count_left_out(plan: Plan, results: Sequence[FoldResult]) -> LeftOutCounts:
    """Count the different trials that at least one fold left out."""
    return {
        "rejected": len({row for result in results for row in result.rejected_rows}),
        "purged": len({row for fold in plan.folds for row in fold.purged_rows}),
        "of": len(plan.trials),
    }


def warn_of_lost_training_trials(plan: Plan, results: Sequence[FoldResult]) -> list[str]:
    """Warn, once for each cause, if some fold lost more than half of its training trials."""
    warnings = []
    worst = min((result.summary for result in results), key=lambda fold: fold["n_trained"] / fold["n_train"])
    if worst["n_trained"] < worst["n_train"] / 2:
        warnings.append(
            f"Most training trials were rejected: fold '{worst['name']}' kept {worst['n_trained']} of "
            f"{worst['n_train']}. Raise the limit, as with preprocessing.reject.peak_to_peak, or leave out "
            "noisy channels with dataset.exclude_channels."
        )
    fold = max(plan.folds, key=lambda fold: len(fold.purged_rows) / len(fold.seen))
    if len(fold.purged_rows) > len(fold.seen):
        warnings.append(
            f"Most training trials overlap a held-out trial: fold '{fold.name}' kept {len(fold.seen)} of "
            f"{len(fold.seen) + len(fold.purged_rows)}. Shorten dataset.window, or test on blocks in time, "
            "as protocol=within_subject does unless it shuffles."
        )
    return warnings
