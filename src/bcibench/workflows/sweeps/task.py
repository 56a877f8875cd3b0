"""What a launcher runs for each job, perhaps on another machine."""

import logging
import os
import time
import traceback
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, Self, cast

from filelock import FileLock
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from bcibench.config.composition import plain
from bcibench.config.folders import importable
from bcibench.config.objects import Objects, offering
from bcibench.config.overrides import key_of
from bcibench.errors import InputError
from bcibench.evaluation.summary import RunSummary
from bcibench.tracking.switch import tracking_if
from bcibench.utils.console import log_to_console
from bcibench.utils.digests import remembering_files
from bcibench.utils.files import read_json, write_json, write_text
from bcibench.utils.own_process import claim_process, importing
from bcibench.utils.processes import exit_with
from bcibench.workflows.sweeps.time_limit import Notice, holding_notice

_FILE, _LOCK, _STARTED = "outcome.json", ".job.lock", ".job.started"
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """How a job ended. One that is `interrupted` has saved its work, and is to be launched again."""

    status: Literal["finished", "failed", "pruned", "lost", "interrupted"]
    message: str = ""
    summary: RunSummary = field(default_factory=lambda: cast(RunSummary, {}))
    """The job's result.json. It is empty unless the job finished."""
    seconds: float = 0
    share: float = 1
    """How much of a pruned job ran."""

    @classmethod
    def read(cls, out: Path, launch: str | None = None) -> Self | None:
        """The outcome as its worker left it; with `launch`, only if it is of that launch."""
        content = read_json(out / _FILE) if (out / _FILE).exists() else None
        return cls(**content["outcome"]) if content and launch in (None, content.get("launch")) else None

    @staticmethod
    def forget(out: Path) -> None:
        (out / _FILE).unlink(missing_ok=True)


def job_lock(out: Path) -> FileLock:
    """Held by whichever process runs the job of this folder, so that none runs twice at once."""
    out.mkdir(parents=True, exist_ok=True)
    return FileLock(out / _LOCK)


def task(composed: DictConfig, objects: Objects | None = None, track: bool = True) -> Outcome:
    """Run one job. `objects` and `track` are those of the process that launched it."""
    with offering(objects or {}), tracking_if(track):
        config = plain(composed, HydraConfig.get().overrides.task)
        job, out = config.pop("job"), Path(config["out"])
        launched = os.getpid() != job["driver"]
        if launched:
            claim_process()
            log_to_console()
            importable(job["config_dirs"])
        if os.getppid() == job["driver"]:
            exit_with(job["driver"])
        with holding_notice(launched) as notice, job_lock(out):
            # A cluster may start a job again that has finished, or that was stopped half way.
            if outcome := Outcome.read(out, job["launch"]):
                return outcome
            if (out / _STARTED).exists() and (out / _STARTED).read_text() == job["launch"]:
                config["fresh"] = False
            (out / _STARTED).write_text(job["launch"])
            outcome = _run_job(config, job, notice, launched)
            if outcome.status != "interrupted":
                write_json(
                    out / _FILE, {"format_version": 1, "launch": job["launch"], "outcome": asdict(outcome)}
                )
        if outcome.status == "interrupted":
            notice.pass_on()
        return outcome


def _run_job(config: dict[str, Any], job: dict[str, Any], notice: Notice, launched: bool) -> Outcome:
    with importing():
        from bcibench.config.building import build_experiment
        from bcibench.evaluation.observer import Observer, ProgressBar
        from bcibench.tracking.runs import Abandoned
        from bcibench.workflows.run import run_config
        from bcibench.workflows.sweeps.pausing import OutOfTime, Pauser
        from bcibench.workflows.sweeps.trial import prepare_trial
    overrides = [line for line in HydraConfig.get().overrides.task if key_of(line) != "job"]
    chosen = [line for line in overrides if "chosen" not in job or key_of(line) in job["chosen"]]
    chosen = [line for line in chosen if not key_of(line).startswith("tracking.")]  # the launcher's own
    started, pruner = time.monotonic(), None
    try:
        experiment, options, _ = build_experiment(config)
        config["threads"] = options.threads_each(job["sharing"])
        if "study" in job:
            experiment, pruner = prepare_trial(experiment, config, job)
            chosen = []  # the search has said what has no effect
        if "trial" in job:
            config["final"] = False  # only the winner is trained on all trials
        observers: list[Observer] = [pruner] if pruner else [] if launched else [ProgressBar()]
        with remembering_files():
            summary, _ = run_config(
                config,
                overrides,
                experiment,
                [*observers, Pauser(notice)],
                "trial" in job,
                chosen,
                config["name"],
            )
        return Outcome("finished", "", summary, time.monotonic() - started)
    except OutOfTime as stop:
        return Outcome("interrupted", str(stop), seconds=time.monotonic() - started)
    except Abandoned as stop:
        return Outcome(
            "pruned", str(stop), seconds=time.monotonic() - started, share=pruner.share if pruner else 1
        )
    except Exception as error:
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if not isinstance(error, InputError):
            write_text(Path(config["out"]) / "traceback.txt", traceback.format_exc())
        log.warning("%s failed: %s", config["name"], message)
        return Outcome("failed", message, seconds=time.monotonic() - started)
