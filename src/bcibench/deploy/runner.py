"""Time an exported EEG decoder on this machine, and check that it still gives the right probabilities.

    python3 runner.py [--runtimes tensorrt] [--out report.json]

`bcibench export` copies this file into a "bundle": a folder with the decoder's network as ONNX graphs, some
preprocessed trials, and the probabilities that PyTorch computed for them. The user copies the bundle to a
device such as an NVIDIA Jetson, and runs this script there. By default it measures each runtime (a library
that runs the graphs: ONNX Runtime or TensorRT) that the device has, in 32-bit and 16-bit floats (fp32 and
fp16), at several batch sizes. It prints a table, and writes report.json for `bcibench bench
report=report.json`. bcibench also imports this file, to decode live and to run the same benchmark.

Some decoders cut each trial into several pieces, called crops. Each crop is then one input of a graph, and
counts as a trial in batch sizes and speeds. If a trial's crops are averaged, they are said to vote.

A Jetson Nano has Python 3.6 and cannot install bcibench. So this must stay a single file that runs on
Python 3.6, imports nothing of bcibench, and needs only NumPy and TensorRT (7 to 11) or ONNX Runtime.
The code for TensorRT is tested against imitations of TensorRT and CUDA, and has not run on a GPU.

The sections are: errors and files; the bundle; runtimes; the benchmark; the command line, with `main`.
"""

import argparse
import ctypes
import hashlib
import json
import os
import platform
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Callable, Dict, List, Optional, Sequence, Tuple

# Unless this is set before it is imported, NumPy 1.19.5 crashes on a Jetson Nano.
if platform.machine() == "aarch64" and "numpy" not in sys.modules:
    os.environ.setdefault("OPENBLAS_CORETYPE", "ARMV8")

import numpy as np

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # ORT is ONNX Runtime

FORMAT_VERSION = 1
"""The version of the formats of bundle.json and report.json."""

GRAPHS = {"fp32": "model.onnx", "fp16": "model.fp16.onnx", "scaled": "model.scaled.onnx"}
"""The file of each kind of graph in a bundle.

EEG in volts is too small for fp16, so it must first be multiplied by `fp16_scale` of bundle.json. The graph
"fp16" does that itself. The graph "scaled" is in fp32, and expects an input that is already multiplied.
"""

PRECISIONS = ("fp32", "fp16")

TOLERANCES = {"fp32": 1e-3, "fp16": 0.05, "agreement": 0.99}
"""The default limits within which a runtime passes.

"fp32" and "fp16" are the most by which a probability may differ from PyTorch's at that precision.
"agreement" is the smallest share of the predicted classes that must equal PyTorch's.
"""

_LOG_ONLY_ERRORS = 3  # one of ONNX Runtime's levels of logging
_TENSORRT_WORKSPACE_BYTES = 1 << 28  # 256 MiB of scratch memory on the GPU
_BYTES_PER_FLOAT32 = 4


# ---------------------------------------------------------------------------------------------------------
# Errors and files
# ---------------------------------------------------------------------------------------------------------


class RunnerError(Exception):
    """A problem that the user can mend. Its message is shown without a traceback."""


class Absent(RunnerError):
    """A runtime is not on this machine, or cannot use its GPU. The message usually says what to install."""


def _read_text_or_empty(path: str) -> str:
    """Read a small text file, without the blanks and zero bytes around it; "" if it cannot be read."""
    try:
        return Path(path).read_text(errors="replace").strip("\0\n ")
    except OSError:
        return ""


def _write_atomically(path: Path, content: bytes) -> None:
    """Write a file under another name and then rename it, so that nobody finds it half written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    draft.write_bytes(content)
    draft.replace(path)


# ---------------------------------------------------------------------------------------------------------
# The bundle
# ---------------------------------------------------------------------------------------------------------


class Bundle:
    """The content of a bundle's folder. Opening it checks the graphs and the trials against their checksums.

    Attributes
    ----------
    about : dict
        The content of bundle.json, which describes the decoder and its graphs. `_describe_bundle` in
        bcibench's deploy/bundle.py lists the keys.
    x : numpy.ndarray
        Preprocessed inputs for the graphs: (inputs, channels, samples). Each is a trial, or a crop of one.
    expected : numpy.ndarray
        The probabilities (inputs, classes) that PyTorch computed for them in fp32.
    labels : numpy.ndarray
        The index of the true class for each prediction. It is empty if no accuracy is to be reported.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            self.about = json.loads((folder / "bundle.json").read_text(encoding="utf-8"))
            if self.about["format_version"] > FORMAT_VERSION:
                raise RunnerError(f"{folder} is from a later bcibench. Use the runner.py inside it.")
            for name, checksum in self.about["sha256"].items():
                if hashlib.sha256((folder / name).read_bytes()).hexdigest() != checksum:
                    raise ValueError(f"{name} does not match its checksum")
            with np.load(str(folder / "trials.npz"), allow_pickle=False) as arrays:
                self.x = arrays["x"]
                self.labels = arrays["labels"]
                self.expected = arrays["expected"]
        except (OSError, ValueError, KeyError) as error:
            raise RunnerError(f"{folder} is not a whole bundle ({error}). Copy it again.") from None

    def graph(self, kind: str) -> bytes:
        """Read the ONNX file of one kind of graph: "fp32", "fp16" or "scaled"."""
        return (self.folder / GRAPHS[kind]).read_bytes()


