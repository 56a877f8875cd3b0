"""Writing the HTML pages of `audit` and `explain`, which hold their plots and need no other file."""

import base64
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bcibench.utils import ledger
from bcibench.utils.files import write_text


def discard_plots(paths: Iterable[Path]) -> None:
    """Delete PNG files and their PDFs, lest an earlier command's be taken for this one's."""
    for path in paths:
        ledger.discard(path)
        ledger.discard(path.with_suffix(".pdf"))


def write_page(path: Path, template_name: str, plots: Iterable[Path], **values: Any) -> None:
    """Fill in a Jinja template of this folder with `values`, whose text is escaped, and write it to `path`.

    The template also gets `images`: for each of the PNG files `plots`, by its stem, a `data:` address.
    """
    images = {
        plot.stem: f"data:image/png;base64,{base64.b64encode(plot.read_bytes()).decode()}" for plot in plots
    }
    loader = FileSystemLoader(Path(__file__).parent)
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    write_text(path, environment.get_template(template_name).render(images=images, **values))
