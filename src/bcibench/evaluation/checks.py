"""Checking that an experiment's parts fit together, before any time is spent on training.

`make_plan` in `experiment.py` calls these. What cannot work raises an error. What works, but is probably
not what the user meant, is returned as a list of warnings.

`layout` is always that of the model's input: the channels and length after cropping and preprocessing.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bcibench.data.trials import Trials
from bcibench.errors import InputError, LeakageError, listing
from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, Model, NetworkModel
from bcibench.preprocessing.crops import Examples
from bcibench.preprocessing.evoked import Baseline
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Fold
from bcibench.protocols.finetune import FineTune
from bcibench.training.augmentation import Augmentation
from bcibench.training.settings import Training
from bcibench.utils.files import read_json

if TYPE_CHECKING:
    from torch import nn

_ROUNDING_SECONDS = 1e-9  # two times that differ by less count as equal


def collect_mirror_warnings(augmentation: Augmentation, classes: Sequence[str]) -> list[str]:
    """Warn if the hemispheres are mirrored but no class is named left or right, so that no label changes."""
    if not augmentation.mirror or re.search("left|right", " ".join(classes).lower()):
        return []
    return [
        "augmentation.mirror swaps the hemispheres and keeps the classes, since none is named left or "
        "right. If they are sides, name them so; or set augmentation.mirror=0."
    ]


def collect_baseline_warnings(steps: Sequence[Step], window_start: float) -> list[str]:
    """Warn of each baseline that ends after the cue. `window_start` is in seconds from the cue."""
    warnings = []
    for step in steps:
        if isinstance(step, Baseline) and window_start > _ROUNDING_SECONDS - step.seconds:
            warnings.append(
                f"preprocessing.baseline takes the window's first {step.seconds:g} s, which reach past the "
                f"cue. Let dataset.window begin at {-step.seconds:g}."
            )
    return warnings


def check_augmentation(
    augmentation: Augmentation, layout: Layout, classes: Sequence[str], target: int | None
) -> None:
    """Set up the oversampling and the random changes once, only so that they raise if they are going to.

    `target` is the index of the class that `dataset.target` names, if it names one.
    """
    blank_trials = np.zeros((2, layout.n_channels, layout.n_samples), np.float32)
    augmentation.oversample(Examples.whole(blank_trials, np.arange(2)), target)
    augmentation.perturbation(layout, classes)


def check_classical_model(
    model: ClassicalModel, augmentation: Augmentation, layout: Layout, classes: Sequence[str]
) -> None:
    """Raise if a classical model cannot take this input, or is combined with augmentation of batches."""
    model.check(layout)
    if augmentation.perturbation(layout, classes) is not None:
        raise InputError(
            f"augmentation: random changes apply to batches, and {model.title} is fitted "
            "in one go. Keep only crops and copies, or choose a network."
        )


def check_network(
    model: Model, training: Training, tuning: FineTune | None, layout: Layout, n_classes: int
) -> list[str]:
    """Build the network and pass a random batch through it, and return the warnings about it.

    This also tries the device, the pretrained weights, the freezing of layers for fine-tuning, and the
    callbacks. The network is then thrown away, and PyTorch's random generator is left as it was.
    """
    import torch

    from bcibench.decoder.storage import list_missing_graph_warnings
    from bcibench.models.network import freeze_first_layers
    from bcibench.models.pretrained import load_weights
    from bcibench.training.devices import choose_device

    assert isinstance(model, NetworkModel)
    choose_device(training.device)
    batch_shape = (min(2, training.batch_size), layout.n_channels, layout.n_samples)
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        network = model.build(layout, n_classes)
        # braindecode's models leave here the warnings that they gave while they were built.
        warnings = [f"{model.title}: {note}" for note in getattr(network, "_bcibench_notes", ())]
        if model.weights:
            warnings += load_weights(network, model.weights)
        _check_output(network, model.title, batch_shape, n_classes)
    if tuning:
        freeze_first_layers(network, tuning.freeze)
    if training.callbacks:
        from bcibench.training.callbacks import prepare_callbacks

        prepare_callbacks(training)
    return [*warnings, *list_missing_graph_warnings(model, network, layout)]


def _check_output(network: "nn.Module", title: str, batch_shape: tuple[int, ...], n_classes: int) -> None:
    """Raise unless the network turns a batch (batch, channels, samples) into logits (batch, classes)."""
    import torch

    try:
        output = network(torch.randn(batch_shape))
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
            f"model: {title} must return logits of shape (batch, {n_classes}); it gave {shape_or_type}."
        )


def check_pretrained_weights(model: Model, trials: Trials, folds: Sequence[Fold]) -> None:
    """Raise a LeakageError if `model.weights` were trained on any trial that a fold tests.

    That can be known only of weights in the folder of a saved Decoder, whose decoder.json has the digests
    of its training trials. If the protocol promises to test on new subjects, it is leakage too if the
    weights were trained on other trials of a tested recording.
    """
    weights = getattr(model, "weights", None)
    if not weights:
        return
    manifest_path = Path(weights).expanduser().with_name("decoder.json")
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