# ---------------------------------------------------------------------------------------------------------
# Runtimes: the base class, and ONNX Runtime
# ---------------------------------------------------------------------------------------------------------


class Runtime(ABC):
    """A network that is loaded into some library, and ready to be called with batches of trials."""

    detail = ""
    """The library's version and what it runs on, for the report."""

    @abstractmethod
    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Compute the probabilities (batch, classes) for float32 inputs (batch, channels, samples).

        Both are in ordinary memory, not a GPU's, and the call returns only when the work is done. So the
        time of a call includes the copies to and from a GPU.
        """

    def _tune_for_batch_size(self, batch_size: int) -> None:  # noqa: B027
        """Get ready to be fastest for calls with so many trials. Most runtimes have nothing to do."""

    def close(self) -> None:  # noqa: B027
        """Free what Python's garbage collector would not, such as memory on a GPU."""


class OnnxRuntime(Runtime):
    """Runs a graph in ONNX Runtime, on the CPU or, with `cuda`, on an NVIDIA GPU.

    `graph` is the content of an ONNX file, and `precision` says whether that is the fp32 or the fp16 graph.
    `threads` is the number of CPU threads. ONNX Runtime calls its code for one kind of hardware a "provider",
    and a loaded graph a "session".
    """

    def __init__(self, graph: bytes, precision: str = "fp32", threads: int = 1, cuda: bool = False) -> None:
        try:
            import onnxruntime
        except ImportError:
            raise Absent("pip install onnxruntime") from None
        provider = "CUDAExecutionProvider" if cuda else "CPUExecutionProvider"
        remedy = "needs an NVIDIA GPU, and onnxruntime-gpu in place of onnxruntime"
        if provider not in onnxruntime.get_available_providers():
            raise Absent(remedy)
        version = tuple(int(number) for number in onnxruntime.__version__.split(".")[:2])
        # By default, recent GPUs compute fp32 in TF32, a format with fewer digits. Before version 1.18, ONNX
        # Runtime refuses the option that turns this off.
        turns_tf32_off = cuda and version >= (1, 18)
        provider_options = {"use_tf32": "0"} if turns_tf32_off else {}

        def open_session(forbid_cpu_nodes: bool) -> Any:
            """Load the graph. With `forbid_cpu_nodes`, that fails unless all of it can run on the GPU."""
            options = onnxruntime.SessionOptions()
            options.intra_op_num_threads = threads
            options.log_severity_level = _LOG_ONLY_ERRORS
            if forbid_cpu_nodes:
                options.add_session_config_entry("session.disable_cpu_ep_fallback", "1")
            workaround = {}
            if precision == "fp16":
                # On some fp16 attention layers, this optimisation crashes ONNX Runtime 1.32.
                workaround["disabled_optimizers"] = ["MatmulTransposeFusion"]
            providers = [(provider, provider_options)]
            return onnxruntime.InferenceSession(graph, options, providers=providers, **workaround)

        # First try to keep the whole graph on the GPU. The CUDA provider leaves even arithmetic on shapes
        # to the CPU, so a graph that is divided between the two is accepted as well, and reported as such.
        self.session: Any = None
        if cuda and version >= (1, 16):  # earlier versions cannot forbid nodes on the CPU
            with suppress(Exception):
                self.session = open_session(forbid_cpu_nodes=True)
        may_use_cpu_too = cuda and self.session is None
        if self.session is None:
            try:
                self.session = open_session(forbid_cpu_nodes=False)
            except Exception as error:
                error_class = Absent if cuda else RunnerError
                raise error_class(f"{provider} refused the graph: {error}") from None

        # Where the GPU fails, ONNX Runtime quietly moves to the CPU, which must not be timed as a GPU.
        self.session.disable_fallback()
        if self.session.get_providers()[0] != provider:
            raise Absent(remedy)

        noun = "thread" if threads == 1 else "threads"
        self.detail = f"ONNX Runtime {onnxruntime.__version__}, {provider}, {threads} {noun}"
        if may_use_cpu_too:
            self.detail += "; some nodes may run on the CPU"
        if cuda and not turns_tf32_off:
            self.detail += "; TF32 wherever the GPU has it"
        if precision == "fp16" and not cuda:
            self.detail += "; fp16 weights, but fp32 arithmetic wherever the CPU has no fp16 kernel"

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.session.run(None, {"x": x})[0]  # None asks for all outputs, of which there is one


