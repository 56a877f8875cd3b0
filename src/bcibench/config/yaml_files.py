"""YAML as people type and save it: read as they meant it, or refused by its line."""

import functools
import logging
import re
from pathlib import Path
from typing import Any

import yaml

from bcibench.errors import InputError
from bcibench.utils.text_encoding import decoded

_MAX_BYTES = 1 << 20
_MOST_VALUES = 100_000  # aliases can multiply a small file
# Under these keys stand names and codes, so `no` is not false, nor 1.10 a number.
_NAMES = re.compile(
    r"events|classes|target|(test_|train_)?(subjects|sessions|runs)|exclude|(exclude_)?channels|channel_names"
    r"|pattern|root|\w+_(column|stream|key|file)"
)
_UNQUOTED_PATH = re.compile(r"^(\s*(?:pattern|\w+_file):[ \t]+)([{*?\[].*?)([ \t]+#.*|[ \t]*)$", re.MULTILINE)
_WINDOWS_PATH = re.compile(
    r'^(\s*(?:root|pattern|\w+_file):[ \t]+)"((?:[^"\\\n]*\\[^"\\\n])+[^"\\\n]*)"', re.MULTILINE
)
_CURLY_QUOTES = re.compile(r"(?<=[\s\[{,])[“„‘]([^“”‘’\n]*)[”“’](?=\s|[\]},:]|$)")
log = logging.getLogger(__name__)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")


def read_yaml(path: Path) -> tuple[Any, str | None]:
    """The content as plain data, and the package that a `# @package` line names."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is over 1 MB, too large for a config. Check that it is the right file.")
    try:
        text, guessed = decoded(path.read_bytes())
        if guessed:
            _warn_once(path, text)
        text = _mended(text)
        loader = yaml.SafeLoader(text)
        root = loader.get_single_node()
        content = {} if root is None else _Builder(loader, path).value(root, False)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {error.encoding}. Save it again as UTF-8.") from None
    except RecursionError:
        raise InputError(f"{path} refers to itself, or nests too deeply. Write its values out.") from None
    except yaml.YAMLError as error:
        raise InputError(_explained(error, path, text)) from None
    if not isinstance(content, dict):
        raise InputError(
            f"{path}, line 1: it must hold lines of `key: value`, with a space after each colon."
        )
    package = re.search(r"^[ \t]*#[ \t]*@package[ \t]+(\S+)", text, re.MULTILINE)
    return content, package[1] if package else None


@functools.cache  # a config is composed many times
def _warn_once(path: Path, text: str) -> None:
    number, line = next((n, line) for n, line in enumerate(text.splitlines(), 1) if not line.isascii())
    log.warning(
        "%s is not UTF-8. Line %d was read as `%s`; if that is wrong, save the file as UTF-8.",
        path,
        number,
        line.strip(),
    )


def _mended(text: str) -> str:
    """Undo what editors and word processors do, and quote the paths that YAML would take apart."""

    def quoted(words: str) -> str:
        return "'" + words.replace("'", "''") + "'"

    text = re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").replace("\ufeff", "").rstrip("\0\x1a")
    text = re.sub(
        r"^[ \t]+|(?<=:)\t+|[ \t]+(?=#|$)", lambda found: found[0].expandtabs(4), text, flags=re.MULTILINE
    )
    text = _CURLY_QUOTES.sub(lambda found: quoted(found[1]), text)
    text = _WINDOWS_PATH.sub(lambda found: found[1] + quoted(found[2]), text)
    return _UNQUOTED_PATH.sub(lambda found: found[1] + quoted(found[2]), text)


def _explained(error: yaml.YAMLError, path: Path, text: str) -> str:
    mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
    if "block mapping" in (getattr(error, "context", None) or ""):
        mark = getattr(error, "problem_mark", mark)
    line = mark.line if mark else text[: getattr(error, "position", 0)].count("\n")
    shown = [*text.split("\n"), ""][line].strip()
    return (
        f"{path}, line {line + 1}: `{shown}` is not valid YAML "
        f"({getattr(error, 'problem', None) or 'a stray character'}). "
        "Put a space after each colon, indent alike with spaces, close each bracket, and put text with "
        "special characters in single quotes."
    )


class _Builder:
    def __init__(self, loader: yaml.SafeLoader, path: Path) -> None:
        self.loader, self.path, self.count = loader, path, 0

    def refuse(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {cause}")

    def value(self, node: yaml.Node, is_name: bool) -> Any:
        self.count += 1
        if self.count > _MOST_VALUES:
            raise self.refuse(node, f"the file unfolds to over {_MOST_VALUES:,} values. Use fewer aliases.")
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, is_name) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, is_name)
        text, kind = node.value, node.tag.rpartition(":")[2]
        if getattr(node, "style", None) or kind == "null":
            return self.loader.construct_object(node)
        if re.fullmatch(r"[-+]?\d+", text):  # 010 is ten, not eight
            return text if is_name and text != str(int(text)) else int(text)
        if is_name or kind in ("timestamp", "value") or ":" in text:
            return text
        return float(text) if _NUMBER.fullmatch(text) else self.loader.construct_object(node)

    def _mapping(self, node: yaml.MappingNode, is_name: bool) -> dict[Any, Any]:
        own = [key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
        for index, (key, _) in enumerate(node.value):
            if not isinstance(key, yaml.ScalarNode):
                raise self.refuse(key, "text that begins with a bracket goes in single quotes.")
            if key.value in own[:index]:
                raise self.refuse(key, f"{key.value} is given twice. Remove one.")
        self.loader.flatten_mapping(node)
        found: dict[Any, Any] = {}
        for key, value in node.value:
            name = key.value
            if node.flow_style and value.value == "" and ":" in name:  # {a:1}, as on the command line
                name, _, text = name.partition(":")
                value = yaml.ScalarNode(self.loader.resolve(yaml.ScalarNode, text, (True, False)), text)
            elif not is_name and key.tag.endswith(":int"):
                name = self.value(key, False)
            found[name] = self.value(value, is_name or _NAMES.fullmatch(str(name)) is not None)
        return found
