"""Check that each of braindecode's classifiers works in bcibench, from training to export.

usage: python scripts/check_braindecode.py [--parameters] [NAME ...]

Each network is trained for one epoch on noise. Its decoder is then loaded from disk, must repeat the run's
probabilities both offline and live, and is exported to ONNX. This tests that the stages work, and not how
well the network decodes. A line is printed for each network, with the first stage that failed and why.
Without names, all networks are checked.

With --parameters, another and quicker check is made in its place: each parameter that moves in a plain
PyTorch loop must move in `bcibench.run` too, from the same initial weights.
"""

import logging
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import torch

import bcibench
from bcibench.layout import Layout
from bcibench.models.braindecode_models import Braindecode, import_braindecode_classifiers
from bcibench.models.fast import external_networks

N_TRIALS = 6  # of each subject, alternating between the classes "a" and "b"
TEST_SUBJECT = 2  # subject 1 is trained on
MAX_MESSAGE_LENGTH = 300

# For --parameters. A step of Adam changes a weight by about the learning rate, whatever its gradient's size.
N_STEPS = 3
LEARNING_RATE = 1e-3
SMALLEST_MOVE = LEARNING_RATE / 100
# A gradient below this share of the network's largest may be only rounding error, as is that of a bias
# before a batch norm. Adam moves such a parameter too, but a loop that rounds differently need not.
ROUNDING_SHARE = 1e-5


class TrialFormat(NamedTuple):
    """The sampling rate, length and channels of the trials that a network is checked with."""

    sfreq: float = 250
    seconds: float = 4
    channels: tuple[str, ...] = ("Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Pz", "O1", "O2")


# These networks refuse the default format, so each gets the one that it was designed for.
SPECIAL_FORMATS = {
    "AttnSleep": TrialFormat(sfreq=100, seconds=30, channels=("C3",)),
    "USleep": TrialFormat(sfreq=128, seconds=30, channels=("C3", "C4")),
    "ZUNA": TrialFormat(sfreq=256),
}