# ---------------------------------------------------------------------------------------------------------
# Runtimes: TensorRT
#
# TensorRT compiles ("builds") an ONNX graph into an "engine" for one GPU, and runs that through an
# "execution context". A build is slow, so engines are cached in files. TensorRT's interface has changed
# between versions 7 and 11, and each `hasattr` below tests which of its forms is installed.
# ---------------------------------------------------------------------------------------------------------


class Cuda:
    """Memory on the first NVIDIA GPU, and copies to and from it, which TensorRT leaves to its caller.

    It calls the driver's C library directly, so neither PyCUDA nor the CUDA toolkit needs to be installed.
    """

    def __init__(self) -> None:
        try:
            self.driver = ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
            self.call("cuInit", 0)
            self.device = ctypes.c_int()
            self.context = ctypes.c_void_p()
            self.call("cuDeviceGet", ctypes.byref(self.device), 0)
        except (OSError, RunnerError):
            raise Absent("needs an NVIDIA GPU and its driver") from None
        self.call("cuDevicePrimaryCtxRetain", ctypes.byref(self.context), self.device)
        self.enter()

    def enter(self) -> None:
        """Let the calling thread use the GPU, through the GPU's primary context, which TensorRT uses too."""
        self.call("cuCtxSetCurrent", self.context)

    def call(self, name: str, *arguments: Any) -> None:
        """Call the driver's function of that name, and raise RunnerError if it fails."""
        status = getattr(self.driver, name)(*arguments)
        if status != 0:
            raise RunnerError(f"{name} failed with CUDA error {status}. Check the GPU's free memory.")

    def name(self) -> str:
        """Ask the driver for the name of the GPU."""
        buffer = ctypes.create_string_buffer(256)
        self.call("cuDeviceGetName", buffer, len(buffer), self.device)
        return buffer.value.decode()

    def allocate(self, size: int) -> int:
        """Reserve `size` bytes on the GPU, and return their address."""
        address = ctypes.c_uint64()
        self.call("cuMemAlloc_v2", ctypes.byref(address), ctypes.c_size_t(size))
        return address.value

    def free(self, address: int) -> None:
        """Give back the memory that `allocate` reserved at this address."""
        self.call("cuMemFree_v2", ctypes.c_uint64(address))

    def upload(self, address: int, array: np.ndarray) -> None:
        """Copy a contiguous array to an address on the GPU, and wait until it is there."""
        host_address = ctypes.c_void_p(array.ctypes.data)
        self.call("cuMemcpyHtoD_v2", ctypes.c_uint64(address), host_address, ctypes.c_size_t(array.nbytes))
        self.call("cuCtxSynchronize")  # a copy from ordinary (pageable) memory may return before it is done

    def download(self, array: np.ndarray, address: int) -> None:
        """Fill a contiguous array from an address on the GPU."""
        host_address = ctypes.c_void_p(array.ctypes.data)
        self.call("cuMemcpyDtoH_v2", host_address, ctypes.c_uint64(address), ctypes.c_size_t(array.nbytes))


@lru_cache(maxsize=None)
def _get_tensorrt_logger(tensorrt: Any) -> Any:
    """Make a logger once. TensorRT keeps one for the whole process, and warns when it is given another."""
    return tensorrt.Logger(tensorrt.Logger.WARNING)


def _read_cached_engine(path: Path) -> Optional[bytes]:
    """Read a serialised engine; None if it is missing, or does not match the checksum beside it.

    TensorRT trusts what it is given to load, so a damaged file must not reach it.
    """
    with suppress(OSError):
        serialised_engine = path.read_bytes()
        if hashlib.sha256(serialised_engine).hexdigest() == _read_text_or_empty(f"{path}.sha256"):
            return serialised_engine
    return None


