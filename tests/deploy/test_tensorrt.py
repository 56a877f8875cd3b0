"""The runner's GPU paths against stand-ins, and against a real GPU where there is one."""

import ast
import ctypes
import hashlib
import json
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnxruntime
import pytest
from onnx import TensorProto, helper, numpy_helper
from packaging.requirements import Requirement

from bcibench.deploy import runner
from bcibench.deploy.half_precision import convert_to_fp16, rescale_for_fp16
from deploy.fake_tensorrt import OPSETS, Driver, make_tensorrt
from support import cli

CHANNELS, SAMPLES, CLASSES, BATCH = 3, 8, 4, 5
SIZE = 1e-7  # so small that fp16 is wrong unless the input is scaled first
X = (SIZE * np.random.default_rng(0).normal(size=(BATCH, CHANNELS, SAMPLES))).astype(np.float32)
VERSIONS = list(OPSETS)
NANO, NEWEST = VERSIONS[1], VERSIONS[-1]
every_version = pytest.mark.parametrize("version", VERSIONS)
both_precisions = pytest.mark.parametrize("precision", runner.PRECISIONS)


def make_network(seed=1, opset=11):
    """A softmax over one dense layer: its three graphs, bundle.json, and NumPy's answer for X."""
    random = np.random.default_rng(seed)
    weight = (random.normal(size=(CLASSES, CHANNELS * SAMPLES)) / (4 * SIZE)).astype(np.float32)
    bias = random.normal(size=CLASSES).astype(np.float32)
    graph = helper.make_graph(
        [
            helper.make_node("Flatten", ["x"], ["flat"]),
            helper.make_node("Gemm", ["flat", "weight", "bias"], ["logits"], transB=1),
            helper.make_node("Softmax", ["logits"], ["probabilities"], axis=1),
        ],
        "dense",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, ["batch", CHANNELS, SAMPLES])],
        [helper.make_tensor_value_info("probabilities", TensorProto.FLOAT, ["batch", CLASSES])],
        [numpy_helper.from_array(weight, "weight"), numpy_helper.from_array(bias, "bias")],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=7)
    scaled, scale = rescale_for_fp16(model, X)
    models = {"fp32": model, "scaled": scaled, "fp16": convert_to_fp16(scaled, scale)}
    odds = np.exp(X.reshape(BATCH, -1).astype(np.float64) @ weight.T + bias)
    return SimpleNamespace(
        graphs={kind: each.SerializeToString() for kind, each in models.items()},
        about={
            "input": {"shape": [CHANNELS, SAMPLES], "fp16_scale": scale},
            "classes": list("abcd"),
        },
        expected=odds / odds.sum(axis=1, keepdims=True),
    )


NETWORK = make_network()


@pytest.fixture
def install(monkeypatch):
    def install(version=NANO, **gpu):
        driver = Driver(**gpu)
        module, record = make_tensorrt(version, driver)
        monkeypatch.setitem(sys.modules, "tensorrt", module)
        monkeypatch.setattr(runner.ctypes, "CDLL", {"libcuda.so.1": driver}.__getitem__)
        record.driver = driver
        return record

    return install


@pytest.fixture
def start(tmp_path):
    def start(precision="fp32", network=NETWORK, max_batch=BATCH, cache=tmp_path):
        graph = network.graphs.__getitem__
        return runner.TensorRT(graph, network.about, precision, max_batch, cache)

    return start


def assert_right(runtime, precision="fp32", network=NETWORK):
    for size in (BATCH, 1, 1, 3):
        found = runtime(X[:size])
        assert found.dtype == np.float32
        limit = {"fp32": 1e-5, "fp16": 5e-3}[precision]
        np.testing.assert_allclose(found, network.expected[:size], atol=limit)


