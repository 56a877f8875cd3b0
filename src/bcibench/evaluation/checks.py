"""Checking that an experiment's parts fit together, before any time is spent on training.

`make_plan` in `experiment.py` calls these. What cannot work raises an error. What works, but is probably
not what the user meant, is returned as a list of warnings.

`layout` describes the model's input: its channels, sampling rate and length, after the trials have been
cropped and preprocessed. `classes` are the names of the classes.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bcibench.data.trials import Trials
from bcibench.errors import InputError, LeakageError, listing
from bcibench.layout import Layout
from bcibench.metrics.registry import METRICS
from bcibench.models.base import ClassicalModel, Model, NetworkModel
from bcibench.preprocessing.crops import Examples
from bcibench.preprocessing.evoked import Baseline
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Fold
from bcibench.protocols.finetune import FineTune
from bcibench.training.augmentation import Augmentation
from bcibench.training.own_module import check_own_methods, has_own_steps
from bcibench.training.own_parts import make_function
from bcibench.training.settings import Training
from bcibench.utils.files import read_json

if TYPE_CHECKING:
    from torch import nn

_ROUNDING_SECONDS = 1e-9  # two times that differ by less count as equal


def collect_mirror_warnings(augmentation: Augmentation, classes: Sequence[str]) -> list[str]:
    """Warn if the option `augmentation.mirror` is set, but no class has "left" or "right" in its name.

    The option swaps a trial's left and right electrodes, and swaps its label only by those two words.
    """
    if not augmentation.mirror or re.search("left|right", " ".join(classes).lower()):
        return []
    return [
        "augmentation.mirror swaps the left and right electrodes but not the classes, since none is named "
        "left or right. If the classes are two sides of the body, put left and right in their names; or set "
        "augmentation.mirror=0."
    ]


def collect_baseline_warnings(steps: Sequence[Step], window_start: float) -> list[str]:
    """Warn of each step `preprocessing=baseline` whose baseline period ends after the cue.

    That period is the first `step.seconds` of a trial, which starts `window_start` seconds from the cue.
    """
    warnings = []
    for step in steps:
        if isinstance(step, Baseline) and window_start > _ROUNDING_SECONDS - step.seconds:
            warnings.append(
                f"preprocessing.baseline takes the window's first {step.seconds:g} s, which reach past the "
                f"cue. Let dataset.window begin at {-step.seconds:g}."
            )
    return warnings


def collect_monitor_warnings(training: Training, trials: Trials, folds: Sequence[Fold]) -> list[str]:
    """Warn of the folds whose validation trials cannot be scored by the metric in `training.monitor`."""
    metric = METRICS.get(training.monitor)
    if metric is None or not metric.needs_two_classes or not training.patience:
        return []
    labels = trials.labels
    names = [
        f"'{fold.name}'"
        for fold in folds
        if any(len(np.unique(labels[rows])) == 1 for rows in (fold.valid, fold.tune_valid))
    ]
    if not names:
        return []
    return [
        f"training.monitor: {metric.title} needs two classes, and fold {listing(names, limit=4)} validates "
        "on one, so it stops by the loss. Raise training.validation, or set training.monitor=loss."
    ]


def check_augmentation(
    augmentation: Augmentation, layout: Layout, classes: Sequence[str], target: int | None
) -> None:
    """Raise if the options `augmentation.*` do not fit this input or these classes.

    The oversampling and the random changes of batches are set up once and thrown away, since doing that
    checks them. `target` is the index of the class that the option `dataset.target` names, or None.
    """
    blank_trials = np.zeros((2, layout.n_channels, layout.n_samples), np.float32)
    augmentation.oversample(Examples.whole(blank_trials, np.arange(2)), target)
    augmentation.perturbation(layout, classes)
    if augmentation.transform is not None:
        make_function(augmentation.transform, "augmentation.transform")


def check_classical_model(
    model: ClassicalModel, augmentation: Augmentation, layout: Layout, classes: Sequence[str]
) -> None:
    """Raise if a model that is not a network cannot take this input, or if batches are to be augmented."""
    model.check(layout)
    if augmentation.perturbation(layout, classes) is not None or augmentation.replaces_batches:
        raise InputError(
            f"augmentation: random changes apply to training batches, but {model.title} is fitted in one "
            "go, without batches. Keep only augmentation.crops and augmentation.copies, or choose a network."
        )


def check_network(
    model: Model,
    training: Training,
    tuning: FineTune | None,
    layout: Layout,
    n_classes: int,
    has_validation: bool = False,
) -> list[str]:
    """Build the network and pass a random batch through it, and return the warnings about it.

    This also raises if `training.device`, `model.weights`, the frozen layers or the user's callbacks or
    Lightning methods cannot be used.
    `tuning` is the protocol if that is `protocol=finetune`, and otherwise None. The network is then
    thrown away, and PyTorch's random generator is left as it was.
    """
    import torch

    from bcibench.decoder.saving import list_missing_graph_warnings
    from bcibench.models.building import build_network
    from bcibench.models.freezing import freeze_layers
    from bcibench.models.pretrained import load_weights
    from bcibench.training.devices import choose_device

    assert isinstance(model, NetworkModel)
    choose_device(training.device)  # called only to raise if that device is not available
    batch_shape = (min(2, training.batch_size), layout.n_channels, layout.n_samples)
    with torch.random.fork_rng(devices=[]), torch.no_grad():  # no GPU's generator is used here
        network = build_network(model, layout, n_classes)
        # braindecode's models leave here the warnings that they gave while they were built.
        warnings = [f"{model.title}: {note}" for note in getattr(network, "_bcibench_notes", ())]
        if model.weights:
            warnings += load_weights(network, model.weights)
        _check_output(network, model.title, batch_shape, n_classes)
    warnings += check_own_methods(type(network), training, has_validation)
    if tuning and tuning.lr and has_own_steps(type(network)):
        warnings.append(f"protocol.lr has no effect: {model.title} has its own configure_optimizers.")
    freeze_layers(network, training.freeze, "training.freeze")
    if tuning:
        freeze_layers(network, tuning.freeze)
    if training.callbacks:
        from bcibench.training.callbacks import prepare_callbacks

        prepare_callbacks(training)
    return [*warnings, *list_missing_graph_warnings(model, network, layout)]


def _check_output(network: "nn.Module", title: str, batch_shape: tuple[int, ...], n_classes: int) -> None:
    """Raise unless the network turns a batch (batch, channels, samples) into logits (batch, classes)."""
    import torch

    from bcibench.models.network import take_logits

    try:
        output = take_logits(network(torch.randn(batch_shape)))
        shape_or_type = (
            tuple(output.shape) if isinstance(output, torch.Tensor) else f"a {type(output).__name__}"
        )
    except (RuntimeError, ValueError, AssertionError, IndexError) as error:
        raise InputError(
            f"model: {title} cannot take a batch of shape {batch_shape}: {error}. "
            "Check its options against the window, channels and batch size."
        ) from None
    if shape_or_type != (batch_shape[0], n_classes):
        raise InputError(
            f"model: {title} must return logits of shape (batch, {n_classes}) "
            "or a tuple that starts with them; "
            f"it gave {shape_or_type}."
        )


def list_weights_by_fold(model: Model, n_folds: int) -> list[Path]:
    """List each fold's file if `model.weights` has `{fold}` in it, and otherwise nothing."""
    if not isinstance(model, NetworkModel) or model.for_fold(0) is model:
        return []
    return [Path(str(model.for_fold(index).weights)).expanduser() for index in range(n_folds)]


