"""The options `training.*`: how long and how a network is trained. `loop.py` carries out most of them.

An "epoch" is one pass over the training trials, and a "fold" is one split into training and test trials.
`Share` is a number from 0 to below 1. The `training=` choices in conf/training/ are sets of these options.
"""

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
from bcibench.training.own_parts import (
    OBJECT_PREFIX,
    OwnPart,
    describe_part,
    leaves_open,
    name_part,
    refuse_description,
)
from bcibench.utils.digests import is_json_value

# Other names that Lightning accepts for a precision, each with the name that `Training` uses.
_PRECISION_SYNONYMS = {"32-true": "32", "16": "16-mixed", "bf16": "bf16-mixed"}

OWN_PART_OPTIONS = ("loss", "optimizer", "schedule")
"""The options that take a user's own class or function in place of a name."""


class Training(Settings):
    """How a network is trained: its optimiser, learning rate and loss, and when to stop.

    Classical models, such as LDA, are fitted in one go. They use at most `balance_classes` and `online_lr`.
    """

    epochs: PositiveInt = 100
    """How many passes are made over the training trials. With early stopping, this is the maximum, not
    counting a `second_phase`."""
    steps: PositiveInt | None = None
    """Train for this many batches, instead of for a number of `epochs`."""
    batch_size: PositiveInt = 16
    """How many examples (trials, or crops of them) make one optimiser step."""
    optimizer: Literal["adam", "adamw", "sgd"] | OwnPart = "adam"
    """`adam`, `adamw` or `sgd`; or a class or function that makes an optimiser from the parameters, in YAML
    as a `_target_`. That is given `lr`, and any `weight_decay`, unless you set them there."""
    lr: PositiveFloat = 0.01
    """The learning rate in the first epoch."""
    momentum: Share = 0.9
    """The momentum, with `optimizer=sgd`."""
    weight_decay: NonNegativeFloat = 0
    """The optimiser's weight decay. With `adamw` it shrinks the weights directly, not via the gradient."""
    schedule: Literal["step", "cosine", "constant"] | OwnPart = "step"
    """How the learning rate falls from epoch to epoch: `step` at the `milestones`, `cosine` along half a
    cosine, and `constant` not at all. Or a class or function that makes a scheduler from the optimiser, in
    YAML as a `_target_`."""
    milestones: tuple[PositiveInt, ...] = (20, 50)
    """With `schedule=step`: the epochs after which the learning rate is multiplied by `gamma`."""
    gamma: PositiveFloat = 0.1
    """With `schedule=step`: the factor by which the learning rate is multiplied at each milestone."""
    loss: Literal["cross_entropy", "squared_error", "relu_squared_error"] | OwnPart = "cross_entropy"
    """What is minimised, by default `cross_entropy`. `squared_error` compares the probabilities with targets
    of 0 and 1.
    `relu_squared_error` compares the outputs, after a ReLU, with targets of 0 and 255 (Abilzade 2019).
    Or your own `loss(output, y)` or its class, in YAML as a `_target_`."""
    label_smoothing: Share = 0
    """The share of each target that is spread evenly over all classes, instead of going to the true one."""
    balance_classes: bool = False
    """Weight the loss so that every class counts the same, however few trials it has."""
    batch_fields: tuple[Literal["subject", "session", "dataset"], ...] = ()
    """What follows x and y in a batch, for a LightningModule of your own: any of `subject`, `session` and
    `dataset`. Those that a fold trains on are numbered from 0, and any other is -1."""
    freeze: NonNegativeInt | tuple[str, ...] = 0
    """The layers that keep their initial weights, as from `model.weights`: a number of first layers with
    weights, or a list of the names of submodules."""
    validation: Share = 0
    """The share of the training data to set aside for validation, unless the protocol sets some aside."""
    patience: PositiveInt | None = None
    """Stop early after this many epochs without a better validation score, and keep the best epoch."""
    monitor: Literal["loss", *METRICS, "metric"] = "loss"  # type: ignore[valid-type]
    """The validation score for early stopping: `loss`, a metric's name, or `metric` for the one that the
    option `metric=` chooses. Where the metric is not defined on the validation trials, as ROC-AUC on a single
    class, the loss is used instead."""
    second_phase: bool = False
    """After early stopping, go on from the best epoch and train on the validation trials too, until their
    loss falls to that epoch's training loss (Schirrmeister et al. 2017), or for at most as many epochs as it
    took to reach the best one."""
    average_last: NonNegativeInt = 0
    """Use the mean of the weights over this many last epochs. With 0, the weights are not averaged."""
    ensemble: PositiveInt = 1
    """Train this many networks from different seeds, and average their probabilities."""
    online_lr: PositiveFloat | None = None
    """Go on learning during the test, at this learning rate, such as 0.02. The test trials are taken in
    recorded order, and the model learns from each label only after it has predicted that trial. It is for
    networks, `model=tangent_space` and `model=csp_lda`."""
    draw_test_loss: bool = False
    """Also compute the loss on the test trials after each epoch. It is plotted, and decides nothing."""
    device: Literal["cpu", "cuda", "mps", "auto"] = "cpu"
    """Where to train. `auto` takes a GPU if there is one."""
    compile: bool = False
    """Use torch.compile, which needs a C++ compiler. It is meant for your own networks, and slows most of
    bcibench's."""
    precision: Literal["32", "bf16-mixed", "16-mixed"] = "32"
    """Lightning's precision. Mixed precision is for GPUs: on a CPU it turns most of bcibench's speed-ups
    off."""
    gradient_clip: PositiveFloat | None = None
    """Scale the gradients down if their joint norm exceeds this."""
    callbacks: dict[str, Any] = {}
    """Lightning callbacks, under names of your choice. Each has a `_target_` (its class) and arguments."""
    checkpoint_seconds: NonNegativeFloat = 30
    """The fewest seconds between two checkpoints of an unfinished training. They are saved at the end of an
    epoch, and an interrupted command resumes from them when it is repeated."""

    @field_validator("precision", mode="before")
    @classmethod
    def _normalise_precision(cls, value: Any) -> Any:
        """Accept a number, such as 32, and Lightning's other names for a precision."""
        return _PRECISION_SYNONYMS.get(str(value), str(value))

    @field_validator(*OWN_PART_OPTIONS, mode="before")
    @classmethod
    def _refuse_description(cls, value: Any) -> Any:
        return refuse_description(value)

    @field_serializer(*OWN_PART_OPTIONS)
    def _describe_part(self, value: Any) -> Any:
        return describe_part(value)

    @field_validator("callbacks", mode="before")
    @classmethod
    def _name_callbacks(cls, value: Any) -> Any:
        """Accept a list, whose callbacks are named "0", "1", ..., and drop the callbacks set to null."""
        if isinstance(value, list | tuple):
            value = dict(enumerate(value))
        if not isinstance(value, dict):
            return value  # pydantic reports the wrong type
        return {str(name): callback for name, callback in value.items() if callback is not None}

    @field_serializer("callbacks")
    def _describe_callbacks(self, callbacks: dict[str, Any]) -> dict[str, Any]:
        return {name: _describe_callback(callback) for name, callback in callbacks.items()}

    @model_validator(mode="after")
    def _refuse_conflicting_options(self) -> Self:
        """Check that the options for early stopping and for averaging the weights fit together."""
        if self.patience and not self.validation:
            raise ValueError("patience needs a validation part. Add training.validation=0.2.")
        if self.second_phase and not self.patience:
            raise ValueError("second_phase follows early stopping. Add training.patience=80.")
        if self.average_last and self.patience:
            raise ValueError("average_last and patience both choose the final weights. Drop one.")
        return self

    def unused_options(self) -> dict[str, str]:
        reasons = {}
        if self.steps:
            reasons["epochs"] = "training.steps sets the length; add training.steps=null"
        if self.optimizer != "sgd":
            reasons["momentum"] = "it needs training.optimizer=sgd"
        step_schedule_options = ["milestones", "gamma"]
        if self.schedule != "step":
            reasons |= dict.fromkeys(
                step_schedule_options, "the step schedule is not in use; add training.schedule=step"
            )
        elif not self.steps and all(milestone >= self.epochs for milestone in self.milestones):
            reasons |= dict.fromkeys(step_schedule_options, "training ends before the first milestone")
        if not self.patience:
            reasons["monitor"] = "it is for early stopping; add training.patience=20"
        if callable(self.loss):
            reasons |= dict.fromkeys(["label_smoothing", "balance_classes"], "training.loss is your own")
        if callable(self.optimizer):
            for option in ("lr", "weight_decay"):
                if not leaves_open(self.optimizer, option):
                    reasons[option] = "training.optimizer has its own, or takes none"
        return reasons

    @property
    def own_parts(self) -> dict[str, OwnPart]:
        """The user's own loss, optimiser and schedule, as far as there are any, by the option's name."""
        return {name: getattr(self, name) for name in OWN_PART_OPTIONS if callable(getattr(self, name))}

    def describe_for_decoder(self) -> dict[str, Any]:
        """Describe the options without any `_target_`, since a saved Decoder never names a class to import.

        The callbacks are left out, and a loss, optimiser or schedule of the user's has only its bare name.
        """
        bare_names = {option: OBJECT_PREFIX + name_part(part) for option, part in self.own_parts.items()}
        return self.changed(callbacks={}).describe() | bare_names

    def n_epochs(self, batches_per_epoch: int) -> int:
        """How many epochs to train: `epochs`, or as many as `steps` takes, the last perhaps in part."""
        if self.steps:
            return math.ceil(self.steps / batches_per_epoch)
        return self.epochs

    def rate(self, epoch: int, n_epochs: int) -> float:
        """The learning rate in an epoch, counted from 0, of a training that is planned for `n_epochs`.

        A second phase may run beyond `n_epochs`. The cosine schedule then starts again from `lr`.
        """
        if self.schedule == "cosine":
            return self.lr * (1 + math.cos(math.pi * (epoch % n_epochs) / n_epochs)) / 2
        if self.schedule == "step":
            milestones_passed = sum(1 for milestone in self.milestones if epoch >= milestone)
            return self.lr * self.gamma**milestones_passed
        return self.lr

    def for_tuning(self, epochs: int | None, lr: float | None) -> Self:
        """A copy of these settings for fine-tuning, with other `epochs` and `lr` where those are given."""
        changes: dict[str, Any] = {}
        if epochs:
            changes = {"epochs": epochs, "steps": None}  # or `steps` would still set the length
        if lr:
            changes["lr"] = lr
        return self.changed(**changes)


def _describe_callback(callback: Any) -> dict[str, Any]:
    """Describe a callback as a config would give it: its class under `_target_`, and its arguments.

    The arguments are known only for a `functools.partial`, which is what a `_target_` in YAML becomes. A
    class, or an object that the user made, is described by its `_target_` alone.
    """
    if hasattr(callback, "func"):
        callback_class = callback.func
    elif isinstance(callback, type):
        callback_class = callback
    else:
        callback_class = type(callback)
    description = {"_target_": f"{callback_class.__module__}.{callback_class.__qualname__}"}
    for name, value in getattr(callback, "keywords", {}).items():
        description[name] = value if is_json_value(value) else repr(value)
    return description
