"""A MkDocs hook that adds the pages at the top of the repository to the site.

README.md, CONTRIBUTING.md and CHANGELOG.md lie beside docs/, where GitHub expects them. On the site they
lie among the other pages, so the links between the two folders are rewritten.
"""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
NAME_ON_SITE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", "CHANGELOG.md": "changelog.md"}


def on_files(files: Files, config: Any) -> Files:
    for name, name_on_site in NAME_ON_SITE.items():
        text = (ROOT / name).read_text(encoding="utf-8")
        files.append(File.generated(config, name_on_site, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    for name, name_on_site in NAME_ON_SITE.items():
        markdown = markdown.replace(f"](../{name}", f"]({name_on_site}").replace(
            f"]({name}", f"]({name_on_site}"
        )
    return markdown.replace("](docs/", "](")
