"""Running one job of a grid, search or table, and recording how it ended.

A job trains and tests one experiment: a combination of a grid's values, a cell of a published table, or a
"trial" of a hyperparameter search, which is one attempt with one choice of settings.

The process in which the user's command runs is the "driver". It hands jobs to one of Hydra's launchers (see
`launching.py`), which calls `run_job` for each: in the driver itself, in another process, or on another
machine of a cluster.

A cluster may kill a job, or start it twice. So a job keeps three small files in its output folder: a lock, a
mark that it has started, and, once it has ended, its outcome. The last two hold the id of the "launch", one
call of `Launcher.launch`, which tells them from files that an earlier command left in the same folder.
"""

import logging
import os
import time
import traceback
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, NotRequired, Self, TypedDict, cast

from filelock import FileLock
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from bcibench.config.composition import convert_to_plain_config
from bcibench.config.overrides import get_override_key
from bcibench.config.python_objects import OfferedObjects, offer_objects
from bcibench.config.user_folders import make_importable
from bcibench.errors import InputError
from bcibench.evaluation.summary import RunSummary
from bcibench.tracking.switch import tracking_if
from bcibench.utils.console import log_to_console
from bcibench.utils.digests import remembering_file_digests
from bcibench.utils.files import read_json, write_json, write_text
from bcibench.utils.own_process import claim_process, speed_up_imports
from bcibench.utils.processes import exit_with_parent
from bcibench.workflows.sweeps.time_limit import StopSignal, defer_stop_signal

_OUTCOME_FILE = "outcome.json"
_LOCK_FILE = ".job.lock"
_STARTED_FILE = ".job.started"
log = logging.getLogger(__name__)


class JobContext(TypedDict):
    """What the driver tells a job besides the run's config. It travels in that config, under `job`."""

    config_dirs: list[str]
    """The user's own config folders, from which the job may have to import Python files."""
    driver: int
    """The driver's process id."""
    sharing: int
    """How many jobs share the machine's cores."""
    launch: str
    """The id of the launch to which the job belongs."""
    study: NotRequired[str]
    """In a search: the name of its study, which is Optuna's record of all its trials."""
    trial: NotRequired[int]
    """In a search: the number of the trial. The last job, which tests the best trial's settings (the
    "winner"), has none."""
    chosen: NotRequired[list[str]]
    """In a table: the keys of the overrides that came from the user, and not from the table's file."""


@dataclass(frozen=True)
class JobOutcome:
    """How a job ended."""

    status: Literal["finished", "failed", "pruned", "lost", "interrupted"]
    """A job has "failed" if it raised an error, and is "pruned" if a search stopped it for its poor score.
    It is "lost" if the launcher could not get it to its end, as when its process keeps dying. It is
    "interrupted" if it saved its work at the cluster's signal to stop, and is to be launched again."""
    message: str = ""
    """Why it did not finish."""
    summary: RunSummary = field(default_factory=lambda: cast(RunSummary, {}))
    """The content of the job's result.json. It is empty unless the job finished."""
    seconds: float = 0
    """How long it ran."""
    share: float = 1
    """How much of a pruned job ran, from 0 to 1. For any other job it is 1."""

    @classmethod
    def read(cls, out: Path, launch: str | None = None) -> Self | None:
        """Read the outcome that a job left in its folder `out`, or return None if there is none.

        If a `launch` id is passed, an outcome of any other launch counts as none.
        """
        path = out / _OUTCOME_FILE
        if not path.exists():
            return None
        content = read_json(path)
        if not content:
            return None
        if launch is not None and content.get("launch") != launch:
            return None
        return cls(**content["outcome"])

    @staticmethod
    def forget(out: Path) -> None:
        """Delete the outcome that is stored in the job's folder `out`, if there is one."""
        (out / _OUTCOME_FILE).unlink(missing_ok=True)


def make_job_lock(out: Path) -> FileLock:
    """Make the lock that a process holds while it runs the job in `out`, so that no two run it at once."""
    out.mkdir(parents=True, exist_ok=True)
    return FileLock(out / _LOCK_FILE)


