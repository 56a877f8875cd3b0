"""Classifiers of steady-state visual evoked potentials, which know the frequencies of the flicker.

They filter each trial themselves, forwards and backwards inside it, so they need nothing after its end.
"""

import re
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from bcibench.errors import InputError, listing, suggest
from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, State
from bcibench.models.classical import linear_probabilities, linear_state
from bcibench.models.covariance import TangentSpace

_HIGHEST = 90  # Hz
_SHARPNESS = 30  # from squared correlations to logits


class FlickerModel(ClassicalModel):
    eeg_paradigm: ClassVar[str] = "ssvep"

    frequencies: dict[str, PositiveFloat] | None = None
    """Each class's flicker in Hz; null takes them from the classes' names, such as 13 or 13Hz."""
    harmonics: PositiveInt = 2
    """Multiples of each frequency to use, counting itself; those that the rate cannot hold are left out."""

    def for_classes(self, classes: Sequence[str]) -> Self:
        named = {name: re.fullmatch(r"(\d*\.?\d+)[ _]?(hz)?", name, re.IGNORECASE) for name in classes}
        known = self.frequencies or {name: float(hit[1]) for name, hit in named.items() if hit}
        if not self.frequencies and min(known.values(), default=0) < 4:  # rather event codes
            raise InputError(
                f"model.frequencies is required, since the classes ({listing(classes)}) are not named by "
                "their "
                f"flicker. Give it in Hz, as in 'model.frequencies={{{classes[0]}:13,{classes[-1]}:21}}'."
            )
        for name in known.keys() - set(classes):
            raise InputError(f"model.frequencies: there is no class '{name}'. {suggest(name, classes)}")
        if not self.learns_from_labels and (lacking := [name for name in classes if name not in known]):
            raise InputError(
                f"model.frequencies: {self.title} knows a class only by its flicker, and {listing(lacking)} "
                "has none. Give it one, leave it out with dataset.classes, or learn it with "
                "model=ssvep_tangent."
            )
        if not self.learns_from_labels and len(set(known.values())) < len(known):
            raise InputError(
                f"model.frequencies: {self.title} cannot tell classes of one frequency apart. Merge them."
            )
        return self.changed(frequencies={name: known[name] for name in classes if name in known})

    def check(self, layout: Layout) -> None:
        frequencies = list((self.frequencies or {}).values())
        if not frequencies or max(frequencies) >= _top(layout):
            raise InputError(
                f"model.frequencies must lie under {_top(layout):g} Hz for trials at {layout.sfreq:g} Hz; "
                f"got {listing(frequencies)}. Check them, and any step that lowers the rate."
            )
        self.require_samples(layout, max(2 * round(layout.sfreq / min(frequencies)), 4 * self.harmonics))

    def _multiples(self, frequency: float, layout: Layout) -> list[float]:
        return [n * frequency for n in range(1, self.harmonics + 1) if n * frequency < _top(layout)]


def _top(layout: Layout) -> float:
    return min(_HIGHEST, 0.47 * layout.sfreq)


def _band(x: np.ndarray, low: float, high: float, order: int, layout: Layout) -> np.ndarray:
    from scipy.signal import butter, sosfiltfilt

    sections = butter(order, [low, min(high, 0.49 * layout.sfreq)], "bandpass", fs=layout.sfreq, output="sos")
    return sosfiltfilt(sections, x, padlen=min(x.shape[-1] - 1, 6 * order + 3))


