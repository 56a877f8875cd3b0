"""Train a decoder (a model with its preprocessing) on a dataset, and test it on held-out trials.

usage: bcibench run [-m] [--cfg] [--config-dir DIR] [GROUP=CHOICE] [GROUP.OPTION=VALUE] ...

  -m                make several runs: a grid of values (seed=0,1) or a search for settings (search=NAME)
  --cfg             print every option of this run with its value, and stop
  --config-dir DIR  add a folder with datasets, models and experiments of your own

Choose from the groups below, as in model=eegnet; a group that you leave out has its default. preprocessing
and dataset also take a list, as in preprocessing=[bandpass,zscore]. A choice has options, as in
training.epochs=30. An experiment is a ready-made set of choices and options.

Options outside the groups: seed, shuffle_labels, metric, jobs, threads, fresh (train again even if the result
is cached), final (also train a decoder on all trials), out, name, tracking.experiment and tracking.parent.
docs/options.md explains every option.
"""

import textwrap
from typing import TYPE_CHECKING

from bcibench.commands.arguments import Arguments
from bcibench.config.composition import compose_single_run
from bcibench.config.groups import GROUPS, list_choices
from bcibench.errors import InputError
from bcibench.evaluation.parallel.pool import start_fork_server
from bcibench.utils.own_process import speed_up_imports

if TYPE_CHECKING:
    from bcibench.reports.result import Result

# For `bcibench run --help`, `table.py` prints this file's docstring. No class lists the options: Hydra
# composes them from the YAML files in conf/.
OPTIONS = None

# The list of choices in the help, in characters: its width, and that of its column of group names.
_HELP_WIDTH = 100
_GROUP_COLUMN_WIDTH = 16


def more_help(arguments: Arguments) -> str:
    """List the choices of each config group, including the user's own, for the end of `--help`."""
    paragraphs = []
    for group in GROUPS:
        choice_names = ", ".join(list_choices(group, arguments.config_dirs))
        paragraph = textwrap.fill(
            choice_names,
            _HELP_WIDTH,
            initial_indent=f"{group}=".ljust(_GROUP_COLUMN_WIDTH),
            subsequent_indent=" " * _GROUP_COLUMN_WIDTH,
        )
        paragraphs.append(paragraph)
    return "\n".join(paragraphs)


def execute(arguments: Arguments) -> "Result | None":
    """Make one run, or several with -m. With --cfg, only print the config and return None."""
    arguments.refuse_words()  # every argument must be a flag or key=value
    if arguments.multirun:
        return run_multirun(arguments)
    config = compose_single_run(arguments.overrides, arguments.config_dirs)
    if config.get("jobs", 1) != 1 and not arguments.show_config:
        # The workers that train folds in parallel are forked from a server process. Started this early,
        # it makes its slow imports while this process makes the ones below.
        start_fork_server()
    # These take seconds to import, so they wait until the config has been composed without an error.
    with speed_up_imports():
        from bcibench.config.building import fill_in_defaults, format_yaml
        from bcibench.workflows.run import run

    if arguments.show_config:
        print(format_yaml(fill_in_defaults(config)), end="")
        return None
    return run(config, arguments.overrides)


def run_multirun(arguments: Arguments) -> "Result":
    """Run the grid or the search that `-m` asks for."""
    if arguments.show_config:
        raise InputError("--cfg shows one run. Leave out -m and the lists of values.")
    from bcibench.workflows.sweeps.start import sweep  # slow to import, and needed only with -m

    return sweep(arguments.overrides, arguments.config_dirs)