def run_job(composed: DictConfig, objects: OfferedObjects | None = None, track: bool = True) -> JobOutcome:
    """Run one job, from the config that Hydra has `composed` for it. This is what the launcher calls.

    The other two arguments carry the driver's state into a process that does not share it: `objects` are the
    Python objects, such as a model, that the user passed in place of names, and `track` says whether to log
    to MLflow.
    """
    with offer_objects(objects or {}), tracking_if(track):
        config = convert_to_plain_config(composed, HydraConfig.get().overrides.task)
        job: JobContext = config.pop("job")
        out = Path(config["out"])
        in_worker_process = os.getpid() != job["driver"]
        if in_worker_process:
            claim_process()  # the process runs only bcibench, so speed-ups that cannot be undone are allowed
            log_to_console()
            make_importable(job["config_dirs"])
        if os.getppid() == job["driver"]:  # a worker on the driver's machine must not outlive the driver
            exit_with_parent(job["driver"])

        with defer_stop_signal(in_worker_process) as stop_signal, make_job_lock(out):
            earlier_outcome = JobOutcome.read(out, job["launch"])
            if earlier_outcome is not None:  # the cluster has started a job again that had already ended
                return earlier_outcome
            if _has_started_before(out, job["launch"]):
                config["fresh"] = False  # or fresh=true would throw away the first attempt's checkpoints
            (out / _STARTED_FILE).write_text(job["launch"])
            outcome = _train_and_test(config, job, stop_signal, in_worker_process)
            if outcome.status != "interrupted":
                content = {"format_version": 1, "launch": job["launch"], "outcome": asdict(outcome)}
                write_json(out / _OUTCOME_FILE, content)
        if outcome.status == "interrupted":
            stop_signal.pass_on()  # to submitit, which may requeue the job and end this process
        return outcome


def _has_started_before(out: Path, launch_id: str) -> bool:
    """Whether this launch has already made an attempt at the job in `out`."""
    mark = out / _STARTED_FILE
    return mark.exists() and mark.read_text() == launch_id


def _train_and_test(
    config: dict[str, Any], job: JobContext, stop_signal: StopSignal, in_worker_process: bool
) -> JobOutcome:
    """Run the job's experiment. An error in it does not propagate, but becomes the returned outcome."""
    with speed_up_imports():  # these imports are slow, and a job that has ended already does not need them
        from bcibench.config.building import build_experiment
        from bcibench.evaluation.observer import Observer, ProgressBar
        from bcibench.tracking.runs import Abandoned
        from bcibench.workflows.run import run_tracked_experiment
        from bcibench.workflows.sweeps.pausing import OutOfTime, PauseOnSignal
        from bcibench.workflows.sweeps.search_job import prepare_search_job
    # The KEY=VALUE arguments from which Hydra composed this job's config.
    overrides = [
        override for override in HydraConfig.get().overrides.task if get_override_key(override) != "job"
    ]
    overrides_to_check = _select_overrides_to_check(overrides, job)
    is_search_trial = "trial" in job
    started = time.monotonic()
    pruner = None
    try:
        experiment, options, _ = build_experiment(config)
        config["threads"] = options.threads_each(job["sharing"])  # settles threads=auto
        if "study" in job:
            experiment, pruner = prepare_search_job(experiment, config, job)
        if is_search_trial:
            config["final"] = False  # only a search's winner gets a final decoder, trained on all the data

        observers: list[Observer] = []
        if pruner is not None:
            observers.append(pruner)
        elif not in_worker_process:
            observers.append(ProgressBar())
        observers.append(PauseOnSignal(stop_signal))

        with remembering_file_digests():  # so that later jobs in this process do not hash the data again
            summary, _ = run_tracked_experiment(
                config,
                overrides,
                experiment,
                observers,
                quiet=is_search_trial,  # a trial logs no warnings and draws no plots
                chosen=overrides_to_check,
                role=config["name"],
            )
        return JobOutcome("finished", summary=summary, seconds=time.monotonic() - started)
    except OutOfTime as stop:  # this is a kind of Abandoned, so it must be caught first
        return JobOutcome("interrupted", str(stop), seconds=time.monotonic() - started)
    except Abandoned as stop:  # the pruner raises this
        share_run = 1 if pruner is None else pruner.share
        return JobOutcome("pruned", str(stop), seconds=time.monotonic() - started, share=share_run)
    except Exception as error:
        if isinstance(error, InputError):  # its message is written for the user, and needs no traceback
            message = str(error)
        else:
            message = f"{type(error).__name__}: {error}"
            write_text(Path(config["out"]) / "traceback.txt", traceback.format_exc())
        log.warning("%s failed: %s", config["name"], message)
        return JobOutcome("failed", message, seconds=time.monotonic() - started)


def _select_overrides_to_check(overrides: list[str], job: JobContext) -> list[str]:
    """Pick the overrides about which the run should warn if they have no effect: those of the user."""
    if "study" in job:  # a search gives these warnings once, before its first trial
        return []
    if "chosen" in job:
        overrides = [override for override in overrides if get_override_key(override) in job["chosen"]]
    # The launcher adds tracking.parent to every job.
    return [override for override in overrides if not get_override_key(override).startswith("tracking.")]
