"""Every option does something: changing it changes what its part computes, or the user is told."""

import sys
from typing import Literal, get_args, get_origin

import numpy as np
import pandas as pd
import pytest
import torch

import bcibench as library
from bcibench.calibration.options import CalibrateOptions
from bcibench.config.building import build_experiment
from bcibench.config.composition import compose_config
from bcibench.config.groups import list_choices
from bcibench.data.cutting import cut_trials
from bcibench.data.recording import Event, Recording
from bcibench.layout import Layout
from bcibench.live.simulated_person import Demo
from bcibench.models.base import ClassicalModel, Model
from bcibench.preprocessing import ICA, Interpolate
from bcibench.preprocessing.crops import Examples
from bcibench.preprocessing.steps import SignalStep, Step
from bcibench.protocols.base import Protocol
from bcibench.protocols.folds import make_folds
from bcibench.settings import Settings
from bcibench.training.augmentation import Augmentation
from bcibench.training.settings import Training
from bcibench.training.transforms import make_batch_transform
from protocols.test_protocols import make_table
from support.cli import SMALL, bcibench
from support.signals import noise, write_bnci, write_csv, write_gdf, write_xdf
from support.signals import recording as make_recording

CHANNELS = ("C3", "Cz", "C4", "F7", "F8", "Oz")
Y = np.array([0, 1, 0, 0] * 6)
# Options that must not change the result, and are held by other tests: of speed, devices and resuming.
SAME_RESULT = {
    "path",
    "device",
    "compile",
    "checkpoint_seconds",
    "ensemble",
    "validation",
    "weights",
    "callbacks",
    "draw_test_loss",
    "online_lr",
    "batch_fields",  # test_own_module.py
}
# A value to change to, where a small step from the default would be refused or change nothing.
OTHER = {
    "bands": ((8, 14),), "blocks": ((2, 3, 3),), "milestones": (1,), "steps": 2, "patience": 1, "maps": 5,
    "crop_seconds": 1.5, "test_subjects": ("1",), "test_runs": ("1",), "train_runs": ("2",),
    "test_sessions": ("1",), "train_sessions": ("2",), "peak_to_peak": 7.0, "sigmas": 1,
    "n_train_subjects": 2, "calibration_trials": 2, "test_datasets": ("x",),
    "passes": 1, "gradient_clip": 0.01, "frequencies": {"a": 7, "b": 11}, "n_filters": 1,
    "max_norm": 0.01, "classifier_max_norm": 0.01, "spatial_max_norm": 0.01, "dense_max_norm": 0.01,
    "low": 3, "high": 20, "n_features": 3, "n_components": 3, "average_last": 2,
    "init_samples": 5, "eps": 100, "valid": 0.3, "test": 0.4, "seconds": 0.1, "penalty": 0.1,
    "optimizer": "adamw", "schedule": "cosine", "loss": "squared_error", "transform": lambda x, y: (-x, y),
    "channels": ("C3",), "by_subject": {"1": ("C4",)}, "threshold": 0.999,
}  # fmt: skip
# Settings under which an option comes into play.
NEEDS = {
    "crop_steps": {"cropped": True}, "cropped": {"crop_steps": 1}, "momentum": {"optimizer": "sgd"},
    "gamma": {"milestones": (1,)}, "schedule": {"epochs": 3}, "patience": {"validation": 0.2, "epochs": 8},
    "monitor": {"validation": 0.2, "patience": 8, "epochs": 8},
    "second_phase": {"validation": 0.2, "patience": 1},
    "crops": {"crop_seconds": 1}, "vote": {"crops": 2, "crop_seconds": 1}, "optimizer": {"weight_decay": 0.1},
    "robust": {"sigmas": 1}, "channels": {"channels": ("Cz",)},
}  # fmt: skip


def other_value(part, name):
    value, kind = getattr(part, name), type(part).model_fields[name].annotation
    if name in OTHER:
        return OTHER[name]
    if get_origin(kind) is Literal:
        return next(choice for choice in get_args(kind) if choice != value)
    if isinstance(value, tuple):
        return (value[0] + 1, *value[1:])
    return (
        not value if isinstance(value, bool) else value + 1 if kind is int else 0.75 * value if value else 0.5
    )


def of_a_model(model):
    images = 16 if "Spectrogram" in type(model).__name__ else 1
    length = 1100 if "ConvNet" in type(model).__name__ else 128 if hasattr(model, "pools") else 24
    layout = Layout(CHANNELS * images, ("eeg",) * 6 * images, 100, length, images)
    x = noise(24, layout.n_channels, length).astype("f4")
    if hasattr(model, "frequencies"):
        layout, x = layout.changed(n_samples=200), noise(24, 6, 200)
        model = model.changed(frequencies=model.frequencies or {"a": 9, "b": 10})
    if isinstance(model, ClassicalModel):
        return model.probabilities(x[:4] + 1, model.fit(x, Y, layout, 0), layout).tolist()
    torch.manual_seed(0)
    network = model.build(layout, 2)
    with torch.no_grad():
        network.constrain()
        trained, penalty = network(torch.from_numpy(x[:2])), float(network.penalty())
        return trained.tolist(), penalty, network.eval()(torch.from_numpy(x[:2])).tolist()


