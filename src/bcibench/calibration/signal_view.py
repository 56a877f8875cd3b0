"""The first step of a calibration: showing the person their EEG, and whether each electrode has contact.

`classify_contacts` rates each electrode from its signal, as "good", "flat", "railed" (at the amplifier's
limit) or "humming" (with mains noise). `showSignal` in page.js draws what is sent from here.
"""

import time

import numpy as np

from bcibench.calibration.server import PageServer
from bcibench.live.contact import classify_contacts

_TRACE_SECONDS = 4  # how much signal the page shows; page.html states it too
_POINTS_PER_TRACE = 400  # roughly; samples are skipped to keep the messages small
_CONTACT_SECONDS = 2  # how much signal an electrode's contact is judged on
_REDRAW_SECONDS = 0.1  # the shortest time between two messages to the page


class SignalView:
    """Keeps the last few seconds of EEG, and sends them to the web page as traces."""

    def __init__(self, page: PageServer, n_channels: int, sfreq: float) -> None:
        self._page = page
        self._sfreq = sfreq
        self._recent_signal = np.empty((n_channels, 0))
        self._last_drawn_at = 0.0

    def add_samples(self, samples: np.ndarray) -> None:
        """Append the newest EEG, (channels, samples) in volts, and drop what is too old to be shown."""
        n_kept = round(_TRACE_SECONDS * self._sfreq)
        self._recent_signal = np.hstack([self._recent_signal, samples])[:, -n_kept:]

    @property
    def _has_enough_signal(self) -> bool:
        """Whether a second has arrived, which is the least that is shown or judged."""
        return self._recent_signal.shape[1] >= self._sfreq

    def all_electrodes_are_dead(self) -> bool:
        """Whether every electrode is flat or stuck at the amplifier's limit. False if too early to tell."""
        if not self._has_enough_signal:
            return False
        return all(
            contact in ("flat", "railed") for contact in classify_contacts(self._recent_signal, self._sfreq)
        )

    def draw_if_due(self) -> None:
        """Send the page each electrode's contact, and its trace in µV about its mean.

        Nothing is sent if that was done just before, or if less than a second of signal has arrived.
        """
        if time.monotonic() - self._last_drawn_at <= _REDRAW_SECONDS:
            return
        self._last_drawn_at = time.monotonic()
        if not self._has_enough_signal:
            return
        samples_per_point = max(1, round(_TRACE_SECONDS * self._sfreq / _POINTS_PER_TRACE))
        volts = np.nan_to_num(self._recent_signal[:, ::samples_per_point])  # JSON has no NaN
        microvolts = 1e6 * (volts - volts.mean(axis=1, keepdims=True))
        latest_signal = self._recent_signal[:, -round(_CONTACT_SECONDS * self._sfreq) :]
        self._page.send(
            "signal",
            traces=microvolts.round(1).tolist(),
            contacts=classify_contacts(latest_signal, self._sfreq),
        )
