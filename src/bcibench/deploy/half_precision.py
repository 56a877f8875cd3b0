"""Converting an ONNX graph from 32-bit floats (fp32) to 16-bit floats (fp16, or half precision).

EEG in volts is about 1e-5, which is too small for fp16 to hold with any precision. So there are two steps:

1. `rescale_for_fp16` chooses a factor that brings the input near 1. It changes the weights of the first
   layers so that, given the input times that factor, the graph computes what it did before.
2. `convert_to_fp16` makes a graph that multiplies its input by the factor, and only then casts it to fp16.

In ONNX, a node names its input and output tensors, and the stored constants, such as weights, are called
"initializers". The graphs come from `export_graph` in graphs.py: their input is named "x", and they put out
class probabilities.
"""

import copy

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

# Operators that only rearrange a tensor's values, so that a factor passes through them unchanged.
_RESHAPING_OPERATORS = {"Unsqueeze", "Squeeze", "Reshape", "Flatten", "Transpose"}
# Operators whose constants can make up for a factor on their input. Gemm is a dense layer.
_LINEAR_OPERATORS = {"Conv", "Gemm", "BatchNormalization"}

# Where ONNX puts the constants among a node's inputs: those of Conv and Gemm, and those of a batch norm.
_WEIGHT_INPUT = 1
_BIAS_INPUT = 2
_MEAN_INPUT = 3
_VARIANCE_INPUT = 4

_LARGEST_FP16 = float(np.finfo(np.float16).max)


def rescale_for_fp16(model: onnx.ModelProto, sample: np.ndarray) -> tuple[onnx.ModelProto, float]:
    """Make an fp32 graph that gives for `scale * x` what `model` gives for x. Returns it and `scale`.

    The scale brings the root mean square of `sample`, typical inputs (batch, channels, samples), near 1.
    It is a power of two, by which floats are multiplied without any rounding. Only linear layers
    (convolutions, dense layers and batch norms) can make up for it. If the input goes into any other layer,
    the graph stays as it is, and the scale is 1.
    """
    model = copy.deepcopy(model)
    rescaler = _Rescaler(model.graph)
    if not rescaler.feeds_only_linear_layers("x"):
        return model, 1.0
    root_mean_square = float(np.sqrt(np.mean(np.square(sample, dtype=np.float64))))
    scale = 1 / _round_to_power_of_two(root_mean_square)
    rescaler.absorb_factor("x", scale)
    _remove_unused_constants(model.graph)
    return model, scale


