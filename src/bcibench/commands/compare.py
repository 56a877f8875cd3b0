"""Compare methods on one or several datasets, and write a paper's table, figures and methods paragraph.

usage: bcibench compare RUN ... [--config-dir DIR] [OPTION=VALUE ...]

A RUN is the output folder or the MLflow id of a `bcibench run`. Naming a grid (run -m), a table (reproduce)
or an audit brings in all of its finished runs. On each dataset, the methods' scores are paired by subject.
--config-dir supplies the class of a network of your own, to count its multiply-adds and to time it.
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.config.overrides import get_override_key, quote_for_hydra
from bcibench.reports.result import Result
from bcibench.workflows.compare import CompareOptions, compare

# For `bcibench compare --help`, `table.py` prints this file's docstring, and then the fields of this class.
OPTIONS = CompareOptions


def execute(arguments: Arguments) -> Result:
    """Compare the runs that the arguments without an equals sign name."""
    run_references = arguments.words
    arguments.words = []  # they are used up, and any that were left would be refused
    arguments.overrides = [_quote_reference(override) for override in arguments.overrides]
    return compare(run_references, parse_options(CompareOptions, arguments), arguments.config_dirs)


def _quote_reference(override: str) -> str:
    """Quote the value of `reference=`, since a method's name may hold commas and equals signs."""
    value = override.partition("=")[2]
    if get_override_key(override) != "reference" or value == "null" or value.startswith(("'", '"')):
        return override
    return f"reference={quote_for_hydra(value)}"
