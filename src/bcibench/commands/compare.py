"""Rank finished runs by their scores, and test whether each two of them differ.

usage: bcibench compare RUN RUN ... [OPTION=VALUE ...]

A RUN is an output folder or an MLflow run id. Naming a grid compares all of its jobs. The runs must have
been tested on the same trials, because the statistical tests pair their scores subject by subject.
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.compare import CompareOptions, compare

# `bcibench compare --help` prints this file's docstring, and then the fields of this class.
OPTIONS = CompareOptions


def execute(arguments: Arguments) -> Result:
    """Compare the runs that the arguments without an equals sign name."""
    run_references = arguments.words
    arguments.words = []  # they are used up, and any that were left would be refused
    return compare(run_references, parse_options(CompareOptions, arguments))
