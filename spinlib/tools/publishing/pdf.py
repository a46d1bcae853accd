"""Print the built website as one PDF: ``python -m spinlib.tools.publishing.pdf DIR``.

The pages are joined into one document, which Chromium prints. So the PDF has the site's own
figures and maths, and needs no TeX.
"""

import shutil
import sys
import tempfile
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import urldefrag, urljoin

import yaml
from bs4 import BeautifulSoup

from spinlib.errors import InputError
from spinlib.lab.files.writing import atomic_path

_SCREEN_ONLY = ".headerlink, .viewcode-link, input, details.hide, script, .microscope"
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def _article(site: Path, page: str, pages: list[str]) -> tuple[str, str]:
    """A page's title and its HTML, with ids and links that hold in the joined document."""
    path = site / f"{page}.html"
    if not path.is_file():
        raise InputError(f"{path} is missing. Build the site first, with `make book`.")
    article = BeautifulSoup(path.read_bytes(), "html.parser").select("article.bd-article")[0]
    by_address = {(site / f"{name}.html").as_uri(): name for name in pages}
    for tag in article.select(_SCREEN_ONLY):
        tag.extract()
    for tag in article.select("details"):
        tag["open"] = ""
    for tag in article.select("[id]"):
        tag["id"] = f"{page}/{tag['id']}"
    for tag in article.select("img[src]"):
        tag["src"] = urljoin(path.as_uri(), str(tag["src"]))
    for tag in article.select("a[href]"):
        address, fragment = urldefrag(urljoin(path.as_uri(), str(tag["href"])))
        if address in by_address:
            tag["href"] = f"#{by_address[address]}/{fragment}"
        elif address.startswith("file:"):
            tag.unwrap()
    article["id"] = f"{page}/"
    return article.select("h1")[0].get_text(), str(article)


def joined_html(folder: Path) -> str:
    """The whole of the site built in `folder`, after a title page with the contents."""
    site = folder.resolve() / "_build" / "html"
    toc = yaml.safe_load((folder / "_toc.yml").read_bytes())
    parts = {part["caption"]: [page["file"] for page in part["chapters"]] for part in toc["parts"]}
    pages = [toc["root"], *(page for part in parts.values() for page in part)]
    titles, articles = zip(*(_article(site, page, pages) for page in pages), strict=True)
    contents = ""
    for caption, part in parts.items():
        contents += f"<p><strong>{escape(caption)}</strong></p>"
        contents += "".join(f'<a href="#{p}/">{escape(titles[pages.index(p)])}</a>' for p in part)
    static, title = (site / "_static").as_uri(), escape(titles[0])
    return (
        f'<!DOCTYPE html><html lang="en" data-theme="light"><meta charset="utf-8">'
        '<script>MathJax = {options: {processHtmlClass: "math"}}</script>'
        f'<title>{title}</title><script src="{static}/mathjax/tex-chtml.js"></script>'
        f'<link rel="stylesheet" href="{static}/pygments.css">'
        f'<link rel="stylesheet" href="{static}/print.css">'
        f"<nav><header>{title}</header>{contents}</nav>{''.join(articles)}</html>"
    )


def launch_chromium(playwright: Any) -> Any:
    """The browser on PATH, with its own use of the network switched off."""
    browsers = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if (browser := next(filter(None, browsers), None)) is None:
        raise InputError("Printing needs Chromium or Chrome. Install one, and put it on PATH.")
    return playwright.chromium.launch(executable_path=browser, args=_QUIET)


def print_book(folder: Path) -> Path:
    """Write ``folder/_build/book.pdf``, and return its path."""
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        raise InputError("Printing needs Playwright: pip install playwright.") from None
    html, pdf = joined_html(folder), folder / "_build" / "book.pdf"
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        (joined := Path(scratch, "book.html")).write_text(html, encoding="utf-8")
        page = launch_chromium(playwright).new_page()
        page.goto(joined.as_uri(), timeout=0)
        page.evaluate("MathJax.startup.promise.then(() => document.fonts.ready)")
        with atomic_path(pdf) as path:
            page.pdf(path=path, prefer_css_page_size=True, outline=True, tagged=True)
    return pdf


if __name__ == "__main__":
    try:
        print(f"Wrote {print_book(Path(sys.argv[1] if sys.argv[1:] else '.'))}.")
    except (InputError, OSError) as error:
        sys.exit(str(error))
