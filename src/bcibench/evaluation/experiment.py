"""An experiment, and its plan: trials and guarded folds, checked before any training."""

import re
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

import numpy as np

from bcibench.data.datasets.base import Dataset
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.errors import InputError, LeakageError, listing
from bcibench.evaluation.summary import DataFacts
from bcibench.layout import Layout
from bcibench.metrics.registry import MetricName, MetricOrAuto, choose_metric
from bcibench.models.base import ClassicalModel, Model, NetworkModel
from bcibench.models.from_object import as_model
from bcibench.preprocessing.evoked import Baseline
from bcibench.preprocessing.examples import Crops, Examples
from bcibench.preprocessing.pipeline import layouts, split_steps
from bcibench.preprocessing.steps import Step
from bcibench.protocols.across import SubjectKFold
from bcibench.protocols.base import Fold, Protocol
from bcibench.protocols.finetune import FineTune
from bcibench.protocols.fold_warnings import fold_warnings
from bcibench.protocols.folds import make_folds
from bcibench.protocols.nested import SetAside
from bcibench.settings import Settings
from bcibench.training.augmentation import Augmentation
from bcibench.training.settings import Training
from bcibench.utils.digests import (
    installed_versions,
    json_digest,
    options_digest,
    package_digest,
    plugin_digest,
)
from bcibench.utils.files import read_json


@dataclass(frozen=True)
class Experiment:
    """Everything on which the predictions depend."""

    dataset: Dataset
    model: Model
    preprocessing: tuple[Step, ...] = ()
    training: Training = field(default_factory=Training)
    protocol: Protocol = field(default_factory=SubjectKFold)
    augmentation: Augmentation = field(default_factory=Augmentation)
    seed: int = 0
    shuffle_labels: bool = False
    metric: MetricOrAuto = "auto"
    """It scores the predictions, and is no part of their description."""

    def __post_init__(self) -> None:
        if self.model is not None and not isinstance(self.model, Model):
            object.__setattr__(self, "model", as_model(self.model))

    def changed(self, **values: Any) -> Self:
        return replace(self, **values)

    def describe(self) -> dict[str, Any]:
        parts = ("dataset", "model", "training", "protocol", "augmentation")
        return {
            **{name: getattr(self, name).describe() for name in parts},
            "preprocessing": [step.describe() for step in self.preprocessing],
            "seed": self.seed,
            "shuffle_labels": self.shuffle_labels,
        }

    @property
    def chosen_protocol(self) -> Protocol:
        """The protocol, from under a search's wrapper if there is one."""
        return self.protocol.outer if isinstance(self.protocol, SetAside) else self.protocol

    @property
    def tuning(self) -> FineTune | None:
        return self.chosen_protocol if isinstance(self.chosen_protocol, FineTune) else None

    @property
    def adaptation(self) -> list[str]:
        """What it takes from the tested sessions, in words."""
        steps = [step for step in self.preprocessing if getattr(step, "adapts", False)]
        used = ["all their unlabelled trials"] if any(not step.causal for step in steps) else []
        if steps and not used:
            used.append("their unlabelled trials up to the one scored")
        return used + (["the labels of their earlier trials"] if self.training.online_lr else [])

    @property
    def adapts_in_order(self) -> bool:
        steps = [step for step in self.preprocessing if getattr(step, "adapts", False)]
        return bool(self.adaptation) and all(step.causal for step in steps)

    @property
    def target(self) -> int | None:
        target = self.dataset.target
        return None if target is None else self.dataset.class_names().index(target)


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    trials: Trials
    folds: list[Fold]
    crops: Crops

    @property
    def crop_layout(self) -> Layout:
        return self.trials.layout.changed(n_samples=self.crops.length)

    @property
    def chosen_metric(self) -> tuple[MetricName, str]:
        return choose_metric(self.experiment.metric, self.trials.labels)

    @property
    def data_facts(self) -> DataFacts:
        """What result.json says of the trials."""
        trials = self.trials
        return {
            "n_trials": len(trials) * self.crops.scored_per_trial,
            "n_subjects": len(trials.subjects()),
            "classes": list(trials.classes),
            "channels": list(trials.source.channels),
            "sfreq": trials.source.sfreq,
            "data_fingerprint": trials.fingerprint,
        }

    @property
    def eeg_paradigm(self) -> str:
        """SSVEP or evoked, by the model if it is for one, and else by how short the trials are."""
        dataset = self.experiment.dataset
        is_cued = not getattr(dataset, "is_labelled_by_file_name", False)
        return self.experiment.model.eeg_paradigm or (
            "evoked" if is_cued and 0 < dataset.window[1] < 1 else ""
        )

    @property
    def folds_train_on_each_other(self) -> bool:
        """Whether two folds train on what the other tests."""
        first = self.folds[0]
        return any(
            np.isin(first.test, other.seen).any() and np.isin(other.test, first.seen).any()
            for other in self.folds[1:]
        )

    def key(self, *more: Any) -> str:
        """Equal for two plans only if their config, data and code are."""
        folds = [[np.asarray(value).tolist() for value in vars(fold).values()] for fold in self.folds]
        config, code = self.experiment.describe(), code_version(self.experiment)
        return json_digest(config, self.trials.fingerprint, folds, code, *more)


