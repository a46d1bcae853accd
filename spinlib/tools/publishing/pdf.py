"""Print the built website as one PDF: ``python -m spinlib.tools.publishing.pdf DIR``.

The pages are joined into one document, which Chromium prints. So the PDF has the site's own
figures and maths, and needs no TeX.

Two pages may use the same id. In the joined document an id therefore begins with its page's name,
as in ``book/02_bloch/figure-2.1``, and the page itself has the id ``book/02_bloch/``.
"""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urldefrag, urljoin

import yaml
from bs4 import BeautifulSoup, Tag

from spinlib.errors import InputError
from spinlib.lab.files.writing import atomic_path

if TYPE_CHECKING:
    from playwright.sync_api import Browser, Playwright

# This selects the permalinks, links to code, controls, folded cells, scripts and the microscope.
_SCREEN_ONLY = ".headerlink, .viewcode-link, input, details.hide, script, .microscope"

_BROWSER_VARIABLE = "CHROME_PATH"  # of the environment
_BROWSER_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome", "microsoft-edge")

# On macOS and Windows a browser is not on PATH, but in one of a few folders.
_MAC_FOLDERS = ("/Applications", "~/Applications")
_MAC_BROWSERS = ("Google Chrome", "Chromium", "Microsoft Edge")
_WINDOWS_FOLDER_VARIABLES = ("PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA")
_WINDOWS_BROWSERS = (
    "Google/Chrome/Application/chrome.exe",
    "Chromium/Application/chrome.exe",
    "Microsoft/Edge/Application/msedge.exe",
)

_OFFLINE_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
_WAIT_FOR_MATHS_AND_FONTS = "MathJax.startup.promise.then(() => document.fonts.ready)"


def print_book(folder: Path) -> Path:
    """Write ``folder/_build/book.pdf``, and return its path."""
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        raise InputError("Printing needs Playwright: pip install playwright.") from None

    html = joined_html(folder)
    pdf_path = folder / "_build" / "book.pdf"
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        html_path = Path(scratch, "book.html")
        html_path.write_text(html, encoding="utf-8")

        tab = launch_chromium(playwright).new_page()
        tab.goto(html_path.as_uri(), timeout=0)  # A timeout of 0 means none.
        tab.evaluate(_WAIT_FOR_MATHS_AND_FONTS)

        with atomic_path(pdf_path) as path:
            tab.pdf(path=path, prefer_css_page_size=True, outline=True, tagged=True)
    return pdf_path


def launch_chromium(playwright: Playwright) -> Browser:
    """Start the browser, with its own use of the network switched off."""
    executable = find_browser(Path(playwright.chromium.executable_path))
    return playwright.chromium.launch(executable_path=executable, args=_OFFLINE_FLAGS)


def find_browser(playwrights_own: Path) -> Path:
    """The browser that the user names, or else one on PATH, one installed, or Playwright's own."""
    named = os.environ.get(_BROWSER_VARIABLE)
    if named:
        executable = shutil.which(os.path.expanduser(named))
        if executable is None:
            raise InputError(f"{_BROWSER_VARIABLE} is {named}, which is not a program.")
        return Path(executable)

    on_path = [Path(found) for found in map(shutil.which, _BROWSER_NAMES) if found]
    for path in [*on_path, *_usual_places(), playwrights_own]:
        if path.is_file():
            return path
    raise InputError(
        "Printing needs Chrome, Chromium or Edge. "
        f"Install one, or set {_BROWSER_VARIABLE} to the path of its program."
    )


def _usual_places() -> list[Path]:
    """Where the installers for macOS and Windows put each browser."""
    places = []
    for name in _MAC_BROWSERS:
        for folder in _MAC_FOLDERS:
            places.append(Path(os.path.expanduser(folder), f"{name}.app/Contents/MacOS/{name}"))

    for program in _WINDOWS_BROWSERS:
        for variable in _WINDOWS_FOLDER_VARIABLES:
            if os.environ.get(variable):
                places.append(Path(os.environ[variable], program))
    return places


def joined_html(folder: Path) -> str:
    """The whole of the site built in `folder`, after a title page with the contents."""
    site = folder.resolve() / "_build" / "html"
    toc = yaml.safe_load((folder / "_toc.yml").read_bytes())

    pages = [toc["root"]]
    pages_by_part = {}
    for part in toc["parts"]:
        chapters = [chapter["file"] for chapter in part["chapters"]]
        pages_by_part[part["caption"]] = chapters
        pages += chapters

    titles = {}
    articles = []
    for page in pages:
        article = _printable_article(site, page, pages)
        titles[page] = article.select("h1")[0].get_text()
        articles.append(str(article))

    book_title = escape(titles[toc["root"]])
    contents = _contents_html(pages_by_part, titles)
    static = (site / "_static").as_uri()
    return (
        '<!DOCTYPE html><html lang="en" data-theme="light"><meta charset="utf-8">'
        '<script>MathJax = {options: {processHtmlClass: "math"}}</script>'
        f'<title>{book_title}</title><script src="{static}/mathjax/tex-chtml.js"></script>'
        f'<link rel="stylesheet" href="{static}/pygments.css">'
        f'<link rel="stylesheet" href="{static}/print.css">'
        f"<nav><header>{book_title}</header>{contents}</nav>{''.join(articles)}</html>"
    )


def _contents_html(pages_by_part: dict[str, list[str]], titles: dict[str, str]) -> str:
    """Each part's caption, followed by a link to each of its pages."""
    entries = []
    for caption, pages in pages_by_part.items():
        entries.append(f"<p><strong>{escape(caption)}</strong></p>")
        for page in pages:
            entries.append(f'<a href="#{page}/">{escape(titles[page])}</a>')
    return "".join(entries)


def _printable_article(site: Path, page: str, all_pages: list[str]) -> Tag:
    """A page's own content, without the theme's menus, made ready for the joined document."""
    path = site / f"{page}.html"
    if not path.is_file():
        raise InputError(f"{path} is missing. Build the site first, with `make book`.")
    document = BeautifulSoup(path.read_bytes(), "html.parser")
    article = document.select("article.bd-article")[0]

    for tag in article.select(_SCREEN_ONLY):
        tag.extract()
    for fold in article.select("details"):
        fold["open"] = ""

    for tag in article.select("[id]"):
        tag["id"] = f"{page}/{tag['id']}"
    article["id"] = f"{page}/"

    page_at_address = {(site / f"{name}.html").as_uri(): name for name in all_pages}
    _resolve_addresses(article, path.as_uri(), page_at_address)
    return article


def _resolve_addresses(article: Tag, own_address: str, page_at_address: dict[str, str]) -> None:
    """Make an article's images and links work from within the joined document."""
    for image in article.select("img[src]"):
        image["src"] = urljoin(own_address, str(image["src"]))

    for link in article.select("a[href]"):
        address, fragment = urldefrag(urljoin(own_address, str(link["href"])))
        if address in page_at_address:
            link["href"] = f"#{page_at_address[address]}/{fragment}"
        elif address.startswith("file:"):
            link.unwrap()  # The PDF's reader will not have that file, so only the words stay.


def main() -> None:
    """Print the book in the folder named on the command line, or else in the current one."""
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path()
    try:
        pdf_path = print_book(folder)
    except (InputError, OSError) as error:
        sys.exit(str(error))
    print(f"Wrote {pdf_path}.")


if __name__ == "__main__":
    main()
