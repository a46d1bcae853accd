"""Write files safely.

A file is written under a scratch name and then renamed, so that it appears whole or not at all. In
a CSV file, text is marked so that a spreadsheet will not run it as a formula.
"""

import csv
import io
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from spinlib.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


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


@contextmanager
def atomic_paths(folder: str | Path, names: Iterable[str]) -> Iterator[dict[str, Path]]:
    """Yield a scratch path for each name. None replaces an older file until all are ready."""
    with ExitStack() as stack:
        yield {name: stack.enter_context(atomic_path(Path(folder, name))) for name in names}


def write_text(path: str | Path, text: str) -> None:
    """Write text as UTF-8, whole or not at all."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def check_output(path: str | Path, overwrite: bool) -> None:
    """Stop before any work is done if the file `path` cannot be made, or is not to be replaced."""
    if not overwrite and os.path.lexists(path):
        raise InputError(
            f"{path} exists already. Choose another name, or replace it with --force "
            "(overwrite=True in Python)."
        )

    # Missing folders will be made, so the nearest that exists must be writable.
    folder = next(parent for parent in Path(path).absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        cause = f"{folder} is no folder that you may write in"
        raise InputError(f"Cannot write {path}: {cause}. Choose another place.")


def check_outputs(folder: str | Path, names: Iterable[str], overwrite: bool) -> None:
    """`check_output` for each of a folder's files."""
    for name in names:
        check_output(Path(folder, name).absolute(), overwrite)


def as_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value

    # The csv module would not quote a lone carriage return, which would then start a new row.
    text = value.replace("\r\n", "\n").replace("\r", "\n")
    if value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{text}"
    return text


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """A table as CSV. Pass numbers as numbers: a string that starts with a minus is text."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(as_cell, header))
    for row in rows:
        writer.writerow(map(as_cell, row))
    return buffer.getvalue()