def _parts(experiment: Experiment) -> list[Settings]:
    data = [experiment.dataset, *getattr(experiment.dataset, "sets", {}).values()]
    return [*data, experiment.model, experiment.chosen_protocol, *experiment.preprocessing]


def classes_of_parts(experiment: Experiment) -> list[type]:
    return [getattr(part, "module", type(part)) for part in _parts(experiment)]


def code_version(experiment: Experiment) -> str:
    """A digest of bcibench's source, all of the user's own code, and the numerical libraries' versions."""
    foreign = [dict(part) for part in _parts(experiment) if not type(part).__module__.startswith("bcibench.")]
    options = [options_digest(each) for each in [getattr(experiment.model, "arguments", {}), *foreign]]
    weights = getattr(experiment.model, "weights", None)
    options.append(
        options_digest(
            {"weights": weights and str(Path(weights).expanduser()), **experiment.training.callbacks}
        )
    )
    libraries = "torch pytorch-lightning numba numpy scipy scikit-learn mne moabb pyriemann"
    libraries += (
        " braindecode"
        if type(experiment.model).__name__ == "Braindecode" and find_spec("braindecode")
        else ""
    )
    return json_digest(
        package_digest(), plugin_digest(*classes_of_parts(experiment)), options, installed_versions(libraries)
    )


def make_plan(experiment: Experiment, trials: Trials | None = None) -> Plan:
    """Load the trials, unless given, and raise for everything that can be known before training."""
    neural = isinstance(experiment.model, NetworkModel)
    if experiment.tuning and not neural:
        raise InputError(
            f"protocol=finetune goes on training a network, and {experiment.model.title} is fitted in "
            "one go. Choose a network, or protocol=loso."
        )
    if experiment.training.online_lr:
        from bcibench.decoder.adaptation import check_learns

        check_learns(experiment.model, experiment.preprocessing, "training.online_lr")
    if trials is None:
        trials = load_trials(experiment.dataset, experiment.preprocessing)
    experiment = _fitted_to(experiment, trials)
    validation = experiment.training.validation if neural else 0
    folds = make_folds(experiment.protocol, trials.table, trials.classes, experiment.seed, validation)
    notes = fold_warnings(experiment.protocol, trials.table, folds, trials.classes)
    if experiment.augmentation.mirror and not re.search("left|right", " ".join(trials.classes).lower()):
        notes.append(
            "augmentation.mirror swaps the hemispheres and keeps the classes, since none is named left or "
            "right. If they are sides, name them so; or set augmentation.mirror=0."
        )
    for step in experiment.preprocessing:
        if isinstance(step, Baseline) and experiment.dataset.window[0] > 1e-9 - step.seconds:
            notes.append(
                f"preprocessing.baseline takes the window's first {step.seconds:g} s, which reach past the "
                f"cue. Let dataset.window begin at {-step.seconds:g}."
            )
    trials = trials.changed(warnings=(*trials.warnings, *notes))
    plan = Plan(
        experiment,
        trials,
        folds,
        experiment.augmentation.pieces(trials.layout, experiment.dataset.slices),
    )

    layout = layouts(split_steps(experiment.preprocessing)[1], plan.crop_layout)[-1]
    blank = Examples.whole(np.zeros((2, layout.n_channels, layout.n_samples), np.float32), np.arange(2))
    experiment.augmentation.oversample(blank, experiment.target)
    perturbs = experiment.augmentation.perturbation(layout, trials.classes) is not None
    if isinstance(experiment.model, ClassicalModel):
        experiment.model.check(layout)
        if perturbs:
            raise InputError(
                f"augmentation: random changes apply to batches, and {experiment.model.title} is fitted "
                "in one go. Keep only crops and copies, or choose a network."
            )
    else:
        notes = _try_network(experiment, layout, len(trials.classes))
        _check_pretraining(plan)
        plan = replace(plan, trials=trials.changed(warnings=(*trials.warnings, *notes)))
    return plan