class _Rescaler:
    """Changes the constants of a graph's first linear layers, in place, to make up for a scaled input."""

    def __init__(self, graph: onnx.GraphProto) -> None:
        self.graph = graph
        self.constants = {tensor.name: tensor for tensor in graph.initializer}

    def find_consumers(self, tensor_name: str) -> list[onnx.NodeProto]:
        """Find the nodes that compute with a tensor's values, however it is reshaped on the way to them."""
        consumers = []
        for node in self.graph.node:
            if tensor_name not in node.input or node.op_type == "Shape":  # Shape does not read the values
                continue
            if node.op_type in _RESHAPING_OPERATORS:
                consumers += self.find_consumers(node.output[0])
            else:
                consumers.append(node)
        return consumers

    def feeds_only_linear_layers(self, tensor_name: str) -> bool:
        """Whether a tensor is used, and only by linear layers whose weights are stored in the graph."""
        consumers = self.find_consumers(tensor_name)
        if not consumers:
            return False
        return all(
            node.op_type in _LINEAR_OPERATORS and node.input[_WEIGHT_INPUT] in self.constants
            for node in consumers
        )

    def absorb_factor(self, tensor_name: str, factor: float) -> None:
        """Keep the graph's output the same, given that a tensor is `factor` times as large as it was.

        The tensor must feed only linear layers. Where several follow each other, a factor is carried
        through to the last of them, or to the first batch norm, so that the values on the way stay near 1.
        """
        for node in self.find_consumers(tensor_name):
            if node.op_type == "BatchNormalization":
                # It computes (x - mean) / sqrt(variance + epsilon), from which the factor then cancels.
                self._multiply_constant(node, _MEAN_INPUT, factor)
                self._multiply_constant(node, _VARIANCE_INPUT, factor**2)
                epsilon = next(attribute for attribute in node.attribute if attribute.name == "epsilon")
                epsilon.f *= factor**2  # `f` is an attribute's value as a float
            elif self.feeds_only_linear_layers(node.output[0]):
                gain = self._choose_weight_gain(node)
                output_factor = gain * factor
                self._multiply_constant(node, _WEIGHT_INPUT, gain)
                self._multiply_constant(node, _BIAS_INPUT, output_factor)
                self.absorb_factor(node.output[0], output_factor)
            else:
                # What follows is not linear, so this layer's output must be what it was. Its input is now
                # near 1, so even after a division by 1e5 its weights are about as large as that output. They
                # suit fp16 if the output does, which the emulation in `convert_to_fp16` puts to the test.
                self._multiply_constant(node, _WEIGHT_INPUT, 1 / factor)

    def _choose_weight_gain(self, node: onnx.NodeProto) -> float:
        """Choose a power of two that gives a layer's filters a norm near 1, so it keeps its input's size."""
        weight = numpy_helper.to_array(self.constants[node.input[_WEIGHT_INPUT]])
        n_filters = len(weight)
        total_norm = np.linalg.norm(weight) or 1  # weights that are all 0 must not cause a division by 0
        return _round_to_power_of_two(np.sqrt(n_filters) / total_norm)

    def _multiply_constant(self, node: onnx.NodeProto, input_index: int, factor: float) -> None:
        """Multiply one of a node's constant inputs, if it has that input (a layer may have no bias)."""
        if input_index >= len(node.input) or factor == 1:
            return
        values = numpy_helper.to_array(self.constants[node.input[input_index]]) * np.float32(factor)
        # The node gets a copy under a name of its own, since other nodes may share the constant.
        copy_name = f"{node.output[0]}/scaled{input_index}"
        node.input[input_index] = copy_name
        self.graph.initializer.append(numpy_helper.from_array(values, copy_name))


def _round_to_power_of_two(value: float) -> float:
    """The power of two that is nearest on a logarithmic scale; 1 unless `value` is positive and finite."""
    if 0 < value < np.inf:
        return float(2.0 ** np.round(np.log2(value)))
    return 1.0


def _remove_unused_constants(graph: onnx.GraphProto) -> None:
    """Delete the stored tensors that no node takes as an input."""
    used_names: set[str] = set()
    for node in graph.node:
        used_names.update(node.input)
    used_constants = [tensor for tensor in graph.initializer if tensor.name in used_names]
    del graph.initializer[:]
    graph.initializer.extend(used_constants)


