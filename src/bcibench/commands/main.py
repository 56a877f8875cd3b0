"""The entry point. It imports nothing heavy, so that help is instant."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from bcibench import __version__
from bcibench.commands.table import COMMANDS, run_command
from bcibench.errors import InputError
from bcibench.utils.console import log_to_console
from bcibench.utils.own_process import claim_process
from bcibench.utils.processes import Terminated, raising_on_sigterm

USAGE = "\n".join(
    [
        "usage: bcibench COMMAND [key=value ...]\n",
        *(f"  {name:<10} {text}" for name, text in COMMANDS.items()),
        "\n`bcibench COMMAND --help` lists a command's options. To begin: bcibench run experiment=demo",
    ]
)


def execute(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    if not arguments or arguments[0] in ("-h", "--help", "help", "--version"):
        print(f"bcibench {__version__}" if "--version" in arguments else USAGE)
        return 0
    log_to_console()
    try:
        with raising_on_sigterm():
            return run_command(arguments[0], arguments[1:])
    except (InputError, OSError) as error:
        if os.environ.get("BCIBENCH_TRACEBACK"):
            raise
        remedy = "" if isinstance(error, InputError) else ". Check the path, its permissions and the disk."
        print(f"Error: {error}{remedy}", file=sys.stderr)
        return 2
    except (KeyboardInterrupt, Terminated) as stop:
        print("Stopped. Finished work is kept, and the same command goes on from it.", file=sys.stderr)
        return 130 if isinstance(stop, KeyboardInterrupt) else 143


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a terminal without µ or accents
    claim_process()
    status = execute(sys.argv[1:])
    gc.freeze()  # or the exit takes a second
    sys.exit(status)
