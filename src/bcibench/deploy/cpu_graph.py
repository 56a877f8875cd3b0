"""Rewriting an ONNX graph so that it computes the same up to rounding, but faster in ONNX Runtime on a CPU.

Two kinds of node are replaced: depthwise convolutions with wide padding, and ELU activations. That makes
EEGNet about 1.2 times as fast. Only live decoding uses the rewritten graph (see `runtimes.py`). The graphs
that `bcibench export` writes keep the usual operators, which suit TensorRT.

In ONNX, a node names its input and output tensors, and the stored constants, such as weights, are called
"initializers". An "opset" is a version of ONNX's set of operators.
"""

import copy

import numpy as np
import onnx
from onnx import helper, numpy_helper

# With fewer samples of padding than this in all, a separate pass for padding costs as much as it saves.
_MIN_SEPARATE_PADDING = 32


def optimise_for_cpu(model: onnx.ModelProto) -> onnx.ModelProto:
    """Return a copy of `model` with the faster nodes. The model must be in fp32, at opset 11 or later."""
    model = copy.deepcopy(model)
    graph = model.graph
    rewritten_nodes: list[onnx.NodeProto] = []
    for node in copy.deepcopy(list(graph.node)):  # copies, since the graph's own nodes are deleted below
        if node.op_type == "Conv":
            rewritten_nodes += _split_off_padding(node, graph)
        elif node.op_type == "Elu":
            rewritten_nodes += _spell_out_elu(node, graph)
        else:
            rewritten_nodes.append(node)
    del graph.node[:]
    graph.node.extend(rewritten_nodes)
    return model


def _split_off_padding(conv: onnx.NodeProto, graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """Replace a widely padded depthwise convolution by a node that pads, and the convolution without padding.

    ONNX Runtime computes the outputs that touch the padding one at a time, which is slow for a long filter.
    "Depthwise" means that each filter reads one input map. The node that pads is itself a convolution, with
    a single weight of 1, because ONNX Runtime would merge a Pad node back into the convolution. Any other
    convolution is returned as it is.
    """
    attributes = {attribute.name: attribute for attribute in conv.attribute}
    weight = next((tensor for tensor in graph.initializer if tensor.name == conv.input[1]), None)
    pads = list(attributes["pads"].ints) if "pads" in attributes else []
    if weight is None or "group" not in attributes:
        return [conv]
    is_depthwise = weight.dims[1] == 1  # the weight is (outputs, inputs of each filter, *kernel size)
    if not is_depthwise or sum(pads) < _MIN_SEPARATE_PADDING:
        return [conv]

    n_input_maps = attributes["group"].i  # a depthwise convolution has a group for each; `i` is the integer
    padded_name = f"{conv.output[0]}/padded"
    ones_shape = (n_input_maps,) + (1,) * (len(weight.dims) - 1)
    ones_name = _add_constant(graph, f"{padded_name}/ones", 1, ones_shape)
    padding = helper.make_node(
        "Conv", [conv.input[0], ones_name], [padded_name], group=n_input_maps, pads=pads
    )
    conv.input[0] = padded_name
    attributes["pads"].ints[:] = [0] * len(pads)
    return [padding, conv]


def _spell_out_elu(elu: onnx.NodeProto, graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """Replace an ELU by the four nodes of max(x, exp(min(x, 0)) - 1), which together take less time.

    The formula is for the usual alpha of 1, so an ELU with another alpha is returned as it is.
    """
    if any(attribute.name == "alpha" and attribute.f != 1 for attribute in elu.attribute):
        return [elu]
    input_name = elu.input[0]
    output_name = elu.output[0]
    zero = _add_constant(graph, f"{output_name}/zero", 0)
    one = _add_constant(graph, f"{output_name}/one", 1)
    clipped = f"{output_name}/below"
    exponential = f"{output_name}/exp"
    negative_branch = f"{output_name}/negative"
    return [
        helper.make_node("Clip", [input_name, "", zero], [clipped]),  # "" means no lower limit
        helper.make_node("Exp", [clipped], [exponential]),
        helper.make_node("Sub", [exponential, one], [negative_branch]),
        helper.make_node("Max", [input_name, negative_branch], [output_name]),
    ]


def _add_constant(graph: onnx.GraphProto, name: str, value: float, shape: tuple[int, ...] = ()) -> str:
    """Store in the graph a float32 tensor that is filled with `value`, and return its name."""
    graph.initializer.append(numpy_helper.from_array(np.full(shape, value, np.float32), name))
    return name
