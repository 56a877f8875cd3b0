"""Run a published table by name, or list the tables.

usage: bcibench reproduce [NAME] [rows=[...]] [columns=[...]] [dry_run=true] [overrides of run]

  rows, columns   pick by name; spaces may be left out
  dry_run=true    only say what would run and which data is missing
  seed=0,1,2      repeat every cell, and give the mean and spread over the seeds
  hydra/launcher  joblib or submitit_slurm runs cells side by side

The Jetson tables also take decoder=DIR_OR_RUN_ID and report=FILE_OR_RUN_ID. See docs/tables.md.
"""

import functools

from bcibench.commands.arguments import Arguments
from bcibench.reports.result import Result
from bcibench.workflows.tables.catalogue import find_table, list_tables

OPTIONS = None


def more_help(arguments: Arguments) -> str:
    """List the tables."""
    return str(list_tables(arguments.config_dirs, arguments.take("out")))


def execute(arguments: Arguments) -> Result:
    if not arguments.words:
        return list_tables(arguments.config_dirs, arguments.take("out"))
    name = arguments.words.pop(0)
    arguments.refuse_words()
    arguments.multirun = False  # a table is several jobs anyway
    arguments.refuse_flags_of_run()
    definition = find_table(name, arguments.config_dirs)
    from bcibench.workflows.tables.request import make_request
    from bcibench.workflows.tables.running import reproduce

    show = functools.partial(print, flush=True)
    result = reproduce(make_request(name, definition, arguments.overrides, arguments.config_dirs, show))
    return result
