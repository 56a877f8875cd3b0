"""Finding lost samples in a live stream, from the time stamps of the samples that do arrive.

Apart from a slow drift of the clock, a late time stamp is taken to have one of two causes. With jitter, some
samples were delayed, and the stamps soon catch up again. With a gap, samples were lost, and all later stamps
stay late. Filters must not run across a gap, so `Amplifier` (in amplifier.py) passes its samples through a
`GapFinder`.

The samples come out as `Chunk`s: consecutive samples, with the number of the first. A "break" is any place
where a chunk does not follow on from the one before: a gap, a reset of the stream's clock, or a reconnection.
"""

import numpy as np

from bcibench.live.source import Chunk

# An amplifier that runs slower than its nominal rate by up to this share has drift, and no gaps.
_ALLOWED_DRIFT = 0.015
# Late stamps mean a gap if they have not caught up within this much signal.
_CATCH_UP_SECONDS = 0.25
# A stamp that is early by over this much, beyond the tolerance, means that the stream's clock was set back.
_CLOCK_RESET_SECONDS = 1.0


class GapFinder:
    """Turns time-stamped samples into numbered chunks, and marks the breaks between them.

    A sample whose stamp is over `tolerance` seconds later than the earlier samples predict is held back,
    with those after it, until it is clear whether they catch up. If they do not, samples were lost: the
    numbering skips as many, and the next chunk has `after_break` set. A reset of the clock sets that too.
    """

    def __init__(self, sfreq: float, tolerance: float) -> None:
        self.sfreq = sfreq
        self.tolerance = tolerance
        self.count = 0
        """The number of the next sample to be passed on."""
        self.due: float | None = None
        """The stamp that is expected of the next sample. None at the start, and after `cut`."""
        self.samples: np.ndarray | None = None
        """The samples that are held back: (channels, samples)."""
        self.stamps = np.empty(0)
        """The stamps of the samples that are held back."""
        self.broken = False
        """Whether the next chunk comes after a break."""

    def cut(self, lost_seconds: float = 0) -> None:
        """Force a break before the next sample, as after reconnecting.

        Samples that were held back are dropped. The numbering skips those, and `lost_seconds` more.
        """
        self.count += len(self.stamps) + max(0, round(lost_seconds * self.sfreq))
        self.samples = None
        self.stamps = np.empty(0)
        self.due = None
        self.broken = True

    def sample_at(self, stamp: float) -> int:
        """Convert a time on the stream's clock, such as a marker's, to the number of the nearest sample.

        Before the first samples, and just after `cut`, no stamp is known, and this gives the next number.
        """
        if self.due is None:
            return self.count
        return self.count + round((stamp - self.due) * self.sfreq)

    def push(self, samples: np.ndarray, stamps: np.ndarray) -> list[Chunk]:
        """Take one or more new samples (channels, samples), with their stamps (samples,) in seconds.

        Returns all the samples that need not be held back, as one chunk for each unbroken stretch.
        """
        if self.samples is not None:
            samples = np.hstack([self.samples, samples])
        stamps = np.r_[self.stamps, stamps]
        period = 1 / self.sfreq
        n_to_catch_up = max(2, round(_CATCH_UP_SECONDS * self.sfreq))
        expected_stamp = stamps[0] if self.due is None else self.due

        chunks: list[Chunk] = []
        stretch_start = 0
        index = 0
        while index < len(stamps):
            lateness = stamps[index] - expected_stamp
            if lateness > self.tolerance or lateness < -_CLOCK_RESET_SECONDS - self.tolerance:
                next_stamps = stamps[index : index + n_to_catch_up]
                # Jitter delays only some of these samples, while a gap delays even the most punctual.
                least_lateness = (next_stamps - expected_stamp - period * np.arange(len(next_stamps))).min()
                stays_late = least_lateness > self.tolerance
                if stays_late and len(next_stamps) < n_to_catch_up:
                    break  # too early to tell, so the samples from here on are held back
                clock_was_reset = lateness < 0
                if stays_late or clock_was_reset:
                    self._append_chunk(chunks, samples[:, stretch_start:index])
                    stretch_start = index
                    n_lost = max(0, round(least_lateness * self.sfreq))
                    self.count += n_lost
                    self.broken = True
                    expected_stamp = stamps[index]
            # The expectation follows an early stamp at once, but a late one only as fast as a clock drifts.
            expected_stamp = min(stamps[index], expected_stamp + _ALLOWED_DRIFT * period) + period
            index += 1

        self._append_chunk(chunks, samples[:, stretch_start:index])
        self.samples = samples[:, index:]
        self.stamps = stamps[index:]
        self.due = expected_stamp
        return chunks

    def _append_chunk(self, chunks: list[Chunk], samples: np.ndarray) -> None:
        """Number an unbroken stretch of samples and add it to `chunks`, unless it is empty."""
        if samples.shape[1] > 0:
            chunks.append(Chunk(samples, self.count, self.broken))
            self.count += samples.shape[1]
            self.broken = False
