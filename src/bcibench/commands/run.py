"""Train and test a decoder.

usage: bcibench run [-m] [--cfg] [--config-dir DIR] [GROUP=CHOICE] [GROUP.OPTION=VALUE] ...

  -m                run a grid (a=1,2) or a search (search=NAME)
  --cfg             print every option of this run with its value, and stop
  --config-dir DIR  add your own groups, models and experiments

Top-level options: seed, shuffle_labels, metric, jobs, threads, fresh, final, out, name.
docs/options.md explains every option.
"""

import textwrap
from typing import TYPE_CHECKING

from bcibench.commands.arguments import Arguments
from bcibench.config.composition import GROUPS, choices, composed_run
from bcibench.errors import InputError
from bcibench.evaluation.parallel.pool import start_server
from bcibench.utils.own_process import importing

if TYPE_CHECKING:
    from bcibench.reports.result import Result

OPTIONS = None


def more_help(arguments: Arguments) -> str:
    """List the choices of each config group."""
    paragraphs = []
    for group in GROUPS:
        names = ", ".join(choices(group, arguments.config_dirs))
        paragraphs.append(
            textwrap.fill(names, 100, initial_indent=f"{group + '=':<16}", subsequent_indent=" " * 16)
        )
    return "\n".join(paragraphs)


def execute(arguments: Arguments) -> "Result | None":
    arguments.refuse_words()
    if arguments.multirun:
        return run_multirun(arguments)
    config = composed_run(arguments.overrides, arguments.config_dirs)
    if config.get("jobs", 1) != 1 and not arguments.show_config:
        start_server()
    with importing():
        from bcibench.config.building import as_yaml, resolved
        from bcibench.workflows.run import run

    if arguments.show_config:
        print(as_yaml(resolved(config)), end="")
        return None
    return run(config, arguments.overrides)


def run_multirun(arguments: Arguments) -> "Result":
    """Run the grid or the search that `-m` asks for."""
    if arguments.show_config:
        raise InputError("--cfg shows one run. Leave out -m and the lists of values.")
    from bcibench.workflows.sweeps.start import sweep

    return sweep(arguments.overrides, arguments.config_dirs)
