"""The cleaning steps against MNE, and on planted blinks and rhythms."""

import logging

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import detrend

import bcibench
from bcibench.data.cutting import cut_trials
from bcibench.data.datasets.combined import Combined
from bcibench.data.loading import load_trials
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing import CSD, ICA, AverageReference, Interpolate, Reference

NAMES = "Fp1 Fp2 F7 F8 F3 F4 C3 Cz C4 P3 P4 O1 O2".split()
BLINK = np.array([1, 1, 0.4, 0.4, 0.45, 0.45, 0.2, 0.2, 0.2, 0.08, 0.08, 0.03, 0.03])
RHYTHM = np.array([0.05, 0.02, 0.2, 0, 0.4, 0.1, 1, 0.4, 0.1, 0.4, 0.1, 0.1, 0])
LAYOUT = Layout(tuple(NAMES), ("eeg",) * 13, 100, 200)
ONSETS = 1 + 3 * np.arange(24)


def make_sources(seed=0):
    """The background with a rhythm in every other trial, (channels, samples), and the blinks, (samples,)."""
    rng, times = np.random.default_rng(seed), np.arange(7400) / 100
    rhythm = 12e-6 * np.sin(2 * np.pi * 11 * times) * ((times - 1) % 6 < 3)
    blinks = 150e-6 * np.exp(-(((times[:, None] - rng.uniform(0, 74, 30)) / 0.08) ** 2)).sum(axis=1)
    return rng.normal(0, 3e-6, (13, 7400)) + np.outer(RHYTHM, rhythm), blinks


def make_raw(seed=0, extra=()):
    brain, blinks = make_sources(seed)
    others = np.random.default_rng(seed + 99).normal(0, 3e-6, (len(extra), 7400))
    info = mne.create_info(
        [*NAMES, *(name for name, _ in extra)], 100, ["eeg"] * 13 + [kind for _, kind in extra]
    )
    raw = mne.io.RawArray(np.vstack([brain + np.outer(BLINK, blinks), others]), info, verbose="error")
    raw.set_montage("spherical_1005", on_missing="ignore", verbose="error")
    return raw.set_annotations(mne.Annotations(ONSETS, 0, ["a", "b"] * 12))


def cut(signal):
    return np.stack([signal[:, 100 * onset : 100 * onset + 200] for onset in ONSETS])


def make_dataset(raws, **options):
    return bcibench.from_mne(raws, events={"a": "a", "b": "b"}, window=(0, 2)).changed(**options)


def interpolate_by_mne(raw, bads):
    raw = raw.copy()
    raw.info["bads"] = bads
    centre = mne.bem.fit_sphere_to_headshape(raw.info, dig_kinds=["eeg"], units="m", verbose="error")[1]
    return cut(raw.interpolate_bads(origin=centre, verbose="error").get_data())


@pytest.mark.parametrize("channels", [(), ("Cz",), ("m1", "O2")])
def test_reference_equals_mnes(channels):
    raw = make_raw(extra=[("M1", "eeg"), ("M2", "eeg")])
    trials = load_trials(make_dataset(raw), [Reference(channels=channels)])
    names = [name.replace("m1", "M1") for name in channels] or ["M1", "M2"]
    assert_allclose(trials.data, cut(raw.set_eeg_reference(names, verbose="error").get_data()), atol=1e-10)


@pytest.mark.parametrize(("kind", "options"), [("misc", {}), ("eeg", {"channels": NAMES})])
def test_a_reference_that_is_not_among_the_channels_is_loaded_and_dropped(kind, options):
    raw = make_raw(extra=[("A1", kind), ("A2", kind)])
    trials, signal = load_trials(make_dataset(raw, **options), [Reference()]), raw.get_data()
    assert trials.layout.channels == tuple(NAMES)
    assert_allclose(trials.data, cut(signal[:13] - signal[13:].mean(axis=0)), atol=1e-10)


