"""Every public name of every release still imports, and takes the arguments that it took."""

import dataclasses
import importlib
import inspect
import pickle

import pytest

import bcibench
from bcibench.compat.import_hook import present_path
from bcibench.compat.moved_modules import MOVED_MODULES
from bcibench.compat.moved_names import MOVED_NAMES
from promises.records import RELEASES, read_record
from support.cli import SMALL

NAMES = {release: read_record(release, "names.json") for release in RELEASES}


def check_arguments(function, released):
    positional, _, keywords = (part.split() for part in released.partition("*"))
    now = inspect.signature(function)
    order = [name for name in now.parameters if name not in ("self", "cls")]
    before = [name for name in positional if name not in ("self", "cls")]
    assert order[: len(before)] == [name.rstrip("=") for name in before], function
    own = ["self"] if "self" in now.parameters else []
    for names in (before + keywords, [name for name in before + keywords if not name.endswith("=")]):
        now.bind(**dict.fromkeys([*own, *(name.rstrip("=") for name in names)]))


def check_class(kind, members):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    if kind is bcibench.Result:  # users read one and never make one, so its private field may stand anywhere
        fields = [name for name in fields if not name.startswith("_")]
    released = [name for name in members if name in fields]
    assert [name for name in fields if name in released] == released
    assert "__init__" in members or len(kind.__mro__) > 2 or fields[: len(released)] == released
    for name, arguments in members.items():
        if arguments is not None:
            check_arguments(getattr(kind, name), arguments)
        else:
            declared = (vars(owner).get("__annotations__", {}) for owner in kind.__mro__)
            assert any(name in names for names in declared) or hasattr(kind, name), (kind, name)


@pytest.mark.parametrize(
    ("release", "module"), [(release, module) for release in RELEASES for module in NAMES[release]]
)
def test_a_released_module_has_its_names(release, module):
    imported = importlib.import_module(module)
    for name, released in NAMES[release][module].items():
        value = getattr(imported, name)
        if isinstance(released, dict):
            check_class(value, released)
        elif released is not None:
            check_arguments(getattr(value, "py_func", value), released)


def test_a_star_import_of_bcibench_gives_the_released_names():
    assert NAMES["060467a"]["bcibench"].keys() <= set(bcibench.__all__)


def test_the_tables_forward_only_what_was_released():
    released = {}
    for release in RELEASES:
        for module, names in NAMES[release].items():
            released.setdefault(module.removeprefix("bcibench."), set()).update(names)
    for module in {*MOVED_MODULES, *MOVED_NAMES}:
        if "._" not in f".{module}":  # a private module is forwarded because stored files name it
            assert module in released
            assert {name for name in MOVED_NAMES.get(module, {}) if name[0] != "_"} <= released[module]


def test_a_moved_name_is_the_very_object_that_its_present_path_names():
    for module, names in MOVED_NAMES.items():
        for name in names:
            home, _, present_name = present_path(f"bcibench.{module}.{name}").rpartition(".")
            old = getattr(importlib.import_module(f"bcibench.{module}"), name)
            assert old is getattr(importlib.import_module(home), present_name) or name == "log", (
                module,
                name,
            )


def test_every_form_of_import_is_forwarded():
    import bcibench.commands.tables.definition
    from bcibench.models import fast
    from bcibench.models.fast import Dropout

    assert fast.Dropout is Dropout is importlib.import_module(Dropout.__module__).Dropout
    assert "physionet_global" in bcibench.commands.tables.definition.table_files()
    star = {}
    exec("from bcibench.tracking.lookup import *; from bcibench.garbage import *", star)
    assert {"Found", "find_decoder", "freeze_imports"} <= star.keys()
    assert pickle.loads(b"cbcibench.models.fast\nDropout\n.") is Dropout
    with pytest.raises(ImportError):
        from bcibench.garbage import nothing  # noqa: F401


@pytest.mark.slow
def test_functions_that_printed_and_returned_a_status_still_do(tmp_path, capsys):
    from bcibench.commands.arguments import parse_arguments
    from bcibench.commands.sweeps.launching import sweeper_for
    from bcibench.commands.tables.definition import Definition
    from bcibench.commands.tables.running import reproduce

    with sweeper_for([], [], tmp_path / "grid") as sweeper:
        assert sweeper.sweep([*SMALL.split(), "model=csp_lda,deep_convnet"]) == 1
    assert "model=deep_convnet" in capsys.readouterr().out
    table = Definition(title="Mine", rows=[{"name": "CSP", "overrides": ["model=csp_lda"]}])
    assert reproduce("mine", table, parse_arguments([*SMALL.split(), f"out={tmp_path}/table"])) == 0
    assert "will run: 48 trials" in capsys.readouterr().out
