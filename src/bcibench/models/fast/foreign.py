"""Giving other people's networks the fast opening, once a trial run has shown that it changes nothing."""

import copy
import logging
import warnings
from weakref import WeakKeyDictionary

import torch
from torch import Tensor, nn

from bcibench.models.fast.choice import is_fast, is_hooked, is_recorded
from bcibench.models.fast.opening import run_fused

_TOLERANCE = 2e-3  # of the largest value: far above rounding, and far below any wrong formula
_proven: WeakKeyDictionary[nn.Module, list[nn.Module]] = WeakKeyDictionary()
log = logging.getLogger(__name__)


def accelerate(network: nn.Module, x: Tensor) -> bool:
    """Let `forward` take the fast path for this network, if it has the opening and agrees on the batch x.

    The network and the random generators are left as they were.
    """
    _proven.pop(network, None)
    layers = list(network.modules())[1:]
    has_own = type(network).__module__.startswith("bcibench.")
    filters = any(isinstance(layer, nn.Conv2d) and layer.in_channels == 1 for layer in layers)
    if has_own or not filters or not _wanted(network, layers, x):
        return False
    try:
        fast = _step(network, x, fused=True)
        same = bool(fast) and all(map(_agree, fast, _step(network, x, fused=False)))
    except Exception as error:  # whatever it is, the plain path will meet it again or not at all
        log.debug("%s keeps its plain path: %s", type(network).__name__, error)
        return False
    if same:
        _proven[network] = layers
    return same


def forward(network: nn.Module, x: Tensor) -> Tensor:
    """network(x), by the fast path if `accelerate` has allowed it."""
    if network in _proven and _wanted(network, _proven[network], x):
        return run_fused(network, x)[0]
    return network(x)


def _wanted(network: nn.Module, layers: list[nn.Module], x: Tensor) -> bool:
    hooked = is_hooked(network, *layers)
    usual = not (is_recorded() or torch.is_autocast_enabled(x.device.type))
    return usual and not hooked and is_fast(getattr(network, "_bcibench_path", "auto"), x)


def _step(network: nn.Module, x: Tensor, fused: bool) -> list[Tensor]:
    """On a copy: the output, all gradients as one vector, and each buffer. Empty if nothing was saved."""
    twin = copy.deepcopy(network)
    with (
        torch.random.fork_rng([x.device] if x.is_cuda else []),
        torch.enable_grad(),
        warnings.catch_warnings(action="ignore"),
    ):
        output, tally = run_fused(twin, x.clone()) if fused else (twin(x.clone()), None)
        if tally and (tally.computed_plainly or not tally.fused):
            return []
        weights = [weight for weight in twin.parameters() if weight.requires_grad]
        gradients = torch.autograd.grad(output, weights, torch.randn_like(output), materialize_grads=True)
    return [output.detach(), torch.cat([gradient.flatten() for gradient in gradients]), *twin.buffers()]


def _agree(ours: Tensor, plain: Tensor) -> bool:
    ours, plain = ours.double(), plain.double()
    limit = _TOLERANCE * plain.nan_to_num(0, 0, 0).abs().max() + 1e-7 if plain.numel() else 0
    return ours.shape == plain.shape and bool(((ours == plain) | ((ours - plain).abs() <= limit)).all())
