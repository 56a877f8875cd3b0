"""Training a Decoder on a fold's training trials, and fine-tuning a Decoder on further trials.

A *Decoder* is the whole way from EEG to class probabilities: channels, window, fitted preprocessing and a
trained model. *Examples* are the model's inputs: trials, or crops of them. This file fits the preprocessing,
builds the model, and has it trained: a network by `training/loop.py`, a classical model by its own `fit`.

A `Plan` is an experiment with its trials and folds. A fold's `train`, `valid` and `test`, and for fine-tuning
its `tune` and `tune_valid`, are row numbers in those trials. A decoder's `predictor` is its trained model:
a classical one, or an ensemble of networks whose `members` are usually just one. Its `fitted` are the
preprocessing steps that work on trials, with what they have learnt.
"""

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bcibench.data.identifiers import sort_identifiers
from bcibench.data.loading import list_signal_steps
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import ClassicalPredictor, NetworkPredictor, Predictor
from bcibench.decoder.provenance import Provenance
from bcibench.errors import InputError
from bcibench.evaluation.experiment import Plan
from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, NetworkModel
from bcibench.models.building import build_network, fill_in_counts
from bcibench.models.freezing import freeze_layers, thaw_layers
from bcibench.models.pretrained import load_weights
from bcibench.models.reloading import warn_of_unsaved_state
from bcibench.preprocessing.crops import Examples
from bcibench.preprocessing.pipeline import FittedSteps, fit_steps, split_steps
from bcibench.protocols.base import Fold
from bcibench.training.augmentation import Augmentation
from bcibench.training.batch_fields import count_fields
from bcibench.training.devices import seed_generators
from bcibench.training.progress import EpochRecord
from bcibench.training.settings import Training
from bcibench.training.transforms import make_batch_transform
from bcibench.utils.digests import derive_seed
from bcibench.utils.own_process import speed_up_imports

_EXAMPLES_FOR_INPUT_SCALE = 32  # enough to tell volts from microvolts
_EXAMPLES_FOR_CHECKS = 4


class PreparedFold(NamedTuple):
    """All that is needed to train a fold's networks."""

    decoder: Decoder
    """Its preprocessing is fitted, and its networks have their initial weights."""
    examples: Examples
    """The preprocessed training examples, without those that were rejected."""
    oversampled: Examples
    """The same, with the copies that the option `augmentation.copies` adds. The model is trained on these."""


