"""The built site in a real browser, served from a sub-path, with every other request blocked."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote, unquote, urldefrag

import pytest
import yaml
from bs4 import BeautifulSoup
from notebook_runner import execute

from spinlib.tools.publishing.links import MENTION
from spinlib.tools.publishing.pdf import joined_html

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build" / "html"
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text())
PAGES = [TOC["root"], *(page["file"] for part in TOC["parts"] for page in part["chapters"])]
NO_STORED_FRAMES = ["book/microscope", "book/notation", "book/references"]
PHONE, DESKTOP = {"width": 375, "height": 700}, {"width": 1280, "height": 800}
pytestmark = pytest.mark.site


def on_one_worker(name):
    return pytest.param(name, marks=pytest.mark.xdist_group(name))


@pytest.fixture(scope="module", params=map(on_one_worker, PAGES))
def page(request, browser, address):
    """Loaded once for all its tests, since typesetting is slow."""
    page, faults = browser.new_page(viewport=PHONE), []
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
        if "127.0.0.1" in link:
            assert link.startswith(address), link
            path, fragment = urldefrag(unquote(link.removeprefix(address)))
            assert (SITE / path).is_file(), link
            assert not fragment or f'id="{fragment}"' in (SITE / path).read_text(), link
    if (ROOT / f"{page.name}.ipynb").exists():
        download = page.locator("a[href$='.ipynb']").first.evaluate("a => a.href")
        assert json.loads((SITE / download.removeprefix(address)).read_text())["cells"]


def clipped(page, tables):
    """The first words of each table that is wider than the page's column."""
    return page.eval_on_selector_all(
        tables,
        """all => all.filter(table => table.checkVisibility()).filter(table => {
            const column = table.closest('article').getBoundingClientRect();
            return table.getBoundingClientRect().left + table.scrollWidth > column.right + 1
                || table.parentElement.scrollWidth > table.parentElement.clientWidth + 1;
        }).map(table => table.innerText.slice(0, 80))""",
    )


def test_no_table_is_clipped(page):
    """On a phone, only the guide's look-up tables may scroll sideways."""
    page.set_viewport_size(DESKTOP)
    on_a_desktop = clipped(page, "article table")
    page.set_viewport_size(PHONE)
    assert not on_a_desktop
    assert not clipped(page, ".spin-table table" if "guide/" in page.name else "article table")


def test_mentions_and_citations_are_links(page):
    unlinked = page.eval_on_selector_all(
        "article p",
        """all => all.flatMap(p => [...p.childNodes]).filter(node => node.nodeType == 3)
            .filter(node => !node.parentElement.matches('.spin-caption, .spin-note'))
            .map(node => node.textContent)""",
    )
    assert not MENTION.search(" | ".join(unlinked))
    assert page.locator("article a[href*='references.bib']").count() == 0


def test_every_equations_number_is_in_view_on_a_phone(page):
    """MathJax's own number gives way to one that does not scroll with the equation."""
    tagged = page.locator("div.math:has(mjx-labels)")
    numbers = tagged.evaluate_all(
        """all => all.map(equation => {
            const {content, position} = getComputedStyle(equation, '::after');
            return [equation.querySelector('mjx-labels mjx-mtd').id, content, position];
        })"""
    )
    assert numbers or not page.name.startswith("book/0")
    for label, content, position in numbers:
        assert label.replace("mjx-eqn:", "") in content and position == "sticky"
    assert not page.locator("mjx-labels:visible").count()


def test_the_source_unpacks_and_runs_a_chapter_with_its_own_library(tmp_path):
    assert 'href="../source.zip"' in (SITE / "book/index.html").read_text()
    shutil.unpack_archive(SITE / "source.zip", tmp_path)
    (tmp_path,) = tmp_path.iterdir()
    with (tmp_path / "spinlib/spin.py").open("a") as file:
        file.write("\nMU_E_AN_NM_PER_MT *= 2\n")
    variables = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = execute("book/03_signal_maps.ipynb", {}, tmp_path, variables=variables)
    assert done.results["ring_snr"] == pytest.approx(2 * 59, rel=0.02)
    assert all(next(tmp_path.glob(f"{name}.*")) for name in PAGES)


def test_a_cold_chain_of_chapter_4_finds_the_spins():
    text = (SITE / "book/04_reverse_monte_carlo.html").read_text()
    successes = re.search(r"<strong>(\d+) of \d+ chains</strong> put both spins", text)[1]
    assert int(successes) > 0


def test_the_reference_leads_to_the_source():
    assert "_modules/spinlib/lab/reconstruct.html" in (SITE / "book/guide/api.html").read_text()


def test_the_pdf_holds_every_page_and_no_broken_reference(browser, tmp_path):
    (path := tmp_path / "book.html").write_text(joined_html(ROOT), encoding="utf-8")
    page = browser.new_page()
    page.goto(path.as_uri())
    page.evaluate("MathJax.startup.promise")
    joined = BeautifulSoup(page.content(), "html.parser")
    assert len(joined.select(".math")) == len(joined.select(".math mjx-container")) > 100
    microscope = joined.find(id="book/microscope/")
    assert microscope.select(".microscope-still img") and not microscope.select("script, button")
    ids = {tag["id"] for tag in joined.select("[id]")}
    assert {f"{name}/" for name in PAGES} <= ids
    assert {link["href"][1:] for link in joined.select("a[href^='#']")} <= ids
    command = [sys.executable, "-m", "spinlib.tools.publishing.pdf", ROOT]
    subprocess.run(command, check=True)
    assert (SITE.parent / "book.pdf").read_bytes().count(b"/Type /Page\n") > 2 * len(PAGES)


