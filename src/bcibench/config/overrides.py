"""Reading and writing overrides, the `key=value` words with which a user sets options.

Their grammar is Hydra's: `[a,b]` is a list, `{a:1}` a map, and a bare `a,b` a "sweep" over two values. A key
may begin with `+` or `++` to add it to the config, or with `~` to remove it. Text with special characters
needs quotes, which this file adds where a user would not expect to need them, as around a path.
"""

import re
from pathlib import Path
from typing import Any

from bcibench.errors import InputError

# The keys whose value is a path, an address or a free name, in any section: `out`, `dataset.root`, ...
_FREE_TEXT_KEY = re.compile(
    r"(.*\.)?(root|out|input|decoder|pattern|\w+_file|storage|url|stream|markers|outlet|report|name|parent)"
)
# One item of a value (it ends at a comma, colon or bracket) with a character outside ASCII. The key of a map,
# which a colon follows, is not matched, since Hydra allows no quotes there: an accented key needs a YAML
# file. `*+` takes the whole item without backtracking, so that the start of such a key cannot match either.
_NON_ASCII_ITEM = re.compile(r"[^,:\[\]{}]*[^\x00-\x7f][^,:\[\]{}]*+(?!:)")
# The words that Hydra does not read as text, in upper or lower case, unless they are quoted.
_KEYWORDS = ("null", "true", "false", "nan", "inf")


def get_override_key(override: str) -> str:
    """Return the key that an override sets, without Hydra's + or ~: "seed" for "++seed=1"."""
    return override.partition("=")[0].lstrip("+~")


def quote_for_hydra(value: object) -> str:
    """Put the text of a value in quotes, so that the composed config holds exactly that text.

    Hydra would take `${` for a reference and `'` for the end, so a backslash is put before them. Other
    backslashes are special only just before one of those or at the very end, and are doubled there. The
    escape of `${` is undone only on composing, so `parse_override` still shows it.
    """
    # Double any backslashes before `${`, and add one more.
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", str(value))
    text = re.sub(r"(\\*)('|$)", _escape_quote, text)
    return f"'{text}'"


def _escape_quote(match: re.Match[str]) -> str:
    """Escape a run of backslashes and the quote after it. At the end of the text there is no quote."""
    backslashes, quote = match.groups()
    escaped_quote = "\\'" if quote else ""
    return backslashes * 2 + escaped_quote


def format_hydra_value(value: Any) -> str:
    """Format a Python value as the right side of an override: [1, None, "a b"] gives "[1,null,'a b']"."""
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Path):
        return quote_for_hydra(value)
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{format_hydra_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ",".join(format_hydra_value(item) for item in value) + "]"
    if isinstance(value, str):
        return value if _is_plain_word(value) else quote_for_hydra(value)
    if value is None:
        return "null"
    if isinstance(value, int | float):
        return str(value).lower()  # a bool is an int, and Hydra writes true and false
    raise InputError(f"An option cannot be a {type(value).__name__}. Give a number, text, a list or a dict.")


def _is_plain_word(text: str) -> bool:
    """Whether Hydra reads the text as text even without quotes."""
    return re.fullmatch(r"[A-Za-z]\w*", text, re.ASCII) is not None and text.lower() not in _KEYWORDS


def add_missing_quotes(override: str, multirun: bool) -> str:
    """Quote the paths and accented words in an override, which Hydra would refuse or take apart.

    A path is recognised by its key (`_FREE_TEXT_KEY`). With `multirun` (the flag -m), commas separate several
    paths to sweep over, unless the key is `out` or the whole value is a path that exists. (A sweep has
    just one output folder.) `null` and a reference `${...}` are left alone, since quotes would make them
    plain text.
    """
    key, _, value = override.partition("=")
    if not value or value == "null" or value.startswith(("'", '"', "${")):
        return override
    is_list = value.startswith("[") and value.endswith("]")
    is_path = _FREE_TEXT_KEY.fullmatch(key.lstrip("+")) or "{fold}" in value  # as in `model.weights`
    if is_path and not is_list:
        is_sweep = multirun and "," in value and key != "out" and not Path(value).exists()
        texts = value.split(",") if is_sweep else [value]
        return f"{key}={','.join(quote_for_hydra(text) for text in texts)}"
    if not value.isascii() and "'" not in value and '"' not in value:
        quoted_value = _NON_ASCII_ITEM.sub(lambda match: quote_for_hydra(match[0].strip()), value)
        return f"{key}={quoted_value}"
    return override


def parse_override(override: str) -> Any:
    """Parse one override into Hydra's `Override` object, which has `value()` and `is_sweep_override()`."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        return OverridesParser.create().parse_overrides([override])[0]
    except HydraException as error:
        raise InputError(
            f"Cannot parse {override} ({str(error).splitlines()[0]}). Lists are [a,b], maps are {{a:1}}, "
            "and text with special characters goes in quotes: \"key='text'\". Class labels with "
            "accents go in a YAML file."
        ) from None


def pop_override_value(overrides: list[str], key: str) -> Any:
    """Remove the overrides of `key` from the list, in place, and return the parsed value of the last one.

    Returns None if there is none. Commands use this for their own options, which a config does not have.
    """
    matching = [override for override in overrides if get_override_key(override) == key]
    if not matching:
        return None
    overrides[:] = [override for override in overrides if override not in matching]
    return parse_override(matching[-1]).value()
