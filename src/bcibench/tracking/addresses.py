"""Where a browser finds the store's pages."""

from contextlib import suppress
from pathlib import Path

from bcibench.errors import InputError
from bcibench.tracking.leaderboard import run_path
from bcibench.tracking.store import database_file, open_store, tracking_uri, without_password
from bcibench.utils.files import write_text

HOST, PORT = "127.0.0.1", 5000


def is_served() -> bool:
    """Whether the store is a server's, which has an interface of its own."""
    return tracking_uri().startswith(("http", "databricks"))


def _port_file() -> Path | None:
    return (database := database_file(tracking_uri())) and database.with_name("ui.port")


def remember_port(port: int) -> None:
    """So that the links which later runs print lead to it."""
    if path := _port_file():
        write_text(path, str(port))


def server_address() -> str:
    if is_served():
        return without_password(tracking_uri()).replace(":***@", "@").rstrip("/")
    port = PORT
    with suppress(OSError, ValueError):
        port = int(path.read_text()) if (path := _port_file()) else PORT
    return f"http://{HOST}:{port}"


def link_to(run_id: str) -> str:
    """A line that names a run, and links to its page."""
    if not tracking_uri().startswith("databricks"):
        with suppress(InputError):
            page = server_address() + run_path(open_store().run(run_id).info.experiment_id, run_id)
            return f"MLflow run {run_id}; open it {'at' if is_served() else 'with: bcibench ui, then'} {page}"
    return f"MLflow run {run_id}"
