"""EEGNet's whole forward and backward pass in training on a CPU, as one node of autograd's graph.

EEGNet's layers are so small that a node of the graph costs about as much as a layer's arithmetic. So here
the layers are chained by hand, in NumPy and compiled loops. Each returns its output together with a function
for its backward pass, and those functions are called in reverse order. `grad_x` is the gradient of the loss
with respect to x.

As published, EEGNet filters every channel with every temporal kernel, applies a batch norm, and then mixes
the channels. Here the channels are mixed first, so that only a few "mixtures" are filtered. The result is the
same up to rounding, since filtering and mixing are linear and the norm only scales and shifts each filter's
output. The norm's mean and variance come from `moments`: means of the input's samples and of their products,
as `bcibench.models.fast.moments` explains.

`network` is always an `EEGNetwork` from `bcibench.models.eegnet`, with all three batch norms in training
mode. Its options are in `network.spec`, and its "head" is the classifier after the two blocks. A "map" is one
output signal of the second block. The caller is `bcibench.models.fast.eegnet`, which has the same computation
in PyTorch alone.
"""

from typing import Any

import numpy as np
from torch import Tensor, nn

from bcibench.models.fast.choice import has_hooks
from bcibench.models.fast.kernels.filtering import filter_depthwise
from bcibench.models.fast.kernels.pooling import normalise_and_pool
from bcibench.models.fast.moments import fold_batch_norm_in_numpy
from bcibench.models.fast.numpy_steps import BackwardPass, run_numpy_step, to_array


def compute_fused_logits(network: Any, x: Tensor, moments: Tensor) -> Tensor:
    """Compute the logits (batch, classes) of x (batch, channels, samples). No gradient reaches x.

    `moments` are rows from `compute_window_moments` in moments.py. Only their mean over the rows is used.

    If the network's head is the usual dense layer, it joins the same node. Any other head, such as
    EEG-TCNet's or one with hooks, is called as an ordinary module.
    """
    head = network.head
    is_dense = type(head) is nn.Sequential and [type(layer) for layer in head] == [nn.Flatten, nn.Linear]
    if is_dense:
        dense = head[1]
        if dense.bias is not None and not has_hooks(head, *head):
            return _run_as_one_node(network, x, moments, [dense.weight, dense.bias])
    return head(compute_features(network, x, moments))


def compute_features(network: Any, x: Tensor, moments: Tensor) -> Tensor:
    """Compute the input of the network's head, (batch, maps, 1, pooled samples). No gradient reaches x."""
    return _run_as_one_node(network, x, moments, [])


