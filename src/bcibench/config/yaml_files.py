"""Reading a YAML file that a user wrote: as they meant it, or else with an error that names the line.

A standard YAML reader surprises people. It reads the class label `no` as false and subject `010` as eight,
stumbles over tabs and Windows paths, and silently keeps the second of two equal keys. So `read_yaml`
first repairs the text, then lets PyYAML parse it into a tree of nodes, and then converts those nodes to
Python values by its own rules.

Hydra reads the files in a user's `--config-dir` folders through this, and `bcibench reproduce` reads through
it the files that define published tables.
"""

import functools
import logging
import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from bcibench.errors import InputError
from bcibench.utils.text_encoding import decode_text

log = logging.getLogger(__name__)

_MAX_BYTES = 1 << 20  # 1 MB
# With YAML's aliases (`*name`), even a small file can unfold into more values than memory holds.
_MAX_VALUES = 100_000
_SPACES_PER_TAB = 4

# The keys whose values, at any depth, are names or codes. There `no` is not false, and 1.10 is not 1.1.
_KEY_OF_NAMES = re.compile(
    r"events|classes|target|(test_|train_)?(subjects|sessions|runs)|exclude|(exclude_)?channels|channel_names"
    r"|pattern|root|\w+_(column|stream|key|file)"
)
_INTEGER = re.compile(r"[-+]?\d+")
# Such as 1e-3, which PyYAML reads as text because it has no decimal point.
_NUMBER_WITH_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")
# Hydra's directive for where in the config a file's keys go, such as `# @package _global_`.
_PACKAGE_LINE = re.compile(r"^[ \t]*#[ \t]*@package[ \t]+(\S+)", re.MULTILINE)

# The places where a tab is only white space: in the indentation, after a colon, and at the end of a value.
_LAYOUT_WHITE_SPACE = re.compile(r"^[ \t]+|(?<=:)\t+|[ \t]+(?=#|$)", re.MULTILINE)
# Text between the typographic quotes that a word processor puts in, where it is a whole key or value.
_CURLY_QUOTES = re.compile(r"(?<=[\s\[{,])[“„‘](?P<text>[^“”‘’\n]*)[”“’](?=\s|[\]},:]|$)")
# Such as `root: "C:\new"`. Within double quotes, YAML takes a backslash for the start of an escape.
_WINDOWS_PATH = re.compile(
    r'^(?P<key>\s*(?:root|pattern|\w+_file):[ \t]+)"(?P<path>(?:[^"\\\n]*\\[^"\\\n])+[^"\\\n]*)"',
    re.MULTILINE,
)
# Such as `pattern: {subject}/*.edf`, whose first character means something else in YAML.
_UNQUOTED_PATH = re.compile(
    r"^(?P<key>\s*(?:pattern|\w+_file):[ \t]+)(?P<path>[{*?\[].*?)([ \t]+#.*|[ \t]*)$", re.MULTILINE
)


class YamlFile(NamedTuple):
    """What `read_yaml` found in a file."""

    content: dict[Any, Any]
    """The file's keys and values, as plain Python data."""
    package: str | None
    """The word after `# @package`, which tells Hydra where the keys go. None if there is no such line."""


def read_yaml(path: Path) -> YamlFile:
    """Read a user's YAML file of `key: value` lines. Raises an InputError if it cannot be understood."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is over 1 MB, too large for a config. Check that it is the right file.")
    try:
        text, encoding_was_guessed = decode_text(path.read_bytes())
        if encoding_was_guessed:
            _warn_of_guessed_encoding(path, text)
        text = _repair_text(text)
        loader = yaml.SafeLoader(text)
        root_node = loader.get_single_node()  # None for an empty file
        content = {} if root_node is None else _NodeConverter(loader, path).convert(root_node, is_name=False)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {error.encoding}. Save it again as UTF-8.") from None
    except RecursionError:
        raise InputError(f"{path} refers to itself, or nests too deeply. Write its values out.") from None
    except yaml.YAMLError as error:
        raise InputError(_explain_syntax_error(error, path, text)) from None
    if not isinstance(content, dict):
        raise InputError(
            f"{path}, line 1: it must hold lines of `key: value`, with a space after each colon."
        )
    package_line = _PACKAGE_LINE.search(text)
    return YamlFile(content, package_line[1] if package_line else None)


@functools.cache  # one command reads a file many times, and should warn only once
def _warn_of_guessed_encoding(path: Path, text: str) -> None:
    """Show the first line that a wrong guess would have garbled: the first that is not pure ASCII."""
    numbered_lines = enumerate(text.splitlines(), start=1)
    line_number, line = next((number, line) for number, line in numbered_lines if not line.isascii())
    log.warning(
        "%s is not UTF-8. Line %d was read as `%s`; if that is wrong, save the file as UTF-8.",
        path,
        line_number,
        line.strip(),
    )


def _repair_text(text: str) -> str:
    """Undo what editors and word processors do to a text, and quote the paths that YAML would misread."""
    text = re.sub(r"\r\n?", "\n", text)
    text = text.replace("\xa0", " ")  # no-break spaces
    text = text.replace("\ufeff", "")  # byte order marks
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    text = _LAYOUT_WHITE_SPACE.sub(lambda match: match[0].expandtabs(_SPACES_PER_TAB), text)
    text = _CURLY_QUOTES.sub(lambda match: _in_single_quotes(match["text"]), text)
    text = _WINDOWS_PATH.sub(_with_quoted_path, text)
    return _UNQUOTED_PATH.sub(_with_quoted_path, text)


def _in_single_quotes(text: str) -> str:
    """Quote text for YAML. Within single quotes only the quote itself is special, and it is doubled."""
    return "'" + text.replace("'", "''") + "'"


def _with_quoted_path(match: re.Match[str]) -> str:
    return match["key"] + _in_single_quotes(match["path"])


def _explain_syntax_error(error: yaml.YAMLError, path: Path, text: str) -> str:
    """Write the message for an error of PyYAML's: the line, what is wrong, and the usual remedies."""
    line_index = _line_of_error(error, text)
    lines = [*text.split("\n"), ""]  # the error may lie just past the last line
    problem = getattr(error, "problem", None) or "a stray character"
    return (
        f"{path}, line {line_index + 1}: `{lines[line_index].strip()}` is not valid YAML ({problem}). "
        "Put a space after each colon, indent alike with spaces, close each bracket, and put text with "
        "special characters in single quotes."
    )


