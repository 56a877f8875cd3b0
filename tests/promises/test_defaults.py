"""The commands, flags, options, choices and defaults of release 060467a still hold. More may be added."""

import pytest
import yaml

from promises import list_options
from promises.list_options import printed, resolved_options
from promises.records import read_record

ARGUMENTS, COMMANDS, CHOICES, SEARCHES, CLASS_FILES = (
    read_record("060467a", f"{name}.json")
    for name in ("arguments", "commands", "choices", "searches", "classes")
)
QUICK = ("", "dataset=combined", "preprocessing=running_align", "preprocessing=running_centre")


def assert_holds(released, present, where=""):
    """Each released key is still there, with its value. A class may have moved, so `_target_` may differ."""
    if not isinstance(released, dict):
        assert present == released, where
        return
    for key, value in released.items():
        assert key in present, f"{where}.{key} is gone"
        if key != "_target_":
            assert_holds(value, present[key], f"{where}.{key}")


def mostly_slow(lines):
    """Composing a config takes a fraction of a second, so only the lines in QUICK are quick tests."""
    return [
        pytest.param(line, marks=() if line.partition(" ")[0] in QUICK else pytest.mark.slow)
        for line in lines
    ]


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_function_or_class_has_the_defaults_that_it_had(name):
    assert_holds(ARGUMENTS[name], list_options.argument_defaults(name))


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_has_the_options_and_defaults_that_it_had(command):
    present = list_options.command_options(command)
    for key, default in COMMANDS[command].items():
        assert key in present
        if default != "required":  # a required option may gain a default
            assert_holds(default, present[key], key)


def test_the_flags_have_their_short_and_long_forms(tmp_path):
    assert printed("--version").startswith("bcibench ")
    assert printed("-h") == printed("--help") == printed("help")
    assert printed("run", "-h") == printed("run", "--help")
    (tmp_path / "training").mkdir()
    (tmp_path / "training/mine.yaml").write_text("epochs: 7\n")
    for flags in (["-c", "-cd", tmp_path], ["--cfg", "job", f"--config-dir={tmp_path}"]):
        config = yaml.safe_load(printed("run", *flags, "training=mine", "tracking.experiment=mine"))
        assert config["training"]["epochs"] == 7


@pytest.mark.parametrize("line", mostly_slow(CHOICES))
def test_a_choice_resolves_to_the_options_that_it_did(line):
    released, present = CHOICES[line], resolved_options(line)
    assert_holds(released, present)
    if line.startswith("preprocessing="):
        assert list(present) == list(released), "the steps or their order changed"
    elif "preprocessing" in released:
        assert list(present["preprocessing"]) == list(released["preprocessing"])


@pytest.mark.slow
@pytest.mark.parametrize("choice", SEARCHES)
def test_a_search_has_the_space_and_options_that_it_had(choice):
    assert_holds(SEARCHES[choice], list_options.search_options(choice))


@pytest.mark.parametrize("line", mostly_slow(CLASS_FILES))
def test_a_users_copy_of_a_shipped_yaml_file_still_builds(line, tmp_path):
    """The copy names its class by the released path, even where that was a private one."""
    choice, *required = line.split()
    group = choice.partition("=")[0]
    (tmp_path / group).mkdir()
    (tmp_path / group / "my_copy.yaml").write_text(yaml.safe_dump(CLASS_FILES[line], sort_keys=False))
    present = resolved_options(f"{group}=my_copy", *required, "--config-dir", tmp_path)
    assert_holds(CHOICES[line], present)
