"""Sorting the arguments of a command into flags, overrides and plain words.

In `bcibench rerun my_run --config-dir conf seed=1`, `my_run` is a plain word, `--config-dir conf` is a
flag, and `seed=1` is an override. "Override" is Hydra's term for an argument that sets an option:
`key=value`, or `~key` to remove one. Every command's arguments are sorted in the same way, and the command
then refuses the plain words, -m and --cfg if it has no use for them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bcibench.config.overrides import add_missing_quotes, pop_override_value
from bcibench.config.user_folders import make_importable, warn_of_hidden_files
from bcibench.errors import InputError

# The flags are spelt as in other programs that use Hydra.
_MULTIRUN_FLAGS = ("-m", "--multirun")
_CONFIG_DIR_FLAGS = ("-cd", "--config-dir")
_SHOW_CONFIG_FLAGS = ("-c", "--cfg")
_HELP_FLAGS = ("-h", "--help")


@dataclass
class Arguments:
    """What follows the command's name on a command line, sorted by type."""

    overrides: list[str] = field(default_factory=list)
    """The arguments of the form key=value or ~key, with their values quoted where Hydra needs that."""
    words: list[str] = field(default_factory=list)
    """The arguments that are neither flags nor overrides, such as the runs to compare."""
    config_dirs: list[Path] = field(default_factory=list)
    """The folders of --config-dir, which hold the user's own YAML and Python files."""
    multirun: bool = False
    """Whether -m asks for several runs: a grid or a search."""
    show_config: bool = False
    """Whether --cfg asks to print the run's config instead of running it."""
    help: bool = False
    """Whether --help asks for the command's help."""

    def refuse_words(self) -> None:
        """Raise if there are plain words. A command that takes some removes them before it calls this."""
        if self.words:
            raise InputError(
                f"'{self.words[0]}' is not of the form key=value. Write lists without spaces, "
                "as in dataset.subjects=[1,2]."
            )

    def refuse_flags_of_run(self) -> None:
        """Raise if -m or --cfg was given, which only `bcibench run` acts on."""
        for flag, is_set in (("-m", self.multirun), ("--cfg", self.show_config)):
            if is_set:
                raise InputError(
                    f"{flag} is for `bcibench run`, and would have no effect here. Leave it out."
                )

    def take(self, key: str) -> Any:
        """Remove the overrides of `key`, and return the value of the last one, or None if there is none."""
        self.overrides = list(self.overrides)  # a copy, since the caller may still be using the list
        return pop_override_value(self.overrides, key)


def parse_arguments(raw: Sequence[str]) -> Arguments:
    """Sort the arguments that follow the command's name, as the shell passed them in `raw`.

    This also makes the Python files in the folders of --config-dir importable, and warns of any YAML file
    there that Hydra ignores because one of bcibench's has its name.
    """
    remaining = list(raw)
    # -m may come last, but must be known first: with it, a comma in a path can separate two values.
    arguments = Arguments(multirun=any(flag in remaining for flag in _MULTIRUN_FLAGS))
    while remaining:
        argument = remaining.pop(0)
        if argument in _MULTIRUN_FLAGS:
            continue
        flag, _, value = argument.partition("=")
        if flag in _CONFIG_DIR_FLAGS:
            if not value and remaining:  # `--config-dir DIR`, as opposed to `--config-dir=DIR`
                value = remaining.pop(0)
            arguments.config_dirs.append(_check_config_dir(value))
        elif flag in _SHOW_CONFIG_FLAGS:
            arguments.show_config = True
            if remaining and remaining[0] == "job":  # Hydra's users are used to typing `--cfg job`
                remaining.pop(0)
        elif flag in _HELP_FLAGS:
            arguments.help = True
        elif argument.startswith("-") and flag not in _MULTIRUN_FLAGS:
            raise InputError(f"There is no flag {flag}. Options are written key=value; see --help.")
        elif "=" in argument or argument.startswith("~"):
            arguments.overrides.append(add_missing_quotes(argument, arguments.multirun))
        else:
            arguments.words.append(argument)
    make_importable(arguments.config_dirs)
    warn_of_hidden_files(arguments.config_dirs)
    return arguments


def _check_config_dir(path: str) -> Path:
    """Make the value of --config-dir an absolute path, and raise unless it is a folder."""
    folder = Path(path).expanduser().absolute()
    if not folder.is_dir():
        raise InputError(f"--config-dir: {folder} is not a folder. Check the path.")
    return folder
