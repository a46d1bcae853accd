"""The chapters' numbers, citations and exercises, read from their source."""

import ast
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import nbformat
import pytest
from cell_flow import needed_cells

from spinlib.tools.publishing.links import CITATION, MENTION, TAG
from spinlib.tools.publishing.listings import CODE_LINK, line_of, path_of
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


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_an_exercise_says_whether_it_needs_python_and_calls_its_code_code(name):
    for question, cell in pairwise(NOTEBOOKS[name]):
        if "solution" in cell.metadata.get("tags", []):
            assert re.search(r"^\*\*\d\.\*\* \*(By hand|Needs Python)\.\* ", question.source, re.M)
            assert cell.source.startswith("# Python code.")  # all that JupyterLab shows of it
            assert cell.metadata.mystnb.code_prompt_show == "Show its Python code"


def test_every_link_to_code_or_to_a_test_names_one_that_exists():
    links = list(CODE_LINK.finditer(WHOLE))
    assert len(links) == len(re.findall(r"\]\([./]*(?:spinlib|tests)/", WHOLE)) > 100
    assert not [link[0] for link in links if not line_of(link["name"], path_of(link["file"]))]


def test_the_scorecard_has_a_row_for_each_item_of_the_paper_with_its_three_links():
    items = [f"Eq. {n}" for n in range(1, 34)] + [f"Eq. A{n}" for n in range(1, 11)]
    items += [f"Fig. {n}" for n in range(1, 9)] + ["Table I"]
    text = TEXTS["scorecard"].replace("\N{NO-BREAK SPACE}", " ")
    rows = re.findall(r"^\| \*\*(.+?)\*\*<br>(.+?) \| .+<br>Book: (.+) \|$", text, re.M)
    assert [item for item, _, _ in rows] == items

    tally = re.findall(r"^- \*\*(.+?)\*\* \((\d+) items?\):", text, re.M)
    assert Counter(verdict for _, verdict, _ in rows) == {name: int(n) for name, n in tally}

    # Other tests hold each mention and each link to its target.
    for item, _, links in rows:
        book, code, tests = links.split(" · ")
        assert MENTION.search(book) or ".ipynb)" in book, item
        assert CODE_LINK.search(code)["file"].startswith("spinlib/"), item
        assert CODE_LINK.search(tests)["name"].startswith("test_"), item


def test_the_scorecard_leads_only_to_chapters_that_exist():
    (chapters,) = re.findall(r"^chapters = (\{.*?\})", TEXTS["scorecard"], re.M | re.S)
    for number, name in ast.literal_eval(chapters).items():
        assert TEXTS[name].startswith(f"# {number}. ")
    for file in re.findall(r"\]\(([\w/]+\.(?:ipynb|md))", TEXTS["scorecard"]):
        assert (BOOK / file).is_file()


GREEK = "alpha beta gamma Gamma delta zeta eta theta kappa lambda mu nu xi rho sigma tau phi chi"
GREEK += " psi omega epsilon ell Theta Lambda Phi Psi Omega"
SYMBOL = re.compile(
    r"(?P<letter>(?:\\Delta ?)?(?:\\(?:bar|mathbf|mathcal) ?)?"
    rf"(?:\\(?:{'|'.join(GREEK.split())})(?![a-z])|[A-Za-z]))"
    r"(?:_(?P<subscript>\\\w+\{[^}]*\}|\{[^}]*\}|\w))?"
    r"|\\(?:text|mathrm|operatorname|begin|end|tag)\{[^}]*\}|\\[A-Za-z]+"  # words and commands
)


def symbols(text):
    """Each letter in a text's maths, with its typeface and its subscript, unless that counts."""
    found = set()
    for maths in re.findall(r"\$\$.*?\$\$|\$.*?\$", text, re.S):
        for match in SYMBOL.finditer(maths):
            subscript = match["subscript"] or ""
            if re.fullmatch(r"[ij]|\{(ij|i-1|[12][12])\}", subscript):
                subscript = ""
            if match["letter"]:
                found.add((match["letter"].replace(" ", ""), subscript))
    return found - {("e", "")}


def test_notation_lists_each_symbol_of_the_chapters_once():
    tables = TEXTS["notation"].partition("## Reading the paper alongside")[0]
    first_column = " ".join(re.findall(r"^\| (.+?) \|", tables, re.M))
    entries = re.findall(r"\$.*?\$", first_column)
    assert len(entries) == len(set(entries))

    listed = symbols(first_column)
    assert symbols(r"$\psi = \sigma_q F_i$") - listed == {(r"\psi", ""), (r"\sigma", "q")}
    for name, cells in NOTEBOOKS.items():
        prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
        assert not symbols(prose) - listed, name


def test_no_page_names_a_folder_that_its_reader_lacks():
    assert not [path for path in BOOK.rglob("*.md") if "../shared" in path.read_text("utf-8")]
    assert "../shared" not in WHOLE
