"""Deciding whether two recordings hold the same signal, and in which trials.

A filter turns the phase at each frequency by a fixed angle. Those angles are estimated from the few trials
that made the pair a candidate, and with them every trial is paired with its most similar one. The recordings
then count as copies only if both of these hold:

- The pairs are far more alike than chance allows, given how alike the unpaired trials are.
- They agree at nearly every frequency that neither recording has had filtered out. Two people may share a
  flicker's response, a planted sinusoid or mains hum, but not the background EEG between those.

Agreement is measured by the pairwise phase consistency (Vinck et al. 2010), which is 1 for a fixed angle,
and on average 0 for unrelated signals, however few the trials.
"""

from typing import NamedTuple

import numpy as np

from bcibench.data.copies.candidates import Candidate
from bcibench.data.copies.sketch import Background

MIN_TRIALS = 3
"""Fewer trials than this never show that two recordings are copies."""
MIN_EVIDENCE = 30
"""The evidence is about minus the logarithm of the chance that unrelated trials pair up so well."""
MIN_AGREEING_SHARE = 0.7
"""Of the frequencies that were not filtered out, at least this share must agree."""

_ROUNDS = 3
_MIN_CONSISTENCY = 0.3  # for a frequency to agree
_MIN_FREQUENCIES = 3
# Two trials are paired only if they are at least this similar, as a share of the best pairs' similarity.
_MIN_RELATIVE_SIMILARITY = 0.6
# A frequency counts as filtered out of one recording if the ratio of their powers is off by this much.
_FILTERED_OUT_DB = 20
# So many of the strongest frequencies stand for the pass band. A peak of mains hum covers under half.
_N_PASS_BAND_FREQUENCIES = 9
# A pair "follows on" if it is at most this many trials after the previous pair in both recordings.
_MAX_STEP = 3
# What such a pair must exceed to add to the evidence. It is more than any single sinusoid can give, 1.
_COST_OF_FOLLOWING_PAIR = 2


class Comparison(NamedTuple):
    """How well the trials of two recordings pair up."""

    trials: np.ndarray
    """The paired trials of the first recording, as indices in its sketch."""
    other_trials: np.ndarray
    """Their partners in the second."""
    evidence: float
    agreeing_share: float
    gains_db: np.ndarray
    """At each frequency, the second recording's power over the first's, relative to that in the pass band."""

    @property
    def is_copy(self) -> bool:
        return self.evidence >= MIN_EVIDENCE and self.agreeing_share >= MIN_AGREEING_SHARE


def compare_recordings(first: Background, second: Background, candidate: Candidate) -> Comparison | None:
    """Pair up the trials of two recordings, and weigh the result. Returns None if too few pair up."""
    n_frequencies = min(len(first.power), len(second.power))
    ours = first.phases[..., :n_frequencies]
    theirs = second.phases[..., :n_frequencies]

    rows, other_rows = candidate.rows, candidate.other_rows
    agrees = np.zeros(n_frequencies, bool)
    agrees[candidate.band] = True
    turns = (ours[rows] * theirs[other_rows].conj()).mean(axis=1)  # (pairs, frequencies)
    for _ in range(_ROUNDS):
        similarities = _compute_similarities(ours[..., agrees], theirs[..., agrees], turns[:, agrees])
        rows, other_rows = _pair_up(similarities)
        if len(rows) < MIN_TRIALS:
            return None
        turns = (ours[rows] * theirs[other_rows].conj()).mean(axis=1)
        consistency = _compute_consistency(turns)
        agrees = consistency > _MIN_CONSISTENCY
        if agrees.sum() < _MIN_FREQUENCIES:
            return None

    similarities = _compute_similarities(ours[..., agrees], theirs[..., agrees], turns[:, agrees])
    unpaired_sum = np.sum(similarities**2) - np.sum(similarities[rows, other_rows] ** 2)
    # Independent phases give the least variance. Rhythms, and channels that are alike, give more.
    least_variance = 1 / (2 * ours.shape[1] * agrees.sum())
    variance = max(unpaired_sum / (similarities.size - len(rows)), least_variance)
    evidence_per_pair = consistency[agrees].mean() / (2 * variance)  # half the square of a z-score
    evidence = len(rows) * evidence_per_pair - _compute_cost_of_choice(rows, other_rows, similarities.size)

    gains_db = _compute_gains(first.power[:n_frequencies], second.power[:n_frequencies], agrees)
    is_judged = agrees | (np.abs(gains_db) < _FILTERED_OUT_DB)
    agreeing_share = agrees.sum() / is_judged.sum()
    return Comparison(first.trials[rows], second.trials[other_rows], evidence, agreeing_share, gains_db)


def _compute_similarities(ours: np.ndarray, theirs: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Compute the mean cosine of the phase differences of every two trials: (our trials, their trials).

    The other recording's phases are first turned by the mean angle of `turns` (pairs, frequencies).
    """
    turned = theirs * np.exp(1j * np.angle(turns.sum(axis=0))).astype(np.complex64)
    our_vectors = np.ascontiguousarray(ours).reshape(len(ours), -1).view(np.float32)
    their_vectors = np.ascontiguousarray(turned).reshape(len(theirs), -1).view(np.float32)
    return our_vectors @ their_vectors.T / ours[0].size


def _pair_up(similarities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the trials that are each other's most similar, and not far less so than the best such pairs."""
    nearest = similarities.argmax(axis=1)
    rows = np.flatnonzero(similarities.argmax(axis=0)[nearest] == np.arange(len(nearest)))
    values = similarities[rows, nearest[rows]]
    rows = rows[values > _MIN_RELATIVE_SIMILARITY * np.sort(values)[-MIN_TRIALS:].mean()]
    return rows, nearest[rows]


def _compute_consistency(turns: np.ndarray) -> np.ndarray:
    """Average the products of every two different rows of `turns` (pairs, frequencies): (frequencies,)."""
    n_pairs = len(turns)
    return (np.abs(turns.sum(axis=0)) ** 2 - np.sum(np.abs(turns) ** 2, axis=0)) / (n_pairs * (n_pairs - 1))


def _compute_cost_of_choice(rows: np.ndarray, other_rows: np.ndarray, n_possible_pairs: int) -> float:
    """Compute the evidence that chance alone could give: the logarithm of the ways to choose such pairs.

    Among many trials, some always look alike. But they do not come in the same order in both recordings.
    """
    other_steps = np.diff(other_rows)
    n_following = np.sum((np.diff(rows) <= _MAX_STEP) & (other_steps > 0) & (other_steps <= _MAX_STEP))
    return n_following * _COST_OF_FOLLOWING_PAIR + (len(rows) - n_following) * np.log(n_possible_pairs)


def _compute_gains(power: np.ndarray, other_power: np.ndarray, agrees: np.ndarray) -> np.ndarray:
    """Compute the ratio of two spectra in dB, less its usual value in the band that both have kept."""
    level = 10 * np.log10(power.clip(min=1e-60))
    other_level = 10 * np.log10(other_power.clip(min=1e-60))
    gains = other_level - level
    strongest = np.argsort((level + other_level)[agrees])[-_N_PASS_BAND_FREQUENCIES:]
    return gains - np.median(gains[agrees][strongest])
