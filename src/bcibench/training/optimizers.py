"""Making the optimiser and the schedule of the learning rate that the options `training.*` ask for."""

from typing import Any

import torch
from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import CyclicLR, LRScheduler, OneCycleLR, ReduceLROnPlateau

from bcibench.errors import InputError
from bcibench.training.own_parts import OwnPart, call_part, leaves_open, name_part
from bcibench.training.settings import Training


def make_optimizer(weights: list[nn.Parameter], settings: Training, fused: bool = True) -> Optimizer:
    """Make the optimiser of `settings.optimizer`, for these weights.

    `fused` allows PyTorch's fused Adam. It is faster, but rounds differently and does not take every weight.
    """
    if callable(settings.optimizer):
        return _make_own_optimizer(settings.optimizer, weights, settings)
    if settings.optimizer == "sgd":
        return torch.optim.SGD(
            weights, lr=settings.lr, momentum=settings.momentum, weight_decay=settings.weight_decay
        )
    optimizer_class = torch.optim.AdamW if settings.optimizer == "adamw" else torch.optim.Adam
    # Under mixed precision, Lightning cannot clip the gradients of a fused optimiser. With None,
    # PyTorch chooses the implementation.
    use_fused = True if fused and settings.precision == "32" else None
    return optimizer_class(weights, settings.lr, weight_decay=settings.weight_decay, fused=use_fused)


def _make_own_optimizer(part: OwnPart, weights: list[nn.Parameter], settings: Training) -> Optimizer:
    """Call a user's optimiser, with `training.lr` and any `training.weight_decay` unless it has its own."""
    options = {"lr": settings.lr}
    if settings.weight_decay:
        options["weight_decay"] = settings.weight_decay
    options = {name: value for name, value in options.items() if leaves_open(part, name)}
    optimizer = call_part(part, "training.optimizer", weights, **options)
    if not isinstance(optimizer, Optimizer):
        raise InputError(
            f"training.optimizer: {name_part(part)} gave a {type(optimizer).__name__}. Give a class or "
            "function that makes a torch.optim.Optimizer from the parameters."
        )
    return optimizer


class NamedSchedule(LRScheduler):
    """The schedule `step`, `cosine` or `constant`, for a training of `n_epochs`. It is stepped once an epoch.

    Like PyTorch's MultiStepLR, it multiplies the rate that it finds. So if a callback has changed the
    rate, the schedule goes on from that value.
    """

    def __init__(self, optimizer: Optimizer, settings: Training, n_epochs: int) -> None:
        self.settings = settings
        self.n_epochs = n_epochs
        super().__init__(optimizer)

    def get_lr(self) -> list[Any]:
        rates = [group["lr"] for group in self.optimizer.param_groups]
        if self.last_epoch == 0:  # PyTorch's name for the epoch that is about to start, counted from 0
            return rates
        before = self.settings.rate(self.last_epoch - 1, self.n_epochs)
        now = self.settings.rate(self.last_epoch, self.n_epochs)
        # A rate that is on schedule takes the formula's value, so that rounding errors do not add up.
        return [now if rate == before else rate * (now / before) for rate in rates]

    def state_dict(self) -> dict[str, Any]:
        return {"last_epoch": self.last_epoch, "_step_count": self._step_count}


def make_schedule(optimizer: Optimizer, settings: Training, n_epochs: int, monitor: str) -> dict[str, Any]:
    """Make the scheduler of `settings.schedule`, as Lightning's dict with the key "scheduler".

    It is stepped after each epoch, or after each batch if it is a OneCycleLR or CyclicLR. A
    ReduceLROnPlateau follows the logged loss called `monitor`, or with mode="max" the validation
    accuracy. A user's function may return such a dict itself.
    """
    if not callable(settings.schedule):
        return {"scheduler": NamedSchedule(optimizer, settings, n_epochs)}
    scheduler = call_part(settings.schedule, "training.schedule", optimizer)
    if isinstance(scheduler, dict):
        return scheduler
    if isinstance(scheduler, ReduceLROnPlateau):
        if scheduler.mode == "max":
            if monitor != "val_loss":
                raise InputError(
                    "training.schedule: ReduceLROnPlateau with mode=max follows the validation accuracy, and "
                    "there are no validation trials. Add training.validation=0.2, or use mode=min."
                )
            monitor = "val_accuracy"
        return {"scheduler": scheduler, "monitor": monitor}
    if not isinstance(scheduler, LRScheduler):
        raise InputError(
            f"training.schedule: {name_part(settings.schedule)} gave a {type(scheduler).__name__}. Give a "
            "class or function that makes a torch.optim.lr_scheduler.LRScheduler from the optimiser."
        )
    interval = "step" if isinstance(scheduler, OneCycleLR | CyclicLR) else "epoch"
    return {"scheduler": scheduler, "interval": interval}


def refuse_fixed_length_schedules(schedulers: list[Any]) -> None:
    """Raise if a scheduler cannot go on into a second phase, whose length is not known in advance."""
    if any(isinstance(scheduler, OneCycleLR) for scheduler in schedulers):
        raise InputError(
            "training.second_phase: OneCycleLR has a fixed number of steps, and would run out in the second "
            "phase. Set training.second_phase=false, or use another scheduler."
        )
