"""Merging ("folding") a decoder's last preprocessing steps into its network, before that is exported to ONNX.

A decoder is a trained model together with its preprocessing. That has signal steps, such as filters, which
run on the continuous recording, and then trial steps (`decoder.fitted`), which run on the cut trials.

Some trial steps, such as z-scoring, are affine: they map each sample x (channels,) to A x + b. Any number of
them in a row is one such map, which a convolution can compute. So the affine steps at the end of the trial
steps become part of the exported graph. All steps before them stay outside it, and whoever runs the graph
must apply those first. (This has nothing to do with the folds of a cross-validation.)
"""

import copy
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import GraphPredictor, NetworkPredictor
from bcibench.errors import InputError
from bcibench.models.layers import AsRow, make_conv_from_weights
from bcibench.models.network import Network, keep_only_logits
from bcibench.preprocessing.pipeline import FittedSteps


@dataclass(frozen=True)
class FoldedDecoder:
    """A decoder that is divided into one module to export, and the trial steps that must run before it.

    The decoder's signal steps, such as filters on the continuous recording, come before both parts.
    """

    module: nn.Module
    """Maps what `outside` gives, (batch, channels, samples), to probabilities (batch, classes)."""
    outside: FittedSteps
    """The trial steps that could not be folded into `module`, with their fitted states."""
    inside: list[str]
    """The class names of the steps that were folded into `module`."""


class _FromRow(nn.Module):
    """Undo `AsRow`: from (batch, channels, 1, samples) to (batch, channels, samples)."""

    def forward(self, x: Tensor) -> Tensor:
        return x.squeeze(2)


def fold_decoder(decoder: Decoder) -> FoldedDecoder:
    """Join a decoder's last affine steps, its network and a softmax into one module.

    The decoder itself is not changed. Raises InputError if it has no PyTorch network.
    """
    module = _copy_network_for_export(decoder)
    fitted = decoder.fitted
    n_outside, matrix, offset = _combine_last_affine_steps(fitted)
    if n_outside < len(fitted.steps):
        module = _prepend_affine_map(module, torch.from_numpy(matrix), torch.from_numpy(offset))
    return FoldedDecoder(
        module=nn.Sequential(module, nn.Softmax(dim=1)).eval(),
        outside=FittedSteps(fitted.steps[:n_outside], fitted.states[:n_outside], fitted.layout),
        inside=[type(step).__name__ for step in fitted.steps[n_outside:]],
    )


def _copy_network_for_export(decoder: Decoder) -> nn.Module:
    """Copy a decoder's network. A subclass of `Network` may give an equivalent that is easier to export."""
    predictor = decoder.predictor
    if isinstance(predictor, GraphPredictor):  # a network that was loaded as an ONNX graph, without its class
        raise InputError(
            "This decoder's network was loaded without its Python class, which exporting needs. If the "
            "network is your own, name it with model=NAME --config-dir DIR, or in Python with "
            "model=ITS_CLASS."
        )
    if not isinstance(predictor, NetworkPredictor):
        kind = predictor.describe()["model"]["kind"]
        raise InputError(
            f"Only networks export to ONNX, and this decoder is {kind}. Use it with predict or live."
        )
    network = copy.deepcopy(predictor.network).eval()
    if isinstance(network, Network):
        network = network.for_export()
    return keep_only_logits(network)


def _combine_last_affine_steps(fitted: FittedSteps) -> tuple[int, np.ndarray, np.ndarray]:
    """Combine the affine steps at the end of `fitted` into one map, from x to `matrix` x + `offset`.

    Returns the number of steps that come before those, the matrix (channels out, channels in), and the
    offset (channels out,).
    """
    n_channels = fitted.output.n_channels
    matrix = np.eye(n_channels)
    offset = np.zeros(n_channels)
    stages = fitted.stages()  # each step, with what it learnt in training and a description of its input
    n_steps_before = len(stages)
    for step, state, layout in reversed(stages):
        affine_map = step.affine(state, layout)
        if affine_map is None:  # the step is not affine
            break
        # This step runs before those combined so far: M (A x + b) + o = (M A) x + (M b + o).
        step_matrix, step_offset = affine_map
        offset = matrix @ step_offset + offset
        matrix = matrix @ step_matrix
        n_steps_before -= 1
    return n_steps_before, matrix, offset


def _prepend_affine_map(module: nn.Module, matrix: Tensor, offset: Tensor) -> nn.Module:
    """Make a module that maps each sample x to `matrix` x + `offset`, and then does what `module` does.

    If `module` begins with `AsRow` and a Conv2d, the map is merged into that convolution's weights, which
    changes `module` itself. Merging would be wrong with a padding layer between the two, since its zeros
    must not get the offset. In that and every other case, a convolution of size 1 is put in front.
    """
    first_layers = getattr(module, "front", module)  # the ConvNets keep their first layers in `front`
    # `AsRow` reshapes the input to (batch, channels, 1, samples), so the channels are a convolution's inputs.
    if isinstance(first_layers, nn.Sequential) and isinstance(first_layers[0], AsRow):
        convolution = first_layers[1]
        if isinstance(convolution, nn.Conv2d):
            first_layers[1] = _merge_into_convolution(convolution, matrix, offset)
            return module
    pointwise_convolution = make_conv_from_weights(matrix[..., None, None].float(), offset.float())
    return nn.Sequential(AsRow(), pointwise_convolution, _FromRow(), module)


def _merge_into_convolution(convolution: nn.Conv2d, matrix: Tensor, offset: Tensor) -> nn.Conv2d:
    """Make a convolution that gives for x what `convolution` gives for `matrix` x + `offset`.

    `convolution` must have no padding, stride, dilation or groups. That is not checked here.
    """
    weight = convolution.weight.double()  # (outputs, channels, height, width)
    bias = 0 if convolution.bias is None else convolution.bias
    merged_bias = weight.sum(dim=(2, 3)) @ offset + bias
    merged_weight = torch.einsum("ochw,ci->oihw", weight, matrix)
    return make_conv_from_weights(merged_weight.float(), merged_bias.float())