def of_a_step(step):
    layout = Layout(CHANNELS, ("eeg",) * 6, 200, 256)
    if isinstance(step, Interpolate):  # it acts on what it finds in a recording, such as a flat channel
        signal = noise(6, 400) * np.c_[[1, 1, 1, 1, 1, 0]]
        recording = Recording(signal, CHANNELS, layout.types, 200)
        return cut_trials(recording, [Event(0, "a")], (0, 1), [step]).data.tobytes()
    if isinstance(step, SignalStep):
        return step.start(layout)(noise(6, 1200)).tobytes()
    x = noise(24, 6, 256)
    if isinstance(step, ICA):
        x[::2, 2:5, 100:130] += x.std() * np.c_[[6, 8, 8]]  # blinks
    return step.apply(x, step.fit(x, Y, layout), layout).tobytes(), str(step.keeps(x))


def of_a_protocol(protocol):
    table = make_table(6, 10)
    third = table[(table["session"] == "2") & (table["run"] == "2")].assign(session="3", run="3")
    third = third.assign(recording=third["recording"] + "x", digest=third["digest"] + "x")
    table = pd.concat([table, third]).sort_values(["subject", "session"], kind="stable", ignore_index=True)
    table["dataset"] = np.where(table["subject"] < "4", "x", "y")
    return [
        [np.asarray(side).tolist() for side in vars(fold).values()]
        for fold in make_folds(protocol, table, "ab", 0)
    ]


def of_a_training(training):
    from bcibench.training.loop import TrainingData, train

    weights = []
    for seed in range(4 if training.validation else 1):
        torch.manual_seed(seed)
        network = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(60, 2))
        sides = [Examples.whole(noise(24, 6, 10, seed=seed + side).astype("f4"), Y) for side in (0, 1)]
        train(network, training, TrainingData(sides[0], sides[1] if training.validation else None), 0)
        weights.append(network[1].weight.tolist())
    return weights


def of_an_augmentation(augmentation):
    layout, x, y = Layout(CHANNELS, ("eeg",) * 6, 100, 300), noise(24, 6, 300).astype("f4"), Y.copy()
    if perturb := augmentation.perturbation(layout, ("left", "right")):
        perturb(x, y, np.random.default_rng(0))
    if transform := make_batch_transform(augmentation, 2):
        x = transform(torch.from_numpy(x), torch.from_numpy(y), np.random.default_rng(0))[0].numpy()
    return x.tobytes(), augmentation.pieces(layout, 1), len(augmentation.oversample(Examples.whole(x, y), 0))


EFFECTS = {
    Model: of_a_model,
    Step: of_a_step,
    Protocol: of_a_protocol,
    Training: of_a_training,
    Augmentation: of_an_augmentation,
}
TUNING = {"freeze", "epochs", "lr"}  # FineTune's, which change no split
NOT_OF = {of_a_protocol: TUNING, of_a_training: {"freeze"}}  # test_own_parts.py has training.freeze


def shipped_parts():
    found = {Training: Training(epochs=2), Augmentation: Augmentation()}
    for group in ("model", "preprocessing", "protocol"):
        for name in sorted(
            {*list_choices(group)} - {"braindecode", "riemann"}
        ):  # their options are other libraries'
            needs = ["protocol.test_subjects=[2]"] if name == "subject_holdout" else []
            part = getattr(build_experiment(compose_config([f"{group}={name}", *needs]))[0], group)
            for each in part if isinstance(part, tuple) else [part]:
                found.setdefault(type(each), each)
    return found.values()


@pytest.mark.slow
def test_changing_an_option_of_a_model_step_protocol_or_training_changes_the_outcome():
    idle, n_tried = [], 0
    for shipped in shipped_parts():
        effect = next(function for base, function in EFFECTS.items() if isinstance(shipped, base))
        for name in shipped.unused_options().keys() & type(shipped).model_fields.keys() - {"milestones"}:
            assert effect(shipped) == effect(shipped.changed(**{name: other_value(shipped, name)})), name
        for name in type(shipped).model_fields.keys() - SAME_RESULT - NOT_OF.get(effect, set()):
            part = shipped.changed(**NEEDS.get(name, {}))
            changed = part.changed(**{name: other_value(part, name)})
            n_tried += 1
            assert name not in changed.unused_options()
            if effect(part) == effect(changed):
                idle.append(f"{type(part).__name__}.{name}")
    assert idle == [] and n_tried > 150


