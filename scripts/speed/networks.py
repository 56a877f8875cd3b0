"""Benchmarks of training epochs, of predicting one window, and of live decoding.

Each `time_...` function is a section of `python scripts/speed`, and yields rows of its table. Where a row
compares with braindecode, `rival.py` trains or runs braindecode's network on data of the same shape.

On a CPU, bcibench computes its networks in a rearranged form that needs less arithmetic. "Layer by layer",
or `model.path=plain`, is the same network computed in the ordinary way.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from timing import (
    ONE_FOLD,
    SFREQ,
    BraindecodeProcess,
    Row,
    compare_times,
    format_duration,
    make_dataset_overrides,
    make_epoch_timer,
    make_layout,
    make_timer,
    run_command,
    time_in_turn,
)

from bcibench.data.datasets.base import Dataset
from bcibench.decoder.loading import load_decoder
from bcibench.decoder.onnx_graph import trace_graph
from bcibench.deploy.folding import fold_decoder
from bcibench.deploy.runner import OnnxRuntime
from bcibench.deploy.runtimes import open_runtime
from bcibench.live.decisions import DecisionRule
from bcibench.live.engine import Engine
from bcibench.live.session import run_session
from bcibench.live.sinks import PredictionLog
from bcibench.live.source import Replay
from bcibench.models.eegnet import EEGNet
from bcibench.training.devices import configure_computation

# Overrides of `bcibench run`. The default model, EEGNet, on 320 training trials of 64 channels x 480 samples.
EEGNET_RUN = [*make_dataset_overrides(n_channels=64, n_subjects=11, trials_per_class=16), *ONE_FOLD]
# Added to EEGNET_RUN: half as many trials, each cut into two crops, so that an epoch has as many inputs.
WITH_CROPS = [
    "dataset.trials_per_run=8",
    "dataset.window=[0,4]",
    "augmentation.crops=2",
    "augmentation.crop_seconds=3",
]
# The Shallow ConvNet on 240 training trials of 22 x 1125, the shape of BCI Competition IV 2a.
SHALLOW_CONVNET_RUN = [
    *make_dataset_overrides(n_channels=22, n_subjects=7, trials_per_class=10, sfreq=250),
    *ONE_FOLD,
    "dataset.n_classes=4",
    "dataset.window=[-0.5,4]",
    "model=shallow_convnet",
    "preprocessing=microvolts",
    "training=adamw",
    "training.batch_size=60",
]
# One of braindecode's networks on 96 training trials of 22 x 1000.
BRAINDECODE_NETWORK_RUN = [
    *make_dataset_overrides(n_channels=22, n_subjects=3, trials_per_class=12, sfreq=250),
    *ONE_FOLD,
    "dataset.n_classes=4",
    "dataset.window=[0,4]",
    "model=braindecode",
    "preprocessing=microvolts",
    "training.batch_size=32",
    "training.lr=0.001",
]
# How many epochs each of braindecode's networks is trained for. The slower ones get fewer.
EPOCHS_OF_NETWORK = {"ATCNet": 15, "CTNet": 15, "EEGConformer": 6, "TCFormer": 6, "MSVTNet": 10, "EEGNet": 40}
REPLAY_SECONDS = 120


def time_epochs(braindecode: BraindecodeProcess | None) -> Iterator[Row]:
    """Time a training epoch of bcibench's EEGNet and Shallow ConvNet, against those of braindecode."""
    timers = {
        "layer_by_layer": make_epoch_timer(1, *EEGNET_RUN, "model.path=plain"),
        "eegnet": make_epoch_timer(100, *EEGNET_RUN),
        "crops": make_epoch_timer(30, *EEGNET_RUN, *WITH_CROPS),
        "augmented": make_epoch_timer(20, *EEGNET_RUN, "augmentation=perturb"),
        "noisy": make_epoch_timer(10, *EEGNET_RUN, "augmentation=perturb", "augmentation.noise=0.1"),
        "shallow": make_epoch_timer(15, *SHALLOW_CONVNET_RUN),
        "wang": make_epoch_timer(30, *EEGNET_RUN, "model=eegnet_wang", "preprocessing=microvolts"),
    }
    if braindecode:
        timers["braindecode_eegnet"] = braindecode.make_timer("eegnet")
        timers["braindecode_shallow"] = braindecode.make_timer("shallow")
    make_epoch_timer(1, *EEGNET_RUN)()  # a first run makes the imports, caches the trials and compiles
    seconds = dict(zip(timers, time_in_turn(list(timers.values()), rounds=5), strict=True))

    work = "EEGNet epoch, 320 of 64 x 480, batch 16"
    yield compare_times(work, seconds["eegnet"], "layer by layer", seconds["layer_by_layer"])
    if braindecode:
        reference = seconds["braindecode_eegnet"]
        yield compare_times("the same", seconds["eegnet"], "braindecode", reference)
        yield compare_times("the same with crops", seconds["crops"], "braindecode without", reference)
        yield compare_times(
            "the same with augmentation", seconds["augmented"], "braindecode without", reference
        )
        yield compare_times(
            "the same with white noise too", seconds["noisy"], "braindecode without", reference
        )
        work = "Shallow ConvNet epoch, 240 of 22 x 1125, batch 60"
        yield compare_times(work, seconds["shallow"], "braindecode", seconds["braindecode_shallow"])
    yield Row("an epoch of Wang's EEGNet, 320 of 64 x 480", format_duration(seconds["wang"]))