def test_interpolate_equals_mnes_for_each_recordings_own_bad_channels():
    raws = {str(seed): make_raw(seed) for seed in (1, 2, 3)}
    bads = {"1": ["C3", "O2"], "2": ["F4", "O2"], "3": ["P3", "Cz", "O2"]}
    expected = np.concatenate([interpolate_by_mne(raws[name], bads[name]) for name in raws])
    raws["1"].info["bads"] = ["C3"]
    raws["1"]["C3", 150:160] = np.nan
    raws["3"]["P3"], raws["3"]["Cz"] = np.nan, 0
    dataset = make_dataset(raws)
    trials = load_trials(dataset, [Interpolate(channels="o2", by_subject={2: ["F4"], "9/1": ["F4"]})])
    assert_allclose(trials.data, expected, atol=1e-9)
    flat, unknown = trials.warnings
    assert "interpolated: Cz, P3" in flat and "no effect on 9/1" in unknown


def test_subjects_of_joined_datasets_have_their_own_bad_channels():
    raws = [make_raw(1), make_raw(2)]
    joined = Combined(sets={"a": make_dataset(raws[0]), "b": make_dataset(raws[1])})
    trials = load_trials(joined, [Interpolate(by_subject={"b:1": ["C3"]})])
    assert_allclose(
        trials.data, np.r_[cut(raws[0].get_data()), interpolate_by_mne(raws[1], ["C3"])], atol=1e-9
    )


def test_csd_equals_mnes():
    raw, step = make_raw(), CSD(smoothing=1e-4, stiffness=3)
    centre = mne.bem.fit_sphere_to_headshape(raw.info, dig_kinds=["eeg"], units="m", verbose="error")[1]
    expected = mne.preprocessing.compute_current_source_density(
        raw, (*centre, 0.095), 1e-4, 3, verbose="error"
    )
    x = cut(raw.get_data())
    assert_allclose(step.apply(x, step.fit(x, None, LAYOUT), LAYOUT), cut(expected.get_data()), atol=1e-6)


def test_refusals_name_the_cause():
    unnamed = Layout(tuple(f"ch{number}" for number in range(13)), LAYOUT.types, 100, 200)
    for step, cause in (CSD(), "knows none for ch0"), (ICA(), "frontal"), (Reference(), "no mastoids"):
        with pytest.raises(InputError, match=cause):
            step.output(unnamed)
    recording = Recording(make_raw().get_data(), LAYOUT.channels, LAYOUT.types, 100, bad_channels=("C3",))
    for changed, steps, cause in [
        (recording.changed(channels=unnamed.channels), [Interpolate()], "knows none for ch0"),
        (recording.pick(["C3", "Cz", "C4"]), [Interpolate()], "has 2 good electrodes"),
        (recording, [AverageReference(), Interpolate()], "Put interpolate before"),
        (recording, [Reference(channels="C3"), Interpolate()], "reference would spread C3"),
    ]:
        with pytest.raises(InputError, match=cause):
            cut_trials(changed, [Event(0, "a")], (0, 1), steps)
    with pytest.raises(InputError, match="has no channel C33"):
        load_trials(make_dataset(make_raw()), [Interpolate(channels=["C33"])])


@pytest.mark.parametrize("kind", ["ecog", "seeg", "csd"])
def test_splines_are_fitted_only_to_scalp_voltages(kind):
    layout = LAYOUT.changed(types=(kind,) * 13)
    for check in CSD().output, Interpolate(channels="C3").start:
        with pytest.raises(InputError, match="density already" if kind == "csd" else "intracranial"):
            check(layout)


def test_an_intracranial_contact_is_not_taken_for_the_scalp_site_of_its_name():
    contacts = Layout(("A1", "A2", "F7", "F8"), ("seeg",) * 4, 100, 200)
    for step in ICA(), Reference():
        with pytest.raises(InputError, match="intracranial"):
            step.output(contacts)
    assert Reference(channels="A1").output(contacts) == contacts
    with_eog = contacts.changed(channels=(*contacts.channels, "EOG"), types=(*contacts.types, "eog"))
    assert ICA().output(with_eog) == contacts
    with pytest.raises(InputError, match="density already"):
        Reference(channels="Cz").output(LAYOUT.changed(types=("csd",) * 13))


