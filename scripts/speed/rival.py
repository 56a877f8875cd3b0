"""braindecode in a process of its own: reads the name of a piece of work, and prints its seconds."""

import functools
import statistics
import sys
import time
import warnings

import numpy as np
import torch

from bcibench.models.braindecode_models import classifiers

warnings.simplefilter("ignore")
torch.set_num_threads(1)
MODELS = classifiers()

from braindecode import EEGClassifier  # noqa: E402


def eegnet() -> torch.nn.Module:
    return MODELS["EEGNet"](n_chans=64, n_outputs=2, n_times=480, kernel_length=80, drop_prob=0.4)


@functools.cache
def prepared(work: str) -> tuple[EEGClassifier, np.ndarray, np.ndarray]:
    if work == "eegnet":
        network, shape, batch, n_classes = eegnet(), (320, 64, 480), 16, 2
    elif work == "shallow":
        network, shape, batch, n_classes = MODELS["ShallowFBCSPNet"](22, 4, 1125), (240, 22, 1125), 60, 4
    else:
        network, shape, batch, n_classes = (
            MODELS[work](n_chans=22, n_outputs=4, n_times=1000),
            (96, 22, 1000),
            32,
            4,
        )
    x, y = 10 * np.random.default_rng(0).standard_normal(shape, np.float32), np.arange(shape[0]) % n_classes
    classifier = EEGClassifier(
        network, optimizer=torch.optim.Adam, batch_size=batch, max_epochs=1, train_split=None, verbose=0
    )
    return classifier.fit(x[: 2 * batch], y[: 2 * batch]), x, y


def epoch(work: str) -> float:
    classifier, x, y = prepared(work)
    return classifier.partial_fit(x, y).history[-1, "dur"]


def window() -> float:
    network, x, seconds = eegnet().eval(), torch.randn(1, 64, 480), []
    with torch.inference_mode():
        for _ in range(40):
            began = time.perf_counter()
            network(x)
            seconds.append(time.perf_counter() - began)
    return statistics.median(seconds[10:])


for line in sys.stdin:
    print(window() if line.strip() == "window" else epoch(line.strip()), flush=True)
