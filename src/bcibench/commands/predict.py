"""Classify each trial of a recording or a dataset with a trained decoder, and score the predictions.

usage: bcibench predict decoder=DIR_OR_RUN_ID input=FILE [OPTION=VALUE ...]
       bcibench predict decoder=DIR_OR_RUN_ID dataset=NAME [dataset.OPTION=VALUE ...]

A decoder is a trained model with its preprocessing; name the output folder or MLflow id of its training. To
predict continuously from a sliding window rather than once per trial, use `bcibench live`.
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.config.overrides import get_override_key
from bcibench.reports.result import Result
from bcibench.workflows.predict import PredictOptions, predict, predict_dataset

# For `bcibench predict --help`, `table.py` prints this file's docstring, and then the fields of this class.
OPTIONS = PredictOptions


def execute(arguments: Arguments) -> Result:
    """Load the decoder, and apply it to the dataset of `dataset=`, or else to the file of `input=`."""
    dataset_overrides = _take_dataset_overrides(arguments)
    options = parse_options(PredictOptions, arguments)
    loaded_decoder = options.find(arguments.config_dirs)
    if dataset_overrides:
        return predict_dataset(loaded_decoder, options, dataset_overrides, arguments.config_dirs)
    return predict(loaded_decoder, options)


def _take_dataset_overrides(arguments: Arguments) -> list[str]:
    """Remove `dataset=NAME` and every `dataset.OPTION=VALUE` from the arguments, and return them.

    Without `dataset=NAME` nothing is removed: an argument such as `dataset.sfreq=160` then says how to
    read the input file.
    """
    if not any(get_override_key(override) == "dataset" for override in arguments.overrides):
        return []
    dataset_overrides = []
    command_overrides = []
    for override in arguments.overrides:
        if get_override_key(override).partition(".")[0] == "dataset":
            dataset_overrides.append(override)
        else:
            command_overrides.append(override)
    arguments.overrides = command_overrides
    return dataset_overrides
