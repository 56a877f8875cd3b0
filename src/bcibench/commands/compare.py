"""Rank runs that were tested on the same trials, with statistics paired by subject.

usage: bcibench compare RUN RUN ... [OPTION=VALUE ...]

A RUN is an MLflow id or an output folder; a grid stands for all its jobs.
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.compare import CompareOptions, compare

OPTIONS = CompareOptions


def execute(arguments: Arguments) -> Result:
    references, arguments.words = arguments.words, []
    return compare(references, parse_options(CompareOptions, arguments))
