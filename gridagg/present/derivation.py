"""A derivation, and its four settings. Users' text is escaped for each."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape

import sympy
from latex2mathml.converter import convert

from gridagg.display import Result, html_table, printable, text_table
from gridagg.present.formulas import as_latex, as_text
from gridagg.present.lines import equation_rows, equation_text, printed_width
from gridagg.present.steps import Cell, Equation, Listing, Sentence, Step

_LATEX_ESCAPES = {c: rf"\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "-": "-{}",
}
_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,iftex,longtable}
\ifPDFTeX\usepackage[T1]{fontenc}\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}%s\fi
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\sloppy
\begin{document}
"""
_IN_T1 = {chr(code) for code in range(0x100, 0x17F)} - set("ĦħĸĿŀŉŦŧĮįŲų") | set("ȘșȚț\u2013—\u2018\u2019“”„€")
"""Beyond Latin-1, what pdfTeX can set in the T1 encoding."""
_PAGE, _LETTER, _GUTTER = 470, 5.6, 12
"""In points: the text's width, a wide letter's, and the gap between columns."""


@dataclass(frozen=True, repr=False)
class Derivation(Result):
    """How a figure came about, from `explain`. It prints as text, and shows as Markdown in a notebook.

    Attributes
    ----------
    title : str
        What is derived.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.explain(ga.Independence(), 0.99).title
    'VaR and ES at level 0.99'
    """

    title: str
    _steps: Sequence[Step]

    @property
    def _equations(self) -> list[Equation]:
        return [equation for step in self._steps for equation in step.equations]

    def _followed_by(self, others: Sequence[Derivation]) -> Derivation:
        """One document for several levels, without the steps that they share."""
        later = [
            replace(s, title=f"{other.title}: {s.title}")
            for other in others
            for s in other._steps
            if s not in self._steps
        ]
        return Derivation(self.title, [*self._steps, *later])

    def text(self) -> str:
        """The derivation for a terminal.

        Returns
        -------
        str
            Numbered steps in plain text.

        Examples
        --------
        >>> import gridagg as ga
        >>> steps = ga.explain(ga.Independence(), 0.99)
        >>> steps.text().splitlines()[0]
        'VaR and ES at level 0.99'
        """
        blocks = [printable(self.title)]
        for k, step in enumerate(self._steps, 1):
            blocks.append(f"{k}. {step.title}")
            for part in _grouped(step):
                if isinstance(part, str | Sentence):
                    blocks.append(textwrap.fill(_text(part), 100))
                else:
                    lines = (
                        text_table(*_cells(part, _text))
                        if isinstance(part, Listing)
                        else "\n".join(map(equation_text, part))
                    )
                    blocks.append(textwrap.indent(lines, "    "))
        return "\n\n".join(blocks)

    def markdown(self) -> str:
        """The derivation for a notebook or a wiki.

        Returns
        -------
        str
            Markdown, with the formulas in LaTeX between dollar signs.

        Examples
        --------
        >>> import gridagg as ga
        >>> steps = ga.explain(ga.Independence(), 0.99)
        >>> steps.markdown().splitlines()[0]
        '## VaR and ES at level 0.99'
        """
        blocks = [f"## {_markdown(self.title)}"]
        for k, step in enumerate(self._steps, 1):
            blocks.append(f"### {k}. {step.title}")
            for part in _grouped(step):
                if isinstance(part, Listing):
                    rows = [[_markdown(cell) for cell in row] for row in (part.header, *part.rows)]
                    blocks.append(
                        "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])
                    )
                else:
                    blocks.append(
                        _markdown(part) if isinstance(part, str | Sentence) else f"$$\n{_aligned(part, 'aligned')}\n$$"
                    )
        return "\n\n".join(blocks)

    def latex(self, standalone: bool = True) -> str:
        r"""The derivation for a paper or a report.

        Parameters
        ----------
        standalone : bool
            Whether it is a whole document. The body alone needs the packages amsmath and longtable.

        Returns
        -------
        str
            LaTeX source.

        Examples
        --------
        >>> import gridagg as ga
        >>> steps = ga.explain(ga.Independence(), 0.99)
        >>> print(steps.latex(standalone=False).splitlines()[0])
        \section*{VaR and ES at level 0.99}
        """
        blocks = [rf"\section*{{{_latex(self.title)}}}"]
        for k, step in enumerate(self._steps, 1):
            blocks.append(rf"\subsection*{{{k}. {_latex(step.title)}}}")
            for part in _grouped(step):
                blocks.append(
                    _latex(part)
                    if isinstance(part, str | Sentence)
                    else _latex_table(part)
                    if isinstance(part, Listing)
                    else _aligned(part, "align*")
                )
        body = "\n\n".join(blocks).replace("\n\n\\begin{align*}", "\n\\begin{align*}") + "\n"
        # pdfTeX stops at a letter that it has no glyph for; XeTeX and LuaTeX go on.
        unknown = "".join(
            rf"\DeclareUnicodeCharacter{{{ord(c):04X}}}{{[U+{ord(c):04X}]}}"
            for c in sorted(set(body))
            if ord(c) > 0xFF and c not in _IN_T1
        )
        return f"{_PREAMBLE % unknown}{body}\\end{{document}}\n" if standalone else body

    def html(self) -> str:
        """The derivation for a web page.

        Returns
        -------
        str
            A fragment with the formulas in MathML, which browsers show with no script.

        Examples
        --------
        >>> import gridagg as ga
        >>> steps = ga.explain(ga.Independence(), 0.99)
        >>> "<math" in steps.html()
        True
        """
        blocks = []
        for k, step in enumerate(self._steps, 1):
            blocks.append(f"<h3>{k}. {escape(step.title)}</h3>")
            for part in _grouped(step):
                if not isinstance(part, list):
                    blocks.append(
                        html_table(*_cells(part, _html), str) if isinstance(part, Listing) else f"<p>{_html(part)}</p>"
                    )
                    continue
                cells = [
                    [convert(rf"\displaystyle {side}") if side else "" for side in row]
                    for e in part
                    for row in equation_rows(e)
                ]
                rows = "".join(
                    f'<tr><td style="text-align:right">{left}</td><td>{right}</td></tr>' for left, right in cells
                )
                blocks.append(f'<table class="equations">{rows}</table>')
        return "\n".join(blocks)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<derivation in {len(self._steps)} steps: {self.title}>"

    def _repr_markdown_(self) -> str:
        return self.markdown()


