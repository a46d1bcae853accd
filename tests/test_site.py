"""The built site in a real browser, with every outside request blocked."""

import functools
import http.server
import json
import shutil
import threading
from pathlib import Path
from urllib.parse import unquote, urldefrag

import pytest
import yaml

ROOT = Path(__file__).parents[1]
SITE = ROOT / "_build" / "html"
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text())
PAGES = [TOC["root"], *(page["file"] for part in TOC["parts"] for page in part["chapters"])]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
pytestmark = pytest.mark.site


@pytest.fixture(scope="module")
def address():
    assert (SITE / "index.html").exists(), "run `make book` first"

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *args):
            pass

    handler = functools.partial(Handler, directory=SITE)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    paths = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    assert (path := next(filter(None, paths), None)), "install Chromium, and put it on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(params=PAGES)
def page(request, browser, address):
    page, faults = browser.new_page(viewport={"width": 375, "height": 700}), []
    page.route(
        lambda url: not url.startswith(address), lambda r: (faults.append(r.request.url), r.abort())
    )
    page.on("response", lambda response: response.ok or faults.append(response.url))
    page.goto(f"{address}{request.param}.html", wait_until="networkidle")
    page.evaluate("window.MathJax?.startup?.promise")
    page.name = request.param
    yield page
    page.close()
    assert not faults


def test_a_page_is_whole_at_phone_width(page, address):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert (
        page.locator("article .math").count() == page.locator("article .math mjx-container").count()
    )
    assert page.locator("mjx-merror").count() == 0 and "$" not in "".join(
        page.locator("article p").all_inner_texts()
    )
    if page.name.startswith("book/0"):
        assert page.locator("article mjx-container").count() > 10
    images = page.eval_on_selector_all(
        "article img", "all => all.map(i => [i.naturalWidth, i.alt])"
    )
    assert all(width > 0 and len(alt) > 20 for width, alt in images)
    assert page.locator("article figure figcaption").count() == len(images)
    assert (SITE / f"{page.name}.html").stat().st_size < 3e6

    for link in set(page.eval_on_selector_all("a[href]", "all => all.map(a => a.href)")):
        if link.startswith(address):
            path, fragment = urldefrag(unquote(link.removeprefix(address)))
            assert (SITE / path).is_file(), link
            assert not fragment or f'id="{fragment}"' in (SITE / path).read_text(), link
    if (ROOT / f"{page.name}.ipynb").exists():
        download = page.locator("a[href$='.ipynb']").first.evaluate("a => a.href")
        assert json.loads((SITE / download.removeprefix(address)).read_text())["cells"]


def test_every_slider_changes_its_picture_by_keyboard(page):
    sliders = page.locator(".spin-slider").all()
    assert sliders or "guide/" in page.name
    for figure in sliders:
        control, pictures, texts = figure.locator("input"), set(), set()
        assert "(" in control.get_attribute("aria-label")  # its unit
        for key in ("Home", "ArrowRight", "End"):
            control.press(key)
            figure.locator("img").evaluate("image => image.decode()")
            pictures.add(figure.locator("img").screenshot())
            texts.add(figure.locator("output").inner_text())
        assert len(pictures) == len(texts) == 3
