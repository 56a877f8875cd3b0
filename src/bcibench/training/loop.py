"""Training one network from its first epoch to its last. Start with `train`.

Lightning runs the epochs (see `trainer.py`). What happens between them is here: setting the learning rate,
scoring, early stopping, averaging the weights, and saving checkpoints. An "epoch" is one pass over the
training "examples", which are trials or pieces (crops) of them. A "fold", one split into training and test
trials, may need several trainings, as for an ensemble.

Most trainings have one phase. With `training.second_phase=true` there are two (Schirrmeister et al. 2017).
The first ends by early stopping. The second goes back to the best epoch and trains on the validation
examples too, until their loss falls to that epoch's training loss, or for at most as many epochs as it
took to reach the best one.
"""

import copy
import logging
import pickle
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, Trainer
from torch import Tensor, nn

from bcibench.metrics.registry import METRICS, compute_score
from bcibench.models.fast.choice import load_compiled_loops
from bcibench.models.network import predict_logits
from bcibench.preprocessing.crops import Examples
from bcibench.training.augmentation import Perturbation
from bcibench.training.batches import (
    Batches,
    PerEpochDataModule,
    TrialsModule,
    compute_batch_ends,
    copy_to_gpu_if_small,
)
from bcibench.training.devices import choose_device
from bcibench.training.loop_modules import PerBatchModule, PerEpochModule
from bcibench.training.module import compute_class_weights
from bcibench.training.progress import EpochRecord, PauseTraining, Phase, Progress
from bcibench.training.settings import Training
from bcibench.training.trainer import needs_every_batch, run_trainer
from bcibench.utils.digests import derive_seed
from bcibench.utils.files import atomic_file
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
            load_compiled_loops(network)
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
        loop.save_checkpoint(checkpoint)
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
        # `module` is the LightningModule around the network. It has the loss and the optimiser.
        module_class = PerBatchModule if needs_every_batch(settings) else PerEpochModule
        self.module = module_class(network, settings, compute_class_weights(network, settings, data.train))
        self.valid_on_gpu = copy_to_gpu_if_small(data.valid, self.device) if data.valid else None
        batches_per_epoch = len(compute_batch_ends(len(data.train), settings.batch_size))
        self.n_epochs = settings.n_epochs(batches_per_epoch)  # of the first phase, if it does not stop early
        self.progress = Progress(last_epoch=self.n_epochs)
        self.last_epoch_ended_at = time.monotonic()
        self.last_saved_at = self.last_epoch_ended_at
        if checkpoint and checkpoint.exists():
            self._resume_from_checkpoint(checkpoint)

    def run_phase(self) -> None:
        """Let Lightning run the epochs that are left of the current phase."""
        data = self.data
        examples = data.train
        if self.progress.phase == Phase.SECOND and data.valid:
            examples = examples.joined(data.valid)
        batches = Batches(examples, self.settings.batch_size, self.seed, data.perturb)
        data_module_class = TrialsModule if needs_every_batch(self.settings) else PerEpochDataModule
        data_module = data_module_class(batches, self.network, self.device, data.valid)
        data_module.first_epoch = self.progress.epoch
        self.module.progress = self.progress
        self.sigterm_handler = signal.getsignal(signal.SIGTERM)  # `on_train_start` puts it back
        run_trainer(self.module, data_module, self, self.device, has_validation=bool(data.valid))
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
            self._load_states(best["weights"], best["optimizer"])
            if self.settings.second_phase:
                progress.target_loss = self._score_examples(self.data.train, "train")["train_loss"]
                progress.last_epoch = progress.epoch + best["epoch"]
                progress.phase = Phase.SECOND
                return
        if progress.n_summed:  # with `average_last`, `total` is the sum of the weights of that many epochs
            mean_weights = {name: total / progress.n_summed for name, total in progress.total.items()}
            self.network.load_state_dict(mean_weights)
        progress.phase = Phase.FINISHED

    def on_train_start(self, trainer: Trainer, _: Any) -> None:
        """Put back the process's own handler of SIGTERM. Lightning has just set one that always exits."""
        if threading.current_thread() is threading.main_thread() and self.sigterm_handler is not None:
            signal.signal(signal.SIGTERM, self.sigterm_handler)

    def on_train_epoch_start(self, trainer: Trainer, _: Any) -> None:
        """Seed the dropout and set the learning rate for this epoch."""
        # With a seed for each epoch, a resumed training equals an unbroken one, and no generator is saved.
        dropout_seed = derive_seed(self.seed, "dropout", self.progress.epoch)
        if self.device.type == "cpu":
            torch.default_generator.manual_seed(dropout_seed)  # this leaves the GPUs' generators alone
        else:
            torch.manual_seed(dropout_seed)
        for group in self.module.optimizer.param_groups:
            group["lr"] = self.settings.rate(self.progress.epoch, self.n_epochs)

    def on_train_epoch_end(self, trainer: Trainer, _: Any) -> None:
        """Record the epoch, decide whether to stop, save a checkpoint if one is due, and report."""
        progress = self.progress
        settings = self.settings
        record = self._make_epoch_record(trainer)
        progress.history.append(record)
        if settings.patience and progress.phase == Phase.FIRST and self.data.valid:
            self._keep_if_best(record)
        if settings.average_last and progress.epoch > self.n_epochs - settings.average_last:
            self._add_weights_to_average()

        now = time.monotonic()
        progress.seconds += now - self.last_epoch_ended_at
        self.last_epoch_ended_at = now
        if self.phase_is_over():
            trainer.should_stop = True
        if self.checkpoint and now - self.last_saved_at >= settings.checkpoint_seconds:
            self.save_checkpoint(self.checkpoint)
        try:
            self.report_epoch({**record, "of": progress.last_epoch})  # as in "epoch 3 of 100"
        except PauseTraining:
            if self.checkpoint:
                self.save_checkpoint(self.checkpoint, paused=True)
            raise

    def _make_epoch_record(self, trainer: Trainer) -> EpochRecord:
        """Gather the scores of the epoch that has just ended, and what the user's callbacks logged."""
        record: EpochRecord = {
            "epoch": self.progress.epoch + 1,
            "lr": self.module.optimizer.param_groups[0]["lr"],
        }
        record |= self.module.epoch_scores()
        record |= self._score_examples(self.data.valid, "valid", self.valid_on_gpu)
        record |= self._score_examples(self.data.watched, "watched")
        # Whatever is logged as val_... is left out, since the record has the validation scores as valid_...
        logged = {
            name: float(value)
            for name, value in trainer.callback_metrics.items()
            if not name.startswith("val_")
        }
        return logged | record

    def _score_examples(
        self, examples: Examples | None, prefix: str, on_gpu: Tensor | None = None
    ) -> EpochRecord:
        """Compute the loss and every metric that is defined, in evaluation mode, as `PREFIX_loss` and so on.

        The metrics are those of `METRICS` in metrics/registry.py. `on_gpu` is a copy of the examples that is
        on the device already, if there is one.
        """
        if not examples:
            return {}
        logits = predict_logits(self.network, examples, on_gpu)
        loss_and_accuracy = self.module.scores(logits, torch.from_numpy(examples.labels), prefix)
        # Early stopping compares scores between epochs. torchmetrics works in single precision, where
        # rounding would break the ties, so the other metrics come from the registry's own formulas.
        probabilities = logits.double().softmax(dim=1).cpu().numpy()
        scores = {}
        for metric in METRICS:
            score = compute_score(metric, examples.labels, probabilities)
            if not np.isnan(score):
                scores[f"{prefix}_{metric}"] = score
        return scores | loss_and_accuracy

    def _keep_if_best(self, record: EpochRecord) -> None:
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
                "optimizer": copy.deepcopy(self.module.optimizer.state_dict()),
            }

    def _add_weights_to_average(self) -> None:
        """Add the network's weights and batch norm statistics to their running sums, in float64."""
        progress = self.progress
        progress.n_summed += 1
        for name, value in self.network.state_dict().items():
            progress.total[name] = value.cpu().double() + progress.total.get(name, 0)

    def _load_states(self, network_state: dict[str, Any], optimizer_state: dict[str, Any]) -> None:
        self.network.load_state_dict(network_state)
        self.module.optimizer.load_state_dict(optimizer_state)

    def save_checkpoint(self, path: Path, paused: bool = False) -> None:
        """Save all that resuming needs. `paused` marks a planned stop, after which resuming is silent."""
        content = {
            "weights": self.network.state_dict(),
            "optimizer": self.module.optimizer.state_dict(),
            # A checkpoint is loaded with `weights_only`, which refuses an enum. So the phase is a number.
            "progress": {**vars(self.progress), "phase": int(self.progress.phase)},
            "paused": paused,
        }
        with atomic_file(path) as draft, draft.open("wb") as file:
            torch.save(content, file)
        self.last_saved_at = time.monotonic()

    def _resume_from_checkpoint(self, path: Path) -> None:
        """Take the weights, optimiser state and progress from a checkpoint, or warn if it is damaged."""
        try:
            content = torch.load(path, map_location="cpu", weights_only=True)
        except (RuntimeError, EOFError, OSError, pickle.UnpicklingError):
            log.warning("The checkpoint %s is damaged; its fold starts again.", path)
            return
        self._load_states(content["weights"], content["optimizer"])
        self.progress = Progress(**content["progress"])
        self.progress.phase = Phase(self.progress.phase)
        if not content.get("paused"):
            log.info("Resuming a fold from its checkpoint after epoch %d.", self.progress.epoch)