def _grouped(step: Step) -> Iterator[str | Sentence | Listing | list[Equation]]:
    """The parts, with equations that follow each other as one block."""
    run: list[Equation] = []
    for part in step.parts:
        if isinstance(part, Equation):
            run.append(part)
        else:
            yield from [run, part] if run else [part]
            run = []
    if run:
        yield run


def _aligned(equations: Sequence[Equation], environment: str) -> str:
    rows = " \\\\\n".join(f"{left} &{right}" for equation in equations for left, right in equation_rows(equation))
    return f"\\begin{{{environment}}}\n{rows}\n\\end{{{environment}}}"


def _pieces(content: Cell) -> tuple[str | sympy.Basic, ...]:
    return content.pieces if isinstance(content, Sentence) else (content,)


def _set(content: Cell, plain: Callable[[str], str], formula: Callable[[sympy.Basic], str]) -> str:
    return "".join(plain(printable(piece)) if isinstance(piece, str) else formula(piece) for piece in _pieces(content))


def _text(content: Cell) -> str:
    return _set(content, str, as_text)


def _html(content: Cell) -> str:
    return _set(content, escape, lambda formula: convert(as_latex(formula)))


def _markdown(content: Cell) -> str:
    return _set(content, lambda text: re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", escape(text, quote=False)), _inline)


def _latex(content: Cell) -> str:
    return _set(content, lambda text: "".join(_LATEX_ESCAPES.get(character, character) for character in text), _inline)


def _inline(formula: sympy.Basic) -> str:
    return f"${as_latex(formula)}$"


def _cells(table: Listing, write: Callable[[Cell], str]) -> tuple[list[str], list[list[str]]]:
    return list(map(write, table.header)), [list(map(write, row)) for row in table.rows]


def _latex_table(table: Listing) -> str:
    """Columns wrap if they would overrun the page. The narrow ones keep their width."""
    widths = [
        max(sum(_LETTER * len(p) if isinstance(p, str) else printed_width(p) for p in _pieces(cell)) for cell in column)
        for column in zip(table.header, *table.rows, strict=True)
    ]
    room, widest = _PAGE - _GUTTER * len(widths), max(widths)
    while sum(min(width, widest) for width in widths) > max(room, 0):
        widest *= 0.95
    columns = "".join("l" if width <= widest else f"p{{{widest:.0f}pt}}" for width in widths)
    header, rows = _cells(table, _latex)
    head, *lines = (" & ".join(row) + r" \\[3pt]" for row in (header, *rows))
    return "\n".join(
        [rf"\begin{{longtable}}{{{columns}}}", head + r" \hline\noalign{\smallskip}", *lines, r"\end{longtable}"]
    )
