"""A scikit-learn estimator as a model. Once fitted, it is stored by skops, which never unpickles."""

import importlib
import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, State
from bcibench.utils.digests import object_digest
from bcibench.utils.user_code import is_within

_LIBRARIES = re.compile(r"(sklearn|pyriemann|mne\.decoding)(\.(?!tests\b|conftest|externals)\w+)+")
# Their other functions include some that read files or download.
_HARMLESS_FUNCTIONS = ("sklearn.feature_selection.", "sklearn.metrics.pairwise.", "mne.decoding.")
_OTHER_TYPES = {"numpy.dtype", "functools.partial", "builtins.dict", "collections.OrderedDict"}
log = logging.getLogger(__name__)


class _Fitted(dict[str, np.ndarray]):
    """The arrays that are stored, with the estimator that they stand for."""

    estimator: Any


class Estimator(ClassicalModel):
    """A scikit-learn classifier or pipeline.

    It is given (trials, channels, samples), or a row per trial if it refuses three axes.
    """

    estimator: Any
    """Cloned for every fold. A `random_state` left at None follows the run's seed."""

    @property
    def title(self) -> str:
        steps = [step for _, step in getattr(self.estimator, "steps", [("", self.estimator)])]
        return " + ".join(type(step).__name__ for step in steps)

    def describe(self) -> dict[str, Any]:
        from sklearn.base import clone

        parameters = self.estimator.get_params(deep=True)
        plain = {k: v for k, v in parameters.items() if isinstance(v, str | int | float | None)}
        return {
            "kind": type(self).__name__,
            "name": self.title,
            "parameters": plain,
            "digest": object_digest(clone(self.estimator)),
        }

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout, seed: int) -> State:
        x = x.astype(np.float64)
        try:
            try:
                estimator, flat = self._seeded(seed).fit(x, y), False
            except ValueError as error:
                if not re.search(r"dim 3|2-?D array|[23] dimensions", str(error)):
                    raise
                estimator, flat = self._seeded(seed).fit(x.reshape(len(x), -1), y), True
        except (ValueError, TypeError, np.linalg.LinAlgError) as error:
            raise InputError(
                f"model: {self.title} cannot be fitted on trials of shape {x.shape}: {error}. Check its "
                "steps against (trials, channels, samples)."
            ) from error
        state = _Fitted(flat=np.array([flat]), skops=self._serialised(estimator))
        state.estimator = estimator
        few = x[:: max(1, len(x) // 100)]
        own = estimator.predict(few.reshape(len(few), -1) if flat else few)
        if np.mean(own != self.probabilities(few, state, layout).argmax(axis=1)) > 0.1:
            log.warning(
                "%s often predicts another class than its likeliest, which is the one scored.", self.title
            )
        return state

    def with_balanced_classes(self) -> Self | None:
        from sklearn.base import clone

        found = {k: v for k, v in self.estimator.get_params().items() if k.endswith("class_weight")}
        weights = {name: value or "balanced" for name, value in found.items()}
        return self.changed(estimator=clone(self.estimator).set_params(**weights)) if weights else None

    def _seeded(self, seed: int) -> Any:
        from sklearn.base import clone

        fresh = clone(self.estimator)
        unset = [k for k, v in fresh.get_params().items() if k.endswith("random_state") and v is None]
        pairwise = [name for name in fresh.get_params() if name.endswith("decision_function_shape")]
        return fresh.set_params(**dict.fromkeys(unset, seed), **dict.fromkeys(pairwise, "ovr"))

    def _serialised(self, estimator: Any) -> np.ndarray:
        from skops import io

        try:
            return np.frombuffer(io.dumps(estimator), np.uint8)
        except Exception as error:  # whatever the estimator holds, its fold can still be scored
            log.warning(
                "%s cannot be stored without pickle (%s), so its decoder will not load.", self.title, error
            )
            return np.empty(0, np.uint8)

    def probabilities(self, x: np.ndarray, state: State, layout: Layout) -> np.ndarray:
        from scipy.special import softmax

        assert isinstance(state, _Fitted)
        estimator, x = state.estimator, x.astype(np.float64)
        x = x.reshape(len(x), -1) if state["flat"][0] else x
        if hasattr(estimator, "predict_proba"):
            return estimator.predict_proba(x)
        if hasattr(estimator, "decision_function"):  # these rank the classes, but are not calibrated
            margins = estimator.decision_function(x)
            return softmax(np.c_[np.zeros(len(x)), margins] if margins.ndim == 1 else margins, axis=1)
        return np.equal.outer(estimator.predict(x), estimator.classes_).astype(float)

    def count_parameters(self, state: State) -> int:
        assert isinstance(state, _Fitted)
        parts = [state.estimator, *state.estimator.get_params().values()]
        learnt = (v for part in parts for k, v in getattr(part, "__dict__", {}).items() if k.endswith("_"))
        return sum(value.size for value in learnt if isinstance(value, np.ndarray))

    @classmethod
    def loaded(cls, tensors: State, given: object, folders: Sequence[Path] = ()) -> tuple[Self, State]:
        """Read a fitted estimator. Types outside its libraries load only from `given` or `folders`."""
        from skops import io

        content = tensors["skops"].tobytes()
        if not content:
            raise InputError("its estimator could not be stored. Use it through bcibench.Classifier.")
        names = io.get_untrusted_types(data=content)
        own = io.get_untrusted_types(data=io.dumps(given.estimator)) if isinstance(given, cls) else []
        if nameless := [name for name in names if "<" in name]:
            raise InputError(f"its estimator holds {nameless[0]}, which has no name. Define it with def.")
        if unknown := [
            name for name in names if not (name in own or _is_trusted(name) or is_within(name, folders))
        ]:
            raise InputError(
                f"its estimator holds {listing(unknown)}, which no file is trusted to name. If that is "
                "yours, add --config-dir with its folder, or pass the estimator too: bcibench.load(folder, "
                "model=estimator)."
            )
        state = _Fitted(tensors)
        state.estimator = io.loads(content, trusted=names)
        return cls(estimator=state.estimator), state


def _is_trusted(name: str) -> bool:
    """Whether it is a class that one of the libraries defines, rather than merely imports."""
    if name in _OTHER_TYPES or not _LIBRARIES.fullmatch(name):
        return name in _OTHER_TYPES
    module, _, last = name.rpartition(".")
    try:
        found = getattr(importlib.import_module(module), last)
    except (ImportError, AttributeError):
        return False
    harmless = isinstance(found, type) or name.startswith(_HARMLESS_FUNCTIONS)
    return harmless and getattr(found, "__module__", None) == module


def is_library_estimator(name: str) -> bool:
    """Whether it is an estimator's class in one of the libraries, by any of its names there."""
    module, _, last = name.rpartition(".")
    with suppress(ImportError, AttributeError):
        return bool(_LIBRARIES.fullmatch(name)) and hasattr(
            getattr(importlib.import_module(module), last), "get_params"
        )
    return False
