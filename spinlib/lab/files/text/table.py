"""A table of numbers from text as people save it.

The text is read in blocks of about a megabyte, and the first block shows the table's dialect.
The readers of `quick` take a block of full rows of numbers. Any other is read cell by cell.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.files.refusals import MAX_TABLE_BYTES, MB, check_table_size, one_line
from spinlib.lab.files.text.cells import is_comment, number, split, trimmed
from spinlib.lab.files.text.dialect import Dialect, sniff
from spinlib.lab.files.text.encoding import BYTE_ORDER_MARK, END_OF_FILE_MARK, open_text
from spinlib.lab.files.text.quick import Reader, by_numpy, count_of, quick_readers

# These bound the memory that a file of nothing but remarks can take.
_MOST_NOTES_ABOVE = 2000
_MOST_NOTES = 4000

_TRUTHS = {"true": 1.0, "false": 0.0}


class Word(NamedTuple):
    """A cell that holds no number, with its row in the table and its line in the file."""

    row: int
    line_number: int
    text: str


@dataclass
class TextTable:
    """The numbers of a table, and what else its text held."""

    names: list[str]
    """The names of the columns. The list is empty if the table has no header."""
    notes: list[str]
    """The lines above the data, and then the comments among them."""
    padded: bool
    """Whether every row ends in a spare delimiter."""
    short_lines: list[list[float]]
    """Lines of numbers above nameless data that are too short to be rows: a size, or an axis."""
    values: Array = field(default_factory=lambda: np.empty((0, 0)))
    """Indexed [row, column], with NaN for a cell that is empty or holds no number.

    True and False count as `words`, but are kept here as 1 and 0.
    """
    words: dict[int, Word] = field(default_factory=dict)
    """By column, the first cell that holds no number."""
    empty_rows: int = 0
    """How many lines of nothing but delimiters were passed over."""
    ends_in_newline: bool = True

    def column(self, index: int) -> Array:
        """One column, which must hold nothing but numbers and gaps."""
        if index in self.words:
            word = self.words[index]
            fault = "is not a number" if number(word.text) is None else "mixes decimal marks"
            raise InputError(
                f"Line {word.line_number}, column {index + 1}: {one_line(word.text)!r} {fault}. "
                "Write plain numbers such as -1234.5, with units in the header and remarks "
                "after a #."
            )
        return self.values[:, index]

    def marks(self, index: int) -> Array:
        """One column of numbers, or of True and False as 1 and 0."""
        if index in self.words and self.words[index].text.lower() in _TRUTHS:
            return self.values[:, index]
        return self.column(index)


def read_table(path: str | Path, max_bytes: int = MAX_TABLE_BYTES) -> TextTable:
    """The one table in a text file."""
    with open_text(path, max_bytes) as file:
        return parse_table(file, quick_readers(Path(path).stat().st_size))


def parse_table(file: TextIO, readers: Sequence[Reader] = (by_numpy,)) -> TextTable:
    """The one table in an open text. The choice of `readers` changes only the speed."""
    blocks = _blocks(file)
    first_lines = next(blocks, "").lstrip(BYTE_ORDER_MARK).split("\n")
    dialect = sniff(first_lines)

    notes = first_lines[: dialect.start][-_MOST_NOTES_ABOVE:]
    table = TextTable(dialect.names, notes, dialect.padded, dialect.short_lines)
    first_block = "\n".join(first_lines[dialect.start :])

    parts = []
    line_number = dialect.start + 1
    row_count = 0
    for block in chain([first_block], blocks):
        rows = _quick_rows(block, dialect, readers)
        if rows is None:
            rows = _untidy_rows(block, dialect, table, line_number, row_count)
        parts.append(rows)

        line_number += count_of(b"\n", block.encode(errors="replace"))
        row_count += len(rows)
        table.ends_in_newline = block.endswith("\n")
        check_table_size(row_count, dialect.width)

    table.values = np.concatenate(parts)
    return table


def _blocks(file: TextIO) -> Iterator[str]:
    """The text in pieces of whole lines."""
    while block := file.read(MB):
        rest_of_line = file.readline(MB)
        if len(rest_of_line) == MB:
            raise InputError("A line is longer than 1 MB. Write one row of the table a line.")
        yield (block + rest_of_line).rstrip(END_OF_FILE_MARK)


def _quick_rows(block: str, dialect: Dialect, readers: Sequence[Reader]) -> Array | None:
    """The block as the first of the readers that can read it gives it, or else None."""
    for read in readers:
        rows = read(block, dialect)
        if rows is not None:
            return rows
    return None


def _untidy_rows(
    block: str, dialect: Dialect, table: TextTable, first_line_number: int, first_row: int
) -> Array:
    """The block, read cell by cell. Its remarks, words and empty rows are noted in `table`."""
    values: list[float] = []
    row = first_row
    for line_number, line in enumerate(block.split("\n"), first_line_number):
        # Files that were joined end to end have a byte-order mark at each joint.
        cells = split(line.lstrip(BYTE_ORDER_MARK), dialect.delimiter)
        filled = trimmed(cells)
        if not filled:
            if len(cells) >= dialect.width:
                table.empty_rows += 1
            continue
        if is_comment(line) or dialect.is_remark(filled):
            if len(table.notes) < _MOST_NOTES:
                table.notes.append(line)
            continue

        if len(filled) > dialect.width or len(cells) < dialect.required:
            ends_the_file = block.endswith(line)
            truncated = ends_the_file and len(cells) < dialect.width
            raise _wrong_length(line, line_number, len(filled), dialect.width, truncated)

        cells += [""] * (dialect.width - len(cells))
        for column, cell in enumerate(cells[: dialect.width]):
            value = number(cell, dialect.decimal)
            if value is None:
                value = _TRUTHS.get(cell.lower(), math.nan)
                if column not in table.words:
                    table.words[column] = Word(row, line_number, cell)
            values.append(value)
        row += 1
    return np.array(values).reshape(-1, dialect.width)


def _wrong_length(
    line: str, line_number: int, length: int, width: int, truncated: bool
) -> InputError:
    """The refusal of a row with too many cells or too few."""
    hint = "The file may be truncated. " if truncated else ""
    return InputError(
        f"Line {line_number} has {length} cells where the table has {width}: "
        f"{one_line(line, 60)!r}. {hint}"
        "Mend the line, with nan for a missing value and semicolons between decimal commas."
    )
