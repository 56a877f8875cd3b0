"""On any table of trials, however ragged, a protocol keeps its promise or refuses."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcibench.errors import InputError
from bcibench.protocols.across import LeaveOneSubjectOut, SubjectHoldout, SubjectKFold
from bcibench.protocols.finetune import FineTune
from bcibench.protocols.fold_warnings import list_fold_warnings
from bcibench.protocols.folds import make_folds
from bcibench.protocols.nested import InnerFolds, SetAside
from bcibench.protocols.within import (
    Chronological,
    RandomSplits,
    RunTransfer,
    SessionTransfer,
    WithinSubjectKFold,
)

COLUMNS = ["subject", "session", "run", "onset", "label", "recording", "start", "stop"]


def table_of(runs, length=1.0):
    """From each (subject, session, run) to its labels in order."""
    rows = [
        (*whose, float(t), label, "-".join(whose), t, t + length)
        for whose, labels in runs.items()
        for t, label in enumerate(labels)
    ]
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.assign(digest=table.index.astype(str))


def ragged(seed):
    """Runs, sessions and classes go missing at random, some runs are tiny, and some trials overlap."""
    rng, runs = np.random.default_rng(seed), {("1", "1", "1"): "abc"}
    for whose in product("123", "123", "12"):
        if rng.random() < 0.8:
            classes = rng.choice(["abc", "ab", "bc", "a", "c"], p=[0.5, 0.25, 0.05, 0.1, 0.1])
            runs[whose] = rng.choice(list(classes), rng.choice([1, 3, 12], p=[0.1, 0.2, 0.7]))
    return table_of(runs, rng.choice([1.0, 1.0, 1.5]))


def new_subjects(protocol, table, folds):
    for fold in folds:
        tested = set(table["subject"][fold.test])
        assert not tested & set(table["subject"][np.r_[fold.train, fold.valid]])
        if not isinstance(protocol, FineTune):
            assert set(fold.test) == set(table.index[table["subject"].isin(tested)])
    everyone = [subject for fold in folds for subject in set(table["subject"][fold.test])]
    assert sorted(everyone) == sorted(getattr(protocol, "test_subjects", None) or set(table["subject"]))


def tuned(protocol, table, folds):
    new_subjects(protocol, table, folds)
    for fold in folds:
        assert len(fold.tune) and set(table["subject"][fold.tune]) == set(table["subject"][fold.test])
        if protocol.test_runs:
            by_run(protocol, table, [fold])


def each_once(protocol, table, folds):
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(table.index)


def by_session(protocol, table, folds):
    last = table.groupby("subject")["session"].transform("max")
    wanted = (
        table["session"].isin(protocol.test_sessions) if protocol.test_sessions else table["session"] == last
    )
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(table.index[wanted])
    for fold in folds:
        assert set(table["session"][fold.seen]) <= set(protocol.train_sessions or "123")


def by_run(protocol, table, folds):
    for fold in folds:
        own = table[
            table["subject"].isin(
                table["subject"][np.r_[fold.test, fold.tune if len(fold.tune) else fold.seen]]
            )
        ]
        named = (
            own["run"].isin(protocol.test_runs)
            if protocol.test_runs
            else own["recording"] == own.groupby("subject")["recording"].transform("last")
        )
        assert set(own.index[named]) <= set(fold.test)
        for label in set(own.loc[np.setdiff1d(fold.test, own.index[named]), "label"]):
            runs = own["recording"][own["label"] == label]
            assert not set(own["label"][own["recording"].isin(runs)]) & set(own["label"][named])


def in_time(protocol, table, folds):
    for fold in folds:
        for _, session in table.groupby(["subject", "session"]):
            tested, seen = session.index.intersection(fold.test), session.index.intersection(fold.seen)
            assert not len(tested) or not len(seen) or seen.max() < tested.min()


def in_proportion(protocol, table, folds):
    for fold in folds:
        sizes = table.groupby(["subject", "label"]).size()
        tested = table.iloc[fold.test].groupby(["subject", "label"]).size()
        assert ((tested - protocol.test * sizes[tested.index]).abs() <= 1).all()


PROMISES = [
    (SubjectKFold(k=2, shuffle=True), new_subjects),
    (SubjectHoldout(test_subjects=[2]), new_subjects),
    (LeaveOneSubjectOut(test_subjects=[1, 3, 1]), new_subjects),
    (FineTune(valid=0.2), tuned),
    (FineTune(test_runs=[2]), tuned),
    (WithinSubjectKFold(k=3), each_once),
    (WithinSubjectKFold(k=2, pooled=True, shuffle=True), each_once),
    (SessionTransfer(), by_session),
    (SessionTransfer(test_sessions=[2]), by_session),
    (SessionTransfer(test_sessions=[3], train_sessions=[1], pooled=True), by_session),
    (RunTransfer(), by_run),
    (RunTransfer(test_runs=[1], pooled=True), by_run),
    (Chronological(), in_time),
    (RandomSplits(repeats=2, valid=0.2), in_proportion),
]


@pytest.mark.parametrize(("protocol", "promise"), PROMISES, ids=[type(p).__name__ for p, _ in PROMISES])
def test_a_protocol_keeps_its_promise_or_refuses(protocol, promise):
    accepted = []

    @settings(max_examples=20)
    @given(st.integers(0, 10**6), st.sampled_from([0, 0, 0.2]))
    def check(seed, validation):
        table = ragged(seed)
        try:
            folds = make_folds(protocol, table, "abc", seed, validation)
        except InputError:
            return
        accepted.append(seed)
        promise(protocol, table, folds)
        for fold in folds:
            sides = [set(side) for side in (fold.train, fold.valid, fold.tune, fold.tune_valid, fold.test)]
            assert all(not a & b for a, b in combinations(sides, 2))
            assert set(table["label"][fold.train]) == set("abc") and (len(fold.valid) or not validation)
            if getattr(protocol, "pooled", None) is False:
                assert table["subject"][np.r_[fold.seen, fold.test]].nunique() == 1

    check()
    assert len(accepted) >= 3


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([protocol for protocol, _ in PROMISES]))
def test_a_search_never_sees_what_it_set_aside(seed, protocol):
    table = ragged(seed)
    try:
        aside = np.concatenate([fold.test for fold in make_folds(SetAside(outer=protocol), table, "abc", 0)])
        inner = make_folds(InnerFolds(outer=protocol, k=2), table, "abc", 0)
    except InputError:
        return
    assert not set(aside) & {row for fold in inner for row in np.r_[fold.seen, fold.test]}


@pytest.mark.parametrize(
    ("protocol", "second"),
    [(SessionTransfer(test_sessions=[2]), ("1", "2", "1")), (RunTransfer(), ("1", "1", "2"))],
)
def test_a_class_that_the_test_side_lacks_is_not_fetched_from_training(protocol, second):
    table = table_of({("1", "1", "1"): "abc" * 10, second: "ab" * 10})
    folds = make_folds(protocol, table, "abc", 0)
    assert folds[0].test.tolist() == list(range(30, 50))
    assert "No trial of c is tested" in list_fold_warnings(protocol, table, folds, "abc")[0]


def test_a_class_with_a_run_of_its_own_is_said_to_be_divided():
    table, protocol = (
        table_of({("1", "1", "1"): "c" * 10, ("1", "1", "2"): "ab" * 5, ("1", "1", "3"): "ab" * 5}),
        RunTransfer(),
    )
    (warning,) = list_fold_warnings(protocol, table, make_folds(protocol, table, "abc", 0), "abc")
    assert warning.startswith("c has runs of its own")


@pytest.mark.parametrize(
    ("protocol", "validation", "message"),
    [
        (SessionTransfer(train_sessions=[1, 2]), 0, "as the last of subject 1 is tested"),
        (SessionTransfer(), 0.2, "too few trials for training.validation"),
        (FineTune(test=0.6, valid=0.5), 0, "nothing to fine-tune on"),
    ],
)
def test_what_cannot_be_done_as_asked_is_refused(protocol, validation, message):
    table = table_of(dict.fromkeys(product("12", "12", "1"), "ab"))
    with pytest.raises(InputError, match=message):
        make_folds(protocol, table, "ab", 0, validation)
