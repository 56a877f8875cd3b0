"""Counting the arithmetic that a network does for one input."""

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from bcibench.layout import Layout
from bcibench.models.base import NetworkModel
from bcibench.models.building import build_network
from bcibench.utils.caller_state import set_temporarily


def count_multiply_adds(model: NetworkModel, layout: Layout, n_classes: int) -> int:
    """Count the multiply-adds of a network's convolutions and matrix products, for one input of this layout.

    The count is that of the plain network, layer by layer, as papers report it; bcibench's fast paths need
    fewer. Biases, normalisation, pooling and activations are not counted.
    """
    if "path" in type(model).model_fields:
        model = model.changed(path="plain")
    # Building draws random initial weights, which must not disturb the caller's random numbers.
    with torch.random.fork_rng(devices=[]):
        network = build_network(model, layout, n_classes).eval()

    # PyTorch's counter cannot see into its fused kernels for LSTMs and attention, so those are turned off.
    used_fused_attention = torch.backends.mha.get_fastpath_enabled()
    torch.backends.mha.set_fastpath_enabled(False)
    try:
        with (
            set_temporarily(torch.backends.mkldnn, enabled=False),
            sdpa_kernel(SDPBackend.MATH),
            torch.no_grad(),
            FlopCounterMode(display=False) as counter,
        ):
            network(torch.zeros(1, layout.n_channels, layout.n_samples))
    finally:
        torch.backends.mha.set_fastpath_enabled(used_fused_attention)
    return counter.get_total_flops() // 2  # it counts a multiplication and an addition separately
