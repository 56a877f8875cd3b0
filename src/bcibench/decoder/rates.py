"""Giving a decoder a signal at another sampling rate than that of its training data.

Throughout, `steps` are the decoder's signal steps, and `source_sfreq` is the rate in Hz of the recordings
that it was trained on. A signal at another rate is first resampled to that one, so that the steps filter it,
and delay it, exactly as they did in training.
"""

from collections.abc import Sequence

import numpy as np

from bcibench.errors import InputError
from bcibench.preprocessing.resampling import Resample
from bcibench.preprocessing.steps import SignalStep

# Two sampling rates count as the same if they differ by no more than this share, as by rounding in a file.
_RATE_TOLERANCE = 1e-4


def takes_any_rate(steps: Sequence[SignalStep]) -> bool:
    """Whether the steps start by resampling."""
    return bool(steps) and isinstance(steps[0], Resample)


def starts_with_delay(steps: Sequence[SignalStep]) -> bool:
    """Whether the first step resamples without taking its delay back, as in decoders of release 0.1.0."""
    return bool(steps) and isinstance(steps[0], Resample) and steps[0].delays


def check_rate(steps: Sequence[SignalStep], source_sfreq: float, sfreq: float, origin: str) -> None:
    """Raise unless the steps can take a signal at `sfreq` Hz. `origin` names it in the message."""
    if not takes_any_rate(steps) and not np.isclose(sfreq, source_sfreq, rtol=_RATE_TOLERANCE):
        raise InputError(
            f"{origin} is sampled at {sfreq:g} Hz, but the decoder expects {source_sfreq:g} Hz. "
            "Add resample=true, or in Python use decoder.resampling(); if a file's rate is wrong, give "
            "sfreq."
        )


def keep_trained_delay(
    steps: Sequence[SignalStep], source_sfreq: float, sfreq: float | None = None
) -> tuple[SignalStep, ...]:
    """Return steps that delay a signal at `sfreq` Hz, or with None at any rate, as much as in training.

    Only a first step that `starts_with_delay` needs help, since its delay depends on the input's rate.
    """
    if not starts_with_delay(steps):
        return tuple(steps)
    first_step = steps[0]
    assert isinstance(first_step, Resample)
    has_source_rate = sfreq is not None and np.isclose(sfreq, source_sfreq, rtol=_RATE_TOLERANCE)
    # A step that resamples to the source's own rate was put there for recordings at other rates, which it
    # delayed in training just as it does here.
    keeps_source_rate = first_step.ratio(source_sfreq) == 1
    # The delay is a fixed number of samples of the lower rate, so it is the same from all higher rates.
    lowers_both_rates = sfreq is not None and first_step.ratio(min(sfreq, source_sfreq)) < 1
    if has_source_rate or keeps_source_rate or lowers_both_rates:
        return tuple(steps)
    return (Resample(sfreq=source_sfreq), *steps)
