"""How a table is written, judged from a sample of its first lines.

`sniff` finds the delimiter, then the header, and then the decimal mark and the shape of the rows.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from spinlib.errors import warn
from spinlib.lab.files.text.cells import (
    DELIMITERS,
    SPACES,
    count_numbers,
    is_comment,
    is_rule,
    number,
    split,
    trimmed,
)
from spinlib.lab.files.text.header import (
    TYPICAL_LINES,
    header_above_data,
    header_with_axes,
    most_common,
    table_width,
)
from spinlib.lab.files.text.units import axis_of, split_unit

# The sample is kept small, since each of its cells is parsed several times.
_MOST_SAMPLE_LINES = 1000
_MOST_SAMPLE_CHARACTERS = 100_000
_FEWEST_SAMPLE_LINES = 9  # however long they are
_DELIMITER_CHARACTERS = 2000  # So much of a line is enough to show its delimiter.

_SUMMARY = re.compile(r"(grand |sub)?(total|sum|summe|mean|average|centroid):?", re.IGNORECASE)
_MARK_BETWEEN_DIGITS = re.compile(r"\d([.,])\d")


@dataclass(frozen=True)
class Dialect:
    """What must be known of a table to read its rows."""

    delimiter: str
    decimal: str
    """The decimal mark: a point or a comma."""
    names: list[str]
    """The names of the columns. The list is empty if the table has no header."""
    width: int
    """How many columns there are."""
    start: int
    """The index of the line where the data start."""
    padded: bool
    """Whether every row ends in a spare delimiter."""
    required: int
    """How many cells a row must have: it may stop before a last column of remarks."""
    short_lines: list[list[float]]
    """Lines of numbers above nameless data that are too short to be rows: a size, or an axis."""

    def is_remark(self, cells: list[str]) -> bool:
        """Whether a line is a spreadsheet's total, the header again, its rule, or a footer."""
        if self.names:
            if _SUMMARY.fullmatch(cells[0]):
                warn(f"The row {cells[0]!r} is taken for a summary of the others, and left out.")
                return True
            if cells == self.names or is_rule(cells):
                return True

        unlike_a_row = len(cells) == 1 or (self.delimiter == SPACES and len(cells) != self.width)
        return unlike_a_row and _is_prose(cells)


def sniff(lines: list[str]) -> Dialect:
    """The dialect of a table that begins with `lines`."""
    sample = _sample(lines)
    uncommented = {index: line for index, line in sample.items() if not is_comment(line)}
    delimiter = _delimiter(list(uncommented.values()))

    rows = {index: trimmed(split(line, delimiter)) for index, line in uncommented.items()}
    numeric = {index: cells for index, cells in rows.items() if _is_data(cells)}
    named_header = header_with_axes(sample, numeric, delimiter)
    names, start = named_header or header_above_data(rows, numeric, delimiter)

    data = {index: cells for index, cells in numeric.items() if index >= start}
    width = len(names) or table_width(list(data.values()), delimiter)

    # Unlike the cells in `data`, these lengths count the empty cells at the end of a row.
    lengths = {index: len(split(sample[index], delimiter)) for index in data}
    usual_length = most_common(list(lengths.values())) if lengths else width

    required = width
    if named_header and delimiter != SPACES and _ends_in_remarks(names, usual_length):
        required = usual_length

    short_lines = []
    if not named_header and usual_length >= width:
        for index, cells in data.items():
            if lengths[index] >= width:
                break
            short_lines.append([number(cell) or 0.0 for cell in cells])
            start = index + 1

    return Dialect(
        delimiter=delimiter,
        decimal=_decimal_mark(data.values()),
        names=names,
        width=width,
        start=start,
        padded=all(length > width for length in lengths.values()),
        required=required,
        short_lines=short_lines,
    )


def _sample(lines: list[str]) -> dict[int, str]:
    """The first lines that hold more than delimiters, by their index."""
    sample = {}
    characters = 0
    for index, line in enumerate(lines):
        if not line.strip(' \t;,|"'):
            continue
        sample[index] = line
        if not is_comment(line):
            characters += len(line)

        if len(sample) >= _MOST_SAMPLE_LINES:
            break
        if characters > _MOST_SAMPLE_CHARACTERS and len(sample) >= _FEWEST_SAMPLE_LINES:
            break
    return sample


def _delimiter(lines: list[str]) -> str:
    """Of the delimiters that find data in `lines`, the first that leaves the fewest words."""
    typical = [line[:_DELIMITER_CHARACTERS] for line in lines[-TYPICAL_LINES:]]
    data_by_delimiter = {}
    for delimiter in DELIMITERS:
        rows = [split(line, delimiter) for line in typical]
        data_by_delimiter[delimiter] = [cells for cells in rows if _is_data(cells)]

    # A candidate must find at least half as many rows of data as the delimiter that finds most.
    most_rows = max(len(rows) for rows in data_by_delimiter.values())
    candidates = [mark for mark, rows in data_by_delimiter.items() if 2 * len(rows) >= most_rows]
    return min(candidates, key=lambda mark: _words_per_row(data_by_delimiter[mark]))


def _words_per_row(rows: list[list[str]]) -> float:
    words = [cell for cells in rows for cell in cells if number(cell) is None]
    return len(words) / max(len(rows), 1)


def _is_data(cells: list[str]) -> bool:
    return count_numbers(cells) > 1 and not is_rule(cells)


def _is_prose(cells: list[str]) -> bool:
    """Whether the cells start with a word, and at most half of them are numbers."""
    return count_numbers(cells[:1]) == 0 and 2 * count_numbers(cells) <= len(cells)


def _decimal_mark(rows: Iterable[list[str]]) -> str:
    """A comma if more commas than points stand between digits, and otherwise a point."""
    marks: Counter[str] = Counter()
    for cells in rows:
        marks.update(_MARK_BETWEEN_DIGITS.findall(" ".join(cells)))
    return "," if marks[","] > marks["."] else "."


def _ends_in_remarks(names: list[str], usual_length: int) -> bool:
    """Whether most rows hold x, y and a value, and omit only columns without an axis or a unit."""
    if not 3 <= usual_length < len(names):
        return False
    omitted = names[usual_length:]
    return not any(axis_of(name) or split_unit(name)[1] for name in omitted)
