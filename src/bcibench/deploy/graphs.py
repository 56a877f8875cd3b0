"""Exporting a decoder's network as an ONNX graph in 32-bit floats, and telling which TensorRT can read it.

An "opset" is a version of ONNX's set of operators. TensorRT, NVIDIA's runtime for GPUs, reads only the
opsets up to a limit that depends on its version. The Jetson Nano in Kessler's PhysioNet study (2021; see
docs/studies.md) has TensorRT 7.1, which stops at opset 11. That is why low opsets are preferred here, and
why the graph is simplified.

The argument `folded` is a decoder (a trained model with its preprocessing) as `fold_decoder` in folding.py
prepares it. `folded.module` is the network, with a softmax and what preprocessing could be merged ("folded")
into it. `folded.outside` has the preprocessing of trials that stays outside the graph.
"""

import tempfile
from pathlib import Path

import onnx
import onnxruntime

from bcibench.decoder.onnx_graph import GraphError, build_checked_graph
from bcibench.deploy.folding import FoldedDecoder
from bcibench.errors import InputError

TENSORRT_7_OPERATORS = frozenset(
    "Add AveragePool BatchNormalization Concat ConstantOfShape Conv Div Elu Expand Flatten GRU Gather Gemm "
    "LSTM LeakyRelu Log LogSoftmax MatMul Max MaxPool Mul ReduceMean Relu Reshape Shape Slice Softmax "
    "Squeeze Sub Transpose Unsqueeze".split()
)
"""The operators that the ONNX parsers of TensorRT 7.1 and 8.2 both list, as far as our models use them."""

# The opsets that are tried, in this order, if the user names none.
_DEFAULT_OPSETS = [11, 13, 17, 20]
# Versions of TensorRT, oldest first, each with the newest opset that it reads.
_NEWEST_OPSET_BY_TENSORRT = {"7.1": 11, "8.2": 13, "8.5": 17, "10.0": 20}
_LOG_ONLY_ERRORS = 3  # one of ONNX Runtime's levels of logging


def export_graph(folded: FoldedDecoder, opset: int | None) -> onnx.ModelProto:
    """Export the module of a decoder that `fold_decoder` has prepared, as a simplified and valid graph.

    The graph maps `x` (batch, channels, samples) to `probabilities` (batch, classes). If `opset` is None,
    it has the lowest of the default opsets at which the network exports.
    """
    traced_graph, traced_opset = _trace_module(folded, opset)
    model = _simplify(traced_graph)
    onnx.checker.check_model(model, full_check=True)
    written_opsets = [entry.version for entry in model.opset_import]
    if written_opsets != [traced_opset]:
        raise InputError(
            f"PyTorch was asked for opset {traced_opset}, but wrote {written_opsets}. Set opset= to the "
            "version that it wrote."
        )
    return model


def _trace_module(folded: FoldedDecoder, opset: int | None) -> tuple[bytes, int]:
    """Have PyTorch trace the module at `opset`, or at the first default opset that works.

    Returns the serialised graph and its opset.
    """
    candidate_opsets = [opset] if opset else _DEFAULT_OPSETS
    for candidate in candidate_opsets:
        try:
            input_layout = folded.outside.output  # the channels and samples that the module takes
            graph = build_checked_graph(folded.module, input_layout, candidate, output="probabilities")
            return graph, candidate
        except GraphError as error:
            cause = error
    if opset:
        message = f"The network does not export at opset {opset}: {cause}. Leave opset out."
    else:
        message = f"The network does not export to ONNX: {cause}. Use it with predict or live."
    raise InputError(message) from cause


def _simplify(graph: bytes) -> onnx.ModelProto:
    """Have ONNX Runtime compute a graph's constant parts in advance, and merge padding into convolutions.

    TensorRT 7 needs this, since it takes no padding whose width is computed in the graph. ONNX Runtime's
    basic level of optimisation keeps to standard operators, so other runtimes can still read the result.
    """
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.log_severity_level = _LOG_ONLY_ERRORS
    options.intra_op_num_threads = 1
    with tempfile.TemporaryDirectory() as folder:
        # Merely opening a session writes the optimised graph to this file.
        options.optimized_model_filepath = str(Path(folder) / "model.onnx")
        onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        model = onnx.load(options.optimized_model_filepath)

    # ONNX Runtime declares opsets for its own families ("domains") of operators too, even if none is used.
    used_domains = {node.domain for node in model.graph.node}
    used_opsets = [entry for entry in model.opset_import if entry.domain in used_domains]
    del model.opset_import[:]
    model.opset_import.extend(used_opsets)
    del model.graph.value_info[:]  # the types and shapes of intermediate tensors, which can be inferred again
    return model


def list_operators(model: onnx.ModelProto) -> list[str]:
    """List the kinds of operator that a graph uses, such as "Conv", in alphabetical order."""
    return sorted({node.op_type for node in model.graph.node})


def find_oldest_tensorrt(model: onnx.ModelProto) -> str:
    """Find the oldest version of TensorRT whose parser takes a graph's opset and operators, such as "7.1".

    It goes by the tables in this file, and does not try TensorRT itself.

    Returns "unknown" if the graph has an operator that is neither Pad nor in `TENSORRT_7_OPERATORS`.
    """
    unlisted_operators = set(list_operators(model)) - TENSORRT_7_OPERATORS
    if unlisted_operators - {"Pad"}:
        return "unknown"
    # TensorRT 7 reads a Pad's widths only as attributes, but from opset 11 on they are an input.
    oldest_for_operators = "8.2" if "Pad" in unlisted_operators else "7.1"
    opset = model.opset_import[0].version
    oldest_for_opset = next(
        version for version, newest_opset in _NEWEST_OPSET_BY_TENSORRT.items() if opset <= newest_opset
    )
    return max(oldest_for_opset, oldest_for_operators, key=float)


def list_tensorrt_caveats(model: onnx.ModelProto) -> list[str]:
    """List warnings about what TensorRT can read, but may not run. Only a softsign LSTM is looked for."""
    if any(_has_softsign_activation(node) for node in model.graph.node):
        return [
            "TensorRT parses a softsign LSTM, but may refuse to build that activation inside a loop. "
            "If it does, use ONNX Runtime, or train with model.cell=tanh."
        ]
    return []


def _has_softsign_activation(node: onnx.NodeProto) -> bool:
    """Whether a node names softsign in its attributes, where a recurrent layer lists its activations."""
    return any(b"Softsign" in attribute.strings for attribute in node.attribute)
