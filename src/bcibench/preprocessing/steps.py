"""The base classes of all preprocessing steps, including those that users write.

A `SignalStep` works on the continuous recording, before it is cut into trials. A `TrialStep` works on the
cut trials, after they have been split into training and test trials. The methods here are defaults that
leave the data as it is, and a subclass overrides those that it needs. `pipeline.py` calls them.

A step's fields are its options, and it cannot be changed once it is made. So it never stores anything in
itself: a signal step keeps its memory in the function that `start` returns, and a trial step returns what it
has learnt from `fit`.

Many methods take a `Layout`, which holds the channels' names and types, the sampling rate (`sfreq`) and
the number of samples in a trial.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import ClassVar

import numpy as np

from bcibench.layout import Layout
from bcibench.settings import Settings

State = dict[str, np.ndarray]
"""What a trial step has learnt, as named arrays of numbers. It is saved with the trained model."""

ChunkProcessor = Callable[[np.ndarray], np.ndarray]
"""A function that is called with one piece of a signal after another, and may remember the earlier ones.

It takes the next piece (channels, samples), and returns the next piece of its output.
"""


class Step(Settings):
    """The base of every step that `preprocessing=` can name. A step's fields are its options.

    To write a step, subclass `SignalStep`, `TrialStep` or `SpatialStep`. This class holds only what they
    have in common.

    Examples
    --------
    >>> class Power(TrialStep):
    ...     exponent: float = 2  # an option, set as in Power(exponent=4)
    ...
    ...     def apply(self, x, state, layout):
    ...         return abs(x) ** self.exponent
    """

    def output(self, layout: Layout) -> Layout:
        """Describe the data that this step puts out, given a description of its input.

        Override it if the step changes the channels, the sampling rate or the length of a trial, or cannot
        take every input.

        Parameters
        ----------
        layout : Layout
            The input's `channels`, their `types`, its sampling rate `sfreq`, and `n_samples`, which is
            the length of a trial, or 0 for a continuous signal.

        Returns
        -------
        Layout
            The same facts about the output. By default they are those of the input.

        Raises
        ------
        InputError
            If the step cannot take such input.

        Examples
        --------
        >>> def output(self, layout):  # of a step that keeps the first half of each trial
        ...     return layout.changed(n_samples=layout.n_samples // 2)
        """
        return layout

    @property
    def causal(self) -> bool:
        """Whether the step can run on a live signal, since it needs no whole recording or whole session."""
        return True


class SignalStep(Step):
    """A step that works on the continuous recording, before it is cut into trials.

    It sees no labels and is not fitted. The same code runs on a whole recording and, piece by piece, on a
    live signal. A subclass overrides `start`.

    All steps keep one time axis: output sample n stands for the instant n / sfreq after the first input
    sample, where sfreq is the rate that `output` states. Trials and live windows are placed by that rule.

    Examples
    --------
    >>> class ReferenceToFirstChannel(SignalStep):
    ...     def start(self, layout):
    ...         return lambda chunk: chunk - chunk[0]
    """

    def start(self, layout: Layout) -> ChunkProcessor:
        """Make the function that processes one unbroken stretch of a recording, chunk by chunk.

        It is called again after every gap in the recording, so each function must start with no memory.

        Parameters
        ----------
        layout : Layout
            The channels and the sampling rate of the step's input.

        Returns
        -------
        callable
            A function that takes the next chunk, a float64 array of shape (channels, samples), and returns
            the next piece of the output as a new array. If the step is `causal`, the output must not depend
            on how the signal is divided into chunks. If the step is not `causal`, the whole stretch comes as
            one chunk.

        Examples
        --------
        >>> def start(self, layout):  # of a step that takes the difference between consecutive samples
        ...     previous = np.zeros((layout.n_channels, 1))
        ...
        ...     def process(chunk):
        ...         difference = np.diff(chunk, prepend=previous)
        ...         previous[:] = chunk[:, -1:]
        ...         return difference
        ...
        ...     return process
        """
        return lambda chunk: chunk

    def warm_up(self) -> int:
        """Say how many samples the step must collect before it gives any output.

        Until then, the function from `start` returns arrays of no samples. After that it returns the output
        for all the samples that it held back. Live decoding uses the number to know when output is due.

        Returns
        -------
        int
            A number of input samples, by default 0.

        Examples
        --------
        >>> def warm_up(self):  # of a step that first estimates a level from 500 samples
        ...     return 500
        """
        return 0

    def count_lookahead(self, layout: Layout) -> int:
        """Say how many later input samples the step waits for before it gives the output for an instant.

        A step that would delay the signal stays on the time axis by leaving out its first outputs, and says
        here how far it then trails its input. At the end of a recording it is given the last sample this
        many times more. Live, each prediction comes that much after the end of its window.

        Parameters
        ----------
        layout : Layout
            The channels and the sampling rate of the step's input.

        Returns
        -------
        int
            A number of input samples, by default 0.

        Examples
        --------
        >>> def count_lookahead(self, layout):  # of a mean over five samples, centred on the third
        ...     return 2
        """
        return 0

    def compute_rate_ratio(self, layout: Layout) -> Fraction:
        """Compute how many samples the step puts out for each that it takes.

        Parameters
        ----------
        layout : Layout
            The channels and the sampling rate of the step's input.

        Returns
        -------
        Fraction
            By default, the rate that `output` states divided by the input's.
        """
        return Fraction(self.output(layout).sfreq / layout.sfreq).limit_denominator()


class TrialStep(Step):
    """A step that works on cut trials, and is fitted only on the training trials of a fold.

    A subclass overrides `apply`, and also `fit` if there is something to learn. If the trials are divided
    into pieces, by the option `augmentation.crops` or `dataset.slices`, the step sees each piece as a trial.

    Attributes
    ----------
    adapts : bool
        Set it to True in a class whose `apply` uses other trials of the same session to transform a trial.
        An evaluation's result then says that unlabelled test data was used.
    needs_eog : bool
        Set it to True in a class that needs the EOG channels to be loaded beside the EEG.

    Examples
    --------
    >>> class RobustScale(TrialStep):
    ...     def fit(self, x, y, layout):
    ...         return {"level": np.median(np.abs(x), axis=(0, 2))}
    ...
    ...     def apply(self, x, state, layout):
    ...         return x / state["level"][:, None]
    """

    adapts: ClassVar[bool] = False
    """Whether `apply` looks across the unlabelled trials of a session, even if they are test trials."""
    needs_eog: ClassVar[bool] = False
    """Whether the EOG channels must be loaded for this step."""

    @property
    def causal(self) -> bool:
        """Whether the step can run on a live signal. One that `adapts` cannot, unless it overrides this."""
        return not self.adapts

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        """Learn from the training trials whatever `apply` will need.

        Parameters
        ----------
        x : array of shape (trials, channels, samples)
            The training trials, as the earlier steps leave them.
        y : array of int, of shape (trials,)
            The index of each trial's class.
        layout : Layout
            The channels and the sampling rate of `x`.

        Returns
        -------
        dict of str to array
            The state, which is passed to `apply` and saved with the trained model. By default it is empty.

        Examples
        --------
        >>> def fit(self, x, y, layout):
        ...     return {"mean_trial": x.mean(axis=0)}
        """
        return {}

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Transform some trials, whether they are for training, for testing or live.

        Parameters
        ----------
        x : array of shape (trials, channels, samples)
            The trials, which must not be changed in place. If the step `adapts`, they are all from one
            session. Otherwise they are any batch of trials, and each must be transformed on its own.
        state : dict of str to array
            What `fit` returned.
        layout : Layout
            The channels and the sampling rate of `x`.

        Returns
        -------
        array of shape (trials, channels, samples)
            The transformed trials, with as many channels and samples as `output` says.

        Examples
        --------
        >>> def apply(self, x, state, layout):
        ...     return x - state["mean_trial"]
        """
        return x

    def keeps(self, x: np.ndarray) -> np.ndarray | None:
        """Choose the trials that are good enough to train on.

        It is called before `fit`, and before fine-tuning. Validation and test trials are never left out.

        Parameters
        ----------
        x : array of shape (trials, channels, samples)
            The training trials, as the earlier steps leave them.

        Returns
        -------
        array of bool, of shape (trials,), or None
            True for each trial to keep. None, the default, keeps them all.

        Examples
        --------
        >>> def keeps(self, x):  # no sample may reach 100 microvolts
        ...     return np.abs(x).max(axis=(1, 2)) < 100e-6
        """
        return None

    def affine(self, state: State, layout: Layout) -> tuple[np.ndarray, np.ndarray] | None:
        """Give (A, b) if the step maps each sample x (channels,) to A x + b.

        `bcibench export` merges such steps into the network if they are the last in the list, so that the
        device that runs the network does not have to run them itself.

        Parameters
        ----------
        state : dict of str to array
            What `fit` returned.
        layout : Layout
            The channels and the sampling rate of the step's input.

        Returns
        -------
        (array, array), or None
            A of shape (output channels, input channels), and b of shape (output channels,). None, the
            default, says that the step is no such map.

        Examples
        --------
        >>> def affine(self, state, layout):  # of a step that divides each channel by a level
        ...     return np.diag(1 / state["level"]), np.zeros(layout.n_channels)
        """
        return None


class SpatialStep(TrialStep):
    """A trial step whose output channels are weighted sums of its input channels.

    A subclass overrides `fit`, and returns the weights under the key "matrix", with the shape (output
    channels, input channels). If it changes the channels, it also overrides `output`.

    Examples
    --------
    >>> class MeanOfChannels(SpatialStep):
    ...     def output(self, layout):
    ...         return layout.renamed(["mean"])
    ...
    ...     def fit(self, x, y, layout):
    ...         return {"matrix": np.full((1, layout.n_channels), 1 / layout.n_channels)}
    """

    def apply(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        return state["matrix"] @ x

    def affine(self, state: State, layout: Layout) -> tuple[np.ndarray, np.ndarray] | None:
        return state["matrix"], np.zeros(len(state["matrix"]))
