"""Write docs/reference.md from the signatures and docstrings of bcibench's public names."""

import inspect
import re
import textwrap
from pathlib import Path

import bcibench

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
SECTIONS = {
    "Data": "from_mne from_arrays inspect",
    "Experiments": "run rerun run_grid run_search run_audit reproduce compare ui Result",
    "Decoders": "load Decoder Decoder.predict_proba Decoder.predict predict finetune calibrate run_live "
    "export bench",
    "scikit-learn": "Classifier Classifier.fit Classifier.predict_proba Classifier.predict",
    "Lightning": "for_lightning",
    "Errors": "InputError",
}
INTRO = """# Python reference

Written by `make docs` from the docstrings. [The Python guide](python.md) shows these in use, and
[Options](options.md) lists what `overrides` and `**options` can set.
"""


def signature(name: str, found: object) -> str:
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(found).parameters.values()]
    text = name + str(inspect.Signature([p for p in parameters if p.name != "self"]))
    return textwrap.fill(text, 100, subsequent_indent="    ")


def markdown(docstring: str) -> list[str]:
    """NumPy's sections as lists, and examples as code."""
    summary, *rest = re.split(r"^(\w+)\n-+\n", docstring, flags=re.MULTILINE)
    lines = [summary.strip(), ""]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Examples":
            lines += ["```pycon", body.strip(), "```", ""]
            continue
        lines += [f"**{title}**", ""]
        for head, text in re.findall(r"^(\S.*)((?:\n    .*)*)", body, flags=re.MULTILINE):
            name, _, kind = head.partition(" : ")
            item = f"- `{name}`" + (f" ({kind})" if kind else "")
            lines.append(f"{item}: {' '.join(text.split())}" if text else item)
        lines.append("")
    return lines


def page() -> str:
    lines = [INTRO]
    for title, names in SECTIONS.items():
        lines.append(f"## {title}\n")
        for name in names.split():
            owner, _, method = name.partition(".")
            found = getattr(getattr(bcibench, owner), method) if method else getattr(bcibench, owner)
            lines.append(f"### {name}\n")
            if inspect.isfunction(found) or name == "Classifier":
                lines.append(f"    {textwrap.indent(signature(name, found), '    ').strip()}\n")
            lines += markdown(inspect.getdoc(found) or "")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