def time_braindecode_networks(braindecode: BraindecodeProcess | None) -> Iterator[Row]:
    """Time an epoch of braindecode's own networks in `bcibench run`, against braindecode's EEGClassifier."""
    if braindecode is None:
        return
    for name, n_epochs in EPOCHS_OF_NETWORK.items():
        timers = [
            make_epoch_timer(n_epochs, *BRAINDECODE_NETWORK_RUN, f"model.name={name}"),
            braindecode.make_timer(name),
        ]
        in_bcibench, in_braindecode = time_in_turn(timers, rounds=3)
        work = f"{name} epoch, 96 of 22 x 1000, batch 32"
        yield compare_times(work, in_bcibench, "braindecode", in_braindecode)


def time_single_window(braindecode: BraindecodeProcess | None) -> Iterator[Row]:
    """Time EEGNet's prediction for one window as `bcibench live` makes it.

    It is compared with an ordinary ONNX export of the layer-by-layer network, and with braindecode.
    """
    decoder = load_decoder(_train_eegnet())
    n_classes = 2
    max_batch_size = 1
    live_runtime = open_runtime(fold_decoder(decoder), n_classes, "onnxruntime", max_batch_size)
    layout = make_layout(64, 480)
    onnx_opset = 11
    plain_runtime = OnnxRuntime(
        trace_graph(EEGNet(path="plain").build(layout, n_classes), layout, onnx_opset)
    )

    window = 1e-5 * np.random.default_rng(0).standard_normal((1, 64, 480), np.float32)
    timers = {
        "live": make_timer(lambda: live_runtime(window), repeats=300, warm_up=20),
        "plain": make_timer(lambda: plain_runtime(window), repeats=50, warm_up=5),
    }
    if braindecode:
        timers["braindecode"] = braindecode.make_timer("window")
    # A round is too short to average over the machine's changes of speed, so there are many rounds.
    seconds = dict(zip(timers, time_in_turn(list(timers.values()), rounds=61), strict=True))

    yield compare_times(
        "one EEGNet window in ONNX Runtime", seconds["live"], "a plain export", seconds["plain"]
    )
    if braindecode:
        yield compare_times("the same", seconds["live"], "braindecode in PyTorch", seconds["braindecode"])


def time_live_decoding(_: BraindecodeProcess | None) -> Iterator[Row]:
    """Replay a recording through the live decoder, which predicts at every sample.

    When samples come one by one, the delay is compared with the time between two samples. When they come in
    large chunks, the whole time of decoding is given.
    """
    decoder = load_decoder(_train_eegnet())
    # The training data's simulator, with ten trials of each of the two classes, gives two minutes of EEG.
    dataset = Dataset.restore({**decoder.provenance.dataset, "trials_per_run": 10})
    recording = next(iter(dataset.read(dataset.sources()[0])))

    def replay(samples_per_chunk: int | None):
        source = Replay(recording, chunk=samples_per_chunk)
        engine = Engine(decoder, SFREQ)
        sinks = [PredictionLog(Path("log.csv"), decoder.classes)]
        return run_session(source, engine, DecisionRule(), sinks, REPLAY_SECONDS)

    with configure_computation(1):  # on one thread
        sample_by_sample = replay(samples_per_chunk=1)
        in_large_chunks = replay(samples_per_chunk=None)
    delay_seconds = (sample_by_sample.delay_ms(0.99) or 0) / 1e3
    yield compare_times("live, a prediction per sample: p99", delay_seconds, "one sample", 1 / SFREQ)
    yield Row("live: decoding a 2-minute replay", format_duration(in_large_chunks.decoding_seconds))


def _train_eegnet() -> Path:
    """Train EEGNet for one epoch, since only its speed matters, and return the folder of its decoder."""
    result = run_command("run", *EEGNET_RUN, "training.epochs=1")
    return Path(result["folds"][0]["decoder"])
