"""Starting an MLflow run, logging to it, and making sure that it ends with the right status.

A run is MLflow's record of one piece of work, and the "store" is the database or server that holds the runs.
A command writes `with start_tracked_run(name, kind) as run:`, and logs its settings, scores and files through
`run`. Runs form a tree: a grid has a child for each combination of settings (a "job"), and a job has one for
each cross-validation fold. `track=False` in Python turns all of this off; see `switch.py`.

MLflow shows a run as RUNNING until someone ends it. After an error, Ctrl-C or SIGTERM, the process does that
itself. After `kill -9` or a power cut it cannot. So each run is tagged with its "owner", the process that
started it, and `start_tracked_run` renews a "heartbeat" tag every minute. By these two tags, `mark_dead_runs`
in a later command can tell which runs will never finish.
"""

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
from bcibench.tracking.environment import collect_environment_tags
from bcibench.tracking.store import MAX_PARAM_LENGTH, Store, hide_password, open_store
from bcibench.tracking.switch import is_tracking
from bcibench.utils.processes import Terminated, raising_on_sigterm

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
"""The version of what bcibench logs to a run. Each run has it in the tag `bcibench.format_version`."""

_OWNER_TAG = "bcibench.owner"
_HEARTBEAT_TAG = "bcibench.heartbeat"
_HEARTBEAT_SECONDS = 60
# A process on another machine is taken for dead once it has given no sign of life for this long.
_MAX_SILENCE_SECONDS = 15 * 60
# A process whose start time differs by more than this is another one, which was given the same id.
_START_TIME_TOLERANCE_SECONDS = 2

# These keep within the limits of MLflow.
_MAX_NAME_LENGTH = 250
_MAX_TAG_LENGTH = 5000
_METRICS_PER_REQUEST = 900

# The entries in the record of a training epoch that only tell which epoch it is. "of" is the number of the
# last planned epoch. "stage" counts the trainings within a fold, such as those of an ensemble's networks.
_EPOCH_COUNTERS = ("epoch", "of", "stage")


class Tracking(Settings):
    """Where a run is filed in MLflow. These are the options `tracking.experiment` and `tracking.parent`."""

    experiment: str = "bcibench"
    """The name of the MLflow experiment, which is the collection that the run is filed in. With `parent`,
    the parent's is used instead."""
    parent: str | None = None
    """The id of an MLflow run to file this one under. Grids, searches and `reproduce` set it for their
    jobs."""

    def unused_options(self) -> dict[str, str]:
        if is_tracking():
            return {}
        return dict.fromkeys(["experiment", "parent"], "tracking is off")


class Abandoned(Exception):
    """Raised to end a run on purpose, as when a search stops it early. It becomes KILLED, not FAILED."""


def _valid_key(name: str) -> str:
    """Make a name acceptable as the key of an MLflow parameter, tag or metric.

    MLflow allows few characters in a key, and also treats it as a path. So any other character, the dots at
    the start of a part between slashes, and an empty part each become an underscore.
    """
    parts = [re.sub(r"^\.+|[^\w\-. ]", "_", part) or "_" for part in name.split("/")]
    return "/".join(parts)[:_MAX_NAME_LENGTH]


