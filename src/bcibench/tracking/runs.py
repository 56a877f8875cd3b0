"""One MLflow run, whose status stays true whatever ends the process."""

import getpass
import logging
import re
import socket
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from bcibench.errors import InputError
from bcibench.settings import Settings
from bcibench.tracking.environment import environment_tags
from bcibench.tracking.store import Store, open_store, without_password
from bcibench.tracking.switch import is_tracking
from bcibench.utils.processes import Terminated, raising_on_sigterm

FORMAT_VERSION = 2
_HEARTBEAT_SECONDS = 60
_SILENT_SECONDS = 15 * 60
_BATCH = 900
log = logging.getLogger(__name__)


class Tracking(Settings):
    """Where a run is filed in MLflow."""

    experiment: str = "bcibench"
    """The MLflow experiment."""
    parent: str | None = None
    """The id of a run to file this one under; sweeps and tables set it."""

    def unused_options(self) -> dict[str, str]:
        return {} if is_tracking() else dict.fromkeys(["experiment", "parent"], "tracking is off")


class Abandoned(Exception):
    """Ends a run on purpose, as when a search prunes it. Its status becomes KILLED."""


def _key(name: str) -> str:
    """MLflow allows few characters in keys, and treats them as paths."""
    parts = (re.sub(r"^\.+|[^\w\-. ]", "_", part) or "_" for part in name.split("/"))
    return "/".join(parts)[:250]


def flatten(values: Mapping[str, Any], prefix: str = "", separator: str = ".") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            value = dict(enumerate(value))
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{name}{separator}", separator)
        else:
            flat[f"{prefix}{name}"] = value
    return flat


@dataclass(frozen=True)
class Run:
    store: Store
    experiment_id: str
    id: str

    def child(self, name: str, kind: str) -> "Run":
        return _create(
            self.store,
            self.experiment_id,
            name,
            {"mlflow.parentRunId": self.id, "bcibench.kind": kind},
        )

    def params(self, values: Mapping[str, Any]) -> None:
        from mlflow.entities import Param

        flat = {_key(name): str(value)[:6000] for name, value in flatten(values).items()}
        self.store.client.log_batch(self.id, params=[Param(*item) for item in flat.items()])

    def tags(self, values: Mapping[str, Any]) -> None:
        from mlflow.entities import RunTag

        tags = [RunTag(_key(name), without_password(str(value))[:5000]) for name, value in values.items()]
        self.store.client.log_batch(self.id, tags=tags)

    def metrics(self, values: Mapping[str, Any]) -> None:
        """Log the numbers among `values`; nested ones as a/b."""
        self.series([(0, values)])

    def epochs(self, records: list[dict[str, float]]) -> None:
        hidden = ("epoch", "of", "stage")
        self.series([(int(r["epoch"]), {k: v for k, v in r.items() if k not in hidden}) for r in records])

    def series(self, steps: list[tuple[int, Mapping[str, Any]]]) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        metrics = [
            Metric(_key(name), float(value), now, step)
            for step, values in steps
            for name, value in flatten(values, separator="/").items()
            if isinstance(value, int | float) and not isinstance(value, bool)
        ]
        for start in range(0, len(metrics), _BATCH):
            self.store.client.log_batch(self.id, metrics[start : start + _BATCH])

    def files(self, *paths: Path) -> None:
        """Log files and folders under their own names, skipping those that do not exist."""
        for path in paths:
            if path.is_dir():
                self.store.client.log_artifacts(self.id, str(path), path.name)
            elif path.exists():
                self.store.client.log_artifact(self.id, str(path))

    def text(self, name: str, content: str) -> None:
        self.store.client.log_text(self.id, content, name)

    def end(self, status: str = "FINISHED") -> None:
        self.store.client.set_terminated(self.id, status)


class _Untracked(Run):
    """Stands in for a run while tracking is off. It has no id, and records nothing."""

    def child(self, name: str, kind: str) -> Run:
        return self

    def _ignore(self, *_: Any, **__: Any) -> None: ...

    params = tags = series = files = text = end = _ignore


