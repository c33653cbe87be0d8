"""The README is the site's front page, and its table of pages gives the site's contents."""

import re
from pathlib import Path

from sphinx.application import Sphinx


def _read(app: Sphinx, name: str, source: list[str]) -> None:
    if name != "index":
        return
    app.env.note_dependency(str(readme := Path(app.srcdir).parent / "README.md"))
    text = readme.read_text(encoding="utf-8")
    pages = dict.fromkeys(re.findall(r"\]\(docs/([\w-]+)\.md\)", text.partition("## Manual")[2]))
    contents = "\n".join(["```{toctree}", ":hidden:", *pages, "```"])
    source[0] = text.replace("](examples/", "](../examples/").replace("](docs/", "](") + "\n" + contents


def setup(app: Sphinx) -> None:
    app.connect("source-read", _read)
