"""Browse your runs in MLflow's web interface, starting at a leaderboard of their scores.

usage: bcibench ui [port=5000] [experiment=NAME]

It prints the address to open, and serves until you press Ctrl-C. Only this machine can reach the page. If
MLFLOW_TRACKING_URI names a server, it starts nothing, and only prints the address to open on that server.
"""

import os

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.workflows.ui import UiOptions, prepare_interface

# For `bcibench ui --help`, commands/table.py prints this file's docstring, and then this class's fields.
OPTIONS = UiOptions


def execute(arguments: Arguments) -> None:
    """Print the address of the leaderboard, and start MLflow's server unless the runs are on one already."""
    interface = prepare_interface(parse_options(UiOptions, arguments))
    if not interface.command:  # that is the command line that starts a server; empty if none is needed
        print(f"The runs are on a server. Open {interface.url}")
        return
    print(f"In a few seconds, open {interface.url} (Ctrl-C stops it)", flush=True)
    # This replaces the present process with MLflow's server, and never returns.
    os.execve(interface.command[0], interface.command, interface.environment)