def flatten(values: Mapping[str, Any], prefix: str = "", separator: str = ".") -> dict[str, Any]:
    """Flatten nested dicts into one: {"a": {"b": 1}} becomes {"a.b": 1}. Each key begins with `prefix`.

    A list of dicts is treated as a dict with the keys 0, 1, ... Other lists, and empty dicts, stay values.
    """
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
    """An MLflow run to log to. Most methods are named after what they log: `run.params(...)` logs params."""

    store: Store
    experiment_id: str
    id: str
    """MLflow's id of the run. It is None, and nothing is logged, while tracking is off."""

    def child(self, name: str, kind: str) -> "Run":
        """Start a run under this one, such as one of the kind "fold". The caller must `end` it."""
        tags = {"mlflow.parentRunId": self.id, "bcibench.kind": kind}
        return _create_run(self.store, self.experiment_id, name, tags)

    def params(self, values: Mapping[str, Any]) -> None:
        """Log settings as MLflow parameters. Nested ones get keys such as "training.epochs"."""
        from mlflow.entities import Param

        texts = {_valid_key(name): str(value)[:MAX_PARAM_LENGTH] for name, value in flatten(values).items()}
        self.store.client.log_batch(self.id, params=[Param(key, text) for key, text in texts.items()])

    def tags(self, values: Mapping[str, Any]) -> None:
        """Set tags, which unlike parameters can be changed later. A password in an address is hidden."""
        from mlflow.entities import RunTag

        tags = [
            RunTag(_valid_key(name), hide_password(str(value))[:_MAX_TAG_LENGTH])
            for name, value in values.items()
        ]
        self.store.client.log_batch(self.id, tags=tags)

    def metrics(self, values: Mapping[str, Any]) -> None:
        """Log the numbers among `values` as MLflow metrics. Nested ones get keys such as "recall/left"."""
        self.series([(0, values)])

    def epochs(self, records: list[dict[str, float]]) -> None:
        """Log learning curves, from a record per training epoch such as {"epoch": 3, "train_loss": 0.6}."""
        steps: list[tuple[int, Mapping[str, Any]]] = []
        for record in records:
            values = {name: value for name, value in record.items() if name not in _EPOCH_COUNTERS}
            steps.append((int(record["epoch"]), values))
        self.series(steps)

    def series(self, steps: list[tuple[int, Mapping[str, Any]]]) -> None:
        """Log metrics that MLflow draws as curves, from (step, values) pairs.

        Only instances of int and float are logged. That includes NumPy's float64, but not its other types.
        """
        from mlflow.entities import Metric

        timestamp_ms = int(time.time() * 1000)
        metrics = []
        for step, values in steps:
            for name, value in flatten(values, separator="/").items():
                if isinstance(value, int | float) and not isinstance(value, bool):
                    metrics.append(Metric(_valid_key(name), float(value), timestamp_ms, step))
        for start in range(0, len(metrics), _METRICS_PER_REQUEST):
            self.store.client.log_batch(self.id, metrics[start : start + _METRICS_PER_REQUEST])

    def files(self, *paths: Path) -> None:
        """Copy files and folders to the run, under their own names. Those that do not exist are skipped."""
        for path in paths:
            if path.is_dir():
                self.store.client.log_artifacts(self.id, str(path), path.name)
            elif path.exists():
                self.store.client.log_artifact(self.id, str(path))

    def text(self, name: str, content: str) -> None:
        """Store a text as the run's file `name`."""
        self.store.client.log_text(self.id, content, name)

    def end(self, status: str = "FINISHED") -> None:
        """End the run with the status FINISHED, FAILED or KILLED."""
        self.store.client.set_terminated(self.id, status)


class _UntrackedRun(Run):
    """Takes the place of a run while tracking is off, so that callers need not check. It records nothing."""

    def child(self, name: str, kind: str) -> Run:
        return self

    def _do_nothing(self, *_: Any, **__: Any) -> None: ...

    # `metrics` and `epochs` only call `series`.
    params = tags = series = files = text = end = _do_nothing


def _create_run(store: Store, experiment_id: str, name: str, tags: dict[str, str]) -> Run:
    """Create a run in the store. Its owner is this process, written as "HOST PID START_TIME"."""
    process = psutil.Process()
    owner = f"{socket.gethostname()} {process.pid} {process.create_time():.0f}"
    all_tags = {**tags, "bcibench.format_version": str(FORMAT_VERSION), _OWNER_TAG: owner}
    with suppress(OSError, KeyError):  # in a container, the user may have no name
        all_tags["mlflow.user"] = getpass.getuser()
    record = store.client.create_run(experiment_id, tags=all_tags, run_name=name[:_MAX_NAME_LENGTH])
    return Run(store, experiment_id, record.info.run_id)


@contextmanager
def start_tracked_run(name: str, kind: str, tracking: Tracking | None = None) -> Iterator[Run]:
    """Start a run for the length of a block. `kind` says what sort of work it is, such as "audit".

    The run ends as FINISHED if the block succeeds, as KILLED after Ctrl-C, SIGTERM or `Abandoned`, and as
    FAILED after any other error. In the last two cases, so do the runs under it that are still open.
    """
    if not is_tracking():
        yield _UntrackedRun(store=None, experiment_id="", id=None)  # type: ignore[arg-type]
        return
    tracking = tracking or Tracking()
    store = open_store()
    tags = {**collect_environment_tags(), "bcibench.kind": kind, "mlflow.source.name": f"bcibench {kind}"}
    if tracking.parent:
        experiment_id = store.run(tracking.parent).info.experiment_id
        tags["mlflow.parentRunId"] = tracking.parent
    else:
        experiment_id = store.experiment_id(tracking.experiment)
        mark_dead_runs(store, experiment_id)

    run_has_ended = threading.Event()
    with raising_on_sigterm():
        run = _create_run(store, experiment_id, name, tags)
        try:
            threading.Thread(target=_send_heartbeats, args=(run, run_has_ended), daemon=True).start()
            yield run
        except BaseException as error:
            status = "KILLED" if isinstance(error, KeyboardInterrupt | Terminated | Abandoned) else "FAILED"
            with suppress(Exception):  # a store that has gone away must not hide the first error
                run.tags({"ended_by": f"{type(error).__name__}: {error}"})
                _end_with_open_children(run, status)
            raise
        else:
            run.end()
        finally:
            run_has_ended.set()


