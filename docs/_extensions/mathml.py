"""Formulas as MathML, which browsers show with no script and no network."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.errors import SphinxError
from sphinx.writers.html5 import HTML5Translator


def _write(translator: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext().strip(), display="block" if is_block else "inline")
    # The converter copies a command that it does not know into its output.
    if "\\" in markup:
        raise SphinxError(f"This formula has a command that cannot be shown: {node.astext()}")
    translator.body.append(f'<div class="formula">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
