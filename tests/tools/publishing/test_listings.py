"""Links to code and to tests, and the order of a solution's folds, in a site of one page."""

import io

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from sphinx.application import Sphinx
from sphinx.util.docutils import docutils_namespace

from spinlib.tools.publishing import listings

pytestmark = pytest.mark.slow

TEST = "test_the_field_at_the_pole_of_the_sphere"
LINKS = (
    f"[`field_mT`](../spinlib/magnet.py#Sphere.field_mT), [Test](../tests/test_magnet.py#{TEST})"
)


def build(folder, *cells):
    """The page that these cells make, and the build's warnings."""
    (folder / "book").mkdir()
    metadata = {"language_info": {"name": "python"}}
    notebook = new_notebook(cells=[new_markdown_cell("# One"), *cells], metadata=metadata)
    nbformat.write(notebook, folder / "book/one.ipynb")

    ours = [f"spinlib.tools.publishing.{name}" for name in ("listings", "solutions")]
    settings = {
        "extensions": ["myst_nb", *ours],
        "root_doc": "book/one",
        "exclude_patterns": ["_build"],
        "nb_execution_mode": "off",
    }
    site, warnings = folder / "_build/html", io.StringIO()
    with docutils_namespace():
        Sphinx(
            folder, None, site, folder / "_build/trees", "html", settings, None, warnings
        ).build()
    return read(site / "book/one.html"), warnings.getvalue()


def read(path):
    return BeautifulSoup(path.read_bytes(), "html.parser")


def test_a_link_leads_to_the_line_that_defines_its_name(tmp_path):
    page, warnings = build(tmp_path, new_markdown_cell(LINKS))
    lines = []
    for link in page.select("a[href*='_listings']"):
        address, _, line = link["href"].partition("#")
        lines.append(read(tmp_path / "_build/html/book" / address).find(id=line).get_text())
    assert [line.strip().partition("(")[0] for line in lines] == ["def field_mT", f"def {TEST}"]
    assert not warnings


def test_a_wheel_has_no_tests_and_so_names_them_without_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(listings, "book_root", lambda: tmp_path)
    page, warnings = build(tmp_path, new_markdown_cell(LINKS))
    assert [link.get_text() for link in page.select("a[href*='_listings']")] == ["field_mT"]
    assert f"tests/test_magnet.py::{TEST}" in page.get_text()
    assert not warnings


def test_a_link_to_nothing_warns(tmp_path):
    text = "[One](../spinlib/magnet.py#Sphere.gone), [two](../tests/test_gone.py#test_it)"
    _, warnings = build(tmp_path, new_markdown_cell(text))
    assert "does not define Sphere.gone" in warnings and "does not define test_it" in warnings


def test_only_a_solution_has_its_output_above_its_code(tmp_path):
    cells = [
        new_code_cell("code", metadata={"tags": tags}, outputs=[new_output("stream", text="said")])
        for tags in (["solution", "hide-input"], ["hide-input"])
    ]
    page, _ = build(tmp_path, *cells)
    orders = [
        [text.get_text().strip() for text in cell.select("pre")] for cell in page.select(".cell")
    ]
    assert orders == [["said", "code"], ["code", "said"]]
