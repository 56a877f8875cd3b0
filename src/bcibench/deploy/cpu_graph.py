"""Rewrites that compute the same, but sooner in ONNX Runtime on a CPU. Exported graphs have none."""

import copy

import numpy as np
import onnx
from onnx import helper, numpy_helper

_WIDE_PADDING = 32
"""In samples. With less, a pass of its own costs as much as it saves."""


def for_cpu(model: onnx.ModelProto) -> onnx.ModelProto:
    """`model` must be fp32, at opset 11 or later."""
    model = copy.deepcopy(model)
    graph = model.graph
    nodes: list[onnx.NodeProto] = []
    for node in copy.deepcopy(list(graph.node)):
        rewrite = {"Conv": _pad_apart, "Elu": _elu_by_exp}.get(node.op_type)
        nodes += rewrite(node, graph) if rewrite else [node]
    del graph.node[:]
    graph.node.extend(nodes)
    return model


def _constant(graph: onnx.GraphProto, name: str, value: float, shape: tuple[int, ...] = ()) -> str:
    graph.initializer.append(numpy_helper.from_array(np.full(shape, value, np.float32), name))
    return name


def _pad_apart(conv: onnx.NodeProto, graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """Outputs that touch the padding are computed one at a time, so let a filter of one tap pad.

    A Pad would be merged back into the convolution.
    """
    attributes = {attribute.name: attribute for attribute in conv.attribute}
    weight = next((tensor for tensor in graph.initializer if tensor.name == conv.input[1]), None)
    pads = list(attributes["pads"].ints) if "pads" in attributes else []
    if weight is None or weight.dims[1] != 1 or "group" not in attributes or sum(pads) < _WIDE_PADDING:
        return [conv]
    signals, padded = attributes["group"].i, f"{conv.output[0]}/padded"
    ones = _constant(graph, f"{padded}/ones", 1, (signals, *[1] * (len(weight.dims) - 1)))
    padding = helper.make_node("Conv", [conv.input[0], ones], [padded], group=signals, pads=pads)
    conv.input[0], attributes["pads"].ints[:] = padded, [0] * len(pads)
    return [padding, conv]


def _elu_by_exp(elu: onnx.NodeProto, graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """max(x, exp(min(x, 0)) - 1): these four passes take less time than Elu's one."""
    if any(attribute.name == "alpha" and attribute.f != 1 for attribute in elu.attribute):
        return [elu]
    x, y = elu.input[0], elu.output[0]
    return [
        helper.make_node("Clip", [x, "", _constant(graph, f"{y}/zero", 0)], [f"{y}/below"]),
        helper.make_node("Exp", [f"{y}/below"], [f"{y}/exp"]),
        helper.make_node("Sub", [f"{y}/exp", _constant(graph, f"{y}/one", 1)], [f"{y}/negative"]),
        helper.make_node("Max", [x, f"{y}/negative"], [y]),
    ]
