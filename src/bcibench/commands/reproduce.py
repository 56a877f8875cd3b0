"""Run the experiments behind a published table of results, and show the scores beside the published ones.

usage: bcibench reproduce [NAME] [rows=[...]] [columns=[...]] [dry_run=true] [the options of run]

  NAME            the table; without a name, the tables are listed
  rows, columns   run only those with these names; spaces in a name may be left out
  dry_run=true    only say what would run and which data is missing
  seed=0,1,2      repeat every cell (one experiment), and give the mean and spread over the seeds
  hydra/launcher  set it to joblib or submitit_slurm to run several cells at once

The tables of speed and precision on an NVIDIA Jetson also take decoder=DIR_OR_RUN_ID and
report=FILE_OR_RUN_ID. See docs/tables.md.
"""

import functools

from bcibench.commands.arguments import Arguments
from bcibench.reports.result import Result
from bcibench.workflows.tables.catalogue import find_table, list_tables

# For `bcibench reproduce --help`, `table.py` prints this file's docstring. No class lists the options: the
# workflow checks them.
OPTIONS = None


def more_help(arguments: Arguments) -> str:
    """List the tables that can be reproduced, for the end of `--help`."""
    return str(list_tables(arguments.config_dirs, arguments.take("out")))


def execute(arguments: Arguments) -> Result:
    """Run the table that is named, or list the tables if none is."""
    if not arguments.words:
        return list_tables(arguments.config_dirs, arguments.take("out"))
    table_name = arguments.words.pop(0)  # `words` are the arguments that are not key=value
    arguments.refuse_words()
    arguments.multirun = False  # -m is allowed and ignored, since a table is several runs anyway
    arguments.refuse_flags_of_run()  # which leaves --cfg to refuse
    definition = find_table(table_name, arguments.config_dirs)  # the table's YAML file: its rows and columns
    # These are slow to import, and listing the tables does not need them.
    from bcibench.workflows.tables.request import make_request
    from bcibench.workflows.tables.running import reproduce

    print_at_once = functools.partial(print, flush=True)  # for the messages on the table's progress
    request = make_request(table_name, definition, arguments.overrides, arguments.config_dirs, print_at_once)
    return reproduce(request)
