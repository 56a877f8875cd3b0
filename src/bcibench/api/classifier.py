"""`bcibench.Classifier`: any of bcibench's models, with its preprocessing, as a scikit-learn estimator.

Fitting builds the same experiment as `bcibench.run` would, and trains it once on all the trials that it is
given. The outcome is a Decoder, bcibench's trained model with its preprocessing, which then makes the
predictions. Splitting and scoring are left to scikit-learn.

Users pickle fitted Classifiers. So the class must stay in this module, and its attributes, including the
private ones, must keep their names.
"""

import logging
import threading
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from bcibench.api.arguments import Overrides, PathLike
from bcibench.api.classifier_input import (
    convert_labels,
    convert_training_input,
    encode_labels,
    join_list_of_epochs,
    join_unlabelled_trials,
    read_labels_of_epochs,
)
from bcibench.api.classifier_trials import assign_sessions, cut_in_memory
from bcibench.api.translation import TranslatedCall, translate_call
from bcibench.config.composition import compose_single_run
from bcibench.config.overrides import get_override_key
from bcibench.data import from_memory
from bcibench.data.datasets.snapshot import Snapshot
from bcibench.data.recording import Recording
from bcibench.errors import InputError
from bcibench.preprocessing.steps import Step
from bcibench.settings import Settings
from bcibench.utils.cache import get_cache_root
from bcibench.utils.caller_state import restores_caller_state

if TYPE_CHECKING:
    from bcibench.decoder.decoder import Decoder

log = logging.getLogger(__name__)

# The parameters that choose a part of the experiment, by name or as an object. Each has options of its own.
_PARTS = ("model", "preprocessing", "augmentation", "training")
# The overrides (`key=value` options) that affect a Classifier, by the first word of their key. Others, such
# as `protocol` or `out`, are about splitting trials or writing results, and are refused.
_ALLOWED_KEYS = {*_PARTS, "experiment", "seed", "threads", "shuffle_labels", "metric"}
# Of the dataset's options, only those that apply to trials that are already cut are allowed.
_ALLOWED_DATASET_KEYS = {
    "dataset.channels",
    "dataset.channel_types",
    "dataset.exclude_channels",
    "dataset.region",
    "dataset.window",
    "dataset.resample",
    "dataset.slices",  # divides each trial into shorter windows
}
# PyTorch's random generator and Hydra's state belong to the whole process, so threads fit one at a time.
_fit_lock = threading.RLock()


