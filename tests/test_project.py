"""The docs and the configs keep up with the code."""

import re
import runpy
from pathlib import Path

import pytest

import bcibench
from bcibench.commands.options import own_docs
from bcibench.config.building import build_experiment
from bcibench.config.composition import GROUPS, choices, composed
from bcibench.models.base import Model
from bcibench.settings import Settings

ROOT = Path(__file__).parents[1]
WRITER = runpy.run_path(str(ROOT / "scripts/write_options.py"))


def descendants(kind):
    return {kind}.union(*map(descendants, kind.__subclasses__()))


def test_the_options_page_is_current():
    assert WRITER["page"]() == WRITER["PAGE"].read_text(), "run `make docs`"


def test_the_reference_is_current_and_whole():
    writer = runpy.run_path(str(ROOT / "scripts/write_reference.py"))
    assert writer["page"]() == writer["PAGE"].read_text(), "run `make docs`"
    assert set(bcibench.__all__) <= set(" ".join(writer["SECTIONS"].values()).split())


def test_every_option_is_documented():
    WRITER["page"]()
    for kind in descendants(Settings):
        if kind.__module__.startswith("bcibench.") and not kind.__module__.endswith("definition"):
            documented = {
                name for owner in kind.__mro__ if issubclass(owner, Settings) for name in own_docs(owner)
            }
            for name in kind.model_fields:
                assert name in documented, (kind, name)


def test_every_model_has_a_yaml_file_and_so_a_row_in_the_docs_and_the_battery():
    leaves = {kind for kind in Model.kinds().values() if not kind.__abstractmethods__}
    assert {kind.__name__ for kind in leaves - set(WRITER["classes"]("model"))} == {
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
    for name in choices(group):
        if name == "combined":
            name = "{a:synthetic,b:synthetic}"
        root = ["dataset.root=."] * (group == "dataset" and "synthetic" not in name)
        assert build_experiment(composed([f"{group}={name}", *needs.get(name, []), *root]))[0].describe()


def test_links_between_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            found = page.parent / target if target else page
            assert found.exists(), (page.name, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", found.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], (
                    page.name,
                    anchor,
                )
