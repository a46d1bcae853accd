"""A Sphinx extension that links what the chapters write as plain Markdown.

JupyterLab shows MyST's roles as raw text, so the chapters use none. Here ``Eq. (2.3)`` becomes a
link to the equation with ``\\tag{2.3}``, ``Figure 2.1`` one to the figure with that number, and
``[Torrey (1949)](references.bib#Torrey1949)`` a citation through sphinxcontrib-bibtex.
"""

import re
from dataclasses import dataclass, field
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode
from sphinxcontrib.bibtex import plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle

_NUMBER = r"([0-9A-Z]+\.[0-9]+)"
TAG = re.compile(rf"\\tag\{{{_NUMBER}\}}")
MENTION = re.compile(rf"Eq\.\s\({_NUMBER}\)|Figure\s{_NUMBER}")
CITATION = re.compile(r"\[([^][]+)\]\((?:\.\./)?references\.bib#(\w+)\)")
_FIGURE_ID = re.compile(r'<figure[^>]* id="(figure-[^"]+)"')


@dataclass
class _RoundBrackets(AuthorYearReferenceStyle):
    bracket_textual: BracketStyle = field(default_factory=lambda: BracketStyle("(", ")"))


def _cite(app: Sphinx, page: str, source: list[str]) -> None:
    """Text that ends in a bracket gives "Torrey (1949)", and any other "Torrey, 1949"."""

    def role(link: re.Match[str]) -> str:
        return f"{{cite:{'t' if link[1].endswith(')') else 'alp'}}}`{link[2]}`"

    # A link in backticks is an example of the syntax, and stays as it is.
    source[0] = re.sub(f"(?<!`){CITATION.pattern}", role, source[0])


def _note_targets(app: Sphinx, tree: nodes.document) -> None:
    targets = []
    for equation in tree.findall(nodes.math_block):
        if tag := TAG.search(equation.astext()):
            targets.append(f"equation-{tag[1]}")
            equation["ids"].append(targets[-1])
            # Sphinx would wrap several lines in `split`, where a tag is an error.
            equation["nowrap"], equation[:] = True, [nodes.Text(rf"\[{equation.astext()}\]")]
    for output in tree.findall(nodes.raw):
        targets += _FIGURE_ID.findall(output.astext())
    app.env.metadata[app.env.docname]["numbered"] = targets


def _link_mentions(app: Sphinx, tree: nodes.document, page: str) -> None:
    """A mention of a figure that a run with no signal never drew stays plain text."""
    homes = {
        target: name
        for name, meta in app.env.metadata.items()
        for target in meta.get("numbered", [])
    }
    for text in list(tree.findall(nodes.Text)):
        if not isinstance(text.parent, nodes.paragraph | nodes.strong | nodes.emphasis):
            continue
        parts: list[nodes.Node] = []
        done = 0
        for mention in MENTION.finditer(text):
            target = f"equation-{mention[1]}" if mention[1] else f"figure-{mention[2]}"
            if target in homes:
                words = nodes.Text(re.sub(r"\s", "\u00a0", mention[0]))
                parts.append(nodes.Text(text[done : mention.start()]))
                parts.append(make_refnode(app.builder, page, homes[target], target, words))
                done = mention.end()
        if parts:
            text.parent.replace(text, [*parts, nodes.Text(text[done:])])


def setup(app: Sphinx) -> dict[str, Any]:
    """Sphinx's entry point."""
    plugin.register_plugin("sphinxcontrib.bibtex.style.referencing", "round", _RoundBrackets)
    app.connect("source-read", _cite)
    app.connect("doctree-read", _note_targets)
    app.connect("doctree-resolved", _link_mentions)
    return {"parallel_read_safe": True}
