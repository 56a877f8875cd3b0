"""YAML as people type and save it."""

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from bcibench.config.composition import compose_config
from bcibench.config.yaml_files import read_yaml
from bcibench.errors import InputError
from support.cli import bcibench, refusal
from support.signals import recording, write_csv

HEAD = "_target_: bcibench.data.datasets.user_files.Files\nroot: data\nwindow: [0, 1]\n"
USUAL = "pattern: '{subject}/*.csv'\nevents: {a: 1, b: 2}\n"


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for subject in (8, 10):
        write_csv(tmp_path / "data" / f"{subject:03d}" / "r.csv", recording(22, seed=subject))
    (tmp_path / "conf" / "dataset").mkdir(parents=True)
    return tmp_path / "conf" / "dataset" / "mine.yaml"


@pytest.mark.parametrize(
    ("text", "encoding", "subjects", "classes"),
    [
        (USUAL + "subjects: [010]", "utf-8", "10", "a b"),
        (USUAL + "exclude: [010]", "utf-8", "8", "a b"),
        ("pattern: {subject}/*.csv\nevents: {yes: 1, no: 2}", "utf-8", "8 10", "yes no"),
        (USUAL.replace("a:", "Füße:"), "cp1252", "8 10", "Füße b"),
        (USUAL.replace("a:", "Füße:").replace("\n", "\r\n"), "utf-16", "8 10", "Füße b"),
    ],
)
def test_a_dataset_means_what_was_typed(mine, text, encoding, subjects, classes):
    mine.write_bytes((HEAD + text).encode(encoding))
    done = bcibench("inspect --config-dir conf dataset=mine")
    assert ("Line 5 was read as `events: {Füße" in done.stderr) == (encoding == "cp1252")
    assert done.result["trials"] == {
        subject: dict.fromkeys(classes.split(), 5) for subject in subjects.split()
    }


@pytest.mark.parametrize("line", ["subjects: [8", "window: [0, 2]", "  exclude: [8]"])
def test_a_mistake_is_named_by_its_line(mine, line):
    mine.write_text(HEAD + USUAL + line + "\n")
    assert "mine.yaml, line 6" in refusal("inspect --config-dir conf dataset=mine")


WORDS = st.text("abcXY_ é:#'-", min_size=1, max_size=6)
VALUES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | WORDS
TREES = st.recursive(
    VALUES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3)
)


@given(st.dictionaries(WORDS, TREES, min_size=1, max_size=3), st.booleans())
def test_what_pyyaml_writes_is_read_back(tmp_path_factory, content, flow):
    path = tmp_path_factory.getbasetemp() / "written.yaml"
    path.write_text(yaml.safe_dump(content, default_flow_style=flow, allow_unicode=True), encoding="utf-8")
    assert read_yaml(path)[0] == content


def test_aliases_cannot_blow_a_file_up(tmp_path):
    lines = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(9)]
    (tmp_path / "a.yaml").write_text("\n".join(["a0: &a0 1", *lines]))
    with pytest.raises(InputError, match="aliases"):
        read_yaml(tmp_path / "a.yaml")


@pytest.mark.parametrize("without", ["~experiment", "experiment=null"])
def test_a_recipe_can_be_taken_back(without):
    assert compose_config(["experiment=demo", without, "search=null"]) == compose_config([])


def test_a_model_can_be_given_by_its_class_alone():
    target = "bcibench.models.classical.KNN"
    assert compose_config(["~model", f"model._target_={target}"])["model"] == {"_target_": target}