def _check_pretraining(plan: Plan) -> None:
    """Weights that are a Decoder's say which trials they were trained on."""
    weights = getattr(plan.experiment.model, "weights", None)
    if weights and (manifest := Path(weights).expanduser().with_name("decoder.json")).is_file():
        about = read_json(manifest)
        tested = plan.trials.table.iloc[np.concatenate([fold.test for fold in plan.folds])]
        seen = tested["digest"].isin(about.get("trials", ()))
        if plan.folds[0].new_subjects:
            seen |= tested["recording"].isin(about["provenance"]["recordings"])
        if seen.any():
            raise LeakageError(
                "Leakage: model.weights were trained on tested trials of subject "
                f"{listing(tested.loc[seen, 'subject'].unique())}. "
                "Nothing was trained. Test on other people, as with protocol.test_subjects."
            )


def _fitted_to(experiment: Experiment, trials: Trials) -> Experiment:
    """Write out what the model and the training leave to the classes and the measure."""
    model, training = experiment.model.for_classes(trials.classes), experiment.training
    if training.balance_classes and isinstance(model, ClassicalModel):
        model = model.with_balanced_classes() or model
    if training.monitor == "metric":
        training = training.changed(monitor=choose_metric(experiment.metric, trials.labels)[0])
    return experiment.changed(model=model, training=training)


def _try_network(experiment: Experiment, layout: Layout, n_classes: int) -> list[str]:
    """Build it and pass a batch through it. Returns warnings."""
    import torch

    from bcibench.decoder.storage import missing_graph_warnings
    from bcibench.models.network import freeze
    from bcibench.models.pretrained import load_weights
    from bcibench.training.devices import choose_device

    model = experiment.model
    assert isinstance(model, NetworkModel)
    choose_device(experiment.training.device)
    shape = (min(2, experiment.training.batch_size), layout.n_channels, layout.n_samples)
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        network = model.build(layout, n_classes)
        notes = [f"{model.title}: {note}" for note in getattr(network, "_bcibench_notes", ())]
        notes += load_weights(network, model.weights) if model.weights else []
        try:
            output = network(torch.randn(shape))
            found = tuple(output.shape) if isinstance(output, torch.Tensor) else f"a {type(output).__name__}"
        except (RuntimeError, ValueError, AssertionError, IndexError) as error:
            raise InputError(
                f"model: {model.title} cannot take a batch of shape {shape}: {error}. "
                "Check its options against the window, channels and batch size."
            ) from None
    if found != (shape[0], n_classes):
        raise InputError(
            f"model: {model.title} must return logits of shape (batch, {n_classes}); it gave {found}."
        )
    if experiment.tuning:
        freeze(network, experiment.tuning.freeze)
    if experiment.training.callbacks:
        from bcibench.training.callbacks import new_callbacks

        new_callbacks(experiment.training)
    return [*notes, *missing_graph_warnings(model, network, layout)]
