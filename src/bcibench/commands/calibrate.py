"""Calibrate a decoder for a person who wears an EEG headset, guided by a local web page.

usage: bcibench calibrate stream=NAME [classes=[left,right]] [out=DIR] [OPTION=VALUE ...]
       bcibench calibrate board=cyton board_options.serial_port=PORT
       bcibench calibrate stream=demo

The page checks the signal, shows cues while trials are recorded, trains a decoder (a model with its
preprocessing) on those trials, and then gives live feedback. The EEG comes from an LSL stream or a BrainFlow
board; stream=demo simulates a person.

By default it trains model=tangent_space with preprocessing=bandpass. To change that, give model,
preprocessing, training, augmentation or experiment as for `run`, or start from a trained decoder=.
"""

from bcibench.calibration.options import CalibrateOptions
from bcibench.calibration.training import GROUPS_SHARED_WITH_RUN
from bcibench.calibration.workflow import calibrate
from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.config.overrides import get_override_key
from bcibench.reports.result import Result
from bcibench.workflows.decoder_lookup import find_decoder

# For `bcibench calibrate --help`, `table.py` prints this file's docstring, and then the fields of this class.
OPTIONS = CalibrateOptions


def execute(arguments: Arguments) -> Result:
    """Serve the calibration page until the person finishes, and return the session's scores."""
    # Arguments such as model=csp_lda or training.epochs=5 say what to train. They are passed on as they
    # are, and the others are this command's own options.
    training_overrides = []
    command_overrides = []
    for override in arguments.overrides:
        group = get_override_key(override).partition(".")[0]
        if group in GROUPS_SHARED_WITH_RUN:
            training_overrides.append(override)
        else:
            command_overrides.append(override)
    arguments.overrides = command_overrides
    options = parse_options(CalibrateOptions, arguments)

    starting_decoder = None
    if options.decoder:
        loaded_decoder = find_decoder(options.decoder, options.fold, model=None, own=arguments.config_dirs)
        starting_decoder = loaded_decoder.decoder
    return calibrate(options, starting_decoder, training_overrides, arguments.config_dirs)
