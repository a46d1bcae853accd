"""How a table is written, judged from its first lines: delimiter, decimal mark and header."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

from spinlib.errors import InputError, warn
from spinlib.lab.files.refusals import MAX_NAMED_COLUMNS
from spinlib.lab.files.text.units import axis_of, is_signal, length_nm, split_unit

DELIMITERS = ("\t", ";", ",", "|", " ")
"""In order of preference. A space stands for any run of white space."""

COMMENT_MARKS = ("#", "%", "//")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "1.#qnan"}
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.ASCII)
_TYPOGRAPHY = str.maketrans("−–d\u00a0\u202f’", "--e  '")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ]\d{3})+\.\d*"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ]\d{3})+,\d*"),
}
_CELL_ERROR = re.compile(r"#(N/?[AV]\b|[A-Z/0]+[!?]|#+[\t;,]+[-\d])")
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

_SUMMARY = re.compile(r"(grand |sub)?(total|sum|summe|mean|average|centroid):?", re.IGNORECASE)
_SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 100_000


def is_comment(line: str) -> bool:
    """Whether the line starts with a comment mark, rather than with a spreadsheet's error."""
    start = line.lstrip(' \t"')
    return start.startswith(COMMENT_MARKS) and not _CELL_ERROR.match(start)


def is_rule(cells: list[str]) -> bool:
    """Whether the cells hold only dashes and the like, as under a table's header."""
    return not any(character.isalnum() for cell in cells for character in cell)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, unquoted and trimmed, without a remark after " #"."""
    if '"' not in line:
        line = line.partition(" # ")[0]
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        line = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def number(cell: str, decimal: str = "") -> float | None:
    """The cell's value, NaN if it marks a missing one, or None if it is no number.

    Either decimal mark is understood. Where the table's own `decimal` mark is the other one,
    1,234 or 1.234 could be a thousand times larger than it looks, and is no number.
    """
    text = cell.lower().removeprefix("'")
    if text in _MISSING:
        return math.nan
    if len(text) > 400:
        return None
    if not _NUMBER.fullmatch(text):
        text = text.translate(_TYPOGRAPHY)
        for mark, pattern in _GROUPED.items():
            if pattern.fullmatch(text):
                return float(re.sub(rf"[^\d+{mark}-]", "", text).replace(",", "."))
    if decimal and decimal not in text and _MAYBE_GROUPED.fullmatch(text):
        return None
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def count_numbers(cells: list[str]) -> int:
    """How many cells hold a number, or a word such as nan in its place."""
    return sum(1 for cell in cells if cell and number(cell) is not None)


def trimmed(cells: list[str]) -> list[str]:
    """The cells up to the last that holds something."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


@dataclass(frozen=True)
class Dialect:
    """The data start at line index `start` and have `width` columns, which `names` may name."""

    delimiter: str
    decimal: str
    names: list[str]
    width: int
    start: int
    padded: bool
    """Whether every row ends in a spare delimiter."""
    required: int
    """How many cells a row must have: it may stop before a last column of remarks."""
    short_lines: list[list[float]]
    """Lines of numbers above nameless data, too short to be rows: a size, or an axis."""

    def is_remark(self, cells: list[str]) -> bool:
        """Whether a line is a footer, a spreadsheet's total, or the header or its rule."""
        if self.names and _SUMMARY.fullmatch(cells[0]):
            warn(f"The row {cells[0]!r} is taken for a summary of the others, and left out.")
            return True
        unlike_a_row = len(cells) == 1 or (self.delimiter == " " and len(cells) != self.width)
        wordy = not count_numbers(cells[:1]) and 2 * count_numbers(cells) <= len(cells)
        heading = cells == self.names or (bool(self.names) and is_rule(cells))
        return heading or (unlike_a_row and wordy)


def sniff(lines: list[str]) -> Dialect:
    """The dialect of a table that begins with `lines`."""
    sample: dict[int, str] = {}
    size = 0
    for index, line in enumerate(lines):
        if line.strip(' \t;,|"'):
            sample[index] = line
            size += 0 if is_comment(line) else len(line)
        if len(sample) >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) > 8):
            break
    body = {index: line for index, line in sample.items() if not is_comment(line)}
    delimiter = _delimiter([line[:2000] for line in list(body.values())[-50:]])
    rows = {index: trimmed(split(line, delimiter)) for index, line in body.items()}
    numeric = {index: cells for index, cells in rows.items() if _is_data(cells)}
    header = _named_header(sample, numeric, delimiter)
    names, start = header or _other_header(rows, numeric, delimiter)
    data = [cells for index, cells in numeric.items() if index >= start]
    marks = Counter(m for row in data for cell in row for m in re.findall(r"\d([.,])\d", cell))
    decimal = "," if marks[","] > marks["."] else "."
    width = len(names) or _width(data, delimiter)
    padded = all(len(split(body[index], delimiter)) > width for index in numeric if index >= start)
    lengths = {i: len(split(body[i], delimiter)) for i in numeric if i >= start}
    usual = Counter(lengths.values()).most_common(1)[0][0] if lengths else width
    remarks = not any(axis_of(name) or split_unit(name)[1] for name in names[usual:])
    required = usual if header and delimiter != " " and remarks and 2 < usual < width else width
    short = [] if header else list(takewhile(lambda i: lengths[i] < width <= usual, lengths))
    short_lines = [[number(cell) or 0.0 for cell in numeric[index]] for index in short]
    start = short[-1] + 1 if short else start
    return Dialect(delimiter, decimal, names, width, start, padded, required, short_lines)


