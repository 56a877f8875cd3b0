"""Take each of braindecode's classifiers through train, store, predict, live and export, on synthetic data.

usage: python scripts/check_braindecode.py [NAME ...]

It prints a line for each, with the first stage that failed and why.
"""

import logging
import os
import sys
import tempfile
import time
import warnings

import mne
import numpy as np
import torch

import bcibench
from bcibench.models.braindecode_models import classifiers
from bcibench.models.fast import foreign

CHANNELS = "Fp1 Fp2 F3 F4 C3 Cz C4 P3 P4 Pz O1 O2".split()
NEEDS = {  # what those that refuse 12 channels for 4 s at 250 Hz are built for
    "AttnSleep": {"sfreq": 100, "seconds": 30, "channels": ["C3"]},
    "USleep": {"sfreq": 128, "seconds": 30, "channels": ["C3", "C4"]},
    "ZUNA": {"sfreq": 256},
}


def recording(sfreq: float, seconds: float, channels: list[str], seed: int) -> mne.io.Raw:
    signal = np.random.default_rng(seed).normal(0, 1e-5, (len(channels), round(sfreq * (6 * seconds + 1))))
    raw = mne.io.RawArray(signal, mne.create_info(channels, sfreq, "eeg"), verbose=False)
    return raw.set_annotations(mne.Annotations(seconds * np.arange(6), 0, ["a", "b"] * 3))


def check(name: str) -> str:
    """'passes', perhaps with remarks; or the stage that failed, and its message."""
    needs = dict(NEEDS.get(name, {}))
    sfreq, seconds, channels = (
        needs.pop("sfreq", 250),
        needs.pop("seconds", 4),
        needs.pop("channels", CHANNELS),
    )
    raws = {subject: recording(sfreq, seconds, channels, subject) for subject in (1, 2)}
    data = bcibench.from_mne(raws, events={"a": "a", "b": "b"}, window=(0, seconds))
    options = {"model.name": name, "training.epochs": 1, "training.lr": 1e-4, "protocol.test_subjects": [2]}
    options |= {f"model.{key}": value for key, value in needs.items()}
    stage, remarks = "train", []
    try:
        result = bcibench.run(
            data,
            "braindecode",
            preprocessing="zscore",
            protocol="subject_holdout",
            overrides=options,
            track=False,
        )
        stage = "store"
        decoder = bcibench.load(result)
        stage = "predict"
        scored = result.predictions[["p_a", "p_b"]].to_numpy()
        np.testing.assert_allclose(decoder.predict_proba(raws[2]), scored, atol=1e-4)
        stage = "live"
        live = bcibench.run_live(decoder, raws[2], step=round(sfreq * seconds), track=False).predictions
        np.testing.assert_allclose(live[["p_a", "p_b"]].to_numpy()[:6], scored, atol=1e-3)
        stage = "export"
        exported = bcibench.export(decoder, track=False).summary
    except Exception as error:
        return f"fails at {stage}: {type(error).__name__}: {' '.join(str(error).split())[:300]}"
    remarks += ["looped"] if "Scan" in exported["operators"] else []
    remarks += [] if "fp16_emulated" in exported["checks"] else ["no fp16"]
    shape = (2, decoder.fitted.output.n_channels, decoder.fitted.output.n_samples)
    sample = torch.randn(shape)
    remarks += ["fast"] if foreign.accelerate(decoder.predictor.network.train(), sample) else []
    return ", ".join([f"passes at opset {exported['opset']}", *remarks])


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    warnings.simplefilter("ignore")
    passed, names = 0, sys.argv[1:] or list(classifiers())
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            os.environ["BCIBENCH_CACHE"], began = scratch, time.monotonic()
            verdict = check(name)
        passed += verdict.startswith("passes")
        print(f"{name}: {verdict} ({time.monotonic() - began:.0f} s)", flush=True)
    print(f"{passed} of {len(names)} pass.")