def _write_cached_engine(path: Path, serialised_engine: bytes) -> None:
    """Store a serialised engine and its checksum, if the folder can be written."""
    with suppress(OSError):  # a read-only bundle only costs a build each time
        _write_atomically(path, serialised_engine)
        _write_atomically(Path(f"{path}.sha256"), hashlib.sha256(serialised_engine).hexdigest().encode())


class TensorRT(Runtime):
    """Runs a graph on an NVIDIA GPU in TensorRT. Call `close` afterwards, to free the GPU's memory.

    Parameters
    ----------
    graph : callable
        Given a kind of graph, which is a key of `GRAPHS`, it returns the content of that ONNX file.
    about : dict
        The content of bundle.json. Only `input` and the number of `classes` are read.
    precision : str
        "fp32" or "fp16".
    max_batch : int
        The most trials that one call may have.
    cache : pathlib.Path
        The folder in which built engines are kept.
    usual_batch : int
        The number of trials in a call for which the engine should be fastest.
    """

    def __init__(
        self,
        graph: Callable[[str], bytes],
        about: Dict[str, Any],
        precision: str,
        max_batch: int,
        cache: Path,
        usual_batch: int = 1,
    ) -> None:
        try:
            import tensorrt
        except (ImportError, OSError) as error:  # the package may be there without its libraries
            raise Absent(
                f"{error}; on a Jetson it comes with JetPack, elsewhere install bcibench's `tensorrt` extra"
            ) from None
        self.trt = tensorrt
        self.cuda = Cuda()
        self.logger = _get_tensorrt_logger(tensorrt)
        self.shape = tuple(about["input"]["shape"])  # (channels, samples)
        self.n_classes = len(about["classes"])

        # Up to version 10, TensorRT makes fp16 from an fp32 graph when a flag is set. Any layer may then run
        # in fp16, even the first, so the input is scaled here, before it goes to the GPU. From version 11
        # on there is no such flag, and the bundle's own fp16 graph is used, which scales its input itself.
        self._uses_fp16_flag = precision == "fp16" and hasattr(tensorrt.BuilderFlag, "FP16")
        self.scale = np.float32(about["input"]["fp16_scale"]) if self._uses_fp16_flag else None
        self._onnx_graph = graph("scaled" if self._uses_fp16_flag else precision)

        self.detail = f"TensorRT {tensorrt.__version__}, {self.cuda.name()}"
        self.max_batch = max_batch
        self._precision = precision
        self._cache_folder = cache
        self._tuned_batch_size = 0  # there is no engine yet
        self.runtime = self._create_with_logger(tensorrt.Runtime)  # TensorRT's object that loads engines
        self._tune_for_batch_size(usual_batch)
        self._allocate_buffers()

    def _create_with_logger(self, tensorrt_class: Any) -> Any:
        """Create TensorRT's Runtime or Builder, which is where an unsuitable GPU or driver first shows."""
        try:
            return tensorrt_class(self.logger)
        except TypeError:  # this is how TensorRT's Python package reports that CUDA did not initialise
            raise Absent(
                f"{self.detail} could not start; install a TensorRT made for this GPU and driver"
            ) from None

    def _allocate_buffers(self) -> None:
        """Reserve room on the GPU for the largest batch, at the addresses `self.input` and `self.output`."""
        self.input = self.cuda.allocate(_BYTES_PER_FLOAT32 * self.max_batch * int(np.prod(self.shape)))
        try:
            self.output = self.cuda.allocate(_BYTES_PER_FLOAT32 * self.max_batch * self.n_classes)
        except RunnerError:
            self.cuda.free(self.input)
            raise
        # Newer versions refer to an engine's input and output by name, and older ones by number.
        self.by_name = hasattr(self.context, "set_input_shape")
        first_tensor = self.engine.get_tensor_name(0) if self.by_name else self.engine.get_binding_name(0)
        # The "bindings" are the two addresses, in the order in which the engine lists its tensors.
        self.bindings = [self.input, self.output] if first_tensor == "x" else [self.output, self.input]

    def _tune_for_batch_size(self, batch_size: int) -> None:
        """Change to an engine that is fastest for calls with so many trials."""
        if batch_size == self._tuned_batch_size:
            return
        engine = self._load_or_build_engine(batch_size)
        context = engine.create_execution_context() if engine is not None else None
        if context is None:
            raise RunnerError(f"{self.detail} could not load its engine. Check the GPU's free memory.")
        # The old context is replaced first, since a context must not outlive its engine.
        self.context = context
        self.engine = engine
        self.batch = 0  # the batch size that the context was last told; 0 for none
        self._tuned_batch_size = batch_size

    def _load_or_build_engine(self, batch_size: int) -> Any:
        """Load the engine for a batch size from the cache, or else build it. None if it will not load."""
        # The file's name covers all that an engine depends on. `detail` has TensorRT's version and the GPU.
        build_settings = f"{self._precision} {batch_size} {self.max_batch} {self.detail}"
        digest = hashlib.sha256(self._onnx_graph + build_settings.encode()).hexdigest()[:32]
        path = self._cache_folder / f"{digest}-{self._precision}.engine"

        cached_engine = _read_cached_engine(path)
        if cached_engine:
            engine = self.runtime.deserialize_cuda_engine(cached_engine)
            if engine is not None:
                return engine
        built_engine = self._build_engine(batch_size)
        _write_cached_engine(path, built_engine)
        return self.runtime.deserialize_cuda_engine(built_engine)

    def _build_engine(self, batch_size: int) -> bytes:
        """Compile the graph into a serialised engine that is fastest for calls with `batch_size` trials."""
        trt = self.trt
        builder = self._create_with_logger(trt.Builder)
        network_flags = 0
        major_version = int(trt.__version__.split(".")[0])
        if major_version < 10:  # these must be told that the batch is one of the graph's own axes
            network_flags = 1 << int(trt.NetworkDefinitionCreationFlag.EXPLICIT_BATCH)
        network = builder.create_network(network_flags)

        parser = trt.OnnxParser(network, self.logger)
        if not parser.parse(self._onnx_graph):
            errors = "; ".join(str(parser.get_error(index)) for index in range(parser.num_errors))
            raise RunnerError(
                f"{self.detail} cannot parse the graph: {errors}. "
                "Export at opset 11, or use a later TensorRT or ONNX Runtime."
            )

        config = builder.create_builder_config()
        self._set_memory_and_precision(config)
        profile = builder.create_optimization_profile()
        smallest_shape = (1, *self.shape)
        usual_shape = (batch_size, *self.shape)
        largest_shape = (self.max_batch, *self.shape)
        profile.set_shape("x", smallest_shape, usual_shape, largest_shape)
        config.add_optimization_profile(profile)

        if hasattr(builder, "build_serialized_network"):
            serialised_engine = builder.build_serialized_network(network, config)
        else:
            engine = builder.build_engine(network, config)
            serialised_engine = None if engine is None else engine.serialize()
        if serialised_engine is None:
            raise RunnerError(f"{self.detail} could not build an engine; its log above says why.")
        return bytes(serialised_engine)

    def _set_memory_and_precision(self, config: Any) -> None:
        """Tell a builder's config how much scratch memory it may use, and in which precision to compute."""
        trt = self.trt
        if hasattr(config, "set_memory_pool_limit"):
            config.set_memory_pool_limit(trt.MemoryPoolType.WORKSPACE, _TENSORRT_WORKSPACE_BYTES)
        else:
            config.max_workspace_size = _TENSORRT_WORKSPACE_BYTES
        if hasattr(trt.BuilderFlag, "TF32"):
            config.clear_flag(trt.BuilderFlag.TF32)  # TF32 is on by default, and less precise than fp32
        if self._uses_fp16_flag:
            config.set_flag(trt.BuilderFlag.FP16)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self.context is None:
            raise RunnerError("The engine is closed.")
        if x.shape[1:] != self.shape or not 0 < len(x) <= self.max_batch:
            raise RunnerError(
                f"The engine takes up to {self.max_batch} inputs of the shape {self.shape}; got {x.shape}."
            )
        if self.scale is not None:
            x = x * self.scale
        x = np.ascontiguousarray(x, np.float32)
        self.cuda.enter()
        if len(x) != self.batch:
            self._set_input_shape(x.shape)
        probabilities: np.ndarray = np.empty((len(x), self.n_classes), np.float32)
        self.cuda.upload(self.input, x)
        if not self.context.execute_v2(self.bindings):  # this returns only when the GPU is done
            raise RunnerError(f"{self.detail} failed to run the engine; its log above says why.")
        self.cuda.download(probabilities, self.output)
        return probabilities

    def _set_input_shape(self, shape: Tuple[int, ...]) -> None:
        """Tell the execution context that the next inputs have this shape: (batch, channels, samples)."""
        if self.by_name:
            accepted = self.context.set_input_shape("x", shape)
        else:
            accepted = self.context.set_binding_shape(self.bindings.index(self.input), shape)
        if accepted is False:
            raise RunnerError(f"{self.detail} refused the shape {shape}.")
        self.batch = shape[0]

    def close(self) -> None:
        """Release the engine and free its memory on the GPU. Closing a second time does nothing."""
        if self.context is None:
            return
        self.cuda.enter()
        # TensorRT needs the context to go before the engine, and both before `self.runtime`.
        self.context = None
        self.engine = None
        self.cuda.free(self.input)
        self.cuda.free(self.output)


