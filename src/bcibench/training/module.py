"""The LightningModule that trains every network."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torch.nn import functional
from torch.optim.lr_scheduler import LambdaLR

from bcibench.errors import InputError
from bcibench.metrics.registry import METRICS
from bcibench.models.fast.foreign import accelerate, forward
from bcibench.models.network import Network, logits_of, set_training
from bcibench.preprocessing.examples import Examples
from bcibench.training.scores import score_logits
from bcibench.training.settings import Training

_TRIED_ON = 4  # trials


def make_optimizer(weights: list[nn.Parameter], settings: Training) -> torch.optim.Optimizer:
    decay = settings.weight_decay
    if settings.optimizer == "sgd":
        return torch.optim.SGD(weights, settings.lr, settings.momentum, weight_decay=decay)
    kind = torch.optim.AdamW if settings.optimizer == "adamw" else torch.optim.Adam
    # Lightning cannot clip for a fused optimiser under mixed precision.
    return kind(weights, settings.lr, weight_decay=decay, fused=settings.precision == "32")


class NetworkModule(LightningModule):
    """Trains a network in any Trainer, on batches of (trials, class indices).

    It logs train_loss, val_loss and test_loss, and every metric with the prefixes val_ and test_, as in
    val_accuracy. Of `settings` it takes the loss, the optimiser and the schedule; all else is the Trainer's.
    """

    def __init__(
        self, network: nn.Module, settings: Training | None = None, class_weights: Tensor | None = None
    ) -> None:
        super().__init__()
        self.network, self.settings, self.class_weights = network, settings or Training(), class_weights
        self.weights = [weight for weight in network.parameters() if weight.requires_grad]
        self.outputs: list[tuple[Tensor, Tensor]] = []
        self._held_out_outputs: list[tuple[Tensor, Tensor]] = []
        self._compiled = torch.compile(network.forward) if self.settings.compile else None
        self._tried = False

    def forward(self, x: Tensor, *precomputed: Tensor) -> Tensor:
        if self._compiled or precomputed:
            return (self._compiled or self.network)(x, *precomputed)
        if self.network.training and not self._tried:
            self._tried = True
            accelerate(self.network, x[:_TRIED_ON])
        return forward(self.network, x)

    def configure_optimizers(self) -> Any:
        settings = (
            self.settings if self.trainer.precision == "32-true" else self.settings.changed(precision="16")
        )
        optimizer = make_optimizer([weight for weight in self.parameters() if weight.requires_grad], settings)
        n_epochs = self.trainer.max_epochs if (self.trainer.max_epochs or 0) > 0 else settings.epochs
        schedule = LambdaLR(optimizer, lambda epoch: settings.rate(epoch, n_epochs or 1) / settings.lr)
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        settings = self.settings
        weights = None if self.class_weights is None else self.class_weights.to(logits.device)
        as_given = isinstance(self.network, Network) and self.network.log_probabilities
        if settings.loss == "cross_entropy" and not as_given:
            return functional.cross_entropy(logits, labels, weights, label_smoothing=settings.label_smoothing)
        smoothing, n_classes = settings.label_smoothing, logits.shape[1]
        target = functional.one_hot(labels, n_classes) * (1 - smoothing) + smoothing / n_classes
        if settings.loss == "cross_entropy":
            each = -(target * logits).sum(dim=1)
        elif settings.loss == "relu_squared_error":
            each = (logits.relu() - 255 * target).square().mean(dim=1)
        else:
            each = (logits.softmax(dim=1) - target).square().mean(dim=1)
        return each.mean() if weights is None else each @ weights[labels] / weights[labels].sum()

    def training_loss(self, x: Tensor, labels: Tensor, *precomputed: Tensor) -> Tensor:
        logits = self.forward(x, *precomputed)
        self.outputs.append((logits.detach().float(), labels))
        penalty = self.network.penalty() if isinstance(self.network, Network) else None
        return (
            self.loss(logits, labels) + penalty if isinstance(penalty, Tensor) else self.loss(logits, labels)
        )

    def apply_constraints(self) -> None:
        if isinstance(self.network, Network):
            with torch.no_grad():
                self.network.constrain()

    def on_train_epoch_start(self) -> None:
        self.outputs.clear()
        set_training(self.network)

    def training_step(self, batches: Any, batch_index: int) -> Tensor | None:
        """One batch: trials, labels, and whatever the DataModule has precomputed."""
        loss = self.training_loss(*batches)
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=len(batches[0]))
        return loss

    def optimizer_step(self, *arguments: Any, **options: Any) -> None:
        super().optimizer_step(*arguments, **options)
        self.apply_constraints()

    def _logged(self, batch: Sequence[Tensor], prefix: str) -> Tensor:
        logits, labels = self.forward(batch[0]).float(), batch[1]
        scores: dict[str, Tensor | float] = {
            "loss": self.loss(logits, labels),
            "accuracy": score_logits("accuracy", logits, labels),
        }
        self.log_dict({f"{prefix}_{name}": value for name, value in scores.items()}, batch_size=len(labels))
        self._held_out_outputs.append((logits.detach(), labels))
        return logits

    def _log_other_metrics(self, prefix: str) -> None:
        """Log the metrics that, unlike accuracy, are not a mean over batches and need the whole epoch."""
        if not self._held_out_outputs:
            return
        logits, labels = (torch.cat(parts) for parts in zip(*self._held_out_outputs, strict=True))
        for metric in METRICS:
            if metric != "accuracy":
                score = score_logits(metric, logits, labels)
                if not np.isnan(score):
                    self.log(f"{prefix}_{metric}", score)

    def on_validation_epoch_start(self) -> None:
        self._held_out_outputs = []

    def on_validation_epoch_end(self) -> None:
        self._log_other_metrics("val")

    def on_test_epoch_start(self) -> None:
        self._held_out_outputs = []

    def on_test_epoch_end(self) -> None:
        self._log_other_metrics("test")

    def validation_step(self, batch: Sequence[Tensor], batch_index: int) -> Tensor:
        return self._logged(batch, "val")

    def test_step(self, batch: Sequence[Tensor], batch_index: int) -> Tensor:
        return self._logged(batch, "test")

    def predict_step(self, batch: Sequence[Tensor], batch_index: int) -> Tensor:
        return self.forward(batch[0]).float().softmax(dim=1)

    def scores(self, logits: Tensor, labels: Tensor, prefix: str) -> dict[str, float]:
        """Loss, without any penalty, and accuracy."""
        loss = self.loss(logits, labels)
        if not loss.isfinite():
            raise InputError(
                f"The {prefix} loss became {loss.item()} (NaN loss), so training stopped. Lower "
                f"training.lr (now {self.settings.lr:g}), or scale the input with preprocessing=zscore."
            )
        return {f"{prefix}_loss": loss.item(), f"{prefix}_accuracy": score_logits("accuracy", logits, labels)}

    def epoch_scores(self) -> dict[str, float]:
        """Over the batches since the last call, as the network saw them: with dropout."""
        logits, labels = (torch.cat(parts) for parts in zip(*self.outputs, strict=True))
        self.outputs.clear()
        return self.scores(logits, labels, "train")


def compute_class_weights(network: nn.Module, settings: Training, examples: Examples) -> Tensor | None:
    if not settings.balance_classes:
        return None
    n_classes = logits_of(network, examples.subset(np.arange(1))).shape[1]
    counts = np.bincount(examples.labels, minlength=n_classes).clip(min=1)
    return torch.tensor(counts.mean() / counts, dtype=torch.float32)
