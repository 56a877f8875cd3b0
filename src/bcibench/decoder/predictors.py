"""The trained model within a Decoder, which turns preprocessed trials into class probabilities.

A Decoder is a trained model together with its channels, window and preprocessing, and `decoder.json` is its
description on disk. A `Model` in bcibench holds only the options of a model, such as its number of filters. A
"predictor" joins those with what training has learnt, and gives networks and classical classifiers the same
methods.

Its input is `Examples`: the preprocessed trials, or crops of them, from which `take` copies a batch of shape
(examples, channels, samples). A `State` is a dict of named arrays.
"""

from dataclasses import dataclass
from typing import Any, NotRequired, Protocol, TypedDict

import numpy as np
import torch
from torch import nn

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, NetworkModel, State
from bcibench.models.network import Ensemble, predict_logits
from bcibench.preprocessing.crops import Examples

# A classical model is given this many examples at a time, which bounds the memory that it needs.
_CLASSICAL_BATCH_SIZE = 512


class PredictorDescription(TypedDict):
    """What `decoder.json` says about a predictor. Its learnt arrays are stored in another file."""

    model: dict[str, Any]
    """The model's options, with the name of its class under "kind"."""
    members: NotRequired[int]
    """The number of networks, which is 1 unless they are an ensemble. A classical model lacks this key."""


class Predictor(Protocol):
    """The methods that a Decoder needs of its trained model. The three classes below have them."""

    def probabilities(self, examples: Examples) -> np.ndarray:
        """Predict the class probabilities, of shape (examples, classes)."""

    def describe(self) -> PredictorDescription:
        """Describe the model for `decoder.json`, so that it can be built again on loading."""

    def tensors(self) -> State:
        """Give the arrays that training has learnt, by name, to be saved."""

    @property
    def size(self) -> int:
        """The size to report: the number of the model's parameters."""


@dataclass(frozen=True)
class NetworkPredictor:
    """A trained PyTorch network, or an ensemble of networks with the same architecture."""

    model: NetworkModel
    """The options from which the networks were built."""
    members: list[nn.Module]
    """The networks. There is one, unless the option `training.ensemble` asked for more."""

    @property
    def network(self) -> nn.Module:
        """One module from trials to logits: the only network, or an ensemble of them all."""
        if len(self.members) == 1:
            return self.members[0]
        return Ensemble(self.members)

    def probabilities(self, examples: Examples) -> np.ndarray:
        logits = predict_logits(self.network, examples)
        return logits.double().softmax(dim=1).numpy()

    def describe(self) -> PredictorDescription:
        return {"model": self.model.describe(), "members": len(self.members)}

    def tensors(self) -> State:
        """Give all the networks' weights. Each name starts with its network's index, as in "0.dense.bias"."""
        state_dict = nn.ModuleList(self.members).state_dict()
        return {name: tensor.cpu().numpy() for name, tensor in state_dict.items()}

    @property
    def size(self) -> int:
        return sum(weight.numel() for weight in self.network.parameters())

    def load(self, tensors: State) -> None:
        """Copy weights that the method `tensors` gave into the networks, and put those in evaluation mode."""
        state_dict = {name: torch.tensor(array) for name, array in tensors.items()}
        nn.ModuleList(self.members).eval().load_state_dict(state_dict)


@dataclass(frozen=True)
class ClassicalPredictor:
    """A fitted classifier that is not a network, such as CSP with LDA, or a scikit-learn estimator."""

    model: ClassicalModel
    state: State
    """The arrays that the model's `fit` returned."""
    layout: Layout
    """The channels, sampling rate and length of the model's input."""

    def probabilities(self, examples: Examples) -> np.ndarray:
        batch_probabilities = []
        for start in range(0, len(examples), _CLASSICAL_BATCH_SIZE):
            x = examples.take(slice(start, start + _CLASSICAL_BATCH_SIZE))
            batch_probabilities.append(self.model.probabilities(x, self.state, self.layout))
        return np.concatenate(batch_probabilities)

    def describe(self) -> PredictorDescription:
        return {"model": self.model.describe()}

    def tensors(self) -> State:
        return self.state

    @property
    def size(self) -> int:
        return self.model.count_parameters(self.state)


class GraphPredictor:
    """A network that ONNX Runtime runs from a stored graph, in place of its Python class.

    A user's own network, or one of braindecode's, is saved with such a graph. The graph holds all that
    prediction needs. `description` and `weights` are kept so that the decoder can be saved again as it was.
    """

    def __init__(self, graph: bytes, description: PredictorDescription, weights: State) -> None:
        import onnxruntime

        self.graph = graph
        self.description = description
        self.weights = weights
        self.session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])
        """ONNX Runtime's object that runs the graph. It has nothing to do with a session of EEG."""

    def probabilities(self, examples: Examples) -> np.ndarray:
        batch_logits = []
        for batch in examples.chunks():
            # None asks for all the graph's outputs, of which the first is the logits. Its input is named "x".
            outputs = self.session.run(None, {"x": examples.take(batch)})
            batch_logits.append(outputs[0])
        logits = torch.from_numpy(np.concatenate(batch_logits))
        return logits.double().softmax(dim=1).numpy()

    def describe(self) -> PredictorDescription:
        return self.description

    def tensors(self) -> State:
        return self.weights

    @property
    def size(self) -> int:
        """The number of all stored values: the parameters, and also buffers such as batch norms' means."""
        return sum(array.size for array in self.weights.values())


def get_first_network(predictor: Predictor) -> nn.Module:
    """Give a predictor's PyTorch module, or an ensemble's first. Raise InputError if it holds none."""
    if isinstance(predictor, NetworkPredictor):
        return predictor.members[0]
    if isinstance(predictor, GraphPredictor):
        raise InputError(
            "decoder.network: this decoder runs a stored graph, since it was loaded without its network's "
            "class. Load it with bcibench.load(..., model=ITS_CLASS)."
        )
    raise InputError("decoder.network: this decoder's model is not a network. Use decoder.predictor.")
