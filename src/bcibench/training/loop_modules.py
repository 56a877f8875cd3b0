"""The two LightningModules with which bcibench's own training loop (`loop.py`) trains a network.

Both extend `NetworkModule`, which has the loss and the optimiser. `PerEpochModule` is the faster, and the
usual one. `PerBatchModule` is used when Lightning has to see every batch: for a user's callbacks, loss,
optimiser or schedule, for gradient clipping, or for mixed precision.

An "epoch" is one pass over the training data. `self.weights`, from `NetworkModule`, are the network's
trainable parameters. `progress` (see progress.py) counts the finished epochs and optimiser steps.
"""

from typing import Any

import torch
from pytorch_lightning.utilities import move_data_to_device
from torch import Tensor, nn

from bcibench.models.network import is_built_in
from bcibench.training.batches import Batches
from bcibench.training.module import NetworkModule
from bcibench.training.optimizers import NamedSchedule
from bcibench.training.progress import Phase, Progress
from bcibench.training.settings import Training

# Joining the weights means copying all gradients in every step, which pays only for a small network.
_MOST_WEIGHTS_TO_JOIN = 500_000


class PerBatchModule(NetworkModule):
    """Trains in Lightning's usual way: Lightning takes each batch, and steps the optimiser."""

    def __init__(
        self, network: nn.Module, settings: Training, class_weights: Tensor | None, n_epochs: int
    ) -> None:
        super().__init__(network, settings, class_weights)
        self.n_epochs = n_epochs
        self.progress = Progress()  # the loop replaces this with its own

    def _count_planned_epochs(self) -> int:
        return self.n_epochs

    def on_train_start(self) -> None:
        """Catch up with the schedule, which is not stepped if `training.steps` ends a phase in mid-epoch."""
        for config in self.trainer.lr_scheduler_configs:
            if (
                isinstance(config.scheduler, NamedSchedule)
                and config.scheduler.last_epoch < self.progress.epoch
            ):
                config.scheduler.step()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if isinstance(self.own_loss, nn.Module):
            checkpoint["own_loss"] = self.own_loss.state_dict()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if isinstance(self.own_loss, nn.Module):
            self.own_loss.load_state_dict(checkpoint["own_loss"])


class PerEpochModule(PerBatchModule):
    """Trains a whole epoch in one `training_step`, and steps the optimiser itself.

    That avoids the hooks that Lightning runs around each batch. It needs `PerEpochDataModule`, which hands
    over all of an epoch's batches as one item.

    A network from outside bcibench takes the step of any plain PyTorch loop. bcibench's own take a faster
    one, which relies on how they are written: they use every weight in every step, and never replace one.
    """

    def __init__(
        self, network: nn.Module, settings: Training, class_weights: Tensor | None, n_epochs: int
    ) -> None:
        super().__init__(network, settings, class_weights, n_epochs)
        self.automatic_optimization = False
        self.is_built_in = is_built_in(network)
        self.optimized_weights = self._join_if_small() if self.is_built_in else list(network.parameters())

    def _join_if_small(self) -> list[nn.Parameter]:
        """Join the weights of a small network on the CPU into one vector, and leave others as they are."""
        is_small = sum(weight.numel() for weight in self.weights) <= _MOST_WEIGHTS_TO_JOIN
        can_join = all(weight.is_cpu and weight.dtype == self.weights[0].dtype for weight in self.weights)
        if is_small and can_join:
            return [_join_into_one_vector(self.weights)]
        return self.weights

    def _list_optimized_weights(self) -> list[nn.Parameter]:
        return self.optimized_weights

    def training_step(self, batches: Batches, batch_index: int) -> None:
        """Take an optimiser step on each batch of the next epoch, or until `training.steps` is reached."""
        progress = self.progress
        device = self.device
        optimizer = self.trainer.optimizers[0]
        # The option `training.steps` does not limit the second phase, which may follow early stopping.
        last_step = self.settings.steps if progress.phase == Phase.FIRST else None
        for batch in batches.epoch(progress.epoch):
            if device.type != "cpu":
                batch = move_data_to_device(batch, device)
            if self.is_built_in:
                self._set_gradients_directly(self.training_loss(*batch))
            else:
                optimizer.zero_grad()
                self.training_loss(*batch).backward()
            optimizer.step()
            self.apply_constraints()
            progress.steps += 1
            if progress.steps == last_step:
                break
        self.trainer.lr_scheduler_configs[0].scheduler.step()  # type: ignore[call-arg]

    def _set_gradients_directly(self, loss: Tensor) -> None:
        # With `materialize_grads`, a weight that the loss does not depend on gets zeros and not None.
        gradients = torch.autograd.grad(loss, self.weights, materialize_grads=True)
        if self.optimized_weights is not self.weights:  # they are joined
            gradients = (torch.cat([gradient.reshape(-1) for gradient in gradients]),)
        for weight, gradient in zip(self.optimized_weights, gradients, strict=True):
            weight.grad = gradient.contiguous()


def _join_into_one_vector(weights: list[nn.Parameter]) -> nn.Parameter:
    """Copy the weights into one vector, and make each of them a view of its part of that vector.

    An optimiser that changes the vector then changes the network. For a small network this is faster,
    because the optimiser's time depends on the number of tensors more than on their size.
    """
    vector = nn.Parameter(torch.cat([weight.detach().flatten() for weight in weights]))
    parts = vector.detach().split([weight.numel() for weight in weights])
    for weight, part in zip(weights, parts, strict=True):
        weight.data = part.view_as(weight)
    return vector
