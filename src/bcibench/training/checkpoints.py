"""The state of a Lightning Trainer between two epochs, and the file from which a training resumes.

A training may need several Trainers: one for each phase, and another after each interruption. `loop.py`
captures the state of one, and restores it in the next. There is a second phase only with the option
`training.second_phase`. If a checkpoint cannot be read, only its own training starts again: the others of the
same fold, as in an ensemble, have their own files.
"""

import logging
import pickle
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import torch
from pytorch_lightning import Trainer

from bcibench.training.progress import Phase, Progress
from bcibench.utils.files import atomic_file

log = logging.getLogger(__name__)


class TrainerState(TypedDict, total=False):
    """All that a Trainer needs to go on, besides the weights. It has every key, or none before training."""

    global_step: int
    """How many steps all optimisers together have taken."""
    optimizers: list[dict[str, Any]]
    schedulers: list[dict[str, Any]]
    callbacks: list[dict[str, Any]]
    module: dict[str, Any]
    """The dict for the LightningModule's `on_load_checkpoint`: the epoch, the step, the module's
    `state_dict`, and whatever its `on_save_checkpoint` has added."""


class SavedTraining(NamedTuple):
    """The content of a checkpoint."""

    weights: dict[str, Any]
    state: TrainerState
    progress: Progress
    paused: bool = False
    """Marks a planned stop, after which resuming is silent."""


def capture_state(trainer: Trainer) -> TrainerState:
    """Gather a Trainer's state. Its tensors are not copied."""
    module = trainer.lightning_module
    module_state = {
        "epoch": trainer.current_epoch,
        "global_step": trainer.global_step,
        "state_dict": module.state_dict(),
    }
    module.on_save_checkpoint(module_state)
    return {
        "global_step": trainer.global_step,
        "optimizers": [optimizer.state_dict() for optimizer in trainer.optimizers],
        "schedulers": [config.scheduler.state_dict() for config in trainer.lr_scheduler_configs],
        "callbacks": [callback.state_dict() for callback in trainer.callbacks],  # type: ignore[attr-defined]
        "module": module_state,
    }


def restore_hooks(trainer: Trainer, state: TrainerState) -> None:
    """Give the module and the callbacks what they saved. Call this before their `on_fit_start`."""
    trainer.lightning_module.on_load_checkpoint(state["module"])
    # The list of saved states is empty at the start of a second phase.
    for callback, saved in zip(trainer.callbacks, state["callbacks"], strict=False):  # type: ignore[attr-defined]
        if saved:
            callback.load_state_dict(saved)


def restore_optimizers(trainer: Trainer, state: TrainerState) -> None:
    """Load the optimisers and schedulers. Call this after `on_fit_start`, which may remove a scheduler."""
    for optimizer, saved in zip(trainer.optimizers, state["optimizers"], strict=True):
        optimizer.load_state_dict(saved)
    for config, saved in zip(trainer.lr_scheduler_configs, state["schedulers"], strict=False):
        config.scheduler.load_state_dict(saved)


def rewind_optimizers(state: TrainerState, earlier: list[dict[str, Any]]) -> None:
    """Put back the momenta of an earlier epoch in `state`, but keep the present learning rates."""
    for present, before in zip(state["optimizers"], earlier, strict=True):
        present["state"] = before["state"]


def write_checkpoint(path: Path, saved: SavedTraining) -> None:
    """Write a checkpoint, or warn if a user's object has a state that cannot be saved."""
    # A checkpoint is loaded with `weights_only`, which refuses an enum. So the phase is a number.
    progress = {**vars(saved.progress), "phase": int(saved.progress.phase)}
    try:
        with atomic_file(path) as draft, draft.open("wb") as file:
            torch.save({**saved._asdict(), "progress": progress}, file)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        log.warning("No checkpoint was saved (%s), so an interrupted fold would start again.", error)


def read_checkpoint(path: Path) -> SavedTraining | None:
    """Read a checkpoint, or warn and return None if that cannot be done."""
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError):
        log.warning(
            "The checkpoint %s is damaged, or holds objects other than tensors; that training starts again.",
            path,
        )
        return None
    progress = Progress(**content["progress"])
    progress.phase = Phase(progress.phase)
    return SavedTraining(content["weights"], content["state"], progress, content["paused"])
