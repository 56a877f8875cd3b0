"""Run a trained decoder on continuous EEG, predicting again and again from the latest window of signal.

usage: bcibench live decoder=DIR_OR_RUN_ID input=FILE [speed=1] [step=1] [OPTION=VALUE ...]
       bcibench live decoder=DIR_OR_RUN_ID stream=NAME [markers=NAME] [save=true]
       bcibench live decoder=DIR_OR_RUN_ID board=NAME [board_options.serial_port=PORT]

A decoder is a trained model with its preprocessing; name the output folder or MLflow id of its training. The
EEG comes from a recording that is replayed (input), an LSL stream (stream) or a BrainFlow board (board). For
one prediction per trial of a recording, use `bcibench predict`.
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.live import LiveOptions, decode_live

# For `bcibench live --help`, `table.py` prints this file's docstring, and then the fields of this class.
OPTIONS = LiveOptions


def execute(arguments: Arguments) -> Result:
    """Load the decoder that `decoder=` names, and decode until the signal ends or the user stops it."""
    options = parse_options(LiveOptions, arguments)
    loaded_decoder = options.find(arguments.config_dirs)
    return decode_live(loaded_decoder, options)
