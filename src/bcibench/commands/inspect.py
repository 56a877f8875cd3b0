"""Show what a recording, a folder of recordings or a dataset holds, without training anything.

usage: bcibench inspect input=FILE_OR_FOLDER [OPTION=VALUE ...]
       bcibench inspect dataset=NAME [dataset.OPTION=VALUE ...]

For a file or a folder, it shows the channels and events, and drafts a dataset's YAML file that you can edit
and use with `run`. For a dataset, it counts each subject's trials. The options below go with input=.
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.config.overrides import get_override_key
from bcibench.errors import InputError
from bcibench.reports.result import Result
from bcibench.workflows.inspect.describing import InspectOptions, inspect_dataset, inspect_file

# For `bcibench inspect --help`, `table.py` prints this file's docstring, and then the fields of this class.
OPTIONS = InspectOptions


def execute(arguments: Arguments) -> Result:
    """Inspect the path of `input=` if that is given, and otherwise the dataset of `dataset=`."""
    keys = {get_override_key(override) for override in arguments.overrides}
    if "input" in keys:
        # dataset=files is how `run` is told to read a user's files. Beside input= it adds nothing.
        arguments.overrides = [override for override in arguments.overrides if override != "dataset=files"]
        return inspect_file(parse_options(InspectOptions, arguments))
    if "dataset" in keys:
        arguments.refuse_words()  # every argument must be key=value
        arguments.refuse_flags_of_run()  # -m and --cfg
        return inspect_dataset(arguments.overrides, arguments.config_dirs)
    raise InputError("Say what to inspect: input=FILE or FOLDER, or dataset=NAME with its options.")
