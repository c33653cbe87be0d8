"""Small tables for the terminal and for notebooks. Users' text stays text in both."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from html import escape
from inspect import Signature
from typing import NamedTuple

_LONGEST_RULE = 60


class Summary(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        parts = [printable(self.title), text_table(self.header, self.rows), "\n".join(map(printable, self.notes))]
        return "\n\n".join(filter(None, parts))

    def html(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        # The classes keep a notebook's MathJax away from dollar signs in names.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(self.title)}</strong></p>'
            f"{html_table(self.header, self.rows)}{notes}</div>"
        )


class Result:
    """Made by a function of the package. Its constructor is internal, so `help` shows it with no parameters."""

    __signature__ = Signature()


class Summarised(Result, ABC):
    """Prints as a table, and shows as one in a notebook."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __str__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Left-aligned columns, two spaces apart, under a ruled header."""
    if not rows:
        return ""
    cells = [[printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [cells[0], ["-" * min(width, _LONGEST_RULE) for width in widths], *cells[1:]]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines[0 if any(header) else 2 :])


def html_table(header: Sequence[str], rows: Sequence[Sequence[str]], write: Callable[[str], str] = escape) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{write(cell)}</{tag}>' for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>" if rows else ""


def printable(text: str) -> str:
    """`text` without line breaks and terminal control codes."""
    return "".join(character if character.isprintable() else " " for character in text)