@dataclass
class Fitter:
    """Trains the Decoder of one fold, and keeps counts and times of that training for result.json.

    A fold may need several trainings, which are called *stages*: one for each member of an ensemble, and
    then one more for each member if it is fine-tuned. Use one Fitter for one fold, since its counts add up.
    """

    seed: int
    """The fold's seed, from which those of the initial weights and of each stage are derived."""
    checkpoints: Path | None = None
    """The folder in which each stage is saved, so that it can resume. With None, nothing is saved."""
    on_epoch: Callable[[EpochRecord], None] = lambda record: None
    """Called after every epoch with its record: a dict of its scores, and its number as in `history`."""
    history: list[EpochRecord] = field(default_factory=list)
    """The epochs of all finished stages, numbered in one sequence. Each record also has its `stage`."""
    seconds: float = 0
    """The time spent on training, in all stages."""
    n_rejected: int = 0
    """How many trials `preprocessing=reject` kept out of training, wholly or some of their crops."""
    train_accuracy: float = 0
    """The accuracy of the latest Decoder on the trials that it was last trained on."""
    stage: int = 0
    """The number of the stage that is running or comes next, counted from 0."""
    input_scale: float = 0
    """The typical size of the model's input: the median standard deviation of a channel in an example."""
    rejected_rows: set[int] = field(default_factory=set)
    """The trials that `n_rejected` counts."""
    n_trained: int = 0
    """How many trials the first training kept. A piece of a trial that is scored alone counts as a trial."""

    def fit(self, plan: Plan, fold: Fold, watch: bool = False) -> Decoder:
        """Fit the preprocessing and the model on a fold's training trials.

        With `watch`, each epoch's record also has the scores on the fold's test trials, by which a
        hyperparameter search gives up hopeless settings early. The option `training.draw_test_loss` adds the
        same scores, for a plot. They never affect the weights.
        """
        experiment = plan.experiment
        decoder, examples, oversampled = self.prepare_untrained(plan, fold)
        if isinstance(decoder.predictor, NetworkPredictor):
            # A fold that trains the final decoder has no test trials.
            draws_test_loss = experiment.training.draw_test_loss and len(fold.test) > 0
            watched = decoder.examples(plan.trials, fold.test) if watch or draws_test_loss else None
            valid = make_held_out_examples(decoder, plan, fold, fold.valid) if len(fold.valid) else None
            self._train_networks(
                decoder, experiment.training, experiment.augmentation, oversampled, valid, watched
            )
            if fold is plan.folds[0]:  # once is enough for a run
                warn_of_unsaved_state(
                    decoder.predictor.model,
                    decoder.predictor.members[0],
                    decoder.fitted.output,
                    len(decoder.classes),
                    examples.take(slice(_EXAMPLES_FOR_CHECKS)),
                )
        self.train_accuracy = _compute_train_accuracy(decoder, examples, len(fold.train))
        return decoder

    def prepare_untrained(self, plan: Plan, fold: Fold) -> PreparedFold:
        """Do all that comes before the first epoch: fit the preprocessing and build the networks.

        A classical model has no epochs, so it is fitted here, and its Decoder is then complete.
        """
        experiment = plan.experiment
        trials = plan.trials
        fitted_steps, examples = self._fit_preprocessing(plan, fold)
        channel_deviations = examples.take(slice(_EXAMPLES_FOR_INPUT_SCALE)).std(axis=2)
        self.input_scale = float(np.median(channel_deviations))
        oversampled = experiment.augmentation.oversample(examples, experiment.target)

        predictor: Predictor
        if isinstance(experiment.model, ClassicalModel):
            predictor = self._fit_classical_model(experiment.model, oversampled, fitted_steps.output)
        else:
            assert isinstance(experiment.model, NetworkModel)
            index = next((index for index, other in enumerate(plan.folds) if other is fold), 0)
            counts = count_fields(trials.table, plan.list_trained_rows(fold))
            model = fill_in_counts(experiment.model.for_fold(index), counts)
            predictor = self._build_networks(
                model, experiment.training, fitted_steps.output, len(trials.classes)
            )
        decoder = Decoder(
            trials.source,  # the recordings' channels and sampling rate, before any preprocessing
            experiment.dataset.window,
            trials.classes,
            list_signal_steps(experiment.dataset, experiment.preprocessing),
            plan.crops,
            fitted_steps,
            predictor,
            _make_provenance(plan, fold),
        )
        decoder = _record_training_trials(decoder, trials, np.r_[fold.train, fold.valid])
        return PreparedFold(decoder, examples, oversampled)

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
        """Fine-tune a copy of a network's Decoder on the trials `fold.tune`, and return that copy.

        The preprocessing is not fitted again, and the first `frozen` layers with weights are not trained.
        If it includes `preprocessing=reject`, bad trials are left out as in the first training. If `target`
        is a class's index, the option `augmentation.copies` repeats that class's examples.
        """
        assert isinstance(decoder.predictor, NetworkPredictor)
        if training.batch_fields:
            raise InputError(
                "training.batch_fields numbers the subjects of the first training, and fine-tuning is on "
                "another. Set training.batch_fields=[], with a training_step that takes (x, y) too."
            )
        networks = copy.deepcopy(decoder.predictor.members)
        tuned = decoder.changed(predictor=NetworkPredictor(decoder.predictor.model, networks))
        for network in networks:
            freeze_layers(network, frozen)
            freeze_layers(network, training.freeze, "training.freeze")

        examples = Examples.of(trials.data, fold.tune, trials.labels[fold.tune], decoder.crops)
        if decoder.fitted.steps:
            sessions = trials.sessions[examples.rows]
            x, kept = decoder.fitted.apply_for_training(examples.take(), examples.labels, sessions)
            examples = self._keep_preprocessed(examples, x, kept)
        augmentation = augmentation or Augmentation()
        oversampled = examples if target is None else augmentation.oversample(examples, target)
        valid = decoder.examples(trials, fold.tune_valid) if len(fold.tune_valid) else None
        self._train_networks(tuned, training, augmentation, oversampled, valid, watched=None)
        self.train_accuracy = _compute_train_accuracy(tuned, examples, len(fold.tune))
        return _record_training_trials(tuned, trials, np.r_[fold.tune, fold.tune_valid])

    def _fit_preprocessing(self, plan: Plan, fold: Fold) -> tuple[FittedSteps, Examples]:
        """Crop the fold's training trials, and fit on them the steps that work on trials, such as z-scoring.

        Returns the fitted steps, and the preprocessed examples. The other steps, such as filters, were
        applied to the continuous signal when the trials were loaded.
        """
        trials = plan.trials
        _, trial_steps = split_steps(plan.experiment.preprocessing)
        examples = Examples.of(trials.data, fold.train, trials.labels[fold.train], plan.crops)
        examples = replace(examples, fields=plan.number_batch_fields(fold, fold.train))
        self.n_trained = len(fold.train) * plan.crops.scored_per_trial
        if not trial_steps:
            return FittedSteps((), (), plan.crop_layout), examples  # no steps, and no states of theirs
        sessions = trials.sessions[examples.rows]
        fitted_steps, x, kept = fit_steps(
            trial_steps, plan.crop_layout, examples.take(), examples.labels, sessions
        )
        are_crops_scored = plan.crops.scored_per_trial > 1
        self.n_trained = len(kept) if are_crops_scored else len(np.unique(examples.rows[kept]))
        return fitted_steps, self._keep_preprocessed(examples, x, kept)

    def _keep_preprocessed(self, examples: Examples, x: np.ndarray, kept: np.ndarray) -> Examples:
        """Make Examples of the preprocessing's output, and count the trials that it rejected.

        `kept` has the indices of the `examples` that were not rejected, and x (kept, channels, samples)
        is their preprocessed signal.
        """
        # `rows` has the trial that each example was cut from.
        self.rejected_rows.update(np.delete(examples.rows, kept).tolist())
        self.n_rejected = len(self.rejected_rows)
        return replace(Examples.whole(x, examples.labels[kept]), fields=examples.subset(kept).fields)

    def _fit_classical_model(self, model: ClassicalModel, examples: Examples, layout: Layout) -> Predictor:
        """Fit a model that is not a network, and count the time as training time."""
        started_at = time.monotonic()
        state = model.fit(examples.take(), examples.labels, layout, self.seed)
        predictor = ClassicalPredictor(model, state, layout)
        self.seconds += time.monotonic() - started_at
        return predictor

    def _build_networks(
        self, model: NetworkModel, training: Training, layout: Layout, n_classes: int
    ) -> Predictor:
        """Build each member of the ensemble from a seed of its own, load any weights, and freeze layers."""
        networks = []
        for member in range(training.ensemble):
            seed_generators(derive_seed(self.seed, "weights", member))
            network = build_network(model, layout, n_classes)
            if model.weights:
                load_weights(network, model.weights)
            freeze_layers(network, training.freeze, "training.freeze")
            networks.append(network)
        return NetworkPredictor(model, networks)

    def _train_networks(
        self,
        decoder: Decoder,
        training: Training,
        augmentation: Augmentation,
        examples: Examples,
        valid: Examples | None,
        watched: Examples | None,
    ) -> None:
        """Train each of the decoder's networks in place, as one stage each, and then thaw its layers."""
        with speed_up_imports():  # Lightning takes seconds to import, and classical models do not need it
            from bcibench.training.loop import TrainingData, train

        assert isinstance(decoder.predictor, NetworkPredictor)
        perturb = augmentation.perturbation(decoder.fitted.output, decoder.classes)
        for network in decoder.predictor.members:
            transform = make_batch_transform(augmentation, len(decoder.classes))
            data = TrainingData(examples, valid, watched, perturb, transform)
            checkpoint = self.checkpoints / f"stage-{self.stage}.ckpt" if self.checkpoints else None
            seed = derive_seed(self.seed, self.stage)
            progress = train(network, training, data, seed, checkpoint, self._report_epoch)
            thaw_layers(network)
            self.history += [self._renumber_epoch(record) for record in progress.history]
            self.seconds += progress.seconds
            self.stage += 1

    def _renumber_epoch(self, record: EpochRecord) -> EpochRecord:
        """Copy a record of the current stage, with its epochs counted on from those of the earlier stages."""
        renumbered = {**record, "stage": self.stage}
        for key in ("epoch", "of"):  # `of` is the epoch after which the stage ends at the latest
            if key in record:
                renumbered[key] = record[key] + len(self.history)
        return renumbered

    def _report_epoch(self, record: EpochRecord) -> None:
        self.on_epoch(self._renumber_epoch(record))


