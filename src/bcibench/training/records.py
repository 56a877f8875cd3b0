"""Making the record of each epoch: its scores, its learning rate, and what the user's code has logged.

`progress.py` lists the keys of a record. Scoring calls only the network's `forward`, in evaluation mode. So a
user's steps and loss never see the *watched* examples, which may be test trials: they are scored for a plot,
or so that a search can give up early. An "example" is a trial, or a piece (crop) of one.
"""

import math
from collections.abc import Mapping
from typing import Any

import torch
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.utilities.data import extract_batch_size
from torch import Tensor, nn
from torch.nn import functional

from bcibench.errors import InputError
from bcibench.metrics.registry import METRICS, compute_score
from bcibench.models.network import keep_modes, predict_logits
from bcibench.preprocessing.crops import Examples
from bcibench.training.batches import copy_to_gpu_if_small
from bcibench.training.loop_modules import PerBatchModule
from bcibench.training.progress import EpochRecord
from bcibench.training.scores import score_logits

# The keys of a record that number its epoch and training. A logged value must not replace them.
_COUNTERS = ("epoch", "of", "stage")


class EpochScorer:
    """Makes the records of one training.

    `module` is the user's own LightningModule, or bcibench's wrapper around `network`. In the first case the
    attribute `wrapper` is None.
    """

    def __init__(
        self,
        network: nn.Module,
        module: LightningModule,
        valid: Examples | None,
        watched: Examples | None,
        device: torch.device,
    ) -> None:
        self.network = network
        self.wrapper = module if isinstance(module, PerBatchModule) else None
        self.valid = valid
        self.watched = watched
        self.valid_on_gpu = copy_to_gpu_if_small(valid, device) if valid else None
        self.lr = 0.0
        self.step_losses: list[Tensor] = []
        self.step_sizes: list[int] = []

    def start_epoch(self, trainer: Trainer) -> None:
        """Note the learning rate of the epoch's first batch, in the first optimiser."""
        if trainer.optimizers:
            self.lr = float(trainer.optimizers[0].param_groups[0].get("lr", 0))
        self.step_losses.clear()
        self.step_sizes.clear()

    def add_step(self, outputs: Any, batch: Any) -> None:
        """Note the loss that a user's `training_step` has returned, if any, and the size of its batch."""
        if self.wrapper is None and isinstance(outputs, Mapping) and isinstance(outputs.get("loss"), Tensor):
            self.step_losses.append(outputs["loss"].detach().float().mean())
            self.step_sizes.append(extract_batch_size(batch))

    def make_record(self, trainer: Trainer, epoch: int, train: Examples) -> EpochRecord:
        """Gather the record of the epoch that has just ended."""
        logged = {name: float(value) for name, value in trainer.callback_metrics.items()}
        logged = {name: value for name, value in logged.items() if math.isfinite(value)}
        record: EpochRecord = {"epoch": epoch, "lr": self.lr}
        if self.wrapper is not None:
            record |= self.wrapper.epoch_scores()
        elif self.step_losses:
            sizes = torch.tensor(self.step_sizes)  # the last batch is usually smaller
            mean_loss = (torch.stack(self.step_losses).cpu() * sizes).sum() / sizes.sum()
            record["train_loss"] = _check_finite(mean_loss, "train")
        else:  # with manual optimisation, a step need not return its loss
            record["train_loss"] = self.score(train, "train")["train_loss"]
        record |= self.score(self.valid, "valid", self.valid_on_gpu)
        record |= self.score(self.watched, "watched")

        if self.wrapper is not None:
            # The wrapper's own train_loss and val_... repeat the record's scores. The rest is from callbacks.
            return {name: value for name, value in logged.items() if not name.startswith("val_")} | record
        for name, value in logged.items():
            is_taken = name in record or name in _COUNTERS or name.startswith("watched_")
            record[f"logged_{name}" if is_taken else name] = value
        return record

    def score(self, examples: Examples | None, prefix: str, on_gpu: Tensor | None = None) -> EpochRecord:
        """Compute the loss and every metric that is defined, in evaluation mode, as `PREFIX_loss` and so on.

        The metrics are those of `METRICS` in metrics/registry.py. Where the user has a loss of their own,
        it is not called: `PREFIX_loss` is then the cross-entropy. `on_gpu` is a copy of the examples on the
        device, if there is one.
        """
        if not examples:
            return {}
        with keep_modes(self.network):
            logits = predict_logits(self.network, examples, on_gpu)
        labels = torch.from_numpy(examples.labels)
        if self.wrapper is not None:
            loss_and_accuracy = self.wrapper.scores(logits, labels, prefix)
        else:
            loss_and_accuracy = {
                f"{prefix}_loss": _check_finite(functional.cross_entropy(logits, labels), prefix),
                f"{prefix}_accuracy": score_logits("accuracy", logits, labels),
            }
        # Early stopping compares scores between epochs. torchmetrics works in single precision, where
        # rounding would break the ties, so the other metrics come from the registry's own formulas.
        probabilities = logits.double().softmax(dim=1).cpu().numpy()
        scores = {}
        for metric in METRICS:
            score = compute_score(metric, examples.labels, probabilities)
            if not math.isnan(score):
                scores[f"{prefix}_{metric}"] = score
        return scores | loss_and_accuracy


def _check_finite(loss: Tensor, prefix: str) -> float:
    if not loss.isfinite():
        raise InputError(
            f"The {prefix} loss became {loss.item()} (NaN loss), so training stopped. Lower the learning "
            "rate in your configure_optimizers, or scale the input with preprocessing=zscore."
        )
    return loss.item()