# ---------------------------------------------------------------------------------------------------------
# The benchmark
# ---------------------------------------------------------------------------------------------------------

Opener = Callable[[str], Runtime]
"""A function that opens one runtime at a precision, "fp32" or "fp16". It may raise `Absent`."""


def openers(bundle: Bundle, max_batch: int, threads: int, cache: Path) -> Dict[str, Opener]:
    """For each runtime, by name, make a function that opens it on the bundle's graphs.

    `threads` is for ONNX Runtime. `max_batch`, the most trials in a call, and `cache`, the folder for built
    engines, are for TensorRT.
    """
    return {
        "onnxruntime": lambda precision: OnnxRuntime(bundle.graph(precision), precision, threads),
        "onnxruntime_cuda": lambda precision: OnnxRuntime(
            bundle.graph(precision), precision, threads, cuda=True
        ),
        "tensorrt": lambda precision: TensorRT(bundle.graph, bundle.about, precision, max_batch, cache),
    }


def benchmark(
    bundle: Bundle,
    available: Dict[str, Opener],
    wanted: Optional[Sequence[str]] = None,
    precisions: Sequence[str] = PRECISIONS,
    batch_sizes: Sequence[int] = (1, 8, 16, 32),
    timing: Tuple[int, int] = (200, 20),
    tolerances: Dict[str, float] = TOLERANCES,
) -> Dict[str, Any]:
    """Measure runtimes at each precision and batch size, and return the content of report.json.

    `available` has a function that opens each runtime, by name. By default all are tried, and those that
    this machine lacks are listed under `absent`, as is "fp16" if the bundle has no such graph. If `wanted`
    names some runtimes, only they are measured, and one that is absent is an error. `timing` is a pair: the
    number of timed calls, and the number of untimed calls before them.

    The report's `rows` have an entry for each combination that was measured. Its `passed` says whether all
    of them were within the `tolerances`.
    """
    repeats, warm_up = timing
    rows = []
    absent = {}
    if "fp16" in precisions and not (bundle.folder / GRAPHS["fp16"]).exists():
        precisions = [precision for precision in precisions if precision != "fp16"]
        absent["fp16"] = "the network has no fp16 graph"

    runtime_names = wanted if wanted else list(available)
    for name in runtime_names:
        for precision in precisions:
            if name.startswith("pytorch") and precision != "fp32":
                continue  # PyTorch, which `bcibench bench` adds, serves only as the fp32 reference
            try:
                runtime = available[name](precision)
            except Absent as remedy:
                if wanted:
                    raise RunnerError(f"The runtime {name} is absent: {remedy}.") from None
                absent[name] = str(remedy)
                break
            try:
                for batch_size in batch_sizes:
                    row: Dict[str, Any] = {"runtime": name, "precision": precision}
                    row.update(measure(runtime, bundle, batch_size, repeats, warm_up))
                    row["passed"] = _is_within_tolerances(row, tolerances)
                    row["detail"] = runtime.detail
                    rows.append(row)
            finally:
                runtime.close()

    if not rows:
        # No precision is left if only fp16 was asked for, and the bundle has no graph for it.
        precision_names = " or ".join(precisions) if precisions else "fp16"
        raise RunnerError(f"No runtime can run {precision_names} here. Absent: {absent}.")
    return {
        "format_version": FORMAT_VERSION,
        "device": describe_device(),
        "bundle": {key: value for key, value in bundle.about.items() if key != "sha256"},
        "tolerances": tolerances,
        "passed": all(row["passed"] for row in rows),
        "rows": rows,
        "absent": absent,
    }


