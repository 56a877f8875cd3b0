"""Finding a user's own Python code: the files that a class of theirs depends on, and a class by its name.

Finding the files serves the cache. A result that was computed with a user's network may be reused only if
none of the files behind that network has changed, so `digests.py` fingerprints all that `follow_imports`
finds.

Finding a class serves the loading of saved decoders (trained models) and stored configs. Such a file names a
user's class, but may come from someone else, so it must not decide what gets imported. The class is looked
for only among the classes that the user passed, and in the folders of `--config-dir` ("config folders").
"""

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
from typing import NamedTuple

_INSTALLED_LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
# A string of this many characters or more is not taken for the name of a module or file.
_NAME_LENGTH_LIMIT = 200
# A YAML line such as `_target_: my_net.MyNet`, by which a config names a class. It captures the dotted name.
_YAML_TARGET = re.compile(r"_target_:\s*['\"]?([\w.]+)")


class CodeDependencies(NamedTuple):
    """All that some modules depend on, besides bcibench and Python's standard library."""

    files: dict[Path, str]
    """The user's files, each with its module's name. That is "" for a data file or an installed file."""
    library_versions: list[str]
    """The installed libraries, sorted, each as its name and version: "numpy 2.1.0". One that is imported by
    another name than it is installed by has a list of versions: "sklearn ['1.5.2']"."""


class _Mention(NamedTuple):
    """Something in a source file that may lead to another file."""

    text: str
    is_import: bool
    """True for the dotted name in an import statement, and False for a string in the code."""


def follow_imports(modules: Iterable[str], include_installed: bool = False) -> CodeDependencies:
    """Find what the named modules import, directly or indirectly, by reading their source.

    No module is run, so an import or a data file whose name is computed at run time is missed. A name that is
    not a module is skipped. The search goes through the user's files, and stops at an installed library, of
    which only the version is noted. With `include_installed`, the files of the named modules themselves are
    listed even if they are installed, since a user may have installed their own package.
    """
    starting_modules = set(modules)
    files: dict[Path, str] = {}
    library_versions = set()
    visited = set()
    to_visit = sorted(starting_modules)
    while to_visit:
        name = to_visit.pop()
        top_level_name = name.partition(".")[0]
        if name in visited or top_level_name in ("bcibench", "__main__", ""):
            continue
        visited.add(name)
        to_visit.append(name.rpartition(".")[0])  # importing a.b also runs a

        spec = _find_module(name)
        if spec is None or not spec.has_location or spec.origin is None:
            continue
        path = Path(spec.origin)
        if any(folder in path.parts for folder in _INSTALLED_LIBRARY_FOLDERS):
            library_versions.add(_name_and_version(top_level_name))
            if include_installed and name in starting_modules:
                files[path] = ""
        elif not path.is_relative_to(_STANDARD_LIBRARY):
            files[path] = name
            imported_modules, data_files = _direct_dependencies(path, spec.parent or "")
            to_visit += imported_modules
            for data_file in data_files:
                files.setdefault(data_file, "")
    return CodeDependencies(files, sorted(library_versions))


def _direct_dependencies(path: Path, package: str) -> tuple[list[str], list[Path]]:
    """List the modules that one source file may import, and the data files that its strings name."""
    modules = []
    data_files = []
    for text, is_import in _find_mentions(path, package):
        if is_import:
            modules.append(text)
        elif find_named_file(f"{text.replace('.', '/')}.py", path.parent):
            # The string names a Python file, as in import_module("layers"), perhaps within the package.
            modules += [text, f"{package}.{text}"]
        else:
            data_file = find_named_file(text, path.parent)
            if data_file is not None:
                data_files.append(data_file)
    return modules, data_files


def _find_mentions(path: Path, package: str) -> Iterator[_Mention]:
    """Yield a source file's imports, also those inside functions, and its short strings.

    `from a import b` yields "a.b", since b may be a module. Relative imports start from `package`.
    """
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError):  # a compiled module, for example
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield _Mention(alias.name, is_import=True)
        elif isinstance(node, ast.ImportFrom):
            written_name = "." * node.level + (node.module or "")
            try:
                module = importlib.util.resolve_name(written_name, package)
            except ImportError:  # a relative import that leads outside any package
                continue
            for alias in node.names:
                yield _Mention(f"{module}.{alias.name}", is_import=True)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and _is_short(node.value):
            yield _Mention(node.value, is_import=False)


def _is_short(text: str) -> bool:
    """Whether a string has a length that the name of a module or file could have."""
    return 0 < len(text) < _NAME_LENGTH_LIMIT


def _find_module(name: str) -> ModuleSpec | None:
    """Find where a module is, or return None. Unlike `find_spec`, this never imports its parent package."""
    loaded_spec = getattr(sys.modules.get(name), "__spec__", None)
    if loaded_spec:
        return loaded_spec
    parent_name = name.rpartition(".")[0]
    with suppress(ImportError, ValueError, KeyError):
        if not parent_name:
            return importlib.util.find_spec(name)
        parent_spec = _find_module(parent_name)
        if parent_spec and parent_spec.submodule_search_locations:
            return PathFinder.find_spec(name, list(parent_spec.submodule_search_locations))
    return None


