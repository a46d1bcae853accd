"""Find the columns that say how each reading was taken: its height, its time and its dwell.

Such a column counts only if its name is plain and its unit is stated. So `z_nm`, which may be a
piezo's position, is no height, and `time`, which may be a count, is no time.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import PARAMETERS, Array
from spinlib.lab.files.maps.raw import Column
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import duration_s, length_nm, split_duration, split_unit

# For each field of a `Scan`, the names of its column in lower case and without their spaces.
_NAMES = {
    "height_nm": ("height", "tipheight"),
    "time_s": ("t", "time", "timestamp", "elapsed", "elapsedtime"),
    "dwell_s": ("dwell", "dwelltime", "averaging", "averagingtime"),
}

HEIGHT_MEANING = (
    "height_nm is the gap from the tip's surface to z of zero, and not a piezo's position or the "
    "sample's topography"
)

MAX_SET_HEIGHTS = 8  # So few different heights were chosen, and not measured.

_LEVEL_NM = 0.015  # how far a height that was read back may stray from its level
_MAX_LEVELS = 32


@dataclass(frozen=True)
class Condition:
    """A column, and what it states."""

    column: Column
    field: str
    """The field of `Scan` that it fills."""
    scale: float
    """One of the column's units, in nm or in s."""

    @property
    def is_plainly_named(self) -> bool:
        """Whether it has spinlib's own name, or one that speaks of the tip."""
        name = self.column.name.lower()
        return name == self.field or "tip" in name

    def load(self, has_value: Array) -> Array:
        """Its numbers, in nm or in s. They are NaN where a row without a value has none."""
        numbers = self.column.load() * self.scale
        is_valid = self._is_valid(numbers)

        is_wrong = has_value & ~is_valid
        if is_wrong.any():
            point = int(is_wrong.argmax())
            raise self._refusal(point + 1, numbers[point])
        return np.where(is_valid, numbers, np.nan)

    def _is_valid(self, numbers: Array) -> Array:
        if self.field == "height_nm":
            lowest_nm, highest_nm = PARAMETERS["height_nm"].metadata["limits"]
            return (lowest_nm <= numbers) & (numbers <= highest_nm)
        if self.field == "dwell_s":
            return np.isfinite(numbers) & (numbers > 0)
        return np.isfinite(numbers)

    def _refusal(self, point: int, number: float) -> InputError:
        name = one_line(self.column.name)
        if not np.isfinite(number):
            return InputError(f"Point {point} has a value but lacks {name!r}. Fill that in.")
        if self.field == "dwell_s":
            return InputError(
                f"Point {point} has a dwell of {number:g} s in {name!r}. Give the time for which "
                "each reading was averaged, which is positive."
            )

        lowest_nm, highest_nm = PARAMETERS["height_nm"].metadata["limits"]
        return InputError(
            f"Point {point} has a height of {number:g} nm in {name!r}. A height must be positive, "
            f"from {lowest_nm:g} to {highest_nm:g} nm: {HEIGHT_MEANING}. Give that gap, or rename "
            "the column so that it is not read."
        )


def condition_of(column: Column) -> Condition | None:
    """What a column states, by its name and its unit; or None if it is any other column."""
    heading = column.name.replace("_per_", "/")  # as a container spells "time/s"
    name, _ = split_unit(heading)
    name, time_unit = split_duration(name)
    spelling = re.sub(r"[\W_]", "", name.lower())

    for field, spellings in _NAMES.items():
        if spelling not in spellings:
            continue
        if field == "height_nm":
            scale = length_nm(column.unit)
        else:
            scale = duration_s(column.unit) or duration_s(time_unit)
        return Condition(column, field, scale) if scale else None
    return None


def find_conditions(columns: Sequence[Column]) -> dict[str, Condition]:
    """The conditions among `columns`, by their fields. Of several, the plainest is taken."""
    found = [condition for condition in map(condition_of, columns) if condition]

    chosen = {}
    for field in _NAMES:
        candidates = [condition for condition in found if condition.field == field]
        plain = [condition for condition in candidates if condition.is_plainly_named]
        candidates = plain or candidates

        # Two clocks tell the same story, but two heights may not.
        if field == "height_nm" and len(candidates) > 1:
            names = one_line(", ".join(condition.column.name for condition in candidates), 200)
            raise InputError(
                f"Several of {names} could be the tip's height. Keep one, or rename the others."
            )
        if candidates:
            chosen[field] = candidates[0]
    return chosen


def only_other(columns: Sequence[Column]) -> int | None:
    """The index of the one column that is no condition, or None if there is not just one."""
    indices = [index for index, column in enumerate(columns) if condition_of(column) is None]
    return indices[0] if len(indices) == 1 else None


def levelled(heights_nm: Array) -> Array | None:
    """Each height as the median of its level, or None unless they lie in a few close levels."""
    ascending_nm = np.sort(heights_nm)
    starts = np.flatnonzero(np.diff(ascending_nm) > _LEVEL_NM) + 1
    if starts.size >= _MAX_LEVELS:
        return None

    levels_nm = np.array([np.median(level_nm) for level_nm in np.split(ascending_nm, starts)])
    level_of_reading = np.searchsorted(ascending_nm[starts], heights_nm, side="right")
    levelled_nm = levels_nm[level_of_reading]
    if abs(levelled_nm - heights_nm).max() > _LEVEL_NM:
        return None
    return levelled_nm