def _run_as_one_node(network: Any, x: Tensor, moments: Tensor, dense_parameters: list[Tensor]) -> Tensor:
    """Run both blocks of EEGNet, and then the dense layer if `dense_parameters` holds its weight and bias."""
    norm1 = network.norm1
    norm2 = network.norm2
    norm3 = network.norm3
    dropout = network.dropout
    first_pool, second_pool = network.spec.pools
    depth = network.spec.depth  # mixtures per temporal filter
    trials = to_array(x)

    # This is a "step" as numpy_steps.py defines it: it returns its output and its backward pass.
    # `run_numpy_step` reshapes each gradient to the shape of its parameter.
    def step(
        temporal: np.ndarray,
        spatial: np.ndarray,
        second_kernels: np.ndarray,
        pointwise: np.ndarray,
        weight1: np.ndarray,
        bias1: np.ndarray,
        weight2: np.ndarray,
        bias2: np.ndarray,
        weight3: np.ndarray,
        bias3: np.ndarray,
        *dense: np.ndarray,
    ) -> tuple[np.ndarray, BackwardPass]:
        """Run forward with the weights of the four convolutions, the three norms and the dense layer."""
        temporal = temporal.reshape(len(temporal), -1)  # (filters, kernel length)
        spatial = spatial.reshape(len(spatial), -1)  # (mixtures, channels)
        second_kernels = second_kernels.reshape(len(second_kernels), -1)  # (mixtures, second kernel length)
        pointwise = pointwise.reshape(len(pointwise), -1)  # (maps, mixtures)

        # The first norm scales the kernels. Its shift, once mixed, is a constant offset for each mixture.
        # The second norm cancels that offset, and needs it only for its running mean.
        # `count` is how many values the first norm averages over, for each filter.
        kernels, shift, norm1_backward = fold_batch_norm_in_numpy(
            temporal, weight1, bias1, to_array(moments), norm1, count=trials.size
        )
        offset = shift.repeat(depth) * spatial.sum(axis=1)

        # The first block: mix, filter, then norm, ELU and pool in one, and dropout.
        y, temporal_backward = filter_depthwise(spatial @ trials, kernels.repeat(depth, axis=0))
        y, norm2_backward = normalise_and_pool(y, offset, weight2, bias2, norm2, first_pool, elu=True)
        dropout_factors1 = dropout.factors(y)  # 0 for a dropped value, and 1 / (1 - p) for a kept one
        y *= dropout_factors1

        # The second block: filter, mix, then norm, ELU and pool in one, and dropout.
        filtered, second_filter_backward = filter_depthwise(y, second_kernels)
        no_offset = np.zeros_like(weight3)
        y, norm3_backward = normalise_and_pool(
            pointwise @ filtered, no_offset, weight3, bias3, norm3, second_pool, elu=True
        )
        dropout_factors2 = dropout.factors(y)
        y *= dropout_factors2

        if dense:
            output, head_backward = _apply_dense_layer(y, *dense)
        else:
            output, head_backward = _add_height_axis(y)

        def backward(grad_output: np.ndarray) -> tuple[np.ndarray, ...]:
            """Go back through the layers, and return a gradient for each argument of `step`."""
            grad_y, *grad_dense = head_backward(grad_output)

            # The `_` here and below is the gradient of the norm's offset, which is zero.
            grad_y, _, grad_weight3, grad_bias3 = norm3_backward(grad_y * dropout_factors2)
            grad_pointwise = (grad_y @ filtered.mT).sum(axis=0)
            grad_y, grad_second_kernels = second_filter_backward(pointwise.T @ grad_y)

            # The second norm subtracts each mixture's mean, and with it the offset. So no gradient goes
            # through the offset, either to the spatial weights or to the first norm's shift.
            grad_y, _, grad_weight2, grad_bias2 = norm2_backward(grad_y * dropout_factors1)
            grad_y, grad_mixture_kernels = temporal_backward(grad_y)
            grad_spatial = (grad_y @ trials.mT).sum(axis=0)
            grad_kernels = grad_mixture_kernels.reshape(len(temporal), depth, -1).sum(axis=1)
            grad_temporal, grad_weight1, grad_bias1 = norm1_backward(grad_kernels, np.zeros_like(shift))
            return (
                grad_temporal,
                grad_spatial,
                grad_second_kernels,
                grad_pointwise,
                grad_weight1,
                grad_bias1,
                grad_weight2,
                grad_bias2,
                grad_weight3,
                grad_bias3,
                *grad_dense,
            )

        return output, backward

    return run_numpy_step(
        step,
        network.temporal.weight,
        network.spatial.weight,
        network.depthwise.weight,
        network.pointwise.weight,
        norm1.weight,
        norm1.bias,
        norm2.weight,
        norm2.bias,
        norm3.weight,
        norm3.bias,
        *dense_parameters,
    )


def _apply_dense_layer(
    x: np.ndarray, weight: np.ndarray, bias: np.ndarray
) -> tuple[np.ndarray, BackwardPass]:
    """Flatten each trial of x and apply a linear layer. Returns (batch, classes), and the backward pass."""
    rows = x.reshape(len(x), -1)

    def backward(grad_output: np.ndarray) -> tuple[np.ndarray, ...]:
        grad_x = (grad_output @ weight).reshape(x.shape)
        grad_weight = grad_output.T @ rows
        grad_bias = grad_output.sum(axis=0)
        return grad_x, grad_weight, grad_bias

    return rows @ weight.T + bias, backward


def _add_height_axis(x: np.ndarray) -> tuple[np.ndarray, BackwardPass]:
    """Turn (batch, maps, samples) into (batch, maps, 1, samples), and return that with the backward pass."""

    def backward(grad_output: np.ndarray) -> tuple[np.ndarray, ...]:
        return (grad_output[:, :, 0],)

    return x[:, :, None], backward
