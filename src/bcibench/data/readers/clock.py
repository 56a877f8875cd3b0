"""Measure the true sampling rate, and find gaps, from the time stamps or the counter of each sample.

XDF files, live streams and many text exports have a time stamp for every sample. The stamps are often taken
when a packet of samples arrives at the computer, so they jitter, and wireless headsets lose packets.
`fit_clock` looks for the gaps, and fits a straight line through the stamps between them. Among stamps that
jitter, a short gap can go unnoticed.

A "break" is the index of a sample that does not follow on from the one before it, and a "stretch" is the
samples between two breaks. Later steps never filter or cut a trial across a break.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bcibench.errors import InputError, listing

_COMMON_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048)  # Hz

# The next three are relative differences between rates. The measurement's own uncertainty is added to each.
# Beyond this, a stated rate is refused. It tells 250 Hz from 256, while amplifiers drift by far less.
_MAX_RATE_ERROR = 0.015
# Beyond this, the drift from a stated rate is worth a warning.
_MAX_SILENT_DRIFT = 0.001
# Within this, a measured rate is rounded to one of the common rates.
_ROUNDING_TOLERANCE = 0.005

# A common rate up to this many times the measured one could be the true rate, with samples lost.
_MAX_LOSS_RATIO = 1.25
# A column that skips at this share of its steps, or more, is not a sample counter.
_MAX_SKIP_SHARE = 0.2
# An index far before any recording. An event placed there gives no trial, and is counted as dropped.
_NO_SAMPLE = -(10**12)


@dataclass(frozen=True)
class Clock:
    """When each sample of a recording was taken, as fitted to its time stamps by `fit_clock`."""

    rate: float
    """The measured sampling rate in Hz."""
    uncertainty: float
    """How far `rate` may be off, as a fraction of it. It grows with the jitter and falls with the length."""
    breaks: tuple[int, ...]
    """The index of the first sample after each gap or jump of the clock."""
    times: np.ndarray
    """Each sample's time in seconds, of shape (samples,). Within a stretch they lie on a straight line."""

    def sample_at(self, time: float) -> int:
        """Return the index of the sample nearest to a time, in seconds on the same clock as the stamps.

        For a time in a gap, or outside the recording, the result is a very large negative number.
        """
        for start, stop in pairwise([0, *self.breaks, len(self.times)]):
            first_time = self.times[start]
            last_time = self.times[stop - 1]
            if first_time - 1 / self.rate < time < last_time + 1 / self.rate:
                fraction = (time - first_time) / (last_time - first_time) if last_time > first_time else 0
                return start + round(np.clip(fraction, 0, 1) * (stop - start - 1))
        return _NO_SAMPLE

    def settle_rate(self, stated: float | None, origin: object) -> tuple[float, list[str]]:
        """Decide which sampling rate to use, and return it with any warnings.

        `stated` is the rate in Hz that the file or the user gives, if any. It is used unless the time stamps
        contradict it, which is an error. `origin` names the file in that error. If no rate is stated, the
        measured one is rounded. The warnings are worded to follow the file's name.
        """
        if stated is None:
            return self._round_measured_rate()
        relative_error = abs(self.rate / stated - 1)
        if relative_error > _MAX_RATE_ERROR + self.uncertainty:
            raise InputError(
                f"{origin}: the stated rate is {stated:g} Hz, but the time stamps give {self.rate:.2f} Hz. "
                "Give the true rate as sfreq; if samples were lost or the stamps are wrong, add "
                "use_timestamps=false."
            )
        if relative_error > _MAX_SILENT_DRIFT + self.uncertainty:
            return stated, [f"nominally {stated:g} Hz, but {self.rate:.2f} Hz by its time stamps."]
        return stated, []

    def _round_measured_rate(self) -> tuple[float, list[str]]:
        """Round the rate to a nearby common one, or else to four significant digits. Return warnings too."""
        nearest_rate = min(_COMMON_RATES, key=lambda rate: abs(rate - self.rate))
        if abs(nearest_rate / self.rate - 1) < _ROUNDING_TOLERANCE + self.uncertainty:
            return float(nearest_rate), []
        rounded_rate = float(f"{self.rate:.4g}")
        device_rate = self._guess_rate_before_losses()
        if device_rate is None:
            return rounded_rate, []
        warning = (
            f"its uneven time stamps give {self.rate:.1f} Hz, which is no usual rate. If the device runs at "
            f"{device_rate} Hz, {1 - self.rate / device_rate:.0%} of its samples were lost, and every "
            f"frequency here is too low: give sfreq={device_rate} use_timestamps=false."
        )
        return rounded_rate, [warning]

    def _guess_rate_before_losses(self) -> int | None:
        """Return the next common rate above the measured one, if lost packets could explain the difference.

        Lost packets can go unnoticed only among stamps that jitter by more than about half a sample.
        """
        # Without breaks, this product is about 2 x the jitter in samples. With breaks it is larger, by the
        # ratio of the whole length to the longest stretch, so that less jitter counts as uneven.
        is_uneven = self.uncertainty * len(self.times) > 1
        if is_uneven:
            for rate in _COMMON_RATES:
                if 1 < rate / self.rate < _MAX_LOSS_RATIO:
                    return rate
        return None


