"""Open a leaderboard of the runs in MLflow's web interface, served to this machine only.

usage: bcibench ui [port=5000] [experiment=NAME]
"""

import os

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.workflows.ui import UiOptions, prepare_interface

OPTIONS = UiOptions


def execute(arguments: Arguments) -> None:
    interface = prepare_interface(parse_options(UiOptions, arguments))
    if not interface.command:
        print(f"The runs are on a server. Open {interface.url}")
        return
    print(f"In a few seconds, open {interface.url} (Ctrl-C stops it)", flush=True)
    os.execve(interface.command[0], interface.command, interface.environment)
