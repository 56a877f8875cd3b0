"""How a network is trained."""

import math
from typing import Any, Literal, Self

from pydantic import (
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_serializer,
    field_validator,
    model_validator,
)

from bcibench.metrics.registry import METRICS
from bcibench.models.base import Share
from bcibench.settings import Settings
from bcibench.utils.digests import is_json_value


class Training(Settings):
    """Optimiser, schedule and stopping. Classical models heed only `balance_classes` and `online_lr`."""

    epochs: PositiveInt = 100
    """Passes over the training trials; the most, if stopping early."""
    steps: PositiveInt | None = None
    """Train for this many batches instead of `epochs`."""
    batch_size: PositiveInt = 16
    """Examples per step."""
    optimizer: Literal["adam", "adamw", "sgd"] = "adam"
    """The optimiser."""
    lr: PositiveFloat = 0.01
    """Learning rate at the start."""
    momentum: Share = 0.9
    """Momentum of SGD."""
    weight_decay: NonNegativeFloat = 0
    """Weight decay; decoupled with adamw."""
    schedule: Literal["step", "cosine", "constant"] = "step"
    """How the learning rate falls from epoch to epoch."""
    milestones: tuple[PositiveInt, ...] = (20, 50)
    """Step schedule: after so many epochs the rate is multiplied by `gamma`."""
    gamma: PositiveFloat = 0.1
    """Step schedule: the factor."""
    loss: Literal["cross_entropy", "squared_error", "relu_squared_error"] = "cross_entropy"
    """Squared error is of the probabilities; Abilzade's relu_squared_error, of ReLU outputs against 255."""
    label_smoothing: Share = 0
    """Share of each target spread over all classes."""
    balance_classes: bool = False
    """Weight the loss so that every class counts the same."""
    validation: Share = 0
    """Share of the training side that validates, unless the protocol gives such a part."""
    patience: PositiveInt | None = None
    """Stop after so many epochs without a better validation score, and keep the best epoch."""
    monitor: Literal["loss", *METRICS, "metric"] = "loss"  # type: ignore[valid-type]
    """The validation score: the loss, a measure, or `metric` for the run's."""
    second_phase: bool = False
    """Then train on the validation part too, until its loss falls to the best epoch's training loss."""
    average_last: NonNegativeInt = 0
    """Keep the mean of the weights after each of the last so many epochs."""
    ensemble: PositiveInt = 1
    """Train so many networks from different seeds, and average their probabilities."""
    online_lr: PositiveFloat | None = None
    """Test in recorded order, and learn at this rate, such as 0.02, from each label once it is scored."""
    draw_test_loss: bool = False
    """Also score the test trials after each epoch, for the plot alone. Nothing is chosen by it."""
    device: Literal["cpu", "cuda", "mps", "auto"] = "cpu"
    """Where to train; `auto` takes a GPU if there is one."""
    compile: bool = False
    """Use torch.compile, for a network of your own; it slows most of ours. It needs a C++ compiler."""
    precision: Literal["32", "bf16-mixed", "16-mixed"] = "32"
    """Lightning's mixed precision. It is for GPUs: a CPU then loses the fast paths."""
    gradient_clip: PositiveFloat | None = None
    """Scale the gradients down if their joint norm exceeds this."""
    callbacks: dict[str, Any] = {}
    """Lightning callbacks by name, each with a `_target_` and its arguments."""
    checkpoint_seconds: NonNegativeFloat = 30
    """How often an unfinished fold is saved, so that it can resume."""

    @field_validator("precision", mode="before")
    @classmethod
    def _as_lightning_calls_it(cls, value: Any) -> Any:
        return {"32-true": "32", "16": "16-mixed", "bf16": "bf16-mixed"}.get(str(value), str(value))

    @field_validator("callbacks", mode="before")
    @classmethod
    def _named(cls, value: Any) -> Any:
        named = dict(enumerate(value)) if isinstance(value, list | tuple) else value
        return {str(k): v for k, v in named.items() if v is not None} if isinstance(named, dict) else named

    @field_serializer("callbacks")
    def _described(self, callbacks: dict[str, Any]) -> dict[str, Any]:
        """As in YAML. Of an object, only its class is known."""
        found = {}
        for name, each in callbacks.items():
            kind = getattr(each, "func", each if isinstance(each, type) else type(each))
            arguments = {
                k: v if is_json_value(v) else repr(v) for k, v in getattr(each, "keywords", {}).items()
            }
            found[name] = {"_target_": f"{kind.__module__}.{kind.__qualname__}", **arguments}
        return found

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.patience and not self.validation:
            raise ValueError("patience needs a validation part. Add training.validation=0.2.")
        if self.second_phase and not self.patience:
            raise ValueError("second_phase follows early stopping. Add training.patience=80.")
        if self.average_last and self.patience:
            raise ValueError("average_last and patience both choose the final weights. Drop one.")
        return self

    def unused_options(self) -> dict[str, str]:
        unused = {}
        if self.steps:
            unused["epochs"] = "training.steps sets the length; add training.steps=null"
        if self.optimizer != "sgd":
            unused["momentum"] = "it needs training.optimizer=sgd"
        if self.schedule != "step":
            unused |= dict.fromkeys(
                ["milestones", "gamma"], "the step schedule is not in use; add training.schedule=step"
            )
        elif not self.steps and all(milestone >= self.epochs for milestone in self.milestones):
            unused |= dict.fromkeys(["milestones", "gamma"], "training ends before the first milestone")
        if not self.patience:
            unused["monitor"] = "it is for early stopping; add training.patience=20"
        return unused

    def n_epochs(self, batches_per_epoch: int) -> int:
        return math.ceil(self.steps / batches_per_epoch) if self.steps else self.epochs

    def rate(self, epoch: int, n_epochs: int) -> float:
        """The learning rate in an epoch, counted from 0."""
        if self.schedule == "cosine":
            return self.lr * (1 + math.cos(math.pi * (epoch % n_epochs) / n_epochs)) / 2
        passed = sum(epoch >= milestone for milestone in self.milestones)
        return self.lr * self.gamma**passed if self.schedule == "step" else self.lr

    def for_tuning(self, epochs: int | None, lr: float | None) -> Self:
        length = {"epochs": epochs, "steps": None} if epochs else {}
        return self.changed(**length, lr=lr or self.lr)
