"""A Sphinx extension that lets the site's search page look through the book's prose.

Sphinx's own search indexes code with the text, and fetches each page for its snippet, which a
browser refuses for a site that is opened from a file. So after the build the prose of each section
is written into one script, which those in ``book/_static/search`` rank and quote.
"""

import json
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path

from bs4 import BeautifulSoup, SoupStrainer, Tag
from sphinx.application import Sphinx

from spinlib.lab.files.writing import atomic_path
from spinlib.tools.publishing.links import TAG

_SECTIONS_SCRIPT = "search/sections.js"
_SCRIPTS = (_SECTIONS_SCRIPT, "search/ranking.js", "search/results.js")

# This selects code, displayed equations, controls, and the answers, which a snippet would spoil.
_NOT_PROSE = (
    "pre, script, style, summary, label, div.math, .headerlink, .toctree-wrapper, .spin-answer"
)
_PASSAGES = ["p", "figcaption", "tr"]
_HEADINGS = ["h1", "h2", "h3", "h4", "h5", "h6"]

_TEX_COMMAND = re.compile(r"\\([A-Za-z]+|.)")
_TEX_SIGNS = {
    "(": "",
    ")": "",
    ",": " ",
    "%": "%",
    "approx": "≈",
    "ge": "≥",
    "gg": "≫",
    "hbar": "ħ",
    "lambda": "λ",
    "le": "≤",
    "ll": "≪",
    "mathbf": "",
    "mathrm": "",
    "pm": "±",
    "rm": "",
    "sqrt": "√",
    "text": "",
    "times": "×",
}


@dataclass
class Section:
    """The prose under one heading, without that of the sections within it."""

    address: str  # from the top of the site
    title: str  # of its page
    heading: str = ""  # which the opening of a page lacks
    is_code: bool = False  # whether the heading is the name of a function or a class
    passages: list[str] = field(default_factory=list)  # paragraphs, captions and rows of tables


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension. Sphinx calls this."""
    app.connect("html-page-context", _add_scripts)
    app.connect("build-finished", _write_after_build)
    return {"parallel_read_safe": True}


def write_sections(site: Path, pages: Iterable[str]) -> None:
    """Write the script that holds the prose of these pages of a built site."""
    sections = []
    for page in pages:
        address = f"{page}.html"
        sections += sections_of((site / address).read_text(encoding="utf-8"), address)

    listed = json.dumps([asdict(section) for section in sections])
    with atomic_path(site / "_static" / _SECTIONS_SCRIPT) as path:
        path.write_text(f"globalThis.BOOK_SECTIONS = {listed};\n", encoding="utf-8")


def sections_of(page_html: str, address: str) -> list[Section]:
    """The sections of one page, in order. Each entry of the reference counts as one."""
    article = BeautifulSoup(page_html, "html.parser", parse_only=SoupStrainer("article"))
    _name_equations(article)
    for tag in article.select(_NOT_PROSE):
        tag.extract()
    for maths in article.select("span.math"):
        maths.string = _plain_maths(maths.get_text())

    top = article.find("h1")
    if top is None:
        return []

    # Each part is taken out once it is read, from the last, so its parent keeps only its own prose.
    sections = []
    for part in reversed(article.select("section, dl.py")):
        section = _named_section(part, address, _words(top))
        section.passages = _passages(part)
        sections.append(section)
        part.extract()
    return sections[::-1]


def _add_scripts(app: Sphinx, page: str, *_: object) -> None:
    """Only the search page loads the prose."""
    if page == "search":
        for script in _SCRIPTS:
            app.add_js_file(script, loading_method="defer")


def _write_after_build(app: Sphinx, error: Exception | None) -> None:
    """The listings of the library's source are not among the documents, and so are left out."""
    if error is None and app.builder.name == "html":
        write_sections(Path(app.outdir), sorted(app.env.found_docs))


def _name_equations(article: Tag) -> None:
    """End the paragraph that leads to a numbered equation with its name, as in "Eq. (2.3)"."""
    for equation in article.select("div.math"):
        tag = TAG.search(equation.get_text())
        lead_in = equation.find_previous_sibling("p")
        if tag and lead_in:
            lead_in.append(f" Eq. ({tag['number']})")


def _named_section(part: Tag, address: str, title: str) -> Section:
    """A section with its address and its heading, but as yet no passages."""
    signature = part.select_one(":scope > dt.sig[id]")
    if signature is not None:
        name = str(signature["id"]).rpartition(".")[2]
        return Section(f"{address}#{signature['id']}", title, name, is_code=True)

    heading = part.find(_HEADINGS)
    if heading is None or heading.name == "h1":
        return Section(address, title)
    return Section(f"{address}#{part['id']}", title, _words(heading))


def _passages(part: Tag) -> list[str]:
    passages = []
    for tag in part.find_all(_PASSAGES):
        if tag.name == "tr":
            cells = [_words(cell) for cell in tag.find_all(["th", "td"])]
            passages.append(" · ".join(filter(None, cells)))
        elif tag.find_parent(_PASSAGES) is None:
            passages.append(_words(tag))
    return list(filter(None, passages))


def _words(tag: Tag) -> str:
    return " ".join(tag.get_text().split())


def _plain_maths(tex: str) -> str:
    r"""Inline maths as text, such as "γ B1" for ``\gamma B_1``, or "…" if it is not that simple."""
    plain = _TEX_COMMAND.sub(_plain_command, tex)
    if "\\" in plain:
        return "…"
    return re.sub(r"[_{}]", "", plain.replace("^2", "²"))


def _plain_command(command: re.Match[str]) -> str:
    """The sign or the Greek letter that a command of TeX prints. Any other stays as it is."""
    name = command[1]
    if name in _TEX_SIGNS:
        return _TEX_SIGNS[name]

    case = "CAPITAL" if name[0].isupper() else "SMALL"
    try:
        return unicodedata.lookup(f"GREEK {case} LETTER {name.upper()}")
    except KeyError:
        return command[0]
