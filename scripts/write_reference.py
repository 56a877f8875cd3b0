"""Write docs/reference.md from the signatures and docstrings of bcibench's public names."""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import bcibench
from bcibench.commands.options import read_option_docs
from bcibench.evaluation.summary import DataFacts, EvaluationSummary
from bcibench.settings import Settings

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
INTRO = """# Python reference

This page lists bcibench's public names: first the calls, then the classes that you subclass to add a
dataset, a preprocessing step, a model or a protocol. A name that is not here is internal, and may change.

[The Python guide](python.md) shows the calls in use, and [Extending](extending.md) the classes.
[Options](options.md) lists what `overrides` and `**options` can set. `make docs` writes this page from the
docstrings.
"""
# Each section's names, relative to `bcibench`. A class is followed by the methods that users need.
SECTIONS = {
    "Data": "from_mne from_arrays inspect",
    "Experiments": "run rerun run_grid run_search run_audit explain reproduce compare ui Result",
    "Decoders": "load Decoder Decoder.predict_proba Decoder.predict decoder.Provenance predict finetune "
    "calibrate run_live export bench",
    "scikit-learn": "Classifier Classifier.fit Classifier.predict_proba Classifier.predict",
    "Lightning": "for_lightning training.NetworkModule training.TrialsModule",
    "Errors": "InputError",
    "The keys of result.json": "evaluation.RunSummary evaluation.FoldSummary",
    "Writing a dataset": "data.Dataset data.Dataset.event_map data.Dataset.sources data.Dataset.read "
    "data.Dataset.cues data.RecordingSource data.Recording data.Event data.read_recording data.Trials",
    "Writing a preprocessing step": "preprocessing.Step preprocessing.Step.output preprocessing.SignalStep "
    "preprocessing.SignalStep.start preprocessing.SignalStep.warm_up "
    "preprocessing.SignalStep.count_lookahead preprocessing.SignalStep.compute_rate_ratio "
    "preprocessing.TrialStep "
    "preprocessing.TrialStep.fit preprocessing.TrialStep.apply preprocessing.TrialStep.keeps "
    "preprocessing.TrialStep.affine preprocessing.SpatialStep Layout Layout.changed Layout.renamed "
    "Layout.rows",
    "Writing a model": "models.Model models.NetworkModel models.NetworkModel.build models.ClassicalModel "
    "models.ClassicalModel.check models.ClassicalModel.fit models.ClassicalModel.probabilities "
    "models.Network models.Network.constrain models.Network.penalty models.Network.precompute "
    "models.Network.for_export",
    "Writing a protocol": "protocols.Protocol protocols.Protocol.split protocols.Fold",
}
PACKAGES_WITH_PARTS = ("data", "preprocessing", "models", "training", "protocols")


def look_up(name: str) -> Any:
    value = bcibench
    for part in name.split("."):
        value = getattr(value, part)
    return value


def format_signature(name: str, function: Any) -> str:
    """The call without its type annotations, as an indented block of code."""
    parameters = inspect.signature(function).parameters.values()
    plain = [
        parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"
    ]
    text = name + str(inspect.Signature(plain))
    return textwrap.fill(text, 104, initial_indent=" " * 4, subsequent_indent=" " * 8) + "\n"


def docstring_as_markdown(docstring: str) -> list[str]:
    """Turn NumPy's sections into lists, and examples into blocks of code."""
    summary, *sections = re.split(r"^(\w+(?: \w+)?)\n-{3,}\n", docstring, flags=re.MULTILINE)
    lines = [summary.strip(), ""]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            lines += ["```pycon", body.strip(), "```", ""]
        elif title in ("Notes", "References", "See Also"):
            lines += [f"**{title}**", "", body.strip(), ""]
        else:
            lines += [f"**{title}**", ""]
            for head, text in re.findall(r"^(\S.*)((?:\n    .*)*)", body, flags=re.MULTILINE):
                name, _, kind = head.partition(" : ")
                item = f"- `{name}` ({kind})" if kind else f"- `{name}`"
                lines.append(f"{item}: {' '.join(text.split())}" if text else item)
            lines.append("")
    return lines


def list_fields(kind: type) -> list[str]:
    """The documented fields of a class. Those of a Settings class are options, which have their own page."""
    # A TypedDict keeps its base classes out of its __mro__.
    owners = [kind]
    if kind is bcibench.evaluation.RunSummary:
        owners = [EvaluationSummary, DataFacts, kind]
    fields = {name: text for owner in owners for name, text in read_option_docs(owner).items()}
    if issubclass(kind, Settings):
        fields = {name: text for name, text in fields.items() if name not in kind.model_fields}
    if not fields:
        return []
    return ["**Fields**", "", *(f"- `{name}`: {text}" for name, text in fields.items() if name[0] != "_"), ""]


def describe(name: str) -> list[str]:
    value = look_up(name)
    docstring = inspect.getdoc(value) or ""
    lines = [f"### {name}\n"]
    if inspect.isfunction(value) or name in ("Classifier", "training.NetworkModule"):
        lines.append(format_signature(name, value))
    lines += docstring_as_markdown(docstring)
    if inspect.isclass(value) and "\nAttributes\n" not in docstring:
        lines += list_fields(value)
    return lines


def list_shipped_parts() -> list[str]:
    """A row for each public class that has no section: those that YAML files name."""
    described = " ".join(SECTIONS.values()).split()
    lines = [
        "## The shipped parts\n",
        "A YAML file names a dataset, step, model or protocol as its `_target_`. (Files for `training=` and",
        "`augmentation=` hold only options.) In Python, pass an instance, as in",
        "`bcibench.run(model=bcibench.models.EEGNet(dropout=0.5))`.",
        "[Options](options.md) lists their options.\n",
        "| class | what it is |",
        "|---|---|",
    ]
    for package in PACKAGES_WITH_PARTS:
        for name in look_up(package).__all__:
            if f"{package}.{name}" not in described:
                first_paragraph = (inspect.getdoc(look_up(f"{package}.{name}")) or "").split("\n\n")[0]
                lines.append(f"| `bcibench.{package}.{name}` | {' '.join(first_paragraph.split())} |")
    return [*lines, ""]


def page() -> str:
    lines = [INTRO]
    for title, names in SECTIONS.items():
        lines.append(f"## {title}\n")
        for name in names.split():
            lines += describe(name)
    return "\n".join([*lines, *list_shipped_parts()])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
