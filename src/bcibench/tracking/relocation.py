"""Pointing a SQLite store at the artifacts beside it, after its folder was moved or copied.

MLflow stores the absolute place of every run's and model's files, and has no call to change one.
"""

import logging
import re
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

_PLACES = [
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
]
_INSIDE = re.compile(r"file:.*/artifacts/(([0-9a-f]{32}|models/m-[0-9a-f]{32})/artifacts(?:/.*)?)")
log = logging.getLogger(__name__)


def follow_move(database: Path) -> None:
    """Mend the rows whose files now lie beside the database. Any other row is left as it is."""
    here = database.parent / "artifacts"
    prefix = f"{here.as_uri()}/"
    with closing(sqlite3.connect(database, timeout=120)) as rows, rows:
        for table, column in _PLACES:
            found = rows.execute(
                f"select rowid, {column} from {table} where instr({column}, ?) != 1", [prefix]
            )
            moved = [
                (prefix + inside[1], row)
                for row, place in found.fetchall()
                if (inside := _INSIDE.fullmatch(place))
                and (here / unquote(inside[2])).is_dir()
                and not _is_same(place, here / unquote(inside[1]))
            ]
            if moved:
                rows.executemany(f"update {table} set {column} = ? where rowid = ?", moved)
        query = "select experiment_id, artifact_location from experiments where artifact_location like ?"
        for experiment, place in rows.execute(query, ["file:%/artifacts"]).fetchall():
            if place != here.as_uri() and not _is_same(place, here) and _is_ours(rows, experiment):
                change = "update experiments set artifact_location = ? where experiment_id = ?"
                rows.execute(change, [here.as_uri(), experiment])
                log.info("The MLflow store was at %s. Its files now go to %s.", _path(place).parent, here)


def _path(uri: str) -> Path:
    return Path(url2pathname(urlparse(uri).path))


def _is_same(uri: str, path: Path) -> bool:
    """Whether it is only another way to the same folder, as through a link."""
    with suppress(OSError):
        return _path(uri).samefile(path)
    return False


def _is_ours(rows: sqlite3.Connection, experiment: int) -> bool:
    """Whether bcibench made the experiment: by its first run, or if it has none, by its tag."""
    first = "select run_uuid from runs where experiment_id = ? order by start_time limit 1"
    if run := rows.execute(first, [experiment]).fetchone():
        return bool(
            rows.execute("select 1 from tags where key = 'bcibench.kind' and run_uuid = ?", run).fetchone()
        )
    kind = "select 1 from experiment_tags where experiment_id = ? and value = 'custom_model_development'"
    return bool(rows.execute(kind, [experiment]).fetchone())