def _line_of_error(error: yaml.YAMLError, text: str) -> int:
    """Find the line, counted from 0, that the user most likely has to change.

    PyYAML marks up to two places: where the unfinished construct began (the context), and where parsing
    failed (the problem). For an unclosed bracket or quote, the first is the helpful one. For a block of
    `key: value` lines, which may have begun far above, it is the second.
    """
    mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
    context = getattr(error, "context", None) or ""
    if "block mapping" in context:
        mark = getattr(error, "problem_mark", mark)
    if mark:
        return mark.line
    position = getattr(error, "position", 0)  # a forbidden character has only its offset in the text
    return text[:position].count("\n")


class _NodeConverter:
    """Converts the tree of nodes that PyYAML parsed from one file to dicts, lists, numbers and text.

    Where a method takes it, `is_name` says that the node stands under a key such as `events` or `subjects`,
    whose values are names and codes, and must keep their spelling. `_KEY_OF_NAMES` lists those keys.
    """

    def __init__(self, loader: yaml.SafeLoader, path: Path) -> None:
        self.loader = loader
        self.path = path
        self.n_values = 0

    def convert(self, node: yaml.Node, is_name: bool) -> Any:
        """Convert a node and all that it contains."""
        self.n_values += 1
        if self.n_values > _MAX_VALUES:
            raise self._error_at(node, f"the file unfolds to over {_MAX_VALUES:,} values. Use fewer aliases.")
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, is_name) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._convert_mapping(node, is_name)
        return self._convert_scalar(node, is_name)

    def _convert_scalar(self, node: yaml.Node, is_name: bool) -> Any:
        """Convert a single value. PyYAML's own reading (`construct_object`) is used where it is harmless."""
        text = node.value
        yaml_type = node.tag.rpartition(":")[2]  # what PyYAML takes it for: "int", "bool", "null", ...
        is_quoted_or_block = bool(getattr(node, "style", None))
        if is_quoted_or_block or yaml_type == "null":
            return self.loader.construct_object(node)
        if _INTEGER.fullmatch(text):
            number = int(text)  # 010 is ten, where YAML would read it as octal
            if is_name and text != str(number):
                return text  # subject 007 keeps its zeros
            return number
        # These stay text: a date, a lone `=` (the type "value"), and 1:30, which YAML reads as 90.
        if is_name or yaml_type in ("timestamp", "value") or ":" in text:
            return text
        if _NUMBER_WITH_EXPONENT.fullmatch(text):
            return float(text)
        return self.loader.construct_object(node)

    def _convert_mapping(self, node: yaml.MappingNode, is_name: bool) -> dict[Any, Any]:
        """Convert a map. Its keys stay text, except for whole numbers that are not names."""
        self._check_keys(node)
        self.loader.flatten_mapping(node)  # brings in the keys of `<<: *other`, which may be given again
        mapping: dict[Any, Any] = {}
        for key_node, value_node in node.value:
            key = key_node.value
            if node.flow_style and value_node.value == "" and ":" in key:
                # `{a:1}`, as one writes it on the command line. Without a space after the colon, YAML
                # reads that as the key "a:1" with no value.
                key, _, value_text = key.partition(":")
                value_node = self._unquoted_node(value_text)
            elif not is_name and key_node.tag.endswith(":int"):
                key = self.convert(key_node, is_name=False)
            holds_names = is_name or _KEY_OF_NAMES.fullmatch(str(key)) is not None
            mapping[key] = self.convert(value_node, holds_names)
        return mapping

    def _check_keys(self, node: yaml.MappingNode) -> None:
        """Refuse a key that is a list or a map, and a key that is given twice."""
        earlier_keys = set()
        for key_node, _ in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error_at(
                    key_node,
                    "a key cannot be a list or a map. Put text that begins with a bracket in single quotes.",
                )
            if key_node.value in earlier_keys:
                raise self._error_at(key_node, f"{key_node.value} is given twice. Remove one.")
            earlier_keys.add(key_node.value)

    def _unquoted_node(self, text: str) -> yaml.ScalarNode:
        """Make the node that PyYAML would have parsed, had `text` stood in the file without quotes."""
        tag = self.loader.resolve(yaml.ScalarNode, text, (True, False))  # (is unquoted, is quoted)
        return yaml.ScalarNode(tag, text)

    def _error_at(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {cause}")
