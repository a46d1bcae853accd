import gc
import shutil
import subprocess
from pathlib import Path

import nbformat
import psutil
import pytest
from jupyter_cache import get_cache
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from spinlib import InputError
from spinlib.tools import book_root
from spinlib.tools.publishing import website


@pytest.mark.slow
def test_the_cache_is_closed_before_its_folder_goes_as_windows_demands(tmp_path, monkeypatch):
    (tmp_path / "book").mkdir()
    notebook = nbformat.v4.new_notebook()
    nbformat.write(notebook, tmp_path / "book/one.ipynb")
    (tmp_path / "_toc.yml").write_text("root: book/one")
    (tmp_path / "_config.yml").write_text("execute: {execute_notebooks: force}")
    held = []

    def in_place_of_jupyter_book(command, **_):
        scratch = Path(command[-1]).parent
        assert (scratch / "cache/global.db").exists()
        held.append([f.path for f in psutil.Process().open_files() if str(scratch) in f.path])
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.setattr(website, "warm_up", lambda *_, **__: None)
    monkeypatch.setattr(subprocess, "run", in_place_of_jupyter_book)
    monkeypatch.setenv("JUPYTER_PATH", "")
    gc.disable()  # which might close the database by luck
    try:
        assert website.build_site(tmp_path)
    finally:
        gc.enable()
    assert held == [[]]


@pytest.mark.slow
def test_a_chapter_that_has_run_is_found_in_the_cache_and_so_runs_once(tmp_path, monkeypatch):
    (tmp_path / "book").mkdir()
    path = shutil.copy(book_root() / "book/00_background.ipynb", tmp_path / "book")
    (tmp_path / "_toc.yml").write_text("root: book/00_background")
    monkeypatch.setattr(website, "warm_up", lambda *_, **__: None)
    website._fill_cache(tmp_path, str(tmp_path / "cache"), None)
    _, merged = get_cache(str(tmp_path / "cache")).merge_match_into_file(path)
    assert "application/json" in merged.cells[-1].outputs[0].data


@pytest.mark.slow
def test_a_book_for_an_instrument_says_so_on_each_page_and_fails_rather_than_drop_it(
    tmp_path, monkeypatch
):
    (tmp_path / "book").mkdir()
    source = """from spinlib.display import read_parameters, say
experiment, _ = read_parameters(globals())
say(f"It is {1 / (experiment.temperature_K - 5):g} warm.")"""
    cells = [
        new_markdown_cell("# One"),
        new_code_cell('parameter_file = ""'),
        new_code_cell(source),
    ]
    cells[1].metadata.tags = ["parameters"]
    metadata = {"kernelspec": {"name": "python3", "display_name": "Python", "language": "python"}}
    nbformat.write(new_notebook(cells=cells, metadata=metadata), tmp_path / "book/one.ipynb")
    (tmp_path / "book/index.md").write_text("# Start")
    (tmp_path / "_toc.yml").write_text(
        "format: jb-book\nroot: book/index\nchapters: [file: book/one]"
    )
    (tmp_path / "_config.yml").write_text("title: Mine")
    monkeypatch.setattr(website, "warm_up", lambda *_, **__: None)
    monkeypatch.setenv("JUPYTER_PATH", "")

    (lab := tmp_path / "a<b.toml").write_text("temperature_K = 7")
    assert website.build_site(tmp_path, lab)
    one, index = ((tmp_path / f"_build/html/book/{n}.html").read_text() for n in ("one", "index"))
    assert "It is 0.5 warm" in one and "this page are for it" in one and str(tmp_path) not in one
    assert "instrument in a&lt;b.toml. This page does not use" in index

    lab.write_text("temperature_K = 5")
    with pytest.raises(InputError, match="one.ipynb fails for .*ZeroDivisionError"):
        website.build_site(tmp_path, lab)