def describe_gaps(breaks: tuple[int, ...], sfreq: float) -> list[str]:
    """Return a list with one warning that says where the breaks are, or an empty list if there are none."""
    if not breaks:
        return []
    seconds = listing((f"{sample / sfreq:.2f}" for sample in breaks), limit=5)
    return [f"{len(breaks)} gaps or clock jumps, at {seconds} s; nothing is filtered or cut across one."]


def fit_clock(stamps: np.ndarray, known_breaks: tuple[int, ...] = ()) -> Clock | None:
    """Find the breaks in time stamps, and fit a least-squares line to each stretch between them.

    `stamps` has the shape (samples,) and is in seconds. `known_breaks` were found by other means, such as a
    sample counter. The result is None if the stamps are too few, not all finite, or do not advance.
    """
    if len(stamps) < 3 or not np.isfinite(stamps).all() or np.ptp(stamps) == 0:
        return None
    breaks = tuple(sorted({*known_breaks, *_find_jumps(stamps)}))
    times = np.empty(len(stamps))
    step_counts = []
    slopes = []  # in seconds per sample
    for start, stop in pairwise([0, *breaks, len(stamps)]):
        centred_index = np.arange(stop - start) - (stop - start - 1) / 2
        mean_time = stamps[start:stop].mean()
        sum_of_squares = centred_index @ centred_index or 1  # it is 0 for a stretch of one sample
        slope = centred_index @ (stamps[start:stop] - mean_time) / sum_of_squares
        times[start:stop] = mean_time + slope * centred_index
        slopes.append(slope)
        step_counts.append(stop - start - 1)
    if not any(step_counts):
        return None
    period = np.average(slopes, weights=step_counts)
    if period <= 0:
        return None
    jitter = np.std(stamps - times)
    # Either end of the longest stretch may be off by the jitter.
    uncertainty = 2 * jitter / (max(step_counts) * period)
    return Clock(float(1 / period), float(uncertainty), breaks, times)


