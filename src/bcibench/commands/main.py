"""The entry point. It imports nothing heavy, so that help is instant."""

import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from bcibench import __version__
from bcibench._caller import log_to_console
from bcibench._own_process import claim_process, importing
from bcibench.errors import InputError, suggest
from bcibench.processes import Terminated, raising_on_sigterm

COMMANDS = {
    "run": "train and test a decoder; with -m, a grid or a search",
    "rerun": "repeat a run from its id or folder, and say what differs",
    "reproduce": "run a published table by name, or list the tables",
    "inspect": "show what a file or a dataset holds",
    "predict": "apply a decoder to a recording or a dataset",
    "finetune": "adapt a decoder to a new person's recordings",
    "calibrate": "take a person from a headset to feedback, in a web page",
    "live": "decode a replayed file, an LSL stream or a board",
    "export": "write a decoder as ONNX, with a bundle for a Jetson",
    "bench": "measure a decoder's latency and precision in each runtime",
    "audit": "find out by control experiments what a decoder uses",
    "compare": "rank runs, with paired statistics",
    "ui": "open a leaderboard of the runs in MLflow",
}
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
        if arguments[0] not in COMMANDS:
            raise InputError(f"There is no command '{arguments[0]}'. {suggest(arguments[0], COMMANDS)}")
        with raising_on_sigterm():
            with importing():
                command = importlib.import_module(f"bcibench.commands.{arguments[0]}")
            return command.main(list(arguments[1:])) or 0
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
