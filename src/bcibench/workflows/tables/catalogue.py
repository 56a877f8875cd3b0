"""The tables that there are."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bcibench.errors import InputError, suggest
from bcibench.reports.result import Result, TextTable
from bcibench.workflows.output import output_folder
from bcibench.workflows.tables.definition import Definition, read_definition, table_files


def find_table(name: str, config_dirs: Sequence[Path]) -> Definition:
    files = table_files(config_dirs)
    if name not in files:
        raise InputError(f"There is no table '{name}'. {suggest(name, files)}")
    return read_definition(files[name])


def list_tables(config_dirs: Sequence[Path], out: Path | str | None = None) -> Result:
    """Each table's name and title. They are written only if `out` is given."""
    titles = {name: read_definition(path).title for name, path in table_files(config_dirs).items()}
    folder = output_folder(out, "reproduce") if out else None
    if folder:
        from bcibench.reports.run_report import write_result

        write_result(folder, {"tables": titles})
    header, rows = ["table", "what it holds"], list(titles.items())
    return Result({"tables": titles}, pd.DataFrame(rows, columns=header), [TextTable(header, rows)], folder)
