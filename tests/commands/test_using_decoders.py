import numpy as np
import pytest

from bcibench.config.composition import compose_config
from bcibench.data.readers.by_suffix import read_recording
from bcibench.decoder.loading import load_decoder
from support.cli import bcibench, refusal
from support.signals import recording, write_csv, write_edf


@pytest.fixture
def unseen(physionet):
    return physionet / "S042" / "S042R08.edf"


def test_predict_equals_the_run_whatever_the_channel_order(trained, unseen, tmp_path):
    found = read_recording(unseen)
    reordered = write_edf(
        tmp_path / "new.edf",
        found.changed(signal=found.signal[::-1], channels=("eeg f8", "F7", "c4", "CZ", "C3")),
    )
    expected = trained.predictions.query("run == 8")
    for reference, path in [
        (trained.result["run_id"], unseen),
        (trained.result["folds"][0]["decoder"], reordered),
    ]:
        done = bcibench("predict", [f"decoder={reference}", f"input={path}"])
        np.testing.assert_allclose(done.predictions["p_left"], expected["p_left"], atol=1e-4)
        assert not done.result["trained_on_input"]


def test_predict_names_what_does_not_fit(trained, unseen, physionet, tmp_path):
    using, found = ["predict", [f"decoder={trained.out}"]], read_recording(unseen)
    assert "no channel F7, F8" in refusal(
        *using, [f"input={write_edf(tmp_path / 'few.edf', found.pick(['C3', 'Cz', 'C4']))}"]
    )
    slow = write_edf(tmp_path / "slow.edf", found.changed(sfreq=80))
    assert "sampled at 80 Hz" in refusal(*using, [f"input={slow}"])
    assert bcibench(*using, [f"input={slow}", "resample=true"]).result["n_trials"] == 6
    assert "no usable trial" in refusal(*using, [f"input={physionet}/S001/S001R06.edf"])
    assert bcibench(*using, [f"input={physionet}/S001/S001R04.edf"]).result["trained_on_input"]
    assert "finished folds 0" in refusal(*using, [f"input={unseen}", "fold=3"])
    assert "neither a folder nor a run" in refusal("predict decoder=" + "0" * 32, [f"input={unseen}"])


def test_finetune_adapts_a_copy(trained, physionet):
    files = f"input=['{physionet}/S042/S042R04.edf','{physionet}/S042/S042R08.edf']"
    done = bcibench(
        "finetune events={left:T2,right:T1} training.epochs=30 training.schedule=constant freeze=1 test=0.3",
        [f"decoder={trained.out}", files],
    )
    assert (done.result["accuracy_before"], done.result["accuracy"], done.result["n_test"]) == (0, 1, 4)
    old, new = load_decoder(trained.out / "fold-0/decoder"), load_decoder(done.out / "decoder")
    same = {
        name
        for name, value in old.predictor.tensors().items()
        if (value == new.predictor.tensors()[name]).all()
    }
    assert "0.temporal.weight" in same and "0.spatial.weight" not in same
    assert new.provenance.subjects == ["new", "1", "2"]


@pytest.mark.slow
def test_inspect_writes_a_dataset_that_runs(tmp_path):
    path = write_csv(tmp_path / "a.csv", recording(60))
    done = bcibench("inspect", [f"input={path}"])
    wanted = {
        "sfreq": 100,
        "channels": ["C3", "Cz", "C4"],
        "n_samples": 6000,
        "events": {"1": 15, "2": 14},
        "warnings": [],
    }
    assert {key: done.result[key] for key in wanted} == wanted
    assert {path.name for path in done.out.glob("*.png")} == {"spectrum.png", "class_averages.png"}
    own = ["--config-dir", done.out / "conf", "dataset=mine"]
    assert bcibench("run model=csp_lda protocol=chronological", own).result["n_trials"] == 29
    assert bcibench("inspect", own).result["trials"] == {"1": {"1": 15, "2": 14}}
    assert (
        bcibench("inspect dataset=files", [f"dataset.root={tmp_path}"]).result["events"] == wanted["events"]
    )
    assert "unit is probably wrong" in bcibench("inspect unit=V", [f"input={path}"]).result["warnings"][0]


def test_a_runs_folder_is_never_overwritten_by_another_command(trained, unseen):
    using = [f"decoder={trained.out}", f"input={unseen}"]
    for command, out in [("predict", trained.out), ("finetune", trained.out / "fold-0")]:
        assert "would be lost" in bcibench(command, using, out=out, status=2).stderr
    assert "does not go with" in refusal("finetune training=cosine training.epochs=2", using)


def test_events_on_the_command_line_replace_the_files():
    assert compose_config(["dataset=salas", "dataset.events={b:1,a:2}"])["dataset"]["events"] == {
        "b": 1,
        "a": 2,
    }
