"""Find out by control experiments what a decoder uses.

usage: bcibench audit [controls=[NAME,...]] [the overrides of run]

Controls: full, shuffled_labels, pre_cue, eye_channels, motor_channels, slow_band, mu_beta_band.
"""

from bcibench.commands.arguments import Arguments
from bcibench.reports.result import Result
from bcibench.workflows.audit import audit

OPTIONS = None


def execute(arguments: Arguments) -> Result:
    arguments.refuse_words()
    arguments.refuse_flags_of_run()
    return audit(arguments.overrides, arguments.config_dirs)
