"""Finding and opening the MLflow store, which is the database or server that holds all tracked runs.

By default it is the SQLite file ./mlruns/mlflow.db, with the runs' files ("artifacts") in a folder beside
it. The environment variable MLFLOW_TRACKING_URI chooses another. The parallel jobs of a grid (`run -m`) may
open a new store at the same moment, which MLflow does not guard against, so a SQLite store is set up under a
file lock.

Throughout this file, "run" and "experiment" are MLflow's words: a run is the record of one piece of work, and
an experiment is a named collection of runs.
"""

import functools
import os
import re
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from filelock import FileLock

from bcibench.errors import InputError
from bcibench.tracking.leaderboard import make_experiment_tags
from bcibench.tracking.relocation import follow_move
from bcibench.utils.console import silence_loggers
from bcibench.utils.own_process import speed_up_imports

if TYPE_CHECKING:
    from mlflow import MlflowClient

MAX_PARAM_LENGTH = 6000
"""The most characters that MLflow stores as the value of a parameter."""

_SQLITE_PREFIX = "sqlite:///"
# The most runs that MLflow returns from one search.
_MAX_SEARCH_RESULTS = 50_000


def get_tracking_uri() -> str:
    """Return the address of the store, from MLFLOW_TRACKING_URI or else for ./mlruns.

    A folder, given as a path or a file: URI, stands for the SQLite file mlflow.db inside it. The address of
    a SQLite file is always returned with an absolute path.
    """
    uri = os.environ.get("MLFLOW_TRACKING_URI") or "mlruns"
    if uri.startswith("file:"):
        from urllib.parse import urlparse
        from urllib.request import url2pathname

        uri = url2pathname(urlparse(uri).path)
    if uri.startswith(_SQLITE_PREFIX):
        return make_sqlite_url_absolute(uri)
    if "://" in uri or uri in ("databricks", "databricks-uc"):  # a server, or another kind of database
        return uri
    return make_sqlite_url(Path(uri).expanduser().absolute() / "mlflow.db")


def get_database_file(uri: str) -> Path | None:
    """Return the file that a SQLite URL names, or None for any other address.

    The URL is read as SQLAlchemy, and thus MLflow, reads it: options follow a `?`, and %20 is a space.
    """
    if not uri.startswith(_SQLITE_PREFIX):
        return None
    escaped_path = uri.removeprefix(_SQLITE_PREFIX).partition("?")[0]
    return Path(unquote(escaped_path))


def make_sqlite_url(file: Path) -> str:
    """Form the SQLite URL of a file, escaping the two characters that have a meaning in such a URL."""
    return _SQLITE_PREFIX + str(file).replace("%", "%25").replace("?", "%3F")


def make_sqlite_url_absolute(uri: str) -> str:
    """Make the path in a SQLite URL absolute, keeping its options. Any other address is left as it is."""
    file = get_database_file(uri)
    if file is None:
        return uri
    _, question_mark, options = uri.partition("?")
    return make_sqlite_url(file.expanduser().absolute()) + question_mark + options


def hide_password(text: str) -> str:
    """Replace the password of every address in a text by stars, as in "https://user:***@host"."""
    return re.sub(r"(://[^:/@\s]*):[^@\s]*@", r"\1:***@", text)


