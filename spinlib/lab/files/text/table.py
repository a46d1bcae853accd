"""A table of numbers from text as people save it, read a block at a time."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.files.refusals import MAX_TABLE_BYTES, MB, check_table_size, one_line
from spinlib.lab.files.text.dialect import Dialect, is_comment, number, sniff, split, trimmed
from spinlib.lab.files.text.encoding import open_text

_MAX_NOTES = 2000


@dataclass
class TextTable:
    """`values` is [row, column], with NaN for a cell that is empty or holds no number."""

    names: list[str]
    notes: list[str]
    """The lines above the data, then the comments among them."""
    padded: bool
    short_lines: list[list[float]]
    values: Array = field(default_factory=lambda: np.empty((0, 0)))
    words: dict[int, tuple[int, int, str]] = field(default_factory=dict)
    """By column, the row, the line number and the text of its first cell that is no number."""
    empty_rows: int = 0
    """How many lines of nothing but delimiters were passed over."""
    ends_in_newline: bool = True

    def column(self, index: int) -> Array:
        """One column, which must hold nothing but numbers and gaps."""
        if index in self.words:
            _, line, cell = self.words[index]
            doubt = "is not a number" if number(cell) is None else "mixes decimal marks"
            raise InputError(
                f"Line {line}, column {index + 1}: {one_line(cell)!r} {doubt}. Write plain "
                "numbers such as -1234.5, with units in the header and remarks after a #."
            )
        return self.values[:, index]


def read_table(path: str | Path, max_bytes: int = MAX_TABLE_BYTES) -> TextTable:
    """The one table in a text file."""
    with open_text(path, max_bytes) as file:
        return parse_table(file)


def parse_table(file: TextIO) -> TextTable:
    """The one table in an open text."""
    blocks = _blocks(file)
    first = next(blocks, "").lstrip("\ufeff")
    dialect = sniff(lines := first.split("\n"))
    notes = lines[: dialect.start][-_MAX_NOTES:]
    table = TextTable(dialect.names, notes, dialect.padded, dialect.short_lines)
    parts, line_number, rows = [], dialect.start + 1, 0
    for block in chain(["\n".join(lines[dialect.start :])], blocks):
        part = _clean_rows(block, dialect)
        if part is None:
            part = _untidy_rows(block, dialect, table, line_number, rows)
        parts.append(part)
        line_number += block.count("\n")
        rows += len(part)
        table.ends_in_newline = block.endswith("\n")
        check_table_size(rows, dialect.width)
    table.values = np.concatenate(parts)
    return table


def _blocks(file: TextIO) -> Iterator[str]:
    """The text in pieces that end with a line."""
    while block := file.read(MB):
        rest = file.readline(MB)
        if len(rest) == MB:
            raise InputError("A line is longer than 1 MB. Write one row of the table a line.")
        yield (block + rest).rstrip("\x1a")


def _clean_rows(block: str, dialect: Dialect) -> Array | None:
    """The block by NumPy's fast reader, or None unless it is full rows of plain numbers."""
    if dialect.decimal == ",":
        if "." in block or dialect.delimiter == ",":
            return None
        block = block.replace(",", ".")
    if block.strip():
        delimiter = None if dialect.delimiter == " " else dialect.delimiter
        with suppress(ValueError):
            rows = np.loadtxt(block.split("\n"), delimiter=delimiter, comments=None, ndmin=2)
            return rows if rows.shape[1] == dialect.width else None
    return None


def _untidy_rows(block: str, dialect: Dialect, table: TextTable, start: int, row: int) -> Array:
    """A block from line `start`, cell by cell. What is not a number is noted in `table`."""
    values: list[float] = []
    for line_number, line in enumerate(block.split("\n"), start):
        cells = split(line.lstrip("\ufeff"), dialect.delimiter)
        filled = trimmed(cells)
        if not filled:
            table.empty_rows += len(cells) >= dialect.width
            continue
        if is_comment(line) or dialect.is_remark(filled):
            if len(table.notes) < 2 * _MAX_NOTES:
                table.notes.append(line)
            continue
        if len(filled) > dialect.width or len(cells) < dialect.required:
            cut = len(cells) < dialect.width and not block.endswith("\n") and block.endswith(line)
            raise InputError(
                f"Line {line_number} has {len(filled)} cells where the table has "
                f"{dialect.width}: {one_line(line, 60)!r}. {'The file may be truncated. ' * cut}"
                "Mend the line, with nan for a missing value and semicolons between decimal commas."
            )
        cells += [""] * (dialect.width - len(cells))
        for column, cell in enumerate(cells[: dialect.width]):
            value = number(cell, dialect.decimal)
            if value is None:
                table.words.setdefault(column, (row, line_number, cell))
            values.append(math.nan if value is None else value)
        row += 1
    return np.array(values).reshape(-1, dialect.width)