def make_noise_recording(trial_format: TrialFormat, seed: int) -> mne.io.Raw:
    """Make a recording of 10 µV white noise, with trials that follow each other without a pause."""
    sfreq, seconds, channels = trial_format
    n_samples = round(sfreq * (N_TRIALS * seconds + 1))
    signal = np.random.default_rng(seed).normal(0, 1e-5, (len(channels), n_samples))
    raw = mne.io.RawArray(signal, mne.create_info(list(channels), sfreq, "eeg"), verbose=False)
    onsets = seconds * np.arange(N_TRIALS)
    return raw.set_annotations(mne.Annotations(onsets, 0, ["a", "b"] * (N_TRIALS // 2)))


def check(name: str) -> str:
    """Take one network through all stages, and return a verdict that starts with "passes" or "fails"."""
    trial_format = SPECIAL_FORMATS.get(name, TrialFormat())
    raws = {subject: make_noise_recording(trial_format, seed=subject) for subject in (1, TEST_SUBJECT)}
    test_raw = raws[TEST_SUBJECT]
    data = bcibench.from_mne(raws, events={"a": "a", "b": "b"}, window=(0, trial_format.seconds))
    overrides = {
        "model.name": name,
        "training.epochs": 1,
        "training.lr": 1e-4,
        "protocol.test_subjects": [TEST_SUBJECT],
    }
    stage = "train"
    try:
        result = bcibench.run(
            data,
            "braindecode",
            preprocessing="zscore",
            protocol="subject_holdout",
            overrides=overrides,
            track=False,
        )

        stage = "store"
        decoder = bcibench.load(result)

        stage = "predict"
        run_probabilities = result.predictions[["p_a", "p_b"]].to_numpy()
        np.testing.assert_allclose(decoder.predict_proba(test_raw), run_probabilities, atol=1e-4)

        stage = "live"
        # With a step of one trial, the sliding window falls exactly on each trial in turn.
        trial_samples = round(trial_format.sfreq * trial_format.seconds)
        live_predictions = bcibench.run_live(decoder, test_raw, step=trial_samples, track=False).predictions
        live_probabilities = live_predictions[["p_a", "p_b"]].to_numpy()[:N_TRIALS]
        np.testing.assert_allclose(live_probabilities, run_probabilities, atol=1e-3)

        stage = "export"
        export_summary = bcibench.export(decoder, track=False).summary
    except Exception as error:
        return describe_failure(stage, error)
    return ", ".join([f"passes at opset {export_summary['opset']}", *list_remarks(decoder, export_summary)])


def check_parameters(name: str) -> str:
    """Compare which parameters move in a plain loop and in `run`. The verdict is as for `check`."""
    trial_format = SPECIAL_FORMATS.get(name, TrialFormat())
    sfreq, seconds, channels = trial_format
    layout = Layout(channels, ("eeg",) * len(channels), sfreq, round(sfreq * seconds))
    raws = {subject: make_noise_recording(trial_format, seed=subject) for subject in (1, TEST_SUBJECT)}
    data = bcibench.from_mne(raws, events={"a": "a", "b": "b"}, window=(0, seconds))
    weights_file = str(Path("initial.pt").resolve())
    overrides = {
        "model.name": name,
        "model.weights": weights_file,
        "training.epochs": N_STEPS,  # all trials fit into one batch
        "training.lr": LEARNING_RATE,
        "training.weight_decay": 0,
        "protocol.test_subjects": [TEST_SUBJECT],
    }
    stage = "build"
    try:
        torch.manual_seed(0)
        network = Braindecode(name=name).build(layout, n_classes=2)
        x = torch.randn(N_TRIALS, layout.n_channels, layout.n_samples)
        with torch.no_grad():
            network.eval()(x)  # a max-norm layer clips its weights now, which must not count as training
        torch.save(network.state_dict(), weights_file)
        initial = {key: weight.detach().clone() for key, weight in network.named_parameters()}

        stage = "plain loop"
        expected = train_plainly(network, x) & find_moved(network, initial)

        stage = "train"
        result = bcibench.run(
            data,
            "braindecode",
            preprocessing="zscore",
            protocol="subject_holdout",
            overrides=overrides,
            track=False,
        )
        frozen = expected - find_moved(bcibench.load(result).predictor.network, initial)
    except Exception as error:
        return describe_failure(stage, error)
    if frozen:
        return f"fails: these move only in the plain loop: {', '.join(sorted(frozen))}"
    return f"passes: all {len(expected)} of its {len(initial)} parameters that learn in a plain loop move"


def train_plainly(network: torch.nn.Module, x: torch.Tensor) -> set[str]:
    """Take a few steps of Adam on the trials x, and name the parameters that got a real gradient."""
    optimizer = torch.optim.Adam(network.parameters(), lr=LEARNING_RATE)
    labels = torch.arange(len(x)) % 2
    with_gradient = set()
    network.train()
    for _ in range(N_STEPS):
        optimizer.zero_grad()
        output = network(x)
        logits = output[0] if isinstance(output, tuple) else output
        torch.nn.functional.cross_entropy(logits, labels).backward()
        sizes = {
            key: float(weight.grad.abs().max())
            for key, weight in network.named_parameters()
            if weight.grad is not None
        }
        threshold = ROUNDING_SHARE * max(sizes.values())
        with_gradient |= {key for key, size in sizes.items() if size > threshold}
        optimizer.step()
    return with_gradient


def find_moved(network: torch.nn.Module, initial: Mapping[str, torch.Tensor]) -> set[str]:
    """Name the parameters that differ from their initial values."""
    return {
        key
        for key, weight in network.named_parameters()
        if ((weight - initial[key]).abs() > SMALLEST_MOVE).any()
    }


def describe_failure(stage: str, error: Exception) -> str:
    """Write the verdict for an error, on one line."""
    message = " ".join(str(error).split())[:MAX_MESSAGE_LENGTH]
    return f"fails at {stage}: {type(error).__name__}: {message}"


def list_remarks(decoder: bcibench.Decoder, export_summary: Mapping[str, Any]) -> list[str]:
    """List what else is worth knowing about a network that passes.

    - "looped": its exported graph runs a loop (ONNX's Scan operator).
    - "no fp16": the export did not check it in half precision.
    - "fast": bcibench can train it with its faster form of the first convolutions.
    """
    remarks = []
    if "Scan" in export_summary["operators"]:
        remarks.append("looped")
    if "fp16_emulated" not in export_summary["checks"]:
        remarks.append("no fp16")
    network_input = decoder.fitted.output
    batch = torch.randn((2, network_input.n_channels, network_input.n_samples))
    if external_networks.accelerate(decoder.predictor.network.train(), batch):
        remarks.append("fast")
    return remarks


def main() -> None:
    """Check the networks one by one, each with a temporary folder for its results and its cache."""
    logging.basicConfig(level=logging.ERROR)
    warnings.simplefilter("ignore")
    check_network = check_parameters if "--parameters" in sys.argv else check
    names = [word for word in sys.argv[1:] if word != "--parameters"] or list(
        import_braindecode_classifiers()
    )
    n_passed = 0
    for name in names:
        with tempfile.TemporaryDirectory() as temporary_folder:
            os.chdir(temporary_folder)
            os.environ["BCIBENCH_CACHE"] = temporary_folder
            start_time = time.monotonic()
            verdict = check_network(name)
        if verdict.startswith("passes"):
            n_passed += 1
        print(f"{name}: {verdict} ({time.monotonic() - start_time:.0f} s)", flush=True)
    print(f"{n_passed} of {len(names)} pass.")


if __name__ == "__main__":
    main()
