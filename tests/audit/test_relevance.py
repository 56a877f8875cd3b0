"""The parts of a trial, the donors that replace them, and the relevance that results."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from audit.planted import as_dataset, plant
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, softmax

from bcibench.audit.parts import list_bands, list_electrodes, list_regions, list_times
from bcibench.audit.relevance import HeldOutFold, make_blocks, measure_relevance
from bcibench.audit.responses import compute_class_responses
from bcibench.audit.sentences import describe_reliance
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.crops import Crops


def make_layout(channels, sfreq=100, n_samples=1):
    return Layout(tuple(channels), ("eeg",) * len(channels), sfreq, n_samples)


def make_trials(x, labels, subjects="1", sessions="1"):
    table = pd.DataFrame({"label": np.array(labels).astype(str), "subject": subjects, "session": sessions})
    layout = make_layout([f"E{n}" for n in range(x.shape[1])], n_samples=x.shape[2])
    return Trials(x, table, tuple(sorted(set(table["label"]))), layout, layout)


def measure_linear(trials, weights, metric="accuracy", bias=0):
    def probabilities(given):
        return softmax(np.c_[np.zeros(len(given)), given.data[..., 0] @ weights + bias], axis=1)

    decoder = SimpleNamespace(probabilities=probabilities, crops=Crops((0,), 1), predictor=None)
    folds = [HeldOutFold(decoder, np.arange(len(trials)))]
    return measure_relevance(trials, folds, list_electrodes(trials.layout), metric)


@given(st.sampled_from([64, 100, 160, 250.47]), st.integers(2, 3000), st.sampled_from([-0.2, 0, 0.5, 2]))
def test_bands_and_times_each_cover_a_trial_exactly_once(sfreq, n_samples, start):
    layout = make_layout(["C3"], sfreq, n_samples)
    window = (start, start + n_samples / sfreq)
    x, donors = np.random.default_rng(0).normal(size=(2, 1, 1, n_samples))
    bands, times = list_bands(layout, [4, 8, 13, 30, 45]), list_times(layout, window)
    for parts, ends in ((bands, (0, sfreq / 2)), (times, window)):
        assert all(part.span.stop > part.span.start for part in parts)
        assert (parts[0].edges[0], parts[-1].edges[1]) == ends
        np.testing.assert_allclose(sum(part.replace(x, donors) - x for part in parts), donors - x, atol=1e-9)
    assert all(abs(start + part.span.start / sfreq - part.edges[0]) <= 0.51 / sfreq for part in times)


def test_regions_and_the_channels_of_a_filter_bank():
    names = ["C3", "CP5", "FT7", "Cz", "AF8", "O1", "EOG"]
    layout = make_layout([f"{name}@{band}" for band in ("4-8", "8-12") for name in names])
    assert {part.name: part.channels for part in list_electrodes(layout)}["Cz"] == [3, 10]
    assert {part.name: sorted(part.channels)[: len(part.channels) // 2] for part in list_regions(layout)} == {
        "left central": [0, 1],
        "left temporal": [2],
        "midline central": [3],
        "right frontal": [4],
        "left posterior": [5],
    }


@given(
    st.lists(st.tuples(st.sampled_from("ab"), st.sampled_from("12"), st.integers(0, 2)), min_size=30),
    st.booleans(),
)
def test_donors_are_other_held_out_trials_of_the_same_subject_and_block(rows, is_over_subjects):
    subjects, sessions, labels = map(
        np.array, zip(*[*rows, *[("a", "1", n // 2) for n in range(4)]], strict=True)
    )
    trials = make_trials(np.zeros((len(labels), 1, 1)), labels, subjects, sessions)
    held_out = np.arange(5, len(labels))
    blocks_by_fold = make_blocks(trials, [held_out, held_out], 1000, is_over_subjects)
    assert bool(blocks_by_fold[1]) == is_over_subjects or len(blocks_by_fold[0]) == 0
    used = np.concatenate([block.rows for block in blocks_by_fold[0]])
    assert len(set(used)) == len(used) and set(used) <= set(held_out)
    for own, other, same in blocks_by_fold[0]:
        assert {*same, *other} <= set(own) and len(set(subjects[own])) == 1 and (same != own).all()
        assert (labels[same] == labels[own]).all() and (labels[other] != labels[own]).all()


def test_rare_targets_are_all_kept_and_no_donor_overlaps_its_trial():
    labels = np.concatenate([np.random.default_rng(n).permutation(8) == 0 for n in range(150)])
    trials = make_trials(np.zeros((1200, 1, 1)), labels)
    blocks = [b for fold in make_blocks(trials, np.split(np.arange(1200), 5), 400, False) for b in fold]
    own, same, other = np.hstack(blocks)
    assert labels[own].sum() == 150 and len(own) == 400
    assert np.abs([same - own, other - own]).min() >= 5  # flashes are 0.176 s apart, and trials 0.8 s long


def test_a_fold_of_one_class_is_refused():
    with pytest.raises(InputError, match="no trials between which to exchange"):
        make_blocks(
            make_trials(np.zeros((8, 1, 1)), [0] * 4 + [1] * 4), np.split(np.arange(8), 2), 100, False
        )


@pytest.mark.parametrize("gain", [1, 30])
def test_a_linear_decoders_relevance_is_weight_times_class_difference(gain):
    """E2 only cancels the noise in E0, and E3 is ignored. The larger gain gives probabilities of 0 and 1."""
    rng = np.random.default_rng(0)
    labels = rng.permutation(800) % 2
    signs, noise = 2.0 * labels - 1, rng.normal(size=800)
    x = np.c_[3 * signs + noise, signs, noise, signs][..., None]
    relevances = measure_linear(make_trials(x, labels), gain * np.array([1, 1, -1, 0]), bias=gain)
    np.testing.assert_allclose([item.mean for item in relevances], [0.75, 0.25, 0, 0], atol=0.04)
    assert [item.p < 0.05 for item in relevances] == [True, True, False, False]


def test_the_score_lost_is_that_of_replacing_from_any_trial():
    labels = np.arange(200) % 2
    x = np.c_[2.0 * labels - 1, np.ones(200)][..., None]
    for metric in ("accuracy", "roc_auc"):
        relevances = measure_linear(make_trials(x, labels), np.array([1, 0]), metric)
        assert [item.score_lost for item in relevances] == pytest.approx([0.5, 0], abs=0.03)


@pytest.mark.parametrize("one_in", [2, 8])
def test_the_probability_lost_is_that_of_shuffling_an_electrode(one_in):
    rng = np.random.default_rng(0)
    labels = (rng.permutation(4000) % one_in == 0).astype(int)
    x = np.c_[2.0 * labels - 1 + 0.3 * rng.normal(size=4000), rng.normal(size=4000)]
    signs = 2 * labels - 1
    expected = expit(signs * x[:, 0]).mean() - expit(signs * rng.permutation(x[:, 0])).mean()
    relevances = measure_linear(make_trials(x[..., None], labels), np.array([1, 0]))
    assert [item.probability_lost for item in relevances] == pytest.approx([expected, 0], abs=0.015)


def test_an_electrode_that_cancels_noise_loses_score_only_without_the_control():
    labels = np.arange(800) % 2
    noise = 10 * np.random.default_rng(0).normal(size=800)
    x = np.c_[2.0 * labels - 1 + noise, noise][..., None]
    _, canceller = measure_linear(make_trials(x, labels), np.array([1, -1]))
    assert canceller.plain_score_lost_interval[0] > 0.15 and abs(canceller.score_lost) < 0.05


@pytest.mark.parametrize("n_subjects", [1, 8])
def test_noise_seldom_names_anything(n_subjects):
    n_named = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        subjects = (np.arange(96) * n_subjects // 96).astype(str)
        trials = make_trials(rng.normal(size=(96, 8, 1)), np.arange(96) % 2, subjects)
        sentence = describe_reliance(measure_linear(trials, rng.normal(size=8)))[0]
        n_named += not sentence.startswith("No single")
    assert n_named <= 5  # 2 are expected, and more than 5 has a probability of 1.4%


@pytest.mark.parametrize("tmin", [0, -1])
def test_the_responses_show_a_planted_doubling_of_amplitude_and_a_planted_step(tmin):
    x, y, subjects = plant(n_trials=200, size=0)
    x[y == "on", 0, 100:] *= 2
    x[y == "on", 1, 100:] += 8
    data = as_dataset(x, y, subjects, tmin=tmin).changed(window=(0, 2 + tmin))
    responses = compute_class_responses(data, load_trials(data).table)
    late_change = responses.power_change[:, 0, :, -1].mean(axis=1)
    assert late_change[1] - late_change[0] == pytest.approx(20 * np.log10(2), abs=0.5)
    step = responses.evoked[1, 1, 110:].mean() - responses.evoked[1, 1, :90].mean()
    assert step == pytest.approx(8, abs=0.5) and responses.times[0] == tmin
    assert ("before the cue" in responses.power_baseline) == (tmin < 0)
    if tmin < 0:
        assert late_change[0] == pytest.approx(0, abs=0.5)
