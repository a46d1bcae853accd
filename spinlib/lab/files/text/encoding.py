"""Bytes as text, in the encoding that charset_normalizer finds for them.

The library chooses among a few listed encodings only. Left to choose among all that it knows, it
takes a lone µ among numbers for Chinese.
"""

import math
import re
from pathlib import Path
from typing import Any, TextIO

import charset_normalizer

from spinlib.errors import InputError
from spinlib.lab.files.refusals import MAX_TEXT_BYTES, MB, check_file

END_OF_FILE_MARK = "\x1a"
"""The character with which DOS programs end a text."""

BYTE_ORDER_MARK = "\ufeff"

# Windows-1252 has µ, Å and °. Latin-1 fits any bytes, so numbers are read in every code page.
_CODE_PAGES = ["cp1252", "latin_1"]

# Of the encodings that fit every byte, the library takes the one whose sample looks most orderly.
# The sample is `steps` pieces of `chunk_size` characters. One long piece keeps the header in it.
_FOR_A_FILE = {
    "cp_isolation": ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", *_CODE_PAGES],
    "steps": 1,
    "chunk_size": 4096,
}

# A name or a unit is too short to judge by its looks: the bytes of "µm" are also one character of
# UTF-16. So UTF-16 needs its mark here, and a tiny sample lets UTF-8 win wherever it is valid.
_FOR_A_STRING = {
    "cp_isolation": ["utf_8", "utf_16", "utf_32", *_CODE_PAGES],
    "steps": 1,
    "chunk_size": 1,
}

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_CLEAN_START = 4096  # So many characters at the start of a text hold no control character.
_MOST_STRAY_CONTROLS = 8  # Further on, a text may hold a few by accident.
_WIDEST_CHARACTER_BYTES = 4


def decode(data: bytes) -> str:
    """A name, a unit or a header from a binary file, with its lines ending in line feeds."""
    return _with_line_feeds(str(_best_match(data, _FOR_A_STRING)))


def decode_file(data: bytes) -> str:
    """A text file's bytes, or the first of them, with its lines ending in line feeds."""
    return _with_line_feeds(str(_best_match(data, _FOR_A_FILE)))


def read_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The whole of a text file, with its lines ending in line feeds."""
    check_file(path, max_bytes)
    text = decode_file(Path(path).read_bytes())
    _check_is_text(text[:MB], path)
    return text.lstrip(BYTE_ORDER_MARK).rstrip(END_OF_FILE_MARK)


def open_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> TextIO:
    """A text file as a stream, for a table that is too long to hold in memory.

    Its first megabyte decides the encoding. A later byte that does not fit becomes U+FFFD, which
    is harmless in a remark and is refused in a number.
    """
    check_file(path, max_bytes)
    match = _best_match(_first_megabyte(path), _FOR_A_FILE)
    _check_is_text(str(match), path)

    # What starts as ASCII may go on as UTF-8, which includes it.
    encoding = "utf_8" if match.encoding == "ascii" else match.encoding
    return Path(path).open(encoding=encoding, errors="replace")


def is_legacy(data: bytes) -> bool:
    """Whether a file's bytes are read in a Western code page, which garbles other scripts."""
    return _best_match(data, _FOR_A_FILE).encoding in _CODE_PAGES


def _best_match(data: bytes, options: dict[str, Any]) -> charset_normalizer.CharsetMatch:
    """The likeliest reading of `data`."""
    match = charset_normalizer.from_bytes(
        data,
        threshold=math.inf,  # The usual limit on disorder suits prose, and refuses many tables.
        preemptive_behaviour=False,  # An encoding that the text happens to name has no say.
        **options,
    ).best()
    assert match is not None, "Latin-1 fits any bytes"
    return match


def _check_is_text(start: str, path: str | Path) -> None:
    """Refuse a file that is binary, or in which a crash has left zeros in place of rows.

    Control characters are valid in every encoding, and a reader would take them for a remark.
    """
    starts_badly = _CONTROL_CHARACTER.search(start[:_CLEAN_START])
    controls = _CONTROL_CHARACTER.findall(start.rstrip("\0"))
    if starts_badly or len(controls) > _MOST_STRAY_CONTROLS:
        kind = "a workbook or an archive" if start.startswith("PK") else "a binary file"
        raise InputError(f"{path} is {kind}, not text. Export it as plain text or CSV.")


def _first_megabyte(path: str | Path) -> bytes:
    """The start of a file. It ends on ASCII bytes, so that no character is cut in two."""
    with Path(path).open("rb") as file:
        start = file.read(MB)
    if len(start) < MB:
        return start

    for end in range(MB, 0, -_WIDEST_CHARACTER_BYTES):
        if start[end - _WIDEST_CHARACTER_BYTES : end].isascii():
            return start[:end]
    return start


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
