"""The site's source.zip, and the buttons that a repository's address brings."""

import subprocess
import sys
from zipfile import ZipFile

import nbformat
import pytest
import yaml

from spinlib.tools import book_root, copy_book
from spinlib.tools.publishing.source import write_source


def test_the_archive_holds_the_edited_book_and_nothing_hidden_or_linked(tmp_path):
    copy = tmp_path / "copy"
    copy_book(copy)
    (copy / "book/index.md").write_text("edited")
    for name in ("book/.token", "notes.txt", "book/__pycache__/a.pyc"):
        (copy / name).parent.mkdir(exist_ok=True)
        (copy / name).write_text("private")
    (copy / "book/link.txt").symlink_to(copy / "notes.txt")

    write_source(copy, tmp_path / "source.zip")
    with ZipFile(tmp_path / "source.zip") as archive:
        names = set(archive.namelist())
        assert archive.read("book/index.md") == b"edited"
        assert not [name for name in names if archive.read(name) == b"private"]

    assert {"Makefile", "requirements.txt", "pyproject.toml", "README.md", "LICENSE"} <= names
    assert {"_toc.yml", "_config.yml"} <= names
    assert {"spinlib/lab/reconstruct.py", "spinlib/display/book.mplstyle"} <= names
    assert not [name for name in names if name.endswith((".pyc", ".nbi", ".nbc"))]


@pytest.mark.site
@pytest.mark.parametrize("address", ["", "https://github.com/example/spins"])
def test_only_a_publisher_who_gives_a_repository_gets_its_buttons(tmp_path, address):
    config = yaml.safe_load((book_root() / "_config.yml").read_text())
    config["repository"]["url"] = address
    config["execute"]["execute_notebooks"] = "off"
    del config["bibtex_bibfiles"]
    (tmp_path / "book/_static").mkdir(parents=True)
    (tmp_path / "_config.yml").write_text(yaml.safe_dump(config))
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: book/one")
    notebook = nbformat.read(book_root() / "book/00_background.ipynb", 4)
    notebook.cells = [nbformat.v4.new_markdown_cell("# One")]
    nbformat.write(notebook, tmp_path / "book/one.ipynb")
    build = "from jupyter_book.cli.main import main; main()"
    subprocess.run([sys.executable, "-c", build, "build", tmp_path], check=True)
    page = (tmp_path / "_build/html/book/one.html").read_text()
    assert ("mybinder.org/v2/gh/example/spins/main?urlpath=lab/tree/" in page) == bool(address)
    assert ("github.com/example/spins/blob/main/book/one.ipynb" in page) == bool(address)
    if not address:
        assert "github.com" not in page
        assert "mybinder" not in page