def convert_to_fp16(scaled: onnx.ModelProto, scale: float, emulated: bool = False) -> onnx.ModelProto:
    """Make the fp16 graph from what `rescale_for_fp16` returned: the graph `scaled` and the number `scale`.

    The result has the same fp32 input and output as the original graph. It multiplies the input by `scale`,
    computes in fp16 from there on, and goes back to fp32 for the final softmax. ValueError is raised if the
    graph's last node is not that softmax.

    If `emulated`, every weight and every layer's output is rounded to fp16, but held as fp32. That shows on
    a CPU how much precision is lost. The true fp16 graph would hide some of the loss there, because ONNX
    Runtime computes it in fp32 on most CPUs.
    """
    model = copy.deepcopy(scaled)
    graph = model.graph
    float_tensor_names = _find_float_tensors(model)
    *layers, softmax = graph.node
    # Every exported network ends in a softmax. But one that works only at a fixed batch size is wrapped,
    # softmax and all, in a loop over the trials. So another last node means that there is such a loop.
    if softmax.op_type != "Softmax":
        raise ValueError("the graph takes its trials one by one, in a loop")

    for tensor in _list_constants(graph, layers):
        _round_constant_to_fp16(tensor, stored_as=np.float32 if emulated else np.float16)

    # The scale is added after that rounding, since it must stay in fp32. It has an axis of length 1 for each
    # axis of the input (batch, channels, samples).
    graph.initializer.append(numpy_helper.from_array(np.full((1, 1, 1), scale, np.float32), "input_scale"))
    nodes = [helper.make_node("Mul", ["x", "input_scale"], ["x/scaled"], "scale")]
    if emulated:
        nodes += _make_rounding_nodes("x/scaled", "x/half")
    else:
        nodes.append(_make_cast("x/scaled", "x/half", TensorProto.FLOAT16))

    for node in layers:
        node.input[:] = ["x/half" if name == "x" else name for name in node.input]
        nodes.append(node)
        if not emulated:
            _redirect_cast_to_fp16(node)
        elif node.output[0] in float_tensor_names:
            # The rounded output takes over the name, so the next layers read it without being changed.
            output_name = node.output[0]
            node.output[0] = f"{output_name}/exact"
            nodes += _make_rounding_nodes(node.output[0], output_name)

    nodes.append(_make_cast(softmax.input[0], "logits/single", TensorProto.FLOAT))
    softmax.input[0] = "logits/single"
    nodes.append(softmax)

    node_copies = copy.deepcopy(nodes)  # most of `nodes` belong to the graph, from which they are deleted
    del graph.node[:]
    graph.node.extend(node_copies)
    onnx.checker.check_model(model, full_check=True)
    return model


def _find_float_tensors(model: onnx.ModelProto) -> set[str]:
    """Find the names of the intermediate tensors that are fp32. Others, such as shapes, hold integers."""
    tensor_infos = onnx.shape_inference.infer_shapes(model).graph.value_info
    return {info.name for info in tensor_infos if info.type.tensor_type.elem_type == TensorProto.FLOAT}


def _list_constants(graph: onnx.GraphProto, nodes: list[onnx.NodeProto]) -> list[onnx.TensorProto]:
    """List the tensors that are stored in the graph itself, or in an attribute of one of the `nodes`."""
    constants = list(graph.initializer)
    for node in nodes:
        # An attribute that is a tensor holds it in the field `t`.
        constants += [attribute.t for attribute in node.attribute if attribute.HasField("t")]
    return constants


def _round_constant_to_fp16(tensor: onnx.TensorProto, stored_as: type) -> None:
    """Round an fp32 tensor to fp16 in place, clipping what is too large. Other tensors stay as they are."""
    if tensor.data_type == TensorProto.FLOAT:
        values = numpy_helper.to_array(tensor).clip(-_LARGEST_FP16, _LARGEST_FP16).astype(np.float16)
        tensor.CopyFrom(numpy_helper.from_array(values.astype(stored_as), tensor.name))


def _redirect_cast_to_fp16(node: onnx.NodeProto) -> None:
    """If a node is one of the network's own casts to fp32, make it cast to fp16."""
    if node.op_type != "Cast":
        return
    for attribute in node.attribute:
        if attribute.name == "to" and attribute.i == TensorProto.FLOAT:
            attribute.i = TensorProto.FLOAT16


def _make_rounding_nodes(source: str, target: str) -> list[onnx.NodeProto]:
    """Make two nodes that round the fp32 tensor `source` to fp16, and give it back in fp32 as `target`."""
    return [
        _make_cast(source, f"{target}/16", TensorProto.FLOAT16),
        _make_cast(f"{target}/16", target, TensorProto.FLOAT),
    ]


def _make_cast(source: str, target: str, data_type: int) -> onnx.NodeProto:
    return helper.make_node("Cast", [source], [target], f"cast {target}", to=data_type)
