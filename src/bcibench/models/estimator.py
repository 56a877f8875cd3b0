"""Use any scikit-learn classifier or pipeline as a model, and store it without pickle.

A classical model's `fit` must return plain arrays (its "state"). Here the fitted estimator is serialised by
the skops library, and the bytes are one of those arrays.

Loading such bytes imports the classes and functions that they name, and a saved decoder (a trained model with
its preprocessing) may come from anyone. So `Estimator.load_fitted` first checks every name that skops does
not trust by default. It accepts the classes that scikit-learn, pyRiemann and mne.decoding define, a few of
their functions, and code that the user has pointed to as their own.
"""

import importlib
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, State
from bcibench.models.torch_estimators import holds_skorch_network, seeding_torch
from bcibench.utils.digests import digest_object
from bcibench.utils.pickling import pickle_for_inspection
from bcibench.utils.user_code import is_imported_from

# Matches a dotted name within the trusted libraries, but not in their tests or their copies of other code.
_LIBRARY_NAME = re.compile(r"(sklearn|pyriemann|mne\.decoding)(\.(?!tests\b|conftest|externals)\w+)+")
# The libraries' classes are all trusted, but their functions only in these modules, since some of the other
# functions read files or download.
_HARMLESS_FUNCTION_PREFIXES = ("sklearn.feature_selection.", "sklearn.metrics.pairwise.", "mne.decoding.")
# Types from outside the libraries that their estimators hold.
_OTHER_TRUSTED_TYPES = {"numpy.dtype", "functools.partial", "builtins.dict", "collections.OrderedDict"}
# An estimator whose classes and functions all come from these packages holds no code of the user's.
_LIBRARY_PACKAGES = {"sklearn", "pyriemann", "mne", "numpy", "scipy", "builtins", "copyreg", "functools"}

# Matches the usual messages with which estimators refuse three axes, such as "Found array with dim 3".
_REFUSES_THREE_AXES = r"dim 3|2-?D array|[23] dimensions"
# Matches PyTorch's messages for float64 input to float32 weights, such as "got Double and Float".
_REFUSES_FLOAT64 = r"(?i)double.*float|float.*double"
# After fitting, `predict` is compared with the probabilities on about this many training trials. There is a
# warning if they disagree on more than the tolerated share.
_N_COMPARED_TRIALS = 100
_TOLERATED_DISAGREEMENT = 0.1

log = logging.getLogger(__name__)


class _FittedEstimatorState(dict[str, np.ndarray]):
    """The state of a fitted `Estimator`: the arrays that are stored, and the estimator itself for predicting.

    "skops" holds the serialised estimator as bytes, and is empty if it could not be serialised. "flat" holds
    one boolean, which is true if the estimator takes each trial flattened to one row. "float32" is there
    only if it takes float32 rather than float64.
    """

    estimator: Any

    def prepare(self, x: np.ndarray) -> np.ndarray:
        """Give trials of shape (trials, channels, samples) the shape and type that the estimator takes."""
        x = x.astype(np.float32 if "float32" in self else np.float64)
        return _flatten(x) if self["flat"][0] else x


