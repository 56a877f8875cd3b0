"""The two LightningModules with which bcibench's own training loop (`loop.py`) trains a network.

Both extend `NetworkModule`, which has the loss. Unlike it, they keep one optimiser for their whole life and
have no scheduler, because the loop sets the learning rate and saves the optimiser's state itself.

`PerEpochModule` is the faster, and the usual one. `PerBatchModule` is used when Lightning has to see every
batch: for a user's callbacks, gradient clipping or mixed precision.

An "epoch" is one pass over the training data. `self.weights`, from `NetworkModule`, are the network's
trainable parameters. `progress` (see progress.py) counts the finished epochs and optimiser steps.
"""

from typing import Any

import torch
from torch import Tensor, nn

from bcibench.training.batches import Batches
from bcibench.training.module import NetworkModule, make_optimizer
from bcibench.training.progress import Phase, Progress
from bcibench.training.settings import Training

# Joining the weights means copying all gradients in every step, which pays only for a small network.
_MOST_WEIGHTS_TO_JOIN = 500_000


class PerBatchModule(NetworkModule):
    """Trains in Lightning's usual way: Lightning takes each batch, and steps the optimiser."""

    def __init__(self, network: nn.Module, settings: Training, class_weights: Tensor | None) -> None:
        super().__init__(network, settings, class_weights)
        self.optimized_weights = self._prepare_weights_for_optimizer()
        self.optimizer = make_optimizer(self.optimized_weights, settings)
        self.progress = Progress()  # the loop replaces this with its own, in which the steps are counted

    def _prepare_weights_for_optimizer(self) -> list[nn.Parameter]:
        return self.weights

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimizer

    def on_train_batch_end(self, *_: Any) -> None:
        self.progress.steps += 1


class PerEpochModule(PerBatchModule):
    """Trains a whole epoch in one `training_step`, and steps the optimiser itself.

    That avoids the hooks that Lightning runs around each batch. It needs `PerEpochDataModule`, which hands
    over all of an epoch's batches as one item.
    """

    def __init__(self, network: nn.Module, settings: Training, class_weights: Tensor | None) -> None:
        super().__init__(network, settings, class_weights)
        self.automatic_optimization = False

    def _prepare_weights_for_optimizer(self) -> list[nn.Parameter]:
        """Join the weights of a small network on the CPU into one vector, and leave others as they are."""
        is_small = sum(weight.numel() for weight in self.weights) <= _MOST_WEIGHTS_TO_JOIN
        can_join = all(weight.is_cpu and weight.dtype == self.weights[0].dtype for weight in self.weights)
        if is_small and can_join:
            return [_join_into_one_vector(self.weights)]
        return self.weights

    def training_step(self, batches: Batches, batch_index: int) -> None:
        """Take an optimiser step on each batch of the next epoch, or until `training.steps` is reached."""
        progress = self.progress
        device = self.device
        weights_are_joined = self.optimized_weights is not self.weights
        # The option `training.steps` does not limit the second phase, which may follow early stopping.
        last_step = self.settings.steps if progress.phase == Phase.FIRST else None
        for batch in batches.epoch(progress.epoch):
            loss = self.training_loss(*(tensor.to(device) for tensor in batch))
            # With `materialize_grads`, a weight that the loss does not depend on gets zeros and not None.
            gradients = torch.autograd.grad(loss, self.weights, materialize_grads=True)
            if weights_are_joined:
                gradients = (torch.cat([gradient.reshape(-1) for gradient in gradients]),)
            for weight, gradient in zip(self.optimized_weights, gradients, strict=True):
                weight.grad = gradient.contiguous()
            self.optimizer.step()
            self.apply_constraints()
            progress.steps += 1
            if progress.steps == last_step:
                break

    def on_train_batch_end(self, *_: Any) -> None:
        """Do nothing, since `training_step` has counted the steps already."""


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
