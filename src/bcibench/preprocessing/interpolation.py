"""The step that replaces bad electrodes by an estimate from the good ones.

Which electrodes are bad differs from one recording to the next. `data/cleaning.py` finds those of a
recording, and hands them to a copy of the step as its option `channels`.
"""

import functools
from collections.abc import Sequence

import numpy as np

from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.preprocessing.electrodes import (
    ChannelNames,
    find_located_rows,
    find_rows,
    make_identity_raw,
    require_scalp_voltages,
)
from bcibench.preprocessing.steps import ChunkProcessor, SignalStep

_MIN_GOOD_ELECTRODES = 3


class Interpolate(SignalStep):
    """Replace each recording's bad electrodes by spherical splines through the others (Perrin et al. 1989).

    This is `preprocessing=interpolate`, computed by MNE's `interpolate_bads`. Bad are the EEG channels that
    the file or MNE object marks, and those that the options add. Put it before any step that mixes channels.
    """

    channels: ChannelNames = ()
    """Electrodes that are bad in every recording, including those that the decoder is given later."""
    by_subject: dict[str, ChannelNames] = {}
    """Electrodes that are bad in some recordings of the dataset. A key is SUBJECT, SUBJECT/SESSION or
    SUBJECT/SESSION/RUN, as in {3:[T7],5/2:[Fp1,O2]}."""
    flat: bool = True
    """Whether a channel also counts as bad if it is constant, or missing (NaN), throughout a recording."""

    def find_bad_rows(self, layout: Layout) -> list[int]:
        """Find the indices of the EEG channels that the option `channels` names."""
        eeg_rows = layout.rows("eeg")
        return [row for row in find_rows(self.channels, layout.channels) if row in eeg_rows]

    def check_positions(self, layout: Layout, origin: str = "the signal") -> None:
        """Raise unless the bad electrodes, and enough good ones, have a known position on the scalp."""
        require_scalp_voltages(layout, "interpolate")
        located_rows = find_located_rows(layout)
        bad_rows = self.find_bad_rows(layout)
        unlocated_rows = [row for row in layout.rows("eeg") if row not in located_rows]
        # Where most names are unknown, the others are probably not 10-05 names either, like BioSemi's C3.
        if len(unlocated_rows) > len(located_rows) or set(bad_rows) & set(unlocated_rows):
            raise InputError(
                f"preprocessing=interpolate needs the electrodes' positions, and in {origin} knows none for "
                f"{listing(layout.channels[row] for row in unlocated_rows)}. Give them 10-05 names, such as "
                "C3, with dataset.channel_names, or leave them out with dataset.exclude_channels."
            )
        n_good = len(located_rows) - len(bad_rows)
        if bad_rows and n_good < _MIN_GOOD_ELECTRODES:
            raise InputError(
                f"preprocessing=interpolate: {origin} has {n_good} good electrodes, and it takes "
                f"{_MIN_GOOD_ELECTRODES} to estimate {listing(layout.channels[row] for row in bad_rows)}. "
                "Use more channels, or leave the recording out."
            )

    def start(self, layout: Layout) -> ChunkProcessor:
        self.check_positions(layout)
        bad_rows = self.find_bad_rows(layout)
        if not bad_rows:
            return lambda chunk: chunk
        good_rows = [row for row in find_located_rows(layout) if row not in bad_rows]
        weights = _compute_weights(
            tuple(layout.channels[row] for row in good_rows), tuple(layout.channels[row] for row in bad_rows)
        )

        def replace_bad_channels(chunk: np.ndarray) -> np.ndarray:
            repaired = chunk.copy()
            repaired[bad_rows] = weights @ chunk[good_rows]
            return repaired

        return replace_bad_channels


def find_interpolated_rows(steps: Sequence[SignalStep], layout: Layout) -> list[int]:
    """Find the indices of the channels that these steps replace."""
    return [row for step in steps if isinstance(step, Interpolate) for row in step.find_bad_rows(layout)]


# A step starts afresh for each ready-cut trial, with the same electrodes.
@functools.lru_cache(maxsize=32)
def _compute_weights(good: tuple[str, ...], bad: tuple[str, ...]) -> np.ndarray:
    """Compute the matrix (bad, good) that estimates the bad electrodes from the good ones."""
    raw = make_identity_raw([*good, *bad])
    raw.info["bads"] = list(bad)
    raw.interpolate_bads(origin=(0, 0, 0), verbose="error")
    return raw.get_data()[len(good) :, : len(good)]
