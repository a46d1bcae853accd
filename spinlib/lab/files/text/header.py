"""Find a table's header among its first lines, and so where its data start.

A line that names x and y is sought first. Failing that, the header is the line just above the data.
Lines are held in dictionaries, by their index in the file, since blank ones are left out. Those
called `numeric` are the lines with at least two numbers, already split into cells.
"""

import re
from collections import Counter
from typing import NamedTuple

from spinlib.errors import InputError
from spinlib.lab.files.refusals import MAX_NAMED_COLUMNS
from spinlib.lab.files.text.cells import (
    DELIMITERS,
    SPACES,
    count_numbers,
    is_comment,
    split,
    trimmed,
)
from spinlib.lab.files.text.units import axis_of, duration_s, is_signal, length_nm, split_unit

TYPICAL_LINES = 50
"""So many lines at the end of a sample are taken to be typical of the data, and not titles."""

_LONGEST_HEADER = 10_000  # characters
# A comment may introduce the names with a word such as "Columns:", or with SPEC's "#L".
_COMMENT_START = re.compile(r"^\s*(#L\s+|(#|%|//)+ *([a-z ]{4,}[:=]\s*)?)", re.IGNORECASE)
_WIDE_GAP = re.compile(r"\s{2,}")
_SPACE_BEFORE_BRACKET = re.compile(r"\s+(?=[(\[])")


class Header(NamedTuple):
    """The names of the columns, if they have any, and the index of the line where data start."""

    names: list[str]
    start: int


def header_with_axes(
    lines: dict[int, str], numeric: dict[int, list[str]], delimiter: str
) -> Header | None:
    """The header that names x and y, if there is one.

    Of several such lines before the data, the last is the header and the others are titles. A
    comment counts only if no other line does, and only if it lies above all the numbers.
    """
    header = None
    found_outside_comments = False
    for index, line in lines.items():
        if index in numeric:
            if found_outside_comments:
                break
            continue
        if "x" not in line.lower() or "y" not in line.lower():
            continue
        if is_comment(line):
            follows_numbers = any(other < index for other in numeric)
            if found_outside_comments or follows_numbers:
                continue

        next_row = next((cells for other, cells in numeric.items() if other > index), [])
        names = _names_with_axes(line, delimiter, len(next_row))
        if names:
            header = Header(names, index + 1)
            found_outside_comments = not is_comment(line)

    if header is None:
        return None
    return _with_row_of_units(header, lines, delimiter)


def header_above_data(
    rows: dict[int, list[str]], numeric: dict[int, list[str]], delimiter: str
) -> Header:
    """The header of a table without x and y: the row above the data, if it has their width."""
    if not numeric:
        raise InputError("It holds no table of numbers. Check that it is the right file.")

    width = table_width(list(numeric.values())[-TYPICAL_LINES:], delimiter)
    for start, cells in numeric.items():
        if _starts_data(cells, width):
            above = [row for index, row in rows.items() if index < start]
            if above and len(above[-1]) == width:
                return Header(_names_above(above), start)
            return Header([], start)
    raise InputError("It has no header line with x and y, as in x_nm,y_nm,… Add one.")


def _names_above(rows: list[list[str]]) -> list[str]:
    """The last row; or if that holds units, the names above it with each unit joined on."""
    last = rows[-1]
    if len(rows) == 1 or len(rows[-2]) != len(last):
        return last

    units = [cell[1:-1] if cell.startswith(("(", "[")) else cell for cell in last]
    if not any(is_signal(unit) for unit in units):
        return last
    return [f"{name} ({unit})" for name, unit in zip(rows[-2], units, strict=True)]


def table_width(rows: list[list[str]], delimiter: str) -> int:
    """How many columns the rows have.

    Spaces cannot mark an empty cell, so there it is the usual length of a row. With any other
    delimiter a row may end in empty cells, so it is the greatest.
    """
    lengths = [len(cells) for cells in rows]
    if delimiter == SPACES:
        return most_common(lengths)
    return max(lengths)


def most_common(lengths: list[int]) -> int:
    """The length that comes most often, or the first of equals."""
    return Counter(lengths).most_common(1)[0][0]


def _starts_data(cells: list[str], width: int) -> bool:
    """Whether a row is all numbers, or is mostly numbers and has the table's width."""
    filled = [cell for cell in cells if cell]
    numbers = count_numbers(filled)
    if numbers == len(filled):
        return True
    return 2 * numbers > len(filled) and len(cells) >= width


def _names_with_axes(line: str, delimiter: str, width: int) -> list[str]:
    """The line as column names, if x and y are among them, and otherwise no names.

    A header may have a delimiter of its own. Wherever a sentence could pass for a header, the
    names must be as many as the columns of data. A `width` of 0 means that there are no data.
    """
    text = _COMMENT_START.sub("", line[:_LONGEST_HEADER])
    for candidate in (delimiter, *DELIMITERS):
        names = _split_names(text, candidate, width)
        could_be_sentence = candidate != delimiter or candidate == SPACES or is_comment(line)
        if could_be_sentence and width not in (0, len(names)):
            continue
        if len(names) > MAX_NAMED_COLUMNS:
            continue

        axes = {axis_of(name) for name in names}
        if "x" in axes and "y" in axes:
            return names
    return []


def _split_names(text: str, delimiter: str, width: int) -> list[str]:
    if delimiter == SPACES:
        # SPEC puts two spaces between names, so that a name may hold one.
        spaced_names = _WIDE_GAP.split(text.strip())
        if len(spaced_names) == width:
            return spaced_names
        text = _SPACE_BEFORE_BRACKET.sub("", text)  # so that "x (nm)" stays one name
    names = trimmed(split(text, delimiter))

    # WSxM puts two tabs between names, but only one between numbers.
    filled = [name for name in names if name]
    return filled if len(filled) == width else names


def _with_row_of_units(header: Header, lines: dict[int, str], delimiter: str) -> Header:
    """If the line below the header holds units, the header with each unit joined to its name."""
    below = next((index for index in lines if index >= header.start), None)
    if below is None:
        return header

    cells = split(lines[below].lstrip("#% "), delimiter)
    units = [cell.strip("()[]") for cell in cells]
    known_units = [unit for unit in units if length_nm(unit) or is_signal(unit) or duration_s(unit)]
    if len(known_units) < 2:
        return header

    names = list(header.names)
    for column, unit in enumerate(units[: len(names)]):
        _, unit_in_name = split_unit(names[column])
        if unit not in ("", "-", unit_in_name):
            names[column] += f" ({unit})"
    return Header(names, below + 1)
