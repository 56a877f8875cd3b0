"""EEGNet as one step: at their size, a node of autograd's graph costs as much as a layer."""

from typing import Any

import numpy as np
from torch import Tensor, nn

from bcibench.models.fast.choice import is_hooked
from bcibench.models.fast.kernels.filtering import depthwise
from bcibench.models.fast.kernels.pooling import norm_pool
from bcibench.models.fast.moments import normalise
from bcibench.models.fast.numpy_steps import Backward, array, differentiable


def _dense(x: np.ndarray, weight: np.ndarray, bias: np.ndarray) -> tuple[np.ndarray, Backward]:
    rows = x.reshape(len(x), -1)

    def backward(gradient: np.ndarray) -> tuple[np.ndarray, ...]:
        return (gradient @ weight).reshape(x.shape), gradient.T @ rows, gradient.sum(axis=0)

    return rows @ weight.T + bias, backward


def _as_image(x: np.ndarray) -> tuple[np.ndarray, Backward]:
    return x[:, :, None], lambda gradient: (gradient[:, :, 0],)


def features(network: Any, x: Tensor, moments: Tensor) -> Tensor:
    """(batch, maps, 1, steps) of an EEGNetwork in training. No gradient reaches x."""
    return _through(network, x, moments, [])


def fused_logits(network: Any, x: Tensor, moments: Tensor) -> Tensor:
    """The same through the head, which joins the step if it is one dense layer."""
    head = network.head
    is_dense = type(head) is nn.Sequential and [*map(type, head)] == [nn.Flatten, nn.Linear]
    if is_dense and head[1].bias is not None and not is_hooked(head, *head):
        return _through(network, x, moments, [head[1].weight, head[1].bias])
    return head(features(network, x, moments))


def _through(network: Any, x: Tensor, moments: Tensor, head: list[Tensor]) -> Tensor:
    norms, dropout = (network.norm1, network.norm2, network.norm3), network.dropout
    layers = (network.temporal, network.spatial, network.depthwise, network.pointwise)
    weights = [layer.weight for layer in layers] + [
        part for norm in norms for part in (norm.weight, norm.bias)
    ]
    trials, pools, depth = array(x), network.spec.pools, network.spec.depth

    def step(*given: np.ndarray) -> tuple[np.ndarray, Backward]:
        temporal, spatial, separable, pointwise = (weight.reshape(len(weight), -1) for weight in given[:4])
        gain1, bias1, gain2, bias2, gain3, bias3, *dense = given[4:]
        kernels, shift, back_norm1 = normalise(temporal, gain1, bias1, array(moments), norms[0], trials.size)
        offset = shift.repeat(depth) * spatial.sum(axis=1)
        y, back_temporal = depthwise(spatial @ trials, kernels.repeat(depth, axis=0))
        y, back_norm2 = norm_pool(y, offset, gain2, bias2, norms[1], pools[0], elu=True)
        y *= (kept1 := dropout.factors(y))
        filtered, back_separable = depthwise(y, separable)
        y, back_norm3 = norm_pool(
            pointwise @ filtered, np.zeros_like(gain3), gain3, bias3, norms[2], pools[1], elu=True
        )
        y *= (kept2 := dropout.factors(y))
        y, back_head = _dense(y, *dense) if dense else _as_image(y)

        def backward(gradient: np.ndarray) -> tuple[np.ndarray, ...]:
            gradient, *for_head = back_head(gradient)
            gradient, _, *for_norm3 = back_norm3(gradient * kept2)
            for_pointwise = (gradient @ filtered.mT).sum(axis=0)
            gradient, for_separable = back_separable(pointwise.T @ gradient)
            gradient, _, *for_norm2 = back_norm2(gradient * kept1)
            gradient, for_kernels = back_temporal(gradient)
            for_spatial = (gradient @ trials.mT).sum(axis=0)
            for_kernels = for_kernels.reshape(len(temporal), depth, -1).sum(axis=1)
            for_temporal, *for_norm1 = back_norm1(for_kernels, np.zeros_like(shift))
            for_norms = *for_norm1, *for_norm2, *for_norm3
            return for_temporal, for_spatial, for_separable, for_pointwise, *for_norms, *for_head

        return y, backward

    return differentiable(step, *weights, *head)
