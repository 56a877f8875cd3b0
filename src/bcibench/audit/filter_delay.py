"""Measuring how late a decoder's causal filters make the signal, and so the times that it relies on."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from bcibench.layout import Layout
from bcibench.preprocessing.filters import Filter
from bcibench.preprocessing.pipeline import list_layouts
from bcibench.preprocessing.steps import SignalStep

# The impulse has this many seconds on each side, in which a filter can ring out.
_MARGIN_SECONDS = 20


def measure_filter_delay(steps: Sequence[SignalStep], source: Layout, band: tuple[float, float]) -> float:
    """Measure the seconds by which the filters among `steps` delay the frequencies of `band`, in Hz.

    That is the sum of their group delays, each averaged over the band by the power that the filter passes.
    `source` describes the first step's input.
    """
    delay = 0.0
    for step, layout in zip(steps, list_layouts(steps, source), strict=False):
        if not isinstance(step, Filter) or not step.causal:
            continue
        middle = round(_MARGIN_SECONDS * layout.sfreq)
        impulse = np.zeros((1, 2 * middle))
        impulse[0, middle] = 1
        response = step.start(layout.changed(channels=layout.channels[:1], types=layout.types[:1]))(impulse)

        sfreq = step.output(layout).sfreq
        seconds_after_impulse = np.arange(response.shape[1]) / sfreq - middle / layout.sfreq
        frequencies = fft.rfftfreq(response.shape[1], 1 / sfreq)
        in_band = (frequencies >= band[0]) & (frequencies < band[1])
        spectrum = fft.rfft(response)[:, in_band]
        timed_spectrum = fft.rfft(seconds_after_impulse * response)[:, in_band]
        power = np.vdot(spectrum, spectrum).real
        if power > 0:
            # The group delay at one frequency is the real part of `timed_spectrum / spectrum`.
            delay += float(np.vdot(spectrum, timed_spectrum).real / power)
    return delay