def test_every_slider_changes_its_picture_by_keyboard(page):
    sliders = page.locator(".spin-slider").all()
    assert sliders or "guide/" in page.name or page.name in NO_STORED_FRAMES
    for figure in sliders:
        control, pictures, texts = figure.locator("input"), set(), set()
        assert control.get_attribute("aria-label").startswith(figure.locator("span").inner_text())
        assert control.bounding_box()["width"] > 0.7 * PHONE["width"]
        for key in ("Home", "ArrowRight", "End"):
            control.press(key)
            figure.locator("img").evaluate("image => image.decode()")
            pictures.add(figure.locator("img").screenshot())
            texts.add(figure.locator("output").inner_text())
        assert len(pictures) == len(texts) == 3


@pytest.fixture
def phone(browser):
    """A dark phone, whose pages are opened from files, with no server."""
    page = browser.new_page(viewport=PHONE, has_touch=True, is_mobile=True, color_scheme="dark")
    page.route(re.compile("^https?:"), lambda route: route.abort())
    yield page
    page.close()


@pytest.fixture
def chapter(phone):
    phone.goto((SITE / "book/02_bloch.html").as_uri())
    phone.evaluate("MathJax.startup.promise")
    return phone


def test_a_tap_or_a_key_enlarges_a_figure_with_its_slider(chapter):
    address = chapter.url
    figure = chapter.locator("article .spin-slider").first
    dialog = chapter.get_by_role("dialog", name="Enlarged figure")
    small, large = figure.locator("img"), dialog.locator("img")
    first_frame = small.get_attribute("src")

    small.tap()
    assert large.bounding_box()["width"] > 2 * small.bounding_box()["width"]
    dialog.get_by_role("slider").press("ArrowRight")
    assert large.get_attribute("src") == small.get_attribute("src") != first_frame
    dialog.get_by_role("button", name="Back to the page").tap()
    dialog.wait_for(state="hidden")

    figure.get_by_role("button", name="Enlarge").press("Enter")
    assert dialog.locator("output").inner_text() == figure.locator("output").inner_text()
    large.evaluate("image => image.decode()")
    chapter.keyboard.press("ArrowRight")
    chapter.wait_for_function("document.querySelector('dialog[open] .spin-view').scrollLeft > 0")
    chapter.keyboard.press("Escape")
    dialog.wait_for(state="hidden")
    assert figure.locator("button:focus").count() == 1 and chapter.url == address


def test_a_choice_closes_the_contents_drawer_and_shows_its_section(chapter):
    drawer = chapter.locator("#pst-secondary-sidebar-modal")
    chapter.locator(".secondary-toggle").tap()
    drawer.get_by_role("link", name="Exercises").tap()
    chapter.wait_for_function(
        "Math.abs(document.getElementById('exercises').getBoundingClientRect().top) < 150"
    )
    assert drawer.is_hidden()


def test_a_dark_chapter_prints_light_and_with_its_answers(chapter):
    look = """() => ({
        theme: document.documentElement.dataset.theme,
        shown: [...document.querySelectorAll('.spin-answer > p')].map(p => p.checkVisibility()),
    })"""
    chapter.locator(".spin-answer").first.evaluate(
        "answer => answer.replaceWith(Object.assign(document.createElement('details'), "
        "{innerHTML: answer.outerHTML}))"  # A fold around an answer must open too.
    )
    chapter.locator(".spin-answer > summary").last.tap()
    on_screen = chapter.evaluate(look)
    assert on_screen["theme"] == "dark" and not on_screen["shown"][0] and on_screen["shown"][-1]

    chapter.evaluate(f"addEventListener('beforeprint', () => window.onPaper = ({look})())")
    chapter.pdf(page_ranges="1")
    on_paper = chapter.evaluate("onPaper")
    assert on_paper["theme"] == "light" and all(on_paper["shown"])
    chapter.wait_for_function("document.documentElement.dataset.theme == 'dark'")
    assert chapter.evaluate(look) == on_screen


def search(page, query):
    """Each result's address within the book, and its snippet."""
    page.goto(f"{(SITE / 'search.html').as_uri()}?q={quote(query)}")
    page.locator(".search-summary").wait_for()
    return page.eval_on_selector_all(
        "ul.search li",
        """all => all.map(item => [
            item.querySelector('a').getAttribute('href').replace('book/', ''),
            item.querySelector('p').innerText,
        ])""",
    )


def test_search_puts_a_title_first_and_quotes_prose(phone):
    best_for_query = {
        "spin noise": "06_spin_noise.html",
        "Bloch equation": "02_bloch.html",
        "tikh": "05_tikhonov.html",
        "the microscope": "microscope.html",
        "a train of bursts": "02_bloch.html#a-train-of-bursts",
        "add_tip": "guide/api.html#spinlib.add_tip",
    }
    for query, best in best_for_query.items():
        addresses, snippets = zip(*search(phone, query), strict=True)
        assert addresses[0] == best and len(snippets[0]) > 40
        assert not any("_modules" in address for address in addresses)
        assert not re.search(r"Show the code|import |\\\(", " ".join(snippets))
        assert phone.locator("ul.search .highlighted").count()
        assert phone.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_search_says_when_it_finds_nothing(phone):
    assert "linspace" in (SITE / "book/02_bloch.html").read_text()
    for query in ("linspace", "spin zzzz", "<?>"):
        assert not search(phone, query)
        assert "No section" in phone.locator(".search-summary").inner_text()
