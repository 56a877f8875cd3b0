"""Any of bcibench's models, with its preprocessing, as a scikit-learn estimator."""

import logging
import threading
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from bcibench.api.arguments import Overrides, PathLike, make_call
from bcibench.api.in_memory import cut_in_memory, in_sessions
from bcibench.config.composition import composed_run
from bcibench.config.overrides import key_of
from bcibench.data import from_memory
from bcibench.data.datasets.snapshot import Snapshot
from bcibench.data.quality import UNITS, amplitude_problem, eeg_amplitude
from bcibench.data.recording import Recording
from bcibench.errors import InputError
from bcibench.preprocessing.steps import Step
from bcibench.settings import Settings
from bcibench.utils.cache import cache_root
from bcibench.utils.caller_state import leaves_no_trace

_GROUPS = {
    "model",
    "preprocessing",
    "augmentation",
    "training",
    "experiment",
    "seed",
    "threads",
    "shuffle_labels",
    "metric",
}
_PARTS = ("model", "preprocessing", "augmentation", "training")
_DATASET_KEYS = {
    f"dataset.{key}" for key in "channels exclude_channels region window resample slices".split()
}
_fitting = threading.RLock()  # PyTorch's generator and Hydra belong to the whole process
log = logging.getLogger(__name__)


class Classifier(ClassifierMixin, BaseEstimator):
    """Any of bcibench's models, with its preprocessing, as a scikit-learn classifier.

    `X` is an array of shape (trials, channels, samples), or MNE Epochs. Fitting happens in memory,
    and nothing is cached or tracked. The splits are scikit-learn's, so no guard checks them.

    Parameters
    ----------
    model : str, Model, nn.Module class, or scikit-learn classifier
        As for `run`; by default EEGNet, or the model of `experiment`.
    sfreq : float
        The sampling rate of arrays, in Hz. Epochs have their own.
    preprocessing, augmentation, training, experiment, overrides, config_dir
        As for `run`.
    channels : list of str, optional
        The names of an array's channels, for steps that need to know where they are.
    unit : {"auto", "V", "mV", "uV", "nV", "arbitrary"}
        What the numbers are. "auto" takes Epochs for volts, and a training array for volts (as from
        MNE) or microvolts (as from MOABB), whichever can be EEG; standardised numbers stay as they are.
        Later input on a very different
        scale is refused.
    random_state : int, optional
        The seed of `run`; None is 0, so fitting is always repeatable.

    Attributes
    ----------
    classes_ : array of shape (classes,)
    decoder_ : Decoder
        What was trained. `export`, `finetune` and `run_live` take it.
    unit_ : str
        The unit in which arrays are read.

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
        """As in scikit-learn. For a part that is given by name, `model__c=1` is the override `model.c=1`."""
        nested = {}
        for key in list(params):
            part, _, rest = key.partition("__")
            if rest and part in _PARTS and not hasattr(params.get(part, getattr(self, part)), "set_params"):
                nested[key.replace("__", ".")] = params.pop(key)
        super().set_params(**params)
        if nested and isinstance(self.overrides or {}, Mapping):
            self.overrides = dict(self.overrides or {}) | nested  # type: ignore[arg-type]
        elif nested:
            self.overrides = [*(self.overrides or ()), *make_call({"overrides": nested}).overrides]
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    @leaves_no_trace
    def fit(self, X: Any, y: ArrayLike | None = None, groups: ArrayLike | None = None) -> Self:
        """Train on all trials of `X`. Without `y`, Epochs are classed by their event codes.

        `groups` gives each trial's session, for the steps `align` and `centre`. In prediction, all
        trials of a call are taken for one session.
        """
        from bcibench.config.building import build_experiment
        from bcibench.config.unused import unused_warnings
        from bcibench.evaluation.final_decoder import final_plan, fit_all

        X = _joined(X)
        if y is None and from_memory.is_epochs(X):
            y = X.copy().drop_bad(verbose="error").events[:, 2]
        elif y is None:
            raise InputError(
                "Classifier requires y to be passed, but the target y is None. Give the classes."
            )
        recording, tmin, unit = self._recording(X)
        classes, indices = _classes(y, len(recording.events))
        names = [str(name) for name in classes]
        seconds = recording.n_samples / len(indices) / recording.sfreq
        events: dict[str, tuple[str, ...]] = {name: (name,) for name in names}
        dataset = Snapshot(
            root=cache_root() / "snapshots" / "none",
            events=events,
            window=(tmin, tmin + seconds),
            ready_cut=True,
        )
        cues = [cue._replace(name=names[index]) for cue, index in zip(recording.events, indices, strict=True)]

        parts = {key: getattr(self, key) for key in _PARTS}
        given = {"experiment": self.experiment, "overrides": self.overrides, "config_dir": self.config_dir}
        seed: Any = self.random_state
        call = make_call(
            {**parts, **given, "seed": seed.randint(2**31) if hasattr(seed, "randint") else seed}
        )
        for key in map(key_of, call.overrides):
            if key.partition(".")[0] not in _GROUPS and key not in _DATASET_KEYS:
                raise InputError(f"overrides: {key} has no effect on a Classifier. Use it with bcibench.run.")
        call.set("dataset", dataset)
        with _fitting:
            with call.session():
                config = composed_run(call.overrides, call.config_dirs)
                experiment, options, _ = build_experiment(config)
            trials = cut_in_memory(experiment, recording.changed(events=tuple(cues)))
            plan = final_plan(experiment, in_sessions(trials, groups, recording, experiment.preprocessing))
            for text in [*unused_warnings(config, call.overrides, experiment, trials), *plan.trials.warnings]:
                log.warning("%s", text)
            if experiment.training.online_lr:
                log.warning("training.online_lr has no effect: predict is given no labels.")
            self.decoder_ = fit_all(plan, options.threads_each())
        self.classes_, self.unit_, self.n_features_in_ = classes, unit, len(recording.channels)
        self._channels, self._window = recording.channels, dataset.window
        return self

    @leaves_no_trace
    def predict_proba(self, X: Any) -> np.ndarray:
        """Probabilities of shape (trials, classes), in the order of `classes_`."""
        check_is_fitted(self)
        X = _joined(X)
        if from_memory.is_epochs(X):
            return self.decoder_.predict_proba(X, unit="V" if self.unit == "auto" else self.unit)
        x, rate = from_memory.trial_array(X, "X"), self.decoder_.source.sfreq
        trained = (self.n_features_in_, round((self._window[1] - self._window[0]) * rate))
        if x.shape[1:] != trained:
            raise InputError(
                f"X has trials of shape {x.shape[1:]}, and the classifier was fitted on (channels, samples) "
                f"{trained}. Give the same."
            )
        blank = [""] * len(x)
        recording = from_memory.array_recording(
            x, blank, rate, self._channels, self._window[0], "X", self.unit_
        )
        return self.decoder_.predict_proba(recording, unit=self.unit_)

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest of `classes_` for each trial."""
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(axis=1)]

    def _recording(self, X: Any) -> tuple[Recording, float, str]:
        """The training trials in volts, the time of their first sample, and the unit that they had."""
        if from_memory.is_epochs(X):
            if self.sfreq is not None and not np.isclose(self.sfreq, X.info["sfreq"]):
                raise InputError(
                    f"sfreq={self.sfreq}, but the Epochs are at {X.info['sfreq']:g} Hz. Leave it out."
                )
            if self.channels is not None and list(self.channels) != X.ch_names:
                raise InputError(
                    "channels names an array's rows, and the Epochs have other names. Leave it out."
                )
            unit = "V" if self.unit == "auto" else self.unit
            return from_memory.check_unit(from_memory.mne_recording(X, "X", unit), unit), float(X.tmin), unit
        x = from_memory.trial_array(X, "X")
        names, rate = from_memory.channel_names(self.channels, x.shape), from_memory.sampling_rate(self.sfreq)
        unit = self.unit
        if unit == "auto":
            amplitude = eeg_amplitude(from_memory.array_recording(x, [""] * len(x), rate, names, 0, "X", "V"))
            fitting = [name for name in ("V", "uV") if not amplitude_problem(amplitude * UNITS[name])]
            unit = fitting[0] if fitting and not 0.9 < x.std() < 1.1 else from_memory.ARBITRARY
        recording = from_memory.array_recording(x, [""] * len(x), rate, names, 0, "X", unit)
        return from_memory.check_unit(recording, unit), 0.0, unit


def _joined(X: Any) -> Any:
    """scikit-learn's splitters take Epochs apart into a list of single ones."""
    if not (isinstance(X, list) and X and all(map(from_memory.is_epochs, X))):
        return X
    import mne

    if len({(tuple(each.ch_names), each.tmin, each.tmax, each.info["sfreq"]) for each in X}) > 1:
        raise InputError(
            "X is a list of Epochs that differ in channels, their order, times or rate. Equalise them."
        )
    data, first = np.concatenate([each.get_data(verbose="error") for each in X]), X[0]
    codes = np.concatenate([each.events[:, 2] for each in X])
    events = np.c_[np.arange(len(codes)), np.zeros_like(codes), codes]
    return mne.EpochsArray(data, first.info, events, first.tmin, proj=False, verbose="error")


def _classes(y: Any, n_trials: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, and each trial's index among them."""
    labels = column_or_1d(y, warn=True)
    if len(labels) != n_trials:
        raise InputError(f"X has {n_trials} trials and y has {len(labels)} labels. Give one for each trial.")
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise InputError("y holds NaN or inf. Leave those trials out.")
    check_classification_targets(labels)
    classes, indices = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise InputError(f"y has one class, {classes[0]}. Give trials of two or more.")
    return classes, indices