class Classifier(ClassifierMixin, BaseEstimator):
    """Any of bcibench's models, with its preprocessing, as a scikit-learn classifier.

    Use it with `cross_val_score`, `GridSearchCV` or MOABB. `X` is an array of shape (trials, channels,
    samples), or MNE Epochs. Fitting happens in memory: nothing is cached, or recorded in MLflow. Since
    scikit-learn makes the splits, bcibench cannot check them for leakage as it does in `run`.

    Parameters
    ----------
    model : str, Model, nn.Module class, or scikit-learn classifier, optional
        As for `run`. By default it is the model of `experiment`, or else EEGNet.
    sfreq : float, optional
        The sampling rate in Hz. An array needs it, whereas Epochs have their own.
    preprocessing, augmentation, training, experiment, config_dir
        As for `run`.
    overrides : list of str, or dict, optional
        Any other option, as for `run`: ["training.epochs=30"]. Options that can have no effect here, such
        as those of the protocol, are refused.
    channels : list of str, optional
        The names of an array's channels. They are needed wherever the electrodes' positions matter.
    unit : {"auto", "V", "mV", "uV", "nV", "arbitrary"}
        The unit of `X`. With "auto", Epochs are read as volts. The training array is read as volts (as
        from MNE) or as microvolts (as from MOABB), whichever gives a plausible amplitude for EEG. If
        neither does, or the array is standardised, its numbers are used as they are. In prediction, input
        on a very different scale from the training trials is refused.
    random_state : int, optional
        The `seed` of `run`. None means 0, so fitting is repeatable by default.

    Attributes
    ----------
    classes_ : array of shape (classes,)
        The different labels in `y`, sorted.
    decoder_ : Decoder
        The trained model with its preprocessing. You can pass it to `export`, `finetune` and `run_live`.
    unit_ : str
        The unit in which the training trials were read, and in which later arrays are read.
    n_features_in_ : int
        The number of channels of the training trials.

    Examples
    --------
    >>> classifier = bcibench.Classifier("eegnet", sfreq=250, preprocessing=["zscore"], training="cosine")
    >>> cross_val_score(classifier, x, y, groups=subjects, cv=LeaveOneGroupOut())
    """

    def __init__(
        self,
        model: Any = None,
        sfreq: float | None = None,
        *,
        preprocessing: str | Step | Sequence[str | Step] | None = None,
        augmentation: str | Settings | None = None,
        training: str | Settings | None = None,
        experiment: str | None = None,
        overrides: Overrides | None = None,
        channels: Sequence[str] | None = None,
        unit: str = "auto",
        config_dir: PathLike | None = None,
        random_state: int | None = None,
    ) -> None:
        self.model = model
        self.sfreq = sfreq
        self.preprocessing = preprocessing
        self.augmentation = augmentation
        self.training = training
        self.experiment = experiment
        self.overrides = overrides
        self.channels = channels
        self.unit = unit
        self.config_dir = config_dir
        self.random_state = random_state

    def set_params(self, **params: Any) -> Self:
        """Set parameters as in scikit-learn, including nested ones such as `model__c`.

        scikit-learn can pass a nested parameter on only to another estimator. If the model is not one, as
        with model="svm", then `model__c=1` is added to `overrides` as `model.c=1`. The same goes for
        preprocessing, augmentation and training. So `GridSearchCV` can tune any of their options.

        Parameters
        ----------
        **params
            The parameters to set.

        Returns
        -------
        Classifier
            This classifier.
        """
        new_overrides = {}
        for key in list(params):
            part_name, _, option_name = key.partition("__")
            if option_name and part_name in _PARTS:
                part = params.get(part_name, getattr(self, part_name))  # this call may replace the part too
                if not hasattr(part, "set_params"):
                    new_overrides[key.replace("__", ".")] = params.pop(key)
        super().set_params(**params)

        if not new_overrides:
            return self
        if not self.overrides:
            self.overrides = new_overrides
        elif isinstance(self.overrides, Mapping):
            self.overrides = {**self.overrides, **new_overrides}
        else:
            override_strings = translate_call({"overrides": new_overrides}).overrides
            self.overrides = [*self.overrides, *override_strings]
        return self

    def __sklearn_tags__(self) -> Tags:
        """Tell scikit-learn that `X` has three axes rather than the usual two."""
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    @restores_caller_state
    def fit(self, X: Any, y: ArrayLike | str | None = None, groups: ArrayLike | None = None) -> Self:
        """Fit the preprocessing and the model on the trials of `X`.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), or mne.Epochs
            The training trials.
        y : array of shape (trials,), or str, optional
            The class of each trial. For Epochs it may be the name of a column of their metadata, or be left
            out, and their event codes are then used.
        groups : array of shape (trials,), optional
            The recording session of each trial, for steps such as `align` and `centre`, which treat each
            session separately. In prediction, all trials of one call are treated as one session.

        Returns
        -------
        Classifier
            This classifier, fitted.
        """
        X = join_list_of_epochs(X)
        if from_memory.is_epochs(X) and (y is None or isinstance(y, str)):
            y = read_labels_of_epochs(X, column=y)
        elif y is None:
            raise InputError(
                "Classifier requires y to be passed, but the target y is None. Give the classes."
            )
        elif isinstance(y, str):
            raise InputError(f"y='{y}' names a column of metadata, which only Epochs have. Give the classes.")
        # The trials are laid end to end as one Recording, a signal with an event for each trial.
        recording, tmin, unit = convert_training_input(X, self.sfreq, self.channels, self.unit)
        classes, class_indices = encode_labels(y, len(recording.events))

        # Within bcibench a class is a string, and a trial's class is the name of its event.
        class_names = [str(label) for label in classes]
        dataset = _make_placeholder_dataset(recording, tmin, class_names)
        labelled_events = tuple(
            event._replace(name=class_names[index])
            for event, index in zip(recording.events, class_indices, strict=True)
        )
        call = self._translate_parameters()
        call.set_option("dataset", dataset)
        with _fit_lock:
            self.decoder_ = _train_decoder(call, recording.changed(events=labelled_events), groups)

        self.classes_ = classes
        self.unit_ = unit
        self.n_features_in_ = len(recording.channels)
        # An array does not say which channels and which times it holds, so prediction assumes these.
        self._channels = recording.channels
        self._window = dataset.window
        return self

    @restores_caller_state
    def predict_proba(self, X: Any) -> np.ndarray:
        """Compute the probability of each class for each trial.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), or mne.Epochs
            The trials. An array must have the same channels, length and unit as the training trials.

        Returns
        -------
        array of shape (trials, classes)
            The probabilities, with the columns in the order of `classes_`.
        """
        check_is_fitted(self)
        X = join_list_of_epochs(X)
        if from_memory.is_epochs(X):
            epochs_unit = "V" if self.unit == "auto" else self.unit
            return self.decoder_.predict_proba(X, unit=epochs_unit)

        trials = from_memory.check_trial_array(X, "X")
        rate = self.decoder_.source.sfreq  # that of the training trials, before any resampling
        start, end = self._window
        training_shape = (self.n_features_in_, round((end - start) * rate))
        if trials.shape[1:] != training_shape:
            raise InputError(
                f"X has trials of shape {trials.shape[1:]}, and the classifier was fitted on "
                f"(channels, samples) {training_shape}. Give trials of that shape."
            )
        recording = join_unlabelled_trials(trials, rate, self._channels, start, self.unit_)
        return self.decoder_.predict_proba(recording, unit=self.unit_)

    def predict(self, X: Any) -> np.ndarray:
        """Predict the most probable class of each trial.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), or mne.Epochs
            The trials, as for `predict_proba`.

        Returns
        -------
        array of shape (trials,)
            One of `classes_` for each trial.
        """
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(axis=1)]

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute the share of the trials of `X` whose class `y` is predicted, as in scikit-learn."""
        return super().score(X, convert_labels(y), sample_weight)

    def _translate_parameters(self) -> TranslatedCall:
        """Write the parameters as the overrides of a run, and refuse any that would have no effect."""
        seed: Any = self.random_state
        if hasattr(seed, "randint"):  # scikit-learn also allows a NumPy RandomState
            seed = seed.randint(2**31)  # any seed that fits a signed 32-bit integer
        call = translate_call(
            {
                "model": self.model,
                "preprocessing": self.preprocessing,
                "augmentation": self.augmentation,
                "training": self.training,
                "experiment": self.experiment,
                "overrides": self.overrides,
                "config_dir": self.config_dir,
                "seed": seed,
            }
        )
        for override in call.overrides:
            key = get_override_key(override)
            if key.partition(".")[0] not in _ALLOWED_KEYS and key not in _ALLOWED_DATASET_KEYS:
                raise InputError(f"overrides: {key} has no effect on a Classifier. Use it with bcibench.run.")
        return call


def _make_placeholder_dataset(recording: Recording, tmin: float, class_names: list[str]) -> Snapshot:
    """Make the dataset that an experiment must have. It only holds the classes and the trials' window.

    A Snapshot is the dataset for data that was passed in Python. This one's folder is never read, because the
    trials stay in memory.
    """
    trial_seconds = recording.n_samples / len(recording.events) / recording.sfreq
    events: dict[str, tuple[str, ...]] = {name: (name,) for name in class_names}
    return Snapshot(
        root=get_cache_root() / "snapshots" / "none",
        events=events,
        window=(tmin, tmin + trial_seconds),
        ready_cut=True,
    )


def _train_decoder(call: TranslatedCall, recording: Recording, groups: ArrayLike | None) -> "Decoder":
    """Build the experiment that the call describes, and train it once, with no trials held out for a test.

    The recording holds the trials end to end, each with an event that is named by its class.
    """
    from bcibench.config.building import build_experiment
    from bcibench.config.unused_options import collect_unused_warnings
    from bcibench.evaluation.final_decoder import fit_on_all_trials, make_final_plan

    with call.activate():
        config = compose_single_run(call.overrides, call.config_dirs)
        experiment, run_options, _ = build_experiment(config)
    trials = cut_in_memory(experiment, recording)
    trials_with_sessions = assign_sessions(trials, groups, recording, experiment.preprocessing)
    plan = make_final_plan(experiment, trials_with_sessions)  # one fold, which tests on nothing

    option_warnings = collect_unused_warnings(config, call.overrides, experiment, trials)
    for warning in [*option_warnings, *plan.trials.warnings]:
        log.warning("%s", warning)
    if experiment.training.online_lr:  # it asks to keep learning from the labels of the test trials
        log.warning("training.online_lr has no effect: predict is given no labels.")
    n_threads = run_options.threads_each()
    return fit_on_all_trials(plan, n_threads)