def _is_within_tolerances(row: Dict[str, Any], tolerances: Dict[str, float]) -> bool:
    """Whether the probabilities and the predicted classes of a report's row are close enough to PyTorch's."""
    return (
        row["max_difference"] <= tolerances[row["precision"]] and row["agreement"] >= tolerances["agreement"]
    )


def measure(runtime: Runtime, bundle: Bundle, batch_size: int, repeats: int, warm_up: int) -> Dict[str, Any]:
    """Time a runtime at one batch size, and compare its outputs for all the bundle's inputs with PyTorch's.

    It times `repeats` calls, after `warm_up` calls that do not count. Returns the numbers for a row of the
    report, in which `p50_ms`, `p95_ms` and `p99_ms` are percentiles of the milliseconds that a call takes.
    """
    runtime._tune_for_batch_size(batch_size)
    n_inputs = len(bundle.x)
    batches = []
    for start in range(0, n_inputs, batch_size):
        # The last batch is filled up from the first inputs, so that every batch has the same size.
        indices = np.arange(start, start + batch_size) % n_inputs
        batches.append(bundle.x[indices])
    probabilities = np.concatenate([runtime(batch) for batch in batches])[:n_inputs].astype(np.float64)
    call_ms = _time_calls(runtime, batches, repeats, warm_up)

    # A NaN or an infinity becomes -1, which is far from any probability and so fails the check.
    probabilities = np.where(np.isfinite(probabilities), probabilities, -1)
    crops_per_vote = bundle.about["crops_per_vote"]
    predicted = _predict_classes(probabilities, crops_per_vote)
    predicted_by_pytorch = _predict_classes(bundle.expected, crops_per_vote)
    return {
        "batch_size": batch_size,
        "p50_ms": float(np.percentile(call_ms, 50)),
        "p95_ms": float(np.percentile(call_ms, 95)),
        "p99_ms": float(np.percentile(call_ms, 99)),
        "trials_per_second": float(1e3 * batch_size / np.mean(call_ms)),
        "ms_per_trial": float(np.mean(call_ms) / batch_size),
        "accuracy": float(np.mean(predicted == bundle.labels)) if len(bundle.labels) else None,
        "agreement": float(np.mean(predicted == predicted_by_pytorch)),
        "max_difference": float(np.abs(probabilities - bundle.expected).max()),
    }


