"""The chapters' numbers, citations and exercises, read from their source."""

import re
from pathlib import Path

import nbformat
import pytest
from cell_flow import needed_cells

from spinlib.tools.publishing.links import CITATION, MENTION, TAG
from spinlib.tools.sweep.execute import FOR_A_READER

BOOK = Path(__file__).parents[2] / "book"
NOTEBOOKS = {
    path.stem: nbformat.read(path, 4).cells
    for path in sorted(BOOK.rglob("*.ipynb"))
    if ".ipynb_checkpoints" not in path.parts
}
TEXTS = {name: "\n".join(cell.source for cell in cells) for name, cells in NOTEBOOKS.items()}
TEXTS |= {p.stem: p.read_text("utf-8") for p in BOOK.rglob("*.md") if p.stem != "contributing"}
WHOLE = "\n".join(TEXTS.values())
FIGURE = re.compile(r'number="(\w+\.\d+)"')


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_equations_and_figures_count_up_within_their_chapter(name):
    heading = re.match(r"# (\d+)\. ", TEXTS[name])
    for numbers in (TAG.findall(TEXTS[name]), FIGURE.findall(TEXTS[name])):
        if numbers:
            chapter = heading[1] if heading else numbers[0].partition(".")[0]
            assert numbers == [f"{chapter}.{i + 1}" for i in range(len(numbers))]


def test_every_mention_has_its_target_and_every_figure_is_mentioned():
    equations, figures = (set(found) - {""} for found in zip(*MENTION.findall(WHOLE), strict=True))
    assert equations <= set(TAG.findall(WHOLE))
    assert figures == set(FIGURE.findall(WHOLE))


def test_every_work_is_cited_by_its_first_author_and_year():
    entries = re.findall(
        r"@\w+\{(\w+),.*?author = \{+([^,}]+).*?year = \{(\d+)\}",
        (BOOK / "references.bib").read_text("utf-8"),
        re.S,
    )
    works = {key: (author, year) for key, author, year in entries}
    citations = CITATION.findall(WHOLE)
    assert {key for _, key in citations} == set(works) and len(works) >= 20
    for words, key in citations:
        assert all(part in words for part in works[key]), words


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_text_cells_hold_nothing_that_jupyterlab_would_show_raw(name):
    for cell in NOTEBOOKS[name]:
        if cell.cell_type == "markdown":
            assert not re.search(r"\{[\w:]+\}`|```\{|^:::|^\(\S+\)=$", cell.source, re.M)


@pytest.mark.parametrize("name", [name for name in NOTEBOOKS if re.match("# [1-9]", TEXTS[name])])
def test_a_chapter_shows_its_method_and_sets_exercises(name):
    code = [cell for cell in NOTEBOOKS[name] if cell.cell_type == "code"]
    visible = [one.source for one in code if set(one.metadata.get("tags", [])) <= {FOR_A_READER}]
    assert any(re.search(r"\n *assert ", source) and source.count("\n") >= 10 for source in visible)
    assert not any("trial(" in source for source in visible)
    solutions = [cell for cell in code if "solution" in cell.metadata.get("tags", [])]
    assert solutions
    for cell in solutions:
        assert "answer(" in cell.source and "hide-input" in cell.metadata.tags
        assert cell.metadata.jupyter.source_hidden


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_sweep_skips_every_exercise_and_nothing_that_its_results_rest_on(name):
    code = [cell for cell in NOTEBOOKS[name] if cell.cell_type == "code"]
    kept = {i for i, cell in enumerate(code) if FOR_A_READER not in cell.metadata.get("tags", [])}
    assert needed_cells([cell.source for cell in code], also=kept) == kept
    assert not [i for i in kept if "solution" in code[i].metadata.get("tags", [])]

    warning = re.compile(r"\bnote\((?!.*warns=False)")
    assert {i for i, cell in enumerate(code) if warning.search(cell.source)} <= kept


def test_no_page_names_a_folder_that_its_reader_lacks():
    assert not [path for path in BOOK.rglob("*.md") if "../shared" in path.read_text("utf-8")]
    assert "../shared" not in WHOLE
