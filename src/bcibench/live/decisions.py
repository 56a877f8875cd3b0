"""Turning a live decoder's class probabilities into decisions.

The probabilities flicker from one window to the next. So they are smoothed over time, and a class is
decided only once its smoothed probability has stayed at or above a threshold for a while, which is called
the dwell time.
"""

import math

import numpy as np
from pydantic import Field, NonNegativeFloat

from bcibench.settings import Settings

_TIME_TOLERANCE = 1e-9  # seconds; a rounding error must not delay a decision by a whole prediction


class DecisionRule(Settings):
    """The options of `live` that say when a class counts as decided.

    They are typed without a prefix, as in `threshold=0.8`. While no class meets them, there is no decision.
    """

    smoothing: NonNegativeFloat = 0.25
    """Time constant, in seconds, of the moving average that smooths the probabilities; 0 for none."""
    threshold: float = Field(default=0.7, ge=0, le=1)
    """The smoothed probability that the likeliest class must reach to be decided."""
    dwell: NonNegativeFloat = 0.25
    """For how many seconds a class must stay at or above the threshold before it is decided."""


class Decider:
    """Applies a `DecisionRule` to one prediction after another.

    Attributes
    ----------
    smoothed : array of shape (classes,), or None
        The exponential moving average of the probabilities. None before the first prediction.
    leader : int or None
        The index of the likeliest class, if its smoothed probability reaches the threshold.
    since : float
        The time, in seconds, at which `leader` last changed.
    time : float
        The time of the latest prediction.
    """

    def __init__(self, rule: DecisionRule) -> None:
        self.rule = rule
        self.reset()

    def reset(self) -> None:
        """Forget all earlier predictions, as is needed after samples were lost or stopped arriving."""
        self.smoothed: np.ndarray | None = None
        self.leader: int | None = None
        self.since = 0.0
        self.time = 0.0

    def update(self, time: float, probabilities: np.ndarray) -> int | None:
        """Take the probabilities (classes,) at `time` in seconds, and return the decided class's index.

        Once a class is decided, it is returned at every update for as long as it stays the `leader`, and not
        just once. None is returned if no class is decided. Probabilities with NaN or inf reset the decider.
        """
        if not np.isfinite(probabilities).all():
            self.reset()
            return None
        rule = self.rule
        if self.smoothed is None or not rule.smoothing:
            self.smoothed = probabilities
        else:
            weight_of_past = math.exp((self.time - time) / rule.smoothing)
            self.smoothed = weight_of_past * self.smoothed + (1 - weight_of_past) * probabilities
        self.time = time

        likeliest = int(self.smoothed.argmax())
        leader = likeliest if self.smoothed[likeliest] >= rule.threshold else None
        if leader != self.leader:
            self.leader = leader
            self.since = time
        has_led_long_enough = time - self.since >= rule.dwell - _TIME_TOLERANCE
        return leader if has_led_long_enough else None