@every_version
@both_precisions
def test_outputs_graph_and_flags(install, start, version, precision):
    record = install(version)
    assert_right(start(precision), precision)
    (build,) = record.builds
    by_flag = precision == "fp16" and version != NEWEST
    assert build.model == NETWORK.graphs["scaled" if by_flag else precision]
    assert build.flags == (["FP16"] if by_flag else [])  # and never TF32
    assert build.profile == [[size, CHANNELS, SAMPLES] for size in (1, 1, BATCH)]
    assert build.workspace > 0


def test_the_fp16_flag_on_the_unscaled_graph_would_be_wrong(install, start):
    install()
    about = {**NETWORK.about, "input": {**NETWORK.about["input"], "fp16_scale": 1}}
    plain = SimpleNamespace(graphs={"scaled": NETWORK.graphs["fp32"]}, about=about)
    assert not np.allclose(start("fp16", plain)(X), NETWORK.expected, atol=0.05)


@every_version
def test_the_output_may_be_the_first_binding(install, start, version):
    install(version).bindings.reverse()
    assert_right(start())


def test_input_of_another_type_and_order(install, start):
    install()
    np.testing.assert_allclose(start()(np.asfortranarray(X, float)), NETWORK.expected, atol=1e-5)


@pytest.mark.parametrize("x", [X[:0], X[0], X[:, :2], np.concatenate([X, X])])
def test_a_wrong_shape_is_refused(install, start, x):
    install()
    with pytest.raises(runner.RunnerError, match="takes up to 5"):
        start()(x)


def test_another_thread_can_run_and_close(install, start):
    record, runtime = install(), start()
    for work in (lambda: assert_right(runtime), runtime.close):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(work).result()
    assert not record.driver.memory


def test_one_logger_serves_every_engine(install, start):
    record = install()
    start("fp32").close()
    start("fp16").close()
    assert len(record.loggers) == 1


def test_closing_frees_once(install, start):
    record, runtime = install(), start()
    runtime.close()
    runtime.close()
    assert not record.driver.memory
    with pytest.raises(runner.RunnerError, match="closed"):
        runtime(X)


@every_version
@both_precisions
def test_a_kept_engine_is_used_again(install, start, version, precision):
    install(version)
    start(precision)
    record = install(version)
    assert_right(start(precision), precision)
    assert not record.builds


@pytest.mark.parametrize(
    ("machine", "options"),
    [
        ({}, {"network": make_network(seed=2)}),
        ({}, {"precision": "fp16"}),
        ({}, {"max_batch": BATCH + 1}),
        ({"version": "8.6.1"}, {}),
        ({"gpu": "Orin"}, {}),
    ],
    ids=["graph", "precision", "batch", "version", "gpu"],
)
def test_an_engine_for_anything_else_is_not_loaded(install, start, tmp_path, machine, options):
    install()
    start()
    record = install(**machine)
    runtime = start(**options)
    assert_right(runtime, options.get("precision", "fp32"), options.get("network", NETWORK))
    assert len(record.builds) == len(record.loaded) == 1
    assert len(list(tmp_path.glob("*.engine"))) == 2


@pytest.mark.parametrize(
    "damage",
    [lambda plan: b"", lambda plan: plan[:-9], lambda plan: plan.replace(b"0", b"1")],
    ids=["empty", "cut", "changed"],
)
def test_a_corrupt_engine_is_rebuilt(install, start, tmp_path, damage):
    record = install()
    start()
    (path,) = tmp_path.glob("*.engine")
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    assert_right(start())
    assert len(record.builds) == 2 and path.read_bytes() == whole


def test_a_whole_engine_that_tensorrt_refuses_is_rebuilt(install, start, tmp_path):
    record = install()
    start()
    (path,) = tmp_path.glob("*.engine")
    path.write_bytes(path.read_bytes().replace(b"Tegra", b"Other"))
    Path(f"{path}.sha256").write_text(hashlib.sha256(path.read_bytes()).hexdigest())
    assert_right(start())
    assert len(record.builds) == 2 and len(record.loaded) == 3


