"""braindecode's classifiers, from training to export."""

import copy
import os
import runpy
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import torch

import bcibench as library
from bcibench.layout import Layout
from bcibench.models.base import Model
from bcibench.models.braindecode_models import Braindecode
from bcibench.models.fast.external_networks import accelerate, call_network
from support.cli import SMALL, bcibench, refusal

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")]
LAYOUT = Layout(("C3", "Cz", "C4", "Pz"), ("eeg",) * 4, 250, 700)


@pytest.mark.parametrize("name", ["ATCNet", "CTNet", "EEGConformer", "EEGNet"])
def test_it_trains_is_stored_predicts_runs_live_and_exports(name, capfd):
    check = runpy.run_path(str(Path(__file__).parents[2] / "scripts/check_braindecode.py"))["check"]
    verdict = check(name)
    assert verdict.startswith("passes") and verdict.endswith("fast"), verdict
    assert "looped" not in verdict and "no fp16" not in verdict and len(capfd.readouterr().out) < 500


@pytest.mark.parametrize("name", ["ATCNet", "CTNet", "EEGConformer", "EEGNet", "TCFormer", "MSVTNet"])
def test_the_accelerated_network_equals_its_plain_self(name):
    network, x = Braindecode(name=name).build(LAYOUT, 3).double().train(), torch.randn(5, 4, 700).double()
    plain, found = copy.deepcopy(network), []
    assert accelerate(network, x)
    for each in (network, plain):
        torch.manual_seed(0)
        output = call_network(each, x)
        gradients = torch.autograd.grad(output.sin().sum(), list(each.parameters()), materialize_grads=True)
        found.append([output, *gradients, *each.buffers()])
    torch.testing.assert_close(*found, rtol=1e-6, atol=1e-8)


def test_its_arguments_are_options_and_its_decoder_needs_no_class_nor_even_the_library(monkeypatch):
    line = "run model=braindecode model.name=EEGNet preprocessing=zscore training.epochs=1"
    done = bcibench(line, "model.F1=4 model.activation=GELU", SMALL)
    network = library.load(done.out).predictor.network
    assert network.F1 == 4 and isinstance(network.elu_1, torch.nn.GELU)
    assert bcibench("rerun fresh=true", [done.out]).result["rerun"]["same_predictions"]
    monkeypatch.setattr("bcibench.decoder.rebuilding.find_spec", lambda _: None)
    again = bcibench(
        "predict dataset=synthetic", SMALL.split()[:3], "dataset.subjects=[1]", [f"decoder={done.out}"]
    )
    assert again.predictions["p_left"].tolist() == pytest.approx(
        done.predictions["p_left"][:16].tolist(), abs=1e-5
    )
    assert "Did you mean 'ATCNet'" in refusal("run model=braindecode model.name=atcnet")
    assert "Did you mean 'n_windows'" in refusal("run model=braindecode model.n_window=3")
    assert "downloads" in refusal("run model=braindecode model.name=REVE")


def test_electrodes_have_positions():
    left, _, right, back = (each["loc"][:3] for each in Braindecode().build(LAYOUT, 2).chs_info)
    assert left[0] == pytest.approx(-right[0]) and left[0] < -0.05 and back[1] < -0.05


def test_an_interpolated_network_takes_t5_from_p7_and_an_earlier_decoder_keeps_its_positions():
    channels = ("Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P7", "P8", "Pz", "O1", "O2")
    layout = Layout(channels, ("eeg",) * 12, 250, 1000)

    def weights_of_t5(model):
        (layer,) = (each for each in model.build(layout, 2).modules() if hasattr(each, "tgt_chs_info"))
        return layer.matrix[[each["ch_name"] for each in layer.tgt_chs_info].index("T5")]

    model = Braindecode(name="InterpolatedBENDR")
    # T5 is the old name of P7.
    assert weights_of_t5(model).tolist() == pytest.approx(
        [float(name == "P7") for name in channels], abs=0.05
    )
    stored = model.describe()
    assert Model.restore(stored) == model
    del stored["electrode_positions"]
    assert weights_of_t5(Model.restore(stored))[channels.index("P7")] != pytest.approx(1, abs=0.05)


def test_braindecode_can_be_imported_after_the_repair_of_torchaudio(tmp_path):
    shutil.copytree(Path(find_spec("torchaudio").origin).parent, tmp_path / "torchaudio")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}  # so that only the copy is changed
    script = Path(__file__).parents[2] / "scripts/repair_torchaudio.py"
    subprocess.run([sys.executable, script], env=environment, check=True)
    subprocess.run([sys.executable, "-c", "import braindecode.models"], env=environment, check=True)


def test_each_parameter_that_moves_in_a_plain_loop_moves_in_a_run():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts/check_braindecode.py"))
    verdict = script["check_parameters"]("EEGNet")
    assert verdict.startswith("passes"), verdict
