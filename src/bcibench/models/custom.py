"""Use a user's own nn.Module class as a model.

When a user passes such a class to `bcibench.run`, or names it as a `_target_` in YAML, it is wrapped in a
`CustomNetwork`. That builds a fresh instance for every training, and tells it the shape of the data, from a
`Layout`: the preprocessed trials' channels, sampling rate and length.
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
    from the data. So are braindecode's n_chans, n_times and n_outputs. In a run, n_subjects, n_sessions and
    n_datasets count what the fold trains on. Any others come from `arguments`.

    `forward` may also return a tuple that starts with the logits. A LightningModule with a `training_step`
    is trained by its own steps and optimisers.
    """

    module: type[nn.Module]
    """The network's class, not an instance of it."""
    arguments: dict[str, Any] = {}
    """Further keyword arguments for its constructor. They take precedence over those from the data."""
    path: ComputePath = "auto"
    """When to speed up first layers that are like EEGNet's (temporal filters, then spatial ones): `auto` on a
    CPU, `fast` on NVIDIA's GPUs too, and `plain` never. The results are first checked to be the same."""

    @property
    def title(self) -> str:
        return self.module.__name__

    def describe(self) -> dict[str, Any]:
        """Describe the model for saved files. The class is recorded by its bare name, not by an import path.

        Loading such a file never imports a name from it, so the PyTorch module can be rebuilt only if the
        user supplies the class again.
        """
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
                f"model: {self.title}{signature} cannot be built: {error}. bcibench fills in the parameters "
                f"called {listing(data_arguments)}; give any other argument as model.NAME=VALUE."
            ) from None
        network = self.module(**arguments)
        vars(network)["_bcibench_path"] = self.path  # fast/external_networks.py reads it from there
        return network
