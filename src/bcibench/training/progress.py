"""The state of one network's training: the epochs so far, the best of them, and when to stop.

`loop.py` updates a `Progress` after every epoch (one pass over the training trials). Together with the
network's weights and the Trainer's state, it is all that a checkpoint needs in order to resume an
interrupted training.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypedDict

from torch import Tensor

EpochRecord = dict[str, float]
"""The scores and other numbers of one epoch, by name.

It has `epoch` (counted from 1), `lr`, `train_loss` and usually `train_accuracy`. With validation trials it
has `valid_loss` and each metric that is defined on them, as in `valid_accuracy`. The same with the prefix
`watched_` are scores on trials that never affect the weights: they are plotted, or let a hyperparameter
search give up early. It also has what the user's Lightning callbacks logged, except under names that start
with `val_`.

With a user's own LightningModule, it has all that the module has logged, with the prefix `logged_` where a
name is taken. It then has no `train_accuracy` of bcibench's.

While a training runs, it is reported with the key `of`, the epoch after which training ends at the
latest, so that a progress bar can show "epoch 3 of 100". `evaluation/fitting.py` adds `stage`, which numbers
the trainings that one model needs, as for an ensemble.
"""


class Phase(IntEnum):
    """The part of a training that is under way. Checkpoints store its number."""

    FIRST = 1
    """Training on the training trials. Most trainings have no other phase."""
    SECOND = 2
    """With `training.second_phase=true`: after early stopping, training on the validation trials too."""
    FINISHED = 3
    """The network has its final weights."""


class BestEpoch(TypedDict, total=False):
    """The epoch with the best validation score so far. It has all of these keys, or none yet."""

    epoch: int
    """Its number, counted from 1."""
    score: float
    """The validation loss, or else the monitored metric with a minus sign. So lower is always better."""
    weights: dict[str, Any]
    """A copy of the network's `state_dict` after that epoch."""
    optimizers: list[dict[str, Any]]
    """A copy of each optimiser's `state_dict` after that epoch."""


@dataclass
class Progress:
    """How far a training has come. Checkpoints store these fields under their names."""

    history: list[EpochRecord] = field(default_factory=list)
    """A record for each finished epoch, of both phases."""
    steps: int = 0
    """How many batches were trained on. Usually each is one optimiser step."""
    seconds: float = 0
    """The time spent on training, including that before an interruption."""
    phase: Phase = Phase.FIRST
    last_epoch: int = 0
    """The epoch after which the current phase ends at the latest."""
    target_loss: float = 0
    """The second phase ends once the validation loss has fallen to this."""
    best: BestEpoch = field(default_factory=lambda: BestEpoch())
    """With early stopping (`training.patience`): the best epoch so far. Otherwise it stays empty."""
    total: dict[str, Tensor] = field(default_factory=dict)
    """With `training.average_last`: the sum of the network's `state_dict` over the epochs to be averaged."""
    n_summed: int = 0
    """How many epochs have been added to `total`."""

    @property
    def epoch(self) -> int:
        """How many epochs are finished."""
        return len(self.history)


class PauseTraining(Exception):
    """Asks a training to save a checkpoint and stop, so that another process can finish it later.

    The function to which a training reports its epochs may raise this. The training then saves, if it was
    given a checkpoint path, and lets the exception pass on to its caller.
    """
