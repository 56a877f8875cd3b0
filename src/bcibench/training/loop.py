"""Training one network from its first epoch to its last. Start with `train`.

Lightning runs the epochs (see `trainer.py`). What happens between them is here: seeding, scoring, early
stopping, averaging the weights, and saving checkpoints. An "epoch" is one pass over the
training "examples", which are trials or pieces (crops) of them. A "fold", one split into training and test
trials, may need several trainings, as for an ensemble.

Most trainings have one phase. With `training.second_phase=true` there are two (Schirrmeister et al. 2017).
The first ends by early stopping. The second goes back to the best epoch and trains on the validation
examples too, until their loss falls to that epoch's training loss, or for at most as many epochs as it
took to reach the best one. The learning rate's schedule goes on from the end of the first phase, and a cosine
that has run its course starts again from the top.
"""

import copy
import logging
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import nn

from bcibench.models.fast.choice import load_compiled_loops
from bcibench.models.freezing import set_training_mode
from bcibench.preprocessing.crops import Examples
from bcibench.training.augmentation import Perturbation
from bcibench.training.batches import (
    Batches,
    PerEpochDataModule,
    TrialsModule,
    compute_batch_ends,
)
from bcibench.training.checkpoints import (
    SavedTraining,
    TrainerState,
    capture_state,
    read_checkpoint,
    restore_hooks,
    restore_optimizers,
    rewind_optimizers,
    write_checkpoint,
)
from bcibench.training.devices import choose_device, seed_generators
from bcibench.training.loop_modules import PerBatchModule, PerEpochModule
from bcibench.training.module import compute_class_weights
from bcibench.training.optimizers import refuse_fixed_length_schedules
from bcibench.training.own_module import has_own_steps
from bcibench.training.progress import EpochRecord, PauseTraining, Phase, Progress
from bcibench.training.records import EpochScorer
from bcibench.training.settings import Training
from bcibench.training.trainer import (
    call_after_each_epoch,
    continue_counting,
    guard_lightning,
    make_trainer,
    needs_every_batch,
)
from bcibench.training.transforms import BatchTransform
from bcibench.utils.digests import derive_seed
from bcibench.utils.own_process import collect_garbage, speed_up_imports

# A finished training that took less time than this is cheap enough to repeat, and need not be saved.
_SECONDS_WORTH_SAVING = 5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrainingData:
    """The examples (trials, or crops of them) of one training, and the augmentation of its batches."""

    train: Examples
    valid: Examples | None = None
    """Scored after each epoch, for early stopping."""
    watched: Examples | None = None
    """Scored after each epoch, for a plot or so that a hyperparameter search can give up early. They never
    affect the weights."""
    perturb: Perturbation | None = None
    """The random changes that are made to each training batch."""
    transform: BatchTransform | None = None
    """The user's transform and mixup, which follow those changes."""


def train(
    network: nn.Module,
    settings: Training,
    material: TrainingData,
    seed: int,
    checkpoint: Path | None = None,
    on_epoch: Callable[[EpochRecord], None] = lambda record: None,
) -> Progress:
    """Train `network` in place on the examples in `material`, and return the history of the training.

    The network ends on the CPU, in evaluation mode. `seed` decides the order of the batches, their
    augmentation and dropout. If there is a `checkpoint` path, the training is saved there from time to
    time, and resumes from it if the file exists. `on_epoch` is called with each epoch's record, a dict of
    scores whose keys progress.py lists, and may raise `PauseTraining`.
    """
    if choose_device(settings.device).type == "cpu":
        with speed_up_imports():
            load_compiled_loops(network)  # Numba's, so that loading them is not timed as training
    loop = _TrainingLoop(network, settings, material, seed, checkpoint, on_epoch)
    progress = loop.progress
    while progress.phase != Phase.FINISHED:
        if not loop.phase_is_over():  # it may be over already in a checkpoint
            loop.run_phase()
        loop.end_phase()
    # The fold may go on with another member of an ensemble, or with fine-tuning. If that is interrupted,
    # this training should not have to be repeated.
    worth_saving = settings.ensemble > 1 or progress.seconds > _SECONDS_WORTH_SAVING
    if checkpoint and (checkpoint.exists() or worth_saving):
        write_checkpoint(checkpoint, SavedTraining(network.state_dict(), {}, progress))
    if isinstance(network, LightningModule):
        network.trainer = None
    network.cpu().eval().zero_grad()
    # Lightning's objects refer to each other, so only the garbage collector frees the examples they hold.
    del loop, material
    collect_garbage()
    return progress


