"""From a fold's training trials to a Decoder, and from a Decoder to a fine-tuned one."""

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import torch
from torch import nn

from bcibench.data.loading import signal_steps
from bcibench.data.recording import in_order
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import ClassicalPredictor, NetworkPredictor, Predictor
from bcibench.decoder.provenance import Provenance
from bcibench.evaluation.experiment import Plan
from bcibench.models.base import ClassicalModel, NetworkModel
from bcibench.models.network import freeze
from bcibench.models.pretrained import load_weights
from bcibench.preprocessing.examples import Examples
from bcibench.preprocessing.pipeline import FittedSteps, fit_steps, split_steps
from bcibench.protocols.base import Fold
from bcibench.training.augmentation import Augmentation
from bcibench.training.progress import Record
from bcibench.training.settings import Training
from bcibench.utils.digests import derived_seed
from bcibench.utils.own_process import importing


@dataclass
class Fitter:
    """Runs one fold's trainings in turn, and keeps their joint history."""

    seed: int
    checkpoints: Path | None = None
    on_epoch: Callable[[Record], None] = lambda record: None
    history: list[Record] = field(default_factory=list)
    """Epochs are numbered through; `stage` counts the trainings: members, then their fine-tuning."""
    seconds: float = 0
    n_rejected: int = 0
    """Trials of which rejection kept any crop out of training."""
    train_accuracy: float = 0
    stage: int = 0
    input_scale: float = 0
    """The standard deviation of what the model was given, from a few examples."""

    def fit(self, plan: Plan, fold: Fold, watch: bool = False) -> Decoder:
        """Fit the preprocessing and the model on a fold's training trials.

        With `watch`, each epoch also reports its score on the fold's test side, for a search's
        pruner. That score never affects the weights.
        """
        experiment, trials = plan.experiment, plan.trials
        decoder, examples, shown = self.prepare_untrained(plan, fold)
        if isinstance(decoder.predictor, NetworkPredictor):
            watch |= experiment.training.draw_test_loss and len(fold.test) > 0
            watched = decoder.examples(trials, fold.test) if watch else None
            valid = decoder.examples(trials, fold.valid) if len(fold.valid) else None
            self._train(decoder, experiment.training, experiment.augmentation, (shown, valid, watched))
        self._score(decoder, examples, len(fold.train))
        return decoder

    def prepare_untrained(self, plan: Plan, fold: Fold) -> tuple[Decoder, Examples, Examples]:
        """The decoder before any epoch; its training examples; and those with their copies."""
        experiment, trials = plan.experiment, plan.trials
        model, steps = experiment.model, split_steps(experiment.preprocessing)[1]
        examples = Examples.of(trials.data, fold.train, trials.labels[fold.train], plan.crops)
        fitted = FittedSteps((), (), plan.crop_layout)
        if steps:
            sessions = trials.sessions[examples.rows]
            fitted, x, kept = fit_steps(steps, plan.crop_layout, examples.take(), examples.labels, sessions)
            examples = self._kept(examples, x, kept)
        self.input_scale = float(np.median(examples.take(slice(32)).std(axis=2)))
        shown = experiment.augmentation.oversample(examples, experiment.target)

        predictor: Predictor
        if isinstance(model, ClassicalModel):
            started = time.monotonic()
            state = model.fit(shown.take(), shown.labels, fitted.output, self.seed)
            predictor = ClassicalPredictor(model, state, fitted.output)
            self.seconds += time.monotonic() - started
        else:
            assert isinstance(model, NetworkModel)
            predictor = NetworkPredictor(model, [])
            for member in range(experiment.training.ensemble):
                torch.default_generator.manual_seed(derived_seed(self.seed, "weights", member))
                predictor.members.append(model.build(fitted.output, len(trials.classes)))
                if model.weights:
                    load_weights(predictor.members[-1], model.weights)
        signal = signal_steps(experiment.dataset, experiment.preprocessing)
        decoder = Decoder(
            trials.source,
            experiment.dataset.window,
            trials.classes,
            signal,
            plan.crops,
            fitted,
            predictor,
            _provenance(plan, fold),
        )
        return _trained_on(decoder, trials, np.r_[fold.train, fold.valid]), examples, shown

    def tune(
        self,
        decoder: Decoder,
        trials: Trials,
        fold: Fold,
        training: Training,
        frozen: int = 0,
        augmentation: Augmentation | None = None,
        target: int | None = None,
    ) -> Decoder:
        """Train a copy further on `fold.tune`. Its fitted preprocessing stays as it is.

        Trials are rejected, and those of the class `target` copied, as in the first training.
        """
        assert isinstance(decoder.predictor, NetworkPredictor)
        members = copy.deepcopy(decoder.predictor.members)
        tuned = decoder.changed(predictor=NetworkPredictor(decoder.predictor.model, members))
        for member in members:
            freeze(member, frozen)
        examples = Examples.of(trials.data, fold.tune, trials.labels[fold.tune], decoder.crops)
        if decoder.fitted.steps:
            sessions = trials.sessions[examples.rows]
            examples = self._kept(
                examples, *decoder.fitted.apply_for_training(examples.take(), examples.labels, sessions)
            )
        augmentation = augmentation or Augmentation()
        shown = examples if target is None else augmentation.oversample(examples, target)
        valid = decoder.examples(trials, fold.tune_valid) if len(fold.tune_valid) else None
        self._train(tuned, training, augmentation, (shown, valid, None))
        for member in members:
            freeze(member, 0)
        self._score(tuned, examples, len(fold.tune))
        return _trained_on(tuned, trials, np.r_[fold.tune, fold.tune_valid])

    def _kept(self, examples: Examples, x: np.ndarray, kept: np.ndarray) -> Examples:
        self.n_rejected += len(np.unique(np.delete(examples.rows, kept)))
        return Examples.whole(x, examples.labels[kept])

    def _train(
        self,
        decoder: Decoder,
        training: Training,
        augmentation: Augmentation,
        sets: tuple[Examples, Examples | None, Examples | None],
    ) -> None:
        with importing():  # Lightning takes seconds
            from bcibench.training.loop import TrainingData, train

        assert isinstance(decoder.predictor, NetworkPredictor)
        data = TrainingData(*sets, augmentation.perturbation(decoder.fitted.output, decoder.classes))
        member: nn.Module
        for member in decoder.predictor.members:
            checkpoint = self.checkpoints and self.checkpoints / f"stage-{self.stage}.ckpt"
            progress = train(
                member,
                training,
                data,
                derived_seed(self.seed, self.stage),
                checkpoint,
                self._report,
            )
            self.history += [self._numbered(record) for record in progress.history]
            self.seconds += progress.seconds
            self.stage += 1

    def _numbered(self, record: Record) -> Record:
        counted: Record = {key: record[key] + len(self.history) for key in ("epoch", "of") if key in record}
        return {**record, **counted, "stage": self.stage}

    def _report(self, record: Record) -> None:
        self.on_epoch(self._numbered(record))

    def _score(self, decoder: Decoder, examples: Examples, n_trials: int) -> None:
        probabilities, labels = decoder.predictor.probabilities(examples), examples.labels
        if decoder.crops.vote and len(examples) == n_trials * len(decoder.crops.starts):
            probabilities, labels = (
                decoder.crops.combine(probabilities),
                labels[:: len(decoder.crops.starts)],
            )
        self.train_accuracy = float(np.mean(probabilities.argmax(axis=1) == labels))


def _provenance(plan: Plan, fold: Fold) -> Provenance:
    dataset = plan.experiment.dataset
    events: dict[str, list[str]] = {}
    for name, final in dataset.final_labels().items():
        codes = dataset.event_map()[name]
        events.setdefault(final, []).extend([codes] if isinstance(codes, str) else codes)
    held_out = plan.trials.table["digest"].iloc[fold.test].tolist()
    training = plan.experiment.training.changed(callbacks={}).describe()  # a decoder names no class to import
    return Provenance(
        dataset.describe(),
        events,
        training,
        held_out=held_out,
        synthetic=dataset.synthetic,
        amplitude=plan.trials.amplitude,
    )


def _trained_on(decoder: Decoder, trials: Trials, rows: np.ndarray) -> Decoder:
    known, used = decoder.provenance, trials.table.iloc[rows]
    subjects = in_order([*known.subjects, *used["subject"]])
    digests = sorted({*known.trials, *used["digest"]})
    recordings = sorted({*known.recordings, *used["recording"]})
    return decoder.changed(
        provenance=replace(
            known, subjects=subjects, recordings=recordings, trials=digests, cross_validation=None
        )
    )