def _find_jumps(stamps: np.ndarray) -> list[int]:
    """Return the index of each sample that comes after a gap, or after the clock was set forward or back."""
    steps = np.diff(stamps)
    median_step = np.median(steps)
    deviations = np.abs(steps - median_step)
    # Gaps are rare. So the fifth-largest deviation (in a long recording, the one that 1 step in 1000 reaches)
    # is taken for ordinary jitter, and only a step that deviates over three times as much stands out.
    n_largest = min(len(steps), max(5, len(steps) // 1000))
    jitter_limit = 3 * np.sort(deviations)[-n_largest]
    # The period is the mean of the ordinary steps: those within that limit, with half a step to spare.
    period = steps[deviations <= jitter_limit + median_step / 2].mean()

    # The clock counts as steady if the median step is within 20% of the period, and under 0.2% of the steps
    # are shorter than half of it. Then any step that is off by over 60% is a jump. So even one lost sample,
    # which doubles a step, can be seen.
    median_is_period = abs(period - median_step) < 0.2 * median_step
    if median_is_period and np.mean(steps < median_step / 2) < 0.002:
        return (np.flatnonzero(deviations > 0.6 * median_step) + 1).tolist()
    if period <= 0:
        return []
    return _find_jumps_despite_jitter(stamps, steps, period, stands_out=deviations > jitter_limit)


def _find_jumps_despite_jitter(
    stamps: np.ndarray, steps: np.ndarray, period: float, stands_out: np.ndarray
) -> list[int]:
    """Find the jumps in time stamps that were taken when the samples arrived.

    Such stamps jitter and come in bursts, but are never early. So compare each stamp with a perfect clock,
    and take the smallest delay just before and just after each step. A gap shifts that delay for good, while
    a late burst that catches up does not.

    `steps` (in seconds) and `stands_out` (whether a step is beyond ordinary jitter) have the shape
    (samples - 1,). `period` is in seconds per sample.
    """
    from scipy.ndimage import minimum_filter1d

    # An odd number of samples: about two seconds, but no fewer than at 8 Hz and no more than at 2048 Hz.
    window = 2 * int(np.clip(1 / period, 8, 2048)) + 1
    delays = stamps - stamps[0] - period * np.arange(len(stamps))
    # `origin` moves the window off centre: the first ends at each sample, and the second starts at it.
    least_delay_before = minimum_filter1d(delays, window, mode="nearest", origin=window // 2)[:-1]
    least_delay_after = minimum_filter1d(delays, window, mode="nearest", origin=-(window // 2))[1:]
    shifts = least_delay_after - least_delay_before

    # A shift counts if it exceeds three samples, 20 ms, and eight times the typical shift. All steps near a
    # gap see the shift; the gap is at the step that makes up most of it (over 70%).
    min_shift = max(3 * period, 0.02, 8 * np.median(np.abs(shifts)))
    contributions = (steps - period) * np.sign(shifts)  # the sign makes a jump backwards count as well
    candidates = np.flatnonzero((np.abs(shifts) > min_shift) & (contributions > 0.7 * np.abs(shifts)))

    # Near either end a window is incomplete, and near a larger jump it sees that jump's shift. In both
    # places, only a step that stands out by itself is believed.
    is_near_end = np.minimum(candidates, len(steps) - candidates) < window
    candidates = candidates[~is_near_end | stands_out[candidates]]
    jumps: list[int] = []
    for step_index in candidates[np.argsort(-contributions[candidates])]:  # the largest first
        is_isolated = all(abs(step_index + 1 - jump) > window for jump in jumps)
        if is_isolated or stands_out[step_index]:
            jumps.append(int(step_index) + 1)
    return jumps


def find_counter_breaks(counter: np.ndarray) -> tuple[int, ...]:
    """Return the index of each sample at which a sample counter, of shape (samples,), has skipped.

    Wrapping round, as from 255 to 0, is not a skip. If the values do not behave like a counter at all, the
    result is empty.
    """
    steps = np.diff(counter)
    if len(steps) == 0 or not np.isfinite(steps).all():
        return ()
    usual_step = np.median(steps)
    wraps = (counter[:-1] > counter.max() - usual_step) & (counter[1:] < counter.min() + usual_step)
    skips = (steps != usual_step) & ~wraps
    if usual_step > 0 and skips.mean() < _MAX_SKIP_SHARE:
        return tuple((np.flatnonzero(skips) + 1).tolist())
    return ()