class _TrainingLoop(Callback):
    """One network's training. It is a Lightning callback, so Lightning calls its `on_...` methods."""

    def __init__(
        self,
        network: nn.Module,
        settings: Training,
        data: TrainingData,
        seed: int,
        checkpoint: Path | None,
        report_epoch: Callable[[EpochRecord], None],
    ) -> None:
        self.settings = settings
        self.data = data
        self.seed = seed
        self.checkpoint = checkpoint
        self.report_epoch = report_epoch
        self.device = choose_device(settings.device)
        self.network = network.to(self.device)
        batches_per_epoch = len(compute_batch_ends(len(data.train), settings.batch_size))
        self.n_epochs = settings.n_epochs(batches_per_epoch)  # of the first phase, if it does not stop early
        self.progress = Progress(last_epoch=self.n_epochs)
        self.state: TrainerState = {}  # what the next Trainer starts from
        seed_generators(derive_seed(seed, "setup"), self.device)  # a user's loss may have weights
        self.module = self._make_module()
        self.scorer = EpochScorer(network, self.module, data.valid, data.watched, self.device)
        self.last_epoch_ended_at = time.monotonic()
        self.last_saved_at = self.last_epoch_ended_at
        if checkpoint and checkpoint.exists():
            self._resume_from_checkpoint(checkpoint)

    def _make_module(self) -> LightningModule:
        """Give the LightningModule that has the loss and the optimiser: the user's own, or a wrapper."""
        if has_own_steps(type(self.network)):
            assert isinstance(self.network, LightningModule)
            set_training_mode(self.network, as_built=True)
            return self.network
        # A `PerEpochModule` is quicker: it loops over the batches itself, without Lightning's hooks.
        module_class = PerBatchModule if needs_every_batch(self.settings) else PerEpochModule
        class_weights = compute_class_weights(self.network, self.settings, self.data.train)
        return module_class(self.network, self.settings, class_weights, self.n_epochs)

    def run_phase(self) -> None:
        """Let Lightning run the epochs that are left of the current phase."""
        data = self.data
        examples = data.train
        if self.progress.phase == Phase.SECOND and data.valid:
            examples = examples.joined(data.valid)
        batches = Batches(
            examples, self.settings.batch_size, self.seed, data.perturb, transform=data.transform
        )
        data_module_class = PerEpochDataModule if isinstance(self.module, PerEpochModule) else TrialsModule
        precomputing_network = None
        if isinstance(self.module, PerBatchModule):  # either wrapper, but not a user's own module
            # The wrapper reads the epoch and phase from this, and a `PerEpochModule` counts its steps in it.
            self.module.progress = self.progress
            precomputing_network = self.network
        data_module = data_module_class(batches, precomputing_network, self.device, data.valid)
        self.sigterm_handler = signal.getsignal(signal.SIGTERM)  # `on_train_start` puts it back
        with guard_lightning(data_module):
            trainer = make_trainer(
                self.module, self.settings, self.progress, self, self.device, has_validation=bool(data.valid)
            )
            continue_counting(trainer, self.module, self.progress.epoch, self.state.get("global_step", 0))
            call_after_each_epoch(trainer, self._end_epoch)
            trainer.fit(self.module, datamodule=data_module)
        if self.settings.second_phase:
            self.state = capture_state(trainer)
        self.network.to(self.device)  # Lightning moves it to the CPU when it ends

    def phase_is_over(self) -> bool:
        """Whether the current phase has run out of epochs, or has met its rule for stopping."""
        progress = self.progress
        if progress.epoch >= progress.last_epoch:
            return True
        if progress.phase == Phase.SECOND:
            first_phase_epochs = progress.last_epoch - progress.best["epoch"]
            has_started = progress.epoch > first_phase_epochs  # or the last record is the first phase's
            return has_started and progress.history[-1]["valid_loss"] <= progress.target_loss
        if not progress.best:  # there is no early stopping, or no epoch yet
            return False
        return progress.epoch - progress.best["epoch"] == self.settings.patience

    def end_phase(self) -> None:
        """Give the network the best or the averaged weights, if any, and go on to the next phase."""
        progress = self.progress
        if progress.phase == Phase.FIRST and progress.best:
            best = copy.deepcopy(progress.best)  # the optimiser would change the tensors that it is given
            self.network.load_state_dict(best["weights"])
            if self.settings.second_phase:
                rewind_optimizers(self.state, best["optimizers"])
                self.state["callbacks"] = []  # they start afresh
                progress.target_loss = self.scorer.score(self.data.train, "train")["train_loss"]
                progress.last_epoch = progress.epoch + best["epoch"]
                progress.phase = Phase.SECOND
                return
        if progress.n_summed:  # with `average_last`, `total` is the sum of the weights of that many epochs
            mean_weights = {name: total / progress.n_summed for name, total in progress.total.items()}
            self.network.load_state_dict(mean_weights)
        progress.phase = Phase.FINISHED

    def on_fit_start(self, trainer: Trainer, _: Any) -> None:
        if self.state:
            restore_hooks(trainer, self.state)

    def on_train_start(self, trainer: Trainer, _: Any) -> None:
        """Restore the optimisers, and the process's handler of SIGTERM: Lightning's always exits."""
        if self.settings.second_phase:
            refuse_fixed_length_schedules([config.scheduler for config in trainer.lr_scheduler_configs])
        if self.state:
            restore_optimizers(trainer, self.state)
        if threading.current_thread() is threading.main_thread() and self.sigterm_handler is not None:
            signal.signal(signal.SIGTERM, self.sigterm_handler)

    def on_train_epoch_start(self, trainer: Trainer, _: Any) -> None:
        """Seed the dropout, and whatever else is random in this epoch."""
        # With a seed for each epoch, a resumed training equals an unbroken one, and no generator is saved.
        seed_generators(derive_seed(self.seed, "dropout", self.progress.epoch), self.device)

    def on_train_batch_start(self, trainer: Trainer, _: Any, batch: Any, batch_idx: int) -> None:
        if batch_idx == 0:
            self.scorer.start_epoch(trainer)

    def on_train_batch_end(self, trainer: Trainer, _: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        """Count the batch, and stop at `training.steps`. A `PerEpochModule` does both itself."""
        if isinstance(self.module, PerEpochModule):
            return
        self.scorer.add_step(outputs, batch)
        self.progress.steps += 1
        if self.progress.phase == Phase.FIRST and self.progress.steps == self.settings.steps:
            trainer.should_stop = True

    def _end_epoch(self, trainer: Trainer) -> None:
        """Record the epoch, decide whether to stop, save a checkpoint if one is due, and report."""
        progress = self.progress
        settings = self.settings
        if progress.epoch >= progress.last_epoch:
            return  # a callback has added this pass, as StochasticWeightAveraging does for the batch norms
        record = self.scorer.make_record(trainer, progress.epoch + 1, self.data.train)
        progress.history.append(record)  # this advances `progress.epoch`, which is the history's length
        if settings.patience and progress.phase == Phase.FIRST and self.data.valid:
            self._keep_if_best(record, trainer)
        if settings.average_last and progress.epoch > self.n_epochs - settings.average_last:
            self._add_weights_to_average()

        now = time.monotonic()
        progress.seconds += now - self.last_epoch_ended_at
        self.last_epoch_ended_at = now
        if self.phase_is_over() and progress.epoch < progress.last_epoch:
            trainer.should_stop = True
        if now - self.last_saved_at >= settings.checkpoint_seconds:
            self._save_checkpoint(trainer)
        try:
            self.report_epoch({**record, "of": progress.last_epoch})  # as in "epoch 3 of 100"
        except PauseTraining:
            self._save_checkpoint(trainer, paused=True)
            raise

    def _keep_if_best(self, record: EpochRecord, trainer: Trainer) -> None:
        """For early stopping, keep a copy of the weights if this epoch's validation score is the best."""
        key = f"valid_{self.settings.monitor}"
        # The monitored metric may be missing: ROC-AUC is not defined if the examples are all of one class.
        monitors_a_metric = key != "valid_loss" and key in record
        score = -record[key] if monitors_a_metric else record["valid_loss"]  # lower is better
        if score < self.progress.best.get("score", np.inf):
            self.progress.best = {
                "epoch": self.progress.epoch,
                "score": score,
                "weights": copy.deepcopy(self.network.state_dict()),
                "optimizers": copy.deepcopy([optimizer.state_dict() for optimizer in trainer.optimizers]),
            }

    def _add_weights_to_average(self) -> None:
        """Add the network's weights and batch norm statistics to their running sums, in float64."""
        progress = self.progress
        progress.n_summed += 1
        for name, value in self.network.state_dict().items():
            progress.total[name] = value.cpu().double() + progress.total.get(name, 0)

    def _save_checkpoint(self, trainer: Trainer, paused: bool = False) -> None:
        """Save all that resuming needs, if there is a path for it."""
        has_users_hooks = self.module is self.network or bool(self.settings.callbacks)
        # A training that resumed after a phase's last epoch would start no Trainer for that phase. Hooks of
        # the user's module or callbacks, such as `on_train_end`, would then never run.
        if not self.checkpoint or (has_users_hooks and (trainer.should_stop or self.phase_is_over())):
            return
        saved = SavedTraining(self.network.state_dict(), capture_state(trainer), self.progress, paused)
        write_checkpoint(self.checkpoint, saved)
        self.last_saved_at = time.monotonic()

    def _resume_from_checkpoint(self, path: Path) -> None:
        saved = read_checkpoint(path)
        if saved is None:
            return
        self.network.load_state_dict(saved.weights)
        self.state = saved.state
        self.progress = saved.progress
        if not saved.paused:
            log.info("Resuming a fold from its checkpoint after epoch %d.", self.progress.epoch)
