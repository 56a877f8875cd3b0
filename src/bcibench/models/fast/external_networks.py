"""Giving other people's networks a fast path, once a check has shown that it gives the same results.

Many networks, such as braindecode's and users' own, start as EEGNet does: with a temporal convolution,
perhaps a batch norm, and a spatial convolution. `opening.run_fused` computes those layers in a cheaper order
while the network's own `forward` runs. That is the "fast path", and the ordinary call is the "plain path".

Those first layers are called the network's "opening", and computing them in that order "fuses" them.

Since the network's code is unknown, the fast path must first prove itself. training/module.py calls
`accelerate` before the first training step, which compares both paths on a few trials. After that,
`call_network` takes the fast path for that very object. A copy of it, a network that is loaded from a file,
and a member that is called by its ensemble take the plain path.

A network may do other things in later steps than in the check. So the check is only a second line of defence:
each shortcut declines a call that it cannot replace, and `stand_ins` keeps values and gradients right.
"""

import copy
import logging
import warnings
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor, nn

from bcibench.models.fast.choice import has_hooks, is_being_traced, uses_fast_path
from bcibench.models.fast.opening import run_fused
from bcibench.utils.random_generators import keep_random_generators

log = logging.getLogger(__name__)

# The paths may differ by this share of a tensor's largest value. That is far more than rounding errors, and
# far less than a wrong formula would give.
_RELATIVE_TOLERANCE = 2e-3
# They may differ by this much more, for tensors that are zero but for rounding errors.
_ABSOLUTE_TOLERANCE = 1e-7
# In the check, weights that start at zero get random values of this size, so that gradients pass them.
_TRIAL_WEIGHT_SIZE = 0.1

# Each network that has passed the check, with its layers, which are checked for hooks on every call.
# The list leaves out the network itself, which could otherwise never be garbage collected.
_verified_networks: WeakKeyDictionary[nn.Module, list[nn.Module]] = WeakKeyDictionary()


def accelerate(network: nn.Module, x: Tensor) -> bool:
    """Try both paths on the batch x, and if they agree, let `call_network` take the fast one from then on.

    They must agree in the output, the gradients and the buffers, such as a batch norm's running statistics.
    Returns whether the fast path was allowed. The network and the random generators are left as they were.
    """
    _verified_networks.pop(network, None)
    # Those of bcibench's own networks that start like this have fast paths of their own.
    if type(network).__module__.startswith("bcibench."):
        return False
    layers = list(network.modules())[1:]  # the first is the network itself
    # A temporal convolution reads the trial as an image (EEG channels x samples) with one input channel.
    may_have_opening = any(isinstance(layer, nn.Conv2d) and layer.in_channels == 1 for layer in layers)
    if not may_have_opening or not _is_fast_path_allowed(network, layers, x):
        return False
    try:
        fast_results = _run_forward_and_backward(network, x, fused=True)
        if not fast_results:
            return False
        plain_results = _run_forward_and_backward(network, x, fused=False)
        paths_agree = len(fast_results) == len(plain_results) and all(
            map(_are_close, fast_results, plain_results)
        )
    except Exception as error:
        # If the fault is the network's own, the plain path will raise it again in training.
        log.debug("%s keeps its plain path: %s", type(network).__name__, error)
        return False
    if paths_agree:
        _verified_networks[network] = layers
        log.info(
            "The fast path is on for %s: its first layers are computed in a quicker order, with the same "
            "result up to rounding. model.path=plain turns it off.",
            type(network).__name__,
        )
    return paths_agree


def call_network(network: nn.Module, x: Tensor) -> Tensor:
    """Compute `network(x)`, by the fast path if `accelerate` has verified it and it is allowed right now."""
    if network in _verified_networks and _is_fast_path_allowed(network, _verified_networks[network], x):
        output, _ = run_fused(network, x)
        return output
    return network(x)


def _is_fast_path_allowed(network: nn.Module, layers: list[nn.Module], x: Tensor) -> bool:
    """Whether the option `model.path` asks for the fast path, and nothing needs the layers to run as written.

    Hooks, exporters and torch.compile all need that. So may a gradient at x: a penalty on it
    takes second derivatives, which the compiled loops do not have.
    """
    if x.requires_grad:
        return False
    if has_hooks(network, *layers) or is_being_traced():
        return False
    # `CustomNetwork.build` and `Braindecode.build` leave the option `model.path` in this attribute.
    return uses_fast_path(getattr(network, "_bcibench_path", "auto"), x)


def _run_forward_and_backward(network: nn.Module, x: Tensor, fused: bool) -> list[Tensor]:
    """Run a copy of the network forward and backward, by the fast path if `fused` and else by the plain one.

    Returns each tensor of the output, which weights get a gradient, all gradients as one vector, and then
    each buffer. The list is empty if the fast path may save nothing: no opening was fused, or a skipped layer
    had to be computed after all.
    """
    network_copy = copy.deepcopy(network)
    weights = [weight for weight in network_copy.parameters() if weight.requires_grad]
    # The generators are restored afterwards, so both paths get the same dropout and the same random gradient.
    with keep_random_generators(x.device), torch.enable_grad(), warnings.catch_warnings(action="ignore"):
        for weight in weights:
            if not weight.any():  # a last layer of zeros would hide every gradient before it
                nn.init.normal_(weight, std=_TRIAL_WEIGHT_SIZE)
        if fused:
            output, counts = run_fused(network_copy, x.clone())
            if counts.computed_plainly or not counts.fused:
                return []
        else:
            output = network_copy(x.clone())
        outputs = _list_tensors(output)
        loss = sum(
            (tensor * torch.randn(tensor.shape).to(tensor)).sum()
            for tensor in outputs
            if tensor.requires_grad
        )
        gradients = torch.autograd.grad(torch.as_tensor(loss), weights, allow_unused=True)
    # An optimiser skips a weight that has no gradient, but decays one whose gradient is zero.
    has_gradient = torch.tensor([gradient is not None for gradient in gradients])
    all_gradients = torch.cat([gradient.flatten() for gradient in gradients if gradient is not None])
    return [*(tensor.detach() for tensor in outputs), has_gradient, all_gradients, *network_copy.buffers()]


def _list_tensors(output: Any) -> list[Tensor]:
    """List the tensors in a network's output, which may be one tensor, or tuples, lists and dicts of them."""
    if isinstance(output, Tensor):
        return [output]
    if isinstance(output, dict):
        output = list(output.values())
    if isinstance(output, list | tuple):
        return [tensor for part in output for tensor in _list_tensors(part)]
    return []


def _are_close(fast: Tensor, plain: Tensor) -> bool:
    """Whether the two paths' tensors are equal within the tolerances. A NaN never counts as equal."""
    if fast.shape != plain.shape:
        return False
    if plain.numel() == 0:
        return True
    fast = fast.double()
    plain = plain.double()
    largest_finite = plain.nan_to_num(nan=0, posinf=0, neginf=0).abs().max()
    tolerance = _RELATIVE_TOLERANCE * largest_finite + _ABSOLUTE_TOLERANCE
    # The test for equality is for infinities, whose difference is NaN.
    return bool(((fast == plain) | ((fast - plain).abs() <= tolerance)).all())
