"""Take a person from a headset to feedback, in a local web page: signal, cues, training and feedback.

usage: bcibench calibrate stream=NAME [classes=[left,right]] [out=DIR] [OPTION=VALUE ...]
       bcibench calibrate board=cyton board_options.serial_port=PORT
       bcibench calibrate stream=demo            a simulated person

It trains model=tangent_space with preprocessing=bandpass, unless you give others as in `run`, or a decoder=.
"""

from bcibench._config.overrides import key_of
from bcibench._workflows.calibrate.options import CalibrateOptions
from bcibench._workflows.calibrate.start import calibrate
from bcibench._workflows.calibrate.training import OF_RUN
from bcibench.commands.arguments import parse_arguments
from bcibench.commands.options import parse_options, show_help
from bcibench.tracking.lookup import find_decoder


def main(raw: list[str]) -> int:
    arguments = parse_arguments(raw)
    if arguments.help:
        return show_help(__doc__, CalibrateOptions)
    for_run = [line for line in arguments.overrides if key_of(line).partition(".")[0] in OF_RUN]
    arguments.overrides = [line for line in arguments.overrides if line not in for_run]
    options, folders = parse_options(CalibrateOptions, arguments), arguments.config_dirs
    given = find_decoder(options.decoder, options.fold, None, folders).decoder if options.decoder else None
    print(calibrate(options, given, for_run, folders))
    return 0
