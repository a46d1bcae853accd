"""Leave out the readings that a mask marks, whether it is an array or a table's column.

Some programs mark the bad pixels, and others the good. A mask's name says which. One that is only
called "mask" marks the bad ones, as in NumPy, NeXus and Gwyddion, unless that would be most.
"""

from collections.abc import Sequence

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.raw import Column
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import words_of

_BAD_WORDS = {"bad", "invalid", "missing", "masked", "exclude", "excluded", "rejected", "outlier"}
_GOOD_WORDS = {"good", "valid", "ok", "keep", "include", "included", "measured", "roi"}
_NEGATIONS = {"not", "no", "non"}

MASK_WORDS = _BAD_WORDS | _GOOD_WORDS | {"mask"}

_NAMING_ADVICE = "Name it bad if it marks the readings to leave out, or valid if those to keep."


def is_named_as_a_mask(name: str) -> bool:
    """Whether a word of the name is one that masks have."""
    return bool(words_of(name) & MASK_WORDS)


def masked(values: Array, name: str, marks: Array) -> Array:
    """The values, with NaN for those that the mask of this name leaves out."""
    is_left_out = _left_out(values, name, marks)
    if is_left_out is None:
        warn(f"{one_line(name)!r} may be a mask, but is not applied. {_NAMING_ADVICE}")
        return values

    count = np.count_nonzero(is_left_out & ~np.isnan(values))
    if count:
        warn(
            f"The mask {one_line(name)!r} leaves out {count} of {values.size} readings. "
            "Remove it from the file to use them."
        )
    return np.where(is_left_out, np.nan, values)


def masked_by_columns(values: Array, columns: Sequence[Column]) -> Array:
    """The values of a table, under the masks in these columns. An empty cell is no mark."""
    for column in columns:
        try:
            marks = column.load()
        except InputError:
            warn(
                f"The mask {one_line(column.name)!r} holds words, and is not applied. Write 0 or 1."
            )
            continue
        if not np.isnan(marks).all():
            values = masked(values, column.name, np.nan_to_num(marks))
    return values


def _left_out(values: Array, name: str, marks: Array) -> Array | None:
    """True at each reading to leave out; or None, if the name does not say what a mark means."""
    words = words_of(name.rpartition("/")[2])
    marks_the_bad = bool(words & _BAD_WORDS)
    marks_the_good = bool(words & _GOOD_WORDS)
    if words & _NEGATIONS or (marks_the_bad and marks_the_good):
        return None

    is_blank = np.isnan(marks)
    is_marked = (marks != 0) & ~is_blank
    if "mask" not in words and (marks[is_marked] != 1).any():
        return None  # It is a measurement, such as dk_measured.
    if marks_the_good:
        return ~is_marked
    if marks_the_bad:
        return is_marked | is_blank
    if "mask" not in words:
        return None

    # A mask of ones, with or without NaN, is one to multiply by.
    if (is_marked | is_blank).all():
        return is_blank

    hides_data = np.nan_to_num(values[is_marked]).any()
    if hides_data and is_marked.mean() > 1 / 2:
        raise InputError(
            f"The mask {one_line(name)!r} marks {is_marked.mean():.0%} of the readings, which may "
            f"be the good ones. {_NAMING_ADVICE}"
        )
    return is_marked | is_blank
