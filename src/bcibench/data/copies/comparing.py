"""Deciding whether two recordings hold the same signal, and in which trials.

A filter turns the phase at each frequency by a fixed angle. Those angles are estimated from the few trials
that made the pair a candidate, and with them every trial is paired with its most similar one. The recordings
then count as copies only if all of these hold:

- The pairs are far more alike than chance allows, given how alike the unpaired trials are.
- They agree at nearly every frequency that neither recording has had filtered out. Two people may share a
  flicker's response, a planted sinusoid or mains hum, but not the background EEG between those.
- What agrees is as varied as EEG is. A few sinusoids may be strong enough to fill a band, but then trials
  that are not paired resemble each other too.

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
# The similarity of unpaired trials has a variance of about 1 / (2 n) if they are made of n waveforms.
_MAX_VARIANCE = 0.06
# This is added to the sum of its squares, since among a few trials that may be small by chance.
_VARIANCE_ALLOWANCE = 0.5


class Comparison(NamedTuple):
    """How well the trials of two recordings pair up."""

    trials: np.ndarray
    """The paired trials of the first recording, as indices in its sketch."""
    other_trials: np.ndarray
    """Their partners in the second."""
    evidence: float
    agreeing_share: float
    is_varied: bool
    """Whether what agrees is more than a few waveforms."""
    gains_db: np.ndarray
    """At each frequency, the second recording's power over the first's, relative to that in the pass band."""

    @property
    def is_copy(self) -> bool:
        return self.is_varied and self.evidence >= MIN_EVIDENCE and self.agreeing_share >= MIN_AGREEING_SHARE


def compare_recordings(first: Background, second: Background, candidate: Candidate) -> Comparison | None:
    """Pair up the trials of two recordings, and weigh the result. Returns None if too few pair up."""
    n_frequencies = min(first.phases.shape[2], second.phases.shape[2])
    ours = first.phases[..., :n_frequencies]
    theirs = second.phases[..., :n_frequencies]
    pairs = _find_pairs(ours, theirs, candidate)
    if pairs is None:
        return None
    rows, other_rows = pairs
    cost_per_pair = _compute_cost_of_choice(rows, other_rows, len(first) * len(second)) / len(rows)
    return weigh_pairs(first, second, rows, other_rows, cost_per_pair)


def weigh_pairs(
    first: Background, second: Background, rows: np.ndarray, other_rows: np.ndarray, cost_per_pair: float
) -> Comparison | None:
    """Weigh the evidence that these rows of two recordings are copies. Returns None if there is too little.

    `cost_per_pair` is the evidence that chance alone could give, since the most similar pairs were chosen.
    """
    n_frequencies = min(first.phases.shape[2], second.phases.shape[2])
    ours = first.phases[..., :n_frequencies]
    theirs = second.phases[..., :n_frequencies]
    turns = (ours[rows] * theirs[other_rows].conj()).mean(axis=1)  # (pairs, frequencies)

    # Trials that overlap are not separate witnesses, so only some of them are judged.
    trials, other_trials = first.trials[rows], second.trials[other_rows]
    apart = _choose_trials_apart(first.times[rows])
    apart = apart[_choose_trials_apart(second.times[other_rows[apart]])]
    if len(apart) < MIN_TRIALS:
        return None
    consistency = _compute_consistency(turns[apart])
    agrees = consistency > _MIN_CONSISTENCY
    if agrees.sum() < _MIN_FREQUENCIES:
        return None

    similarities = _compute_similarities(ours[..., agrees], theirs[..., agrees], turns[:, agrees])
    variance = _estimate_chance_variance(similarities, rows, other_rows, len(apart))
    # Independent phases give the least variance. Rhythms, and channels that are alike, give more.
    least_variance = 1 / (2 * ours.shape[1] * agrees.sum())
    variance = max(variance, least_variance)
    evidence_per_pair = consistency[agrees].mean() / (2 * variance)  # half the square of a z-score
    evidence = len(apart) * (evidence_per_pair - cost_per_pair)

    rows, other_rows = rows[apart], other_rows[apart]
    our_amplitudes = first.amplitudes[rows, :, :n_frequencies]
    their_amplitudes = second.amplitudes[other_rows, :, :n_frequencies]
    gains_db = _compute_gains(our_amplitudes, their_amplitudes, agrees)
    is_judged = agrees | (np.abs(gains_db) < _FILTERED_OUT_DB)
    agreeing_share = agrees.sum() / is_judged.sum()

    is_varied = bool(variance < _MAX_VARIANCE)
    return Comparison(trials, other_trials, evidence, agreeing_share, is_varied, gains_db)


def find_agreeing_frequencies(turns: np.ndarray) -> np.ndarray:
    """List the frequencies at which `turns` (pairs, frequencies) agree, best first, or none if too few do."""
    if len(turns) < MIN_TRIALS:
        return np.array([], int)
    consistency = _compute_consistency(turns)
    n_agreeing = np.sum(consistency > _MIN_CONSISTENCY)
    return np.argsort(-consistency)[: n_agreeing if n_agreeing >= _MIN_FREQUENCIES else 0]


def _find_pairs(
    ours: np.ndarray, theirs: np.ndarray, candidate: Candidate
) -> tuple[np.ndarray, np.ndarray] | None:
    """Find the rows of two arrays of phases that belong together, starting from a candidate's few.

    In turn, the pairs give each frequency's angle, and the frequencies that agree give better pairs.
    """
    rows, other_rows = candidate.rows, candidate.other_rows
    agrees = np.zeros(ours.shape[2], bool)
    agrees[candidate.band] = True
    turns = (ours[rows] * theirs[other_rows].conj()).mean(axis=1)
    for _ in range(_ROUNDS):
        similarities = _compute_similarities(ours[..., agrees], theirs[..., agrees], turns[:, agrees])
        rows, other_rows = _pair_up(similarities.real)
        if len(rows) < MIN_TRIALS:
            return None
        turns = (ours[rows] * theirs[other_rows].conj()).mean(axis=1)
        agrees = _compute_consistency(turns) > _MIN_CONSISTENCY
        if agrees.sum() < _MIN_FREQUENCIES:
            return None
    return rows, other_rows


def _choose_trials_apart(times: np.ndarray) -> np.ndarray:
    """Choose trials that overlap by at most half, which the taper makes nearly independent: their indices."""
    chosen = []
    latest = -np.inf
    for index in np.argsort(times):
        if times[index] - latest > 0.49:
            chosen.append(index)
            latest = times[index]
    return np.array(chosen)


def _estimate_chance_variance(
    similarities: np.ndarray, rows: np.ndarray, other_rows: np.ndarray, n_apart: int
) -> float:
    """Estimate the variance of the similarity of trials that are not paired, erring on the high side."""
    squares = np.abs(similarities) ** 2 / 2  # the mean of the real and the imaginary part's
    n_unpaired = squares.size - len(rows)
    variance = (squares.sum() - squares[rows, other_rows].sum()) / n_unpaired
    n_independent = n_unpaired * (n_apart / len(rows)) ** 2
    return float(variance + _VARIANCE_ALLOWANCE / n_independent)


def _compute_similarities(ours: np.ndarray, theirs: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Compare the phases of every two trials. The result is complex, of shape (our trials, their trials).

    Its real part is the mean cosine of the phase differences, after the other recording's phases have been
    turned by the mean angle of `turns` (pairs, frequencies).
    """
    turned = theirs * np.exp(1j * np.angle(turns.sum(axis=0))).astype(np.complex64)
    return ours.reshape(len(ours), -1) @ turned.reshape(len(theirs), -1).conj().T / ours[0].size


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


def _compute_gains(amplitudes: np.ndarray, other_amplitudes: np.ndarray, agrees: np.ndarray) -> np.ndarray:
    """Compute the ratio of paired trials' spectra in dB, less its usual value in the band that both kept."""
    level = 20 * np.log10(amplitudes.clip(min=1e-30))
    other_level = 20 * np.log10(other_amplitudes.clip(min=1e-30))
    gains = np.median(other_level - level, axis=(0, 1))
    strongest = np.argsort((level + other_level).mean(axis=(0, 1))[agrees])[-_N_PASS_BAND_FREQUENCIES:]
    return gains - np.median(gains[agrees][strongest])
