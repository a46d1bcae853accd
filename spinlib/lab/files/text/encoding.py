"""Text in whatever encoding it was saved."""

import codecs
import io
import re
from pathlib import Path

from spinlib.errors import InputError
from spinlib.lab.files.refusals import MAX_TEXT_BYTES, MB, check_file

_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it goes first.
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE = 4096
_STRAY = 8  # control characters that a text may hold by accident
_LEGACY = "spinlib-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are read in the Western code page, which has µ, Å and °."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_windows_1252)


def _codec(start: bytes) -> tuple[str, str]:
    """The encoding and the error handler for a text, from its first bytes."""
    for encoding, marks in _MARKS.items():
        if start.startswith(marks):
            return encoding, "replace"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 4, 8 * min(even, odd)):
        return ("utf-16-le" if odd > even else "utf-16-be"), "replace"
    return "utf-8-sig", _LEGACY


def decode(data: bytes) -> str:
    """`data` as text: UTF-8, -16 or -32 with or without a mark, else Windows-1252."""
    return data.decode(*_codec(data[:_SAMPLE])).replace("\r\n", "\n").replace("\r", "\n")


def is_legacy(data: bytes) -> bool:
    """Whether `decode` has to guess the code page."""
    encoding, errors = _codec(data[:_SAMPLE])
    return data.decode(encoding, errors) != data.decode(encoding, "replace")


def open_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> io.TextIOWrapper:
    """The file as a stream of what `decode` would give, for texts too long to hold twice."""
    check_file(path, max_bytes)
    with Path(path).open("rb") as file:
        start = file.read(MB)  # An instrument's header of text may be long.
    text = decode(start)
    if _CONTROL.search(text, 0, _SAMPLE) or len(_CONTROL.findall(text.rstrip("\0"))) > _STRAY:
        kind = "a workbook or an archive" if start.startswith(b"PK") else "a binary file"
        raise InputError(f"{path} is {kind}, not text. Export it as plain text or CSV.")
    encoding, errors = _codec(start[:_SAMPLE])
    return Path(path).open(encoding=encoding, errors=errors)


def read_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The whole of a text file, with every line ending in a line feed alone."""
    with open_text(path, max_bytes) as file:
        return file.read().lstrip("\ufeff").rstrip("\x1a")