def test_a_cache_that_cannot_be_written_is_done_without(install, start, tmp_path):
    install()
    (tmp_path / "file").touch()
    assert_right(start(cache=tmp_path / "file" / "engines"))


@pytest.mark.parametrize("version", VERSIONS[:3])
def test_a_parse_failure_quotes_the_parser(install, start, tmp_path, version):
    install(version)
    with pytest.raises(runner.RunnerError, match=r"cannot parse.*is unsupported.*opset 11"):
        start(network=make_network(opset=OPSETS[version] + 1))
    assert not list(tmp_path.iterdir())


@every_version
@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("build", "could not build"),
        ("load", "could not load"),
        ("context", "could not load"),
        ("shape", "refused the shape"),
        ("execute", "failed to run"),
    ],
)
def test_a_failure_is_an_error_and_not_an_absence(install, start, version, step, message):
    install(version).failing.add(step)
    with pytest.raises(runner.RunnerError, match=message) as caught:
        start()(X)
    assert not isinstance(caught.value, runner.Absent)


@pytest.mark.parametrize("allocations", [0, 1])
def test_a_full_gpu_leaks_nothing(install, start, allocations):
    driver = install().driver
    driver.allocations_left = allocations
    with pytest.raises(runner.RunnerError, match="cuMemAlloc_v2 failed with CUDA error 2"):
        start()
    assert not driver.memory


def test_without_tensorrt(monkeypatch, start):
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    with pytest.raises(runner.Absent, match="JetPack"):
        start()


