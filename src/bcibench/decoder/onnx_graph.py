"""Turning a PyTorch network into an ONNX graph, and checking that the graph computes the same.

An ONNX graph holds a network's operations and weights, and runs without the network's Python code. It is
used for export to devices, and is saved with a trained model whose network is not one of bcibench's own.

PyTorch makes the graph by tracing: it runs the network on one batch and records the operations. That can go
wrong silently, above all by recording the size of that batch as a constant. So `build_checked_graph`, which
is the function to call, compares the graph with the network at several batch sizes.

Throughout, a graph is the bytes of an .onnx file, `layout` gives the numbers of channels and samples of the
trials that the network takes, `opset` is the version of ONNX's set of operators, and `output` is the name for
the graph's output.
"""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize
from torch.overrides import TorchFunctionMode

from bcibench.layout import Layout
from bcibench.utils.caller_state import set_temporarily

# None of these is 2, the size of the batch that is traced.
_CHECKED_BATCH_SIZES = (1, 3, 5)
# A graph's outputs may differ from the network's by this share of the largest output, plus the absolute
# tolerance.
_RELATIVE_TOLERANCE = 1e-3
_ABSOLUTE_TOLERANCE = 1e-6
_MAX_CAUSE_LENGTH = 240  # the most characters of an error's message that a GraphError repeats
_LOG_ONLY_FATAL_ERRORS = 4  # ONNX Runtime's highest level of severity


class GraphError(Exception):
    """No correct graph could be made of a network. The message gives the cause in one line."""


class _RewriteForExport(TorchFunctionMode):
    """A context in which three operations that export badly are replaced by equivalent ones.

    PyTorch passes every call of one of its functions to `__torch_function__` here. Being in any such context
    also turns off PyTorch's fused attention, for which ONNX has no operator.
    """

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        # During tracing, a size that was computed from a tensor's shape is itself a tensor.
        if function in (torch.split, Tensor.split) and len(args) > 1 and isinstance(args[1], Tensor):
            dim = args[2] if len(args) > 2 else kwargs.get("dim", 0)
            return _split_by_slicing(args[0], args[1], dim)
        if function in (torch.squeeze, Tensor.squeeze) and len(args) == 1 and not kwargs:
            return _squeeze_axis_by_axis(args[0])
        if function in (torch.conv1d, torch.conv2d) and _is_dilated_with_same_padding(args):
            return _pad_and_convolve(function, args)
        return function(*args, **kwargs)


def _split_by_slicing(x: Tensor, part_size: Tensor, dim: int) -> tuple[Tensor, ...]:
    """Do what `torch.split` does, with slices.

    The exporter records a split's size as a constant, even if it depends on the batch size. The bounds of a
    slice stay variable.
    """
    earlier_axes = (slice(None),) * (dim % x.ndim)
    n_parts = math.ceil(int(x.shape[dim]) / int(part_size))
    parts = []
    for index in range(n_parts):
        bounds = slice(index * part_size, (index + 1) * part_size)
        parts.append(x[(*earlier_axes, bounds)])
    return tuple(parts)


def _squeeze_axis_by_axis(x: Tensor) -> Tensor:
    """Remove every axis of length 1. After a plain `squeeze()`, the exporter cannot tell how many remain."""
    axes_of_length_one = [axis for axis in range(x.ndim) if x.shape[axis] == 1]
    for axis in reversed(axes_of_length_one):
        x = torch.squeeze(x, axis)
    return x


def _is_dilated_with_same_padding(args: tuple[Any, ...]) -> bool:
    """Whether a convolution's arguments, all seven given by position, have a dilation and padding="same"."""
    if len(args) != 7:
        return False
    _x, _weight, _bias, _stride, padding, dilation, _groups = args
    return padding == "same" and max(dilation) > 1


