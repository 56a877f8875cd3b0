"""Training epochs, single windows and live decoding."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from timing import HOLDOUT, Rival, Row, bcibench, duration, epoch, layout, medians, ratio, simulated, timed

from bcibench.data.datasets.base import Dataset
from bcibench.decoder.graph import trace
from bcibench.decoder.storage import load_decoder
from bcibench.deploy.folding import fold_decoder
from bcibench.deploy.runner import OnnxRuntime
from bcibench.deploy.runtimes import open_runtime
from bcibench.live.decisions import DecisionRule
from bcibench.live.engine import Engine
from bcibench.live.session import run_session
from bcibench.live.sinks import Log
from bcibench.live.source import Replay
from bcibench.models.eegnet import EEGNet
from bcibench.training.devices import computing

EEGNET = [*simulated(64, 11, 16), *HOLDOUT]  # 320 training trials


def epochs(rival: Rival | None) -> Iterator[Row]:
    crops = [
        "dataset.trials_per_run=8",
        "dataset.window=[0,4]",
        "augmentation.crops=2",
        "augmentation.crop_seconds=3",
    ]
    shallow = [*simulated(22, 7, 10, 250), *HOLDOUT, "dataset.n_classes=4", "dataset.window=[-0.5,4]"]
    shallow += [
        "model=shallow_convnet",
        "preprocessing=microvolts",
        "training=adamw",
        "training.batch_size=60",
    ]
    ours = [
        epoch(100, *EEGNET),
        epoch(30, *EEGNET, *crops),
        epoch(20, *EEGNET, "augmentation=perturb"),
        epoch(10, *EEGNET, "augmentation=perturb", "augmentation.noise=0.1"),
        epoch(15, *shallow),
        epoch(30, *EEGNET, "model=eegnet_wang", "preprocessing=microvolts"),
    ]
    theirs = [rival.timer("eegnet"), rival.timer("shallow")] if rival else []
    epoch(1, *EEGNET)()
    plain, fast, cropped, perturbed, noisy, convnet, wang, *others = medians(
        5, epoch(1, *EEGNET, "model.path=plain"), *ours, *theirs
    )
    yield ratio("EEGNet epoch, 320 of 64 x 480, batch 16", fast, "layer by layer", plain)
    if others:
        yield ratio("the same", fast, "braindecode", others[0])
        yield ratio("the same with crops", cropped, "braindecode without", others[0])
        yield ratio("the same with augmentation", perturbed, "braindecode without", others[0])
        yield ratio("the same with white noise too", noisy, "braindecode without", others[0])
        yield ratio("Shallow ConvNet epoch, 240 of 22 x 1125, batch 60", convnet, "braindecode", others[1])
    yield ["an epoch of Wang's EEGNet, 320 of 64 x 480", duration(wang), "", "", ""]


def foreign(rival: Rival | None) -> Iterator[Row]:
    """braindecode's own classes, in our loop and in its EEGClassifier."""
    data = [*simulated(22, 3, 12, 250), *HOLDOUT, "dataset.n_classes=4", "dataset.window=[0,4]"]  # 96 train
    data += ["model=braindecode", "preprocessing=microvolts", "training.batch_size=32", "training.lr=0.001"]
    lengths = {"ATCNet": 15, "CTNet": 15, "EEGConformer": 6, "TCFormer": 6, "MSVTNet": 10, "EEGNet": 40}
    for name, n_epochs in lengths.items() if rival else ():
        assert rival
        ours, theirs = medians(3, epoch(n_epochs, *data, f"model.name={name}"), rival.timer(name))
        yield ratio(f"{name} epoch, 96 of 22 x 1000, batch 32", ours, "braindecode", theirs)


def _decoder() -> Path:
    return Path(bcibench("run", *EEGNET, "training.epochs=1")["folds"][0]["decoder"])


def window(rival: Rival | None) -> Iterator[Row]:
    folded = open_runtime(fold_decoder(load_decoder(_decoder())), 2, "onnxruntime", 1)
    plain = OnnxRuntime(trace(EEGNet(path="plain").build(layout(64, 480), 2), layout(64, 480), 11))
    x = 1e-5 * np.random.default_rng(0).standard_normal((1, 64, 480), np.float32)
    theirs = [rival.timer("window")] if rival else []
    # A round is so short that it meets the machine at one speed only, so there are many.
    ours, unfolded, *others = medians(
        61, timed(lambda: folded(x), 300, 20), timed(lambda: plain(x), 50, 5), *theirs
    )
    yield ratio("one EEGNet window in ONNX Runtime", ours, "a plain export", unfolded)
    for other in others:
        yield ratio("the same", ours, "braindecode in PyTorch", other)


def live(_: Rival | None) -> Iterator[Row]:
    decoder = load_decoder(_decoder())
    dataset = Dataset.restore({**decoder.provenance.dataset, "trials_per_run": 10})
    recording = next(iter(dataset.read(dataset.sources()[0])))
    with computing(1):
        single, batched = (
            run_session(
                Replay(recording, chunk=chunk),
                Engine(decoder, 160),
                DecisionRule(),
                [Log(Path("log.csv"), decoder.classes)],
                120,
            )
            for chunk in (1, None)
        )
    yield ratio(
        "live, a prediction per sample: p99", (single.delay_ms(0.99) or 0) / 1e3, "one sample", 1 / 160
    )
    yield ["live: decoding a 2-minute replay", duration(batched.decoding_seconds), "", "", ""]
