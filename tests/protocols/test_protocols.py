from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcibench.errors import InputError
from bcibench.protocols.across import LeaveOneSubjectOut, SubjectHoldout, SubjectKFold
from bcibench.protocols.base import Fold
from bcibench.protocols.finetune import FineTune
from bcibench.protocols.folds import make_folds
from bcibench.protocols.guard import LeakageError, check_fold, find_overlapping
from bcibench.protocols.nested import InnerFolds, SetAside, identify_rows
from bcibench.protocols.within import (
    Chronological,
    RandomSplits,
    RunTransfer,
    SessionTransfer,
    WithinSubjectKFold,
)

PROTOCOLS = [
    SubjectKFold(k=3, shuffle=True),
    SubjectHoldout(test_subjects=[2]),
    LeaveOneSubjectOut(),
    WithinSubjectKFold(k=3),
    SessionTransfer(),
    RunTransfer(pooled=True),
    Chronological(),
    RandomSplits(repeats=2, valid=0.2),
    FineTune(valid=0.2, test_subjects=[1, 3]),
    FineTune(test_runs=[2]),
]


def make_table(n_subjects=3, per_run=10, length=1.0):
    cells = product(range(1, n_subjects + 1), "12", "12", range(per_run))
    rows = [
        (str(s), day, run, float(t), "ab"[t % 2], f"{s}-{day}-{run}", t, t + length)
        for s, day, run, t in cells
    ]
    table = pd.DataFrame(
        rows, columns=["subject", "session", "run", "onset", "label", "recording", "start", "stop"]
    )
    return table.assign(digest=table.index.astype(str))


def seconds(table, rows):
    return {
        (r.recording, t)
        for r in table.iloc[rows].itertuples()
        for t in range(int(2 * r.start), int(2 * r.stop))
    }


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=lambda p: type(p).__name__)
@settings(max_examples=4)
@given(st.integers(3, 4), st.sampled_from([1.0, 1.5]), st.sampled_from([0, 0.2]), st.integers(0, 9))
def test_no_signal_is_on_two_sides(protocol, n_subjects, length, validation, seed):
    table = make_table(n_subjects, 20, length)
    for fold in make_folds(protocol, table, "ab", seed, validation):
        sides = [
            seconds(table, rows) for rows in (fold.train, fold.valid, fold.tune, fold.tune_valid, fold.test)
        ]
        assert all(not a & b for a, b in combinations(sides, 2))
        assert len(fold.valid) > 0 or not validation
        assert fold.purged == 0 or length > 1
        if isinstance(protocol, SubjectKFold | SubjectHoldout | LeaveOneSubjectOut):
            assert not set(table["subject"][fold.test]) & set(table["subject"][np.r_[fold.train, fold.valid]])


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=lambda p: type(p).__name__)
def test_a_search_never_sees_what_is_set_aside(protocol):
    table = make_table(4, 20)
    outer = make_folds(SetAside(outer=protocol), table, "ab", 0)
    pinned = identify_rows(table, outer[0]).iloc[np.concatenate([fold.test for fold in outer])].tolist()
    fewer = table.drop([3, 17, 19, 99]).reset_index(drop=True)  # as under a longer window
    aside = set(table["digest"].iloc[np.concatenate([fold.test for fold in outer])])
    for fold in make_folds(InnerFolds(outer=protocol, pinned=pinned, k=2), fewer, "ab", 0):
        assert not aside & set(fewer["digest"].iloc[np.r_[fold.seen, fold.test]])


@given(st.integers(2, 7), st.booleans())
def test_cross_validation_tests_every_trial_once(k, within):
    table = make_table(7)
    folds = make_folds(WithinSubjectKFold(k=k) if within else SubjectKFold(k=k), table, "ab", 0)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(table.index)


def test_subjects_are_consecutive_in_number_order():
    table = make_table(11)
    tested = [
        table["subject"][fold.test].unique().tolist()
        for fold in make_folds(SubjectKFold(k=3), table, "ab", 0)
    ]
    assert tested == [["1", "2", "3", "4"], ["5", "6", "7", "8"], ["9", "10", "11"]]


def test_shares_and_order():
    table = make_table(1)
    assert make_folds(Chronological(), table, "ab", 0)[0].test.tolist() == [16, 17, 18, 19, 36, 37, 38, 39]
    assert make_folds(SessionTransfer(), table, "ab", 0)[0].test.tolist() == list(range(20, 40))
    first, second = make_folds(RandomSplits(repeats=2, valid=0.2), table, "ab", 0)
    assert (len(first.train), len(first.valid), len(first.test)) == (24, 8, 8)
    assert first.test.tolist() != second.test.tolist()


def test_a_class_with_its_own_run_is_divided_in_time():
    table = make_table(1).query("session == '1'")
    rest = table.head(10).assign(run="0", label="rest", recording="baseline", digest=list("abcdefghij"))
    table = pd.concat([rest, table], ignore_index=True)
    fold = make_folds(RunTransfer(test_runs=[2]), table, ["a", "b", "rest"], 0)[0]
    assert fold.test.tolist() == [5, 6, 7, 8, 9, *range(20, 30)]


@given(
    st.lists(st.tuples(st.sampled_from("xy"), st.integers(0, 30), st.integers(1, 9)), min_size=2, max_size=12)
)
def test_overlap_equals_comparing_every_pair(spans):
    table = pd.DataFrame([(r, s, s + n) for r, s, n in spans], columns=["recording", "start", "stop"])
    rows, others = np.array_split(table.index.to_numpy(), 2)
    assert find_overlapping(table, rows, others).tolist() == [
        bool(seconds(table, [r]) & seconds(table, others)) for r in rows
    ]


@pytest.mark.parametrize(
    ("change", "test", "message"),
    [
        ({}, [5, 50], "1 trials are"),
        ({"digest": "0"}, [50], "copies of 1 trials"),
        ({"recording": "1-1-1", "start": 0.5}, [50], "overlapping"),
        ({}, [30], "subject 1 is"),
        ({"recording": "1-1-1", "start": 90, "stop": 91}, [50], "filed under two subjects"),
    ],
)
def test_the_guard_names_each_leak(change, test, message):
    table = make_table().astype({"start": float})
    for column, value in change.items():
        table.loc[50, column] = value
    with pytest.raises(LeakageError, match=message):
        check_fold(table, Fold("f", np.arange(10), np.array(test), new_subjects=True), "ab")


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        (SubjectHoldout(test_subjects=[9]), "no subject 9"),
        (SubjectHoldout(test_subjects=[1, 2, 3]), "nobody to train on"),
        (SessionTransfer(test_sessions=[1, 2]), "nothing to train on"),
        (WithinSubjectKFold(k=30), "30 trials of each class"),
    ],
)
def test_impossible_splits(protocol, message):
    with pytest.raises(InputError, match=message):
        make_folds(protocol, make_table(), "ab", 0)
