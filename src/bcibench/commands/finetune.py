"""Adapt a decoder to a new person's recordings.

usage: bcibench finetune decoder=DIR_OR_RUN_ID input=FILE [OPTION=VALUE ...]
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.finetune import FinetuneOptions, finetune

OPTIONS = FinetuneOptions


def execute(arguments: Arguments) -> Result:
    options = parse_options(FinetuneOptions, arguments)
    return finetune(options.find(arguments.config_dirs), options)
