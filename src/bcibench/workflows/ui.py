"""Serving the runs in MLflow's web interface, to this machine only."""

import atexit
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import psutil
from pydantic import Field

from bcibench.errors import InputError, suggest
from bcibench.settings import Settings
from bcibench.tracking.addresses import HOST, PORT, is_served, remember_port, server_address
from bcibench.tracking.leaderboard import experiment_tags, leaderboard_path
from bcibench.tracking.runs import Tracking, mark_dead_runs
from bcibench.tracking.store import Store, open_store, tracking_uri
from bcibench.workflows.run_migration import migrate_runs

_START_SECONDS = 120


class UiOptions(Settings):
    """The options of `ui`."""

    port: int = Field(default=PORT, ge=1, le=65535)
    """The port to serve on."""
    experiment: str | None = None
    """The MLflow experiment to open; null for that of the latest run."""


@dataclass(frozen=True)
class Interface:
    url: str
    port: int = 0
    command: list[str] = field(default_factory=list)
    """What to execute to serve it; empty if the runs are on a server already."""
    environment: dict[str, str] = field(default_factory=dict)


def prepare_interface(options: UiOptions) -> Interface:
    """Check the port and the store, and say how to serve the one on the other."""
    if tracking_uri().startswith("databricks"):
        return Interface(tracking_uri())
    if not is_served():
        try:
            socket.create_server((HOST, options.port)).close()
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise InputError(f"port={options.port} cannot be used ({cause}). Choose another.") from None
    store = open_store()
    page = leaderboard_path(_prepared_experiment(store, options.experiment))
    if is_served():
        return Interface(server_address() + page)
    remember_port(options.port)
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", store.uri, "--host", HOST]
    command += ["--port", str(options.port), "--workers", "1", "--no-serve-artifacts"]
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    return Interface(f"http://{HOST}:{options.port}{page}", options.port, command, environment)


def _prepared_experiment(store: Store, name: str | None) -> str:
    """Bring every experiment that holds runs of ours up to date, and return the id of the one to open."""
    experiments, latest = {each.name: each for each in store.client.search_experiments()}, {}
    if name is not None and name not in experiments:
        raise InputError(f"experiment: the store has no '{name}'. {suggest(name, experiments)}")
    for each in experiments.values():
        ours = store.client.search_runs([each.experiment_id], "tags.`bcibench.kind` != ''", max_results=1)
        if ours or each.name in (name, Tracking().experiment):
            latest[each.name] = ours[0].info.start_time if ours else 0
            for key in experiment_tags().keys() - each.tags.keys():  # a view that the user changed stays
                store.client.set_experiment_tag(each.experiment_id, key, experiment_tags()[key])
            mark_dead_runs(store, each.experiment_id)
            migrate_runs(store, each.experiment_id)
    return store.experiment_id(name or max(latest, key=latest.__getitem__, default=Tracking().experiment))


class Server:
    """MLflow's interface, served by a child process. It is ready once this is made."""

    def __init__(self, interface: Interface) -> None:
        self.url, self._process = interface.url, None
        if not interface.command:
            return
        silent = subprocess.DEVNULL
        self._process = psutil.Popen(
            interface.command, env=interface.environment, stdin=silent, stdout=silent, stderr=silent
        )
        atexit.register(self.stop)
        deadline = time.monotonic() + _START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection((HOST, interface.port), timeout=1):
                return
            time.sleep(0.2)
        self.stop()
        raise InputError("MLflow's server did not start. Run `bcibench ui` in a terminal to see why.")

    def stop(self) -> None:
        """End the server and its workers."""
        atexit.unregister(self.stop)
        if self._process and self._process.poll() is None:
            family = [*self._process.children(recursive=True), self._process]
            for process in family:
                with suppress(psutil.Error):
                    process.kill()
            psutil.wait_procs(family, timeout=5)
            self._process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        return f"MLflow is at {self.url}"
