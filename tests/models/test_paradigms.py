"""Evoked responses and SSVEP, on synthetic recordings and on real ones."""

import mne
import numpy as np
import pytest
from mne.baseline import rescale
from sklearn.cross_decomposition import CCA as ReferenceCCA

import bcibench
from bcibench.models.evoked import XdawnTangentSpace
from bcibench.models.ssvep import CCA, FilterBankTangentSpace
from bcibench.preprocessing.evoked import Baseline, Xdawn
from support.cli import bcibench as command
from support.signals import layout, noise

CHANNELS = ["Fp1", "Cz", "Pz", "Oz"]


def raw_of(signal, onsets, names):
    raw = mne.io.RawArray(1e-5 * signal, mne.create_info(CHANNELS, 128, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, names))


def speller(seed):
    """A flash every 0.25 s; one in six is a target, and is followed by a bump at Cz and Pz."""
    signal, onsets = noise(4, 128 * 126, seed=seed), 2 + np.arange(480) / 4
    targets = np.random.default_rng(seed).permutation(480) < 80
    for onset in onsets[targets]:
        signal[1:3, round(128 * onset) + 26 :][:, :26] += np.hanning(26)
    return raw_of(signal, onsets, np.where(targets, "target", "other"))


def flicker(seed, names=("9Hz", "11Hz", "14Hz")):
    signal, names = noise(4, 128 * 100, seed=seed), list(names) * (24 // len(names))
    for index, name in enumerate(names):
        if name != "rest":
            wave = np.sin(2 * np.pi * float(name[:-2]) * np.arange(384) / 128 + index)
            signal[2:, 128 * (2 + 4 * index) :][:, :384] += 0.7 * wave
    return raw_of(signal, 2 + 4 * np.arange(24), names)


def dataset(*raws):
    return bcibench.from_mne(
        list(raws), events={name: name for name in sorted(set(raws[0].annotations.description))}
    )


def test_baseline_equals_mnes():
    x = noise(3, 2, 100)
    expected = rescale(x, np.arange(-20, 80) / 100, (None, -0.01), verbose="error")
    np.testing.assert_allclose(Baseline().apply(x, {}, layout(2, 100)), expected, atol=1e-12)


def test_xdawn_finds_a_planted_response_even_in_data_of_low_rank():
    y, wave = (np.arange(200) % 5 == 0).astype(int), np.hanning(50)
    x = noise(200, 5, 50) + 5 * noise(200, 1, 50, seed=1) * np.array([1, 2, 0, -1, 3])[:, None]
    x += y[:, None, None] * np.outer([1, 0, 2, 0, -1], wave)
    x -= x.mean(axis=1, keepdims=True)
    step = Xdawn(n_components=2)
    found = step.apply(x, step.fit(x, y, layout(5, 50)), layout(5, 50))
    assert abs(np.corrcoef(found[y == 1, 0].mean(axis=0), wave)[0, 1]) > 0.95


def test_cca_equals_scikit_learns():
    x, times = noise(1, 4, 200), np.arange(200) / 100
    waves = np.array([f(2 * np.pi * 9 * n * times) for n in (1, 2) for f in (np.sin, np.cos)])
    a, b = ReferenceCCA(1, max_iter=5000, tol=1e-12).fit_transform(x[0].T, waves.T)
    found = CCA()._compute_squared_correlations(x, {"frequencies": [9]}, layout(4, 200))
    assert found[0, 0] == pytest.approx(np.corrcoef(a.ravel(), b.ravel())[0, 1] ** 2, abs=1e-5)


def test_p300_from_recordings_to_a_stored_decoder_that_runs_live():
    result = bcibench.run(dataset(speller(0)), experiment="p300", final=True, track=False)
    summary = result.summary
    assert summary["score"] > 0.85 and summary["repetitions"]["5"] > summary["repetitions"]["1"]
    assert summary["warnings"] == []
    new = speller(1)
    assert bcibench.predict(result, new).summary["score"] > 0.85
    assert len(bcibench.run_live(result, new.crop(0, 20), track=False).table)


@pytest.mark.slow
def test_the_audit_suits_an_evoked_response():
    found = bcibench.run_audit(dataset=dataset(speller(0)), experiment="p300", track=False).summary
    assert found["metric"] == "roc_auc" and found["scores"]["full"] > 0.85
    assert [(each["level"], each["control"]) for each in found["findings"]] == [("note", "slow_band")]
    assert "slow by nature" in found["findings"][0]["meaning"]
    assert set(found["skipped"]) == {"motor_channels", "mu_beta_band"}


@pytest.mark.parametrize("model", ["cca", "fbcca", "ssvep_tangent"])
def test_ssvep_from_recordings_to_a_stored_decoder_that_runs_live(model):
    names = ("9Hz", "11Hz", "14Hz", "rest")[: 3 + (model == "ssvep_tangent")]
    data = dataset(flicker(0, names), flicker(1, names))
    result = bcibench.run(data, model, experiment="ssvep", protocol="leave_one_run_out", track=False)
    assert [fold["n_test"] for fold in result.summary["folds"]] == [24, 24]
    assert result.summary["accuracy"] == 1
    assert result.summary["itr"]["bits_per_minute"] == pytest.approx(np.log2(len(names)) * 60 / 3.5)
    decoder, new = bcibench.load(result), flicker(2, names)
    assert decoder.predict(new).tolist() == list(new.annotations.description)
    assert len(bcibench.run_live(decoder, new.crop(0, 14), track=False).table)


def test_frequencies_go_with_classes_by_name_and_mistakes_are_named():
    data = bcibench.from_mne(flicker(0), events={"a": "14Hz", "b": "9Hz"})

    def run(frequencies):
        return bcibench.run(
            data, experiment="ssvep", overrides={"model.frequencies": frequencies}, track=False
        )

    assert run({"b": 9, "a": 14}).summary["accuracy"] == 1
    for frequencies, message in [
        (None, "is required"),
        ({"a": 14}, "b has none"),
        ({"a": 14, "c": 9}, "no class 'c'"),
        ({"a": 14, "b": 70}, "must lie under"),
    ]:
        with pytest.raises(bcibench.InputError, match=message):
            run(frequencies)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "options", "floor"),
    [
        ("gtec-p300", "experiment=p300 dataset=gtec_p300", 0.92),
        ("muse-n170", "experiment=p300 dataset=muse_n170 dataset.exclude=[10]", 0.65),
        ("ssvep-exo", "experiment=ssvep dataset=ssvep_exo dataset.classes=[13Hz,17Hz,21Hz]", 0.84),
        (
            "ssvep-exo",
            "experiment=ssvep dataset=ssvep_exo model=ssvep_tangent protocol=leave_one_run_out",
            0.68,
        ),
    ],
)
def test_the_recipes_on_real_recordings(recordings, folder, options, floor):
    assert command("run", options, [f"dataset.root={recordings / folder}"]).result["score"] > floor


