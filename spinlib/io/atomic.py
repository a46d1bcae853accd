"""Write a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spinlib.errors import InputError


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place if the block ends well."""
    path = Path(path)
    scratch = path.parent / f".{uuid.uuid4().hex[:12]}.part{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write {path}: {cause}. Choose another place.") from None


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def refuse_overwrite(path: str | Path, overwrite: bool) -> None:
    """Stop before any work is done if `path` exists and the user has not asked to replace it."""
    if not overwrite and os.path.lexists(path):
        raise InputError(
            f"{path} exists already. Choose another name, or replace it with --force "
            "(overwrite=True in Python)."
        )


def refuse_unwritable(path: str | Path) -> None:
    """Stop before any work is done if the file `path` cannot be made, with its folders."""
    folder = next(parent for parent in Path(path).absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(
            f"Cannot write {path}: {folder} is no folder that you may write in. "
            "Choose another place."
        )
