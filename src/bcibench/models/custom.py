"""Use a user's own nn.Module class as a model.

When a user passes such a class to `bcibench.run`, or names it as a `_target_` in YAML, it is wrapped in a
`CustomNetwork`. That builds a fresh instance for every fold, and tells it the shape of the data.
"""

import inspect
from typing import Any

from torch import nn

from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.models.base import NetworkModel
from bcibench.models.fast.choice import ComputePath


class CustomNetwork(NetworkModel):
    """Any nn.Module class that maps trials (batch, channels, samples) to logits (batch, classes).

    If its constructor has a parameter called n_channels, n_samples, n_classes or sfreq, that is filled in
    from the data. So are braindecode's n_chans, n_times and n_outputs. Any others come from `arguments`.
    """

    module: type[nn.Module]
    """The network's class, not an instance of it."""
    arguments: dict[str, Any] = {}
    """Further keyword arguments for its constructor. They take precedence over those from the data."""
    path: ComputePath = "auto"
    """When to speed up first layers that are like EEGNet's (temporal filters, then spatial ones): `auto` on
    a CPU, `fast` on any device, and `plain` never."""

    @property
    def title(self) -> str:
        return self.module.__name__

    def describe(self) -> dict[str, Any]:
        """Describe the model for storage. The class is recorded by its bare name, not by an import path."""
        return {
            "kind": type(self).__name__,
            "name": self.title,
            "arguments": self.arguments,
            "path": self.path,
            "weights": self.weights,
        }

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        data_arguments = {
            "n_channels": layout.n_channels,
            "n_chans": layout.n_channels,
            "n_samples": layout.n_samples,
            "n_times": layout.n_samples,
            "n_classes": n_classes,
            "n_outputs": n_classes,
            "sfreq": layout.sfreq,
        }
        signature = inspect.signature(self.module)
        arguments = {name: value for name, value in data_arguments.items() if name in signature.parameters}
        arguments.update(self.arguments)
        # Binding first tells a missing or unknown argument from a TypeError inside the user's constructor.
        try:
            signature.bind(**arguments)
        except TypeError as error:
            raise InputError(
                f"model: {self.title}{signature} {error}. Of its own accord bcibench passes "
                f"{listing(data_arguments)}; give any other argument as model.NAME=VALUE."
            ) from None
        network = self.module(**arguments)
        vars(network)["_bcibench_path"] = self.path  # `fast.foreign` reads the path from the network
        return network
