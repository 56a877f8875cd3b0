"""Finding a published study's table by its name, and listing the tables that `bcibench reproduce` can run.

A table is a set of results from a paper, with the settings that should reproduce them. Each is defined by a
file experiments/NAME.yaml, which is read into a `Definition`. The file is among bcibench's own, or in one of
the user's folders of --config-dir (`config_dirs`).
"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bcibench.errors import InputError, suggest
from bcibench.reports.result import Result, TextTable
from bcibench.workflows.output import make_output_folder
from bcibench.workflows.tables.definition import Definition, find_table_files, read_definition


def find_table(name: str, config_dirs: Sequence[Path]) -> Definition:
    """Read the definition of the table with this name. If there is none, the error suggests other names."""
    paths_by_name = find_table_files(config_dirs)
    if name not in paths_by_name:
        raise InputError(f"There is no table '{name}'. {suggest(name, paths_by_name)}")
    return read_definition(paths_by_name[name])


def list_tables(config_dirs: Sequence[Path], out: Path | str | None = None) -> Result:
    """List every table's name and title. With `out`, also write them to result.json in that folder."""
    titles = {name: read_definition(path).title for name, path in find_table_files(config_dirs).items()}
    folder = None
    if out:
        folder = make_output_folder(out, "reproduce")
        from bcibench.reports.run_report import write_result

        write_result(folder, {"tables": titles})
    header = ["table", "what it holds"]
    rows = list(titles.items())
    return Result({"tables": titles}, pd.DataFrame(rows, columns=header), [TextTable(header, rows)], folder)
