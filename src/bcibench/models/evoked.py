"""A classifier of evoked responses, such as the P300."""

from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveInt

from bcibench.layout import Layout
from bcibench.models.base import State
from bcibench.models.classical import features, lda_state
from bcibench.models.covariance import TangentSpace
from bcibench.preprocessing.evoked import fit_xdawn_filters
from bcibench.preprocessing.temporal import TimeBins

_BINS = TimeBins(seconds=0.032)
_MOST_FEATURES = 2048


class XdawnTangentSpace(TangentSpace):
    """xDAWN covariances in the tangent space, then logistic regression (Barachant and Congedo 2014).

    A trial's covariance is taken together with each class's mean response, so that it holds their likeness.
    """

    eeg_paradigm: ClassVar[str] = "evoked"

    n_filters: PositiveInt = 3
    """Spatial filters per class; at most one per channel."""
    shrinkage: float = Field(default=0.01, gt=0, le=1)
    """Share of each covariance replaced by a multiple of the identity."""
    waveform: bool = True
    """Give an equal say to a shrinkage LDA on 32 ms bins of the channels, or if many, of the filters."""

    def _joined(self, x: np.ndarray, state: State) -> np.ndarray:
        responses = np.broadcast_to(state["responses"], (len(x), *state["responses"].shape))
        return np.concatenate([responses, state["filters"] @ x], axis=1)

    def _bins(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        bins = _BINS.apply(x, {}, layout)
        return features(bins if bins[0].size <= _MOST_FEATURES else state["filters"] @ bins)

    def check(self, layout: Layout) -> None:
        self.require_samples(layout, max(2, round(_BINS.seconds * layout.sfreq)))

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        filters = fit_xdawn_filters(x, y, self.n_filters)
        responses = [own @ x[y == label].mean(axis=0) for label, own in enumerate(filters)]
        state = {"filters": np.vstack(list(filters)), "responses": np.vstack(responses)}
        state |= super().fit(self._joined(x, state), y, layout, seed)
        if self.waveform:
            linear = lda_state(self._bins(x, state, layout), y, True, self.balance_classes)
            state |= {f"waveform_{name}": value for name, value in linear.items()}
            spreads = np.array([logits.std(axis=0).mean() for logits in self._logits(x, state, layout)])
            state["shares"] = spreads.min() / spreads.clip(min=1e-12) / 2
        return state

    def _logits(self, x: np.ndarray, state: State, layout: Layout) -> list[np.ndarray]:
        found = [np.log(super().probabilities(self._joined(x, state), state, layout).clip(min=1e-300))]
        if self.waveform:
            found.append(self._bins(x, state, layout) @ state["waveform_weights"].T + state["waveform_bias"])
        return [logits - logits.mean(axis=1, keepdims=True) for logits in found]

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        from scipy.special import softmax

        return softmax(np.tensordot(state.get("shares", [1]), self._logits(x, state, layout), 1), axis=1)
