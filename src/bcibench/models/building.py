"""Building a model's network so that it is ready to be trained, or to be given stored weights."""

from collections.abc import Mapping
from inspect import signature
from itertools import chain

import torch
from torch import nn
from torch.nn.parameter import is_lazy

from bcibench.layout import Layout
from bcibench.models.base import NetworkModel
from bcibench.models.custom import CustomNetwork
from bcibench.models.freezing import remember_modes
from bcibench.models.network import keep_modes


def build_network(model: NetworkModel, layout: Layout, n_classes: int) -> nn.Module:
    """Call the model's `build`. Lazy layers, such as nn.LazyLinear, then get their weights from a dry run."""
    network = model.build(layout, n_classes)
    remember_modes(network)
    if any(is_lazy(tensor) for tensor in chain(network.parameters(), network.buffers())):
        with torch.no_grad(), keep_modes(network):
            network.eval()(torch.zeros(2, layout.n_channels, layout.n_samples))
    return network


def fill_in_counts(model: NetworkModel, counts: Mapping[str, int]) -> NetworkModel:
    """Give a user's network the counts, such as "n_subjects", for which its constructor has a parameter.

    They count what a fold trains on, and a value that the user gave is kept. As the model's `arguments` they
    are stored with the decoder, so that the same network can be built on loading.
    """
    if not isinstance(model, CustomNetwork):
        return model
    named = {name: count for name, count in counts.items() if name in signature(model.module).parameters}
    return model.changed(arguments=named | model.arguments)
