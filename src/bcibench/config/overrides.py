"""Reading and writing overrides in Hydra's grammar, forgiving where it is not."""

import re
from pathlib import Path
from typing import Any

from bcibench.errors import InputError

_PATHS = re.compile(
    r"(.*\.)?(root|out|input|decoder|pattern|\w+_file|storage|url|stream|markers|outlet|report|name|parent)"
)
_KEYWORDS = ("null", "true", "false", "nan", "inf")


def key_of(override: str) -> str:
    """The key that an override sets, without Hydra's + or ~."""
    return override.partition("=")[0].lstrip("+~")


def quoted(value: object) -> str:
    """Any text as a value in Hydra's grammar."""
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", str(value))
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + "\\'" * len(m[2]), text) + "'"


def as_value(value: Any) -> str:
    """Plain data as a value in Hydra's grammar."""
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Path):
        return quoted(value)
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{as_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ",".join(map(as_value, value)) + "]"
    if isinstance(value, str):
        word = re.fullmatch(r"[A-Za-z]\w*", value, re.ASCII) and value.lower() not in _KEYWORDS
        return value if word else quoted(value)
    if not isinstance(value, int | float | None):
        raise InputError(
            f"An option cannot be a {type(value).__name__}. Give a number, text, a list or a dict."
        )
    return "null" if value is None else str(value).lower()


def protected(override: str, multirun: bool) -> str:
    """Quote paths and accented words, which Hydra would refuse or take apart."""
    key, _, value = override.partition("=")
    if not value or value[0] in "'\"" or value == "null" or value.startswith("${"):
        return override
    listed = value[0] == "[" and value[-1] == "]"
    if _PATHS.fullmatch(key.lstrip("+")) and not listed:
        swept = multirun and "," in value and key != "out" and not Path(value).exists()
        return f"{key}={','.join(map(quoted, value.split(',') if swept else [value]))}"
    if not value.isascii() and "'" not in value and '"' not in value:
        word = r"[^,:\[\]{}]*[^\x00-\x7f][^,:\[\]{}]*+(?!:)"
        return f"{key}={re.sub(word, lambda found: quoted(found[0].strip()), value)}"
    return override


def parse_override(override: str) -> Any:
    """Hydra's parsed form of one override."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        return OverridesParser.create().parse_overrides([override])[0]
    except HydraException as error:
        raise InputError(
            f"Cannot parse {override} ({str(error).splitlines()[0]}). Lists are [a,b], maps are {{a:1}}, "
            "and text with special characters goes in quotes: \"key='text'\". Class names with "
            "accents go in a YAML file."
        ) from None


def take(overrides: list[str], key: str) -> Any:
    """Remove the overrides of `key` from the list, and return the last one's value; None if there is none."""
    found = [override for override in overrides if key_of(override) == key]
    overrides[:] = [override for override in overrides if override not in found]
    return parse_override(found[-1]).value() if found else None