class Estimator(ClassicalModel):
    """Any scikit-learn classifier or pipeline, such as one of pyRiemann's.

    It is given trials of shape (trials, channels, samples). If its error says that it cannot take three axes,
    each trial is flattened to one row. The trials are float64, or float32 if it refuses that, as a PyTorch
    network in skorch does. An estimator that is passed to `bcibench.run`, or named in YAML as for
    `model=riemann`, is wrapped in this class automatically.
    """

    estimator: Any
    """The estimator, which is cloned for every fold. An unset `random_state` is derived from `seed=`."""

    @property
    def title(self) -> str:
        """The name of the estimator's class, or for a pipeline those of its steps, as in "CSP + SVC"."""
        if hasattr(self.estimator, "steps"):
            return " + ".join(type(step).__name__ for _, step in self.estimator.steps)
        return type(self.estimator).__name__

    @property
    def has_user_code(self) -> bool:
        """Whether the estimator holds any class or function from outside scikit-learn and its like."""
        pickled = pickle_for_inspection(self.estimator)
        return pickled is None or not pickled.packages <= _LIBRARY_PACKAGES

    def describe(self) -> dict[str, Any]:
        """Describe the estimator as JSON: its simple parameters, and a hash of the whole unfitted estimator.

        Trained folds are cached under a key that includes this description. The hash ("digest") makes that
        key change with any parameter, also one that JSON cannot hold.
        """
        from sklearn.base import clone

        simple_parameters = {
            name: value
            for name, value in self.estimator.get_params(deep=True).items()
            if isinstance(value, str | int | float | None)
        }
        return {
            "kind": type(self).__name__,
            "name": self.title,
            "parameters": simple_parameters,
            "digest": digest_object(clone(self.estimator)),
        }

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        """Fit a clone of the estimator, and return it together with its serialised form."""
        try:
            state = self._fit_clone(x, y, seed)
        except (ValueError, TypeError, RuntimeError, np.linalg.LinAlgError) as error:
            raise InputError(
                f"model: {self.title} cannot be fitted on trials of shape {x.shape}: {error}. Check its "
                "steps against (trials, channels, samples)."
            ) from error
        state["skops"] = self._serialise(state.estimator)
        self._warn_if_predictions_disagree(x, state, layout)
        return state

    def _fit_clone(self, x: np.ndarray, y: np.ndarray, seed: int) -> _FittedEstimatorState:
        """Fit a clone on the trials. If it refuses three axes or float64, try again without."""
        state = _FittedEstimatorState(flat=np.array([False]))
        while True:
            try:
                with seeding_torch(seed):
                    state.estimator = self._clone_with_seed(seed).fit(state.prepare(x), y)
                return state
            except (ValueError, RuntimeError) as error:
                if not state["flat"][0] and re.search(_REFUSES_THREE_AXES, str(error)):
                    state["flat"] = np.array([True])
                elif "float32" not in state and re.search(_REFUSES_FLOAT64, str(error)):
                    state["float32"] = np.array([True])
                else:
                    raise

    def _clone_with_seed(self, seed: int) -> Any:
        """Make an unfitted copy of the estimator, in which every `random_state` that was None is the seed.

        Any SVM in it is also set to give one-against-the-rest margins.
        """
        from sklearn.base import clone

        estimator = clone(self.estimator)
        changes: dict[str, int | str] = {}
        for name, value in estimator.get_params().items():
            if name.endswith("random_state") and value is None:
                changes[name] = seed
            elif name.endswith("decision_function_shape"):
                # `probabilities` needs an SVM to give one margin for each class, not for each pair of them.
                changes[name] = "ovr"
        return estimator.set_params(**changes)

    def as_described(self, description: Mapping[str, Any]) -> Any:
        """Make an unfitted copy of a fold's fitted estimator, with the parameters that the user gave it.

        `description` is what `describe` returned before the fit. It undoes `_clone_with_seed`, so that each
        fold derives its own seed again.
        """
        from sklearn.base import clone

        given_parameters = {
            name: value
            for name, value in description.get("parameters", {}).items()
            if name.endswith(("random_state", "decision_function_shape"))
        }
        return clone(self.estimator).set_params(**given_parameters)

    def _serialise(self, estimator: Any) -> np.ndarray:
        """Serialise a fitted estimator to an array of bytes. If that fails, warn and return an empty one."""
        from skops import io

        try:
            if holds_skorch_network(estimator):
                raise TypeError("skorch pickles its network")  # into bytes, which skops would store unseen
            return np.frombuffer(io.dumps(estimator), np.uint8)
        except Exception as error:  # whatever the estimator holds, its fold can still be scored
            log.warning(
                "%s cannot be stored without pickle (%s). It is scored, but its saved decoder will not load.",
                self.title,
                error,
            )
            return np.empty(0, np.uint8)

    def _warn_if_predictions_disagree(
        self, x: np.ndarray, state: _FittedEstimatorState, layout: Layout
    ) -> None:
        """Warn if the estimator's `predict` often differs from the class with the highest probability.

        bcibench scores that class, so its scores would then differ from those that scikit-learn reports.
        """
        stride = max(1, len(x) // _N_COMPARED_TRIALS)
        trials = x[::stride]
        predicted = state.estimator.predict(state.prepare(trials))
        likeliest = self.probabilities(trials, state, layout).argmax(axis=1)
        if np.mean(predicted != likeliest) > _TOLERATED_DISAGREEMENT:
            log.warning(
                "%s often predicts another class than its likeliest. bcibench scores the likeliest class, so "
                "its scores may differ from scikit-learn's.",
                self.title,
            )

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        """Use the first that the estimator has of `predict_proba`, `decision_function` and `predict`."""
        from scipy.special import softmax

        assert isinstance(state, _FittedEstimatorState)
        estimator = state.estimator
        x = state.prepare(x)
        if hasattr(estimator, "predict_proba"):
            return estimator.predict_proba(x)
        if hasattr(estimator, "decision_function"):
            margins = estimator.decision_function(x)
            if margins.ndim == 1:  # of two classes only the second has a margin, so the first gets zero
                margins = np.c_[np.zeros(len(x)), margins]
            return softmax(margins, axis=1)  # this ranks the classes, but is not calibrated
        # The predicted class gets a probability of 1, and the others 0.
        return np.equal.outer(estimator.predict(x), estimator.classes_).astype(float)

    def with_balanced_classes(self) -> Self | None:
        """Return a copy with each unset `class_weight` "balanced", or None if there is no such parameter."""
        from sklearn.base import clone

        class_weights = {}
        for name, value in self.estimator.get_params().items():
            if name.endswith("class_weight"):
                class_weights[name] = value or "balanced"
        if not class_weights:
            return None
        return self.changed(estimator=clone(self.estimator).set_params(**class_weights))

    def count_parameters(self, state: State) -> int:
        """Count the numbers in the fitted arrays of the estimator and its steps. Trees are not counted."""
        assert isinstance(state, _FittedEstimatorState)
        count = 0
        # The values of a pipeline's parameters include its steps.
        for component in [state.estimator, *state.estimator.get_params().values()]:
            for name, value in getattr(component, "__dict__", {}).items():
                # In scikit-learn the name of whatever was learnt ends in an underscore, as in `coef_`.
                if name.endswith("_") and isinstance(value, np.ndarray):
                    count += value.size
        return count

    @classmethod
    def load_fitted(
        cls, tensors: State, user_model: object, folders: Sequence[Path] = ()
    ) -> tuple[Self, State]:
        """Restore a fitted estimator from a stored decoder, if all the types that it names are trusted.

        decoder/loading.py puts the path of the decoder's decoder.json before the message of an InputError,
        which is what "its" refers to in those messages.

        Parameters
        ----------
        tensors : dict of str to ndarray
            The arrays that `fit` returned.
        user_model : object
            The model that the user passed along with the decoder, if any. If it is an `Estimator`, the types
            that it holds are trusted too.
        folders : sequence of Path
            The folders that the user named with --config-dir. The modules in them are trusted too.

        Returns
        -------
        model : Estimator
            The model, holding the restored estimator.
        state : dict of str to ndarray
            The state to pass to its `probabilities`.
        """
        from skops import io

        content = tensors["skops"].tobytes()
        if not content:
            raise InputError(
                "its estimator could not be stored without pickle, so it cannot be loaded. Train it again "
                "with bcibench.Classifier, which keeps the fitted estimator in memory."
            )
        # skops lists, without importing them, the types that it does not trust by default.
        type_names = io.get_untrusted_types(data=content)
        user_type_names = []
        if isinstance(user_model, cls):
            user_type_names = io.get_untrusted_types(data=io.dumps(user_model.estimator))
        _require_trusted(type_names, user_type_names, folders)

        state = _FittedEstimatorState(tensors)
        state.estimator = io.loads(content, trusted=type_names)
        return cls(estimator=state.estimator), state


def _flatten(x: np.ndarray) -> np.ndarray:
    """Reshape (trials, channels, samples) to (trials, channels * samples)."""
    return x.reshape(len(x), -1)


def _require_trusted(
    type_names: Sequence[str], user_type_names: Sequence[str], folders: Sequence[Path]
) -> None:
    """Raise InputError unless each name is in `user_type_names`, always trusted, or within the folders."""
    for name in type_names:
        if "<" in name:  # such as "<lambda>", which cannot be imported
            raise InputError(
                f"its estimator holds {name}, which cannot be imported by name. Define it at the top level "
                "of a module, with def rather than lambda, and train again."
            )
    untrusted = [
        name
        for name in type_names
        if not (name in user_type_names or _is_trusted(name) or is_imported_from(name, folders))
    ]
    if untrusted:
        raise InputError(
            f"its estimator holds {listing(untrusted)}, which bcibench does not import for a saved file, "
            "because that could run someone else's code. If the code is yours, add --config-dir with its "
            "folder, or pass the estimator too: bcibench.load(folder, model=estimator)."
        )


def _is_trusted(name: str) -> bool:
    """Say whether this class or function, given by its dotted name, may be loaded from anyone's file.

    A trusted library must define it in the very module that the name gives. Otherwise a file could reach
    anything that a library merely imports, such as "sklearn.datasets._base.Path".
    """
    if name in _OTHER_TRUSTED_TYPES:
        return True
    if not _LIBRARY_NAME.fullmatch(name):
        return False
    module_name, _, attribute_name = name.rpartition(".")
    try:
        target = getattr(importlib.import_module(module_name), attribute_name)
    except (ImportError, AttributeError):
        return False
    is_harmless = isinstance(target, type) or name.startswith(_HARMLESS_FUNCTION_PREFIXES)
    return is_harmless and getattr(target, "__module__", None) == module_name


def is_library_estimator(name: str) -> bool:
    """Say whether a dotted name leads to an estimator class of scikit-learn, pyRiemann or mne.decoding.

    This is for the configuration that is saved with a result, whose `_target_` keys name the classes to
    build. Those use public names such as "sklearn.svm.SVC", so the class may be defined in another module
    than the one named.
    """
    if not _LIBRARY_NAME.fullmatch(name):
        return False
    module_name, _, attribute_name = name.rpartition(".")
    try:
        target = getattr(importlib.import_module(module_name), attribute_name)
        return hasattr(target, "get_params")
    except (ImportError, AttributeError):
        return False
