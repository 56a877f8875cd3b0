"""Keeping a decoder that adapts during the test from scoring by the order of the classes.

A decoder that learns from each test label (`training.online_lr`) leans towards the classes that it has just
been shown. If the trials come class by class, or in long blocks, that alone is right most of the time, even
on noise. A running step, such as `running_align`, is shown no labels. But it treats a session's first trials
differently from its later ones, so it tells the model where in the session a trial lies.

The order is judged without the signal: by how often a trial's class can be guessed from the labels before it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bcibench.data.trials import Trials
from bcibench.errors import LeakageError
from bcibench.preprocessing.running import RunningStep
from bcibench.preprocessing.steps import Step

# A trial is guessed to be of the commonest class among this many before it. The first finds blocks, and the
# second finds a class that is merely commoner in one part of a session.
_MEMORIES = (1, 8)
# The order gives the classes away if the guesses gain this much accuracy over luck, at this p-value. Cues
# that are drawn at random then do so in about 2 of 10,000 datasets.
_CLEAR_GAIN = 0.05
_CLEAR_P_VALUE = 1e-4
# A few trials cannot reach that p-value in any order, so a large gain is suspected at a laxer one.
_SUSPECT_GAIN = 0.25
_SUSPECT_P_VALUE = 0.01


class OrderGuess(NamedTuple):
    """How well the classes can be guessed from the labels of earlier trials alone."""

    accuracy: float
    luck: float
    """The accuracy to expect of the same guesses if the order were random."""
    p_value: float

    @property
    def is_clear(self) -> bool:
        return self.p_value < _CLEAR_P_VALUE and self.accuracy - self.luck > _CLEAR_GAIN

    @property
    def is_suspect(self) -> bool:
        is_large = self.p_value < _SUSPECT_P_VALUE and self.accuracy - self.luck > _SUSPECT_GAIN
        return self.is_clear or is_large

    def __str__(self) -> str:
        return (
            f"the tested trials come in blocks of one class, or mostly of one: the earlier labels alone give "
            f"away {self.accuracy:.0%} of them, against {self.luck:.0%} in a random order"
        )


def check_class_order(
    trials: Trials, tested_rows: Sequence[np.ndarray], steps: Sequence[Step], online_lr: float | None
) -> list[str]:
    """Refuse to learn from test labels whose order gives the classes away. Returns warnings of lesser cases.

    `tested_rows` has, for each decoder that is tested, the row numbers of its test trials.
    """
    running_steps = [type(step).__name__ for step in steps if isinstance(step, RunningStep)]
    if not online_lr and not running_steps:
        return []
    guess = _guess_from_order(trials.labels, trials.sessions, tested_rows)
    if not guess.is_suspect:
        return []
    # protocol=within_subject tests a stretch of each class's trials. Even if the cues are shuffled, those
    # stretches need not be at the same time, so a fold's trials can come in blocks that the session lacks.
    all_tested_rows = np.unique(np.concatenate(tested_rows))
    is_due_to_folds = not _guess_from_order(trials.labels, trials.sessions, [all_tested_rows]).is_suspect
    if online_lr:
        if is_due_to_folds:
            remedy = (
                "mix each fold's classes, since the cues themselves are in no such order: with "
                "protocol=within_subject, add protocol.shuffle=true"
            )
        else:
            remedy = "use trials in the order of randomised cues"
        message = (
            f"training.online_lr learns from each test label, and {guess}. Even noise could score above "
            f"chance. Set training.online_lr=null, or {remedy}."
        )
        if guess.is_clear:
            raise LeakageError(message)
        return [message]
    if is_due_to_folds:  # a trial's place then says nothing of its class that a model could learn
        return []
    return [
        f"{running_steps[0]} follows each session in its stored order, and {guess}. The score may then "
        "reflect a trial's place in the session, and the running mean follows the class. Check it with "
        "align or centre in that step's place, which ignore the order."
    ]


def warn_of_cue_order(cue_names: Sequence[str]) -> list[str]:
    """Warn if a live session, which has learnt from the labels of these cues, was given them in blocks."""
    labels = np.unique(cue_names, return_inverse=True)[1]
    guess = _guess_from_order(labels, np.zeros(len(labels), int), [np.arange(len(labels))])
    if not guess.is_suspect:
        return []
    return [
        f"online_lr learnt from each label, and {guess}. Even noise could score above chance. Set "
        "online_lr=0, or randomise the cues."
    ]


def _guess_from_order(
    labels: np.ndarray, sessions: np.ndarray, tested_rows: Sequence[np.ndarray]
) -> OrderGuess:
    """Guess each tested trial's class from the labels before it in its session, and test those guesses."""
    from scipy.special import betainc

    sequences = []  # the rows that one adapting decoder goes through, in order
    for rows in map(np.sort, tested_rows):
        sequences += [rows[sessions[rows] == session] for session in np.unique(sessions[rows])]
    sequences = [rows for rows in sequences if len(rows) > 1]
    if not sequences:
        return OrderGuess(accuracy=0, luck=0, p_value=1)

    guessed_rows = np.concatenate([rows[1:] for rows in sequences])
    class_shares = np.bincount(labels[np.concatenate(sequences)]) / sum(map(len, sequences))
    n_trials = len(np.unique(guessed_rows))  # a trial that several folds test counts once
    results = []
    for memory in _MEMORIES:
        guesses = np.concatenate([_guess_from_earlier(labels[rows], memory) for rows in sequences])
        accuracy = float(np.mean(guesses == labels[guessed_rows]))
        luck = float(class_shares[guesses].mean())
        # The binomial distribution's upper tail, for a number of successes that need not be whole.
        n_right = accuracy * n_trials
        p_value = float(betainc(n_right, n_trials - n_right + 1, luck)) if accuracy > luck else 1.0
        results.append(OrderGuess(accuracy, luck, p_value))
    return min(results, key=lambda guess: guess.p_value)


def _guess_from_earlier(labels: np.ndarray, memory: int) -> np.ndarray:
    """For each label but the first, give the commonest among the `memory` labels before it."""
    counts_so_far = np.eye(labels.max() + 1, dtype=int)[labels[:-1]].cumsum(axis=0)
    recent_counts = counts_so_far.copy()
    recent_counts[memory:] -= counts_so_far[:-memory]
    return recent_counts.argmax(axis=1)