def check_pretrained_weights(model: Model, trials: Trials, folds: Sequence[Fold]) -> None:
    """Raise a LeakageError if `model.weights` were trained on any trial that a fold which uses them tests.

    That can be known only of weights in the folder of a decoder that bcibench saved. Its decoder.json has a
    hash (a "digest") of each trial and recording that it was trained on, and `trials.table` has the same
    hashes in its columns `digest` and `recording`. Other weights pass unchecked.

    If the protocol tests on new subjects, it is leakage too if the weights were trained on other trials of
    a tested recording.
    """
    paths = list_weights_by_fold(model, len(folds))
    for index, path in enumerate(paths):
        if not path.is_file():
            raise InputError(
                f"model.weights: there is no {path} for fold {index}. Save a file for each of the folds 0 to "
                f"{len(folds) - 1}."
            )
        _check_weights_file(path, trials, [folds[index]])
    weights = getattr(model, "weights", None)
    if weights and not paths:
        _check_weights_file(Path(weights).expanduser(), trials, folds)


def _check_weights_file(path: Path, trials: Trials, folds: Sequence[Fold]) -> None:
    manifest_path = path.with_name("decoder.json")
    if not manifest_path.is_file():
        return
    manifest = read_json(manifest_path)
    test_trials = trials.table.iloc[np.concatenate([fold.test for fold in folds])]
    is_leaked = test_trials["digest"].isin(manifest.get("trials", ()))
    if folds[0].new_subjects:
        is_leaked |= test_trials["recording"].isin(manifest["provenance"]["recordings"])
    if is_leaked.any():
        raise LeakageError(
            "Leakage: model.weights were trained on tested trials of subject "
            f"{listing(test_trials.loc[is_leaked, 'subject'].unique())}. "
            "Nothing was trained. Test on other people, as with protocol.test_subjects."
        )