def make_held_out_examples(decoder: Decoder, plan: Plan, fold: Fold, rows: np.ndarray) -> Examples:
    """Preprocess some of a fold's trials as for prediction, and add any `training.batch_fields`."""
    return replace(decoder.examples(plan.trials, rows), fields=plan.number_batch_fields(fold, rows))


def _compute_train_accuracy(decoder: Decoder, examples: Examples, n_trials: int) -> float:
    """Compute the accuracy on the preprocessed examples that were made from `n_trials` training trials.

    If the test averages the probabilities of a trial's crops (they "vote"), so does this. But if any crop
    was rejected, each of the remaining crops is scored alone.
    """
    probabilities = decoder.predictor.probabilities(examples)
    labels = examples.labels
    crops_per_trial = len(decoder.crops.starts)
    if decoder.crops.vote and len(examples) == n_trials * crops_per_trial:
        probabilities = decoder.crops.combine(probabilities)
        labels = labels[::crops_per_trial]
    return float(np.mean(probabilities.argmax(axis=1) == labels))


def _make_provenance(plan: Plan, fold: Fold) -> Provenance:
    """Make the record that a Decoder keeps of its dataset, its training settings and its test trials."""
    dataset = plan.experiment.dataset
    # The option `dataset.target` merges all other classes into one, which then has the events of them all.
    events_by_class: dict[str, list[str]] = {}
    for original_class, final_class in dataset.final_labels().items():
        events = dataset.event_map()[original_class]
        events_by_class.setdefault(final_class, []).extend([events] if isinstance(events, str) else events)
    test_digests = plan.trials.table["digest"].iloc[fold.test].tolist()  # a hash of each trial's samples
    training = plan.experiment.training.describe_for_decoder()
    return Provenance(
        dataset.describe(),
        events_by_class,
        training,
        held_out=test_digests,
        synthetic=dataset.synthetic,
        amplitude=plan.trials.amplitude,
        baseline=plan.trials.baseline,
    )


def _record_training_trials(decoder: Decoder, trials: Trials, rows: np.ndarray) -> Decoder:
    """Return the decoder with these trials added to its record of what it was trained on.

    By that record, later commands can tell whether they are scoring a decoder on its own training trials.
    Trials and recordings are identified by hashes of their samples. If the decoder was stored with a
    cross-validation's score (`final=true`), that is dropped, since it does not hold after further training.
    """
    before = decoder.provenance
    new_trials = trials.table.iloc[rows]
    provenance = replace(
        before,
        subjects=sort_identifiers([*before.subjects, *new_trials["subject"]]),
        recordings=sorted({*before.recordings, *new_trials["recording"]}),
        trials=sorted({*before.trials, *new_trials["digest"]}),
        cross_validation=None,
    )
    return decoder.changed(provenance=provenance)
