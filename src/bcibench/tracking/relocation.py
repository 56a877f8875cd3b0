"""Repairing a local MLflow store after its folder was moved or copied.

The store is a SQLite database with a folder `artifacts` beside it, which holds the files of runs and models.
The database has the absolute location of those files, as file: URIs, so after a move they all point to the
old place. MLflow has no call to change them, which is why this file edits the database with SQL.
`store.py` calls `follow_move` when it opens such a store.
"""

import logging
import re
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

log = logging.getLogger(__name__)

# Where MLflow's database has the location of a run's or model's files: (table, column).
_LOCATION_COLUMNS = [
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
]
# A location within a store's `artifacts` folder. `relative_path` is all that follows that folder, and it
# begins with `owner_folder`, which is RUN_ID or models/MODEL_ID.
_ARTIFACT_LOCATION = re.compile(
    r"file:.*/artifacts/"
    r"(?P<relative_path>(?P<owner_folder>[0-9a-f]{32}|models/m-[0-9a-f]{32})/artifacts(?:/.*)?)"
)
# How long to wait for another process that is writing to the database.
_BUSY_TIMEOUT_SECONDS = 120


def follow_move(database: Path) -> None:
    """Point the database at the `artifacts` folder beside it. If nothing has moved, nothing is changed."""
    artifacts_folder = database.parent / "artifacts"
    # The second context makes all changes one transaction.
    with closing(sqlite3.connect(database, timeout=_BUSY_TIMEOUT_SECONDS)) as connection, connection:
        for table, column in _LOCATION_COLUMNS:
            _update_locations(connection, table, column, artifacts_folder)
        _update_experiments(connection, artifacts_folder)


def _update_locations(
    connection: sqlite3.Connection, table: str, column: str, artifacts_folder: Path
) -> None:
    """Correct the locations in one column that point elsewhere, if their files are in `artifacts_folder`."""
    prefix = f"{artifacts_folder.as_uri()}/"
    rows_without_prefix = connection.execute(  # SQLite's instr gives the position of a text, counted from 1
        f"select rowid, {column} from {table} where instr({column}, ?) != 1", [prefix]
    ).fetchall()
    updates = []
    for row_id, location in rows_without_prefix:
        match = _ARTIFACT_LOCATION.fullmatch(location)
        if not match:
            continue
        files_are_here = (artifacts_folder / unquote(match["owner_folder"])).is_dir()
        new_path = artifacts_folder / unquote(match["relative_path"])
        if files_are_here and not _is_same_folder(location, new_path):
            updates.append((prefix + match["relative_path"], row_id))
    if updates:
        connection.executemany(f"update {table} set {column} = ? where rowid = ?", updates)


def _update_experiments(connection: sqlite3.Connection, artifacts_folder: Path) -> None:
    """Make bcibench's MLflow experiments put the files of their future runs in `artifacts_folder`."""
    new_location = artifacts_folder.as_uri()
    experiments = connection.execute(
        "select experiment_id, artifact_location from experiments where artifact_location like ?",
        ["file:%/artifacts"],
    ).fetchall()
    for experiment_id, location in experiments:
        has_moved = location != new_location and not _is_same_folder(location, artifacts_folder)
        if has_moved and _was_made_by_bcibench(connection, experiment_id):
            connection.execute(
                "update experiments set artifact_location = ? where experiment_id = ?",
                [new_location, experiment_id],
            )
            old_store_folder = _uri_to_path(location).parent
            log.info(
                "The MLflow store was at %s. Its files now go to %s.", old_store_folder, artifacts_folder
            )


def _uri_to_path(uri: str) -> Path:
    return Path(url2pathname(urlparse(uri).path))


def _is_same_folder(uri: str, path: Path) -> bool:
    """Whether a file: URI and a path both lead to one existing folder, as they may through a link."""
    with suppress(OSError):
        return _uri_to_path(uri).samefile(path)
    return False


def _was_made_by_bcibench(connection: sqlite3.Connection, experiment_id: int) -> bool:
    """Whether an MLflow experiment is bcibench's, and not that of another program that shares the store.

    An experiment is a named collection of runs. It counts as bcibench's if its first run has the tag
    `bcibench.kind`. If it has no run yet, it must have the tag value that `leaderboard.make_experiment_tags`
    gives to new experiments, although another program may use that too.
    """
    first_run = connection.execute(
        "select run_uuid from runs where experiment_id = ? order by start_time limit 1", [experiment_id]
    ).fetchone()
    if first_run:
        matching_tags = connection.execute(
            "select 1 from tags where key = 'bcibench.kind' and run_uuid = ?", first_run
        )
    else:
        matching_tags = connection.execute(
            "select 1 from experiment_tags where experiment_id = ? and value = 'custom_model_development'",
            [experiment_id],
        )
    return matching_tags.fetchone() is not None
