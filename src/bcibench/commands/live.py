"""Decode a replayed recording, or a stream or a board, through a sliding window.

usage: bcibench live decoder=DIR_OR_RUN_ID input=FILE [speed=1] [step=1] [OPTION=VALUE ...]
       bcibench live decoder=DIR_OR_RUN_ID stream=NAME [markers=NAME] [save=true]
       bcibench live decoder=DIR_OR_RUN_ID board=NAME [board_options.serial_port=PORT]
"""

from bcibench._workflows.live import LiveOptions, live
from bcibench.commands.arguments import parse_arguments
from bcibench.commands.options import parse_options, show_help


def main(raw: list[str]) -> int:
    arguments = parse_arguments(raw)
    if arguments.help:
        return show_help(__doc__, LiveOptions)
    options = parse_options(LiveOptions, arguments)
    print(live(options.find(arguments.config_dirs), options))
    return 0
