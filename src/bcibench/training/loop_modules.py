"""The LightningModule as our own loop drives it, which sets the rate and keeps the optimiser's state."""

from typing import Any

import torch
from torch import Tensor, nn

from bcibench.training.batches import Batches
from bcibench.training.module import NetworkModule, make_optimizer
from bcibench.training.progress import Progress
from bcibench.training.settings import Training

_MOST_WEIGHTS_TO_JOIN = 500_000


def _join(weights: list[nn.Parameter]) -> nn.Parameter:
    """Make the weights views of one vector. For a small network, the optimiser's cost is per tensor."""
    joined = nn.Parameter(torch.cat([weight.detach().flatten() for weight in weights]))
    for weight, part in zip(weights, joined.detach().split([w.numel() for w in weights]), strict=True):
        weight.data = part.view_as(weight)
    return joined


class Driven(NetworkModule):
    """Lightning takes every batch and steps the optimiser, for callbacks, clipping and mixed precision."""

    def __init__(self, network: nn.Module, settings: Training, class_weights: Tensor | None) -> None:
        super().__init__(network, settings, class_weights)
        self.stepped = self._stepped()
        self.optimizer = make_optimizer(self.stepped, settings)
        self.progress = Progress()

    def _stepped(self) -> list[nn.Parameter]:
        return self.weights

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimizer

    def on_train_batch_end(self, *_: Any) -> None:
        self.progress.steps += 1


class WholeEpochs(Driven):
    """Where nothing needs a batch, it costs less to take an epoch at a time and step the optimiser here."""

    def _stepped(self) -> list[nn.Parameter]:
        self.automatic_optimization = False
        small = sum(weight.numel() for weight in self.weights) <= _MOST_WEIGHTS_TO_JOIN
        alike = all(weight.is_cpu and weight.dtype == self.weights[0].dtype for weight in self.weights)
        return [_join(self.weights)] if small and alike else self.weights

    def training_step(self, batches: Batches, batch_index: int) -> None:
        progress, device = self.progress, self.device
        for batch in batches.epoch(progress.epoch):
            loss = self.training_loss(*(part.to(device) for part in batch))
            gradients = torch.autograd.grad(loss, self.weights, materialize_grads=True)
            if self.stepped is not self.weights:
                gradients = (torch.cat([gradient.reshape(-1) for gradient in gradients]),)
            for weight, gradient in zip(self.stepped, gradients, strict=True):
                weight.grad = gradient.contiguous()
            self.optimizer.step()
            self.apply_constraints()
            progress.steps += 1
            if progress.phase == 1 and progress.steps == self.settings.steps:
                break

    def on_train_batch_end(self, *_: Any) -> None:
        """The steps are counted already."""
