"""Where the book's source is: in the checkout, or in the copy that a wheel carries."""

from pathlib import Path

BOOK_PARTS = ("_config.yml", "_toc.yml", "book")


def book_root() -> Path:
    """The folder that holds `BOOK_PARTS`."""
    package = Path(__file__).resolve().parents[1]
    return package / "_book" if (package / "_book").is_dir() else package.parent
