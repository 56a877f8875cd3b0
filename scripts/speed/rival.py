"""Time braindecode, the library that the speed benchmarks compare bcibench with.

`timing.BraindecodeProcess` starts this script as a process of its own. Each line on the standard input names
a piece of work, and is answered by a line with the seconds that it took:

- "window": EEGNet's prediction for a single window.
- "eegnet" or "shallow": a training epoch of EEGNet or of the Shallow ConvNet.
- The name of a braindecode class, such as "ATCNet": a training epoch of that network.

The inputs are noise, with the same shapes and batch sizes as on bcibench's side in `networks.py`.
"""

import functools
import statistics
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import torch

from bcibench.models.braindecode_models import import_braindecode_classifiers

warnings.simplefilter("ignore")
torch.set_num_threads(1)
NETWORK_CLASSES = import_braindecode_classifiers()

from braindecode import EEGClassifier  # noqa: E402

N_WINDOWS = 40
N_WARM_UP_WINDOWS = 10  # the first of the windows, which do not count


class TrainingTask(NamedTuple):
    """A network, and the size of the data that it is trained on."""

    network: torch.nn.Module
    data_shape: tuple[int, int, int]
    """(trials, channels, samples)"""
    batch_size: int
    n_classes: int


def build_eegnet() -> torch.nn.Module:
    """Build braindecode's EEGNet with the kernel length and dropout of bcibench's default."""
    return NETWORK_CLASSES["EEGNet"](n_chans=64, n_outputs=2, n_times=480, kernel_length=80, drop_prob=0.4)


def build_training_task(work: str) -> TrainingTask:
    """Build the network that `work` names, and say what it is trained on."""
    if work == "eegnet":
        return TrainingTask(build_eegnet(), data_shape=(320, 64, 480), batch_size=16, n_classes=2)
    if work == "shallow":
        network = NETWORK_CLASSES["ShallowFBCSPNet"](22, 4, 1125)
        return TrainingTask(network, data_shape=(240, 22, 1125), batch_size=60, n_classes=4)
    network = NETWORK_CLASSES[work](n_chans=22, n_outputs=4, n_times=1000)
    return TrainingTask(network, data_shape=(96, 22, 1000), batch_size=32, n_classes=4)


@functools.cache
def prepare_training(work: str) -> tuple[EEGClassifier, np.ndarray, np.ndarray]:
    """Return a classifier that has been warmed up on two batches, with its trials and labels."""
    task = build_training_task(work)
    trials = 10 * np.random.default_rng(0).standard_normal(task.data_shape, np.float32)
    labels = np.arange(len(trials)) % task.n_classes
    classifier = EEGClassifier(
        task.network,
        optimizer=torch.optim.Adam,
        batch_size=task.batch_size,
        max_epochs=1,
        train_split=None,
        verbose=0,
    )
    n_warm_up_trials = 2 * task.batch_size
    return classifier.fit(trials[:n_warm_up_trials], labels[:n_warm_up_trials]), trials, labels


def time_epoch(work: str) -> float:
    """Train for one more epoch, and return the seconds that braindecode itself reports for it."""
    classifier, trials, labels = prepare_training(work)
    return classifier.partial_fit(trials, labels).history[-1, "dur"]


def time_window() -> float:
    """Return the median seconds that EEGNet takes to predict one window of 64 channels and 480 samples."""
    network = build_eegnet().eval()
    window = torch.randn(1, 64, 480)
    seconds = []
    with torch.inference_mode():
        for _ in range(N_WINDOWS):
            start_time = time.perf_counter()
            network(window)
            seconds.append(time.perf_counter() - start_time)
    return statistics.median(seconds[N_WARM_UP_WINDOWS:])


def main() -> None:
    for line in sys.stdin:
        work = line.strip()
        seconds = time_window() if work == "window" else time_epoch(work)
        print(seconds, flush=True)


if __name__ == "__main__":
    main()
