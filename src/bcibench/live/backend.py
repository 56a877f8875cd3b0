"""Choosing what computes a decoder's probabilities during a live session.

A decoder is a trained model with its preprocessing. Its "trial steps", such as z-scoring, run on each window,
and a "crop" is the piece of a window that the model takes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.errors import InputError
from bcibench.preprocessing.crops import Examples
from bcibench.preprocessing.pipeline import FittedSteps

WINDOWS_PER_BATCH = 32
"""The most windows that a backend is given at once."""


class Backend(NamedTuple):
    """How windows become probabilities."""

    trial_steps: FittedSteps
    """The steps to apply before `predict`. Those that were merged into a network are left out."""
    predict: Callable[[np.ndarray], np.ndarray]
    """From crops (crops, channels, samples) to probabilities (crops, classes)."""
    name: str
    """What computes `predict`, in words for the user."""


def open_backend(decoder: Decoder, runtime: str) -> Backend:
    """Load a PyTorch network into a runtime, such as ONNX Runtime. Any other model predicts by itself."""
    if isinstance(decoder.predictor, NetworkPredictor):
        from bcibench.deploy.folding import fold_decoder
        from bcibench.deploy.runner import RunnerError
        from bcibench.deploy.runtimes import open_runtime

        folded = fold_decoder(decoder)  # merges the last trial steps into the network, if they are affine
        crops_per_window = len(decoder.crops.starts) if decoder.crops.vote else 1
        largest_batch = WINDOWS_PER_BATCH * crops_per_window
        try:
            network = open_runtime(folded, len(decoder.classes), runtime, largest_batch, crops_per_window)
        except RunnerError as error:
            raise InputError(f"runtime={runtime} cannot be used: {error}.") from None
        return Backend(trial_steps=folded.outside, predict=network, name=network.detail)

    if runtime != "auto":
        raise InputError(
            f"runtime={runtime} needs a PyTorch network, and this decoder holds none. Leave runtime out."
        )

    def predict(crops: np.ndarray) -> np.ndarray:
        unused_labels = np.zeros(len(crops), int)
        return decoder.predictor.probabilities(Examples.whole(crops, unused_labels))

    return Backend(trial_steps=decoder.fitted, predict=predict, name="the decoder's own")
