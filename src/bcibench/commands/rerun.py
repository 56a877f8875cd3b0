"""Repeat a run, and say what differs in settings, code, packages, data and predictions.

usage: bcibench rerun RUN_ID_OR_DIR [--config-dir DIR] [overrides of run]

  fresh=true        train again, even if the cache has the folds
  --config-dir DIR  the folder of your own classes; without it, none is imported

A search stands for its winner.
"""

from bcibench._workflows.rerun import rerun
from bcibench.commands.arguments import parse_arguments
from bcibench.errors import InputError


def main(raw: list[str]) -> int:
    arguments = parse_arguments(raw)
    if arguments.help:
        print(__doc__)
        return 0
    if not arguments.words:
        raise InputError("Say which run: bcibench rerun RUN_ID_OR_DIR.")
    reference = arguments.words.pop(0)
    arguments.refuse_words()
    arguments._refuse_flags_of_run()
    print(rerun(reference, arguments.overrides, arguments.config_dirs))
    return 0
