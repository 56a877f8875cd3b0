"""fp16 graphs. A signal in volts underflows fp16, so it is scaled before the cast."""

import copy

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

_RESHAPING = {"Unsqueeze", "Squeeze", "Reshape", "Flatten", "Transpose"}
_LINEAR = {"Conv", "Gemm", "BatchNormalization"}
_LARGEST = float(np.finfo(np.float16).max)


def _power_of_two_near(value: float) -> float:
    return float(2.0 ** np.round(np.log2(value))) if 0 < value < np.inf else 1.0


class _Rescaler:
    """Carries a factor on the input through the first linear layers, the last of which removes it."""

    def __init__(self, graph: onnx.GraphProto) -> None:
        self.graph = graph
        self.tensors = {tensor.name: tensor for tensor in graph.initializer}

    def users(self, name: str) -> list[onnx.NodeProto]:
        """The nodes that compute with a tensor, however it is reshaped on the way."""
        direct = [node for node in self.graph.node if name in node.input and node.op_type != "Shape"]
        return [u for n in direct for u in (self.users(n.output[0]) if n.op_type in _RESHAPING else [n])]

    def is_linear(self, name: str) -> bool:
        users = self.users(name)
        return bool(users) and all(
            node.op_type in _LINEAR and node.input[1] in self.tensors for node in users
        )

    def multiply(self, node: onnx.NodeProto, index: int, factor: float) -> None:
        if index < len(node.input) and factor != 1:
            value = numpy_helper.to_array(self.tensors[node.input[index]]) * np.float32(factor)
            node.input[index] = f"{node.output[0]}/scaled{index}"  # a copy, since nodes may share one
            self.graph.initializer.append(numpy_helper.from_array(value, node.input[index]))

    def absorb(self, name: str, factor: float) -> None:
        for node in self.users(name):
            if node.op_type == "BatchNormalization":
                self.multiply(node, 3, factor)
                self.multiply(node, 4, factor**2)
                next(a for a in node.attribute if a.name == "epsilon").f *= factor**2
            elif self.is_linear(node.output[0]):
                weight = numpy_helper.to_array(self.tensors[node.input[1]])
                gain = _power_of_two_near(np.sqrt(len(weight)) / (np.linalg.norm(weight) or 1))
                self.multiply(node, 1, gain)
                self.multiply(node, 2, gain * factor)
                self.absorb(node.output[0], gain * factor)
            else:
                self.multiply(node, 1, 1 / factor)


def rescaled(model: onnx.ModelProto, sample: np.ndarray) -> tuple[onnx.ModelProto, float]:
    """A graph that gives the same for `scale * x`, where `scale` brings `sample` near 1.

    Powers of two keep this exact. The scale is 1 if the network does not begin linearly.
    """
    model = copy.deepcopy(model)
    rescaler = _Rescaler(model.graph)
    if not rescaler.is_linear("x"):
        return model, 1.0
    scale = 1 / _power_of_two_near(float(np.sqrt(np.mean(np.square(sample, dtype=np.float64)))))
    rescaler.absorb("x", scale)
    used = {name for node in model.graph.node for name in node.input}
    kept = [tensor for tensor in model.graph.initializer if tensor.name in used]
    del model.graph.initializer[:]
    model.graph.initializer.extend(kept)
    return model, scale


def _round(tensor: onnx.TensorProto, stored_as: type) -> None:
    if tensor.data_type == TensorProto.FLOAT:
        values = numpy_helper.to_array(tensor).clip(-_LARGEST, _LARGEST).astype(np.float16)
        tensor.CopyFrom(numpy_helper.from_array(values.astype(stored_as), tensor.name))


def _cast(source: str, target: str, to: int) -> onnx.NodeProto:
    return helper.make_node("Cast", [source], [target], f"cast {target}", to=to)


def half_graph(scaled: onnx.ModelProto, scale: float, emulated: bool = False) -> onnx.ModelProto:
    """fp32 in and out, as the plain graph; fp16 from after the scaling to before the softmax.

    If `emulated`, every weight and every layer's output is rounded to fp16 but held as fp32.
    That shows on a CPU what ONNX Runtime's own fp16, computed in fp32, would hide.
    """
    model = copy.deepcopy(scaled)
    graph, stored_as = model.graph, np.float32 if emulated else np.float16
    inferred = onnx.shape_inference.infer_shapes(model).graph.value_info
    floats = {info.name for info in inferred if info.type.tensor_type.elem_type == TensorProto.FLOAT}
    *body, softmax = graph.node
    if softmax.op_type != "Softmax":
        raise ValueError("the graph takes its trials one by one, in a loop")

    def rounding(source: str, target: str) -> list[onnx.NodeProto]:
        if not emulated:
            return [_cast(source, target, TensorProto.FLOAT16)]
        return [
            _cast(source, f"{target}/16", TensorProto.FLOAT16),
            _cast(f"{target}/16", target, TensorProto.FLOAT),
        ]

    for tensor in [
        *graph.initializer,
        *(a.t for node in body for a in node.attribute if a.HasField("t")),
    ]:
        _round(tensor, stored_as)
    graph.initializer.append(numpy_helper.from_array(np.full((1, 1, 1), scale, np.float32), "input_scale"))
    nodes = [
        helper.make_node("Mul", ["x", "input_scale"], ["x/scaled"], "scale"),
        *rounding("x/scaled", "x/half"),
    ]
    for node in body:
        node.input[:] = ["x/half" if name == "x" else name for name in node.input]
        nodes.append(node)
        for attribute in node.attribute if node.op_type == "Cast" and not emulated else ():
            if attribute.name == "to" and attribute.i == TensorProto.FLOAT:
                attribute.i = TensorProto.FLOAT16
        if emulated and (name := node.output[0]) in floats:
            node.output[0] = f"{name}/exact"
            nodes += rounding(node.output[0], name)
    nodes.append(_cast(softmax.input[0], "logits/single", TensorProto.FLOAT))
    softmax.input[0] = "logits/single"
    nodes = copy.deepcopy([*nodes, softmax])
    del graph.node[:]
    graph.node.extend(nodes)
    onnx.checker.check_model(model, full_check=True)
    return model
