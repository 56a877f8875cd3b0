"""Finding processed copies of trials within one recording, as when it was concatenated with its own copy.

The steps are those for two recordings. Some trials, the "probes", are looked up among all the others by their
signatures (`candidates.py`). The best matches give the filter's angles, and with those the probes are paired
up and the pairs are weighed (`comparing.py`). Only if they are copies is every trial compared with every
other, so a recording without copies costs little, however long it is.

Trials that overlap share their signal too, but are different trials. Where their times show the overlap, they
are never paired. An array has no times, but there the shared signal comes earlier in one trial than in the
other, and has the same spectrum in both. A copy is either not shifted, or was delayed by a filter, which
changed its spectrum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from bcibench.data.copies.candidates import MAX_SIMILARITIES, list_signatures_within
from bcibench.data.copies.comparing import Comparison, find_agreeing_frequencies, weigh_pairs
from bcibench.data.copies.sketch import Background, Sketch, choose_compared_channels, extract_background

_N_PROBES = 64
_MIN_PAIRS = 6
_ROUNDS = 2
# Each search finds one kind of copy, such as those made by one filter.
_MAX_SEARCHES = 6
# Trials are paired by about this many phases, at the frequencies that agree best. More would only cost time.
_MAX_PHASES = 160
# Two trials are paired only if they are at least this similar, as a share of the best pairs' similarity.
_MIN_RELATIVE_SIMILARITY = 0.6
# In the end, a trial is paired by chance with a probability under e to the power of minus this.
_MIN_SURPRISE = 7
# A copy that is shifted in time must be weaker or stronger than its source by this much at some frequency.
_FILTERED_DB = 10
# Its delay is at most this share of a trial, and this long. It correlates less than an overlap does.
_MAX_DELAY_SHARE = 0.125
_MAX_DELAY_SECONDS = 0.25
_OVERLAP_CORRELATION = 0.95
# Shifts are measured on the signal's change over this time, which hides both drift and the fastest noise.
_SLOPE_SECONDS = 0.01
_EDGE_SHARE = 0.1  # of a trial, which is left out at each end when shifts are measured


class Pairing(NamedTuple):
    """The probes that have found a partner, and what it takes to find the partners of the other trials."""

    comparison: Comparison
    frequencies: np.ndarray
    """The indices of the frequencies by which trials are paired."""
    turn: np.ndarray
    """For each of those, the complex number of length 1 that turns the weaker trial into the stronger."""
    min_similarity: float
    shifts: np.ndarray
    """By how many samples the two trials of each pair are shifted against each other."""
    may_be_delayed: np.ndarray
    """For each pair, whether a filter could have caused that shift."""

    @property
    def is_copy(self) -> bool:
        is_in_step = np.mean(self.shifts == 0) > 0.5
        is_filtered = np.abs(self.comparison.gains_db).max() > _FILTERED_DB
        is_delayed = is_filtered and np.mean(self.may_be_delayed) > 0.5
        return self.comparison.is_copy and bool(is_in_step or is_delayed)


def find_repeated_trials(sketch: Sketch, data: np.ndarray) -> list[float]:
    """Find the trials that are copies of earlier ones in the same recording. Returns their onsets.

    `data` (trials, channels, samples) holds the trials from which the sketch was made.
    """
    if len(sketch) < 2 * _MIN_PAIRS or not sketch.spectra.size:
        return []
    channels = choose_compared_channels([sketch.channels])
    signals = Signals(data, [sketch.channels.index(name) for name in channels], sketch.sfreq)
    background = extract_background(sketch.pick(channels))
    repeated: list[int] = []
    for _ in range(_MAX_SEARCHES):
        pairing = next((found for found in pair_probes(background, signals) if found.is_copy), None)
        if pairing is None:
            break
        is_repeated = _find_all_repeats(background, signals, pairing)
        repeated += background.trials[is_repeated].tolist()
        background = background.take(np.flatnonzero(~is_repeated))
        if not is_repeated.any() or len(background) < 2 * _MIN_PAIRS:
            break
    return [sketch.onsets[trial] for trial in sorted(repeated)]


class Signals(NamedTuple):
    """The samples of a recording's trials, which show what their spectra cannot: a shift in time."""

    data: np.ndarray
    channels: list[int]
    """The indices of the channels that are compared."""
    sfreq: float

    def measure_shifts(self, trials: np.ndarray, other_trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pair of trials, find the shift in samples, without sign, at which they correlate best.

        Returns the shifts and those correlations.
        """
        ours, theirs = self._compute_slopes(trials), self._compute_slopes(other_trials)
        n_samples = ours.shape[2]
        n_padded = fft.next_fast_len(2 * n_samples, real=True)
        cross_spectra = (fft.rfft(ours, n_padded) * fft.rfft(theirs, n_padded).conj()).sum(axis=1)
        products = fft.irfft(cross_spectra, n_padded)  # (pairs, shifts), with the negative shifts last
        shifts = np.arange(n_samples * 3 // 4 + 1)
        our_powers, their_powers = (ours**2).sum(axis=1), (theirs**2).sum(axis=1)

        def correlate(sums: np.ndarray, late_powers: np.ndarray, early_powers: np.ndarray) -> np.ndarray:
            """Divide by the energy of the samples that overlap: one trial's last, and the other's first."""
            energies = late_powers[:, ::-1].cumsum(axis=1) * early_powers.cumsum(axis=1)
            return sums / np.sqrt(energies[:, n_samples - 1 - shifts].clip(min=1e-30))

        forwards = correlate(products[:, shifts], our_powers, their_powers)
        backwards = correlate(products[:, -shifts], their_powers, our_powers)
        correlations = np.maximum(forwards, backwards)
        return correlations.argmax(axis=1), correlations.max(axis=1)

    def _compute_slopes(self, trials: np.ndarray) -> np.ndarray:
        """Compute the slopes of these trials' derivations, each scaled to the same energy."""
        # If each trial was filtered by itself, overlapping trials differ near their ends.
        margin = int(_EDGE_SHARE * self.data.shape[2])
        middle = self.data[..., margin : self.data.shape[2] - margin]
        samples = middle[np.ix_(trials, np.array(self.channels))].astype(float)
        if len(self.channels) > 1:
            samples = np.diff(samples, axis=1)
        step = max(1, round(_SLOPE_SECONDS * self.sfreq))
        slopes = samples[..., step:] - samples[..., :-step]
        return slopes / np.linalg.norm(slopes, axis=2, keepdims=True).clip(min=1e-30)


def pair_probes(background: Background, signals: Signals) -> Iterator[Pairing]:
    """Pair the probes with other trials, once for each signature by which some stand out, and weigh that."""
    probes = np.linspace(0, len(background) - 1, min(len(background), _N_PROBES)).round().astype(int)
    overlaps = _find_overlaps(background, probes)
    cost_per_pair = float(np.log(overlaps.size))
    levels = np.log(background.amplitudes.clip(min=1e-30)).mean(axis=(1, 2))

    for signatures in list_signatures_within(background):
        similarities = np.where(overlaps, 0, signatures[probes] @ signatures.T)
        best = np.sort(similarities.max(axis=1))[-_MIN_PAIRS:].mean()
        if best**2 <= 2 * _estimate_variance(similarities) * cost_per_pair:  # as chance would have it
            continue
        pairs = _choose_pairs(similarities, probes, levels)[:, : 2 * _MIN_PAIRS]
        for _ in range(_ROUNDS):
            frequencies, turn = _estimate_turn(background, pairs)
            if not len(frequencies):
                break
            vectors = _make_vectors(background, frequencies, turn)
            similarities = np.where(overlaps, 0, _compare(vectors, probes, slice(None)))
            pairs = _choose_pairs(similarities, probes, levels)
        if not len(frequencies) or pairs.shape[1] < _MIN_PAIRS:
            continue

        stronger, weaker = background.take(pairs[0]), background.take(pairs[1])
        rows = np.arange(len(stronger))
        comparison = weigh_pairs(stronger, weaker, rows, rows, cost_per_pair)
        if comparison:
            typical = np.median(np.diag(_compare(vectors, pairs[0], pairs[1])))
            by_chance = np.sqrt(
                2 * _estimate_variance(similarities) * (np.log(len(background)) + _MIN_SURPRISE)
            )
            min_similarity = max(_MIN_RELATIVE_SIMILARITY * typical, by_chance)
            shifts, correlations = signals.measure_shifts(stronger.trials, weaker.trials)
            is_small = shifts <= min(
                _MAX_DELAY_SHARE * signals.data.shape[2], _MAX_DELAY_SECONDS * signals.sfreq
            )
            may_be_delayed = is_small & (correlations < _OVERLAP_CORRELATION)
            yield Pairing(comparison, frequencies, turn, min_similarity, shifts, may_be_delayed)


def _find_overlaps(background: Background, rows: np.ndarray) -> np.ndarray:
    """Tell which trials overlap these by their times, as each does itself: (rows, all trials)."""
    return np.abs(background.times[rows, None] - background.times) < 0.9  # a little is left for rounding


def _estimate_variance(similarities: np.ndarray) -> float:
    """Estimate the variance of unrelated trials' similarity, by a median, which the copies hardly move."""
    sample = similarities[:, :: max(1, similarities.shape[1] // 500)]
    sizes = np.abs(sample[sample != 0])  # 0 stands for trials that overlap
    return float(np.median(sizes) / 0.6745) ** 2 if len(sizes) else 1.0


def _choose_pairs(similarities: np.ndarray, probes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Pair each probe with its most similar trial, best first, using no trial twice. Returns (2, pairs).

    The stronger trial of each pair is in the first row, so that a filter turns all pairs the same way.
    """
    values = similarities.max(axis=1)
    least = max(0, _MIN_RELATIVE_SIMILARITY * np.sort(values)[-_MIN_PAIRS:].mean())
    pairs = []
    used: set[int] = set()
    for index in np.argsort(-values):
        pair = (probes[index], similarities[index].argmax())
        if values[index] > least and used.isdisjoint(pair):
            used.update(pair)
            pairs.append(sorted(pair, key=lambda row: -levels[row]))
    return np.array(pairs, int).reshape(-1, 2).T


def _estimate_turn(background: Background, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the frequencies at which pairs agree best, if any, and the turn of the phase at each."""
    turns = (background.phases[pairs[0]] * background.phases[pairs[1]].conj()).mean(axis=1)
    frequencies = find_agreeing_frequencies(turns)[: _MAX_PHASES // background.phases.shape[1]]
    return frequencies, np.exp(1j * np.angle(turns[:, frequencies].sum(axis=0))).astype(np.complex64)


def _make_vectors(background: Background, frequencies: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Make each trial's phases a real vector of length 1, as they are and turned: (2, trials, values)."""
    phases = background.phases[..., frequencies] / np.float32(np.sqrt(background.phases.shape[1] * len(turn)))
    both = np.ascontiguousarray([phases, phases * turn])
    return both.reshape(2, len(background), -1).view(np.float32)


def _compare(vectors: np.ndarray, rows: np.ndarray, other_rows: np.ndarray | slice) -> np.ndarray:
    """Compute the similarity of trials, of which either may be the copy: (rows, other rows)."""
    plain, turned = vectors
    forwards = plain[rows] @ turned[other_rows].T
    backwards = turned[rows] @ plain[other_rows].T
    return np.where(np.abs(forwards) > np.abs(backwards), forwards, backwards)


def _find_all_repeats(background: Background, signals: Signals, pairing: Pairing) -> np.ndarray:
    """Tell for each row whether an earlier trial is as similar to it, and as shifted, as the probes' are."""
    order = np.argsort(background.trials)
    in_order = background.take(order)
    vectors = _make_vectors(in_order, pairing.frequencies, pairing.turn)
    usual_shift = np.median(pairing.shifts)
    tolerance = np.quantile(np.abs(pairing.shifts - usual_shift), 0.95, method="higher")
    if usual_shift > 0:  # a filter's delay differs between frequencies, and so between trials
        tolerance = max(tolerance, usual_shift)

    is_repeated = np.zeros(len(order), bool)
    rows_per_block = min(256, max(1, MAX_SIMILARITIES // len(order)))
    for start in range(0, len(order), rows_per_block):
        stop = min(start + rows_per_block, len(order))
        rows = np.arange(start, stop)
        is_earlier = (np.arange(stop) < rows[:, None]) & ~_find_overlaps(in_order, rows)[:, :stop]
        similarities = np.where(is_earlier, _compare(vectors, rows, slice(stop)), 0)
        is_similar = similarities.max(axis=1) > pairing.min_similarity
        if is_similar.any():
            rows, partners = rows[is_similar], similarities[is_similar].argmax(axis=1)
            shifts, _ = signals.measure_shifts(in_order.trials[rows], in_order.trials[partners])
            is_repeated[order[rows]] = np.abs(shifts - usual_shift) <= tolerance
    return is_repeated
