"""The base classes of all models: `NetworkModel` for neural networks, and `ClassicalModel` for the others.

A model is a frozen set of options, and holds nothing that was learnt, so one model serves every fold (one
split into training and test trials). What is learnt lives in the module that `NetworkModel.build` returns, or
in the `State` (a dict of named NumPy arrays) that `ClassicalModel.fit` returns. That is saved, together with
the fitted preprocessing, as a "decoder".

A `Layout` describes the trials as the model receives them, after preprocessing: their channels, their
sampling rate and their length in samples. With the options `augmentation.crop_seconds` or `dataset.slices`,
each of these "trials" is a piece of a recorded trial.
"""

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

# The type of an option that is a fraction from 0 up to, but not including, 1, such as a dropout rate.
Share = Annotated[float, Field(ge=0, lt=1)]


class Model(Settings):
    """The base of everything that `model=` can name.

    To write your own model, subclass `NetworkModel` or `ClassicalModel`. Each annotated field of the subclass
    becomes an option, which is checked and can be set as `model.NAME=VALUE`.

    Attributes
    ----------
    eeg_paradigm : str
        A class variable: "evoked" or "ssvep" if the model is made for that kind of signal, and otherwise
        empty. It decides which control experiments `bcibench audit` skips by default, and which further
        results are added to result.json.
    learns_from_labels : bool
        A class variable: False if the predictions do not depend on the training labels, as with `CCA`.

    Examples
    --------
    >>> model = bcibench.models.EEGNet(kernel=64)
    >>> model.changed(dropout=0.25).dropout
    0.25
    >>> result = bcibench.run(data, model)
    """

    eeg_paradigm: ClassVar[str] = ""
    learns_from_labels: ClassVar[bool] = True

    def for_classes(self, classes: Sequence[str]) -> Self:
        """Adapt the model to the dataset's classes, once, before training. By default nothing changes.

        Override this if an option depends on the classes, as the SSVEP models' frequencies do. Raise
        InputError if the model cannot be used with these classes.

        Parameters
        ----------
        classes : sequence of str
            The names of the classes, in the order of their indices.

        Returns
        -------
        model : Model
            The model to train: this one, or a copy with options filled in.
        """
        return self

    @property
    def title(self) -> str:
        """The name by which messages refer to the model."""
        return type(self).__name__

    def require_samples(self, layout: Layout, minimum: int) -> None:
        """Raise InputError if the trials are too short for the model. Call this from `build` or `check`.

        Parameters
        ----------
        layout : Layout
            Describes the preprocessed trials.
        minimum : int
            The fewest samples that a trial must have.
        """
        if layout.n_samples < minimum:
            raise InputError(
                f"model: {self.title} needs at least {minimum} time steps, and the preprocessed "
                f"trials have {layout.n_samples}. Widen dataset.window, drop a step that shortens "
                "trials, or choose another model."
            )


class NetworkModel(Model):
    """The base of the neural networks, which are trained by gradient descent.

    A subclass declares its options as fields, and implements `build`.

    Examples
    --------
    >>> class OneHiddenLayer(NetworkModel):
    ...     units: int = 32
    ...
    ...     def build(self, layout, n_classes):
    ...         hidden = nn.Linear(layout.n_channels * layout.n_samples, self.units)
    ...         return nn.Sequential(nn.Flatten(), hidden, nn.ELU(), nn.Linear(self.units, n_classes))
    >>> result = bcibench.run(data, OneHiddenLayer(units=64))
    """

    weights: str | None = None
    """A .safetensors or .pt file with the network's initial weights; null starts from random weights.
    `{fold}` in the path stands for the number of the fold, from 0."""

    def for_fold(self, index: int) -> Self:
        """Give the model for one fold, with the fold's number in place of `{fold}` in `weights`.

        Parameters
        ----------
        index : int
            The number of the fold, counted from 0.

        Returns
        -------
        model : NetworkModel
            A copy, or this model if `weights` has no `{fold}`.
        """
        if self.weights and "{fold}" in self.weights:
            return self.changed(weights=self.weights.replace("{fold}", str(index)))
        return self

    @abstractmethod
    def build(self, layout: Layout, n_classes: int) -> "nn.Module":
        """Create a new, untrained network for trials of this layout.

        This is called once as a check before any training, then for every network of every fold, and again
        when a stored decoder is loaded. Raise InputError if the network cannot take such trials.

        Parameters
        ----------
        layout : Layout
            Describes the preprocessed trials: `n_channels`, `n_samples`, `sfreq` in Hz, and the names of the
            `channels`.
        n_classes : int
            The number of classes.

        Returns
        -------
        network : torch.nn.Module
            It maps float32 trials (batch, channels, samples) to logits (batch, classes). To add a penalty or
            constrain the weights, make it a `Network`.

        Examples
        --------
        >>> def build(self, layout, n_classes):
        ...     return nn.Sequential(nn.Flatten(), nn.Linear(layout.n_channels * layout.n_samples, n_classes))
        """


