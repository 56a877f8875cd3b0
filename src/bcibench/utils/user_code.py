"""A user's own code: all that a class of theirs may run, and the classes in a folder that they point at."""

import ast
import functools
import importlib.util
import pickletools
import re
import sys
import sysconfig
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_STANDARD = Path(sysconfig.get_path("stdlib"))


def reachable(modules: Iterable[str], own_library: bool = False) -> tuple[dict[Path, str], list[str]]:
    """Follow imports from some modules, without running any.

    Returns the user's files with their modules' names (empty for a data file that a string in the code
    names), and the versions of the installed libraries that they import. With `own_library`, the
    modules themselves count as the user's even if they are installed.
    """
    files: dict[Path, str] = {}
    versions, seen, first = set(), set(), set(modules)
    waiting = sorted(first)
    while waiting:
        name = waiting.pop()
        top = name.partition(".")[0]
        if name in seen or top in ("bcibench", "__main__", ""):
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        spec = _find(name)
        if spec is None or not spec.has_location or spec.origin is None:
            continue
        path = Path(spec.origin)
        if any(folder in path.parts for folder in _LIBRARY_FOLDERS):
            versions.add(_version(top))
            if own_library and name in first:
                files[path] = ""
        elif not path.is_relative_to(_STANDARD):
            files[path] = name
            for word, is_text in _words(path, spec.parent or ""):
                if not is_text or named_file(f"{word.replace('.', '/')}.py", path.parent):
                    waiting += [word, f"{spec.parent}.{word}"] if is_text else [word]
                elif (data := named_file(word, path.parent)) is not None:
                    files.setdefault(data, "")
    return files, sorted(versions)


def named_file(text: object, folder: Path) -> Path | None:
    """The file that a string names, beside the code or from the working folder."""
    if isinstance(text, str | Path) and Path(text).suffix:
        for path in (folder / text, Path(text).absolute()):
            with suppress(OSError, ValueError):
                if path.is_file():
                    return path
    return None


def names_in(pickled: bytes) -> set[str]:
    """The strings of a pickle that may be modules: those that its code refers to, or imports later."""
    words = {value for _, value, _ in pickletools.genops(pickled) if isinstance(value, str)}
    return {
        word for word in words if len(word) < 200 and all(part.isidentifier() for part in word.split("."))
    }


def import_token(name: str, path: Path) -> str:
    """Empty, unless the file changed while this process ran, so that the loaded module may be older.

    Then it names this very import, and what the process computes is never taken for the file's result.
    """
    import psutil

    spec = getattr(sys.modules.get(name), "__spec__", None)
    started = psutil.Process().create_time() + 1  # Linux rounds it down by up to a second
    if spec is None or path.stat().st_mtime < started:
        return ""
    return str(vars(spec).setdefault("_bcibench_token", uuid.uuid4().hex))


def _find(name: str) -> ModuleSpec | None:
    if spec := getattr(sys.modules.get(name), "__spec__", None):
        return spec
    parent = name.rpartition(".")[0]
    with suppress(ImportError, ValueError, KeyError):
        if not parent:
            return importlib.util.find_spec(name)
        if (package := _find(parent)) and package.submodule_search_locations:
            return PathFinder.find_spec(name, list(package.submodule_search_locations))
    return None


def _words(path: Path, package: str) -> Iterator[tuple[str, bool]]:
    """What a file imports anywhere in it, and its short strings, marked as text."""
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError):  # a compiled module, say
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from ((f"{base}.{alias.name}", False) for alias in node.names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and 0 < len(node.value) < 200:
            yield node.value, True


@functools.cache
def _version(top: str) -> str:
    with suppress(metadata.PackageNotFoundError):
        return f"{top} {metadata.version(top)}"
    return f"{top} {[metadata.version(name) for name in _distributions().get(top, [])]}"


_distributions = functools.cache(metadata.packages_distributions)


def is_within(dotted: str, folders: Sequence[Path]) -> bool:
    """Whether importing this name would import a module or package at the top of one of the folders."""
    places: list[str] = []
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(dotted.partition(".")[0]):  # of a top name, this imports nothing
            places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
    tops = (Path(place).parent if Path(place).stem == "__init__" else Path(place) for place in places)
    return any(top.parent in folders for top in tops)


def named_in_yaml(folders: Sequence[Path]) -> list[str]:
    texts = (
        path.read_text(errors="replace")
        for folder in folders
        for path in folder.glob("*/*.yaml")
        if path.name != "config.yaml"
    )
    return [name for text in texts for name in re.findall(r"_target_:\s*['\"]?([\w.]+)", text)]


def own_class(name: str, own: Sequence[Path | type]) -> type | None:
    """The class of this name among `own`, or in the Python files and the YAML of the folders there."""
    for kind in own:
        if isinstance(kind, type) and kind.__name__ == name:
            return kind
    folders = [each for each in own if isinstance(each, Path)]
    modules = [dotted.rpartition(".")[0] for dotted in named_in_yaml(folders) if dotted.endswith(f".{name}")]
    defines = re.compile(rf"^class {re.escape(name)}\b", re.MULTILINE)
    modules += [
        path.stem
        for folder in folders
        for path in sorted(folder.glob("*.py"))
        if defines.search(path.read_text(errors="replace"))
    ]
    return getattr(importlib.import_module(modules[0]), name, None) if modules else None