@pytest.mark.parametrize(
    "model",
    [
        XdawnTangentSpace(n_filters=1),
        XdawnTangentSpace(n_filters=1, waveform=False),
        FilterBankTangentSpace().for_classes(["9Hz", "11Hz"]),
    ],
    ids=["xdawn", "xdawn alone", "ssvep_tangent"],
)
def test_the_features_for_online_learning_give_the_slope_of_the_models_own_loss(model):
    x, y, shape = noise(12, 4, 128), np.arange(12) % 2, layout(4, 128)
    state = model.fit(x, y, shape, seed=0)
    x = noise(12, 4, 128, seed=5)
    direction = noise(*state["weights"].shape, seed=6)

    def loss(step):
        moved = state | {"weights": state["weights"] + step * direction}
        return -np.log(model.probabilities(x, moved, shape)[np.arange(12), y]).sum()

    errors = model.probabilities(x, state, shape) - np.eye(2)[y]
    gradient = errors.T @ model.linear_features(x, state, shape)
    assert (gradient * direction).sum() == pytest.approx((loss(1e-6) - loss(-1e-6)) / 2e-6, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["xdawn", "ssvep_tangent"])
def test_a_run_learns_from_each_label(model):
    data = bcibench.from_mne({1: flicker(0), 2: flicker(1)}, events={"9Hz": "9Hz", "11Hz": "11Hz"})
    fixed, learning = (
        bcibench.run(data, model, protocol="loso", overrides=overrides, track=False).predictions["p_9Hz"]
        for overrides in ([], ["training.online_lr=0.1"])
    )
    assert learning[0] == pytest.approx(fixed[0]) and not np.allclose(learning, fixed)