@contextmanager
def start_run_under_training(name: str, kind: str, training_run: str | None) -> Iterator[Run]:
    """Start a run, as `start_tracked_run` does, under the earlier run that trained a decoder.

    This is for commands that use a trained decoder (a model with its preprocessing), such as `export`.
    `training_run` is the id of the run that trained the decoder. The new run is filed under that one if it is
    in this store and was not deleted, and otherwise stands alone.
    """
    parent_id = None
    if training_run and is_tracking() and _is_active_run(training_run):
        parent_id = training_run
    with start_tracked_run(name, kind, Tracking(parent=parent_id)) as run:
        run.tags({"training_run": training_run})
        yield run


def _is_active_run(run_id: str) -> bool:
    """Whether the store has a run with this id that was not deleted."""
    try:
        record = open_store().run(run_id)
    except InputError:
        return False
    return record.info.lifecycle_stage == "active"


def _end_with_open_children(run: Run, status: str) -> None:
    """End a run, and with the same status the runs under it that are still RUNNING."""
    for child in run.store.children(run.store.run(run.id)):
        if child.info.status == "RUNNING":
            _end_with_open_children(Run(run.store, run.experiment_id, child.info.run_id), status)
    run.end(status)


def _send_heartbeats(run: Run, run_has_ended: threading.Event) -> None:
    """Write the time into the run's heartbeat tag at intervals, until the run ends. Runs in a thread."""
    while not run_has_ended.wait(_HEARTBEAT_SECONDS):
        with suppress(Exception):  # the store may be out of reach for a moment
            run.tags({_HEARTBEAT_TAG: f"{time.time():.0f}"})


def mark_dead_runs(store: Store, experiment_id: str) -> None:
    """In one MLflow experiment, set the status KILLED on the runs that a dead bcibench left RUNNING."""
    running = store.client.search_runs([experiment_id], "attributes.status = 'RUNNING'")
    records = [record for record in running if _OWNER_TAG in record.data.tags]
    last_signs_of_life = _last_signs_of_life(records)
    n_marked = 0
    for record in records:
        run_id = record.info.run_id
        owner = record.data.tags[_OWNER_TAG]
        # The status is fetched again, since the process may have ended the run and quit since the search.
        if _is_dead(owner, last_signs_of_life[owner]) and store.run(run_id).info.status == "RUNNING":
            store.client.set_tag(run_id, "ended_by", "its process died")
            store.client.set_terminated(run_id, "KILLED")
            n_marked += 1
    if n_marked:
        log.info("Runs left RUNNING by a dead process, now marked as KILLED: %d.", n_marked)


def _last_signs_of_life(records: list[Any]) -> dict[str, float]:
    """For each owner, the time of the latest heartbeat or start among its runs, in seconds since 1970.

    An owner's runs are taken together because a fold's run has no heartbeat of its own.
    """
    times: dict[str, float] = {}
    for record in records:
        owner = record.data.tags[_OWNER_TAG]
        heartbeat_time = float(record.data.tags.get(_HEARTBEAT_TAG, 0))
        start_time = record.info.start_time / 1000  # MLflow counts milliseconds
        times[owner] = max(times.get(owner, 0), heartbeat_time, start_time)
    return times


def _is_dead(owner: str, last_sign_of_life: float) -> bool:
    """Whether the process "HOST PID START_TIME" has ended. On another machine, only its silence can tell."""
    host, pid, start_time = owner.rsplit(" ", 2)
    if host != socket.gethostname():
        return time.time() - last_sign_of_life > _MAX_SILENCE_SECONDS
    try:
        process = psutil.Process(int(pid))
        if process.status() == psutil.STATUS_ZOMBIE:
            return True
        return abs(process.create_time() - float(start_time)) > _START_TIME_TOLERANCE_SECONDS
    except psutil.Error:
        return True