def _pad_and_convolve(convolve: Callable[..., Tensor], args: tuple[Any, ...]) -> Tensor:
    """Pad the input separately, since ONNX Runtime has no "same" padding for a dilated convolution."""
    x, weight, bias, stride, _padding, dilation, groups = args
    kernel_shape = weight.shape[2:]
    total_paddings = [(int(n_taps) - 1) * step for n_taps, step in zip(kernel_shape, dilation, strict=True)]
    # `pad` takes the amounts before and after each axis, starting with the last axis.
    amounts = []
    for total in reversed(total_paddings):
        amounts += [total // 2, total - total // 2]
    return convolve(nn.functional.pad(x, amounts), weight, bias, stride, 0, dilation, groups)


class _PrecomputedWeight(nn.Module):
    """Stands in for a weight's parametrization, and returns the fixed value that it was made with."""

    def __init__(self, value: Tensor) -> None:
        super().__init__()
        self.value = nn.Parameter(value.clone())

    def forward(self) -> Tensor:
        return self.value


@contextmanager
def _precompute_constrained_weights(module: nn.Module) -> Iterator[None]:
    """Within the block, replace each constrained weight of a network by its present value.

    A constraint such as a maximum norm can be a PyTorch "parametrization", which computes the weight anew in
    every forward pass. ONNX lacks the operators that some of them need.
    """
    constrained_layers = [layer for layer in module.modules() if parametrize.is_parametrized(layer)]
    with ExitStack() as undo:
        for layer in constrained_layers:
            parametrizations: Any = layer.parametrizations
            for weight_name, compute_weight in list(parametrizations.items()):
                undo.callback(parametrizations.__setitem__, weight_name, compute_weight)
                parametrizations[weight_name] = _PrecomputedWeight(compute_weight()).eval()
        yield


def trace_graph(
    module: nn.Module, layout: Layout, opset: int, output: str = "logits", batch: int = 2
) -> bytes:
    """Trace a network on a batch of `batch` trials, and return the graph without checking it.

    The graph's input is named "x". It has the shape (batch, channels, samples), and is declared to take a
    batch of any size. The network is left in evaluation mode.
    """
    graph_file = io.BytesIO()
    with (
        warnings.catch_warnings(action="ignore"),
        torch.no_grad(),
        _precompute_constrained_weights(module.eval()),
        _RewriteForExport(),
        # Silence the exporter's log, or a failure would print the whole graph.
        set_temporarily(torch._C, _jit_onnx_log=lambda *_: None),
    ):
        torch.onnx.export(
            module,
            (torch.zeros(batch, layout.n_channels, layout.n_samples),),
            graph_file,  # type: ignore[arg-type]
            input_names=["x"],
            output_names=[output],
            dynamic_axes={"x": {0: "batch"}, output: {0: "batch"}},
            opset_version=opset,
            dynamo=False,  # the TorchScript exporter, since the newer one cannot write opsets below 18
        )
    return graph_file.getvalue()


def build_checked_graph(module: nn.Module, layout: Layout, opset: int, output: str = "logits") -> bytes:
    """Make a graph that agrees with the network on random input at several batch sizes.

    If the plain trace does not agree, the network is traced on a single trial, and that graph is looped over
    the batch. If this fails too, GraphError is raised.
    """
    shape = (max(_CHECKED_BATCH_SIZES), layout.n_channels, layout.n_samples)
    x = np.random.default_rng(0).standard_normal(shape, np.float32)
    try:
        # `fork_rng` restores the CPU's random numbers afterwards, so this check cannot change a training.
        with torch.random.fork_rng(devices=[]), torch.no_grad(), warnings.catch_warnings(action="ignore"):
            network_outputs = [module.eval()(torch.tensor(x[:size])).numpy() for size in _CHECKED_BATCH_SIZES]
            graph = trace_graph(module, layout, opset, output)
            if _find_disagreement(graph, x, network_outputs) is not None:
                graph = _loop_over_batch(trace_graph(module, layout, opset, output, batch=1))
                disagreement = _find_disagreement(graph, x, network_outputs)
                if disagreement is not None:
                    raise GraphError(disagreement)
    except Exception as error:  # a user's network or the exporter may raise anything
        raise GraphError(_summarise_error(error)) from error
    return graph


def _summarise_error(error: Exception) -> str:
    """Shorten an error's message to one line without a full stop, so that it fits within a sentence."""
    message = str(error).strip()
    if not message:
        message = type(error).__name__
    first_line = message.splitlines()[0]
    # The exporter appends "[Caused by ...", with a listing of its internal values.
    cause = first_line.partition(" [Caused")[0]
    return cause[:_MAX_CAUSE_LENGTH].rstrip(".")


def _find_disagreement(graph: bytes, x: np.ndarray, network_outputs: list[np.ndarray]) -> str | None:
    """Run a graph in ONNX Runtime on one thread, and say how it fails to match the network, or return None.

    Each array in `network_outputs` is the network's output for as many of the first trials of `x` as it has
    rows.
    """
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = _LOG_ONLY_FATAL_ERRORS
    options.intra_op_num_threads = 1
    try:
        session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        for network_output in network_outputs:
            batch_size = len(network_output)
            graph_output = session.run(None, {"x": x[:batch_size]})[0]
            if not _are_close(graph_output, network_output):
                return f"the traced graph gives other outputs than the network, at batch size {batch_size}"
    except Exception as error:  # ONNX Runtime's errors have no base class of their own
        reason = str(error).rpartition(" : ")[2]  # it follows an error code
        return f"ONNX Runtime cannot run the traced graph: {reason}"
    return None


def _are_close(graph_output: np.ndarray, network_output: np.ndarray) -> bool:
    """Whether the two outputs have the same shape, and differ by no more than rounding explains."""
    tolerance = _RELATIVE_TOLERANCE * np.abs(network_output).max() + _ABSOLUTE_TOLERANCE
    if graph_output.shape != network_output.shape:
        return False
    return np.allclose(graph_output, network_output, rtol=0, atol=tolerance, equal_nan=True)


def _loop_over_batch(single_trial_graph: bytes) -> bytes:
    """Wrap a graph for a batch of one trial in a loop, so that it takes a batch of any size."""
    import onnx
    from onnx import helper, numpy_helper

    model = onnx.load_from_string(single_trial_graph)
    inputs = list(model.graph.input)
    outputs = list(model.graph.output)

    # The traced graph becomes the loop's body. The prefix keeps its names apart from those outside the loop,
    # and the shapes that it declares are removed, so that ONNX infers them afresh.
    loop_body = onnx.compose.add_prefix_graph(model.graph, "trial/")
    del loop_body.value_info[:]
    for input_or_output in (*loop_body.input, *loop_body.output):
        input_or_output.type.tensor_type.ClearField("shape")

    # In ONNX's Reshape, -1 stands for the size that remains, and 0 keeps the input's size on that axis.
    trial_shape = [axis.dim_value for axis in inputs[0].type.tensor_type.shape.dim[1:]]
    target_shapes = [
        numpy_helper.from_array(np.array([-1, 1, *trial_shape]), name="each"),
        numpy_helper.from_array(np.array([0, -1]), name="rows"),
    ]
    # Each node has an operator, the names of its inputs, and the names of its outputs.
    nodes = [
        # From (batch, channels, samples) to (batch, 1, channels, samples): each trial is a batch of one.
        helper.make_node("Reshape", ["x", "each"], ["trials"]),
        # Scan runs the body once for each index of the first axis, and stacks its outputs.
        helper.make_node("Scan", ["trials"], ["results"], body=loop_body, num_scan_inputs=1),
        # From (batch, 1, classes) to (batch, classes).
        helper.make_node("Reshape", ["results", "rows"], [outputs[0].name]),
    ]
    model.graph.CopyFrom(helper.make_graph(nodes, "looped", inputs, outputs, target_shapes))
    return model.SerializeToString()
