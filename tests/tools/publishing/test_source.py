"""The site's source.zip, and the buttons that a repository's address brings."""

import subprocess
import sys
from zipfile import ZipFile

import nbformat
import pytest
import yaml

from spinlib.tools import book_root, copy_book
from spinlib.tools.publishing.repository import binder_path, web_address
from spinlib.tools.publishing.source import write_source

MARKDOWN_WITH_A_KERNEL = """---
jupytext: {text_representation: {extension: .md, format_name: myst}}
kernelspec: {display_name: Python, language: python, name: python3}
---
# Two
"""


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
        assert {name.partition("/")[0] for name in archive.namelist()} == {"spinlib-source"}
        names = {name.partition("/")[2] for name in archive.namelist()}
        assert archive.read("spinlib-source/book/index.md") == b"edited"
        assert b"private" not in map(archive.read, archive.namelist())

    assert {"Makefile", "requirements.txt", "pyproject.toml", "README.md", "LICENSE"} <= names
    assert {"_toc.yml", "_config.yml"} <= names
    assert {"spinlib/lab/reconstruct.py", "spinlib/display/book.mplstyle"} <= names
    assert not [name for name in names if name.endswith((".pyc", ".nbi", ".nbc"))]


@pytest.mark.parametrize(
    ("repository", "path"),
    [
        ("git@github.com:a/b.git", "gh/a/b"),
        ("https://me:token@gitlab.com/a/sub/b/", "gl/a%2Fsub%2Fb"),
        ("bitbucket.org/a/b", "git/https%3A%2F%2Fbitbucket.org%2Fa%2Fb"),
    ],
)
def test_binder_is_given_any_repository_in_its_own_spelling(repository, path):
    assert binder_path(web_address(repository), "my/branch") == f"v2/{path}/my%2Fbranch"


@pytest.mark.site
@pytest.mark.parametrize("address", ["", "https://github.com/example/spins", "https://x.test/a"])
def test_only_a_publisher_who_gives_a_repository_gets_its_buttons(tmp_path, address):
    config = yaml.safe_load((book_root() / "_config.yml").read_text())
    config["repository"]["url"] = address
    config["execute"]["execute_notebooks"] = "off"
    del config["bibtex_bibfiles"]
    (tmp_path / "book/_static").mkdir(parents=True)
    (tmp_path / "_config.yml").write_text(yaml.safe_dump(config))
    (tmp_path / "_toc.yml").write_text(
        "format: jb-book\nroot: book/one\nchapters: [file: book/two]"
    )
    (tmp_path / "book/two.md").write_text(MARKDOWN_WITH_A_KERNEL)
    notebook = nbformat.read(book_root() / "book/00_background.ipynb", 4)
    notebook.cells = [nbformat.v4.new_markdown_cell("# One")]
    nbformat.write(notebook, tmp_path / "book/one.ipynb")
    build = "from jupyter_book.cli.main import main; main()"
    subprocess.run([sys.executable, "-c", build, "build", tmp_path], check=True)
    page = (tmp_path / "_build/html/book/one.html").read_text()
    binder = f"mybinder.org/{binder_path(address, 'main')}?urlpath=lab/tree/book/one.ipynb"
    assert (binder in page) == ("mybinder" in page) == bool(address)
    assert ("/blob/main/book/one.ipynb" in page) == ("github.com" in page) == ("github" in address)
    assert not address or f'href="{address}"' in page
    assert "mybinder" not in (tmp_path / "_build/html/book/two.html").read_text()

    downloaded = nbformat.read(tmp_path / "_build/html/_sources/book/one.ipynb", 4)
    assert "pip install ./spinlib-source" in downloaded.cells[0].source
