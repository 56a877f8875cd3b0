"""What a model is: a recipe for a network, or for a classical classifier."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.steps import State as State
from bcibench.settings import Settings

if TYPE_CHECKING:
    from torch import nn

Share = Annotated[float, Field(ge=0, lt=1)]


class Model(Settings):
    """Anything that `model=` can name."""

    eeg_paradigm: ClassVar[str] = ""
    learns_from_labels: ClassVar[bool] = True

    def for_classes(self, classes: Sequence[str]) -> Self:
        """The model as it is trained on these classes. Raises InputError if it cannot be."""
        return self

    @property
    def title(self) -> str:
        return type(self).__name__

    def require_samples(self, layout: Layout, minimum: int) -> None:
        if layout.n_samples < minimum:
            raise InputError(
                f"model: {self.title} needs at least {minimum} time steps, and the preprocessed "
                f"trials have {layout.n_samples}. Widen dataset.window, drop a step that shortens "
                "trials, or choose another model."
            )


class NetworkModel(Model):
    """A network trained by gradient descent."""

    weights: str | None = None
    """A .safetensors or .pt file whose tensors the network starts from; null for random ones."""

    @abstractmethod
    def build(self, layout: Layout, n_classes: int) -> "nn.Module":
        """A fresh module from (batch, channels, samples) to logits (batch, classes)."""


class ClassicalModel(Model):
    """A classifier whose fitted state is plain arrays, so that it is stored without pickling."""

    def check(self, layout: Layout) -> None:
        """Raise InputError if trials of this layout cannot be classified."""

    @abstractmethod
    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        """Learn from (trials, channels, samples) and class indices, of which none is absent."""

    @abstractmethod
    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """(trials, classes) from (trials, channels, samples)."""

    def with_balanced_classes(self) -> Self | None:
        """The model with every class counting the same; None if it takes no class weights."""
        return None

    def count_parameters(self, state: State) -> int:
        """How many numbers were learnt."""
        return sum(value.size for value in state.values())
