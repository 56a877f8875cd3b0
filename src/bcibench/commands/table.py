"""The list of bcibench's commands, and what running any of them has in common.

(The published tables of `bcibench reproduce` are another matter: see `bcibench/workflows/tables/`.)

A command NAME is a row in `COMMANDS` and the module `bcibench/commands/NAME.py`. That module has:

- a docstring, which `bcibench NAME --help` prints;
- `OPTIONS`, the Settings class (a pydantic model) whose fields are its options, which the help and
  docs/options.md list. It is None for the commands that take the `key=value` options of `run`. Of those,
  `audit` and `reproduce` also have a few options of their own, which their docstrings describe;
- `execute(arguments)`, which does the work, usually by calling a function in `bcibench.workflows`.
  `arguments` is the parsed command line (`Arguments` in arguments.py). It returns a `Result`
  (reports/result.py), which holds the text to print, or None if it has printed all that there is to say;
- optionally, `more_help(arguments)`, which returns text to be printed after the docstring.

A command's module is imported only when the command is used, so that `bcibench --help` is instant.
"""

import importlib
from collections.abc import Sequence
from types import ModuleType

from bcibench.errors import InputError, suggest
from bcibench.utils.own_process import speed_up_imports

COMMANDS = {
    "run": "train and test a decoder; with -m, a grid or a search",
    "rerun": "repeat a run from its id or folder, and say what differs",
    "reproduce": "run a published table by name, or list the tables",
    "inspect": "show what a file or a dataset holds",
    "predict": "apply a decoder to a recording or a dataset",
    "finetune": "adapt a decoder to a new person's recordings",
    "calibrate": "take a person from a headset to feedback, in a web page",
    "live": "decode a replayed file, an LSL stream or a BrainFlow board",
    "export": "write a decoder as ONNX, with a bundle for a Jetson",
    "bench": "measure a decoder's latency and precision in each runtime",
    "audit": "find out by control experiments what a decoder uses",
    "explain": "show where, at which frequency and when a decoder finds the class",
    "compare": "compare methods: statistics, a paper's table and figures",
    "ui": "open a leaderboard of the runs in MLflow",
}
"""Each command's name, with its line in `bcibench --help`."""


def import_command(name: str) -> ModuleType:
    """Import the module of a command, and refuse a name that is not in the table."""
    if name not in COMMANDS:
        raise InputError(f"There is no command '{name}'. {suggest(name, COMMANDS)}")
    with speed_up_imports():
        return importlib.import_module(f"bcibench.commands.{name}")


def run_command(name: str, words: Sequence[str]) -> int:
    """Run a command with the words that follow its name, print its result, and return the exit status.

    The status is 1 if a job or a check within the command failed, and otherwise 0. Errors are left to the
    caller.
    """
    command = import_command(name)
    # These import Hydra and pydantic, which `bcibench --help` does without.
    from bcibench.commands.arguments import parse_arguments
    from bcibench.commands.options import show_help

    arguments = parse_arguments(words)
    if arguments.help:
        show_help(command.__doc__, command.OPTIONS)
        if hasattr(command, "more_help"):
            print(command.more_help(arguments))
        return 0
    result = command.execute(arguments)
    if result is None:
        return 0
    print(result)
    return 0 if result.passed else 1
