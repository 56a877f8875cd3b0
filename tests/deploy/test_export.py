import ast
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch

from bcibench.data.datasets.physionet import PhysioNet
from bcibench.data.loading import load_trials
from bcibench.deploy import runner
from bcibench.deploy.folding import FoldedDecoder
from bcibench.deploy.graphs import export_graph
from bcibench.deploy.half_precision import convert_to_fp16, rescale_for_fp16
from bcibench.models.eegnet import EEGNet
from bcibench.preprocessing.pipeline import FittedSteps
from support.cli import SMALL, bcibench, refusal
from support.signals import layout


@pytest.fixture(scope="module")
def in_volts(physionet):
    line = "run dataset=physionet dataset.subjects=found training.epochs=25 model.norm_momentum=0.2"
    return bcibench(
        line, "protocol=subject_holdout protocol.test_subjects=[42]", [f"dataset.root={physionet}"]
    )


@pytest.fixture(scope="module")
def exported(in_volts):
    return bcibench("export", [f"decoder={in_volts.out}"])


def run(graph, x):
    return runner.OnnxRuntime(graph.SerializeToString())(x)


def test_the_graph_gives_the_runs_predictions_at_any_batch_size(in_volts, exported, physionet):
    x = np.array(load_trials(PhysioNet(root=physionet, subjects=[42])).data)
    for name, tolerance in [("model.onnx", 1e-5), ("model.fp16.onnx", 5e-3)]:
        session = onnxruntime.InferenceSession(exported.out / name, providers=["CPUExecutionProvider"])
        for size in (1, 18):
            np.testing.assert_allclose(
                session.run(None, {"x": x[:size]})[0][:, 0],
                in_volts.predictions["p_left"][:size],
                atol=tolerance,
            )


def test_volts_would_be_lost_without_the_scaling(exported):
    torch.manual_seed(0)
    x = 1e-7 * torch.randn(8, 4, 128)
    network = EEGNet(norm_eps=1e-20, norm_momentum=0.999999).build(layout(4, 128), 2)
    for _ in range(4):
        network(x)  # so that the norms learn the signal's size
    module = torch.nn.Sequential(network.eval().for_export(), torch.nn.Softmax(1))
    single, x = export_graph(FoldedDecoder(module, FittedSteps((), (), layout(4, 128)), []), 11), x.numpy()
    scaled, scale = rescale_for_fp16(single, x)
    np.testing.assert_allclose(run(scaled, x * np.float32(scale)), run(single, x), atol=1e-6)
    careful, naive = (
        np.abs(run(convert_to_fp16(*given, emulated=True), x) - run(single, x)).max()
        for given in [(scaled, scale), (single, 1)]
    )
    assert careful < 2e-3 < 2e-2 < naive
    assert exported.result["checks"]["fp16_emulated"]["agreement"] == 1


def test_the_bundle_states_what_stays_outside(trained):
    result = bcibench("export opset=13", [f"decoder={trained.result['run_id']}"]).result
    assert (result["folded_in"], result["outside_graph"]["signal_steps"][0]["kind"]) == (
        ["ZScore"],
        "Butterworth",
    )
    assert (result["oldest_tensorrt"], result["n_trials"], result["trials"]) == ("8.2", 18, "held-out trials")


def test_the_round_trip_through_a_board(in_volts, exported, tmp_path, store):
    board = shutil.copytree(exported.out / "bundle", tmp_path / "board")
    barred = (
        "import runpy, sys; sys.modules.update(dict.fromkeys(['bcibench', 'torch', 'onnx', "
        "'tensorrt'])); runpy.run_path('runner.py', run_name='__main__')"
    )
    subprocess.run(
        [sys.executable, "-c", barred, "--repeats", "3"], cwd=board, check=True, capture_output=True
    )
    report = json.loads((board / "report.json").read_text())
    assert {row["accuracy"] for row in report["rows"]} == {in_volts.result["accuracy"]}
    logged = bcibench("bench", [f"report={board}/report.json"]).result["run_id"]
    assert store.run(logged).data.tags["mlflow.parentRunId"] == in_volts.result["run_id"]
    cells = {(c["row"], c["column"]): c for c in bcibench("reproduce jetson_latency").result["cells"]}
    assert cells["ONNX Runtime fp32", "batch 8"]["ours"] == report["rows"][1]["p50_ms"]
    assert (cells["TensorRT fp16", "batch 8"]["ours"], cells["TensorRT fp16", "batch 8"]["status"]) == (
        None,
        "absent",
    )

    (board / "model.onnx").write_bytes(b"cut short")
    with pytest.raises(runner.RunnerError, match="checksum"):
        runner.Bundle(board)
    (board / "report.json").write_text('{"format_version": 1}')
    assert "not a report" in refusal("bench", [f"report={board}/report.json"])


def test_bench_reports_absence_and_fails_past_its_tolerance(in_volts, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    line = ["bench repeats=3 warm_up=1", [f"decoder={in_volts.out}"]]
    result = bcibench(*line).result
    rows = [row for row in result["rows"] if "cuda" not in row["runtime"]]
    kinds = [("pytorch", "fp32"), ("onnxruntime", "fp32"), ("onnxruntime", "fp16")]
    assert [(r["runtime"], r["precision"], r["batch_size"]) for r in rows] == [
        (*k, n) for k in kinds for n in (1, 8, 16, 32)
    ]
    assert all(0 < row["p50_ms"] <= row["p99_ms"] and row["agreement"] == 1 for row in rows)
    assert "JetPack" in result["absent"]["tensorrt"]
    assert "tensorrt is absent" in refusal(*line, "runtimes=tensorrt")
    assert not bcibench(*line, "tolerance_fp16=0 batch_sizes=1", status=1).result["passed"]


def test_a_decoder_whose_data_is_gone_exports_and_says_so(in_volts, tmp_path):
    folder = shutil.copytree(in_volts.out / "fold-0/decoder", tmp_path / "decoder")
    manifest = json.loads((folder / "decoder.json").read_text())
    root, manifest["provenance"]["dataset"]["root"] = manifest["provenance"]["dataset"]["root"], "/nowhere"
    (folder / "decoder.json").write_text(json.dumps(manifest))
    assert bcibench("export", [f"decoder={folder}"]).result["trials"] == "synthetic noise"
    assert "root=DIR" in refusal("bench", [f"decoder={folder}"])
    assert bcibench("export", [f"decoder={folder}", f"root={root}"]).result["n_trials"] == 18


@pytest.mark.slow
def test_ensembles_and_votes_export_but_classical_models_do_not():
    done = bcibench(
        "run training.epochs=1 training.ensemble=2 augmentation=crops preprocessing=[clip,percentile]", SMALL
    )
    result = bcibench(
        "bench repeats=1 batch_sizes=8 runtimes=onnxruntime precisions=fp32", [f"decoder={done.out}"]
    ).result
    assert result["rows"][0]["accuracy"] == done.result["folds"][0]["accuracy"]
    assert result["bundle"]["outside_graph"]["trial_steps"][0]["kind"] == "SigmaClip"
    assert "Only networks" in refusal("export", [f"decoder={bcibench('run model=knn', SMALL).out}"])


def test_the_runner_has_the_syntax_of_python_3_6():
    tree = ast.parse(Path(runner.__file__).read_text(), feature_version=(3, 6))
    subscripted = {
        node.value.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Subscript) and isinstance(node.value, ast.Name)
    }
    assert not subscripted & {"list", "dict", "tuple", "set", "type"}
