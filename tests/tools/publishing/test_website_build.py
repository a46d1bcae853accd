import gc
import shutil
import subprocess
from pathlib import Path

import nbformat
import psutil
import pytest
from jupyter_cache import get_cache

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
