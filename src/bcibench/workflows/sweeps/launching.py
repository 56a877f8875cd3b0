"""Launching the jobs of a grid, search or table, and launching them again if they are interrupted or lost.

A job trains and tests one experiment. A grid has a job for each combination of values, a search for each
candidate, and a published table (`bcibench reproduce`) for its cells. An override is a KEY=VALUE argument,
from which Hydra composes a job's config.

The user chooses how jobs run with `hydra/launcher=`: one after another in this process (the default), side by
side with `joblib`, or on a cluster with `submitit_slurm`. Whichever it is, it calls `run_job` in `worker.py`
for each job.

Hydra creates a launcher only as a part of a "sweeper", its object for running a grid. bcibench makes its own
lists of jobs, and takes only the launcher and the config from the sweeper.
"""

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

from bcibench.config.composition import hydra_session, make_search_path_overrides
from bcibench.config.normalising import normalise_overrides
from bcibench.config.overrides import format_hydra_value, get_override_key, quote_for_hydra
from bcibench.config.python_objects import get_offered_objects
from bcibench.errors import listing
from bcibench.tracking.switch import is_tracking
from bcibench.utils.processes import count_usable_cores
from bcibench.workflows.sweeps.worker import JobContext, JobOutcome, make_job_lock, run_job

# Slurm does not say how many jobs it will run at once, so at most this many are assumed. It is the number of
# candidates that a search launches together, unless `search.parallel` is set.
_ASSUMED_SLURM_JOBS_AT_ONCE = 4
# A job that has met the cluster's time limit this many times is given up.
_MAX_INTERRUPTIONS = 100
# How many more tries a job gets after its process was lost.
_RETRIES_ON_A_CLUSTER = 3
_RETRIES_ON_THIS_MACHINE = 1
# A launcher's error can hold a job's whole log, so it is cut to this many characters.
_MAX_ERROR_LENGTH = 300
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """One run to launch."""

    overrides: Sequence[str]
    """The `key=value` overrides from which its config is composed."""
    out: Path
    """Its output folder. No two jobs of a launch may share one."""
    name: str
    """What it is called in messages and in MLflow."""
    extra: dict[str, Any] = field(default_factory=dict)
    """What else its worker needs to know: the optional keys of `JobContext`."""


def take_hydra_overrides(overrides: list[str]) -> list[str]:
    """Remove Hydra's own overrides, such as `hydra/launcher=`, from the list, and return them."""
    hydra_overrides = [override for override in overrides if get_override_key(override).startswith("hydra")]
    overrides[:] = [override for override in overrides if override not in hydra_overrides]
    return hydra_overrides


@contextmanager
def open_sweeper(own: Sequence[str], config_dirs: Sequence[Path], out: Path) -> Iterator[Any]:
    """Set up Hydra's sweeper, from which a `Launcher` is made. It can be used until the block ends.

    `own` are the overrides of Hydra's own settings, such as hydra/launcher=joblib, which choose and configure
    the launcher. `config_dirs` are the user's config folders, and `out` is the output folder of the whole
    grid, search or table.
    """
    folder_overrides = [
        f"hydra.sweep.dir={quote_for_hydra(out)}",
        "hydra.sweep.subdir=''",  # no numbered folders from Hydra: each job gets its own `out=`
        *make_search_path_overrides(config_dirs),
    ]
    with hydra_session():
        setup_globals()
        loader = GlobalHydra.instance().config_loader()
        config = loader.load_configuration("config", [*folder_overrides, *own], RunMode.MULTIRUN)
        context = HydraContext(loader, Callbacks(config))
        # A job in another process must be handed the Python objects that the user passed in place of names,
        # and whether to log to MLflow.
        task_function = functools.partial(run_job, objects=get_offered_objects(), track=is_tracking())
        yield Plugins.instance().instantiate_sweeper(
            hydra_context=context, task_function=task_function, config=config
        )


