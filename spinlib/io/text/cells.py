"""One line of a table as cells, and one cell as a number."""

import csv
import math
import re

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