class ClassicalModel(Model):
    """The base of the classifiers that are not neural networks, such as LDA.

    A subclass declares its options as fields, and implements `fit` and `probabilities`. `fit` returns what it
    has learnt as plain arrays, and does not keep it on the model, so a decoder is stored without pickling.

    Examples
    --------
    >>> class NearestMean(ClassicalModel):
    ...     temperature: float = 1.0
    ...
    ...     def fit(self, x, y, layout, seed):
    ...         return {"means": np.stack([x[y == label].mean(axis=0) for label in np.unique(y)])}
    ...
    ...     def probabilities(self, x, state, layout):
    ...         distances = np.linalg.norm(x[:, None] - state["means"], axis=(2, 3))
    ...         return scipy.special.softmax(-distances / self.temperature, axis=1)
    >>> result = bcibench.run(data, NearestMean(), preprocessing=["zscore"])
    """

    def check(self, layout: Layout) -> None:
        """Raise InputError if the model cannot classify trials of this layout. By default it accepts any.

        This is called before any training, so that a mistake is reported at once.

        Parameters
        ----------
        layout : Layout
            Describes the preprocessed trials: `n_channels`, `n_samples`, `sfreq` in Hz, and the names of the
            `channels`.

        Examples
        --------
        >>> def check(self, layout):
        ...     self.require_samples(layout, round(0.5 * layout.sfreq))  # half a second
        """

    @abstractmethod
    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        """Learn from a fold's training trials, and return what was learnt.

        Parameters
        ----------
        x : ndarray, shape (trials, channels, samples)
            The preprocessed training trials.
        y : ndarray, shape (trials,)
            The class index of each trial, counted from 0. Every class occurs at least once.
        layout : Layout
            Describes `x`.
        seed : int
            The seed for any random numbers that fitting needs.

        Returns
        -------
        state : dict of str to ndarray
            All that `probabilities` needs. It is stored with the decoder.

        Examples
        --------
        >>> def fit(self, x, y, layout, seed):
        ...     return {"means": np.stack([x[y == label].mean(axis=0) for label in np.unique(y)])}
        """

    @abstractmethod
    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Predict the probability of each class for each trial.

        Parameters
        ----------
        x : ndarray, shape (trials, channels, samples)
            Preprocessed trials. There may be only one, as in live decoding.
        state : dict of str to ndarray
            What `fit` returned.
        layout : Layout
            Describes `x`.

        Returns
        -------
        probabilities : ndarray, shape (trials, classes)
            Each row sums to 1.

        Examples
        --------
        >>> def probabilities(self, x, state, layout):
        ...     distances = np.linalg.norm(x[:, None] - state["means"], axis=(2, 3))
        ...     return scipy.special.softmax(-distances, axis=1)
        """

    def with_balanced_classes(self) -> Self | None:
        """Make a copy that weights all classes equally, for `training.balance_classes=true`.

        Returns
        -------
        model : ClassicalModel or None
            The copy, or None (the default) if the model cannot weight its classes.
        """
        return None

    def count_parameters(self, state: State) -> int:
        """Count the numbers that were learnt, which the results report as the size of the model.

        Parameters
        ----------
        state : dict of str to ndarray
            What `fit` returned.

        Returns
        -------
        count : int
            By default, the number of elements in all of its arrays.
        """
        return sum(array.size for array in state.values())
