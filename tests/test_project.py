"""The source keeps to the project's rules, and the docs and the configs keep up with it."""

import ast
import importlib
import re
import runpy
import sys
import tomllib
from collections import Counter
from importlib import metadata
from itertools import chain
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import bcibench
from bcibench.commands.options import read_option_docs
from bcibench.config.building import build_experiment
from bcibench.config.composition import compose_config
from bcibench.config.groups import GROUPS, list_choices
from bcibench.models.base import Model
from bcibench.settings import Settings

ROOT = Path(__file__).parents[1]
WRITER = runpy.run_path(str(ROOT / "scripts/write_options.py"))


def test_no_module_has_an_underscore_or_uses_anothers_private_name():
    for path in (ROOT / "src").rglob("*.py"):
        parts = path.relative_to(ROOT).parts
        assert not any(is_private(part.removesuffix(".py")) for part in parts), path
        tree, imported = ast.parse(path.read_text(encoding="utf-8")), set()
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bcibench"):
                assert not any(is_private(alias.name) for alias in node.names), (path, node.lineno)
                imported |= {alias.asname or alias.name for alias in node.names}
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in imported:
                assert not is_private(node.attr), (path, node.lineno)


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_two_classes_share_a_name():
    sources = "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py"))
    counts = Counter(re.findall(r"^class ([A-Z]\w*)", sources, re.MULTILINE))
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_library_that_the_source_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["version"] == bcibench.__version__
    extras = [lines for extra, lines in project["optional-dependencies"].items() if extra != "dev"]
    declared = {canonicalize_name(Requirement(line).name) for line in chain(project["dependencies"], *extras)}
    sources = "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py"))
    imported = set(
        re.findall(r"^ *(?:import (\w+)[\w.]*(?: as \w+)?$|from (\w+)[\w.]* import )", sources, re.MULTILINE)
    )
    distributions = metadata.packages_distributions()
    for module in set(chain(*imported)) - {"", "bcibench", *sys.stdlib_module_names}:
        assert {canonicalize_name(name) for name in distributions.get(module, [module])} & declared, module


def test_shipped_yaml_names_only_public_classes():
    for path in (ROOT / "conf").rglob("*.yaml"):
        for package, name in re.findall(r"_target_: bcibench\.(\S+)\.(\w+)", path.read_text()):
            assert name in getattr(bcibench, package).__all__, path


def descendants(kind):
    return {kind}.union(*map(descendants, kind.__subclasses__()))


def test_the_options_page_is_current():
    assert WRITER["page"]() == WRITER["PAGE"].read_text(), "run `make docs`"


def test_the_reference_is_current_and_whole():
    writer = runpy.run_path(str(ROOT / "scripts/write_reference.py"))
    assert writer["page"]() == writer["PAGE"].read_text(), "run `make docs`"
    packages = [
        importlib.import_module(f"bcibench.{path.parent.name}")
        for path in ROOT.glob("src/bcibench/*/__init__.pyi")
    ]
    for package in [bcibench, *packages]:
        for name in package.__all__:
            assert re.search(
                rf"^### ([\w.]+\.)?{name}$|`{package.__name__}\.{name}`",
                writer["PAGE"].read_text(),
                re.MULTILINE,
            ), name


def test_every_option_is_documented():
    WRITER["page"]()
    for kind in descendants(Settings):
        if kind.__module__.startswith("bcibench.") and not kind.__module__.endswith("definition"):
            documented = {
                name
                for owner in kind.__mro__
                if issubclass(owner, Settings)
                for name in read_option_docs(owner)
            }
            for name in kind.model_fields:
                assert name in documented, (kind, name)


def test_every_model_has_a_yaml_file_and_so_a_row_in_the_docs_and_the_battery():
    leaves = {kind for kind in Model.kinds().values() if not kind.__abstractmethods__}
    assert {kind.__name__ for kind in leaves - set(WRITER["list_classes"]("model"))} == {
        "CustomNetwork",
        "Estimator",
        "Model",
    }


@pytest.mark.parametrize("group", GROUPS)
def test_every_choice_builds(group):
    needs = {
        "subject_holdout": ["protocol.test_subjects=[1]"],
        "moabb": ["dataset.name=x"],
        "files": ["dataset.events={a:1}"],
    }
    for name in list_choices(group):
        if name == "combined":
            name = "{a:synthetic,b:synthetic}"
        root = ["dataset.root=."] * (group == "dataset" and "synthetic" not in name)
        assert build_experiment(compose_config([f"{group}={name}", *needs.get(name, []), *root]))[
            0
        ].describe()


def test_links_between_the_docs_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            found = page.parent / target if target else page
            assert found.exists(), (page.name, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", found.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], (
                    page.name,
                    anchor,
                )
