"""Opening a runtime for a decoder's network on this machine, for `bcibench live` and `bcibench bench`.

A runtime is a library that runs the network: it is called with a batch of trials, and returns the
probabilities of the classes. The runtimes for ONNX Runtime and TensorRT are in `runner.py`, which must work
on a device without bcibench. This file adds PyTorch, and the choice among the three.

The argument `folded` is a decoder (a trained model with its preprocessing) as `fold_decoder` in folding.py
prepares it. "Folding" means merging steps into the network, and has nothing to do with cross-validation.
`folded.module` is the network, with a softmax and any last affine steps, such as z-scoring, built in.
`folded.outside` has the steps that the caller must still apply to each trial first.

A graph is a network in the ONNX format. A bundle is the folder of graphs that `bcibench export` writes, with
their description in bundle.json.
"""

import copy
import logging
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import nn

from bcibench.deploy import runner
from bcibench.deploy.cpu_graph import optimise_for_cpu
from bcibench.deploy.folding import FoldedDecoder
from bcibench.deploy.graphs import export_graph
from bcibench.errors import InputError
from bcibench.utils.cache import get_cache_root
from bcibench.utils.caller_state import set_temporarily

log = logging.getLogger(__name__)


class PyTorch(runner.Runtime):
    """Runs a copy of a module in PyTorch, on "cpu" or "cuda". Nothing is cast, so give it float32 inputs."""

    def __init__(self, module: nn.Module, device: str = "cpu") -> None:
        if device == "cuda" and not torch.cuda.is_available():
            raise runner.Absent("needs an NVIDIA GPU and a CUDA build of PyTorch")
        self.device = device
        self.module = copy.deepcopy(module).to(device).eval()
        if device == "cuda":
            hardware = torch.cuda.get_device_name()
        else:
            n_threads = torch.get_num_threads()
            hardware = "1 thread" if n_threads == 1 else f"{n_threads} threads"
        self.detail = f"PyTorch {torch.__version__}, {hardware}"

    def __call__(self, x: np.ndarray) -> np.ndarray:
        with torch.inference_mode(), ExitStack() as temporary_settings:
            if self.device == "cuda":
                # Recent GPUs may compute fp32 in TF32, which is less precise. That is off for this call.
                for backend in (torch.backends.cudnn, torch.backends.cuda.matmul):
                    temporary_settings.enter_context(set_temporarily(backend, allow_tf32=False))
            probabilities = self.module(torch.from_numpy(x).to(self.device))
            return probabilities.cpu().numpy()  # .cpu() waits until a GPU is done


def make_all_runtime_openers(
    folded: FoldedDecoder, bundle: runner.Bundle, max_batch: int, threads: int
) -> dict[str, runner.Opener]:
    """For each runtime that `bcibench bench` can measure, by name, make a function that opens it.

    Each function takes the precision, "fp32" or "fp16". `bundle` holds the exported graphs of the same
    decoder. `max_batch`, the most trials in one call, is for TensorRT. `threads` is the number of CPU threads
    for ONNX Runtime; PyTorch uses as many as the caller has set for it.
    """
    return {
        "pytorch": lambda precision: PyTorch(folded.module),  # PyTorch is only ever asked for fp32
        "pytorch_cuda": lambda precision: PyTorch(folded.module, "cuda"),
        **runner.openers(bundle, max_batch, threads, _get_engine_cache()),
    }


def open_runtime(
    folded: FoldedDecoder, n_classes: int, name: str, max_batch: int, usual_batch: int = 1
) -> runner.Runtime:
    """Open an fp32 runtime for live decoding: "pytorch", "onnxruntime", "tensorrt" or "auto".

    "auto" takes TensorRT if it works here, and otherwise ONNX Runtime. If the network does not export to
    ONNX, it takes PyTorch. A runtime that is asked for by name raises an error rather than fall back.

    Only TensorRT needs `max_batch`, the most trials in one call, and `usual_batch`, the number of trials
    for which it should be fastest.
    """
    if name == "pytorch":
        return PyTorch(folded.module)
    try:
        graph = export_graph(folded, opset=None)  # None: the oldest usual version of ONNX that works
    except InputError as error:
        if name != "auto":
            raise
        log.info("PyTorch is used, since the network does not export to ONNX: %s.", error.__cause__)
        return PyTorch(folded.module)
    if name != "onnxruntime":
        try:
            return _open_tensorrt(graph, folded, n_classes, max_batch, usual_batch)
        except runner.RunnerError as error:
            if name != "auto":
                raise
            # Most machines have no TensorRT, so only one that is there and fails deserves a warning.
            if not isinstance(error, runner.Absent):
                log.warning("%s ONNX Runtime is used instead.", error)
    return runner.OnnxRuntime(optimise_for_cpu(graph).SerializeToString())


def _open_tensorrt(
    graph: onnx.ModelProto, folded: FoldedDecoder, n_classes: int, max_batch: int, usual_batch: int
) -> runner.TensorRT:
    """Open TensorRT in fp32 on a graph that is in memory, and not in a bundle."""
    input_layout = folded.outside.output  # what the steps outside the graph put out is what the graph takes
    # `runner.TensorRT` reads these parts of bundle.json. Of "classes" it needs only the length.
    description = {
        "input": {"shape": [input_layout.n_channels, input_layout.n_samples]},
        "classes": range(n_classes),
    }
    return runner.TensorRT(
        graph=lambda kind: graph.SerializeToString(),  # in fp32, it asks only for the graph of kind "fp32"
        about=description,
        precision="fp32",
        max_batch=max_batch,
        cache=_get_engine_cache(),
        usual_batch=usual_batch,
    )


def _get_engine_cache() -> Path:
    """The folder that keeps TensorRT's engines: graphs that it has compiled for this machine's GPU."""
    return get_cache_root() / "engines"
