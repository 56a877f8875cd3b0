"""`bcibench ui`: show the tracked runs in MLflow's web interface, served to this machine only.

The runs are kept in MLflow's store, which is by default a local database. If the user has pointed MLflow at a
tracking server, that has the web interface already, and none is started here.

`prepare_interface` gets the store ready, and works out the address of the leaderboard (a saved view that
ranks the runs by score) and the command that serves it. The command line then replaces its own process with
that command. From Python, `Server` runs the command in the background instead.
"""

import atexit
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import psutil
from pydantic import Field

from bcibench.errors import InputError, suggest
from bcibench.settings import Settings
from bcibench.tracking.addresses import (
    DEFAULT_UI_PORT,
    UI_HOST,
    get_server_address,
    remember_port,
    uses_tracking_server,
)
from bcibench.tracking.leaderboard import make_experiment_tags, make_leaderboard_url_path
from bcibench.tracking.runs import Tracking, mark_dead_runs
from bcibench.tracking.store import Store, get_tracking_uri, open_store
from bcibench.workflows.run_migration import migrate_runs

_START_TIMEOUT_SECONDS = 120
_START_POLL_SECONDS = 0.2
_STOP_TIMEOUT_SECONDS = 5


class UiOptions(Settings):
    """The options of `ui`."""

    port: int = Field(default=DEFAULT_UI_PORT, ge=1, le=65535)
    """The port on which to serve the web interface."""
    experiment: str | None = None
    """The MLflow experiment whose leaderboard to open; null for that of the latest run."""


@dataclass(frozen=True)
class WebInterface:
    """Where to open MLflow's web interface, and how to start the server behind it."""

    url: str
    """The address to open in a browser."""
    port: int = 0
    """The port on which `command` will listen."""
    command: list[str] = field(default_factory=list)
    """The command line that starts the server; empty if the runs are on a server already."""
    environment: dict[str, str] = field(default_factory=dict)
    """The environment variables for that command."""


def prepare_interface(options: UiOptions) -> WebInterface:
    """Check the port, get the store's leaderboards ready, and say how to serve them. Nothing is started."""
    if get_tracking_uri().startswith("databricks"):  # it has a web interface of its own
        return WebInterface(get_tracking_uri())
    if not uses_tracking_server():
        _check_port_is_free(options.port)
    store = open_store()
    leaderboard_page = make_leaderboard_url_path(_prepare_experiments(store, options.experiment))
    if uses_tracking_server():
        return WebInterface(get_server_address() + leaderboard_page)

    remember_port(options.port)  # for the links that later commands print
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", store.uri, "--host", UI_HOST]
    # The runs' files are read from where they lie, so the server need not act as a proxy for them.
    command += ["--port", str(options.port), "--workers", "1", "--no-serve-artifacts"]
    # MLflow's background jobs are not needed for looking at runs. The user's environment may turn them on.
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    return WebInterface(
        f"http://{UI_HOST}:{options.port}{leaderboard_page}", options.port, command, environment
    )


def _check_port_is_free(port: int) -> None:
    """Raise a clear error if nothing can listen on the port, as when another program is using it."""
    try:
        socket.create_server((UI_HOST, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"port={port} cannot be used ({cause}). Choose another.") from None


def _prepare_experiments(store: Store, requested_name: str | None) -> str:
    """Get the leaderboards of bcibench's MLflow experiments ready, and return the id of the one to open.

    An MLflow experiment is a named group of runs. Those that hold no run of bcibench's are left alone, apart
    from the requested one and bcibench's default. Unless one is requested, the one with the newest run is
    opened.
    """
    experiments = {experiment.name: experiment for experiment in store.client.search_experiments()}
    if requested_name is not None and requested_name not in experiments:
        raise InputError(
            f"experiment: the store has no '{requested_name}'. {suggest(requested_name, experiments)}"
        )
    default_name = Tracking().experiment
    latest_start_times = {}
    for name, experiment in experiments.items():
        # Only bcibench's runs have this tag. MLflow lists the newest run first.
        newest_runs = store.client.search_runs(
            [experiment.experiment_id], "tags.`bcibench.kind` != ''", max_results=1
        )
        if newest_runs or name in (requested_name, default_name):
            latest_start_times[name] = newest_runs[0].info.start_time if newest_runs else 0
            _prepare_leaderboard(store, experiment)

    last_used_name = max(latest_start_times, key=lambda name: latest_start_times[name], default=default_name)
    return store.experiment_id(requested_name or last_used_name)


def _prepare_leaderboard(store: Store, experiment: Any) -> None:
    """Give an `mlflow.entities.Experiment` the leaderboard's saved view, and bring its runs up to date."""
    # The view is stored in the experiment's tags. One that is there stays, as the user may have changed it.
    for key, value in make_experiment_tags().items():
        if key not in experiment.tags:
            store.client.set_experiment_tag(experiment.experiment_id, key, value)
    mark_dead_runs(store, experiment.experiment_id)  # those that a killed process left as RUNNING
    migrate_runs(store, experiment.experiment_id)  # those of an earlier release


class Server:
    """MLflow's web interface, served by a process in the background. `bcibench.ui()` returns one.

    The constructor waits until the server accepts connections. It then serves until `stop()` is called, a
    `with` block on it ends, or Python exits. If the runs are on a server already, no process is started.

    Attributes
    ----------
    url : str
        The address of the leaderboard, to open in a browser.

    Examples
    --------
    >>> with bcibench.ui() as server:
    ...     print(server.url)
    """

    def __init__(self, interface: WebInterface) -> None:
        self.url = interface.url
        self._process = None
        if not interface.command:
            return
        self._process = psutil.Popen(
            interface.command,
            env=interface.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(self.stop)
        if not _wait_until_listening(self._process, interface.port):
            self.stop()
            raise InputError("MLflow's server did not start. Run `bcibench ui` in a terminal to see why.")

    def stop(self) -> None:
        """End the server and its worker processes. It does no harm to call this twice."""
        atexit.unregister(self.stop)
        if self._process is None or self._process.poll() is not None:
            return
        processes = [*self._process.children(recursive=True), self._process]
        for process in processes:
            with suppress(psutil.Error):  # it may have ended meanwhile
                process.kill()
        psutil.wait_procs(processes, timeout=_STOP_TIMEOUT_SECONDS)
        self._process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        return f"MLflow is at {self.url}"


def _wait_until_listening(process: psutil.Popen, port: int) -> bool:
    """Wait until a server accepts a connection. Returns False if its process ends or takes too long."""
    deadline = time.monotonic() + _START_TIMEOUT_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        try:
            socket.create_connection((UI_HOST, port), timeout=1).close()
        except OSError:
            time.sleep(_START_POLL_SECONDS)
        else:
            return True
    return False
