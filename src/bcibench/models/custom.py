"""A user's own nn.Module as a model."""

import inspect
from typing import Any

from torch import nn

from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.models.base import NetworkModel
from bcibench.models.fast.choice import ComputePath


class CustomNetwork(NetworkModel):
    """Any module from (batch, channels, samples) to logits.

    Its constructor receives those of n_channels, n_samples, n_classes and sfreq that it names
    (or braindecode's n_chans, n_times and n_outputs), and `arguments`.
    """

    module: type[nn.Module]
    """The class."""
    arguments: dict[str, Any] = {}
    """Its other keyword arguments."""
    path: ComputePath = "auto"
    """`auto` shortens an opening like EEGNet's on a CPU, `fast` on any device, and `plain` never."""

    @property
    def title(self) -> str:
        return self.module.__name__

    def describe(self) -> dict[str, Any]:
        # The name is for people: nothing ever imports it.
        return {
            "kind": type(self).__name__,
            "name": self.title,
            "arguments": self.arguments,
            "path": self.path,
            "weights": self.weights,
        }

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        offered = {
            **dict.fromkeys(["n_channels", "n_chans"], layout.n_channels),
            **dict.fromkeys(["n_samples", "n_times"], layout.n_samples),
            **dict.fromkeys(["n_classes", "n_outputs"], n_classes),
            "sfreq": layout.sfreq,
        }
        signature = inspect.signature(self.module)
        arguments = {k: v for k, v in offered.items() if k in signature.parameters} | self.arguments
        try:
            signature.bind(**arguments)
        except TypeError as error:
            raise InputError(
                f"model: {self.title}{signature} {error}. Of its own accord bcibench passes "
                f"{listing(offered)}; give any other argument as model.NAME=VALUE."
            ) from None
        network = self.module(**arguments)
        vars(network)["_bcibench_path"] = self.path
        return network
