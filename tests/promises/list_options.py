"""Ask the installed bcibench for its options and their defaults, as a user would.

`write_release.py` stores the answers of a release, and `test_defaults.py` compares today's with them.
"""

import inspect
import io
import re
from contextlib import redirect_stdout

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser

import bcibench
from bcibench.commands.main import execute

# What a choice needs beside its name before `run --cfg` accepts it.
REQUIRED = {
    "dataset=combined": "+dataset@dataset.a=synthetic +dataset@dataset.b=synthetic",
    "dataset=files": "dataset.root=/ROOT dataset.events={a:1}",
    "dataset=moabb": "dataset.name=BNCI2014_001",
    "protocol=subject_holdout": "protocol.test_subjects=[1]",
    **{
        f"dataset={name}": "dataset.root=/ROOT"
        for name in ("bciiv2b_epochs", "gtec_p300", "muse_n170", "salas", "ssvep_exo")
    },
}


def printed(*words):
    """What a command line prints. It must succeed."""
    with redirect_stdout(io.StringIO()) as output:
        assert execute([str(word) for word in words]) == 0, words
    return output.getvalue()


def argument_defaults(name):
    """For a name of `bcibench.__all__`: {function or method: {argument: repr of its default}}.

    The keys * and ** say that it takes any number of positional or of keyword arguments.
    """
    value = getattr(bcibench, name)
    functions = {name: value}
    if inspect.isclass(value):
        functions = {
            f"{name}.{member}": function
            for member, function in inspect.getmembers(value, inspect.isfunction)
            if member == "__init__" or not member.startswith("_")
            if function.__module__.startswith("bcibench.")
        }
    defaults = {}
    for title, function in functions.items():
        defaults[title] = {}
        for argument in inspect.signature(function).parameters.values():
            if argument.kind is argument.VAR_POSITIONAL:
                defaults[title]["*"] = "any"
            elif argument.kind is argument.VAR_KEYWORD:
                defaults[title]["**"] = "any"
            elif argument.default is not argument.empty:
                defaults[title][argument.name] = repr(argument.default)
    return defaults


def command_options(command):
    """The options that a command's help lists as `key (default)`. One that is required has no default."""
    parser = OverridesParser.create()
    listed = re.findall(r"^  (\w+) \((.*)\)$", printed(command, "--help"), re.MULTILINE)
    return {key: parser.parse_override(f"{key}={default}").value() for key, default in listed}


def resolved_options(line, *more_words):
    """What `run --cfg` prints of the group that `line` chooses; for a recipe or no choice, all of it."""
    config = yaml.safe_load(printed("run", "--cfg", *line.split(), *more_words))
    group = line.partition("=")[0]
    return config.get(group, config)


def search_options(choice):
    """The options of search=CHOICE, and the config that it searches from. `--cfg` refuses a search."""
    from bcibench.commands.composition import composed
    from bcibench.search.settings import Search

    config = composed([f"search={choice}"])
    return config | {"search": Search(**config["search"]).model_dump(mode="json")}


def choice_lines(conf):
    """A command line for each choice in the folder conf/ but the searches, and for each tuned model."""
    lines = []
    for path in sorted(conf.glob("*/*.yaml")):
        group, choice = path.parent.name, path.stem
        if group == "tuned":
            lines.append("experiment={} model={}".format(*choice.split("_", 1)))
        elif group != "search":
            lines.append(with_required(f"{group}={choice}"))
    return lines


def with_required(choice):
    return f"{choice} {REQUIRED.get(choice, '')}".strip()


def class_files(conf):
    """The content of each YAML file in conf/ that names a class, by the command line that chooses it."""
    return {
        with_required(f"{path.parent.name}={path.stem}"): yaml.safe_load(path.read_text())
        for path in sorted(conf.glob("*/*.yaml"))
        if "_target_" in path.read_text()
    }
