"""Checking that a user's trained network can be rebuilt from its class and its weights alone.

A saved decoder holds a network's `state_dict`, which has its parameters and buffers. A plain attribute, such
as a tensor that was drawn at random or that a training step has set, is not in there. A network that is built
anew on loading would then predict differently from the one that was scored.
"""

import logging

import numpy as np
import torch
from torch import Tensor, nn

from bcibench.layout import Layout
from bcibench.models.base import NetworkModel
from bcibench.models.building import build_network
from bcibench.models.custom import CustomNetwork
from bcibench.models.network import take_logits
from bcibench.utils.random_generators import keep_random_generators

_TOLERANCE = 1e-4  # as a share of the largest logit

log = logging.getLogger(__name__)


def warn_of_unsaved_state(
    model: NetworkModel, network: nn.Module, layout: Layout, n_classes: int, trials: np.ndarray
) -> None:
    """Warn if a network that is built anew, and given the trained one's weights, has other logits.

    They are compared on `trials` (batch, channels, samples). bcibench's own models are not checked.
    """
    if not isinstance(model, CustomNetwork) and type(model).__module__.startswith("bcibench."):
        return
    x = torch.from_numpy(trials)
    with keep_random_generators(x.device), torch.no_grad():
        rebuilt = build_network(model, layout, n_classes)
        try:
            rebuilt.load_state_dict(network.state_dict())
            is_same = _have_same_logits(network, rebuilt, x)
        except Exception:  # the user's `forward` may need an attribute that only training sets
            is_same = False
    if not is_same:
        log.warning(
            "%s depends on something besides its parameters and buffers, such as a plain attribute that is "
            "random or is set in training. The scores are right, but a decoder that is loaded with the "
            "class, as by finetune and export, would predict differently. Keep such values with "
            "register_buffer.",
            model.title,
        )


def _have_same_logits(first: nn.Module, second: nn.Module, x: Tensor) -> bool:
    logits = []
    for network in (first, second):
        torch.manual_seed(0)  # a network may draw random numbers in evaluation mode too
        logits.append(take_logits(network.eval()(x.clone())))
    return bool((logits[0] - logits[1]).abs().max() <= _TOLERANCE * logits[0].abs().max())
