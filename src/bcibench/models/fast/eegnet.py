"""Computing EEGNet (Lawhern et al. 2018) with its channels mixed first, so that few signals are filtered.

As published, EEGNet filters every channel with every temporal kernel, applies a batch norm, and only then
mixes the channels. With 64 channels and 8 kernels it filters 512 signals, of which 16 mixtures remain.

Once its mean and variance are known, the batch norm only multiplies the output of kernel w by a scale and
adds a shift, the same for all channels. A mixture of the channels x[c] with the weights a[c] is then

    sum over c of a[c] * (scale * filter(x[c], w) + shift)
        = filter(sum over c of a[c] * x[c], scale * w) + shift * sum over c of a[c]

because filtering is linear. The second line mixes first and filters only the 16 mixtures. Its last term is
called the mixture's "offset" here. In training, the norm needs the mean and variance of the 512 signals that
are never computed. The module `moments` gets those from the input's "moments": means of its samples and of
their products, which do not depend on the weights. To "fold" a norm is to merge its scale and shift into a
convolution's weights in this way.

`network` is always an `EEGNetwork` from `bcibench.models.eegnet`, whose weights are used and whose options
are in `network.spec`. Its layers are, in the published order: temporal, norm1, spatial, norm2, ELU, pool,
dropout, depthwise, pointwise, norm3, ELU, pool, dropout, head. "Taps" is a kernel's length in samples.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from bcibench.models.fast.choice import can_use_compiled_loops
from bcibench.models.fast.layers import apply_norm_and_elu, mean_pool
from bcibench.models.fast.moments import compute_window_moments, drop_repeated_moments, fold_batch_norm
from bcibench.models.fast.spectral import filter_depthwise
from bcibench.models.layers import AsRow, convert_norm_to_affine, make_conv_from_weights, make_same_padding


def compute_trial_moments(x: Tensor, taps: int) -> Tensor:
    """Compute the moments of each trial of x (trials, channels, samples), as one row per trial.

    They do not depend on the weights, so training can compute them once and reuse them in every epoch, unless
    its batches are augmented.
    """
    return drop_repeated_moments(compute_window_moments(x, taps), taps)


def compute_logits(network: Any, x: Tensor, moments: Tensor | None) -> Tensor:
    """Run the network on x (batch, channels, samples), and return its logits (batch, classes).

    `moments` are the rows of `compute_trial_moments` for these trials, or None to compute them here. They
    are needed only while the first batch norm is in training mode. They count as constants, so x must not
    require a gradient then.
    """
    spec = network.spec
    if network.norm1.training:
        if moments is None:
            # Only their mean over the batch is needed, so the batch is taken as one trial of many channels.
            moments = compute_window_moments(x.reshape(1, -1, x.shape[2]), spec.kernel)
        # The form with Numba's loops does the same as the rest of this function.
        if can_use_compiled_loops(x, network.norm2, network.norm3):
            from bcibench.models.fast.kernels import eegnet as compiled

            return compiled.compute_fused_logits(network, x, moments)
        kernels, shift = fold_batch_norm(
            network.temporal.weight.flatten(1), network.norm1, moments, x.numel()
        )
    else:
        kernels, shift = _fold_running_statistics(network)
    mixing, mixture_kernels, offset = _arrange_by_mixture(network, kernels, shift)

    # The first block: mix the channels, filter the mixtures, and go on as published.
    x = torch.bmm(mixing.expand(len(x), -1, -1), x)  # (batch, mixtures, samples)
    x = filter_depthwise(x, mixture_kernels)
    x = network.dropout(mean_pool(apply_norm_and_elu(x, offset, network.norm2), spec.pools[0]))

    # The second block. Its pointwise convolution only mixes the signals, which is a matrix product.
    x = filter_depthwise(x, network.depthwise.weight.flatten(1))
    x = torch.bmm(network.pointwise.weight.flatten(1).expand(len(x), -1, -1), x)
    x = functional.elu(network.norm3(x[:, :, None]))  # (batch, maps, 1, pooled samples)
    return network.head(network.dropout(mean_pool(x, spec.pools[1])))


def fold_for_export(network: Any) -> nn.Module:
    """Build a network of standard layers, for export, that equals the trained one in evaluation mode.

    It mixes first, too. The head is kept as it is. The two blocks have no dropout and no batch norms: a
    trained norm is a fixed scale and shift per map, which are folded into the weights and the bias of the
    convolution before it.
    """
    spec = network.spec
    kernels, shift1 = _fold_running_statistics(network)
    mixing, mixture_kernels, offset = _arrange_by_mixture(network, kernels, shift1)
    scale2, shift2 = convert_norm_to_affine(network.norm2)
    scale3, shift3 = convert_norm_to_affine(network.norm3)
    temporal_weight = (mixture_kernels * scale2[:, None])[:, None, None]  # (mixtures, 1, 1, taps)
    return nn.Sequential(
        AsRow(),  # (batch, channels, 1, samples), so that a 1 x 1 convolution mixes the channels
        make_conv_from_weights(mixing[..., None, None]),
        make_same_padding(1, spec.kernel),
        make_conv_from_weights(temporal_weight, offset * scale2 + shift2, groups=len(temporal_weight)),
        nn.ELU(),
        nn.AvgPool2d((1, spec.pools[0])),
        make_same_padding(1, spec.second_kernel),
        network.depthwise,
        make_conv_from_weights(network.pointwise.weight * scale3[:, None, None, None], shift3),
        nn.ELU(),
        nn.AvgPool2d((1, spec.pools[1])),
        network.head,
    )


def _fold_running_statistics(network: Any) -> tuple[Tensor, Tensor]:
    """Fold the first batch norm, as it acts in evaluation mode, into the temporal convolution.

    Returns the scaled kernels (filters, taps), and the shift (filters,) to add after filtering.
    """
    scale, shift = convert_norm_to_affine(network.norm1)
    return network.temporal.weight.flatten(1) * scale[:, None], shift


def _arrange_by_mixture(network: Any, kernels: Tensor, shift: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Give each mixture of channels the kernel and shift of the temporal filter that it belongs to.

    Each filter has `depth` consecutive mixtures. From `kernels` (filters, taps) and `shift` (filters,), this
    returns the mixtures' weights (mixtures, channels), kernels (mixtures, taps) and offsets (mixtures,).
    """
    mixing = network.spatial.weight.flatten(1)
    depth = network.spec.depth
    mixture_kernels = kernels.repeat_interleave(depth, 0)
    offset = shift.repeat_interleave(depth) * mixing.sum(dim=1)
    return mixing, mixture_kernels, offset
