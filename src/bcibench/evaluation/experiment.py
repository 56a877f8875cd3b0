"""An `Experiment` is the user's settings. `make_plan` turns it into a `Plan`, which is ready to be run.

Making a plan loads the trials and splits them into folds, each with its training and test trials. It also
checks that the settings fit together, so that a mistake does not show only after an hour of training.
`runner.py` runs a plan, and keeps its finished folds in the cache under `Plan.key`.

A *decoder* is a trained model with its fitted preprocessing. A *crop* is a stretch of a trial that is given
to the model as one input. A *digest* is a hash.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.errors import InputError
from bcibench.evaluation.checks import (
    check_augmentation,
    check_classical_model,
    check_network,
    check_pretrained_weights,
    collect_baseline_warnings,
    collect_mirror_warnings,
    collect_monitor_warnings,
    list_weights_by_fold,
)
from bcibench.evaluation.class_order import check_class_order
from bcibench.evaluation.code_digest import digest_experiment_code, has_user_code
from bcibench.evaluation.experiment_settings import Experiment as Experiment
from bcibench.evaluation.summary import DataFacts
from bcibench.layout import Layout
from bcibench.metrics.registry import MetricName, choose_metric
from bcibench.models.base import ClassicalModel, NetworkModel
from bcibench.preprocessing.crops import Crops
from bcibench.preprocessing.pipeline import list_layouts, split_steps
from bcibench.protocols.base import Fold
from bcibench.protocols.fold_warnings import list_fold_warnings
from bcibench.protocols.folds import make_folds
from bcibench.training.batch_fields import count_fields, number_fields
from bcibench.training.own_parts import list_wrapping_warnings
from bcibench.utils.digests import (
    digest_file,
    digest_json,
    make_reuse_token,
)

# Trials that end sooner than this after the cue are guessed to hold an evoked response, such as a P300.
_EVOKED_WINDOW_END_SECONDS = 1


@dataclass(frozen=True)
class Plan:
    """An experiment that is ready to be run: its trials are loaded and split into folds."""

    experiment: Experiment
    trials: Trials
    folds: list[Fold]
    """They have passed the check for leakage in `protocols/guard.py`."""
    crops: Crops
    """The stretches of each trial that become the model's inputs. Usually that is the whole trial."""

    @property
    def crop_layout(self) -> Layout:
        """The channels, rate and length of one crop, before the preprocessing steps that work on trials."""
        return self.trials.layout.changed(n_samples=self.crops.length)

    @property
    def chosen_metric(self) -> tuple[MetricName, str]:
        """The name of the metric, with `auto` resolved for these trials, and the reason for it."""
        return choose_metric(self.experiment.metric, self.trials.labels)

    @property
    def data_facts(self) -> DataFacts:
        """What result.json says about the trials."""
        trials = self.trials
        recorded_layout = trials.source  # before any preprocessing
        return {
            # With `dataset.slices` or `augmentation.vote=false`, each crop counts as a trial.
            "n_trials": len(trials) * self.crops.scored_per_trial,
            "n_subjects": len(trials.subjects()),
            "classes": list(trials.classes),
            "channels": list(recorded_layout.channels),
            "sfreq": recorded_layout.sfreq,
            "data_fingerprint": trials.fingerprint,
        }

    @property
    def eeg_paradigm(self) -> str:
        """A guess at the kind of brain response that is decoded: "ssvep", "evoked", or "" for any other.

        A model that is made for one paradigm, such as `model=cca` or `model=xdawn`, decides it. Otherwise,
        trials count as evoked if they end within a second after the cue. The guess affects only which extra
        scores are reported, and the controls and wording of `bcibench audit`.
        """
        if self.experiment.model.eeg_paradigm:
            return self.experiment.model.eeg_paradigm
        dataset = self.experiment.dataset
        # Where a file's name gives its class, the whole file is cut into windows, and there are no cues.
        has_cues = not getattr(dataset, "is_labelled_by_file_name", False)
        if has_cues and 0 < dataset.window[1] < _EVOKED_WINDOW_END_SECONDS:
            return "evoked"
        return ""

    @property
    def folds_train_on_each_other(self) -> bool:
        """Whether the first fold and another each train on trials that the other tests, as in k-fold."""
        first = self.folds[0]
        # `seen` is all of a fold's trials for training, validation and fine-tuning.
        return any(
            np.isin(first.test, other.seen).any() and np.isin(other.test, first.seen).any()
            for other in self.folds[1:]
        )

    def list_trained_rows(self, fold: Fold) -> np.ndarray:
        """List the trials that a fold's network is trained on. A second phase adds the validation trials."""
        return np.r_[fold.train, fold.valid] if self.experiment.training.second_phase else fold.train

    def number_batch_fields(self, fold: Fold, rows: np.ndarray) -> np.ndarray | None:
        """Give the `training.batch_fields` (crops, fields) of these trials' crops, or None without any."""
        fields = self.experiment.training.batch_fields
        if not fields:
            return None
        numbers = number_fields(self.trials.table, self.list_trained_rows(fold), fields)
        return numbers[rows].repeat(len(self.crops.starts), axis=0)

    def key(self, *more: Any) -> str:
        """The plan's name in the cache: a digest of its settings, trials, folds and code.

        `more` is whatever else the cached results depend on, such as the number of threads. With a user's
        own code in a script or notebook, every call gives a new name, so that nothing is reused.
        """
        folds = [[np.asarray(value).tolist() for value in vars(fold).values()] for fold in self.folds]
        config = self.experiment.describe()
        more += tuple(digest_file(path) for path in list_weights_by_fold(self.experiment.model, len(folds)))
        code_digest = digest_experiment_code(self.experiment)
        reuse_token = make_reuse_token(has_user_code(self.experiment))
        return digest_json(config, self.trials.fingerprint, folds, code_digest, reuse_token, *more)


