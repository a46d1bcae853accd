"""Errors that name the file they come from, and quote it safely."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spinlib.errors import InputError, SpinlibWarning, check_integer
from spinlib.version import __version__


def one_line(text: object, length: int = 80) -> str:
    """Text from a file, made short and free of control characters, to be quoted."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)[: 4 * length]).strip()
    return shown if len(shown) <= length else shown[: length - 1] + "…"


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Put `path` before the message of any `InputError` that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{path} ", f"{path}:", f"Cannot read {path}")):
            raise
        raise InputError(f"{path}: {error}") from None


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Turn whatever another package's reader raises on a bad file into an `InputError`."""
    try:
        yield
    except (InputError, ImportError, MemoryError, SpinlibWarning):
        raise
    except Exception as error:
        cause = one_line(error, 160) or type(error).__name__
        raise InputError(
            f"This is not a readable {kind} file ({cause}). It may be truncated or damaged: "
            "copy or save it again."
        ) from None


def check_format(attributes: Mapping[Any, Any], kind: str, newest: int) -> int:
    """The format version of a `kind` of file that spinlib wrote, unless it is after `newest`."""
    version = check_integer("format_version", attributes.get("format_version"), 1)
    if version > newest:
        raise InputError(
            f"It has {kind} format {version}, from a newer spinlib "
            f"({one_line(attributes.get('spinlib_version'))}); spinlib {__version__} reads formats "
            f"up to {newest}. Upgrade spinlib."
        )
    return version
