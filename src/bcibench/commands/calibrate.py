"""Take a person from a headset to feedback, in a local web page: signal, cues, training and feedback.

usage: bcibench calibrate stream=NAME [classes=[left,right]] [out=DIR] [OPTION=VALUE ...]
       bcibench calibrate board=cyton board_options.serial_port=PORT
       bcibench calibrate stream=demo            a simulated person

It trains model=tangent_space with preprocessing=bandpass, unless you give others as in `run`, or a decoder=.
"""

from bcibench.calibration.options import CalibrateOptions
from bcibench.calibration.start import calibrate
from bcibench.calibration.training import OF_RUN
from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.config.overrides import key_of
from bcibench.reports.result import Result
from bcibench.workflows.decoder_lookup import find_decoder

OPTIONS = CalibrateOptions


def execute(arguments: Arguments) -> Result:
    for_run = [line for line in arguments.overrides if key_of(line).partition(".")[0] in OF_RUN]
    arguments.overrides = [line for line in arguments.overrides if line not in for_run]
    options, folders = parse_options(CalibrateOptions, arguments), arguments.config_dirs
    given = find_decoder(options.decoder, options.fold, None, folders).decoder if options.decoder else None
    return calibrate(options, given, for_run, folders)
