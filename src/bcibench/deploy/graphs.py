"""The fp32 ONNX graph: traced, simplified and checked."""

import tempfile
from pathlib import Path

import onnx
import onnxruntime

from bcibench.decoder.graph import GraphError, checked_graph
from bcibench.deploy.folding import Folded
from bcibench.errors import InputError

# Operators that the ONNX parsers of TensorRT 7.1 and 8.2 both list, as far as our models use them.
TENSORRT_7_OPERATORS = frozenset(
    "Add AveragePool BatchNormalization Concat ConstantOfShape Conv Div Elu Expand Flatten GRU Gather Gemm "
    "LSTM LeakyRelu Log LogSoftmax MatMul Max MaxPool Mul ReduceMean Relu Reshape Shape Slice Softmax "
    "Squeeze Sub Transpose Unsqueeze".split()
)
_USUAL_OPSETS = [11, 13, 17, 20]
_TENSORRT_BY_OPSET = ((11, "7.1"), (13, "8.2"), (17, "8.5"), (20, "10.0"))


def export_graph(folded: Folded, opset: int | None) -> onnx.ModelProto:
    """From `x` (batch, channels, samples) to `probabilities` (batch, classes).

    Without an opset, it takes the lowest that the network exports at.
    """
    tried = [opset] if opset else _USUAL_OPSETS
    for opset in tried:
        try:
            traced = checked_graph(folded.module, folded.outside.output, opset, "probabilities")
            break
        except GraphError as error:
            cause = error
    else:
        where, remedy = (
            (f"at opset {opset}", "Leave opset out.")
            if len(tried) == 1
            else ("to ONNX", "Use it with predict or live.")
        )
        raise InputError(f"The network does not export {where}: {cause}. {remedy}") from cause
    model = _simplified(traced)
    onnx.checker.check_model(model, full_check=True)
    if (written := [entry.version for entry in model.opset_import]) != [opset]:
        raise InputError(f"Asked for opset {opset}, PyTorch wrote {written}. Ask for that one.")
    return model


def _simplified(graph: bytes) -> onnx.ModelProto:
    """Fold constants, and pads into convolutions: TensorRT 7 takes no computed pad.

    ONNX Runtime's basic level keeps to standard operators.
    """
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.log_severity_level, options.intra_op_num_threads = 3, 1
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(Path(folder) / "model.onnx")
        onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        model = onnx.load(options.optimized_model_filepath)
    used = {node.domain for node in model.graph.node}
    imports = [entry for entry in model.opset_import if entry.domain in used]
    del model.opset_import[:], model.graph.value_info[:]
    model.opset_import.extend(imports)
    return model


def operators(model: onnx.ModelProto) -> list[str]:
    return sorted({node.op_type for node in model.graph.node})


def oldest_tensorrt(model: onnx.ModelProto) -> str:
    """The oldest TensorRT whose parser takes the graph's opset and operators, or "unknown"."""
    newer = set(operators(model)) - TENSORRT_7_OPERATORS
    if newer - {"Pad"}:
        return "unknown"
    opset = model.opset_import[0].version
    for_opset = next(name for newest, name in _TENSORRT_BY_OPSET if opset <= newest)
    return max(for_opset, "8.2" if newer else "7.1", key=float)  # 7 reads a Pad's widths only as attributes


def tensorrt_caveats(model: onnx.ModelProto) -> list[str]:
    if any(b"Softsign" in attribute.strings for node in model.graph.node for attribute in node.attribute):
        return [
            "TensorRT parses a softsign LSTM, but may refuse to build that activation inside a loop. "
            "If it does, use ONNX Runtime, or train with model.cell=tanh."
        ]
    return []
