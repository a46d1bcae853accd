"""The command line, sweeps of notebooks, and the building of the book, whose source is here."""

import shutil
import tempfile
from pathlib import Path

from spinlib.errors import InputError

BOOK_PARTS = ("_config.yml", "_toc.yml", "book")


def book_root() -> Path:
    """The folder that holds `BOOK_PARTS`."""
    package = Path(__file__).resolve().parents[1]
    return package / "_book" if (package / "_book").is_dir() else package.parent


def is_book(folder: Path) -> bool:
    """Whether `folder` holds the book, or a copy of it."""
    return all((folder / part).exists() for part in BOOK_PARTS)


def copy_book(folder: Path) -> bool:
    """Copy the book's source into `folder` unless it is there, and return whether it was copied."""
    if is_book(folder):
        return False
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists, and is not an empty folder. Choose another name.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
        litter = shutil.ignore_patterns(".*", "__pycache__", "_build")
        shutil.copytree(book_root() / "book", Path(scratch, "book"), ignore=litter)
        for part in BOOK_PARTS[:2]:
            shutil.copyfile(book_root() / part, Path(scratch, part))
        for part in BOOK_PARTS:
            Path(scratch, part).replace(folder / part)
    return True
