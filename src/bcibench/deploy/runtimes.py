"""The runtimes that need bcibench itself: PyTorch, and the choice of the fastest present."""

import copy
import logging
from contextlib import ExitStack

import numpy as np
import torch
from torch import nn

from bcibench.deploy import runner
from bcibench.deploy.cpu_graph import for_cpu
from bcibench.deploy.folding import Folded
from bcibench.deploy.graphs import export_graph
from bcibench.errors import InputError
from bcibench.utils.cache import cache_root
from bcibench.utils.caller_state import changing

log = logging.getLogger(__name__)


class PyTorch(runner.Runtime):
    def __init__(self, module: nn.Module, device: str = "cpu") -> None:
        if device == "cuda" and not torch.cuda.is_available():
            raise runner.Absent("needs an NVIDIA GPU and a CUDA build of PyTorch")
        self.device, self.module = device, copy.deepcopy(module).to(device).eval()
        where = f"{torch.get_num_threads()} threads"
        if device == "cuda":
            where = torch.cuda.get_device_name()
        self.detail = f"PyTorch {torch.__version__}, {where}"

    def __call__(self, x: np.ndarray) -> np.ndarray:
        with torch.inference_mode(), ExitStack() as true_fp32:
            if self.device == "cuda":
                for backend in (torch.backends.cudnn, torch.backends.cuda.matmul):
                    true_fp32.enter_context(changing(backend, allow_tf32=False))
            return self.module(torch.from_numpy(x).to(self.device)).cpu().numpy()  # .cpu() waits for a GPU


def all_openers(
    folded: Folded, bundle: runner.Bundle, max_batch: int, threads: int
) -> dict[str, runner.Opener]:
    return {
        "pytorch": lambda _: PyTorch(folded.module),
        "pytorch_cuda": lambda _: PyTorch(folded.module, "cuda"),
        **runner.openers(bundle, max_batch, threads, cache_root() / "engines"),
    }


def open_runtime(
    folded: Folded, n_classes: int, name: str, max_batch: int, usual_batch: int = 1
) -> runner.Runtime:
    """An fp32 runtime by name; `auto` is the first that works of TensorRT, ONNX Runtime and PyTorch."""
    if name == "pytorch":
        return PyTorch(folded.module)
    try:
        graph, layout = export_graph(folded, None), folded.outside.output
    except InputError as error:
        if name != "auto":
            raise
        log.info("PyTorch decodes, since the network has no graph: %s.", error.__cause__)
        return PyTorch(folded.module)
    if name != "onnxruntime":
        about = {
            "input": {"shape": [layout.n_channels, layout.n_samples]},
            "classes": range(n_classes),
        }
        try:
            engines = cache_root() / "engines"
            return runner.TensorRT(
                lambda _: graph.SerializeToString(), about, "fp32", max_batch, engines, usual_batch
            )
        except runner.RunnerError as error:
            if name != "auto":
                raise
            if not isinstance(error, runner.Absent):
                log.warning("%s ONNX Runtime is used instead.", error)
    return runner.OnnxRuntime(for_cpu(graph).SerializeToString())
