"""Write the records against which the tests hold what a release promised.

Run it with that release's source first on the path:

    git archive 060467a | tar -x -C RELEASE
    PYTHONPATH=RELEASE/src:tests python -m promises.write_release 060467a

It fills the folder that is named after the release:

    names.json      the public names, with their arguments
    stored.tar.xz   what work_RELEASE.py stored from synthetic data, with its folder's path replaced by /ROOT

and for 060467a also:

    arguments.json  the default values of the arguments in `bcibench.__all__`
    commands.json   each command's options, with their defaults
    choices.json    what `run --cfg` prints for each choice of a config group
    searches.json   the same for each search
    classes.json    each shipped YAML file that names a class

The records are what users have. If a test fails against them, mend bcibench, and do not write them again.
"""

import importlib
import json
import os
import platform
import shutil
import sqlite3
import sys
import tarfile
import tempfile
from contextlib import chdir, closing
from pathlib import Path

import bcibench
from bcibench.commands.main import COMMANDS
from bcibench.digests import file_digest
from promises import list_names, list_options
from promises.records import HERE

ROOT = "/ROOT"
SOURCE = Path(bcibench.__file__).parents[1]


def write_record(path, entries):
    """Write a JSON object with a line for each entry."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_names(release):
    modules = list_names.names_by_module(SOURCE / "bcibench")
    if release != "c8e18be":
        modules |= list_names.names_by_module(SOURCE / "hydra_plugins")
        list_names.add_inherited_members(modules)
        modules["bcibench"] |= list_names.exported_names()
    write_record(HERE / release / "names.json", modules)


def write_options(release):
    conf = SOURCE.parent / "conf"
    searches = sorted(path.stem for path in conf.glob("search/*.yaml"))
    lines = ["", *list_options.choice_lines(conf)]
    records = {
        "arguments.json": {name: list_options.argument_defaults(name) for name in bcibench.__all__},
        "commands.json": {command: list_options.command_options(command) for command in COMMANDS},
        "choices.json": {line: list_options.resolved_options(line) for line in lines},
        "searches.json": {choice: list_options.search_options(choice) for choice in searches},
        "classes.json": list_options.class_files(conf),
    }
    for name, entries in records.items():
        write_record(HERE / release / name, entries)


def remove_extras(folder):
    """Remove what is large and promises nothing, and what names the user or the machine."""
    caches = [path for path in folder.glob("cache/*") if path.name != "snapshots"]
    for unwanted in [*caches, *folder.rglob("plots"), *folder.rglob("__pycache__")]:
        shutil.rmtree(unwanted)
    for unwanted in [*folder.rglob("*.lock"), *folder.rglob("*.png"), *folder.rglob("*.html")]:
        unwanted.unlink()
    with closing(sqlite3.connect(folder / "mlruns/mlflow.db")) as database, database:
        database.execute("delete from tags where key in ('bcibench.owner', 'mlflow.user', 'platform')")
        database.execute("update runs set user_id = ''")


def replace_text(folder, replacements):
    """Replace text in a folder's text files and databases."""

    def replaced(text):
        for old, new in replacements.items():
            text = text.replace(old, new)
        return text

    for path in folder.rglob("*"):
        if path.suffix in (".json", ".yaml", ".csv", ".md", ".txt"):
            path.write_text(replaced(path.read_text()))
        elif path.suffix == ".db":
            with closing(sqlite3.connect(path)) as database:
                dump = replaced("\n".join(database.iterdump()))
            path.unlink()
            with closing(sqlite3.connect(path)) as database:
                database.executescript(dump)


def relocate(folder):
    """Make the files read as if they had been written in /ROOT, and keep the ledgers' checksums true."""
    before = {path: file_digest(path) for path in folder.rglob("*") if path.is_file()}
    replace_text(folder, {str(folder): ROOT, platform.platform(): "Linux"})
    for ledger in folder.rglob(".bcibench-files"):
        text = ledger.read_text()
        for path, checksum in before.items():
            if path.is_relative_to(ledger.parent):
                text = text.replace(checksum, file_digest(path))
        ledger.write_text(text)


def without_owner(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def write_stored(release):
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        folder = Path(scratch)
        os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{folder}/mlruns/mlflow.db"
        os.environ["BCIBENCH_CACHE"] = str(folder / "cache")
        importlib.import_module(f"promises.work_{release}").do_work()
        remove_extras(folder)
        relocate(folder)
        with tarfile.open(HERE / release / "stored.tar.xz", "w:xz") as archive:
            archive.add(folder, ".", filter=without_owner)


if __name__ == "__main__":
    (release,) = sys.argv[1:]
    write_names(release)
    if release != "c8e18be":
        write_options(release)
    write_stored(release)
