"""Training one network to its end: schedule, stopping, second phase, averaging and checkpoints."""

import copy
import logging
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import nn

from bcibench.errors import InputError
from bcibench.metrics.registry import METRICS, compute_score
from bcibench.models.fast.choice import load_kernels
from bcibench.models.network import logits_of
from bcibench.preprocessing.examples import Examples
from bcibench.training.augmentation import Perturbation
from bcibench.training.batches import Batches, EpochsAsItems, TrialsModule, batch_edges, copy_to_gpu_if_small
from bcibench.training.callbacks import new_callbacks
from bcibench.training.devices import choose_device, keeping_memory
from bcibench.training.loop_modules import Driven, WholeEpochs
from bcibench.training.module import compute_class_weights
from bcibench.training.progress import Pause, Progress, Record
from bcibench.training.settings import Training
from bcibench.utils.caller_state import changing
from bcibench.utils.console import quiet
from bcibench.utils.digests import derived_seed
from bcibench.utils.files import atomic_file
from bcibench.utils.own_process import collect_garbage, importing

_WORTH_SAVING = 5  # seconds
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrainingData:
    """The examples of one training, and the random changes made to its batches."""

    train: Examples
    valid: Examples | None = None
    watched: Examples | None = None
    """Scored each epoch for a search's pruner; it never affects the weights."""
    perturb: Perturbation | None = None


def train(
    network: nn.Module,
    settings: Training,
    material: TrainingData,
    seed: int,
    checkpoint: Path | None = None,
    on_epoch: Callable[[Record], None] = lambda record: None,
) -> Progress:
    """Train `network` in place, going on from `checkpoint` if it exists. It ends on the CPU."""
    if choose_device(settings.device).type == "cpu":
        with importing():
            load_kernels(network)
    run = _Run(network, settings, material, seed, checkpoint, on_epoch)
    while run.progress.phase < 3:
        if not run.phase_is_over():
            run.fit()
        run.end_phase()
    # Another member, or fine-tuning, may follow and be interrupted.
    if checkpoint and (checkpoint.exists() or settings.ensemble > 1 or run.progress.seconds > _WORTH_SAVING):
        run.save(checkpoint)
    network.cpu().eval().zero_grad()
    progress = run.progress
    del run, material
    collect_garbage()
    return progress


