"""Sorting a command line into flags, overrides and plain words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bcibench.config.folders import importable, warn_of_hidden_files
from bcibench.config.overrides import protected, take
from bcibench.errors import InputError


@dataclass
class Arguments:
    overrides: list[str] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    """Arguments without an equals sign."""
    config_dirs: list[Path] = field(default_factory=list)
    multirun: bool = False
    show_config: bool = False
    help: bool = False

    def refuse_words(self) -> None:
        if self.words:
            raise InputError(
                f"'{self.words[0]}' is not of the form key=value. Write lists without spaces, "
                "as in dataset.subjects=[1,2]."
            )

    def refuse_flags_of_run(self) -> None:
        for flag, given in {"-m": self.multirun, "--cfg": self.show_config}.items():
            if given:
                raise InputError(
                    f"{flag} is for `bcibench run`, and would have no effect here. Leave it out."
                )

    def take(self, key: str) -> Any:
        """Remove an override and return its value; None if it is absent."""
        self.overrides = list(self.overrides)
        return take(self.overrides, key)


def parse_arguments(raw: Sequence[str]) -> Arguments:
    found, rest = Arguments(), list(raw)
    found.multirun = bool({"-m", "--multirun"} & set(rest))
    while rest:
        argument = rest.pop(0)
        flag, _, value = argument.partition("=")
        if flag in ("-cd", "--config-dir"):
            folder = Path(value or (rest.pop(0) if rest else "")).expanduser().absolute()
            if not folder.is_dir():
                raise InputError(f"--config-dir: {folder} is not a folder. Check the path.")
            found.config_dirs.append(folder)
        elif flag in ("-c", "--cfg"):
            found.show_config, rest = True, rest[rest[:1] == ["job"] :]
        elif flag in ("-h", "--help"):
            found.help = True
        elif argument.startswith("-") and flag not in ("-m", "--multirun"):
            raise InputError(f"There is no flag {flag}. Options are written key=value; see --help.")
        elif "=" in argument or argument.startswith("~"):
            found.overrides.append(protected(argument, found.multirun))
        elif not argument.startswith("-"):
            found.words.append(argument)
    importable(found.config_dirs)
    warn_of_hidden_files(found.config_dirs)
    return found
