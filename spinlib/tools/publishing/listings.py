"""A Sphinx extension that publishes the Python files which the chapters link to.

A chapter writes ``[words](../spinlib/spin.py#torrey)``, a link that JupyterLab follows to the file.
On the site it leads to a page that lists that file, at the line which defines that name. A wheel
carries no tests, so a site built from one gives a test's file and name in place of a link.
"""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.osutil import relative_uri

import spinlib
from spinlib.tools import book_root

# A link in backticks is an example of the syntax, and stays as it is.
CODE_LINK = re.compile(
    r"(?<!`)\[(?P<words>[^][]+)\]"
    r"\((?:\.\./)+(?P<file>(?:spinlib|tests)/[\w/]+\.py)#(?P<name>[\w.]+)\)"
)

_LOGGER = logging.getLogger(__name__)


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension. Sphinx calls this."""
    app.connect("source-read", _rewrite_links)
    app.connect("html-collect-pages", _listings)
    return {"parallel_read_safe": True}


def path_of(file: str) -> Path:
    """Where a file such as ``spinlib/spin.py`` or ``tests/test_spin.py`` is, if it is anywhere."""
    if file.startswith("spinlib/"):
        return Path(spinlib.__file__).parents[1] / file
    return book_root() / file


def line_of(name: str, path: Path) -> int | None:
    """The line that defines a function, a class or a ``Class.method``. None if there is none."""
    body = ast.parse(path.read_text("utf-8")).body
    line = None
    for part in name.split("."):
        defined = {n.name: n for n in body if isinstance(n, ast.FunctionDef | ast.ClassDef)}
        if part not in defined:
            return None
        body = defined[part].body
        line = defined[part].lineno
    return line


def _listing_of(file: str) -> str:
    """The name of the page that lists a file."""
    return f"_listings/{file.removesuffix('.py')}"


def _rewrite_links(app: Sphinx, page: str, source: list[str]) -> None:
    """Point a page's links at the listings. Sphinx passes the page's text in a list of one."""

    def rewritten(link: re.Match[str]) -> str:
        words, file, name = link["words"], link["file"], link["name"]
        if file.startswith("tests/") and not path_of("tests").is_dir():
            return f"{words} (`{file}::{name}`, in the project's repository)"

        path = path_of(file)
        line = line_of(name, path) if path.is_file() else None
        if line is None:
            _LOGGER.warning("%s does not define %s", file, name, location=page)
            return words

        # A notebook's text is still JSON here, in which a double quote would end a string.
        address = relative_uri(f"{page}.html", f"{_listing_of(file)}.html")
        return f"<a href='{address}#line-{line}' title='{name}, in {file}'>{words}</a>"

    source[0] = CODE_LINK.sub(rewritten, source[0])


def _listings(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    """The name, contents and template of a page for each file that the book links to."""
    files = set()
    for page in app.env.found_docs:
        text = Path(app.env.doc2path(page)).read_text("utf-8")
        files |= {link["file"] for link in CODE_LINK.finditer(text)}

    formatter = HtmlFormatter(linespans="line", cssclass="highlight spin-listing")
    for file in sorted(files):
        if path_of(file).is_file():
            code_html = highlight(path_of(file).read_text("utf-8"), PythonLexer(), formatter)
            contents = {"title": file, "body": f"<h1>{file}</h1>{code_html}"}
            yield _listing_of(file), contents, "page.html"