class Launcher:
    """Runs jobs through the launcher of a Hydra sweeper, and sees to it that every job gets an outcome."""

    def __init__(self, sweeper: Any) -> None:
        hydra_config = sweeper.config.hydra
        self.launcher = sweeper.launcher
        """Hydra's launcher."""
        self.settings = hydra_config.launcher
        """The config of Hydra's launcher. Which keys it has shows which kind of launcher it is."""
        self.config_dirs = [Path(entry.partition("://")[2]) for entry in hydra_config.searchpath]
        """The user's config folders, which Hydra holds in the form bcibench://FOLDER."""
        self.out = Path(hydra_config.sweep.dir)
        """The output folder of the whole grid, search or table."""
        self.launched = 0
        """How many jobs have been submitted so far. Hydra numbers the next ones from here."""

    @property
    def width(self) -> int:
        """How many jobs run at once. For submitit this is an assumption, since it does not say."""
        is_joblib = "n_jobs" in self.settings
        if is_joblib:
            n_jobs = int(self.settings.n_jobs)
            if n_jobs > 0:
                return n_jobs
            return max(1, count_usable_cores() + 1 + n_jobs)  # to joblib, -1 is all cores and -2 all but one
        if self._is_slurm:
            return min(_ASSUMED_SLURM_JOBS_AT_ONCE, self.settings.array_parallelism)
        if self.is_cluster:  # submitit_local
            return count_usable_cores()
        return 1

    @property
    def is_cluster(self) -> bool:
        """Whether jobs go through submitit: to Slurm, or to its imitation of a cluster on this machine."""
        return "submitit_folder" in self.settings

    @property
    def _is_slurm(self) -> bool:
        return "array_parallelism" in self.settings

    def launch(self, jobs: Sequence[Job], parent: str) -> list[JobOutcome]:
        """Run the jobs, wait for all of them, and return their outcomes in the same order.

        `parent` is the id of the MLflow run under which the jobs' runs are filed. A job that fails or dies
        does not keep the others from running. A job that is interrupted by the cluster's time limit is
        launched again and continues from its checkpoint, so no returned outcome is "interrupted".
        `JobOutcome` explains the statuses.
        """
        launch_id = uuid.uuid4().hex  # tells this call's outcome files from older ones in the same folders
        outcomes: dict[Path, JobOutcome] = {}  # by the job's folder
        waiting = list(jobs)
        for _ in range(_MAX_INTERRUPTIONS):
            if not waiting:
                break
            latest_outcomes = self._submit_and_recover(waiting, parent, launch_id)
            for job, outcome in zip(waiting, latest_outcomes, strict=True):
                earlier_seconds = outcomes[job.out].seconds if job.out in outcomes else 0
                outcomes[job.out] = replace(outcome, seconds=earlier_seconds + outcome.seconds)
            waiting = [job for job in waiting if outcomes[job.out].status == "interrupted"]
            if waiting:
                log.info("Out of time, and going on in a new job: %s.", listing(job.name for job in waiting))
        for job in waiting:
            outcomes[job.out] = JobOutcome("lost", f"it met the time limit {_MAX_INTERRUPTIONS} times")
        return [outcomes[job.out] for job in jobs]

    def _submit_and_recover(
        self, jobs: Sequence[Job], parent_run_id: str, launch_id: str
    ) -> list[JobOutcome]:
        """Submit the jobs together. If Hydra's launcher raises, get each job's outcome separately."""
        try:
            return self._submit(jobs, parent_run_id, launch_id)
        except Exception as error:  # a worker was killed, or the cluster refused or lost a job
            log.warning("A job was lost (%s); the unfinished ones now run one by one.", _shorten_error(error))
            return [self._recover(job, parent_run_id, launch_id, error) for job in jobs]

    def _recover(self, job: Job, parent_run_id: str, launch_id: str, error: Exception) -> JobOutcome:
        """Get one job's outcome after the launcher has raised `error`, perhaps because of another job.

        The job may have ended, may still be running, or may have died. Only in the last case is it submitted
        again, on its own.
        """
        retries_left = _RETRIES_ON_A_CLUSTER if self.is_cluster else _RETRIES_ON_THIS_MACHINE
        last_error = error
        while True:
            with make_job_lock(job.out):  # a running job holds this lock, so this waits for it to end
                outcome = JobOutcome.read(job.out, launch_id)
            if outcome is not None:
                return outcome
            if retries_left == 0:
                return JobOutcome("lost", f"its worker was lost: {_shorten_error(last_error)}")
            retries_left -= 1
            try:
                return self._submit([job], parent_run_id, launch_id)[0]
            except Exception as retry_error:
                last_error = retry_error

    def _submit(self, jobs: Sequence[Job], parent_run_id: str, launch_id: str) -> list[JobOutcome]:
        """Hand the jobs to Hydra's launcher, as a list of overrides for each, and wait for their outcomes."""
        context: JobContext = {
            "config_dirs": [str(folder) for folder in self.config_dirs],
            "driver": os.getpid(),  # the process of the user's command
            # How many jobs share this machine's cores. Slurm gives each job cores of its own.
            "sharing": 1 if self._is_slurm else min(self.width, len(jobs)),
            "launch": launch_id,
        }
        overrides_of_jobs = []
        for job in jobs:
            overrides = [
                *job.overrides,
                f"out={quote_for_hydra(job.out)}",
                f"name={quote_for_hydra(job.name)}",
                f"tracking.parent={format_hydra_value(parent_run_id)}",
            ]
            # The context travels in the config under the key `job`. `normalise_overrides` would refuse that
            # key as unknown, so it is added afterwards.
            context_override = f"+job={format_hydra_value({**context, **job.extra})}"
            overrides_of_jobs.append([*normalise_overrides(overrides, self.config_dirs), context_override])
        first_job_number = self.launched
        self.launched += len(jobs)
        hydra_results = self.launcher.launch(overrides_of_jobs, first_job_number)
        return [hydra_result.return_value for hydra_result in hydra_results]


def _shorten_error(error: Exception) -> str:
    """The start of an error's message, on one line."""
    return " ".join(str(error).split())[:_MAX_ERROR_LENGTH]
