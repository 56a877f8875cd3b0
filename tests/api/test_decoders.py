import json
import logging

import numpy as np
import pytest

import bcibench
from bcibench.decoder.loading import load_decoder
from support import cli
from support.objects import ON_THE_COMMAND_LINE, arrays, epochs_of, raws

RAWS = raws()
X, Y, SUBJECTS = arrays()
OPTIONS = {
    "preprocessing": "zscore",
    "protocol": "loso",
    "overrides": ["training.epochs=3", "model.kernel=8"],
}


@pytest.fixture(scope="module")
def result():
    data = bcibench.from_mne({subject: epochs_of(raw) for subject, raw in RAWS.items()})
    return bcibench.run(data, final=True, **OPTIONS)


def test_raw_epochs_and_arrays_give_the_runs_own_probabilities(result):
    decoder, raw = bcibench.load(result, fold=2), RAWS["3"]
    expected = result.predictions.query("fold == 2")[["p_left", "p_right"]].to_numpy()
    for found in [
        decoder.predict_proba(raw),
        decoder.predict_proba(raw.copy().reorder_channels(["F7", "C4", "C3", "Cz"])),
        decoder.predict_proba(epochs_of(raw, -1, 4)),
        decoder.predict_proba(epochs_of(raw, preload=True)[::-1])[::-1],
        decoder.predict_proba(X[32:]),
        decoder.predict_proba(X[32:, ::-1] * 1e6, channels=["f7", "c4", "cz", "c3"], unit="uV"),
        bcibench.predict(decoder, raw).predictions[["p_left", "p_right"]],
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-6)
    assert decoder.predict(raw).tolist() == result.predictions["predicted"][32:].tolist()
    assert len(decoder.predict_proba(raw, events={"left": "T2"})) == 8


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda: X * 1e6, "unit is probably wrong"),
        (lambda: X * 1e3, "unit is probably wrong"),
        (lambda: RAWS["1"].copy().apply_function(lambda x: x * 1e6), "unit is probably wrong"),
        (lambda: X[:, :3], r"needs \(trials, 4, 384\)"),
        (lambda: X[0], r"x\[None\]"),
        (lambda: np.where(np.arange(48)[:, None, None] == 5, np.nan, X), "NaN or inf in trial 5"),
        (lambda: X * (np.arange(48) > 0)[:, None, None], r"1 \(flat on every channel\)"),
        (lambda: epochs_of(RAWS["1"], 0.5, 4), "decoder needs 0 to 3 s"),
        (lambda: RAWS["1"].copy().resample(100), "sampled at 100 Hz"),
        (lambda: RAWS["1"].copy().pick(["C3"]), "no channel Cz"),
        (lambda: "recording.edf", "must be an array"),
    ],
)
def test_input_that_does_not_fit_gets_no_answer(result, given, message):
    with pytest.raises(bcibench.InputError, match=message):
        bcibench.load(result).predict_proba(given())


def test_slices_give_one_row_a_trial_and_cut_filters_warn(caplog, monkeypatch):
    done = cli.bcibench(
        "run model=csp_lda preprocessing=bandpass dataset.slices=3 protocol=loso", ON_THE_COMMAND_LINE
    )
    decoder = load_decoder(str(done.out / "fold-0/decoder"))
    slices = done.predictions["p_left"][:48].to_numpy().reshape(16, 3)
    found = decoder.predict_proba(RAWS["1"], events={"left": "T1", "right": "T2"})
    np.testing.assert_allclose(found[:, 0], slices.mean(axis=1))
    monkeypatch.setattr(logging.getLogger("bcibench"), "propagate", True)
    decoder.predict_proba(X)
    assert "start afresh in each trial" in caplog.text


def test_the_final_decoder_is_trained_on_all_trials_and_says_whose_accuracy_it_has(result):
    final = result.summary["final"]
    assert (final["n_train"], final["accuracy"]) == (48, result.summary["accuracy"])
    assert "score of the cross-validation (3 folds)" in str(result)
    for source in (result, str(result.out), result.out / "decoder", result.summary["run_id"]):
        decoder = bcibench.load(source)
        assert (decoder.provenance.subjects, decoder.provenance.held_out) == (["1", "2", "3"], [])
        assert decoder.provenance.cross_validation["accuracy"] == final["accuracy"]
    np.testing.assert_allclose(decoder.fitted.states[0]["scale"], 1 / X.std(axis=(0, 2)), rtol=1e-5)
    assert bcibench.load(result.summary["run_id"], fold=0).provenance.subjects == ["2", "3"]
    assert bcibench.predict(result, epochs_of(RAWS["1"])).summary["trained_on_input"]
    alike = bcibench.Classifier(sfreq=128, preprocessing="zscore", overrides=OPTIONS["overrides"]).fit(X, Y)
    np.testing.assert_array_equal(alike.predict_proba(X), decoder.predict_proba(X))


@pytest.mark.slow
def test_final_on_the_command_line(tmp_path):
    line = ["run model=csp_lda protocol=chronological", ON_THE_COMMAND_LINE]
    cli.bcibench(*line, out=tmp_path)
    done = cli.bcibench(*line, "final=true", out=tmp_path)
    assert all(fold["reused"] for fold in done.result["folds"]) and not done.result["final"]["reused"]
    assert "each knew one subject" in done.stdout
    assert cli.bcibench(*line, "final=true").result["final"]["reused"]
    cli.bcibench(*line, out=tmp_path)
    assert bcibench.load(tmp_path).provenance.cross_validation is None

    (tmp_path / "mine/decoder").mkdir(parents=True)
    (tmp_path / "mine/decoder/notes.txt").write_text("mine")
    cli.bcibench(*line, "final=true", out=tmp_path / "mine")
    assert (tmp_path / "mine/decoder.kept-1/notes.txt").read_text() == "mine"
    assert "no place in an audit" in cli.refusal("audit final=true")


def test_a_final_decoder_validates_on_whole_subjects_if_it_stops_early():
    line = "run final=true training=early_stopping training.epochs=2 protocol=loso protocol.test_subjects=[1]"
    final = cli.bcibench(line, ON_THE_COMMAND_LINE).result["final"]
    assert (final["n_train"], final["n_valid"]) == (32, 16)


def test_a_final_decoder_goes_to_a_device_with_no_accuracy_on_its_training_trials(result):
    exported = bcibench.export(result)
    assert exported.summary["trials"] == "its training trials" and exported.table["max_difference"][0] < 1e-4
    timed = bcibench.bench(bcibench.load(result), batch_sizes=[1], repeats=2, precisions="fp32", track=False)
    assert timed.passed and timed.table["accuracy"].isna().all()


def test_live_and_finetune_take_mne_objects(result):
    decoder, raw = bcibench.load(result), RAWS["1"]
    rows = bcibench.run_live(decoder, raw, step=128).predictions
    np.testing.assert_allclose(rows.query("time == 5")["p_left"], decoder.predict_proba(raw)[0, 0], atol=1e-5)
    tuned = bcibench.finetune(decoder, [raw, RAWS["2"]], training={"epochs": 1}, test=0.25)
    assert (tuned.summary["n_train"], len(tuned.predictions)) == (24, 8)
    assert json.loads((tuned.out / "decoder/decoder.json").read_text())["cross_validation"] is None
    with pytest.raises(bcibench.InputError, match="how to read a file"):
        bcibench.predict(decoder, raw, sfreq=100)
