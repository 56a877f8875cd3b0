"""Apply a decoder to the trials of a recording, or of a dataset. For a sliding window, use `bcibench live`.

usage: bcibench predict decoder=DIR_OR_RUN_ID input=FILE [OPTION=VALUE ...]
       bcibench predict decoder=DIR_OR_RUN_ID dataset=NAME [dataset.OPTION=VALUE ...]
"""

from bcibench._config.overrides import key_of
from bcibench._workflows.predict import PredictOptions, predict, predict_dataset
from bcibench.commands.arguments import parse_arguments
from bcibench.commands.options import parse_options, show_help


def main(raw: list[str]) -> int:
    arguments = parse_arguments(raw)
    if arguments.help:
        return show_help(__doc__, PredictOptions)
    data = []
    if "dataset" in map(key_of, arguments.overrides):
        data = [line for line in arguments.overrides if key_of(line).partition(".")[0] == "dataset"]
        arguments.overrides = [line for line in arguments.overrides if line not in data]
    options = parse_options(PredictOptions, arguments)
    found = options.find(arguments.config_dirs)
    print(predict_dataset(found, options, data, arguments.config_dirs) if data else predict(found, options))
    return 0