def test_without_the_libraries_of_tensorrt(monkeypatch, start, tmp_path):
    (tmp_path / "tensorrt.py").write_text("raise OSError('no libnvinfer')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "tensorrt", raising=False)
    with pytest.raises(runner.Absent, match="no libnvinfer"):
        start()


def test_without_the_driver(monkeypatch, install, start, tmp_path):
    load = ctypes.CDLL
    install()
    monkeypatch.setattr(runner.ctypes, "CDLL", lambda name: load(str(tmp_path / name)))
    with pytest.raises(runner.Absent, match="driver"):
        start()


def test_without_a_gpu(install, start):
    install(gpu=None)
    with pytest.raises(runner.Absent, match="NVIDIA GPU"):
        start()


@pytest.mark.parametrize("step", ["runtime", "builder"])
def test_a_tensorrt_that_does_not_suit_the_driver_is_absent(install, start, step):
    install().failing.add(step)
    with pytest.raises(runner.Absent, match="could not start"):
        start()


@every_version
def test_the_command_reports_both_precisions(install, tmp_path, version):
    record = install(version)
    for kind, name in runner.GRAPHS.items():
        (tmp_path / name).write_bytes(NETWORK.graphs[kind])
    labels = NETWORK.expected.argmax(axis=1)
    np.savez(tmp_path / "trials.npz", x=X, labels=labels, expected=NETWORK.expected)
    about = {**NETWORK.about, "format_version": 1, "sha256": {}, "crops_per_vote": 1}
    (tmp_path / "bundle.json").write_text(json.dumps(about))
    out = tmp_path / "report.json"
    options = ["--runtimes", "tensorrt", "--batch-sizes", "1", "4", "--repeats", "2"]
    assert runner.main(["--bundle", str(tmp_path), "--out", str(out), *options]) == 0
    rows = json.loads(out.read_text())["rows"]
    assert [row["precision"] for row in rows] == ["fp32", "fp32", "fp16", "fp16"]
    assert all(row["accuracy"] == 1 and version in row["detail"] for row in rows)
    assert not record.driver.memory


@pytest.fixture
def cuda_provider(monkeypatch):
    def install(version, split=False, provider="CUDAExecutionProvider"):
        asked = []

        class Options(SimpleNamespace):
            whole = False

            def add_session_config_entry(self, key, value):
                self.whole = (key, value) == ("session.disable_cpu_ep_fallback", "1")

        def session(graph, options, providers):
            if split and options.whole:
                raise RuntimeError("some nodes are on the CPU")
            asked.append(providers[0][1])
            return SimpleNamespace(disable_fallback=lambda: None, get_providers=lambda: [provider])

        for name, value in {
            "__version__": version,
            "get_available_providers": lambda: ["CUDAExecutionProvider"],
            "SessionOptions": Options,
            "InferenceSession": session,
        }.items():
            monkeypatch.setattr(onnxruntime, name, value)
        return asked

    return install


@pytest.mark.parametrize(
    ("version", "split", "settings", "warns"),
    [
        ("1.20.1", False, {"use_tf32": "0"}, False),
        ("1.20.1", True, {"use_tf32": "0"}, True),
        ("1.10.0", False, {}, True),
    ],
)
def test_onnxruntime_on_cuda_says_where_it_runs(cuda_provider, version, split, settings, warns):
    asked = cuda_provider(version, split)
    detail = runner.OnnxRuntime(b"", cuda=True).detail
    assert asked == [settings]
    assert ("on the CPU" in detail) == warns and ("TF32" in detail) == (not settings)


def test_onnxruntime_that_fell_back_to_the_cpu_is_absent(cuda_provider):
    cuda_provider("1.20.1", split=True, provider="CPUExecutionProvider")
    with pytest.raises(runner.Absent, match="NVIDIA GPU"):
        runner.OnnxRuntime(b"", cuda=True)


def test_the_runner_has_the_syntax_of_python_3_6():
    ast.parse(Path(runner.__file__).read_text(encoding="utf-8"), feature_version=(3, 6))


@both_precisions
def test_on_a_real_gpu(start, precision):
    try:
        start(precision).close()
    except runner.Absent as reason:
        pytest.skip(f"TensorRT cannot run here: {reason}")
    runtime = start(precision)  # from the kept engine
    assert_right(runtime, precision)
    runtime.close()


def test_each_batch_size_is_timed_on_kernels_chosen_for_it(install, start):
    record = install()
    runtime, bundle = (
        start(),
        SimpleNamespace(x=X, expected=NETWORK.expected, labels=[], about={"crops_per_vote": 1}),
    )
    for size in (1, 3, BATCH, 1):
        assert runner.measure(runtime, bundle, size, 1, 0)["max_difference"] < 1e-5
    assert [build.profile[1][0] for build in record.builds] == [1, 3, BATCH]


def test_auto_falls_back_when_no_engine_can_be_built(install, trained, physionet):
    install().failing.add("build")
    using = ["live step=160", [f"decoder={trained.out}", f"input={physionet}/S042/S042R08.edf"]]
    done = cli.bcibench(*using)
    assert "could not build an engine" in done.stderr and done.result["runtime"].startswith("ONNX Runtime")
    assert "runtime=tensorrt cannot be used" in cli.refusal(*using, "runtime=tensorrt")


def test_on_a_jetson_the_runner_sets_openblas_up_before_numpy():
    code = (
        "import builtins, os, platform, runpy, sys; platform.machine = lambda: 'aarch64'; real = "
        "builtins.__import__\n"
        "def spy(name, *more): return sys.exit(os.environ['OPENBLAS_CORETYPE']) if name == 'numpy' else "
        "real(name, *more)\nbuiltins.__import__ = spy; runpy.run_path(sys.argv[1])"
    )
    assert (
        subprocess.run([sys.executable, "-c", code, runner.__file__], capture_output=True).stderr
        == b"ARMV8\n"
    )


@pytest.mark.parametrize(("machine", "wanted"), [("x86_64", True), ("AMD64", True), ("aarch64", False)])
def test_the_extra_installs_on_desktops(machine, wanted):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (needed,) = project["optional-dependencies"]["tensorrt"]
    assert Requirement(needed).marker.evaluate({"platform_machine": machine}) is wanted
