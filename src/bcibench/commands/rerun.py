"""Repeat a finished run from its stored config, and report what differs from the first time.

usage: bcibench rerun RUN_ID_OR_DIR [--config-dir DIR] [the options of run]

  fresh=true        train again, even if the cache holds the trained folds
  --config-dir DIR  the folder of your own classes; without it, none of them is imported

Name the MLflow id or the output folder of a `bcibench run`. The report covers settings, code, packages, data
and predictions. Options that you give replace the stored ones. If you name a search, the run of its best
settings is repeated.
"""

from bcibench.commands.arguments import Arguments
from bcibench.errors import InputError
from bcibench.reports.result import Result
from bcibench.workflows.rerun import rerun

# For `bcibench rerun --help`, `table.py` prints this file's docstring. No class lists the options: they are
# those of `run`, and the workflow checks them.
OPTIONS = None


def execute(arguments: Arguments) -> Result:
    """Repeat the run whose MLflow id or output folder is the one argument without an equals sign."""
    if not arguments.words:
        raise InputError("Say which run: bcibench rerun RUN_ID_OR_DIR.")
    run_reference = arguments.words.pop(0)
    arguments.refuse_words()  # every other argument must be key=value
    arguments.refuse_flags_of_run()  # -m and --cfg
    return rerun(run_reference, arguments.overrides, arguments.config_dirs)
