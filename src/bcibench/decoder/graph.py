"""Tracing a module into one self-contained ONNX graph, which is right at every batch size."""

import functools
import io
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize
from torch.overrides import TorchFunctionMode

from bcibench.layout import Layout
from bcibench.utils.caller_state import changing

_BATCH_SIZES = (1, 3, 5)
_TOLERANCE = 1e-3  # of the largest output


class GraphError(Exception):
    """No graph could be made. The message is the cause, in a line."""


class _Exportable(TorchFunctionMode):
    """Says some operators in words that the exporter gets right.

    It takes a split's size for a constant, even if that is the batch's, whereas a slice's stays free.
    Within any such mode, PyTorch's attention also keeps to operators that ONNX has.
    """

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if function in (torch.split, Tensor.split) and len(args) > 1 and isinstance(args[1], Tensor):
            x, size, dim = args[0], args[1], args[2] if args[2:] else kwargs.get("dim", 0)
            before = (slice(None),) * (dim % x.ndim)
            count = -(-int(x.shape[dim]) // int(size))
            return tuple(x[(*before, slice(part * size, (part + 1) * size))] for part in range(count))
        if function in (torch.squeeze, Tensor.squeeze) and len(args) == 1 and not kwargs:  # it loses the rank
            ones = [axis for axis in range(args[0].ndim) if args[0].shape[axis] == 1]
            return functools.reduce(torch.squeeze, reversed(ones), args[0])
        if (
            function in (torch.conv1d, torch.conv2d)
            and len(args) == 7
            and args[4] == "same"
            and max(args[5]) > 1
        ):
            reach = [(int(taps) - 1) * step for taps, step in zip(args[1].shape[2:], args[5], strict=True)]
            padded = nn.functional.pad(args[0], [side for n in reach[::-1] for side in (n // 2, n - n // 2)])
            return function(padded, *args[1:4], 0, *args[5:])  # ONNX Runtime pads no dilated convolution
        return function(*args, **kwargs)


class _Fixed(nn.Module):
    def __init__(self, value: Tensor) -> None:
        super().__init__()
        self.value = nn.Parameter(value.clone())

    def forward(self) -> Tensor:
        return self.value


@contextmanager
def _weights_fixed(module: nn.Module) -> Iterator[None]:
    """Compute constrained weights once, since ONNX lacks the operators of some constraints."""
    with ExitStack() as undo:
        for layer in list(filter(parametrize.is_parametrized, module.modules())):
            rules: Any = layer.parametrizations
            for name, rule in list(rules.items()):
                undo.callback(rules.__setitem__, name, rule)
                rules[name] = _Fixed(rule()).eval()
        yield


def trace(module: nn.Module, layout: Layout, opset: int, output: str = "logits", batch: int = 2) -> bytes:
    """The graph from `x` (batch, channels, samples), with a dynamic batch.

    Uses the TorchScript exporter, since the newer one cannot write opsets below 18.
    """
    file = io.BytesIO()
    with (
        warnings.catch_warnings(action="ignore"),
        torch.no_grad(),
        _weights_fixed(module.eval()),
        _Exportable(),
        changing(torch._C, _jit_onnx_log=lambda *_: None),  # or a failure prints the whole graph
    ):
        torch.onnx.export(
            module,
            (torch.zeros(batch, layout.n_channels, layout.n_samples),),
            file,  # type: ignore[arg-type]
            input_names=["x"],
            output_names=[output],
            dynamic_axes={"x": {0: "batch"}, output: {0: "batch"}},
            opset_version=opset,
            dynamo=False,
        )
    return file.getvalue()


def checked_graph(module: nn.Module, layout: Layout, opset: int, output: str = "logits") -> bytes:
    """A graph that agrees with the module at several batch sizes. Raises GraphError if there is none.

    If the trace has its batch size baked in, a trace of one trial is looped over the batch.
    """
    x = np.random.default_rng(0).standard_normal(
        (max(_BATCH_SIZES), layout.n_channels, layout.n_samples), np.float32
    )
    try:
        with torch.random.fork_rng(devices=[]), torch.no_grad(), warnings.catch_warnings(action="ignore"):
            expected = [module.eval()(torch.tensor(x[:size])).numpy() for size in _BATCH_SIZES]
            graph = trace(module, layout, opset, output)
            if _disagreement(graph, x, expected):
                graph = _looped(trace(module, layout, opset, output, batch=1))
                if cause := _disagreement(graph, x, expected):
                    raise GraphError(cause)
    except Exception as error:  # whatever a user's module or the exporter raises
        raise GraphError(
            (str(error).strip() or type(error).__name__)
            .splitlines()[0]
            .partition(" [Caused")[0][:240]
            .rstrip(".")
        ) from error
    return graph


def _disagreement(graph: bytes, x: np.ndarray, expected: list[np.ndarray]) -> str:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    try:
        session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        for wanted in expected:
            found = session.run(None, {"x": x[: len(wanted)]})[0]
            limit = _TOLERANCE * np.abs(wanted).max() + 1e-6
            if found.shape != wanted.shape or not np.allclose(found, wanted, 0, limit, equal_nan=True):
                return f"the traced graph gives other outputs than the network, at batch size {len(wanted)}"
    except Exception as error:  # ONNX Runtime's have no common base
        return f"ONNX Runtime cannot run the traced graph: {str(error).rpartition(' : ')[2]}"
    return ""


def _looped(single: bytes) -> bytes:
    """A graph for one trial as a graph for any number, which it takes one after another."""
    import onnx
    from onnx import helper, numpy_helper

    model = onnx.load_from_string(single)
    inputs, outputs = list(model.graph.input), list(model.graph.output)
    body = onnx.compose.add_prefix_graph(model.graph, "trial/")
    del body.value_info[:]
    for end in (*body.input, *body.output):
        end.type.tensor_type.ClearField("shape")
    sizes = [size.dim_value for size in inputs[0].type.tensor_type.shape.dim[1:]]
    shapes = [
        numpy_helper.from_array(np.array(shape), name)
        for name, shape in [("each", [-1, 1, *sizes]), ("rows", [0, -1])]
    ]
    nodes = [
        helper.make_node("Reshape", ["x", "each"], ["trials"]),
        helper.make_node("Scan", ["trials"], ["results"], body=body, num_scan_inputs=1),
        helper.make_node("Reshape", ["results", "rows"], [outputs[0].name]),
    ]
    model.graph.CopyFrom(helper.make_graph(nodes, "looped", inputs, outputs, shapes))
    return model.SerializeToString()
