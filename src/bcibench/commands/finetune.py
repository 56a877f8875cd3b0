"""Adapt a trained network to a new person, by training it further on their recordings.

usage: bcibench finetune decoder=DIR_OR_RUN_ID input=FILE [OPTION=VALUE ...]

A decoder is a trained model with its preprocessing; name the output folder or MLflow id of its training.
Unless test=0, the last trials of each class are held out, to score the decoder before and after. The adapted
decoder is saved in the output folder, and the original stays as it is.
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.finetune import FinetuneOptions, finetune

# For `bcibench finetune --help`, `table.py` prints this file's docstring, and then the fields of this class.
OPTIONS = FinetuneOptions


def execute(arguments: Arguments) -> Result:
    """Load the decoder that `decoder=` names, and fine-tune a copy of it."""
    options = parse_options(FinetuneOptions, arguments)
    loaded_decoder = options.find(arguments.config_dirs)
    return finetune(loaded_decoder, options)