class _Run(Callback):
    def __init__(
        self,
        network: nn.Module,
        settings: Training,
        data: TrainingData,
        seed: int,
        checkpoint: Path | None,
        on_epoch: Callable[[Record], None],
    ) -> None:
        self.settings, self.data, self.seed = settings, data, seed
        self.checkpoint, self.report = checkpoint, on_epoch
        self.device = choose_device(settings.device)
        self.network = network.to(self.device)
        self.by_batch = bool(settings.callbacks or settings.gradient_clip or settings.precision != "32")
        kind = Driven if self.by_batch else WholeEpochs
        self.module = kind(network, settings, compute_class_weights(network, settings, data.train))
        self.resident = copy_to_gpu_if_small(data.valid, self.device) if data.valid else None
        self.n_epochs = settings.n_epochs(len(batch_edges(len(data.train), settings.batch_size)))
        self.progress = Progress(last_epoch=self.n_epochs)
        self.saved_at = self.timed_at = time.monotonic()
        if checkpoint and checkpoint.exists():
            self._resume(checkpoint)

    def fit(self) -> None:
        data, progress = self.data, self.progress
        self.module.progress = progress
        examples = data.train
        if progress.phase == 2 and data.valid:
            examples = examples.joined(data.valid)
        batches = Batches(examples, self.settings.batch_size, self.seed, data.perturb)
        interrupt, self.on_sigterm = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
        with (
            warnings.catch_warnings(),
            quiet("pytorch_lightning", "lightning_fabric"),
            changing(torch.backends.cudnn, deterministic=True),
            keeping_memory(),
        ):
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            kind = TrialsModule if self.by_batch else EpochsAsItems
            loaders = kind(batches, self.network, self.device, data.valid)
            loaders._first_epoch = progress.epoch
            try:
                self._trainer().fit(self.module, datamodule=loaders)
            except MisconfigurationException as error:
                raise InputError(f"training: Lightning refuses it: {error}") from error
            except SystemExit as stop:  # Lightning turns Ctrl-C into an exit, and deafens the process
                if not isinstance(stop.__context__, KeyboardInterrupt):
                    raise
                if threading.current_thread() is threading.main_thread():
                    signal.signal(signal.SIGINT, interrupt)
                raise KeyboardInterrupt from None
            finally:
                loaders.teardown("fit")  # now, while its memory can be handed back
        self.network.to(self.device)

    def _trainer(self) -> Trainer:
        settings, progress, callbacks = self.settings, self.progress, new_callbacks(self.settings)
        options: dict[str, Any] = {"barebones": True}
        if self.by_batch:
            options = {
                "precision": settings.precision,
                "gradient_clip_val": settings.gradient_clip,
                "max_steps": settings.steps - progress.steps
                if settings.steps and progress.phase == 1
                else -1,
                "logger": DummyLogger(),  # what callbacks log joins each epoch's record
                "enable_checkpointing": any(isinstance(each, Checkpoint) for each in callbacks),
                "enable_progress_bar": any(isinstance(each, ProgressBar) for each in callbacks),
                "enable_model_summary": False,
                "num_sanity_val_steps": 0,
            }
        return Trainer(
            accelerator=self.device.type,
            devices=1,
            max_epochs=progress.last_epoch - progress.epoch,
            limit_val_batches=None if callbacks and self.data.valid else 0,
            callbacks=[self, *callbacks],
            plugins=[LightningEnvironment()],  # a Slurm job is one process, not a DDP rank
            **options,
        )

    def on_train_start(self, trainer: Trainer, _: Any) -> None:
        """Take SIGTERM back from Lightning, which would exit on it whatever its owner wants."""
        if threading.current_thread() is threading.main_thread() and self.on_sigterm is not None:
            signal.signal(signal.SIGTERM, self.on_sigterm)

    def on_train_epoch_start(self, trainer: Trainer, _: Any) -> None:
        # Seeding by epoch lets a resumed fold equal an unbroken one without storing generators.
        seeder = torch.default_generator.manual_seed if self.device.type == "cpu" else torch.manual_seed
        seeder(derived_seed(self.seed, "dropout", self.progress.epoch))
        for group in self.module.optimizer.param_groups:
            group["lr"] = self.settings.rate(self.progress.epoch, self.n_epochs)

    def _scores(self, examples: Examples | None, prefix: str) -> Record:
        if not examples:
            return {}
        logits = logits_of(self.network, examples, self.resident if prefix == "valid" else None)
        found = self.module.scores(logits, torch.from_numpy(examples.labels), prefix)
        # Early stopping compares these between epochs. torchmetrics works in single precision, where
        # rounding would break the ties, so they come from the registry's own formulas.
        probabilities = logits.double().softmax(dim=1).cpu().numpy()
        others = {f"{prefix}_{name}": compute_score(name, examples.labels, probabilities) for name in METRICS}
        return {name: value for name, value in others.items() if not np.isnan(value)} | found

    def on_train_epoch_end(self, trainer: Trainer, _: Any) -> None:
        progress, settings = self.progress, self.settings
        record: Record = {"epoch": progress.epoch + 1, "lr": self.module.optimizer.param_groups[0]["lr"]}
        record |= self.module.epoch_scores() | self._scores(self.data.valid, "valid")
        record |= self._scores(self.data.watched, "watched")
        logged = {
            name: value for name, value in trainer.callback_metrics.items() if not name.startswith("val_")
        }
        progress.history.append(record := {name: float(value) for name, value in logged.items()} | record)
        if settings.patience and progress.phase == 1 and self.data.valid:
            # Where the validation part has one class, only the loss is sure to be defined.
            key = f"valid_{settings.monitor}"
            score = record["valid_loss"] if key == "valid_loss" or key not in record else -record[key]
            if score < progress.best.get("score", np.inf):
                progress.best = {
                    "epoch": progress.epoch,
                    "score": score,
                    **copy.deepcopy(self._state()),
                }
        if progress.epoch > self.n_epochs - settings.average_last and settings.average_last:
            progress.n_summed += 1
            for name, value in self.network.state_dict().items():
                progress.total[name] = value.cpu().double() + progress.total.get(name, 0)
        now = time.monotonic()
        progress.seconds += now - self.timed_at
        self.timed_at = now
        trainer.should_stop |= self.phase_is_over()
        if self.checkpoint and now - self.saved_at >= settings.checkpoint_seconds:
            self.save(self.checkpoint)
        try:
            self.report({**record, "of": progress.last_epoch})
        except Pause:
            if self.checkpoint:
                self.save(self.checkpoint, paused=True)
            raise

    def phase_is_over(self) -> bool:
        progress = self.progress
        if progress.epoch >= progress.last_epoch:
            return True
        if progress.phase == 2:
            started = progress.epoch > progress.last_epoch - progress.best["epoch"]
            return started and progress.history[-1]["valid_loss"] <= progress.target_loss
        return bool(progress.best) and progress.epoch - progress.best["epoch"] == self.settings.patience

    def end_phase(self) -> None:
        progress = self.progress
        if progress.phase == 1 and progress.best:
            self._load(copy.deepcopy(progress.best))
            if self.settings.second_phase:
                progress.target_loss = self._scores(self.data.train, "train")["train_loss"]
                progress.phase, progress.last_epoch = 2, progress.epoch + progress.best["epoch"]
                return
        if progress.n_summed:
            self.network.load_state_dict({k: v / progress.n_summed for k, v in progress.total.items()})
        progress.phase = 3

    def _state(self) -> dict[str, Any]:
        return {
            "weights": self.network.state_dict(),
            "optimizer": self.module.optimizer.state_dict(),
        }

    def _load(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["weights"])
        self.module.optimizer.load_state_dict(state["optimizer"])

    def save(self, path: Path, paused: bool = False) -> None:
        with atomic_file(path) as draft, draft.open("wb") as file:
            torch.save({**self._state(), "progress": vars(self.progress), "paused": paused}, file)
        self.saved_at = time.monotonic()

    def _resume(self, path: Path) -> None:
        try:
            state = torch.load(path, map_location="cpu", weights_only=True)
        except (RuntimeError, EOFError, OSError, pickle.UnpicklingError):
            log.warning("The checkpoint %s is damaged; its fold starts again.", path)
            return
        self._load(state)
        self.progress = Progress(**state["progress"])
        if not state.get("paused"):
            log.info("Resuming a fold from its checkpoint after epoch %d.", self.progress.epoch)