def test_a_bad_channel_that_interpolate_does_not_replace_is_warned_of():
    raw = make_raw(extra=[("M1", "misc"), ("M2", "misc"), ("EOG", "eog")])
    raw.info["bads"] = ["C3", "M1", "EOG"]
    reference, eog = load_trials(make_dataset(raw), [Interpolate(), Reference(), ICA()]).warnings
    assert "the reference M1 is bad" in reference and "replaces only EEG: EOG" in eog


@pytest.mark.slow
def test_a_decoder_warns_of_a_bad_reference_in_a_new_recording():
    raw = make_raw(extra=[("M1", "eeg"), ("M2", "eeg")])
    trained = bcibench.run(
        make_dataset(raw, exclude_channels=["M1", "M2"]),
        "csp_lda",
        preprocessing=["interpolate", "reference"],
        protocol="chronological",
        track=False,
    )
    raw.info["bads"] = ["M1"]
    (warning,) = (text for text in bcibench.predict(trained, raw).summary["warnings"] if "M1" in text)
    assert "the reference M1 is bad" in warning


@pytest.mark.parametrize("case", ["frontal", "eog", "average reference", "drift", "flat channel"])
def test_ica_removes_a_blink_and_keeps_a_rhythm(case, caplog):
    brain, blinks = make_sources()
    layout, mixing, drift = LAYOUT, np.eye(13), 0
    if case == "average reference":
        mixing -= 1 / 13
    if case == "flat channel":
        mixing[7] = 0
    if case == "drift":
        phases = np.random.default_rng(1).uniform(0, 6, (13, 1))
        drift = 1e-3 * np.sin(np.arange(7400) / 2000 * (1 + phases) / 3 + phases) + 0.01 * phases
    signal = mixing @ (brain + np.outer(BLINK, blinks)) + drift
    if case == "eog":
        signal = np.vstack([signal, blinks + np.random.default_rng(1).normal(0, 1e-5, 7400)])
        layout = LAYOUT.changed(channels=(*NAMES, "EOG"), types=(*LAYOUT.types, "eog"))
    with caplog.at_level(logging.INFO, "bcibench"):
        matrix = ICA().fit(cut(signal).astype("f4"), None, layout)["matrix"][:, :13]
    assert "ica removed 1 of" in caplog.text and "strongest at Fp" in caplog.text
    blink, rhythm = mixing @ BLINK, mixing @ RHYTHM
    assert np.linalg.norm(matrix @ blink) < 0.05 * np.linalg.norm(blink)
    assert (matrix @ rhythm)[6] == pytest.approx(rhythm[6], rel=0.1)


def test_ica_leaves_a_signal_without_blinks_alone():
    x = cut(make_sources()[0])
    assert_array_equal(ICA().fit(x, None, LAYOUT)["matrix"], np.eye(13))


def clean_by_mnes_ica(x, n_components):
    """Remove the component that follows Fp1. Returns the trials, and whether FastICA converged."""
    epochs = mne.EpochsArray(x.copy(), mne.create_info(NAMES, 100, "eeg"), verbose="error")
    ica = mne.preprocessing.ICA(n_components, rng=0, max_iter=200).fit(epochs, verbose="error")
    scores = ica.score_sources(epochs, "Fp1", verbose="error")
    return ica.apply(epochs, exclude=[np.abs(scores).argmax()], verbose="error").get_data(), ica.n_iter_ < 200


def clean_by_ica(x, n_components):
    step = ICA(n_components=n_components)
    return step.apply(x, step.fit(x, None, LAYOUT), LAYOUT)


def make_short_trials():
    return detrend(cut(make_raw().get_data())[..., :150])  # too short to be high-passed


