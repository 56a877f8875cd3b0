"""The entry point of the `bcibench` command: it runs one command, and turns errors into exit statuses.

A mistake of the user's, or an OSError such as a full disk, is printed as one message. To see its traceback
instead, set the environment variable BCIBENCH_TRACEBACK. This file imports no large library, so that
`bcibench --help` is instant.
"""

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
        *(f"  {name:<10} {description}" for name, description in COMMANDS.items()),
        "\n`bcibench COMMAND --help` lists a command's options. To begin: bcibench run experiment=demo",
    ]
)
"""What `bcibench --help` prints."""

_EXIT_BAD_INPUT = 2
# By the convention of shells, a process that a signal stops exits with 128 plus the signal's number.
_EXIT_INTERRUPTED = 130  # SIGINT, from Ctrl-C
_EXIT_TERMINATED = 143  # SIGTERM, as from a cluster's scheduler


def execute(arguments: Sequence[str]) -> int:
    """Run a command line, such as ["run", "model=eegnet"], and return its exit status.

    The status is 0 for success, 1 if the command ran but a job or a check in it failed, 2 for a mistake in
    the input or any OSError, and 130 or 143 if it was stopped. Any other exception is passed on. Unlike
    `main`, this can be called within another program.
    """
    if not arguments or arguments[0] in ("-h", "--help", "help", "--version"):
        if "--version" in arguments:
            print(f"bcibench {__version__}")
        else:
            print(USAGE)
        return 0
    log_to_console()
    try:
        with raising_on_sigterm():
            return run_command(arguments[0], arguments[1:])
    except (InputError, OSError) as error:
        if os.environ.get("BCIBENCH_TRACEBACK"):
            raise
        if isinstance(error, InputError):  # its message already says what to do
            print(f"Error: {error}", file=sys.stderr)
        else:
            print(f"Error: {error}. Check the path, its permissions and the disk.", file=sys.stderr)
        return _EXIT_BAD_INPUT
    except (KeyboardInterrupt, Terminated) as interruption:
        print("Stopped. Finished work is kept, and the same command goes on from it.", file=sys.stderr)
        return _EXIT_INTERRUPTED if isinstance(interruption, KeyboardInterrupt) else _EXIT_TERMINATED


def main() -> NoReturn:
    """Run the command line that this process was started with, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that cannot show µ or accents gets escape sequences rather than a crash.
        sys.stdout.reconfigure(errors="backslashreplace")
    # No other program shares this process, so speed-ups that cannot be undone are allowed in it, such as
    # making the garbage collector skip all that was imported (see `utils/own_process.py`).
    claim_process()
    status = execute(sys.argv[1:])
    # Without this, the garbage collector would spend a second on the imported libraries while exiting.
    gc.freeze()
    sys.exit(status)