@dataclass(frozen=True)
class Store:
    """An open MLflow store, from `open_store`. For a missing run or file, it raises an InputError."""

    uri: str
    """Its address, which may contain a password."""
    client: "MlflowClient"

    def experiment_id(self, name: str) -> str:
        """Return the id of the experiment with this name, and create the experiment if there is none."""
        from mlflow.exceptions import MlflowException

        database = get_database_file(self.uri)
        with _lock_for(database):  # or two processes might both find none, and both create it
            experiment = self.client.get_experiment_by_name(name)
            if experiment is None:
                # For any store but a SQLite file, MLflow chooses the place for artifacts itself.
                artifact_location = (database.parent / "artifacts").as_uri() if database else None
                try:
                    return self.client.create_experiment(name, artifact_location, make_experiment_tags())
                except MlflowException:  # a server has no lock, so another process may just have created it
                    experiment = self.client.get_experiment_by_name(name)
                    if experiment is None:
                        raise
        if experiment.lifecycle_stage == "deleted":
            raise InputError(
                f"The MLflow experiment '{name}' was deleted. Restore it with `mlflow experiments "
                "restore`, or choose another with tracking.experiment=NAME."
            )
        return experiment.experiment_id

    def run(self, run_id: str) -> Any:
        """Fetch MLflow's record of a run, an `mlflow.entities.Run` with `info` and `data`."""
        from mlflow.exceptions import MlflowException

        try:
            return self.client.get_run(run_id)
        except MlflowException:
            # Commands take a folder or a run id, and come here with whatever is not a folder.
            raise InputError(
                f"'{run_id}' is neither a folder nor a run in {hide_password(self.uri)}. "
                "Check it, or set MLFLOW_TRACKING_URI."
            ) from None

    def children(self, run: Any) -> list[Any]:
        """Fetch the records of the runs directly under a run's record, such as its folds, oldest first."""
        child_runs = self.client.search_runs(
            [run.info.experiment_id],
            f"tags.`mlflow.parentRunId` = '{run.info.run_id}'",
            max_results=_MAX_SEARCH_RESULTS,
            order_by=["attributes.start_time ASC"],
        )
        return list(child_runs)

    def download(self, run_id: str, name: str, folder: Path) -> Path:
        """Copy a run's file or folder, such as "result.json", into `folder`, and return the copy's path."""
        from mlflow.exceptions import MlflowException

        folder.mkdir(parents=True, exist_ok=True)
        try:
            return Path(self.client.download_artifacts(run_id, name, str(folder)))
        except (OSError, MlflowException):
            raise InputError(
                f"Run {run_id} has no artifact '{name}'. Give a finished run of `bcibench run`."
            ) from None


def _lock_for(database: Path | None) -> AbstractContextManager[Any]:
    """A lock between processes for a SQLite file. For any other store (None), a context that does nothing."""
    return FileLock(f"{database}.lock") if database else nullcontext()


def open_store() -> Store:
    """Open the store that `get_tracking_uri` names. A SQLite store is created if it does not exist."""
    # Unless the user has chosen otherwise, keep MLflow quiet, and give up soon on a server that is down.
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "4")
    os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "1")
    with speed_up_imports():
        return _open(get_tracking_uri())


@functools.cache
def _open(uri: str) -> Store:
    """Connect to a store and check that it answers. This happens once in a process for each address."""
    from mlflow import MlflowClient

    database = get_database_file(uri)
    client_uri = uri
    if database and "?" not in uri:
        # Wait two minutes for other writers, rather than fail after SQLite's usual five seconds.
        client_uri = f"{uri}?timeout=120"
    try:
        if database:
            database.parent.mkdir(parents=True, exist_ok=True)
        with _lock_for(database), silence_loggers("mlflow", "alembic"):
            if database and not database.exists():
                _create_database(database)
            client = MlflowClient(client_uri)
            client.search_experiments(max_results=1)  # a store that cannot be used fails here, not later
            if database:
                follow_move(database)  # corrects the stored paths if the store's folder was moved
    except Exception as error:  # SQLAlchemy, requests and MLflow each have their own
        cause = hide_password(f"{uri} cannot be opened: {str(error).splitlines()[0]}")
        raise InputError(f"The MLflow store {cause}. Check MLFLOW_TRACKING_URI.") from error
    return Store(uri, client)


def _create_database(database: Path) -> None:
    """Create a SQLite file with MLflow's tables.

    That takes many steps, so it is done in a temporary file, which is renamed at the end. A process that is
    killed meanwhile then leaves no database with only half of its tables.
    """
    from mlflow.store.db.utils import _initialize_tables
    from sqlalchemy import create_engine, event

    from bcibench.utils.files import atomic_file

    with atomic_file(database) as draft:
        engine = create_engine(make_sqlite_url(draft))
        # For speed: a temporary file need not be flushed to the disk after every step.
        event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous=OFF"))
        _initialize_tables(engine)
        engine.dispose()