@pytest.mark.parametrize("n_components", [2, 3])
def test_ica_equals_mnes_where_fastica_converges(n_components):
    x = make_short_trials()
    expected, has_converged = clean_by_mnes_ica(x, n_components)
    assert has_converged
    assert_allclose(clean_by_ica(x, n_components), expected, atol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_ica_is_only_near_mnes_where_fastica_does_not_converge():
    # Only the blink and the rhythm are not Gaussian. Two further components have no best rotation, so FastICA
    # wanders and amplifies rounding errors, and MNE does not even agree with itself.
    x = make_short_trials()
    expected, has_converged = clean_by_mnes_ica(x, 6)
    rounded_otherwise = x * (1 + 1e-15 * np.random.default_rng(0).normal(size=x.shape))
    assert not has_converged
    assert np.abs(clean_by_mnes_ica(rounded_otherwise, 6)[0] - expected).max() > 1e-9
    assert np.linalg.norm(clean_by_ica(x, 6) - expected) < 0.02 * np.linalg.norm(x - expected)


@pytest.mark.slow
def test_ica_never_sees_test_trials():
    matrices = []
    for test_seed in (2, 3):
        dataset = make_dataset({"1": make_raw(1), "2": make_raw(test_seed)})
        overrides = {"protocol.test_subjects": [2]}
        result = bcibench.run(
            dataset,
            "csp_lda",
            preprocessing="ica",
            protocol="subject_holdout",
            overrides=overrides,
            track=False,
        )
        matrices.append(bcibench.load(result).fitted.states[0]["matrix"])
    assert_array_equal(*matrices)
    assert np.abs(matrices[0] @ BLINK).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("model", ["csp_lda", "tangent_space"])
@pytest.mark.parametrize("channels", [["Cz"], ["O1", "O2"]])
def test_flat_and_dependent_channels_after_a_reference_do_no_harm(model, channels):
    steps = [Reference(channels=channels), "bandpass", "zscore", "align"]
    result = bcibench.run(
        make_dataset(make_raw()), model, preprocessing=steps, protocol="chronological", track=False
    )
    assert result.summary["accuracy"] == 1


@pytest.mark.slow
def test_a_stored_decoder_cleans_alike_in_predict_live_and_export():
    extra = [("M1", "misc"), ("M2", "misc")]
    dataset = make_dataset({"1": make_raw(1, extra), "2": make_raw(2, extra)})
    steps = [Interpolate(by_subject={"1": ["C4"]}), "reference", "highpass", "ica", "csd", "zscore"]
    overrides = {"protocol.test_subjects": [2], "training.epochs": 2}
    trained = bcibench.run(
        dataset, "eegnet", preprocessing=steps, protocol="subject_holdout", overrides=overrides, track=False
    )
    raw, expected = make_raw(2, extra), trained.predictions["p_a"]
    decoder = bcibench.load(trained)
    assert_allclose(decoder.predict_proba(raw)[:, 0], expected, atol=1e-5)  # not with subject 1's bad channel
    on_dataset = bcibench.predict(trained, dataset=dataset).predictions.query("subject == '2'")
    assert_allclose(on_dataset["p_a"], expected, atol=1e-5)
    assert bcibench.export(trained, track=False).summary["folded_in"] == ["ICA", "CSD", "ZScore"]

    raw["C3", 100:] = np.random.default_rng(0).normal(0, 1e-3, 7300)
    raw["C3", 500:520] = np.nan
    live = bcibench.run_live(trained, raw, bad_channels=["C3"], step=100, track=False)
    raw.info["bads"] = ["C3"]
    predicted = bcibench.predict(trained, raw)
    assert not any("C3" in warning for warning in predicted.summary["warnings"])
    assert_allclose(
        live.predictions.set_index("time")["p_a"][ONSETS + 2], predicted.predictions["p_a"], atol=1e-4
    )
    raw["C3"] = 0
    assert_allclose(decoder.predict_proba(raw)[:, 0], predicted.predictions["p_a"], atol=1e-6)