@pytest.mark.slow
def test_every_other_option_is_read_by_a_command_that_runs(monkeypatch, physionet, tmp_path):
    """Describing, logging or checking a part reads all its options at once, and does not count."""
    read, plain = set(), object.__getattribute__

    def noting(part, name):
        if name in type(part).model_fields:
            code = sys._getframe(1).f_code
            if "/bcibench/" in code.co_filename and not any(word in code.co_qualname for word in NOT_A_USE):
                read.update((owner, name) for owner in type(part).__mro__)
        return plain(part, name)

    monkeypatch.setattr(Settings, "__getattribute__", noting, raising=False)
    monkeypatch.setenv("BCIBENCH_CACHE", str(tmp_path / "cache"))
    run_every_command(physionet, tmp_path)
    unread = {
        f"{kind.__name__}.{name}"
        for kind in descendants(Settings)
        if kind.__module__.startswith("bcibench.") and not kind.__module__.endswith("definition")
        for name in vars(kind).get("__annotations__", {}).keys() & kind.model_fields.keys()
        if (kind, name) not in read and (not issubclass(kind, tuple(EFFECTS)) or name in SAME_RESULT | TUNING)
    }
    assert unread == ELSEWHERE, sorted(unread ^ ELSEWHERE)


# Parts of the names of functions that read options only to check, copy or show them.
NOT_A_USE = (
    "unused",
    "_changed",
    "convert_to_config",
    "describe",
    "_refuse_conflicting_options",
    "_check_source_and_window",
    "__repr__",
)
ELSEWHERE = {
    # Read only on a path that the named tests take, or from a part's description.
    "PhysioNet.url",  # test_physionet.py downloads from a local server
    "Moabb.check_amplitude",  # test_moabb_sets.py
    *(f"CalibrateOptions.{name}" for name in CalibrateOptions.__annotations__),  # test_calibrate*.py
    *(f"Demo.{name}" for name in Demo.model_fields),
    "Braindecode.path",  # test_openings.py
    "CustomNetwork.path",
    "SourceOptions.board_options",
    "SourceOptions.demo",
    "UiOptions.port",  # test_caller.py
    "UiOptions.experiment",  # test_tracking.py
    "Snapshot.baseline",  # test_pitfalls.py
    "InspectOptions.pattern",  # test_inspect_folder.py
    "InspectOptions.task",  # test_inspect_proposals.py
    "ReadOptions.events_column",  # test_events_and_kinds.py
    "Snapshot.band",  # test_pitfalls.py
    "Snapshot.ready_cut",  # test_decoders.py
}


def descendants(kind):
    return {kind}.union(*map(descendants, kind.__subclasses__()))


def run_every_command(physionet, folder):
    data = ["dataset=physionet dataset.subjects=found", [f"dataset.root={physionet}"]]
    bcibench("inspect", *data, "dataset.n_classes=3")
    tuned = bcibench(
        "run protocol=finetune protocol.test_subjects=[42] training=early_stopping training.epochs=1", *data
    )
    bcibench("run model=shallow_convnet training.epochs=1", SMALL)
    bcibench("inspect dataset={a:synthetic,b:synthetic} dataset.b.seed=1")
    search = bcibench("run -m search=custom search.trials=1 model=knn model.k=1,3", SMALL)
    bcibench("compare", [search.out, search.result["run_id"]])
    bcibench(
        "reproduce visual_baselines dataset=synthetic rows=[SVM_universal] columns=[presentation] "
        "protocol.repeats=1"
    )
    explainable = bcibench("run model=csp_lda preprocessing=bandpass dataset.effect=0.8", SMALL)
    decoder, given = [f"decoder={tuned.out}"], [f"input={physionet}/S042/S042R08.edf"]
    for line in ("predict", "finetune test=0.4", "live step=160 publish=true speed=100", "export"):
        bcibench(line, decoder, given)
    bcibench("explain max_trials=8", [f"decoder={explainable.out}"])
    bcibench("bench repeats=1 batch_sizes=[1] precisions=[fp32]", decoder)
    bcibench("live stream=none markers=none timeout=0.01", decoder, status=2)

    x = 1e-5 * noise(8, 2, 50)
    library.inspect(library.from_arrays(x, [0, 1] * 4, 100))
    found = make_recording()
    write_csv(folder / "a.csv", found)
    write_xdf(folder / "a.xdf", found, np.arange(found.n_samples) / 100, [(1.0, "a")])
    write_gdf(folder / "a.gdf", ["C3"], 10 * noise(1, 1000), 100, [(100, 783)])
    np.savez(folder / "a.npz", x=10 * noise(4, 2, 100), y=[1, 2, 1, 2])
    for name in ("a.csv", "a.xdf", "a.gdf"):
        bcibench("inspect unit=V", [f"input={folder / name}"])
    bcibench(
        "inspect dataset=files dataset.pattern=*.npz dataset.sfreq=100 dataset.events={a:1,b:2} "
        "dataset.window=[0,1]",
        "dataset.axes=[trials,channels,samples]",
        [f"dataset.root={folder}"],
    )
    bcibench(
        "inspect dataset=bnci2014_004 dataset.subjects=[1]", [f"dataset.root={write_bnci(folder, '004', 1)}"]
    )
