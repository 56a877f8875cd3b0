"""Types for options that name subjects, channels, classes or folders.

A subclass of `Settings` (bcibench/settings.py) declares its options as pydantic fields, such as
`exclude: Identifiers = ()`. With these types, pydantic first tidies the value that the user gave: for
example, a single name becomes a tuple of one. A number is accepted as a name because `Settings` turns it into
text. The datasets use these types, and so do the protocols and the options of several commands.
"""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from bcibench.data.identifiers import normalise_identifier


def wrap_in_list(value: Any) -> Any:
    """Put a single text or number into a list, so that `subjects=3` means `subjects=[3]`.

    Any other value is returned as it is.
    """
    if isinstance(value, str | int | float):
        return [value]
    return value


def _drop_repeats(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _make_absolute(path: Any) -> Path:
    return Path(str(path)).expanduser().absolute()


Identifiers = Annotated[
    tuple[Annotated[str, AfterValidator(normalise_identifier)], ...],
    BeforeValidator(wrap_in_list),
    AfterValidator(_drop_repeats),
]
"""The type of an option that names one or more subjects, sessions or runs. 7 and "007" both become "7"."""

Names = Annotated[tuple[str, ...], BeforeValidator(wrap_in_list)]
"""The type of an option that takes a list of names, or a single name."""

Folder = Annotated[Path, BeforeValidator(_make_absolute)]
"""The type of an option that names a folder. The path is made absolute, and `~` is expanded."""
