"""The two kinds of preprocessing step."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from bcibench.layout import Layout
from bcibench.settings import Settings

State = dict[str, np.ndarray]
ChunkProcessor = Callable[[np.ndarray], np.ndarray]
"""Takes the next (channels, samples) of a signal and returns the next of its output."""


class Step(Settings):
    """Anything that `preprocessing=` can name."""

    def output(self, layout: Layout) -> Layout:
        """The layout after this step. Raises InputError if the step cannot take `layout`."""
        return layout

    @property
    def causal(self) -> bool:
        """Whether the output is known without any later sample or other trial."""
        return True


class SignalStep(Step):
    """Sees one unbroken stretch of a recording, in float64, and no labels."""

    def start(self, layout: Layout) -> ChunkProcessor:
        """A fresh stream. If causal, its output does not depend on how the input is chunked."""
        return lambda chunk: chunk

    def warm_up(self) -> int:
        """How many input samples the stream holds back before its first output."""
        return 0


class TrialStep(Step):
    """Sees (trials, channels, samples), and learns from training trials alone."""

    adapts: ClassVar[bool] = False
    """True if `apply` looks across the unlabelled trials of one session, test trials too."""
    needs_eog: ClassVar[bool] = False

    @property
    def causal(self) -> bool:
        return not self.adapts

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        """Learn from x (trials, channels, samples) and class indices y (trials,)."""
        return {}

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Transform (trials, channels, samples), all from one session."""
        return x

    def keeps(self, x: np.ndarray) -> np.ndarray | None:
        """A mask (trials,) of the trials worth training on, or None for all."""
        return None

    def affine(self, state: State, layout: Layout) -> tuple[np.ndarray, np.ndarray] | None:
        """(A, b) if the step maps each sample x (channels,) to A x + b; export folds those in."""
        return None


class SpatialStep(TrialStep):
    """A step that mixes channels by its state's `matrix` (outputs, channels)."""

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return state["matrix"] @ x

    def affine(self, state: State, layout: Layout) -> tuple[np.ndarray, np.ndarray] | None:
        return state["matrix"], np.zeros(len(state["matrix"]))
