"""A decoder knows the baseline of its training Epochs from their files, as it does from the objects."""

import mne
import numpy as np
import pytest

import bcibench


@pytest.mark.slow
@pytest.mark.parametrize("baseline", [(None, 0), None])
def test_a_raw_is_warned_of_the_baseline_of_epochs_in_files(tmp_path, baseline):
    signal = np.random.default_rng(0).normal(0, 1e-5, (2, 64 * 84))
    raw = mne.io.RawArray(signal, mne.create_info(["C3", "C4"], 64, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(1 + 2 * np.arange(40), 0, ["a", "b"] * 20))
    epochs = mne.Epochs(raw, tmin=-0.5, tmax=1, baseline=baseline, preload=True, verbose="error")
    epochs.save(tmp_path / "s1-epo.fif", verbose="error")
    options = {"root": str(tmp_path), "pattern": "s{subject}-epo.fif", "events": {"a": "a", "b": "b"}}
    overrides = {f"dataset.{name}": value for name, value in {**options, "window": [0, 1]}.items()}
    result = bcibench.run("files", "lda", protocol="within_subject", overrides=overrides, track=False)

    def is_warned(data):
        return any(
            "baseline (-0.5 to 0 s)" in text for text in bcibench.predict(result, data).summary["warnings"]
        )

    assert is_warned(raw) == bool(baseline)
    assert not is_warned(epochs)
