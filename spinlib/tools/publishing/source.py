"""A Sphinx extension that gives a reader of the site all that is needed to run it.

After a build it writes ``source.zip``, and the guide's example files, beside the pages. It also has
each notebook that the site offers say where its library is to be had.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import nbformat
from sphinx.application import Sphinx

import spinlib
from spinlib.lab.files.writing import atomic_path, write_text
from spinlib.tools import BOOK_PARTS, book_root

_PROJECT_FILES = (
    "README.md",
    "LICENSE",
    "CITATION.cff",
    "Makefile",
    "pyproject.toml",
    "requirements.txt",
    "runtime.txt",
)
# A wheel does not carry these, so they are packed only from a checkout.
_CHECKOUT_FOLDERS = ("tests", "benchmarks")
_GENERATED_FOLDERS = ("__pycache__", "_build", "_book")

SOURCE_FOLDER = "spinlib-source"  # into which source.zip unpacks
_EXAMPLES = Path("book", "guide", "examples")

_HOW_TO_RUN = f"""\
*This notebook needs the library `spinlib`. It is in `source.zip`, which the opening page of the
book's site offers under "Run it yourself". Unpack that, and run `pip install ./{SOURCE_FOLDER}`
with the Python that your Jupyter uses.*"""


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension. Sphinx calls this."""
    app.setup_extension("spinlib.tools.publishing.repository")
    app.connect("build-finished", _pack_after_build)
    return {"parallel_read_safe": True}


def write_source(folder: Path, archive: Path) -> None:
    """Pack the book in `folder`, this spinlib, and what it takes to install and build them."""
    project_root = book_root()
    parts = [project_root / name for name in (*_PROJECT_FILES, *_CHECKOUT_FOLDERS)]
    parts += [folder / name for name in BOOK_PARTS]
    parts.append(Path(spinlib.__file__).parent)

    files = {path.relative_to(part.parent): path for part in parts for path in _source_files(part)}
    _write_archive(archive, {SOURCE_FOLDER / name: path for name, path in files.items()})


def write_examples(folder: Path, site: Path) -> None:
    """Offer the example files of the book in `folder`, singly and as ``examples.zip``."""
    examples = folder / _EXAMPLES
    files = {path.relative_to(examples.parent): path for path in _source_files(examples)}
    _write_archive(site / "examples.zip", files)
    for name, path in files.items():
        with atomic_path(site / name) as scratch:
            shutil.copyfile(path, scratch)


def _write_archive(archive: Path, files: dict[Path, Path]) -> None:
    """`files` has each one's path, by its name in the archive."""
    # Strict timestamps would refuse a file dated before 1980, which the zip format cannot record.
    with (
        atomic_path(archive) as scratch,
        ZipFile(scratch, "w", ZIP_DEFLATED, strict_timestamps=False) as packed,
    ):
        for name, path in files.items():
            packed.write(path, name)


def _say_how_to_run(path: Path) -> None:
    """Put a remark above a notebook's first cell, unless it is there from an earlier build."""
    notebook = nbformat.read(path, 4)
    if not any(cell.source == _HOW_TO_RUN for cell in notebook.cells):
        remark = nbformat.v4.new_markdown_cell(_HOW_TO_RUN, id="how-to-run")
        notebook.cells.insert(0, remark)
        write_text(path, nbformat.writes(nbformat.v4.upgrade(notebook)))


def _source_files(path: Path) -> Iterator[Path]:
    """The files at or below `path` that may be published. A missing path gives none."""
    if path.is_file():
        yield path
    elif path.is_dir():
        for child in sorted(path.iterdir()):
            if _may_be_published(child):
                yield from _source_files(child)


def _may_be_published(path: Path) -> bool:
    """False for generated folders, and for hidden files and links, which may hold private data."""
    is_hidden = path.name.startswith(".")
    return not (is_hidden or path.is_symlink() or path.name in _GENERATED_FOLDERS)


def _pack_after_build(app: Sphinx, error: Exception | None) -> None:
    if error is not None or app.builder.format != "html":
        return

    folder = Path(app.srcdir)
    site = Path(app.outdir)
    write_source(folder, site / "source.zip")
    write_examples(folder, site)
    for notebook in site.glob("_sources/**/*.ipynb"):
        _say_how_to_run(notebook)