def _basis(x: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span those of (..., rows, samples), about their means; zero beyond their rank."""
    _, values, rows = np.linalg.svd(x - x.mean(axis=-1, keepdims=True), full_matrices=False)
    return rows * (values > 1e-5 * values[..., :1])[..., None]


def _whitened(x: np.ndarray, order: int) -> np.ndarray:
    """What an autoregression, fitted on each trial alone and shared by its channels, cannot predict."""
    found = np.zeros_like(x)
    for trial, out in zip(x - x.mean(axis=2, keepdims=True), found, strict=True):
        lags = np.lib.stride_tricks.sliding_window_view(trial, order + 1, axis=1)
        scaled = (lags / trial.std(axis=1).clip(min=1e-30)[:, None, None]).reshape(-1, order + 1)
        weights = np.linalg.lstsq(scaled[:, :-1], scaled[:, -1], rcond=None)[0]
        out[:, order:] = lags[..., -1] - lags[..., :-1] @ weights
    return found


class CCA(FlickerModel):
    """The class whose sines and cosines correlate best with a mix of the channels (Lin et al. 2006).

    It needs no training. Its probabilities rank the classes, but are not calibrated.
    """

    learns_from_labels: ClassVar[bool] = False

    def check(self, layout: Layout) -> None:
        super().check(layout)
        self.require_samples(layout, layout.n_channels + 2 * self.harmonics + 2)

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        return {"frequencies": np.array(list((self.frequencies or {}).values()))}

    def _squared(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """The squares of the first canonical correlations, (trials, classes)."""
        basis, times, found = _basis(x), np.arange(x.shape[2]) / layout.sfreq, []
        for frequency in state["frequencies"]:
            phases = 2 * np.pi * np.outer(self._multiples(frequency, layout), times)
            waves = _basis(np.vstack([np.sin(phases), np.cos(phases)]))
            found.append(np.linalg.svd(basis @ waves.T, compute_uv=False)[:, 0] ** 2)
        return np.stack(found, axis=1)

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        from scipy.special import softmax

        return softmax(_SHARPNESS * self._squared(x.astype(np.float64), state, layout), axis=1)


class FilterBankCCA(CCA):
    """CCA in bands that begin under each harmonic, weighted by n^-1.25 + 0.25 (Chen et al. 2015)."""

    harmonics: PositiveInt = 3
    """Multiples of each frequency to use, counting itself; those that the rate cannot hold are left out."""
    n_bands: PositiveInt = 3
    """Band n runs from 0.85 n times the lowest frequency up to 90 Hz."""
    whiten: NonNegativeFloat = 0.04
    """Seconds of memory of a filter that flattens a trial's spectrum, lest slow flicker win; 0 for none."""

    def check(self, layout: Layout) -> None:
        super().check(layout)
        self.require_samples(layout, 4 * round(self.whiten * layout.sfreq))

    def _squared(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        if order := round(self.whiten * layout.sfreq):
            x = _whitened(x, order)
        lowest, in_band = state["frequencies"].min(), super()._squared
        numbers = np.array([n for n in range(1, self.n_bands + 1) if n * lowest < _top(layout)])
        each = [in_band(_band(x, 0.85 * n * lowest, _top(layout), 4, layout), state, layout) for n in numbers]
        return np.average(each, axis=0, weights=numbers**-1.25 + 0.25)


class FilterBankTangentSpace(FlickerModel, TangentSpace):
    """Covariances in a narrow band at each harmonic, each in its tangent space, then logistic regression.

    It learns, so a class such as rest needs no frequency (after Kalunga et al. 2016).
    """

    width: PositiveFloat = 1
    """Of each band, in Hz."""
    shrinkage: float = Field(default=0.05, gt=0, le=1)
    """Share of each covariance replaced by a multiple of the identity."""

    def _banded(self, x: np.ndarray, centres: np.ndarray, layout: Layout) -> list[np.ndarray]:
        edges = [(max(centre - self.width / 2, centre / 10), centre + self.width / 2) for centre in centres]
        return [self.regularised_covariances(_band(x, low, high, 2, layout)) for low, high in edges]

    def _vectors(self, banded: list[np.ndarray], references: np.ndarray) -> np.ndarray:
        from pyriemann.geometry.tangentspace import tangent_space

        return np.hstack([tangent_space(*pair) for pair in zip(banded, references, strict=True)])

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        from pyriemann.tangentspace import TangentSpace as Projection
        from sklearn.linear_model import LogisticRegression

        frequencies = (self.frequencies or {}).values()
        centres = np.unique([each for base in frequencies for each in self._multiples(base, layout)])
        banded = self._banded(x, centres, layout)
        references = np.stack([Projection().fit(each).reference_ for each in banded])
        estimator = LogisticRegression(C=self.c, max_iter=1000, class_weight=self.sklearn_class_weight)
        linear = linear_state(estimator, self._vectors(banded, references), y)
        return {"centres": centres, "references": references, **linear}

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        banded = self._banded(x, state["centres"], layout)
        return linear_probabilities(self._vectors(banded, state["references"]), state)
