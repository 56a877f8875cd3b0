"""A trained decoder warns of classes in blocks, of swapped cues, and of held-out trials that have gone."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import bcibench
from bcibench.deploy.held_out import load_held_out_trials

pytestmark = pytest.mark.slow

SHUFFLED = np.random.default_rng(0).permutation(40) % 2
BLOCKS = np.arange(40) // 20


def make_raw(labels, seed, swapped=False):
    """A trial a second, in which the channel with its label's number is louder."""
    signal = np.random.default_rng(seed).normal(0, 1e-5, (2, 42, 32))
    signal[labels, np.arange(40) + 1] *= 4
    raw = mne.io.RawArray(signal.reshape(2, -1), mne.create_info(["C3", "C4"], 32, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(np.arange(40) + 1, 0, np.array(["a", "b"])[labels ^ swapped]))


def make_dataset(*raws):
    return bcibench.from_mne(dict(enumerate(raws, 1)), events={"a": "a", "b": "b"}, window=(0, 1))


@pytest.fixture
def decoder():
    result = bcibench.run(
        make_dataset(make_raw(SHUFFLED, 1), make_raw(SHUFFLED, 2)),
        "tangent_space",
        preprocessing="running_align",
        protocol="subject_holdout",
        overrides={"protocol.test_subjects": [2]},
        track=False,
    )
    return bcibench.load(result)


def test_predict_warns_of_classes_in_blocks_and_of_swapped_cues(decoder):
    def list_warnings(*raw, **options):
        return bcibench.predict(decoder, *raw, **options).summary["warnings"]

    ordinary, in_blocks, swapped = make_raw(SHUFFLED, 3), make_raw(BLOCKS, 4), make_raw(SHUFFLED, 5, True)
    assert list_warnings(ordinary) == []
    for (warning,) in list_warnings(in_blocks), list_warnings(dataset=make_dataset(in_blocks)):
        assert "blocks of one class" in warning
    (warning,) = list_warnings(swapped)
    assert warning.startswith("Far below chance")
    (warning,) = list_warnings(dataset=make_dataset(ordinary, swapped))
    assert "subject 2 (" in warning and "subject 1" not in warning


def test_live_warns_of_blocks_only_if_it_learns_from_their_labels(decoder):
    for labels, online_lr, n_warnings in (BLOCKS, 0.1, 1), (BLOCKS, 0, 0), (SHUFFLED, 0.1, 0):
        result = bcibench.run_live(decoder, make_raw(labels, 3), online_lr=online_lr, step=32, track=False)
        assert sum("blocks of one class" in text for text in result.summary["warnings"]) == n_warnings


def test_missing_held_out_trials_are_counted(decoder, caplog):
    assert len(load_held_out_trials(decoder)[1]) == 40 and "held-out" not in caplog.text
    provenance = replace(decoder.provenance, held_out=[*decoder.provenance.held_out[3:], "gone", "gone too"])
    assert len(load_held_out_trials(decoder.changed(provenance=provenance))[1]) == 37
    assert "2 of the decoder's 39 held-out trials" in caplog.text
