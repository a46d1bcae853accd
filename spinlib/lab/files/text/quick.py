"""Two quick ways to read a block of a table, if it holds nothing but full rows.

Each gives exactly the numbers that `table` would find cell by cell, or else None. NumPy's reader
takes only plain numbers. That of pandas also takes quotes and empty cells, and is several times
faster, but takes as long to import as NumPy's takes over some tens of megabytes.
"""

import io
from collections.abc import Callable
from functools import cache

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.files.refusals import MB
from spinlib.lab.files.text.cells import SPACES
from spinlib.lab.files.text.dialect import Dialect

Reader = Callable[[str, Dialect], Array | None]

# From these sizes on, pandas repays its import: against reading cell by cell, and against NumPy.
_UNTIDY_BYTES = 1 * MB
_PLAIN_BYTES = 16 * MB

_MOST_COLUMNS = 32
_GAPS = ["", "nan", "NaN", "NAN", "NA", "N/A", "#N/A"]  # the commonest marks of a missing value
_MISREAD_BY_PANDAS = "rRlL\0"  # It takes True and False for numbers, and ends a cell at a zero.


def quick_readers(file_bytes: int) -> list[Reader]:
    """The readers to try on each block of a file of this size, in order."""
    if file_bytes >= _PLAIN_BYTES:
        return [by_pandas, by_numpy]
    if file_bytes >= _UNTIDY_BYTES:
        return [by_numpy, by_pandas]
    return [by_numpy]


def by_numpy(block: str, dialect: Dialect) -> Array | None:
    """The rows, if every cell is a plain number."""
    plain = _with_decimal_points(block, dialect)
    if plain is None or not plain.strip():
        return None

    delimiter = None if dialect.delimiter == SPACES else dialect.delimiter
    try:
        rows = np.loadtxt(plain.split("\n"), delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return rows if rows.shape[1] == dialect.width else None


def by_pandas(block: str, dialect: Dialect) -> Array | None:
    """The rows, if every cell is a number or a gap, with or without quotes."""
    if dialect.delimiter == SPACES or not block.isascii():
        return None
    plain = _with_decimal_points(block, dialect)
    if not plain or any(character in plain for character in _MISREAD_BY_PANDAS):
        return None

    text = plain.encode() if plain.endswith("\n") else f"{plain}\n".encode()
    delimiter = dialect.delimiter.encode()
    row_count = count_of(b"\n", text)
    width = dialect.width + 1 if dialect.padded else dialect.width

    # pandas refuses a row longer than the first, but fills in a shorter one.
    if count_of(delimiter, text) != row_count * (width - 1):
        return None
    if dialect.padded and text.count(delimiter + b"\n") != row_count:
        return None

    # It is slow to set up each column, so a wide table is read as one long column.
    shape = (row_count, width)
    if width > _MOST_COLUMNS:
        if any(line.count(delimiter) != width - 1 for line in text.splitlines()):
            return None
        text = text.replace(delimiter, b"\n")
        shape = (row_count * width, 1)

    cells = _read_csv(text, dialect.delimiter, columns=shape[1])
    if cells is None or cells.shape != shape:  # Quotes may have joined two lines.
        return None

    rows = cells.reshape(row_count, width)[:, : dialect.width]
    may_be_empty = np.isnan(rows[:, 0])
    has_empty_row = np.isnan(rows[may_be_empty]).all(axis=1).any()
    return None if has_empty_row else rows


def count_of(character: bytes, text: bytes) -> int:
    """How often one character comes. NumPy counts several times faster than `bytes.count`."""
    is_it = np.frombuffer(text, np.uint8) == ord(character)
    return int(np.count_nonzero(is_it))


def _with_decimal_points(block: str, dialect: Dialect) -> str | None:
    """The block with points for decimal commas, or None if a mark could mean something else."""
    if dialect.decimal == ".":
        return block
    if "." in block or dialect.delimiter == ",":
        return None
    return block.replace(",", ".")


def _read_csv(text: bytes, delimiter: str, columns: int) -> Array | None:
    """The cells [line, column], with NaN for a gap; or None if any holds something else."""
    import pandas as pd  # It is slow to load, and only a long table needs it.

    try:
        cells = pd.read_csv(
            io.BytesIO(text),
            sep=delimiter,
            names=range(columns) if columns == 1 else None,  # Its first line may be blank.
            header=None,
            dtype=float,
            na_values=_GAPS,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=b" " in text,  # It costs a tenth of the time.
            low_memory=False,
            **_exact_parsing(pd.__version__),
        )
    except ValueError:
        return None
    return cells.to_numpy()


@cache
def _exact_parsing(pandas_version: str) -> dict[str, str]:
    """The option without which pandas before 3.1 may miss a number's last digit."""
    major, minor = map(int, pandas_version.split(".")[:2])
    return {"float_precision": "round_trip"} if (major, minor) < (3, 1) else {}