def _create(store: Store, experiment_id: str, name: str, tags: dict[str, str]) -> Run:
    process = psutil.Process()
    owner = f"{socket.gethostname()} {process.pid} {process.create_time():.0f}"
    tags = {**tags, "bcibench.format_version": str(FORMAT_VERSION), "bcibench.owner": owner}
    with suppress(OSError, KeyError):
        tags["mlflow.user"] = getpass.getuser()
    return Run(
        store,
        experiment_id,
        store.client.create_run(experiment_id, tags=tags, run_name=name[:250]).info.run_id,
    )


@contextmanager
def tracked(name: str, kind: str, tracking: Tracking | None = None) -> Iterator[Run]:
    """A run that ends FINISHED, FAILED, or KILLED by Ctrl-C or SIGTERM, as do its open children."""
    if not is_tracking():
        yield _Untracked(None, "", None)  # type: ignore[arg-type]
        return
    tracking, store = tracking or Tracking(), open_store()
    tags = {**environment_tags(), "bcibench.kind": kind, "mlflow.source.name": f"bcibench {kind}"}
    if tracking.parent:
        experiment_id = store.run(tracking.parent).info.experiment_id
        tags["mlflow.parentRunId"] = tracking.parent
    else:
        experiment_id = store.experiment_id(tracking.experiment)
        mark_dead_runs(store, experiment_id)
    over = threading.Event()
    with raising_on_sigterm():
        run = _create(store, experiment_id, name, tags)
        try:
            threading.Thread(target=_beat, args=(run, over), daemon=True).start()
            yield run
        except BaseException as error:
            status = "KILLED" if isinstance(error, KeyboardInterrupt | Terminated | Abandoned) else "FAILED"
            with suppress(Exception):  # a store that has gone away must not hide the first error
                run.tags({"ended_by": f"{type(error).__name__}: {error}"})
                _end_tree(run, status)
            raise
        else:
            run.end()
        finally:
            over.set()


def _end_tree(run: Run, status: str) -> None:
    for child in run.store.children(run.store.run(run.id)):
        if child.info.status == "RUNNING":
            _end_tree(Run(run.store, run.experiment_id, child.info.run_id), status)
    run.end(status)


def _beat(run: Run, over: threading.Event) -> None:
    while not over.wait(_HEARTBEAT_SECONDS):
        with suppress(Exception):
            run.tags({"bcibench.heartbeat": f"{time.time():.0f}"})


def _is_dead(owner: str) -> bool | None:
    """Whether the process 'host pid start' is gone; None if it is on another machine."""
    host, pid, started = owner.rsplit(" ", 2)
    if host != socket.gethostname():
        return None
    try:
        process = psutil.Process(int(pid))
        return process.status() == psutil.STATUS_ZOMBIE or abs(process.create_time() - float(started)) > 2
    except psutil.Error:
        return True


def mark_dead_runs(store: Store, experiment_id: str) -> None:
    """Mark KILLED the runs whose process is gone, or on another machine has long been silent."""
    running = store.client.search_runs([experiment_id], "attributes.status = 'RUNNING'")
    ours = [run for run in running if "bcibench.owner" in run.data.tags]
    heard: dict[str, float] = {}
    for run in ours:
        owner, beat = run.data.tags["bcibench.owner"], run.data.tags.get("bcibench.heartbeat", 0)
        heard[owner] = max(heard.get(owner, 0), float(beat), run.info.start_time / 1000)
    marked = 0
    for run in ours:
        owner = run.data.tags["bcibench.owner"]
        dead = _is_dead(owner)
        if dead is None:
            dead = time.time() - heard[owner] > _SILENT_SECONDS
        if dead and store.run(run.info.run_id).info.status == "RUNNING":  # it may just have finished
            store.client.set_tag(run.info.run_id, "ended_by", "its process died")
            store.client.set_terminated(run.info.run_id, "KILLED")
            marked += 1
    if marked:
        log.info("Marked as KILLED %d runs left RUNNING by a dead process.", marked)


@contextmanager
def tracked_beside(name: str, kind: str, training_run: str | None) -> Iterator[Run]:
    """A run that uses a decoder: filed under the run that trained it, if this store has that."""
    try:
        parent = open_store().run(training_run) if training_run and is_tracking() else None
    except InputError:
        parent = None
    present = parent and parent.info.lifecycle_stage == "active"
    with tracked(name, kind, Tracking(parent=training_run if present else None)) as run:
        run.tags({"training_run": training_run})
        yield run
