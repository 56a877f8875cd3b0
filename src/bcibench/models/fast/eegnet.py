"""EEGNet with its electrodes mixed first, so that 16 signals are filtered rather than 512.

Temporal filtering, the first batch norm and spatial mixing are all linear, so their order is free.
Each function takes an `EEGNetwork` and uses its weights.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from bcibench.models.fast.choice import has_kernels
from bcibench.models.fast.layers import mean_pool, norm_elu
from bcibench.models.fast.moments import compact, normalised, window_moments
from bcibench.models.fast.spectral import depthwise
from bcibench.models.layers import AsRow, fixed_conv, norm_as_affine, same_padding


def trial_moments(x: Tensor, taps: int) -> Tensor:
    """For each trial, the sums from which the first batch norm's statistics follow."""
    return compact(window_moments(x, taps), taps)


def logits(network: Any, x: Tensor, moments: Tensor | None) -> Tensor:
    """From (batch, channels, samples) to (batch, classes)."""
    spec = network.spec
    if not network.norm1.training:
        filters = _trained_filters(network)
    else:
        if moments is None:  # of the whole batch, as if it were one trial with many channels
            moments = window_moments(x.reshape(1, -1, x.shape[2]), spec.kernel)
        if has_kernels(x, network.norm2, network.norm3) and not x.requires_grad:
            from bcibench.models.fast.kernels import eegnet as compiled

            return compiled.fused_logits(network, x, moments)
        filters = normalised(network.temporal.weight.flatten(1), network.norm1, moments, x.numel())
    mixing, kernels, offset = _first_block(network, *filters)
    x = depthwise(torch.bmm(mixing.expand(len(x), -1, -1), x), kernels)
    x = network.dropout(mean_pool(norm_elu(x, offset, network.norm2), spec.pools[0]))
    x = depthwise(x, network.depthwise.weight.flatten(1))
    x = torch.bmm(network.pointwise.weight.flatten(1).expand(len(x), -1, -1), x)
    x = functional.elu(network.norm3(x[:, :, None]))
    return network.head(network.dropout(mean_pool(x, spec.pools[1])))


def folded(network: Any) -> nn.Module:
    """The trained network with its batch norms folded into the convolutions, for export."""
    spec = network.spec
    mixing, kernels, offset = _first_block(network, *_trained_filters(network))
    scale2, shift2 = norm_as_affine(network.norm2)
    scale3, shift3 = norm_as_affine(network.norm3)
    kernels = (kernels * scale2[:, None])[:, None, None]
    return nn.Sequential(
        AsRow(),
        fixed_conv(mixing[..., None, None]),
        same_padding(1, spec.kernel),
        fixed_conv(kernels, offset * scale2 + shift2, groups=len(kernels)),
        nn.ELU(),
        nn.AvgPool2d((1, spec.pools[0])),
        same_padding(1, spec.second_kernel),
        network.depthwise,
        fixed_conv(network.pointwise.weight * scale3[:, None, None, None], shift3),
        nn.ELU(),
        nn.AvgPool2d((1, spec.pools[1])),
        network.head,
    )


def _trained_filters(network: Any) -> tuple[Tensor, Tensor]:
    """The temporal kernels and shifts, with the first norm's running statistics folded in."""
    scale, shift = norm_as_affine(network.norm1)
    return network.temporal.weight.flatten(1) * scale[:, None], shift


def _first_block(network: Any, kernels: Tensor, shift: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For each mixed signal: its mixing of channels, its kernel and its offset."""
    mixing, depth = network.spatial.weight.flatten(1), network.spec.depth
    return mixing, kernels.repeat_interleave(depth, 0), shift.repeat_interleave(depth) * mixing.sum(dim=1)
