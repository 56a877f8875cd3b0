"""Setting up and running a Lightning Trainer for one phase of a training.

Most trainings have one phase. With `training.second_phase=true`, a second one follows early stopping.
`loop.py` calls `run_trainer` for each. The loop does its own scoring, stopping and checkpointing, as a
Lightning callback. So the Trainer is made with nearly all of its features turned off, its messages are
silenced, and Ctrl-C raises KeyboardInterrupt instead of ending the process.

`module` is the LightningModule around the network. It carries the options `training.*` as `settings`, and the
count of finished epochs and steps as `progress` (see progress.py).
"""

import signal
import threading
import warnings
from typing import Any

import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.plugins.environments import LightningEnvironment

from bcibench.errors import InputError
from bcibench.training.batches import TrialsModule
from bcibench.training.callbacks import prepare_callbacks
from bcibench.training.devices import keep_freed_memory
from bcibench.training.loop_modules import PerBatchModule
from bcibench.training.progress import Phase, Progress
from bcibench.training.settings import Training
from bcibench.utils.caller_state import set_temporarily
from bcibench.utils.console import silence_loggers

_NO_STEP_LIMIT = -1  # as Lightning's `max_steps`


def needs_every_batch(settings: Training) -> bool:
    """Whether the settings use a feature of Lightning that works only if it sees each batch."""
    return bool(settings.callbacks or settings.gradient_clip or settings.precision != "32")


def run_trainer(
    module: PerBatchModule,
    data_module: TrialsModule,
    loop: Callback,
    device: torch.device,
    has_validation: bool,
) -> None:
    """Train `module` up to the epoch `module.progress.last_epoch`, unless a callback stops it sooner.

    `loop` is bcibench's own callback, to which the user's from `training.callbacks` are added.
    `has_validation` says whether the data module has validation examples.
    """
    ctrl_c_handler = signal.getsignal(signal.SIGINT)
    with (
        warnings.catch_warnings(),
        silence_loggers("pytorch_lightning", "lightning_fabric"),
        set_temporarily(torch.backends.cudnn, deterministic=True),
        keep_freed_memory(),
    ):
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        try:
            _make_trainer(module, loop, device, has_validation).fit(module, datamodule=data_module)
        except MisconfigurationException as error:
            raise InputError(
                "training: Lightning refuses these settings. Check training.callbacks, training.precision "
                f"and training.device. It says: {error}"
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


def _make_trainer(
    module: PerBatchModule, loop: Callback, device: torch.device, has_validation: bool
) -> Trainer:
    """Make a Trainer for the epochs that are left of the module's current phase."""
    settings = module.settings
    progress = module.progress
    user_callbacks = prepare_callbacks(settings)
    if needs_every_batch(settings):
        options = _make_per_batch_options(settings, progress, user_callbacks)
    else:
        options = {"barebones": True}  # no logging, checkpoints or progress bar
    # The loop scores the validation examples itself. Lightning does so too only for the user's callbacks.
    lightning_validates = bool(user_callbacks) and has_validation
    return Trainer(
        accelerator=device.type,
        devices=1,
        max_epochs=progress.last_epoch - progress.epoch,
        limit_val_batches=None if lightning_validates else 0,  # None means all of them
        callbacks=[loop, *user_callbacks],
        # Or else, in a Slurm job, Lightning would take this process for one rank of a distributed training.
        plugins=[LightningEnvironment()],
        **options,
    )


def _make_per_batch_options(
    settings: Training, progress: Progress, user_callbacks: list[Callback]
) -> dict[str, Any]:
    """The Trainer's arguments for when it takes each batch itself and steps the optimiser."""
    max_steps = _NO_STEP_LIMIT
    if settings.steps and progress.phase == Phase.FIRST:
        max_steps = settings.steps - progress.steps
    return {
        "precision": settings.precision,
        "gradient_clip_val": settings.gradient_clip,
        "max_steps": max_steps,
        # Some callbacks insist on a logger. The loop copies what they log into each epoch's record.
        "logger": DummyLogger(),
        # Lightning refuses a checkpoint or progress bar callback unless the feature is turned on.
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in user_callbacks),
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in user_callbacks),
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
    }
