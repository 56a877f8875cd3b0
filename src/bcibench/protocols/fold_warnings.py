"""Warnings about folds that are valid, but perhaps not what the user expects.

A fold that leaks test data into training is refused by guard.py. The cases here only change how a score
should be read, so the evaluation goes on. A "run" here is one recording within a session.

`table` has a row for each trial. A fold holds row numbers in it: `test` has those of its test trials, and
`seen` those of all trials that it trains, validates or fine-tunes on.
"""

from collections.abc import Mapping, Sequence

import pandas as pd

from bcibench.data.identifiers import sort_identifiers
from bcibench.errors import listing
from bcibench.protocols.base import Fold, Protocol
from bcibench.protocols.within import SessionTransfer, WithinProtocol


def list_fold_warnings(
    protocol: Protocol, table: pd.DataFrame, folds: Sequence[Fold], classes: Sequence[str]
) -> list[str]:
    """List the warnings about the folds that a protocol has made."""
    # A final fold trains a model for later use, and has no test trials.
    test_trials_by_fold = {fold.name: table.iloc[fold.test] for fold in folds if not fold.final}
    warnings = _check_for_untested_classes(table, test_trials_by_fold, classes)
    if _splits_by_run(protocol, folds):
        warnings += _check_for_divided_runs(table, folds)
    if isinstance(protocol, WithinProtocol) and protocol.pooled:  # one model for all subjects
        warnings += _check_for_untrained_subjects(table, folds)
    if isinstance(protocol, SessionTransfer) and not protocol.test_sessions:
        warnings += _check_session_order_is_clear(test_trials_by_fold)
    return warnings


def _check_for_untested_classes(
    table: pd.DataFrame, test_trials_by_fold: Mapping[str, pd.DataFrame], classes: Sequence[str]
) -> list[str]:
    """Warn of the classes that are missing from some folds' test trials, once for those of the same folds.

    A fold does not count if its tested subjects have no such trial at all, which loading them has warned of.
    """
    classes_by_folds: dict[tuple[str, ...], list[str]] = {}
    for class_name in classes:
        subjects_with_class = set(table.loc[table["label"] == class_name, "subject"])
        folds_without_class = tuple(
            f"'{fold_name}'"
            for fold_name, test_trials in test_trials_by_fold.items()
            if class_name not in set(test_trials["label"])
            and subjects_with_class & set(test_trials["subject"])
        )
        if folds_without_class:
            classes_by_folds.setdefault(folds_without_class, []).append(class_name)
    return [
        f"No trial of {listing(class_names)} is tested in fold {listing(fold_names, limit=4)}, so chance is "
        "higher there."
        for fold_names, class_names in classes_by_folds.items()
    ]


def _splits_by_run(protocol: Protocol, folds: Sequence[Fold]) -> bool:
    """Whether the protocol is `cross_run`, or `finetune` with its option `test_runs` set.

    Those two have the option `test_runs`. If it is not set, `cross_run` still tests on a run, the last, but
    `finetune` splits at random. `leave_one_run_out` does not count, since it never divides a run.
    """
    if not hasattr(protocol, "test_runs"):
        return False
    if protocol.test_runs:
        return True
    fine_tunes = any(len(fold.tune) for fold in folds)
    return not fine_tunes


def _check_for_divided_runs(table: pd.DataFrame, folds: Sequence[Fold]) -> list[str]:
    """Warn of the classes that are tested in a run which the model has also learnt from.

    That happens to a class that is recorded in runs of its own, such as rest in a baseline run.
    """
    run_numbers = table.groupby(["subject", "session", "run"]).ngroup()  # for each trial
    divided_classes: set[str] = set()
    for fold in folds:
        test_trials = table.iloc[fold.test]
        is_in_seen_run = run_numbers.iloc[fold.test].isin(run_numbers.iloc[fold.seen])
        divided_classes.update(test_trials.loc[is_in_seen_run, "label"])
    if not divided_classes:
        return []
    return [
        f"{listing(sorted(divided_classes))} has runs of its own, so it is tested on their last trials and "
        "trained on their first, not on other runs."
    ]


def _check_for_untrained_subjects(table: pd.DataFrame, folds: Sequence[Fold]) -> list[str]:
    """Warn of the subjects whom a within-subject protocol tests without having trained on them.

    With one model for all subjects, that happens to someone who has only one session, for example.
    """
    subjects = table["subject"]
    untrained_subjects: set[str] = set()
    for fold in folds:
        untrained_subjects |= set(subjects.iloc[fold.test]) - set(subjects.iloc[fold.seen])
    if not untrained_subjects:
        return []
    subject_list = listing(sort_identifiers(untrained_subjects))
    return [f"Subject {subject_list} is tested with no trial of their own in training."]


def _check_session_order_is_clear(test_trials_by_fold: Mapping[str, pd.DataFrame]) -> list[str]:
    """Warn if a session was tested because it comes last, and its name has no digit to confirm the order.

    Names such as 'pre' and 'post' may be sorted in another order than they were recorded in.
    """
    tested_sessions: set[str] = set()
    for test_trials in test_trials_by_fold.values():
        tested_sessions.update(test_trials["session"])
    if all(_has_digit(session) for session in tested_sessions):
        return []
    session_list = listing(sort_identifiers(tested_sessions))
    return [
        f"The session tested is {session_list}, the last in the data's order. If that "
        "is not the last in time, give protocol.test_sessions."
    ]


def _has_digit(text: str) -> bool:
    return any(character.isdigit() for character in text)
