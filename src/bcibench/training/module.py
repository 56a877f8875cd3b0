"""The LightningModule that trains a plain network: its loss, its optimiser and the scores that it logs.

Users get a `NetworkModule` from `bcibench.for_lightning`, to fit with their own Trainer. bcibench's own
training (`loop.py`) uses its subclasses in `loop_modules.py`.

An "example" is one input of the network: a trial, or a piece (crop) of one. An "epoch" is one pass over the
examples. The metrics are those of `METRICS` in metrics/registry.py.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torch.nn import functional

from bcibench.errors import InputError
from bcibench.metrics.registry import METRICS
from bcibench.models.fast.external_networks import accelerate, call_network
from bcibench.models.freezing import set_training_mode
from bcibench.models.network import Network, is_built_in, keep_modes, predict_logits, take_logits
from bcibench.preprocessing.crops import Examples
from bcibench.training.optimizers import make_optimizer, make_schedule
from bcibench.training.own_parts import make_function
from bcibench.training.scores import score_logits
from bcibench.training.settings import Training
from bcibench.training.transforms import soften_labels

# On how many examples a faster way to compute a network is compared with the plain way, before it is used.
_FAST_PATH_CHECK_SIZE = 4
# What `loss=relu_squared_error` wants of the true class's output, as in the code of Abilzade (2019).
_RELU_TARGET = 255


class NetworkModule(LightningModule):
    """A LightningModule that trains a network to classify trials, in any Trainer.

    A batch is x (batch, channels, samples) and the class indices (batch,). The module logs `train_loss`,
    `val_loss` and `test_loss`, and each of bcibench's metrics with the prefixes `val_` and `test_`, as in
    `val_accuracy`. A metric that is not defined, such as ROC-AUC on a single class, is left out.

    Parameters
    ----------
    network : nn.Module
        It maps x to logits (batch, classes), or to a tuple that starts with them. If it is a
        `bcibench.models.Network`, its penalty is added to the loss, and its constraints are applied after
        every optimiser step.
    settings : Training, optional
        The loss, the optimiser, the learning rate's schedule, and `compile`. The number of epochs,
        stopping, device, precision and callbacks are the Trainer's to decide. `balance_classes` is not read
        here: pass `class_weights` for that.
    class_weights : Tensor of shape (classes,), optional
        How much an example of each class counts in the loss. By default, all count the same.

    Examples
    --------
    >>> network = nn.Sequential(nn.Flatten(), nn.Linear(n_channels * n_samples, n_classes))
    >>> module = NetworkModule(network, Training(lr=0.001, schedule="cosine"))
    >>> Trainer(max_epochs=30).fit(module, DataLoader(TensorDataset(x, labels), batch_size=16))
    """

    def __init__(
        self, network: nn.Module, settings: Training | None = None, class_weights: Tensor | None = None
    ) -> None:
        super().__init__()
        self.network = network
        self.settings = settings or Training()
        self.class_weights = class_weights
        loss = self.settings.loss
        # If the user's loss is an nn.Module, it becomes a submodule, and any weights of its are trained too.
        self.own_loss = make_function(loss, "training.loss") if callable(loss) else None
        self._own_losses: list[Tensor] = []  # its value on each batch of the current epoch
        # The weights that are trained, which leaves out those of frozen layers.
        self.weights = [weight for weight in network.parameters() if weight.requires_grad]
        # The logits and labels of each batch of the current epoch: in training, and in validation or test.
        self.outputs: list[tuple[Tensor, Tensor]] = []
        self._held_out_outputs: list[tuple[Tensor, Tensor]] = []
        self._compiled_forward = torch.compile(network.forward) if self.settings.compile else None
        self._checked_fast_path = False

    def forward(self, x: Tensor, *precomputed: Tensor) -> Tensor:
        """Compute the logits (batch, classes) of x (batch, channels, samples).

        `precomputed` is what `TrialsModule` has computed in advance for these examples, if anything.
        """
        return take_logits(self._compute_output(x, *precomputed))

    def _compute_output(self, x: Tensor, *precomputed: Tensor) -> Any:
        """Compute all that the network returns, which may be a tuple."""
        if self._compiled_forward:
            return self._compiled_forward(x, *precomputed)
        if precomputed:
            return self.network(x, *precomputed)
        # A network from outside bcibench that begins like EEGNet can be computed in a faster way. Whether
        # that gives the same results is checked once, on the first training batch.
        if self.network.training and not self._checked_fast_path:
            self._checked_fast_path = True
            accelerate(self.network, x[:_FAST_PATH_CHECK_SIZE])
        return call_network(self.network, x)

    def configure_optimizers(self) -> Any:
        """Make the optimiser, and a schedule for its learning rate that spans the Trainer's `max_epochs`."""
        fused = is_built_in(self.network) and self.trainer.precision == "32-true"
        optimizer = make_optimizer(self._list_optimized_weights(), self.settings, fused)
        monitor = "val_loss" if self.trainer.limit_val_batches else "train_loss"
        schedule = make_schedule(optimizer, self.settings, self._count_planned_epochs(), monitor)
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def _list_optimized_weights(self) -> list[nn.Parameter]:
        return list(self.parameters())  # the frozen ones too, since they may be thawed during the training

    def _count_planned_epochs(self) -> int:
        n_epochs = self.trainer.max_epochs
        if n_epochs is None or n_epochs <= 0:  # the Trainer has no limit
            return self.settings.epochs
        return n_epochs

    def loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        """Compute the loss that `settings.loss` names, without the network's penalty.

        A loss of the user's own is applied only to training batches. Here the cross-entropy stands in for it.

        Parameters
        ----------
        logits : Tensor of shape (batch, classes)
            The network's output.
        labels : Tensor of shape (batch,) or (batch, classes)
            The index of each example's true class or, after mixup, each class's share in the example.

        Returns
        -------
        Tensor
            A scalar: the mean over the examples, weighted by `class_weights` if there are any.
        """
        settings = self.settings
        smoothing = settings.label_smoothing
        class_weights = None if self.class_weights is None else self.class_weights.to(logits.device)
        # Such a network has applied the softmax already, and `cross_entropy` would apply it again.
        gives_log_probabilities = isinstance(self.network, Network) and self.network.log_probabilities
        name = settings.loss if isinstance(settings.loss, str) else "cross_entropy"
        if name == "cross_entropy" and not gives_log_probabilities:
            return functional.cross_entropy(logits, labels, class_weights, label_smoothing=smoothing)

        n_classes = logits.shape[1]
        shares = soften_labels(labels, n_classes)
        targets = shares * (1 - smoothing) + smoothing / n_classes
        if name == "cross_entropy":
            example_losses = -(targets * logits).sum(dim=1)
        elif name == "relu_squared_error":
            example_losses = (logits.relu() - _RELU_TARGET * targets).square().mean(dim=1)
        else:
            example_losses = (logits.softmax(dim=1) - targets).square().mean(dim=1)
        if class_weights is None:
            return example_losses.mean()
        example_weights = (shares * class_weights).sum(dim=1)
        return example_losses @ example_weights / example_weights.sum()

    def training_loss(self, x: Tensor, labels: Any, *more: Tensor) -> Tensor:
        """Run the network on a training batch, and return the loss with the network's penalty added.

        `more` is the rest of the batch: any `training.batch_fields`, and then anything precomputed.
        The logits are kept in `outputs`, from which `epoch_scores` later computes the epoch's scores.
        """
        precomputed = more[len(self.settings.batch_fields) :]
        if self.own_loss is None:
            output = self.forward(x, *precomputed)
        else:
            output = self._compute_output(x, *precomputed)
        logits = take_logits(output)
        targets = labels if isinstance(labels, Tensor) else soften_labels(labels, logits.shape[1])
        self.outputs.append((logits.detach().float(), targets))
        if self.own_loss is None:
            loss = self.loss(logits, targets)
        else:
            loss = self.own_loss(output, labels)
            if not isinstance(loss, Tensor) or loss.numel() != 1 or not loss.requires_grad:
                raise InputError(
                    "training.loss did not give a single number with a gradient. Let loss(output, y) return "
                    "a tensor that is the mean over the batch."
                )
            self._own_losses.append(loss.detach().float().reshape(()))
        penalty = self.network.penalty() if isinstance(self.network, Network) else None
        if isinstance(penalty, Tensor):  # a `Network` without a penalty returns the number 0
            return loss + penalty
        return loss

    def apply_constraints(self) -> None:
        """Let the network enforce its limits on the weights, such as a maximum norm."""
        if isinstance(self.network, Network):
            with torch.no_grad():
                self.network.constrain()

    def on_train_epoch_start(self) -> None:
        """Enter training mode, except in frozen batch norms, which must keep their statistics."""
        self.outputs.clear()
        self._own_losses.clear()
        set_training_mode(self.network)

    def training_step(self, batches: Any, batch_index: int) -> Tensor | None:
        """Compute and log the loss of one batch. `batches` is its x, its labels and the rest."""
        loss = self.training_loss(*batches)
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=len(batches[0]))
        return loss

    def optimizer_step(self, *arguments: Any, **options: Any) -> None:
        super().optimizer_step(*arguments, **options)
        self.apply_constraints()

    def _score_held_out_batch(self, batch: Sequence[Tensor], prefix: str) -> Tensor:
        """Log the loss and accuracy of a validation or test batch, and return its logits."""
        logits = self.forward(batch[0]).float()
        labels = batch[1]
        scores: dict[str, Tensor | float] = {
            f"{prefix}_loss": self.loss(logits, labels),
            f"{prefix}_accuracy": score_logits("accuracy", logits, labels),
        }
        self.log_dict(scores, batch_size=len(labels))
        self._held_out_outputs.append((logits.detach(), labels))
        return logits

    def _log_other_metrics(self, prefix: str) -> None:
        """Log the metrics that, unlike accuracy, are not a mean over batches and need the whole epoch."""
        if not self._held_out_outputs:
            return
        logits, labels = _concatenate_outputs(self._held_out_outputs)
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
        return self._score_held_out_batch(batch, "val")

    def test_step(self, batch: Sequence[Tensor], batch_index: int) -> Tensor:
        return self._score_held_out_batch(batch, "test")

    def predict_step(self, batch: Sequence[Tensor], batch_index: int) -> Tensor:
        """Return the probabilities (batch, classes)."""
        return self.forward(batch[0]).float().softmax(dim=1)

    def scores(self, logits: Tensor, labels: Tensor, prefix: str) -> dict[str, float]:
        """Compute `PREFIX_loss` (without any penalty) and `PREFIX_accuracy` from logits and class indices.

        A loss that is NaN or infinite means that the training has diverged, and raises an InputError.
        """
        return self._pair_with_accuracy(self.loss(logits, labels), logits, labels, prefix)

    def _pair_with_accuracy(
        self, loss: Tensor, logits: Tensor, labels: Tensor, prefix: str
    ) -> dict[str, float]:
        if labels.ndim == 2:  # a mixed example counts as of its main class
            labels = labels.argmax(dim=1)
        if not loss.isfinite():
            raise InputError(
                f"The {prefix} loss became {loss.item()} (NaN loss), so training stopped. Lower "
                f"training.lr (now {self.settings.lr:g}), or scale the input with preprocessing=zscore."
            )
        return {f"{prefix}_loss": loss.item(), f"{prefix}_accuracy": score_logits("accuracy", logits, labels)}

    def epoch_scores(self) -> dict[str, float]:
        """Compute `train_loss` and `train_accuracy` over this epoch's batches, and then forget those.

        The scores are of the outputs that the network gave while it trained, so with dropout and
        augmentation, and with weights that changed from batch to batch.
        """
        logits, labels = _concatenate_outputs(self.outputs)
        self.outputs.clear()
        if self._own_losses:
            return self._pair_with_accuracy(torch.stack(self._own_losses).mean(), logits, labels, "train")
        return self.scores(logits, labels, "train")


def _concatenate_outputs(outputs: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """Join the logits and labels of several batches into (examples, classes) and (examples,)."""
    logits, labels = zip(*outputs, strict=True)
    if any(batch.ndim == 2 for batch in labels):  # a transform may mix only some of the batches
        labels = tuple(soften_labels(batch, logits[0].shape[1]) for batch in labels)
    return torch.cat(logits), torch.cat(labels)


def compute_class_weights(network: nn.Module, settings: Training, examples: Examples) -> Tensor | None:
    """Compute the loss's weight for each class, (classes,), or None unless `settings.balance_classes`.

    A class's weight is inversely proportional to its number of `examples`, so that all classes count the
    same. The network is run on one example to learn how many classes there are, as some may have none.
    """
    if not settings.balance_classes:
        return None
    first_example = examples.subset(np.arange(1))
    with keep_modes(network):
        n_classes = predict_logits(network, first_example).shape[1]
    # A class without examples counts as having one, which avoids a division by zero.
    class_sizes = np.bincount(examples.labels, minlength=n_classes).clip(min=1)
    return torch.tensor(class_sizes.mean() / class_sizes, dtype=torch.float32)
