"""One line of a table: whether it is a comment, what its cells are, and what numbers they hold."""

import csv
import math
import re

SPACES = " "
"""As a delimiter, a space stands for any run of white space."""

DELIMITERS = ("\t", ";", ",", "|", SPACES)
"""In order of preference."""

_COMMENT_MARKS = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(
    r"""
    \# (
        N/?[AV]\b            # as in N/A, or the German NV
      | [A-Z/0]+ [!?]        # as in DIV/0! or NAME?
      | \#+ [\t;,]+ [-\d]    # a cell too narrow to show its number, and then the next cell
    )
    """,
    re.VERBOSE,
)

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "1.#qnan"}
_LONGEST_NUMBER = 400  # characters, enough for the largest float written out in full
_PLAIN_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.ASCII)
_TYPOGRAPHY = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "d": "e",  # Fortran's exponent
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    }
)

# For each decimal mark, a number with its thousands set apart: 1,234.5 or 1.234,5.
_GROUPED_NUMBER = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ]\d{3})+\.\d*"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ]\d{3})+,\d*"),
}
# The one mark in 1,234 or 1.234 may be a decimal mark, or may set the thousands apart.
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def is_comment(line: str) -> bool:
    """Whether the line starts with a comment mark, rather than with a spreadsheet's error."""
    start = line.lstrip(' \t"')
    return start.startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(start)


def is_rule(cells: list[str]) -> bool:
    """Whether the cells hold only dashes and the like, as under a table's header."""
    return not any(character.isalnum() for cell in cells for character in cell)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, without quotes or spaces around them.

    In a line without quotes, " # " starts a remark, which is left out.
    """
    if '"' in line:
        cells = _split_quoted(line, delimiter)
    else:
        before_remark = line.partition(" # ")[0]
        cells = before_remark.split(None if delimiter == SPACES else delimiter)
    return [cell.strip() for cell in cells]


def _split_quoted(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = " ".join(line.split())
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def trimmed(cells: list[str]) -> list[str]:
    """The cells up to the last that holds something."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def number(cell: str, decimal: str = "") -> float | None:
    """The cell's value, NaN if it marks a missing one, or None if it is no number.

    Either decimal mark is understood. But if the table's own `decimal` mark is the other one,
    1,234 or 1.234 could be a thousand times larger than it looks, and counts as no number.
    """
    text = cell.lower().removeprefix("'")  # A spreadsheet marks text with an apostrophe.
    if text in _MISSING:
        return math.nan
    if len(text) > _LONGEST_NUMBER:
        return None

    if not _PLAIN_NUMBER.fullmatch(text):
        text = text.translate(_TYPOGRAPHY)
        for mark, pattern in _GROUPED_NUMBER.items():
            if pattern.fullmatch(text):
                ungrouped = re.sub(rf"[^\d+{mark}-]", "", text)
                return float(ungrouped.replace(",", "."))

    if decimal and decimal not in text and _AMBIGUOUS_NUMBER.fullmatch(text):
        return None

    text = text.replace(",", ".")
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else None


def count_numbers(cells: list[str]) -> int:
    """How many cells hold a number, or a word such as nan in its place."""
    return sum(1 for cell in cells if cell and number(cell) is not None)
