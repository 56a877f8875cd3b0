import numpy as np
import pandas as pd
import pytest

from bcibench.config.building import build_experiment
from bcibench.config.composition import compose_config
from bcibench.data.cutting import cut_trials
from bcibench.data.recording import Event
from bcibench.preprocessing.pipeline import split_steps
from bcibench.workflows.tables.definition import find_table_files, make_cells, read_definition
from support.cli import bcibench, refusal
from support.signals import EVERY_SET, recording, write_bnci, write_physionet, write_xdf

PHYSIONET = "training.epochs=1 protocol=subject_holdout protocol.test_subjects=[2] dataset.trials_per_class=3"
VISUAL = (
    "dataset=synthetic dataset.n_subjects=2 dataset.n_sessions=1 dataset.montage=[C3,C4] "
    "dataset.window=[0,0.25] protocol.repeats=1 training.epochs=1"
)
TINY = {
    "physionet_global": f"{PHYSIONET} rows=[Wang]",
    "physionet_channels": f"{PHYSIONET} columns=[2classes] rows=[16_openbci,'16_2']",
    "physionet_slices": f"{PHYSIONET} columns=[3classes] rows=[8slices]",
    "physionet_windows": f"{PHYSIONET} columns=[3classes] rows=['-1..5']",
    "physionet_finetune": "training.epochs=1",
    "physionet_live": "training.epochs=1",
    "bnci2a_convnets": "training.epochs=1 columns=[4-38Hz] dataset.channels=[Fz,FC3,FC1,FCz]",
    "bnci2b_csp_cnn": "training.steps=2 model.maps=2 model.units=8 rows=[S1,pooled] columns=[FW1,FW2]",
    "stft_cnn": (
        "training.epochs=1 protocol.k=2 augmentation.crops=2 dataset.channels=[C3] "
        "preprocessing.stft.hop=64 preprocessing.stft.n_fft=32 columns=[SalasHands]"
    ),
    "stft_cnn_variants": (
        "training.epochs=1 protocol.k=2 augmentation.crops=2 dataset.channels=[C3] "
        "preprocessing.stft.hop=64 preprocessing.stft.n_fft=32 columns=[Hands] rows=[againsttherest2copies]"
    ),
    "visual_baselines": f"{VISUAL} protocol.pooled=true columns=[presentationbinned]",
    "visual_networks": f"{VISUAL} columns=[presentation]",
    "visual_transfer": f"{VISUAL} protocol.test_subjects=[1]",
    "jetson_latency": PHYSIONET,
    "jetson_precision": f"{PHYSIONET} columns=[3classes]",
}


ALIKE = {f"S{number}" for number in range(4, 10)}  # rows that differ from S1 to S3 only in numbers


def root_for(name, physionet, folder):
    if name == "physionet_channels":
        return write_physionet(folder, [1, 2], tuple(EVERY_SET), runs=(4, 8, 12))
    if name.startswith("bnci"):
        return write_bnci(folder, "001" if "2a" in name else "004", 1)
    if name.startswith("stft_cnn"):
        marks = [(2 + 6 * i, ["exec_right", "imag_third", "img_right"][i % 3]) for i in range(12)]
        write_xdf(folder / "s1.xdf", recording(75, 256.0), np.arange(19_200) / 256, marks)
        return folder
    return None if name.startswith("visual") else physionet


def test_every_table_is_listed_and_tested():
    assert set(bcibench("reproduce").result["tables"]) == set(TINY)


@pytest.mark.parametrize("name", TINY)
@pytest.mark.slow
def test_every_cell_has_a_valid_config(name):
    cells = make_cells(read_definition(find_table_files()[name]), [], None, None)
    for overrides in {
        cell.study for cell in cells if not cell.row.mean_of and cell.row.name[:2] not in ALIKE
    }:
        config = compose_config(overrides)
        if config["dataset"]["_target_"].endswith("Files"):
            config["dataset"] = {"root": ".", "events": {"a": 1, "b": 2}, **config["dataset"]}
        assert build_experiment(config)[0].model.title


