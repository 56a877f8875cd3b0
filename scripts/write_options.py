"""Write docs/options.md from the Settings classes and the config groups."""

import inspect
import re
from pathlib import Path

from bcibench.commands.options import format_default, read_option_docs
from bcibench.commands.table import COMMANDS, import_command
from bcibench.config.building import RunOptions
from bcibench.config.groups import GROUPS, find_shipped_folder, list_choices
from bcibench.data.datasets.base import Dataset
from bcibench.live.simulated_person import Demo
from bcibench.models.base import Model
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Protocol
from bcibench.search.settings import Search
from bcibench.settings import Settings
from bcibench.tracking.runs import Tracking
from bcibench.training.augmentation import Augmentation
from bcibench.training.settings import Training
from bcibench.workflows.tables.request import ReproduceOptions

PAGE = Path(__file__).parents[1] / "docs" / "options.md"
BASES = {"dataset": Dataset, "preprocessing": Step, "model": Model, "protocol": Protocol}
SINGLE = {"augmentation": [Augmentation], "training": [Training], "search": [Search], "experiment": []}
INTRO = """# Options

Written by `make docs` from the classes that define the options. A choice's YAML file in `conf/`
names a class and sets what differs from the defaults below. Set any option as `GROUP.OPTION=VALUE`,
and a step's as `preprocessing.STEP.OPTION=VALUE`. `bcibench run ... --cfg` prints the result.
"""


def read_yaml_texts(group: str) -> dict[str, str]:
    return {
        name: (find_shipped_folder("conf") / group / f"{name}.yaml").read_text()
        for name in list_choices(group)
    }


def list_classes(group: str) -> list[type[Settings]]:
    if group in SINGLE:
        return SINGLE[group]
    named = re.findall(r"_target_: bcibench\S+\.(\w+)", "".join(read_yaml_texts(group).values()))
    return [BASES[group].kinds()[name] for name in dict.fromkeys(named)]


def list_parents(kind: type[Settings]) -> list[type[Settings]]:
    return [owner for owner in kind.__mro__[1:] if issubclass(owner, Settings) and read_option_docs(owner)]


def summarise(kind: type[Settings]) -> str:
    """A class's docstring up to its first NumPy section, which is for the Python reference."""
    return re.split(r"^\w+\n-{3,}$", inspect.getdoc(kind) or "", flags=re.MULTILINE)[0].strip()


def sections(kinds: list[type[Settings]], done: set[type]) -> list[str]:
    """A section for each class and for its base classes, unless it is in `done`, to which it is added."""
    lines = []
    for kind in (owner for leaf in kinds for owner in [*reversed(list_parents(leaf)), leaf]):
        if kind in done:
            continue
        done.add(kind)
        links = ", ".join(f"[{owner.__name__}](#{owner.__name__.lower()})" for owner in list_parents(kind))
        lines += [f"### {kind.__name__}\n", f"{summarise(kind)}\n"]
        if links:
            lines.append(f"It also has the options of {links}.\n")
        docs = {name: text for name, text in read_option_docs(kind).items() if name in kind.model_fields}
        rows = [f"| `{name}` | `{format_default(kind, name)}` | {text} |" for name, text in docs.items()]
        if rows:
            lines += ["| option | default | meaning |", "|---|---|---|", *rows, ""]
    return lines


def page() -> str:
    done: set[type] = set()
    lines = [INTRO, "## Top level\n", *sections([RunOptions, Tracking], done)]
    for group in GROUPS:
        lines += [f"## {group}=\n", "| choice | class | what it is |", "|---|---|---|"]
        for name, text in read_yaml_texts(group).items():
            comment = " ".join(re.findall(r"^# (?!@package)(.*)", text, re.MULTILINE))
            links = [
                f"[{kind}](#{kind.lower()})" for kind in re.findall(r"_target_: bcibench\S+\.(\w+)", text)
            ]
            lines.append(f"| `{name}` | {', '.join(links)} | {comment} |")
        lines += ["", *sections(list_classes(group), done)]
    of_commands = [import_command(name).OPTIONS for name in COMMANDS]
    others = [*filter(None, of_commands), Demo, ReproduceOptions]
    return "\n".join([*lines, "## The other commands\n", *sections(others, done)])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
