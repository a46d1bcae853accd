"""Tell one state of spinlib's source from another, which its version number does not."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from spinlib.publishing.book_source import book_root

_NOT_SOURCE = (".pyc", ".nbi", ".nbc", ".orig", "~", "#")


def _sources(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir(), key=lambda path: path.name):
        if path.name.startswith((".", "__pycache__")) or path.name.endswith(_NOT_SOURCE):
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and path.resolve() != book_root():  # a wheel carries the book inside
            yield from _sources(path)


def spinlib_sha256() -> str:
    """A hash of the package as it is on disk now: the same in a checkout and from its wheel."""
    package = Path(__file__).parents[1]
    sha = hashlib.sha256()
    for path in _sources(package):
        content = path.read_bytes().replace(b"\r\n", b"\n")
        sha.update(f"{path.relative_to(package).as_posix()}\0{len(content)}\0".encode() + content)
    return sha.hexdigest()
