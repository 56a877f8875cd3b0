"""The last stage of a Decoder: from preprocessed examples to probabilities."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch
from torch import nn

from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, NetworkModel, State
from bcibench.models.network import Ensemble, logits_of
from bcibench.preprocessing.examples import Examples


class Predictor(Protocol):
    def probabilities(self, examples: Examples) -> np.ndarray:
        """(examples, classes)."""

    def describe(self) -> dict[str, Any]: ...

    def tensors(self) -> State: ...

    @property
    def size(self) -> int:
        """How many numbers were learnt."""


@dataclass(frozen=True)
class NetworkPredictor:
    model: NetworkModel
    members: list[nn.Module]

    @property
    def network(self) -> nn.Module:
        return self.members[0] if len(self.members) == 1 else Ensemble(self.members)

    def probabilities(self, examples: Examples) -> np.ndarray:
        return logits_of(self.network, examples).double().softmax(dim=1).numpy()

    def describe(self) -> dict[str, Any]:
        return {"model": self.model.describe(), "members": len(self.members)}

    def tensors(self) -> State:
        return {name: value.cpu().numpy() for name, value in nn.ModuleList(self.members).state_dict().items()}

    @property
    def size(self) -> int:
        return sum(weight.numel() for weight in self.network.parameters())

    def load(self, tensors: State) -> None:
        weights = {name: torch.tensor(value) for name, value in tensors.items()}
        nn.ModuleList(self.members).eval().load_state_dict(weights)


@dataclass(frozen=True)
class ClassicalPredictor:
    model: ClassicalModel
    state: State
    layout: Layout

    def probabilities(self, examples: Examples) -> np.ndarray:
        batches = (examples.take(slice(start, start + 512)) for start in range(0, len(examples), 512))
        return np.concatenate([self.model.probabilities(x, self.state, self.layout) for x in batches])

    def describe(self) -> dict[str, Any]:
        return {"model": self.model.describe()}

    def tensors(self) -> State:
        return self.state

    @property
    def size(self) -> int:
        return self.model.count_parameters(self.state)


class GraphPredictor:
    """A user's own network, run from the ONNX graph stored with it when its class is not at hand."""

    def __init__(self, graph: bytes, description: dict[str, Any], weights: State) -> None:
        import onnxruntime

        self.graph, self.description, self.weights = graph, description, weights
        self.session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])

    def probabilities(self, examples: Examples) -> np.ndarray:
        batches = (self.session.run(None, {"x": examples.take(c)})[0] for c in examples.chunks())
        return torch.from_numpy(np.concatenate(list(batches))).double().softmax(dim=1).numpy()

    def describe(self) -> dict[str, Any]:
        return self.description

    def tensors(self) -> State:
        return self.weights

    @property
    def size(self) -> int:
        return sum(value.size for value in self.weights.values())
