"""`Experiment`: the user's settings for one evaluation. `experiment.py` makes a plan from it.

A *decoder* is a trained model with its fitted preprocessing.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from bcibench.data.datasets.base import Dataset
from bcibench.metrics.registry import MetricOrAuto
from bcibench.models.base import Model
from bcibench.models.from_object import convert_to_model
from bcibench.preprocessing.steps import Step
from bcibench.protocols.across import SubjectKFold
from bcibench.protocols.base import Protocol
from bcibench.protocols.finetune import FineTune
from bcibench.protocols.nested import SetAside
from bcibench.training.augmentation import Augmentation
from bcibench.training.settings import Training


@dataclass(frozen=True)
class Experiment:
    """All the settings on which the predictions depend, and the metric that scores them."""

    dataset: Dataset
    model: Model
    """A user's own network or scikit-learn estimator is accepted too, and is wrapped in a `Model`."""
    preprocessing: tuple[Step, ...] = ()
    """The steps, in the order in which they are applied."""
    training: Training = field(default_factory=Training)
    protocol: Protocol = field(default_factory=SubjectKFold)
    """How the trials are split into folds."""
    augmentation: Augmentation = field(default_factory=Augmentation)
    seed: int = 0
    shuffle_labels: bool = False
    """Train on shuffled labels, as a control whose score should be at chance."""
    metric: MetricOrAuto = "auto"
    """A metric's name, or "auto". `describe` leaves it out, so cached folds can be scored by another. The
    exception is `training.monitor=metric`, which copies it into the training's settings."""

    def __post_init__(self) -> None:
        if self.model is not None and not isinstance(self.model, Model):
            # A frozen dataclass refuses an ordinary assignment.
            object.__setattr__(self, "model", convert_to_model(self.model))

    def changed(self, **values: Any) -> Self:
        """A copy with some fields replaced."""
        return replace(self, **values)

    def describe(self) -> dict[str, Any]:
        """Every setting but the metric, as JSON values. This is `config` in result.json."""
        parts = ("dataset", "model", "training", "protocol", "augmentation")
        return {
            **{name: getattr(self, name).describe() for name in parts},
            "preprocessing": [step.describe() for step in self.preprocessing],
            "seed": self.seed,
            "shuffle_labels": self.shuffle_labels,
        }

    @property
    def chosen_protocol(self) -> Protocol:
        """The protocol that the user chose. In a hyperparameter search, `protocol` is a wrapper around it."""
        return self.protocol.outer if isinstance(self.protocol, SetAside) else self.protocol

    @property
    def tuning(self) -> FineTune | None:
        """With `protocol=finetune`, that protocol, which has the options of fine-tuning; otherwise None."""
        return self.chosen_protocol if isinstance(self.chosen_protocol, FineTune) else None

    @property
    def _adapting_steps(self) -> list[Step]:
        """The preprocessing steps, such as `align`, that adjust themselves to each tested session."""
        return [step for step in self.preprocessing if getattr(step, "adapts", False)]

    @property
    def adaptation(self) -> list[str]:
        """What the decoder learns from the tested sessions, as phrases in which "their" means the sessions'.

        It is usually empty. A `causal` step uses only a session's trials so far, and any other uses them all.
        The option `training.online_lr` lets the model learn from each test label after predicting it.
        """
        phrases = []
        if any(not step.causal for step in self._adapting_steps):
            phrases.append("all their unlabelled trials")
        elif self._adapting_steps:
            phrases.append("their unlabelled trials up to the one scored")
        if self.training.online_lr:
            phrases.append("the labels of their earlier trials")
        return phrases

    @property
    def adapts_in_order(self) -> bool:
        """Whether the decoder adapts to the tested sessions, and does so without looking at later trials."""
        return bool(self.adaptation) and all(step.causal for step in self._adapting_steps)

    @property
    def target(self) -> int | None:
        """The index of the class that the option `dataset.target` sets against all others, or None."""
        target = self.dataset.target
        return None if target is None else self.dataset.class_names().index(target)
