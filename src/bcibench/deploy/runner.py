"""Runs a bcibench device bundle: python3 runner.py [--runtimes tensorrt] [--out report.json]

This one file needs only NumPy and TensorRT (7 to 11) or ONNX Runtime, and runs on Python 3.6.
Its TensorRT path is tested against stand-ins, and has not run on a GPU.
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

if platform.machine() == "aarch64" and "numpy" not in sys.modules:
    os.environ.setdefault("OPENBLAS_CORETYPE", "ARMV8")  # or NumPy 1.19.5 dies on a Jetson Nano

import numpy as np

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

FORMAT_VERSION = 1
GRAPHS = {"fp32": "model.onnx", "fp16": "model.fp16.onnx", "scaled": "model.scaled.onnx"}
PRECISIONS = ("fp32", "fp16")
TOLERANCES = {"fp32": 1e-3, "fp16": 0.05, "agreement": 0.99}
_WORKSPACE = 1 << 28


class RunnerError(Exception):
    """Something the user can mend."""


class Absent(RunnerError):
    """A runtime is not on this machine. The message says what to install."""


class Bundle:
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
                self.x, self.labels, self.expected = (arrays[k] for k in ("x", "labels", "expected"))
        except (OSError, ValueError, KeyError) as error:
            raise RunnerError(f"{folder} is not a whole bundle ({error}). Copy it again.") from None

    def graph(self, kind: str) -> bytes:
        return (self.folder / GRAPHS[kind]).read_bytes()


class Runtime(ABC):
    """Maps float32 (batch, channels, samples) in host memory to probabilities there, and blocks."""

    detail = ""

    @abstractmethod
    def __call__(self, x: np.ndarray) -> np.ndarray: ...

    def _tune(self, batch_size: int) -> None:  # noqa: B027
        """Get ready for calls of so many trials."""

    def close(self) -> None:  # noqa: B027
        """Give back what the garbage collector would not."""


class OnnxRuntime(Runtime):
    def __init__(self, graph: bytes, precision: str = "fp32", threads: int = 1, cuda: bool = False) -> None:
        try:
            import onnxruntime
        except ImportError:
            raise Absent("pip install onnxruntime") from None
        provider = "CUDAExecutionProvider" if cuda else "CPUExecutionProvider"
        remedy = "needs an NVIDIA GPU, and onnxruntime-gpu in place of onnxruntime"
        if provider not in onnxruntime.get_available_providers():
            raise Absent(remedy)
        version = tuple(int(part) for part in onnxruntime.__version__.split(".")[:2])
        settings = {"use_tf32": "0"} if cuda and version >= (1, 18) else {}  # older ones refuse it

        def session(whole: bool) -> Any:
            options = onnxruntime.SessionOptions()
            options.intra_op_num_threads, options.log_severity_level = threads, 3
            if whole:
                options.add_session_config_entry("session.disable_cpu_ep_fallback", "1")
            # On some fp16 attention layers, this rewrite crashes ONNX Runtime 1.32.
            unsafe = {"disabled_optimizers": ["MatmulTransposeFusion"]} if precision == "fp16" else {}
            return onnxruntime.InferenceSession(graph, options, providers=[(provider, settings)], **unsafe)

        # The CUDA provider leaves even shape arithmetic to the CPU, so a split graph is
        # accepted, and reported as such.
        self.session: Any = None
        if cuda and version >= (1, 16):
            with suppress(Exception):
                self.session = session(whole=True)
        split = cuda and self.session is None
        try:
            self.session = self.session or session(whole=False)
        except Exception as error:
            raise (Absent if cuda else RunnerError)(f"{provider} refused the graph: {error}") from None
        self.session.disable_fallback()
        if self.session.get_providers()[0] != provider:
            raise Absent(remedy)
        self.detail = f"ONNX Runtime {onnxruntime.__version__}, {provider}, {threads} threads"
        if split:
            self.detail += "; some nodes may run on the CPU"
        if cuda and not settings:
            self.detail += "; TF32 wherever the GPU has it"
        if precision == "fp16" and not cuda:
            self.detail += "; fp16 weights, but fp32 arithmetic wherever the CPU has no fp16 kernel"

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.session.run(None, {"x": x})[0]


class Cuda:
    """The few driver calls needed, so that neither PyCUDA nor a toolkit is."""

    def __init__(self) -> None:
        try:
            self.driver = ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
            self.call("cuInit", 0)
            self.device, self.context = ctypes.c_int(), ctypes.c_void_p()
            self.call("cuDeviceGet", ctypes.byref(self.device), 0)
        except (OSError, RunnerError):
            raise Absent("needs an NVIDIA GPU and its driver") from None
        self.call("cuDevicePrimaryCtxRetain", ctypes.byref(self.context), self.device)
        self.enter()

    def enter(self) -> None:
        """Make the primary context, which TensorRT uses too, current on the calling thread."""
        self.call("cuCtxSetCurrent", self.context)

    def call(self, name: str, *arguments: Any) -> None:
        status = getattr(self.driver, name)(*arguments)
        if status != 0:
            raise RunnerError(f"{name} failed with CUDA error {status}. Check the GPU's free memory.")

    def name(self) -> str:
        text = ctypes.create_string_buffer(256)
        self.call("cuDeviceGetName", text, len(text), self.device)
        return text.value.decode()

    def allocate(self, size: int) -> int:
        address = ctypes.c_uint64()
        self.call("cuMemAlloc_v2", ctypes.byref(address), ctypes.c_size_t(size))
        return address.value

    def free(self, address: int) -> None:
        self.call("cuMemFree_v2", ctypes.c_uint64(address))

    def upload(self, address: int, array: np.ndarray) -> None:
        host = ctypes.c_void_p(array.ctypes.data)
        self.call("cuMemcpyHtoD_v2", ctypes.c_uint64(address), host, ctypes.c_size_t(array.nbytes))
        self.call("cuCtxSynchronize")  # from pageable memory the copy may return before it lands

    def download(self, array: np.ndarray, address: int) -> None:
        host = ctypes.c_void_p(array.ctypes.data)
        self.call("cuMemcpyDtoH_v2", host, ctypes.c_uint64(address), ctypes.c_size_t(array.nbytes))


@lru_cache(maxsize=None)
def _logger(tensorrt: Any) -> Any:
    """TensorRT keeps one logger for the whole process, and warns when it is given another."""
    return tensorrt.Logger(tensorrt.Logger.WARNING)


def _kept_engine(path: Path) -> Optional[bytes]:
    """TensorRT trusts what it deserializes, so a damaged file must not reach it."""
    with suppress(OSError):
        plan = path.read_bytes()
        if hashlib.sha256(plan).hexdigest() == _read(f"{path}.sha256"):
            return plan
    return None


def _keep_engine(path: Path, plan: bytes) -> None:
    with suppress(OSError):  # a read-only bundle only costs a build each time
        _write(path, plan)
        _write(Path(f"{path}.sha256"), hashlib.sha256(plan).hexdigest().encode())


class TensorRT(Runtime):
    """`graph` returns one of GRAPHS by kind; `about` is bundle.json. `cache` keeps the engines.

    Kernels are chosen for calls of `usual_batch` trials.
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
        self.trt, self.cuda = tensorrt, Cuda()
        self.logger = _logger(tensorrt)
        self.shape, self.n_classes = tuple(about["input"]["shape"]), len(about["classes"])
        # Up to 10 a flag lets any layer run in fp16, the first too, so the host scales the input.
        # From 11 the flag is gone, and only a graph that is itself cast gives fp16.
        by_flag = precision == "fp16" and hasattr(tensorrt.BuilderFlag, "FP16")
        self.scale = np.float32(about["input"]["fp16_scale"]) if by_flag else None
        model = graph("scaled" if by_flag else precision)
        self.detail = f"TensorRT {tensorrt.__version__}, {self.cuda.name()}"
        self._recipe, self.max_batch, self._tuned_for = (model, precision, by_flag, cache), max_batch, 0
        self.runtime = self._start(tensorrt.Runtime)
        self._tune(usual_batch)
        self.input = self.cuda.allocate(4 * max_batch * int(np.prod(self.shape)))
        try:
            self.output = self.cuda.allocate(4 * max_batch * self.n_classes)
        except RunnerError:
            self.cuda.free(self.input)
            raise
        self.by_name = hasattr(self.context, "set_input_shape")
        first = self.engine.get_tensor_name(0) if self.by_name else self.engine.get_binding_name(0)
        self.bindings = [self.input, self.output] if first == "x" else [self.output, self.input]

    def _tune(self, batch_size: int) -> None:
        if batch_size == self._tuned_for:
            return
        model, precision, by_flag, cache = self._recipe
        about = f"{precision} {batch_size} {self.max_batch} {self.detail}"
        path = cache / f"{hashlib.sha256(model + about.encode()).hexdigest()[:32]}-{precision}.engine"
        plan = _kept_engine(path)
        engine = self.runtime.deserialize_cuda_engine(plan) if plan else None
        if engine is None:
            plan = self._build(model, by_flag, batch_size)
            _keep_engine(path, plan)
            engine = self.runtime.deserialize_cuda_engine(plan)
        context = engine.create_execution_context() if engine is not None else None
        if context is None:
            raise RunnerError(f"{self.detail} could not load its engine. Check the GPU's free memory.")
        self.context, self.engine = context, engine  # in this order: a context must not outlive its engine
        self.batch, self._tuned_for = 0, batch_size

    def _start(self, kind: Any) -> Any:
        try:
            return kind(self.logger)
        except TypeError:  # how the bindings report that CUDA did not initialise
            raise Absent(
                f"{self.detail} could not start; install a TensorRT made for this GPU and driver"
            ) from None

    def _build(self, model: bytes, fp16_flag: bool, batch_size: int) -> bytes:
        trt = self.trt
        builder = self._start(trt.Builder)
        explicit = int(trt.__version__.split(".")[0]) < 10
        network = builder.create_network(
            1 << int(trt.NetworkDefinitionCreationFlag.EXPLICIT_BATCH) if explicit else 0
        )
        parser = trt.OnnxParser(network, self.logger)
        if not parser.parse(model):
            errors = "; ".join(str(parser.get_error(i)) for i in range(parser.num_errors))
            raise RunnerError(
                f"{self.detail} cannot parse the graph: {errors}. "
                "Export at opset 11, or use a later TensorRT or ONNX Runtime."
            )
        config = builder.create_builder_config()
        if hasattr(config, "set_memory_pool_limit"):
            config.set_memory_pool_limit(trt.MemoryPoolType.WORKSPACE, _WORKSPACE)
        else:
            config.max_workspace_size = _WORKSPACE
        if hasattr(trt.BuilderFlag, "TF32"):
            config.clear_flag(trt.BuilderFlag.TF32)  # on by default, and not true fp32
        if fp16_flag:
            config.set_flag(trt.BuilderFlag.FP16)
        profile = builder.create_optimization_profile()
        profile.set_shape("x", *((size, *self.shape) for size in (1, batch_size, self.max_batch)))
        config.add_optimization_profile(profile)
        if hasattr(builder, "build_serialized_network"):
            plan = builder.build_serialized_network(network, config)
        else:
            engine = builder.build_engine(network, config)
            plan = None if engine is None else engine.serialize()
        if plan is None:
            raise RunnerError(f"{self.detail} could not build an engine; its log above says why.")
        return bytes(plan)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self.context is None:
            raise RunnerError("The engine is closed.")
        if x.shape[1:] != self.shape or not 0 < len(x) <= self.max_batch:
            raise RunnerError(f"The engine takes up to {self.max_batch} of {self.shape}; got {x.shape}.")
        x = np.ascontiguousarray(x if self.scale is None else x * self.scale, np.float32)
        self.cuda.enter()
        if len(x) != self.batch:
            if self.by_name:
                accepted = self.context.set_input_shape("x", x.shape)
            else:
                accepted = self.context.set_binding_shape(self.bindings.index(self.input), x.shape)
            if accepted is False:
                raise RunnerError(f"{self.detail} refused the shape {x.shape}.")
            self.batch = len(x)
        result: np.ndarray = np.empty((len(x), self.n_classes), np.float32)
        self.cuda.upload(self.input, x)
        if not self.context.execute_v2(self.bindings):  # blocks until the GPU is done
            raise RunnerError(f"{self.detail} failed to run the engine; its log above says why.")
        self.cuda.download(result, self.output)
        return result

    def close(self) -> None:
        if self.context is None:
            return
        self.cuda.enter()
        self.context = self.engine = None  # in this order, and both before the runtime
        self.cuda.free(self.input)
        self.cuda.free(self.output)


