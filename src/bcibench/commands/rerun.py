"""Repeat a run, and say what differs in settings, code, packages, data and predictions.

usage: bcibench rerun RUN_ID_OR_DIR [--config-dir DIR] [overrides of run]

  fresh=true        train again, even if the cache has the folds
  --config-dir DIR  the folder of your own classes; without it, none is imported

A search stands for its winner.
"""

from bcibench.commands.arguments import Arguments
from bcibench.errors import InputError
from bcibench.reports.result import Result
from bcibench.workflows.rerun import rerun

OPTIONS = None


def execute(arguments: Arguments) -> Result:
    if not arguments.words:
        raise InputError("Say which run: bcibench rerun RUN_ID_OR_DIR.")
    reference = arguments.words.pop(0)
    arguments.refuse_words()
    arguments.refuse_flags_of_run()
    return rerun(reference, arguments.overrides, arguments.config_dirs)