def _time_calls(runtime: Runtime, batches: List[np.ndarray], repeats: int, warm_up: int) -> List[float]:
    """Call a runtime on the batches in turn, and return the milliseconds of each call after the warm-up."""
    call_ms = []
    for index in range(warm_up + repeats):
        batch = batches[index % len(batches)]
        start = time.perf_counter()
        runtime(batch)
        call_ms.append(1e3 * (time.perf_counter() - start))
    return call_ms[warm_up:]


def _predict_classes(probabilities: np.ndarray, crops_per_vote: int) -> np.ndarray:
    """Average each `crops_per_vote` consecutive rows of (inputs, classes), and pick the likeliest class.

    Such rows are the crops of one trial. For a decoder whose crops do not vote, `crops_per_vote` is 1.
    """
    by_trial = probabilities.reshape(-1, crops_per_vote, probabilities.shape[1])
    return by_trial.mean(axis=1).argmax(axis=1)


def describe_device() -> Dict[str, Any]:
    """Describe this machine for the report: its name, its software, and on a Jetson its power mode."""
    # Single-board computers such as a Jetson have this file, and most PCs do not.
    board_name = _read_text_or_empty("/proc/device-tree/model")
    jetson_release = _read_text_or_empty("/etc/nv_tegra_release").partition("\n")[0]
    return {
        "name": board_name if board_name else _read_cpu_name(),
        "is_jetson": bool(jetson_release) or "jetson" in board_name.lower(),
        "jetson_release": jetson_release or None,
        "power_mode": _read_jetson_power_mode() or None,
        "cores": os.cpu_count(),
        "system": platform.platform(),
        "python": platform.python_version(),
        "numpy": np.__version__,
    }


def _read_cpu_name() -> str:
    """Read the processor's name from Linux, or else take what Python knows of it."""
    for line in _read_text_or_empty("/proc/cpuinfo").splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _read_jetson_power_mode() -> str:
    """Ask a Jetson for its power mode, which limits its speed. On another machine this gives ""."""
    try:
        output = subprocess.check_output(["nvpmodel", "-q"], stderr=subprocess.DEVNULL, timeout=10)
    except (OSError, subprocess.SubprocessError):
        return _read_text_or_empty("/var/lib/nvpmodel/status")
    return " ".join(output.decode().split())