Opener = Callable[[str], Runtime]
"""From a precision to a ready runtime. Raises Absent."""


def openers(bundle: Bundle, max_batch: int, threads: int, cache: Path) -> Dict[str, Opener]:
    return {
        "onnxruntime": lambda kind: OnnxRuntime(bundle.graph(kind), kind, threads),
        "onnxruntime_cuda": lambda kind: OnnxRuntime(bundle.graph(kind), kind, threads, cuda=True),
        "tensorrt": lambda kind: TensorRT(bundle.graph, bundle.about, kind, max_batch, cache),
    }


def measure(runtime: Runtime, bundle: Bundle, batch_size: int, repeats: int, warm_up: int) -> Dict[str, Any]:
    """Time whole calls, copies included, and compare every held-out trial with fp32 PyTorch."""
    runtime._tune(batch_size)
    count = len(bundle.x)
    batches = [bundle.x[np.arange(i, i + batch_size) % count] for i in range(0, count, batch_size)]
    found = np.concatenate([runtime(batch) for batch in batches])[:count].astype(np.float64)
    times = []
    for index in range(warm_up + repeats):
        batch = batches[index % len(batches)]
        start = time.perf_counter()
        runtime(batch)
        times.append(1e3 * (time.perf_counter() - start))
    times = times[warm_up:]
    found = np.where(np.isfinite(found), found, -1)  # so that NaN fails the check
    votes = bundle.about["crops_per_vote"]
    ours, theirs = (
        p.reshape(-1, votes, p.shape[1]).mean(axis=1).argmax(axis=1) for p in (found, bundle.expected)
    )
    row = {f"p{share}_ms": float(np.percentile(times, share)) for share in (50, 95, 99)}
    return {
        "batch_size": batch_size,
        **row,
        "trials_per_second": float(1e3 * batch_size / np.mean(times)),
        "ms_per_trial": float(np.mean(times) / batch_size),
        "accuracy": float(np.mean(ours == bundle.labels)) if len(bundle.labels) else None,
        "agreement": float(np.mean(ours == theirs)),
        "max_difference": float(np.abs(found - bundle.expected).max()),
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
    """The report. An absent runtime is listed as such, or is an error if `wanted` names it."""
    rows = []
    absent = {}
    if "fp16" in precisions and not (bundle.folder / GRAPHS["fp16"]).exists():
        precisions, absent["fp16"] = [p for p in precisions if p != "fp16"], "the network has no fp16 graph"
    for name in wanted or available:
        for precision in (p for p in precisions if p == "fp32" or not name.startswith("pytorch")):
            try:
                runtime = available[name](precision)
            except Absent as remedy:
                if wanted:
                    raise RunnerError(f"The runtime {name} is absent: {remedy}.") from None
                absent[name] = str(remedy)
                break
            try:
                for size in batch_sizes:
                    row = {
                        "runtime": name,
                        "precision": precision,
                        **measure(runtime, bundle, size, *timing),
                    }
                    row["passed"] = (
                        row["max_difference"] <= tolerances[precision]
                        and row["agreement"] >= tolerances["agreement"]
                    )
                    rows.append({**row, "detail": runtime.detail})
            finally:
                runtime.close()
    if not rows:
        raise RunnerError(f"No runtime can run {' or '.join(precisions) or 'fp16'} here. Absent: {absent}.")
    about = {key: value for key, value in bundle.about.items() if key != "sha256"}
    facts = {
        "format_version": FORMAT_VERSION,
        "device": describe_device(),
        "bundle": about,
        "tolerances": tolerances,
    }
    return {**facts, "passed": all(row["passed"] for row in rows), "rows": rows, "absent": absent}


def _read(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace").strip("\0\n ")
    except OSError:
        return ""


def describe_device() -> Dict[str, Any]:
    board = _read("/proc/device-tree/model")
    release = _read("/etc/nv_tegra_release").partition("\n")[0]
    cpus = [
        line.partition(":")[2].strip()
        for line in _read("/proc/cpuinfo").splitlines()
        if line.startswith("model name")
    ]
    try:
        power = " ".join(
            subprocess.check_output(["nvpmodel", "-q"], stderr=subprocess.DEVNULL, timeout=10)
            .decode()
            .split()
        )
    except (OSError, subprocess.SubprocessError):
        power = _read("/var/lib/nvpmodel/status")
    return {
        "name": board or (cpus[0] if cpus else platform.processor() or platform.machine()),
        "is_jetson": bool(release) or "jetson" in board.lower(),
        "jetson_release": release or None,
        "power_mode": power or None,
        "cores": os.cpu_count(),
        "system": platform.platform(),
        "python": platform.python_version(),
        "numpy": np.__version__,
    }


def report_lines(report: Dict[str, Any]) -> List[str]:
    style = "{:<17}{:<10}{:>5}{:>9}{:>9}{:>9}{:>10}{:>10}{:>8}{:>10}  {}"
    names = (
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
    lines = [f"On {report['device']['name']}:", style.format(*names)]
    for row in report["rows"]:
        times = (f"{row[key]:.3f}" for key in ("p50_ms", "p95_ms", "p99_ms"))
        accuracy = "" if row["accuracy"] is None else f"{row['accuracy']:.1%}"
        check = (
            accuracy,
            f"{row['agreement']:.1%}",
            f"{row['max_difference']:.1e}",
            "ok" if row["passed"] else "FAILED",
        )
        lines.append(
            style.format(
                row["runtime"],
                row["precision"],
                row["batch_size"],
                *times,
                f"{row['trials_per_second']:.0f}",
                *check,
            )
        )
    lines += sorted({f"{row['runtime']} {row['precision']}: {row['detail']}" for row in report["rows"]})
    return lines + [f"{name}: absent ({remedy})" for name, remedy in report["absent"].items()]


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    draft.write_bytes(content)
    draft.replace(path)


def main(arguments: Optional[Sequence[str]] = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bundle", type=Path, default=Path(__file__).parent)
    parser.add_argument("--out", type=Path, default=Path("report.json"))
    parser.add_argument("--runtimes", nargs="+", choices=["onnxruntime", "onnxruntime_cuda", "tensorrt"])
    parser.add_argument("--precisions", nargs="+", choices=PRECISIONS, default=PRECISIONS)
    parser.add_argument("--batch-sizes", nargs="+", type=int, default=[1, 8, 16, 32])
    for name, default in (("repeats", 200), ("warm-up", 20), ("threads", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    for name, limit in TOLERANCES.items():
        parser.add_argument(f"--tolerance-{name}", type=float, default=limit)
    given = parser.parse_args(arguments)
    if min(given.repeats, given.warm_up + 1, given.threads, *given.batch_sizes) < 1:
        parser.error("batch sizes, repeats and threads must be at least 1")
    try:
        bundle = Bundle(given.bundle)
        available = openers(bundle, max(given.batch_sizes), given.threads, given.bundle / "engines")
        limits = {name: getattr(given, f"tolerance_{name}") for name in TOLERANCES}
        timing = (given.repeats, given.warm_up)
        report = benchmark(
            bundle, available, given.runtimes, given.precisions, given.batch_sizes, timing, limits
        )
        _write(given.out, json.dumps(report, indent=2).encode())
    except (RunnerError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    print("\n".join([*report_lines(report), f"At home: bcibench bench report={given.out.name}"]))
    return 0 if report["passed"] else 1


if __name__ == "__main__":
    sys.exit(main())
