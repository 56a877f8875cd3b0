"""Opening the MLflow store, safely when many processes start at once."""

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
from bcibench.tracking.leaderboard import experiment_tags
from bcibench.tracking.relocation import follow_move
from bcibench.utils.console import quiet
from bcibench.utils.own_process import importing

if TYPE_CHECKING:
    from mlflow import MlflowClient

_SQLITE = "sqlite:///"


def tracking_uri() -> str:
    """MLFLOW_TRACKING_URI, or ./mlruns. A folder stands for the SQLite file inside it."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or "mlruns"
    if uri.startswith("file:"):
        from urllib.parse import urlparse
        from urllib.request import url2pathname

        uri = url2pathname(urlparse(uri).path)
    if uri.startswith(_SQLITE):
        return absolute_tracking_uri(uri)
    is_remote = "://" in uri or uri in ("databricks", "databricks-uc")
    return uri if is_remote else sqlite_url(Path(uri).expanduser().absolute() / "mlflow.db")


def database_file(uri: str) -> Path | None:
    """The file of a SQLite URL, as SQLAlchemy and so MLflow read it: %20 stands for a space."""
    return Path(unquote(uri.removeprefix(_SQLITE).partition("?")[0])) if uri.startswith(_SQLITE) else None


def sqlite_url(file: Path) -> str:
    return _SQLITE + str(file).replace("%", "%25").replace("?", "%3F")


def absolute_tracking_uri(uri: str) -> str:
    file, (_, mark, query) = database_file(uri), uri.partition("?")
    return sqlite_url(file.expanduser().absolute()) + mark + query if file else uri


def without_password(text: str) -> str:
    return re.sub(r"(://[^:/@\s]*):[^@\s]*@", r"\1:***@", text)


@dataclass(frozen=True)
class Store:
    uri: str
    client: "MlflowClient"

    def experiment_id(self, name: str) -> str:
        """Find or create an experiment. MLflow takes no lock for this."""
        from mlflow.exceptions import MlflowException

        database = database_file(self.uri)
        with _lock(database):
            found = self.client.get_experiment_by_name(name)
            if found is None:
                artifacts = (database.parent / "artifacts").as_uri() if database else None
                try:
                    return self.client.create_experiment(name, artifacts, experiment_tags())
                except MlflowException:  # on a server, another worker may have won
                    if (found := self.client.get_experiment_by_name(name)) is None:
                        raise
        if found.lifecycle_stage == "deleted":
            raise InputError(
                f"The MLflow experiment '{name}' was deleted. Restore it with `mlflow experiments "
                "restore`, or choose another with tracking.experiment=NAME."
            )
        return found.experiment_id

    def run(self, run_id: str) -> Any:
        from mlflow.exceptions import MlflowException

        try:
            return self.client.get_run(run_id)
        except MlflowException:
            raise InputError(
                f"'{run_id}' is neither a folder nor a run in {without_password(self.uri)}. "
                "Check it, or set MLFLOW_TRACKING_URI."
            ) from None

    def children(self, run: Any) -> list[Any]:
        query = f"tags.`mlflow.parentRunId` = '{run.info.run_id}'"
        order = ["attributes.start_time ASC"]
        return list(
            self.client.search_runs([run.info.experiment_id], query, max_results=50_000, order_by=order)
        )

    def download(self, run_id: str, name: str, folder: Path) -> Path:
        from mlflow.exceptions import MlflowException

        folder.mkdir(parents=True, exist_ok=True)
        try:
            return Path(self.client.download_artifacts(run_id, name, str(folder)))
        except (OSError, MlflowException):
            raise InputError(
                f"Run {run_id} has no artifact '{name}'. Give a finished run of `bcibench run`."
            ) from None


def _lock(database: Path | None) -> AbstractContextManager[Any]:
    return FileLock(f"{database}.lock") if database else nullcontext()


def open_store() -> Store:
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "4")
    os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "1")
    with importing():
        return _open(tracking_uri())


@functools.cache
def _open(uri: str) -> Store:
    from mlflow import MlflowClient

    database = database_file(uri)
    try:
        if database:
            database.parent.mkdir(parents=True, exist_ok=True)
        with _lock(database), quiet("mlflow", "alembic"):
            if database and not database.exists():
                _create(database)
            # Wait for other writers rather than fail after SQLite's usual five seconds.
            client = MlflowClient(f"{uri}?timeout=120" if database and "?" not in uri else uri)
            client.search_experiments(max_results=1)
            if database:
                follow_move(database)
    except Exception as error:  # SQLAlchemy's, requests' and MLflow's own
        cause = without_password(f"{uri} cannot be opened: {str(error).splitlines()[0]}")
        raise InputError(f"The MLflow store {cause}. Check MLFLOW_TRACKING_URI.") from error
    return Store(uri, client)


def _create(database: Path) -> None:
    """Migrate a new database beside its place, so that a kill cannot leave half a schema."""
    from mlflow.store.db.utils import _initialize_tables
    from sqlalchemy import create_engine, event

    from bcibench.utils.files import atomic_file

    with atomic_file(database) as draft:
        engine = create_engine(sqlite_url(draft))
        event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous=OFF"))
        _initialize_tables(engine)
        engine.dispose()
