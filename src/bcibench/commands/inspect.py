"""Show what a file, a folder or a dataset holds, and write a dataset YAML to start from.

usage: bcibench inspect input=FILE_OR_FOLDER [OPTION=VALUE ...]
       bcibench inspect dataset=NAME [dataset.OPTION=VALUE ...]
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.config.overrides import key_of
from bcibench.errors import InputError
from bcibench.reports.result import Result
from bcibench.workflows.inspect.describing import InspectOptions, inspect_dataset, inspect_file

OPTIONS = InspectOptions


def execute(arguments: Arguments) -> Result:
    keys = {key_of(override) for override in arguments.overrides}
    if "input" in keys:
        arguments.overrides = [line for line in arguments.overrides if line != "dataset=files"]
        return inspect_file(parse_options(InspectOptions, arguments))
    if "dataset" in keys:
        arguments.refuse_words()
        arguments.refuse_flags_of_run()
        return inspect_dataset(arguments.overrides, arguments.config_dirs)
    raise InputError("Say what to inspect: input=FILE or FOLDER, or dataset=NAME with its options.")
