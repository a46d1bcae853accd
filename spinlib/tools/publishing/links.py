"""A Sphinx extension that links what the chapters write as plain Markdown.

JupyterLab shows MyST's roles as raw text, so the chapters use none. Here ``Eq. (2.3)`` becomes a
link to the equation with ``\\tag{2.3}``, ``Figure 2.1`` one to the figure with that number, and
``[Torrey (1949)](references.bib#Torrey1949)`` a citation through sphinxcontrib-bibtex.

Citations are rewritten in a page's source. Equations and figures take two passes, because one page
may mention those of another: the first notes each page's targets, and the second makes the links.
"""

import re
from dataclasses import dataclass, field

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode
from sphinxcontrib.bibtex import plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle

# A number is a chapter's digit or letter, and a count within the chapter, as in 2.3 or B.1.
_NUMBER = r"[0-9A-Z]+\.[0-9]+"
TAG = re.compile(rf"\\tag\{{(?P<number>{_NUMBER})\}}")

_EQUATION_MENTION = rf"Eq\.\s\((?P<equation>{_NUMBER})\)"
_FIGURE_MENTION = rf"Figure\s(?P<figure>{_NUMBER})"
MENTION = re.compile(f"{_EQUATION_MENTION}|{_FIGURE_MENTION}")

_LINK_TEXT = r"\[(?P<text>[^][]+)\]"
_LINK_TO_BIBLIOGRAPHY = r"\((?:\.\./)?references\.bib#(?P<key>\w+)\)"
CITATION = re.compile(_LINK_TEXT + _LINK_TO_BIBLIOGRAPHY)

# A citation in backticks is an example of the syntax, and stays as it is.
_UNQUOTED_CITATION = re.compile(f"(?<!`){CITATION.pattern}")

# `spinlib.display` gives a numbered figure this id, in the HTML that a cell puts out.
_FIGURE_ID = re.compile(r'<figure[^>]* id="(figure-[^"]+)"')

# The ids of a page's equations and figures are kept in its metadata, under this key.
_TARGETS_KEY = "numbered"


@dataclass
class _RoundBrackets(AuthorYearReferenceStyle):
    """The style that cites "Torrey (1949)", where the default has square brackets."""

    bracket_textual: BracketStyle = field(default_factory=lambda: BracketStyle("(", ")"))


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension. Sphinx calls this."""
    plugin.register_plugin("sphinxcontrib.bibtex.style.referencing", "round", _RoundBrackets)
    app.connect("source-read", _rewrite_citations)
    app.connect("doctree-read", _note_targets)
    app.connect("doctree-resolved", _link_mentions)
    return {"parallel_read_safe": True}


def _rewrite_citations(app: Sphinx, page: str, source: list[str]) -> None:
    """Turn links to the bibliography into roles. Sphinx passes the page's text in a list of one."""
    source[0] = _UNQUOTED_CITATION.sub(_citation_role, source[0])


def _citation_role(link: re.Match[str]) -> str:
    """The role that prints "Torrey (1949)" if the link's text ends so, or else "Torrey, 1949"."""
    role = "{cite:t}" if link["text"].endswith(")") else "{cite:alp}"
    return f"{role}`{link['key']}`"


def _note_targets(app: Sphinx, tree: nodes.document) -> None:
    """Give each tagged equation an id, and note the ids of the page's equations and figures."""
    targets = []
    for equation in tree.findall(nodes.math_block):
        tag = TAG.search(equation.astext())
        if tag:
            target = f"equation-{tag['number']}"
            equation["ids"].append(target)
            targets.append(target)
            _wrap_as_display_maths(equation)

    for cell_output in tree.findall(nodes.raw):
        targets += _FIGURE_ID.findall(cell_output.astext())

    app.env.metadata[app.env.docname][_TARGETS_KEY] = targets


def _wrap_as_display_maths(equation: nodes.math_block) -> None:
    """Add the delimiters here, since Sphinx would use ``split``, within which a tag is an error."""
    latex = equation.astext()
    equation.clear()
    equation.append(nodes.Text(rf"\[{latex}\]"))
    equation["nowrap"] = True


def _link_mentions(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Link the mentions in a page's prose. Those in headings, code and other links are left."""
    page_of_target = {}
    for other_page, metadata in app.env.metadata.items():
        for target in metadata.get(_TARGETS_KEY, []):
            page_of_target[target] = other_page

    # The texts are listed first, because the loop changes the tree.
    for text in list(tree.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph | nodes.strong | nodes.emphasis):
            _link_text(app, text, page, page_of_target)


def _link_text(app: Sphinx, text: nodes.Text, page: str, page_of_target: dict[str, str]) -> None:
    """Replace one run of text by its links and the plain pieces between them."""
    pieces: list[nodes.Node] = []
    plain_start = 0
    for mention in MENTION.finditer(text):
        target = _target_of(mention)
        if target not in page_of_target:
            continue  # A run with no signal ends before it has drawn all its figures.

        unbroken_words = nodes.Text(re.sub(r"\s", "\N{NO-BREAK SPACE}", mention[0]))
        link = make_refnode(app.builder, page, page_of_target[target], target, unbroken_words)
        pieces.append(nodes.Text(text[plain_start : mention.start()]))
        pieces.append(link)
        plain_start = mention.end()

    if pieces:
        pieces.append(nodes.Text(text[plain_start:]))
        text.parent.replace(text, pieces)


def _target_of(mention: re.Match[str]) -> str:
    """The id of the equation or the figure that a match of `MENTION` names."""
    if mention["equation"]:
        return f"equation-{mention['equation']}"
    return f"figure-{mention['figure']}"