def _delimiter(lines: list[str]) -> str:
    """Of the delimiters that find data in `lines`, the first that leaves the fewest words."""
    data = {mark: [c for line in lines if _is_data(c := split(line, mark))] for mark in DELIMITERS}
    most = max(map(len, data.values()))

    def words_a_line(mark: str) -> float:
        words = sum(number(cell) is None for cells in data[mark] for cell in cells)
        return words / max(len(data[mark]), 1)

    return min((mark for mark in DELIMITERS if 2 * len(data[mark]) >= most), key=words_a_line)


def _is_data(cells: list[str]) -> bool:
    return count_numbers(cells) > 1 and not is_rule(cells)


def _width(rows: list[list[str]], delimiter: str) -> int:
    """The usual number of cells; with a real delimiter, a row may end in empty ones."""
    widths = Counter(map(len, rows))
    return widths.most_common(1)[0][0] if delimiter == " " else max(widths)


def _named_header(
    sample: dict[int, str], numeric: dict[int, list[str]], delimiter: str
) -> tuple[list[str], int] | None:
    """The names on the line that has x and y, and the index of the first line of data.

    Of several such lines before the data, the last is the header and the others are titles. A
    comment counts only where no other line does, and where it fits the data below it.
    """
    header: tuple[list[str], int] | None = None
    commented = True
    for index, line in sample.items():
        if index in numeric:
            if header and not commented:
                break
        elif "x" in line.lower() and "y" in line.lower():
            width = next((len(cells) for i, cells in numeric.items() if i > index), 0)
            if is_comment(line) and not (commented and index < min(numeric, default=index + 1)):
                continue
            if names := _names(line, delimiter, width):
                header, commented = (names, index + 1), is_comment(line)
    if header is None:
        return None
    names, start = header
    below = next((index for index in sample if index >= start), start)
    units = [u.strip("()[]") for u in split(sample.get(below, "").lstrip("#% "), delimiter)]
    if sum(bool(length_nm(unit) or is_signal(unit)) for unit in units) > 1:
        pairs = zip(names, units + [""] * len(names), strict=False)
        return [f"{name} ({unit})" if unit else name for name, unit in pairs], below + 1
    return header


def _other_header(
    rows: dict[int, list[str]], numeric: dict[int, list[str]], delimiter: str
) -> tuple[list[str], int]:
    """Without x and y: the line above the data if it has their width, and where they start."""
    if not numeric:
        raise InputError("It holds no table of numbers. Check that it is the right file.")
    width = _width(list(numeric.values())[-50:], delimiter)
    for index, cells in numeric.items():
        filled = [cell for cell in cells if cell]
        count = count_numbers(filled)
        if count == len(filled) or (2 * count > len(filled) and len(cells) >= width):
            above = [cells for i, cells in rows.items() if i < index][-1:]
            return (above[0] if above and len(above[0]) == width else []), index
    raise InputError("It has no header line with x and y, as in x_nm,y_nm,… Add one.")


def _names(line: str, delimiter: str, width: int) -> list[str]:
    """The line as column names, if x and y are among them. A header may use its own delimiter.

    Where a sentence could pass for a header, it must have the `width` of the data, if any.
    """
    bare = re.sub(r"^\s*(#|%|//)+ *(columns?: *)?", "", line[:10_000], flags=re.IGNORECASE)
    for mark in (delimiter, *DELIMITERS):
        names = trimmed(split(re.sub(r"\s+(?=[(\[])", "", bare) if mark == " " else bare, mark))
        if sum(map(bool, names)) == width:  # WSxM puts two tabs between names, one between numbers.
            names = list(filter(None, names))
        fits = width in (0, len(names)) or (mark == delimiter != " " and not is_comment(line))
        if fits and len(names) <= MAX_NAMED_COLUMNS and {"x", "y"} <= set(map(axis_of, names)):
            return names
    return []
