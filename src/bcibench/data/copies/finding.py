"""Finding the copies among some recordings, and deciding which of them is the source that is kept."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bcibench.data.copies.candidates import list_candidates
from bcibench.data.copies.comparing import MIN_TRIALS, Comparison, compare_recordings
from bcibench.data.copies.sketch import Sketch, choose_compared_channels, extract_background
from bcibench.errors import listing
from bcibench.utils.plurals import format_count

# The search for a recording's copies ends when this many of its candidates have turned out to be none.
_MAX_FAILURES = 3
# Of two copies, one counts as filtered if it is weaker by this much at some frequency.
_FILTERED_DB = 4
# A copy is left out whole if under this share of its trials would remain.
_MIN_REMAINING_SHARE = 0.1


class Copy(NamedTuple):
    """The part of a recording that another recording holds too."""

    source_by_onset: dict[float, int]
    """The onsets of the copy's trials that are to be left out, each with the index of its source."""
    is_whole: bool
    """Whether those are all its trials."""

    @property
    def sources(self) -> list[int]:
        """The indices of the recordings that it repeats. There are several if it was joined from them."""
        return list(dict.fromkeys(self.source_by_onset.values()))


def compare_candidates(sketches: Sequence[Sketch]) -> Iterator[tuple[int, int, Comparison]]:
    """Compare the pairs of recordings that may be copies. Yields their two indices, and the comparison.

    The sketches must be of the same window. Only channels that all of them have are used.
    """
    indices = [index for index, sketch in enumerate(sketches) if _is_comparable(sketch)]
    if len(indices) < 2:
        return
    channels = choose_compared_channels([sketches[index].channels for index in indices])
    if not channels:
        return
    backgrounds = [extract_background(sketches[index].pick(channels)) for index in indices]

    copy_pairs = set()
    for first, candidates in enumerate(list_candidates(backgrounds)):
        n_failures = 0
        for candidate in candidates:
            pair = frozenset((first, candidate.other))
            if pair in copy_pairs:
                continue
            comparison = compare_recordings(backgrounds[first], backgrounds[candidate.other], candidate)
            if comparison:
                yield indices[first], indices[candidate.other], comparison
            if comparison and comparison.is_copy:
                copy_pairs.add(pair)
                continue
            n_failures += 1
            if n_failures == _MAX_FAILURES:
                break


def _is_comparable(sketch: Sketch) -> bool:
    """Whether a recording has enough trials, and they are long enough to have a spectrum."""
    return len(sketch) >= MIN_TRIALS and sketch.spectra.shape[2] > 0


def find_copies(sketches: Sequence[Sketch]) -> dict[int, Copy]:
    """Find the recordings that are copies of others, wholly or in part. The keys are their indices."""
    matches = [match for match in compare_candidates(sketches) if match[2].is_copy]
    places = _rank_as_sources(sketches, matches)

    stretches: dict[int, list[tuple[int, slice]]] = defaultdict(list)  # by copy: a source, and its trials
    for first, second, comparison in matches:
        sides = [(first, comparison.trials), (second, comparison.other_trials)]
        (source, source_trials), (copy, copy_trials) = sorted(sides, key=lambda side: places[side[0]])
        # A trial with an artefact may have found no partner. So the whole stretch between the paired trials
        # counts, and as many trials beyond each end as the source has there.
        start = copy_trials.min() - source_trials.min()
        stop = copy_trials.max() + len(sketches[source]) - source_trials.max()
        stretches[copy].append((source, slice(max(0, start), stop)))

    copies = {}
    for copy in sorted(stretches):
        least_processed_first = sorted(stretches[copy], key=lambda stretch: places[stretch[0]])
        copies[copy] = _assign_sources(sketches[copy].onsets, least_processed_first)
    return copies


def _assign_sources(onsets: Sequence[float], stretches: Sequence[tuple[int, slice]]) -> Copy:
    """Give each of a copy's trials the first source that holds it. A stretch is a source and those trials."""
    source_by_onset: dict[float, int] = {}
    for source, trials in stretches:
        for onset in onsets[trials]:
            source_by_onset.setdefault(onset, source)
    is_whole = 1 - len(source_by_onset) / len(set(onsets)) < _MIN_REMAINING_SHARE
    if is_whole:
        first_source, _ = stretches[0]
        for onset in onsets:
            source_by_onset.setdefault(onset, first_source)
    return Copy(source_by_onset, is_whole)


def _rank_as_sources(
    sketches: Sequence[Sketch], matches: Sequence[tuple[int, int, Comparison]]
) -> list[tuple]:
    """Give each recording a key by which the least processed one sorts first."""
    times_filtered: Counter[int] = Counter()
    for first, second, comparison in matches:
        lost_by_first = comparison.gains_db.max()
        lost_by_second = -comparison.gains_db.min()
        if max(lost_by_first, lost_by_second) > _FILTERED_DB:
            times_filtered[first if lost_by_first > lost_by_second else second] += 1
    n_recordings_by_rate = Counter(sketch.sfreq for sketch in sketches)
    return [
        (
            sketch.is_ready_cut,
            -sketch.rank,
            times_filtered[index],
            -len(sketch),
            -n_recordings_by_rate[sketch.sfreq],
            -sketch.sfreq,
            len(re.sub(r"\d", "", sketch.origin)),  # processing adds to a name, as in s1_scaled_raw.fif
            index,
        )
        for index, sketch in enumerate(sketches)
    ]


def format_copies_warning(copies: Sequence[tuple[str, list[str], int]]) -> str:
    """Word the one warning about all copies. Each is given as its name, its sources', and its trials lost."""
    examples = [
        f"{copy} is a duplicate of {listing(sources, limit=2)} ({format_count(count, 'trial')})"
        for copy, sources, count in copies[:3]
    ]
    text = "; ".join(examples)
    if len(copies) > len(examples):
        n_trials = sum(count for _, _, count in copies)
        text += f"; and so on, for {len(copies)} recordings and {n_trials} trials in all"
    return (
        f"{text}. A duplicate holds the same signal, even if it was filtered, re-referenced or cut, so each "
        "of those trials is used once, from its source."
    )
