"""Picking the few pairs of recordings that may be copies, so that not all pairs need to be compared.

Each trial gets several signatures, which are vectors of phase differences that no filter changes: those to
the next trials of its class, and those between its own derivations. A few trials of each recording, the
"probes", are looked up among all other trials by the dot products of their signatures. Nothing is decided
here: a wrong candidate only costs time.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bcibench.data.copies.sketch import Background

_PROBES_PER_RECORDING = 6
MAX_SIMILARITIES = 4_000_000  # computed at once, which bounds the memory that is needed
# A signature spans as many consecutive trials as give it this many differences at each frequency...
_DIFFERENCES_PER_FREQUENCY = 8
# ...but not more than this many, since a copy may lack some trials.
_MAX_LINKS = 4
# The score of a pair is about minus the logarithm of the chance that unrelated probes match so well.
_MIN_SCORE = 5
_MAX_CANDIDATES_PER_RECORDING = 30


class Candidate(NamedTuple):
    """Another recording that may hold the same signal, and the trials that suggest so."""

    score: float
    other: int
    """The index of that recording."""
    rows: np.ndarray
    """Rows of this recording's `Background`."""
    other_rows: np.ndarray
    """The rows of the other recording that they resemble."""
    band: slice
    """The frequencies at which they do."""


def list_candidates(backgrounds: Sequence[Background]) -> list[list[Candidate]]:
    """For each recording, list those that may hold the same signal, with the likeliest first."""
    n_derivations = backgrounds[0].phases.shape[1]
    n_frequencies = min(background.phases.shape[2] for background in backgrounds)
    n_links = _count_links(n_derivations)

    # A copy may have kept only one band, so each is searched alone. With trials of a second or more,
    # frequency 0 is 1 Hz, and these are about the delta and theta, alpha, beta and gamma bands.
    searches: list[tuple[slice, int, Callable[[np.ndarray], np.ndarray]]] = [
        (slice(start, start + 8), n_links, lambda phases: _relate_to_next_trials(phases, n_links))
        for start in (0, 7, 15, 30)
    ]
    if n_derivations > 1:  # these also find trials that were shuffled
        searches += [(band, 0, _relate_derivations) for band in (slice(0, 8), slice(7, 25))]

    candidates: list[list[Candidate]] = [[] for _ in backgrounds]
    for whole_band, n_next_trials, relate in searches:
        band = slice(whole_band.start, min(whole_band.stop, n_frequencies))
        if band.start >= band.stop:
            continue
        signatures = [_make_signatures(relate(each.phases[..., band])) for each in backgrounds]
        for index, found in enumerate(_search(signatures, band, n_next_trials)):
            candidates[index] += found
    return [sorted(found, key=lambda candidate: -candidate.score) for found in candidates]


def list_signatures_within(background: Background) -> Iterator[np.ndarray]:
    """Yield several signatures (trials, values) by which to look for copies in the same recording."""
    _, n_derivations, n_frequencies = background.phases.shape
    for band in (slice(7, 30), slice(0, 8), slice(30, 45)):
        if band.start >= n_frequencies:
            continue
        phases = background.phases[..., band]
        yield _make_signatures(phases)  # added noise and zero-phase filters leave the phases as they are
        if n_derivations > 1:
            yield _make_signatures(_relate_derivations(phases))
        yield _make_signatures(_relate_to_next_trials(phases, _count_links(n_derivations)))


def _count_links(n_derivations: int) -> int:
    """Count the steps from one trial to the next that a signature spans."""
    return min(_MAX_LINKS, math.ceil(_DIFFERENCES_PER_FREQUENCY / n_derivations))


def _relate_to_next_trials(phases: np.ndarray, n_links: int) -> np.ndarray:
    """For each trial, the phase differences between it and the next, that and the next, and so on."""
    links = phases * np.roll(phases, -1, axis=0).conj()
    return np.concatenate([np.roll(links, -step, axis=0) for step in range(n_links)], axis=1)


def _relate_derivations(phases: np.ndarray) -> np.ndarray:
    """For each trial, the phase differences between its derivations."""
    return phases[:, 1:] * phases[:, :-1].conj()


def _make_signatures(differences: np.ndarray) -> np.ndarray:
    """Turn each trial's complex phase differences into a real vector, without what all trials share."""
    vectors = np.ascontiguousarray(differences).reshape(len(differences), -1).view(np.float32)
    vectors = vectors - vectors.mean(axis=0)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(min=1e-3)


def _search(signatures: Sequence[np.ndarray], band: slice, n_next_trials: int) -> list[list[Candidate]]:
    """Look up each recording's probes in all the others. `signatures` has (trials, values) for each."""
    sizes = np.array([len(vectors) for vectors in signatures])
    starts = np.cumsum(sizes) - sizes
    all_signatures = np.concatenate(signatures)
    probe_rows = ((np.arange(_PROBES_PER_RECORDING) + 0.25) / _PROBES_PER_RECORDING * sizes[:, None]).astype(
        int
    )
    recordings_per_block = max(1, MAX_SIMILARITIES // (_PROBES_PER_RECORDING * len(all_signatures)))

    candidates = []
    for first in range(0, len(signatures), recordings_per_block):
        block = slice(first, first + recordings_per_block)
        probes = all_signatures[(starts[block, None] + probe_rows[block]).ravel()]
        block_similarities = (probes @ all_signatures.T).reshape(-1, _PROBES_PER_RECORDING, sizes.sum())
        for index, similarities in enumerate(block_similarities, first):  # (probes, all trials)
            similarities[:, starts[index] : starts[index] + sizes[index]] = 0
            variance = max(np.vdot(similarities, similarities) / similarities.size, 1e-6)
            best = np.maximum.reduceat(similarities, starts, axis=1).clip(min=0)  # (probes, recordings)
            probe_scores = (best**2 / (2 * variance) - np.log(sizes)).clip(min=0)
            scores = probe_scores.sum(axis=0)

            found = []
            likely = np.flatnonzero(scores > _MIN_SCORE)
            for other in likely[np.argsort(-scores[likely])][:_MAX_CANDIDATES_PER_RECORDING]:
                is_hit = probe_scores[:, other] >= probe_scores[:, other].max() / 2
                nearest = similarities[is_hit, starts[other] : starts[other] + sizes[other]].argmax(axis=1)
                steps = np.arange(n_next_trials + 1)
                rows = (probe_rows[index, is_hit, None] + steps).ravel() % sizes[index]
                other_rows = (nearest[:, None] + steps).ravel() % sizes[other]
                found.append(Candidate(float(scores[other]), int(other), rows, other_rows, band))
            candidates.append(found)
    return candidates