@pytest.mark.parametrize("name", TINY)
@pytest.mark.slow
def test_every_table_runs_at_a_tiny_size(name, physionet, tmp_path, store):
    root = root_for(name, physionet, tmp_path)
    done = bcibench("reproduce", name, TINY[name], [f"dataset.root={root}"] * bool(root))
    cells = done.result["cells"]
    ran = [cell for cell in cells if cell["status"] == "finished"]
    assert {cell["status"] for cell in cells} <= {"finished", "absent" if "jetson" in name else "none"}, cells
    assert ran and all(np.isfinite(cell["ours"]) for cell in ran)
    assert not any("TensorRT" in cell["row"] and cell["difference"] is not None for cell in ran)
    assert not done.result["is_reproduction"]
    assert len(pd.read_csv(done.out / "table.csv")) == len(cells)
    has_published_figures = name not in ("physionet_live", "stft_cnn_variants")
    for table_file in ("table.md", "table.tex"):
        assert ("not a reproduction" in (done.out / table_file).read_text()) == has_published_figures
    assert store.children(store.run(done.result["run_id"]))
    assert not name.startswith("visual") or all(cell["difference"] is None for cell in cells)


OWN_TABLE = """
title: 50% & <more>
overrides: [dataset.n_subjects=3, dataset.n_sessions=1, protocol.k=3, preprocessing=bandpass]
n_subjects: 3
rows:
  - {name: "=a|b_c", overrides: [model=csp_lda], published: [80]}
  - {name: absent, overrides: [model=csp_lda, "dataset.subjects=[9]"], published: [70]}
"""


@pytest.mark.slow
def test_a_table_is_one_yaml_file(tmp_path):
    (tmp_path / "experiments").mkdir()
    (tmp_path / "experiments/mine.yaml").write_text(OWN_TABLE)
    line = ["reproduce mine", ["--config-dir", tmp_path]]
    done = bcibench(*line)
    ran, absent = done.result["cells"]
    assert (ran["difference"], absent["status"]) == (pytest.approx(ran["ours"] - 80), "data absent")
    assert done.stdout.index("data absent") < done.stdout.index("published")
    assert r"=a\|b_c" in (done.out / "table.md").read_text()
    assert r"50\% \& \textless{}more" in (done.out / "table.tex").read_text()
    assert "\n'=a|b_c," in (done.out / "table.csv").read_text()

    again = bcibench(*line, ["rows='=a|b_c'"]).result
    assert again["cells"][0]["reused"] and again["is_reproduction"]
    assert bcibench(*line, ["rows='=a|b_c'", "model.n_components=2"]).result["departures"] == [
        "Settings differ from the study's: model.n_components=2."
    ]
    assert "no 'nothing'" in refusal(*line, "rows=nothing")
    assert "No cell of mine can run" in refusal(*line, "rows=absent")


@pytest.mark.slow
def test_a_dry_run_downloads_nothing():
    assert bcibench("reproduce physionet_global dry_run=true").stdout.count("would download") == 12


@pytest.mark.slow
def test_overfitting_is_test_less_training_accuracy_and_the_drawn_test_loss_chooses_nothing(physionet):
    words = [PHYSIONET, "training.epochs=3", [f"dataset.root={physionet}"]]
    table = bcibench("reproduce physionet_global rows=[Wang] columns=[2classes,overfitting2]", *words)
    accuracy, gap = table.result["cells"]
    drawn = bcibench("rerun", [accuracy["run_id"]], out="plotted_test_loss")
    assert gap["ours"] == pytest.approx(100 * (drawn.result["accuracy"] - drawn.result["train_accuracy"]))
    assert (drawn.out / "plots/loss_curves.png").exists()
    undrawn = bcibench("rerun", [accuracy["run_id"]], "training.draw_test_loss=false")
    assert drawn.predictions.equals(undrawn.predictions)


def test_the_third_arm_window_holds_the_studys_seconds_after_the_filters_delay():
    cell = make_cells(read_definition(find_table_files()["stft_cnn"]), [], None, None)[0]
    experiment = build_experiment(compose_config(cell.study))[0]
    pulse = recording(20, 250.0).changed(signal=1e-5 * np.eye(1, 5000, 2500).repeat(3, axis=0))
    steps = split_steps(experiment.preprocessing)[0]
    cut = cut_trials(pulse, [Event(2500, "cue")], experiment.dataset.window, steps)
    assert cut.data[0, 0].argmax() / cut.layout.sfreq == pytest.approx(
        1, abs=0.02
    )  # the study cuts from -1 s


@pytest.mark.slow
def test_a_long_table_says_beforehand_how_long_it_will_take():
    done = bcibench(
        "reproduce visual_networks",
        VISUAL,
        "training.epochs=200 training.batch_size=4 rows=[MLP] columns=[presentation]",
    )
    assert "This will take about" in done.stdout + done.stderr and done.result["estimated_seconds"] > 0
