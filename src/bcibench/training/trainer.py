"""Setting up and running a Lightning Trainer for one phase of a training.

Most trainings have one phase. With `training.second_phase=true`, a second one follows early stopping.
`loop.py` makes a Trainer for each. The loop does its own scoring, stopping and checkpointing, as a
Lightning callback. So the Trainer is made with nearly all of its features turned off, its messages are
silenced, and Ctrl-C raises KeyboardInterrupt instead of ending the process.

`module` is the user's own LightningModule, or one from `loop_modules.py` around the network. `progress`
counts the finished epochs and steps (see progress.py).
"""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.plugins.environments import LightningEnvironment

from bcibench.errors import InputError
from bcibench.training.batches import TrialsModule
from bcibench.training.callbacks import prepare_callbacks
from bcibench.training.devices import keep_freed_memory
from bcibench.training.loop_modules import PerBatchModule, PerEpochModule
from bcibench.training.progress import Phase, Progress
from bcibench.training.settings import Training
from bcibench.utils.caller_state import set_temporarily
from bcibench.utils.console import silence_loggers


def needs_every_batch(settings: Training) -> bool:
    """Whether the settings use a feature of Lightning that works only if it sees each batch."""
    return bool(
        settings.callbacks or settings.own_parts or settings.gradient_clip or settings.precision != "32"
    )


@contextmanager
def guard_lightning(data_module: TrialsModule) -> Iterator[None]:
    """Within the block, silence Lightning and translate its errors. At the end, free the data's memory."""
    ctrl_c_handler = signal.getsignal(signal.SIGINT)
    with (
        warnings.catch_warnings(),
        silence_loggers("pytorch_lightning", "lightning_fabric"),
        set_temporarily(torch.backends.cudnn, deterministic=True),
        keep_freed_memory(),
    ):
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        try:
            yield
        except MisconfigurationException as error:
            raise InputError(
                "training: Lightning refuses these settings. Check training.callbacks, training.precision, "
                f"training.device and any LightningModule of your own. It says: {error}"
            ) from error
        except SystemExit as system_exit:
            if not isinstance(system_exit.__context__, KeyboardInterrupt):
                raise
            # On Ctrl-C, Lightning makes the process ignore any further Ctrl-C, and exits. Undo both.
            if threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, ctrl_c_handler)
            raise KeyboardInterrupt from None
        finally:
            # Free its tensors inside the `with` block, whose end returns free memory to the system.
            data_module.teardown("fit")


def make_trainer(
    module: LightningModule,
    settings: Training,
    progress: Progress,
    loop: Callback,
    device: torch.device,
    has_validation: bool,
) -> Trainer:
    """Make a Trainer that runs up to the epoch `progress.last_epoch`, unless a callback stops it sooner.

    `loop` is bcibench's own callback, to which the user's from `training.callbacks` are added.
    """
    user_callbacks = prepare_callbacks(settings)
    if isinstance(module, PerEpochModule):
        options: dict[str, Any] = {"barebones": True}  # no logging, checkpoints or progress bar
    else:
        options = _make_per_batch_options(settings, user_callbacks)
        # The loop stops at `steps` itself, since Lightning counts the steps of all optimisers together. But a
        # scheduler may ask the Trainer how many there will be.
        if settings.steps and progress.phase == Phase.FIRST and module.automatic_optimization:
            options["max_steps"] = settings.steps
    # The loop scores the validation examples itself. Lightning does so too only for the user's code.
    # A user's schedule may be a ReduceLROnPlateau, which reads the logged val_loss.
    is_watched = bool(user_callbacks) or callable(settings.schedule) or not isinstance(module, PerBatchModule)
    lightning_validates = is_watched and has_validation
    return Trainer(
        accelerator=device.type,
        devices=1,
        max_epochs=progress.last_epoch,
        limit_val_batches=None if lightning_validates else 0,  # None means all of them
        callbacks=[loop, *user_callbacks],
        # Or else, in a Slurm job, Lightning would take this process for one rank of a distributed training.
        plugins=[LightningEnvironment()],
        **options,
    )


def _make_per_batch_options(settings: Training, user_callbacks: list[Callback]) -> dict[str, Any]:
    """The Trainer's arguments for when it takes each batch itself and steps the optimiser."""
    return {
        "precision": settings.precision,
        "gradient_clip_val": settings.gradient_clip,
        # Some callbacks insist on a logger. The loop copies what they log into each epoch's record.
        "logger": DummyLogger(),
        # Lightning refuses a checkpoint or progress bar callback unless the feature is turned on.
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in user_callbacks),
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in user_callbacks),
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
    }


def continue_counting(trainer: Trainer, module: LightningModule, epoch: int, global_step: int) -> None:
    """Set a new Trainer's `current_epoch` and `global_step`, as Lightning does from its own checkpoints."""
    epochs = trainer.fit_loop.epoch_progress.current
    epochs.ready = epochs.started = epochs.processed = epochs.completed = epoch  # type: ignore[attr-defined]
    epoch_loop = trainer.fit_loop.epoch_loop
    if module.automatic_optimization:
        epoch_loop.automatic_optimization.optim_progress.optimizer.step.total.completed = global_step
    else:
        epoch_loop.manual_optimization.optim_step_progress.total.completed = global_step


def call_after_each_epoch(trainer: Trainer, function: Callable[[Trainer], None]) -> None:
    """Have a function called when an epoch is wholly over.

    Lightning has no hook for that: after a callback's `on_train_epoch_end`, the module's own may still log
    or change weights, and a ReduceLROnPlateau is still to be stepped.
    """
    end_epoch = trainer.fit_loop.on_advance_end

    def end_epoch_and_call() -> None:
        end_epoch()
        function(trainer)

    trainer.fit_loop.on_advance_end = end_epoch_and_call  # type: ignore[method-assign]
