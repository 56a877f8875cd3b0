"""Finding the web address of MLflow's interface, for the link to a command's MLflow run.

MLflow keeps its runs in a "store", whose address is the tracking URI. If that is a tracking server, the
interface is at the server's address. If it is a database, such as the default SQLite file, `bcibench ui`
serves the interface on this machine.
"""

from contextlib import suppress
from pathlib import Path

from bcibench.errors import InputError
from bcibench.tracking.leaderboard import make_run_url_path
from bcibench.tracking.store import get_database_file, get_tracking_uri, hide_password, open_store
from bcibench.utils.files import write_text

UI_HOST = "127.0.0.1"
"""`bcibench ui` listens only on this address, so that no other machine can reach it."""
DEFAULT_UI_PORT = 5000


def uses_tracking_server() -> bool:
    """Whether the runs go to a tracking server, which has its own interface and needs no `bcibench ui`."""
    return get_tracking_uri().startswith(("http", "databricks"))


def _port_file() -> Path | None:
    """The file beside the SQLite database that holds the last port used. None for any other store."""
    database = get_database_file(get_tracking_uri())
    return database.with_name("ui.port") if database else None


def remember_port(port: int) -> None:
    """Save the port of `bcibench ui`, so that later runs' links lead to it. Only a SQLite store keeps it."""
    port_file = _port_file()
    if port_file:
        write_text(port_file, str(port))


def _last_port() -> int:
    """The port that `remember_port` saved, or the default if none can be read."""
    with suppress(OSError, ValueError):
        port_file = _port_file()
        if port_file:
            return int(port_file.read_text())
    return DEFAULT_UI_PORT


def get_server_address() -> str:
    """Return the interface's address, such as "http://127.0.0.1:5000". It never contains a password."""
    if uses_tracking_server():
        # `hide_password` leaves "user:***@host", and a browser would send those stars as the password.
        return hide_password(get_tracking_uri()).replace(":***@", "@").rstrip("/")
    return f"http://{UI_HOST}:{_last_port()}"


def format_run_link(run_id: str) -> str:
    """Write a line that names a run, with the address of its page if that is known."""
    line_without_link = f"MLflow run {run_id}"
    if get_tracking_uri().startswith("databricks"):  # that URI is not a web address
        return line_without_link
    try:
        experiment_id = open_store().run(run_id).info.experiment_id
    except InputError:
        return line_without_link
    page = get_server_address() + make_run_url_path(experiment_id, run_id)
    if uses_tracking_server():
        return f"{line_without_link}; open it at {page}"
    return f"{line_without_link}; open it with: bcibench ui, then {page}"