@functools.cache
def _name_and_version(top_level_name: str) -> str:
    """Describe the installed library that is imported by this name, as in "numpy 2.1.0"."""
    with suppress(metadata.PackageNotFoundError):
        return f"{top_level_name} {metadata.version(top_level_name)}"
    # It was installed under another name, as sklearn is by scikit-learn, and perhaps by several packages.
    distributions = _distributions_by_import_name().get(top_level_name, [])
    return f"{top_level_name} {[metadata.version(name) for name in distributions]}"


_distributions_by_import_name = functools.cache(metadata.packages_distributions)


def find_named_file(text: object, folder: Path) -> Path | None:
    """Return the file that a value names, if it is a path with a suffix and that file exists; else None.

    A relative path is tried first in `folder`, and then in the working folder.
    """
    if not isinstance(text, str | Path) or not Path(text).suffix:
        return None
    for path in (folder / text, Path(text).absolute()):
        with suppress(OSError, ValueError):  # arbitrary text may be too long for a path, for example
            if path.is_file():
                return path
    return None


def find_short_strings(pickled: bytes) -> set[str]:
    """Find the strings in a pickle that could name a module or file, without unpickling it.

    They include the modules that the pickled code refers to, and those that it imports when it runs.
    `digests.py` pickles a user's class or object, and passes these names to `follow_imports`.
    """
    arguments = (argument for _, argument, _ in pickletools.genops(pickled))
    return {text for text in arguments if isinstance(text, str) and _is_short(text)}


def is_dotted_name(text: str) -> bool:
    """Whether a string has the form of a module's name, such as "my_package.layers"."""
    return all(part.isidentifier() for part in text.split("."))


def get_stale_import_token(module_name: str, path: Path) -> str:
    """Return a random token if a loaded module may be older than its file `path`, and else "".

    If a user edits a file while their sweep runs, the sweep goes on with the old code, while a digest
    of the file describes the new code. Adding the token to that digest keeps the old code's results from
    being reused as the new code's. The token stays the same until the module is imported again.
    """
    import psutil

    spec = getattr(sys.modules.get(module_name), "__spec__", None)
    process_start_time = psutil.Process().create_time() + 1  # Linux rounds it down by up to a second
    if spec is None or path.stat().st_mtime < process_start_time:
        return ""
    # Each import makes a new spec, so a token that is kept on the spec lasts as long as that import.
    return str(vars(spec).setdefault("_bcibench_token", uuid.uuid4().hex))


def is_imported_from(dotted_name: str, folders: Sequence[Path]) -> bool:
    """Whether a name such as "my_net.MyNet" would be imported from a module or package in these folders.

    That module or package must lie directly in one of them. Nothing is imported to find out. The answer
    decides whether a name in a stored config or a saved estimator is the user's, and so may be imported.
    """
    for location in _find_locations(dotted_name.partition(".")[0]):
        path = Path(location)
        module_or_package = path.parent if path.stem == "__init__" else path
        if module_or_package.parent in folders:
            return True
    return False


def _find_locations(top_level_name: str) -> list[str]:
    """The file that importing a name without dots would run, or the folders of a namespace package."""
    try:
        spec = importlib.util.find_spec(top_level_name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    if spec.origin:
        return [spec.origin]
    return list(spec.submodule_search_locations or ())


def list_yaml_targets(folders: Sequence[Path]) -> list[str]:
    """List the dotted names that follow `_target_:` in the files GROUP/NAME.yaml of these config folders."""
    targets = []
    for folder in folders:
        for path in folder.glob("*/*.yaml"):
            # A config.yaml is the stored config in a run's output folder, which the user did not write.
            if path.name != "config.yaml":
                targets += _YAML_TARGET.findall(path.read_text(errors="replace"))
    return targets


def find_user_class(name: str, sources: Sequence[Path | type]) -> type | None:
    """Find the user's class with a bare name such as "MyNet". Returns None if there is none.

    `sources` holds what the user supplied: classes, which are tried first, and config folders. In those, a
    YAML file that names the class comes before a Python file that defines it. Only one module is imported.
    The caller must have put the folders on sys.path, with `make_importable` in config/user_folders.py.
    """
    for source in sources:
        if isinstance(source, type) and source.__name__ == name:
            return source
    folders = [source for source in sources if isinstance(source, Path)]
    modules = [
        target.rpartition(".")[0] for target in list_yaml_targets(folders) if target.endswith(f".{name}")
    ]
    class_definition = re.compile(rf"^class {re.escape(name)}\b", re.MULTILINE)
    for folder in folders:
        for path in sorted(folder.glob("*.py")):
            if class_definition.search(path.read_text(errors="replace")):
                modules.append(path.stem)
    if not modules:
        return None
    return getattr(importlib.import_module(modules[0]), name, None)