# ---------------------------------------------------------------------------------------------------------
# The command line
# ---------------------------------------------------------------------------------------------------------

_HELP_TEXT = """Runs a bcibench device bundle: python3 runner.py [--runtimes tensorrt] [--out report.json]

This one file needs only NumPy and TensorRT (7 to 11) or ONNX Runtime, and runs on Python 3.6.
Its TensorRT path is tested against stand-ins, and has not run on a GPU.
"""

# The printed table: the alignment and width of each column, and the columns' titles. "equal" is a row's
# `agreement`, the share of the predicted classes that equal PyTorch's.
_TABLE_LINE = "{:<17}{:<10}{:>5}{:>9}{:>9}{:>9}{:>10}{:>10}{:>8}{:>10}  {}"
_TABLE_HEADER = (
    "runtime",
    "precision",
    "batch",
    "p50 ms",
    "p95 ms",
    "p99 ms",
    "trials/s",
    "accuracy",
    "equal",
    "max diff",
    "check",
)


def report_lines(report: Dict[str, Any]) -> List[str]:
    """Write a report as lines to print: a table of its rows, each runtime's details, and what is absent."""
    lines = [f"On {report['device']['name']}:", _TABLE_LINE.format(*_TABLE_HEADER)]
    lines += [_format_row(row) for row in report["rows"]]
    lines += sorted({f"{row['runtime']} {row['precision']}: {row['detail']}" for row in report["rows"]})
    lines += [f"{name}: absent ({remedy})" for name, remedy in report["absent"].items()]
    return lines


def _format_row(row: Dict[str, Any]) -> str:
    """Write one of a report's rows as a line of the printed table."""
    return _TABLE_LINE.format(
        row["runtime"],
        row["precision"],
        row["batch_size"],
        f"{row['p50_ms']:.3f}",
        f"{row['p95_ms']:.3f}",
        f"{row['p99_ms']:.3f}",
        f"{row['trials_per_second']:.0f}",
        "" if row["accuracy"] is None else f"{row['accuracy']:.1%}",
        f"{row['agreement']:.1%}",
        f"{row['max_difference']:.1e}",
        "ok" if row["passed"] else "FAILED",
    )


def _parse_options(arguments: Optional[Sequence[str]]) -> argparse.Namespace:
    """Parse the command line. If it is wrong, this prints the usage and exits."""
    parser = argparse.ArgumentParser(description=_HELP_TEXT)
    parser.add_argument("--bundle", type=Path, default=Path(__file__).parent)
    parser.add_argument("--out", type=Path, default=Path("report.json"))
    parser.add_argument("--runtimes", nargs="+", choices=["onnxruntime", "onnxruntime_cuda", "tensorrt"])
    parser.add_argument("--precisions", nargs="+", choices=PRECISIONS, default=PRECISIONS)
    parser.add_argument("--batch-sizes", nargs="+", type=int, default=[1, 8, 16, 32])
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--warm-up", type=int, default=20)
    parser.add_argument("--threads", type=int, default=1)
    for name, tolerance in TOLERANCES.items():
        parser.add_argument(f"--tolerance-{name}", type=float, default=tolerance)
    options = parser.parse_args(arguments)
    if min(options.repeats, options.threads, *options.batch_sizes) < 1 or options.warm_up < 0:
        parser.error("--batch-sizes, --repeats and --threads must be at least 1, and --warm-up at least 0")
    return options


def main(arguments: Optional[Sequence[str]] = None) -> int:
    """Run the benchmark that the command line asks for, write its report, and print it.

    Returns the exit status: 0 if every row is within the tolerances, 1 if one is not, and 2 for an error.
    """
    options = _parse_options(arguments)
    try:
        bundle = Bundle(options.bundle)
        engine_cache = options.bundle / "engines"
        report = benchmark(
            bundle,
            available=openers(bundle, max(options.batch_sizes), options.threads, engine_cache),
            wanted=options.runtimes,
            precisions=options.precisions,
            batch_sizes=options.batch_sizes,
            timing=(options.repeats, options.warm_up),
            tolerances={name: getattr(options, f"tolerance_{name}") for name in TOLERANCES},
        )
        _write_atomically(options.out, json.dumps(report, indent=2).encode())
    except (RunnerError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    next_step = f"To record this on the machine that has bcibench: bcibench bench report={options.out.name}"
    print("\n".join([*report_lines(report), next_step]))
    return 0 if report["passed"] else 1


if __name__ == "__main__":
    sys.exit(main())
