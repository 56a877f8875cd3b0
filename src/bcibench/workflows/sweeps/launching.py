"""Launching jobs through Hydra's launchers: in this process, by joblib, or on Slurm."""

import functools
import logging
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.types import HydraContext, RunMode

from bcibench.config.composition import hydra_session, normalised, search_path
from bcibench.config.objects import offered
from bcibench.config.overrides import as_value, key_of, quoted
from bcibench.errors import listing
from bcibench.tracking.switch import is_tracking
from bcibench.utils.processes import usable_cores
from bcibench.workflows.sweeps.task import Outcome, job_lock, task

_SLURM_WIDTH = 4
_MOST_INTERRUPTIONS = 100
_TRIES_ON_A_CLUSTER = 3
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    overrides: Sequence[str]
    out: Path
    name: str
    extra: dict[str, Any] = field(default_factory=dict)
    """For `task`, beside the config."""


def take_hydra_overrides(overrides: list[str]) -> list[str]:
    """Remove from the list the overrides that are Hydra's own, and return them."""
    own = [override for override in overrides if key_of(override).startswith("hydra")]
    overrides[:] = [override for override in overrides if override not in own]
    return own


@contextmanager
def sweeper_for(own: Sequence[str], config_dirs: Sequence[Path], out: Path) -> Iterator[Any]:
    """Hydra's sweeper, set up with the launcher that Hydra's overrides `own` choose."""
    places = [f"hydra.sweep.dir={quoted(out)}", "hydra.sweep.subdir=''", *search_path(config_dirs)]
    with hydra_session():
        setup_globals()
        loader = GlobalHydra.instance().config_loader()
        config = loader.load_configuration("config", [*places, *own], RunMode.MULTIRUN)
        context = HydraContext(loader, Callbacks(config))
        work = functools.partial(task, objects=offered(), track=is_tracking())
        yield Plugins.instance().instantiate_sweeper(hydra_context=context, task_function=work, config=config)


class Launcher:
    """Runs jobs through the launcher of a sweeper."""

    def __init__(self, sweeper: Any) -> None:
        self.launcher, self.settings = sweeper.launcher, sweeper.config.hydra.launcher
        self.config_dirs = [Path(path.partition("://")[2]) for path in sweeper.config.hydra.searchpath]
        self.out = Path(sweeper.config.hydra.sweep.dir)
        self.launched = 0

    @property
    def width(self) -> int:
        """How many jobs run at once."""
        if "n_jobs" in self.settings:
            n_jobs = int(self.settings.n_jobs)
            return n_jobs if n_jobs > 0 else max(1, usable_cores() + 1 + n_jobs)
        if "array_parallelism" in self.settings:
            return min(_SLURM_WIDTH, self.settings.array_parallelism)
        return usable_cores() if "submitit_folder" in self.settings else 1

    @property
    def is_cluster(self) -> bool:
        return "submitit_folder" in self.settings

    def launch(self, jobs: Sequence[Job], parent: str) -> list[Outcome]:
        """Run jobs under an MLflow parent. One that fails or dies loses no other.

        One that meets a time limit is launched again, and goes on from its checkpoint.
        """
        launch = uuid.uuid4().hex
        outcomes: dict[Path, Outcome] = {}
        waiting = list(jobs)
        for _ in range(_MOST_INTERRUPTIONS):
            if not waiting:
                break
            for job, outcome in zip(waiting, self._attempt(waiting, parent, launch), strict=True):
                spent = outcomes[job.out].seconds if job.out in outcomes else 0
                outcomes[job.out] = replace(outcome, seconds=spent + outcome.seconds)
            if waiting := [job for job in waiting if outcomes[job.out].status == "interrupted"]:
                log.info("Out of time, and going on in a new job: %s.", listing(job.name for job in waiting))
        for job in waiting:
            outcomes[job.out] = Outcome("lost", f"it met the time limit {_MOST_INTERRUPTIONS} times")
        return [outcomes[job.out] for job in jobs]

    def _attempt(self, jobs: Sequence[Job], parent: str, launch: str) -> list[Outcome]:
        try:
            return self._submit(jobs, parent, launch)
        except Exception as error:  # a worker was killed, or the cluster refused or lost a job
            log.warning("A job was lost (%s); the unfinished ones now run one by one.", _brief(error))
            return [self._recover(job, parent, launch, error) for job in jobs]

    def _recover(self, job: Job, parent: str, launch: str, error: Exception) -> Outcome:
        """Wait for a job that is still running; give one that is not some tries on its own."""
        tries = _TRIES_ON_A_CLUSTER if self.is_cluster else 1
        while True:
            with job_lock(job.out):
                if outcome := Outcome.read(job.out, launch):
                    return outcome
            if not tries:
                return Outcome("lost", f"its worker was lost: {_brief(error)}")
            tries -= 1
            try:
                return self._submit([job], parent, launch)[0]
            except Exception as again:
                error = again

    def _submit(self, jobs: Sequence[Job], parent: str, launch: str) -> list[Outcome]:
        common = {
            "config_dirs": list(map(str, self.config_dirs)),
            "driver": os.getpid(),
            "sharing": 1 if "array_parallelism" in self.settings else min(self.width, len(jobs)),
            "launch": launch,
        }
        lines = []
        for job in jobs:
            filed = [
                f"out={quoted(job.out)}",
                f"name={quoted(job.name)}",
                f"tracking.parent={as_value(parent)}",
            ]
            extra = f"+job={as_value(common | job.extra)}"
            lines.append([*normalised([*job.overrides, *filed], self.config_dirs), extra])
        first, self.launched = self.launched, self.launched + len(jobs)
        return [job.return_value for job in self.launcher.launch(lines, first)]


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
