"""Open a leaderboard of the runs in MLflow's web interface, served to this machine only.

usage: bcibench ui [port=5000] [experiment=NAME]
"""

import os

from bcibench._workflows.ui import UiOptions, prepare_interface
from bcibench.commands.arguments import parse_arguments
from bcibench.commands.options import parse_options, show_help


def main(raw: list[str]) -> int:
    arguments = parse_arguments(raw)
    if arguments.help:
        return show_help(__doc__, UiOptions)
    interface = prepare_interface(parse_options(UiOptions, arguments))
    if not interface.command:
        print(f"The runs are on a server. Open {interface.url}")
        return 0
    print(f"In a few seconds, open {interface.url} (Ctrl-C stops it)", flush=True)
    os.execve(interface.command[0], interface.command, interface.environment)
