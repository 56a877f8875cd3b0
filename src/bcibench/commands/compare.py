"""Rank finished runs by their scores, and test whether each two of them differ.

usage: bcibench compare RUN RUN ... [OPTION=VALUE ...]

A RUN is the output folder or the MLflow id of a `bcibench run`. Naming a grid (run -m), a reproduced table or
an audit brings in all of its finished runs. The runs must have been tested on the same trials, because the
statistical tests pair their scores subject by subject.
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.compare import CompareOptions, compare

# For `bcibench compare --help`, `table.py` prints this file's docstring, and then the fields of this class.
OPTIONS = CompareOptions


def execute(arguments: Arguments) -> Result:
    """Compare the runs that the arguments without an equals sign name."""
    run_references = arguments.words
    arguments.words = []  # they are used up, and any that were left would be refused
    return compare(run_references, parse_options(CompareOptions, arguments))
