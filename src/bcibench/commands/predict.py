"""Apply a decoder to the trials of a recording, or of a dataset. For a sliding window, use `bcibench live`.

usage: bcibench predict decoder=DIR_OR_RUN_ID input=FILE [OPTION=VALUE ...]
       bcibench predict decoder=DIR_OR_RUN_ID dataset=NAME [dataset.OPTION=VALUE ...]
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.config.overrides import key_of
from bcibench.reports.result import Result
from bcibench.workflows.predict import PredictOptions, predict, predict_dataset

OPTIONS = PredictOptions


def execute(arguments: Arguments) -> Result:
    data = []
    if "dataset" in map(key_of, arguments.overrides):
        data = [line for line in arguments.overrides if key_of(line).partition(".")[0] == "dataset"]
        arguments.overrides = [line for line in arguments.overrides if line not in data]
    options = parse_options(PredictOptions, arguments)
    found = options.find(arguments.config_dirs)
    return predict_dataset(found, options, data, arguments.config_dirs) if data else predict(found, options)