def make_plan(experiment: Experiment, trials: Trials | None = None) -> Plan:
    """Load the trials (unless they are given), split them into folds, and check that training can work.

    Warnings about the experiment are added to `plan.trials.warnings`.
    """
    _check_before_loading(experiment)
    if trials is None:
        trials = load_trials(experiment.dataset, experiment.preprocessing)
    experiment = _resolve_for_trials(experiment, trials)
    # Only networks are validated during training.
    validation_share = experiment.training.validation if isinstance(experiment.model, NetworkModel) else 0
    folds = make_folds(experiment.protocol, trials.table, trials.classes, experiment.seed, validation_share)
    warnings = [
        *trials.warnings,
        *list_fold_warnings(experiment.protocol, trials.table, folds, trials.classes),
        *collect_mirror_warnings(experiment.augmentation, trials.classes),
        *list_wrapping_warnings(experiment.training.loss, "training.loss"),
        *list_wrapping_warnings(experiment.augmentation.transform, "augmentation.transform"),
        *collect_baseline_warnings(experiment.preprocessing, experiment.dataset.window[0]),
        *collect_monitor_warnings(experiment.training, trials, folds),
    ]
    tested_rows = [fold.test for fold in folds]
    warnings += check_class_order(
        trials, tested_rows, experiment.preprocessing, experiment.training.online_lr
    )
    # The crops come from the options `augmentation.crops` and `augmentation.crop_seconds`, or from
    # `dataset.slices`, which cuts a trial into equal pieces without overlap.
    crops = experiment.augmentation.pieces(trials.layout, experiment.dataset.slices)
    plan = Plan(experiment, trials, folds, crops)
    warnings += _check_model(plan)
    return replace(plan, trials=trials.changed(warnings=tuple(warnings)))


def _check_before_loading(experiment: Experiment) -> None:
    """Refuse fine-tuning, or learning during the test, with a model or steps that cannot do it."""
    if experiment.tuning and not isinstance(experiment.model, NetworkModel):
        raise InputError(
            f"protocol=finetune trains a network further, but {experiment.model.title} is not a network "
            "and is fitted in one go. Choose a network, or protocol=loso."
        )
    if experiment.tuning and experiment.training.batch_fields:
        raise InputError(
            "training.batch_fields numbers the training subjects, and protocol=finetune goes on to train on "
            "another. Set training.batch_fields=[], or choose protocol=loso."
        )
    is_search = experiment.protocol is not experiment.chosen_protocol
    if is_search and list_weights_by_fold(experiment.model, n_folds=1):  # empty unless the path has `{fold}`
        raise InputError(
            "model.weights has {fold}, but a search makes other folds than those for which the weights were "
            "trained. Use weights that were trained on other data, or a grid."
        )
    if experiment.training.online_lr:
        from bcibench.decoder.adaptation import check_can_learn_online

        check_can_learn_online(experiment.model, experiment.preprocessing, "training.online_lr")


def _resolve_for_trials(experiment: Experiment, trials: Trials) -> Experiment:
    """Fill in the settings that depend on the trials' classes, or that follow from other settings."""
    model = experiment.model.for_classes(trials.classes)  # an SSVEP model finds each class's frequency here
    training = experiment.training
    if training.balance_classes and isinstance(model, ClassicalModel):
        model = model.with_balanced_classes() or model  # not every model takes class weights
    if training.monitor == "metric":  # early stopping is to follow the run's own metric
        metric, _ = choose_metric(experiment.metric, trials.labels)
        training = training.changed(monitor=metric)
    return experiment.changed(model=model, training=training)


def _check_model(plan: Plan) -> list[str]:
    """Raise unless the augmentation and the model can take the preprocessed crops. Returns warnings."""
    experiment = plan.experiment
    model = experiment.model
    classes = plan.trials.classes
    _, trial_steps = split_steps(experiment.preprocessing)  # the signal steps were applied when loading
    input_layout = list_layouts(trial_steps, plan.crop_layout)[-1]  # the last step's output
    check_augmentation(experiment.augmentation, input_layout, classes, experiment.target)
    if isinstance(model, ClassicalModel):
        check_classical_model(model, experiment.augmentation, input_layout, classes)
        return []
    from bcibench.models.building import fill_in_counts  # it imports PyTorch, which is slow

    assert isinstance(model, NetworkModel)
    first_fold = plan.folds[0]
    counts = count_fields(plan.trials.table, plan.list_trained_rows(first_fold))
    first_model = fill_in_counts(model.for_fold(0), counts)
    warnings = check_network(
        first_model,
        experiment.training,
        experiment.tuning,
        input_layout,
        len(classes),
        len(first_fold.valid) > 0,
    )
    check_pretrained_weights(model, plan.trials, plan.folds)  # refuses weights that have seen test trials
    return warnings
