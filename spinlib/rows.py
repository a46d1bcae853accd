"""A parameter whose value is a small table of numbers, such as a measured spectrum.

It may be given as rows, as their text, or as a file's name. The rows themselves are kept, so a
stored map or result opens without that file.
"""

import re
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, Self

from spinlib.errors import InputError, check_number

_NUMBER = r"[-+.\de]+"
_ROW = rf"{_NUMBER}(:{_NUMBER})+"
_ROWS = re.compile(rf"({_ROW}(/{_ROW})*)?")


class Rows(tuple[tuple[float, ...], ...]):
    """Rows of finite numbers, all of one length. They print as ``--set`` takes them."""

    @classmethod
    def of(cls, given: Any, width: int, load: Callable[[Path], Any], refusal: str) -> Self:
        """From rows, from their `text`, or from the file that `load` reads."""
        if isinstance(given, str) and is_rows_text(given):
            given = [row.split(":") for row in given.split("/") if row]
        elif isinstance(given, str | PathLike):
            given = load(Path(given))

        try:
            rows = cls(tuple(map(float, row)) for row in given)
        except (TypeError, ValueError, OverflowError):
            raise InputError(refusal) from None

        for row in rows:
            if len(row) != width:
                raise InputError(refusal)
            for value in row:
                check_number("Each value of a table", value)
        return rows

    @property
    def text(self) -> str:
        """With no comma or space, as in 10.0:0.5/100.0:0.2."""
        return "/".join(":".join(map(str, row)) for row in self)

    def __str__(self) -> str:
        return self.text


def is_rows_text(text: str) -> bool:
    """Whether this is the `text` of some rows, or of none, and so is no file's name."""
    return bool(_ROWS.fullmatch(text))
