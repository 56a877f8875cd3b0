"""Find out which parts of the signal a decoder relies on, by running control experiments.

usage: bcibench audit [controls=[NAME,...]] [the options of run]

A decoder is a model with its preprocessing, chosen as for `bcibench run`. Each control trains and tests it
again with one thing changed. If the score stays high on the eye channels alone, for example, the decoder may
be reading eye movements. By default, all controls that suit the data are run:

  full             the experiment as you gave it, to compare the others with; it always runs
  shuffled_labels  the training labels are shuffled, so the score should fall to chance
  pre_cue          only the second before the cue
  eye_channels     only the electrodes beside the eyes
  motor_channels   only the electrodes over the motor cortex
  slow_band        only activity under 4 Hz
  mu_beta_band     only activity from 8 to 30 Hz
"""

from bcibench.commands.arguments import Arguments
from bcibench.reports.result import Result
from bcibench.workflows.audit import audit

# For `bcibench audit --help`, `table.py` prints this file's docstring. No class lists the options: they are
# `controls` and those of `run`, and the workflow checks them.
OPTIONS = None


def execute(arguments: Arguments) -> Result:
    """Run the control experiments, and return their scores and what they show."""
    arguments.refuse_words()  # every argument must be key=value
    arguments.refuse_flags_of_run()  # -m and --cfg
    return audit(arguments.overrides, arguments.config_dirs)
