"""Where a training stands. Together with the weights, it is all that a checkpoint needs."""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

Record = dict[str, float]
"""One epoch: `epoch` (from 1), `lr`, and loss and accuracy with the prefix train_ or valid_."""


@dataclass
class Progress:
    history: list[Record] = field(default_factory=list)
    steps: int = 0
    seconds: float = 0
    phase: int = 1
    """2 in the second phase of two; 3 once finished."""
    last_epoch: int = 0
    """The epoch after which this phase ends at the latest."""
    target_loss: float = 0
    """In phase 2, the validation loss that ends it."""
    best: dict[str, Any] = field(default_factory=dict)
    """The best epoch so far: its number, score, weights and optimiser state."""
    total: dict[str, Tensor] = field(default_factory=dict)
    """The sum of the weights to be averaged."""
    n_summed: int = 0

    @property
    def epoch(self) -> int:
        """How many epochs are done."""
        return len(self.history)


class Pause(Exception):
    """Raised where an epoch is reported: save the training, for another process to go on with."""
