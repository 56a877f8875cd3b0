"""Decode a replayed recording, or a stream or a board, through a sliding window.

usage: bcibench live decoder=DIR_OR_RUN_ID input=FILE [speed=1] [step=1] [OPTION=VALUE ...]
       bcibench live decoder=DIR_OR_RUN_ID stream=NAME [markers=NAME] [save=true]
       bcibench live decoder=DIR_OR_RUN_ID board=NAME [board_options.serial_port=PORT]
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.live import LiveOptions, live

OPTIONS = LiveOptions


def execute(arguments: Arguments) -> Result:
    options = parse_options(LiveOptions, arguments)
    return live(options.find(arguments.config_dirs), options)
