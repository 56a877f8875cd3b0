"""Train and test a decoder.

usage: bcibench run [-m] [--cfg] [--config-dir DIR] [GROUP=CHOICE] [GROUP.OPTION=VALUE] ...

  -m                run a grid (a=1,2) or a search (search=NAME)
  --cfg             print every option of this run with its value, and stop
  --config-dir DIR  add your own groups, models and experiments

Top-level options: seed, shuffle_labels, jobs, threads, fresh, out, name.
docs/options.md explains every option.
"""

import textwrap

from bcibench.commands.arguments import parse_arguments
from bcibench.commands.composition import GROUPS, choices, composed
from bcibench.errors import InputError
from bcibench.evaluation.pool import start_server
from bcibench.garbage import importing


def main(raw: list[str]) -> int:
    arguments = parse_arguments(raw)
    if arguments.help:
        print(__doc__)
        for group in GROUPS:
            names = ", ".join(choices(group, arguments.config_dirs))
            print(textwrap.fill(names, 100, initial_indent=f"{group + '=':<16}", subsequent_indent=" " * 16))
        return 0
    arguments.refuse_words()
    if arguments.multirun:
        from bcibench.commands.sweeps.start import sweep

        return sweep(arguments)
    config = composed(arguments.overrides, arguments.config_dirs)
    if config.get("search") or any(override.startswith("hydra/launcher") for override in arguments.overrides):
        raise InputError("A search or a launcher runs several jobs. Add -m: bcibench run -m ...")
    if config.get("jobs", 1) != 1 and not arguments.show_config:
        start_server()
    with importing():
        from bcibench.commands.building import as_yaml, resolved
        from bcibench.commands.job import run_config, where_to_look
        from bcibench.reports.run_report import describe_run

    if arguments.show_config:
        print(as_yaml(resolved(config)), end="")
        return 0
    summary, out = run_config(config, arguments.overrides)
    print(describe_run(summary))
    print(where_to_look(out, summary["run_id"]))
    return 0
