"""The command line, sweeps of notebooks, and the building of the book.

All three need the book's source, so this file finds it and copies it.
"""

import shutil
import tempfile
from pathlib import Path

from spinlib.errors import InputError

_SETTINGS_FILES = ("_config.yml", "_toc.yml")
BOOK_PARTS = (*_SETTINGS_FILES, "book")


def book_root() -> Path:
    """The folder that holds `BOOK_PARTS`.

    A wheel carries them inside the package, in ``_book``. In a checkout they lie beside it.
    """
    package = Path(__file__).resolve().parents[1]
    packaged_book = package / "_book"
    return packaged_book if packaged_book.is_dir() else package.parent


def is_book(folder: Path) -> bool:
    """Whether `folder` holds the book, or a copy of it."""
    return all((folder / part).exists() for part in BOOK_PARTS)


def copy_book(folder: Path) -> bool:
    """Copy the book's source into `folder` unless it is there, and return whether it was copied."""
    if is_book(folder):
        return False
    if folder.exists() and not _is_empty_folder(folder):
        raise InputError(f"{folder} exists, and is not an empty folder. Choose another name.")

    source = book_root()
    not_source = shutil.ignore_patterns(".*", "__pycache__", "_build")
    folder.mkdir(parents=True, exist_ok=True)

    # The parts are moved into place last, so that an interrupted copy never passes for a book.
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
        shutil.copytree(source / "book", Path(scratch, "book"), ignore=not_source)
        for name in _SETTINGS_FILES:
            shutil.copyfile(source / name, Path(scratch, name))
        for part in BOOK_PARTS:
            Path(scratch, part).replace(folder / part)
    return True


def _is_empty_folder(path: Path) -> bool:
    return path.is_dir() and not any(path.iterdir())
