import json
import os
import pty
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from bcibench.commands.table import COMMANDS
from bcibench.config.overrides import format_hydra_value, parse_override, quote_for_hydra
from support.cli import SMALL, bcibench, refusal
from support.signals import recording, write_csv


def test_the_interface_of_run(trained):
    result, rows = trained.result, trained.predictions
    fold = result["folds"][0]
    assert (result["n_trials"], result["classes"], result["format_version"]) == (54, ["left", "right"], 1)
    assert (fold["train_subjects"], fold["test_subjects"], fold["n_train"], fold["n_test"]) == (
        [1, 2],
        [42],
        36,
        18,
    )
    assert result["accuracy"] == fold["accuracy"] == np.mean(rows["label"] == rows["predicted"]) > 0.9
    assert fold["train_seconds"] > 0
    assert json.loads((trained.out / "fold-0/decoder/decoder.json").read_text())["format_version"] == 1
    assert list(rows) == "fold subject session run onset label predicted p_left p_right".split()
    assert rows["onset"].head(3).tolist() == [4, 12, 20]
    assert "\r" not in trained.stderr
    assert "bcibench ui" in trained.stdout


def test_help_imports_nothing_heavy():
    code = "import sys; from bcibench.commands.main import execute; execute(['--help']); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "reproduce" in output
    assert not {"numpy", "torch", "mlflow", "hydra", "pydantic"} & set(output.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command):
    assert f"usage: bcibench {command}" in bcibench(command, "--help").stdout


@pytest.mark.slow
def test_the_progress_bar_shows_on_a_terminal():
    code = (
        "import time, types; from bcibench.evaluation.observer import ProgressBar; bar = ProgressBar();"
        "bar.begin(types.SimpleNamespace(folds=[0, 1])); time.sleep(0.2); bar.epoch(0, "
        "{'epoch': 3, 'of': 10})"
    )
    ours, theirs = pty.openpty()
    subprocess.run(
        [sys.executable, "-c", code],
        stderr=theirs,
        check=True,
        env={**os.environ, "TQDM_NCOLS": "99", "TQDM_NROWS": "9"},
    )
    assert re.search(r"fold 0 .*epoch 3/10 +15%.* left", os.read(ours, 9999).decode())
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("trainig.epochs=3", "Did you mean 'training'"),
        ("training.epoch=3", "Did you mean 'epochs'"),
        ("model=egnet", "Did you mean 'eegnet'"),
        ("training.epochs=many", "training.epochs: should be a valid integer"),
        ("training.optimizer=adm", "'adam', 'adamw' or 'sgd'"),
        ("dataset.channels=[C3,C44]", "no channel C44. Did you mean 'C4'"),
        ("dataset.channels=16_openbc", "Did you mean '16_openbci'"),
        ("dataset.subjects=[1,77]", "no subject 77"),
        ("dataset.window=[0,500]", "dataset.window=[0.0, 500.0] does not fit"),
        ("dataset.window=[3,1]", "start must come before"),
        ("protocol.k=4", "needs at least 4 subjects"),
        ("protocol=loso", "protocol.k is not an option"),
        ("preprocessing.bandpass.low=4", "not one of the chosen steps"),
        ("model=spectrogram_deep", "stft"),
        ("model=deep_convnet", "at least 441"),
        ("model=svm augmentation=perturb", "fitted in one go"),
        ("training.patience=3", "validation part"),
        ("seed=1,2", "Add -m"),
        ("search=eegnet", "Add -m"),
        ("dataset.subjects=[1,", "Cannot parse"),
        ("epochs", "key=value"),
        ("jobs=0", "jobs: should be greater than 0"),
        ("training=step_decay training.device=mps", "finds no such device"),
    ],
)
def test_bad_input_stops_before_any_run_is_made(store, line, message):
    if "mps" in line and sys.platform == "darwin":
        pytest.skip("this machine may have that device")
    experiment = store.experiment_id("bcibench")
    before = len(store.client.search_runs([experiment]))
    assert message in refusal("run", SMALL, line)
    assert len(store.client.search_runs([experiment])) == before


def test_a_required_option_is_named():
    assert "dataset.root is required" in refusal("run dataset=files")
    assert "protocol.test_subjects is required" in refusal("run protocol=subject_holdout")


def test_awkward_paths_and_names_stay_text(tmp_path):
    root = tmp_path / "mes données, l'été [1] ${x}"
    for seed, name in enumerate(["=1+1", "Zoë"]):
        found = recording(seed=seed)
        events = tuple(e._replace(name={"1": "arrêt", "2": "go"}[e.name]) for e in found.events)
        write_csv(root / name / "a.csv", found.changed(events=events))
    done = bcibench(
        "run dataset=files dataset.pattern={subject}/*.csv dataset.window=[0,1] model=csp_lda protocol=loso",
        [f"dataset.root={root}", "dataset.events={@a$b$:arrêt,NA:go}"],
        out=tmp_path / "plotted résultat, 1",
    )
    assert done.result["classes"] == ["@a$b$", "NA"]
    assert done.result["pooled_accuracy"] == pytest.approx(
        np.average(list(done.result["recall"].values()), weights=[5, 4])
    )
    assert (done.out / "predictions.csv").read_text().splitlines()[1].startswith("0,'=1+1,1,a,1.0,'@a$b$,")
    assert done.result["folds"][1]["test_subjects"] == ["Zoë"]
    assert OmegaConf.load(done.out / "config.yaml").dataset.root == str(root)


@given(st.text("a\\'\"${}, é=[", max_size=8))
def test_any_text_survives_quoting(text):
    assert OmegaConf.create({"a": parse_override(f"a={quote_for_hydra(text)}").value()}).a == text


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.sampled_from(["a", "null", "1", "x y"]),
        st.lists,
        max_leaves=5,
    )
)
def test_plain_data_survives_as_an_override(value):
    assert parse_override(f"a={format_hydra_value(value)}").value() == value


OWN_MODEL = """
from torch import nn

class Tiny(nn.Sequential):
    def __init__(self, n_channels, n_samples, n_classes, width):
        super().__init__(nn.Flatten(), nn.Linear(n_channels * n_samples, width), nn.Linear(width, n_classes))
"""


def test_a_users_own_network_plugs_in_and_is_never_imported_from_its_decoder(tmp_path, physionet):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/tiny.yaml").write_text("_target_: own_network.Tiny\nwidth: 3\n")
    (tmp_path / "own_network.py").write_text(OWN_MODEL)
    own = ["--config-dir", tmp_path, "model=tiny"]
    done = bcibench(
        "run dataset=physionet dataset.subjects=found preprocessing=zscore training.epochs=2 "
        "protocol=loso model.width=5",
        own,
        [f"dataset.root={physionet}"],
    )
    assert done.result["accuracy"] > 0.9
    del sys.modules["own_network"]
    using = [f"decoder={done.out}", f"input={physionet}/S001/S001R04.edf"]
    np.testing.assert_allclose(
        bcibench("predict", using).predictions["p_left"], done.predictions["p_left"][:6], atol=1e-5
    )
    assert "model=NAME" in refusal("finetune", using)
    assert "own_network" not in sys.modules
    assert bcibench("finetune", using, own).result["n_test"] == 2
    assert bcibench("export", using[:1], own).result["checks"]["fp32"]["max_difference"] < 1e-4
