"""One axis of a sweep's grid: the values that a single parameter runs through.

The user gives them as a list or as a range. A range is not spelt out until it is needed, so a
sweep that is far too large can be counted and refused without filling the memory.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spinlib.errors import InputError, check_integer, unknown_name
from spinlib.tools.sweep.values import as_type, split_values

SCALES = ("linear", "log")
_ROUNDING_ERROR = 1e-14  # as a fraction of a range's span: a value any smaller is meant to be 0


@dataclass(frozen=True)
class Range:
    """`count` values from `start` to `stop`, both included, evenly spaced on one of `SCALES`."""

    scale: str
    start: float
    stop: float
    count: int

    def __iter__(self) -> Iterator[float]:
        if self.scale == "linear":
            values = np.linspace(self.start, self.stop, self.count)
            span = abs(self.stop - self.start)
            values[abs(values) < _ROUNDING_ERROR * span] = 0
        else:
            values = np.geomspace(self.start, self.stop, self.count)

        # Twelve digits make 0.30000000000000004 the same point as a typed 0.3.
        between = [float(f"{value:.12g}") for value in values[1:-1]]
        return iter([self.start, *between, self.stop])


Axis = Range | Sequence[Any]


def read_axis(name: str, given: Any) -> Axis:
    """The axis of the parameter `name`, from any of the forms that a user may give.

    Those are a list, an array, a single value, ``{"log": [1, 10, 4]}``, and the command line's
    ``"1,2,3"`` and ``"log:1:10:4"``.
    """
    if isinstance(given, str):
        return _read_text(name, given)

    if isinstance(given, Mapping):
        if len(given) != 1:
            raise InputError(f"Write the range for {name} as {{linear: [start, stop, count]}}.")
        [(scale, numbers)] = given.items()
        return _read_range(name, scale, numbers)

    if hasattr(given, "tolist"):  # NumPy's arrays and numbers
        given = given.tolist()
    if not isinstance(given, list | tuple | range):
        return [given]
    if not given:
        raise InputError(f"The grid for {name} is empty. Give at least one value.")
    return given


def _read_text(name: str, text: str) -> Axis:
    first_word, colon, rest = text.partition(":")
    scale = first_word.strip()
    if colon and scale in SCALES:
        numbers = split_values(rest.replace(":", ","), name)
        return _read_range(name, scale, numbers)
    return split_values(text, f"The grid for {name}")


def _read_range(name: str, scale: str, numbers: Any) -> Range:
    if scale not in SCALES:
        raise unknown_name(f"range for {name}", scale, SCALES)
    if not isinstance(numbers, list | tuple) or len(numbers) != 3:
        raise InputError(
            f"A range for {name} needs a start, a stop and a count: {scale}:1:10:4 on the command "
            f"line, {{{scale}: [1, 10, 4]}} in YAML."
        )
    start, stop, count = numbers

    each_end = f"Each end of the range for {name}"
    start = as_type(each_end, start, float)
    stop = as_type(each_end, stop, float)

    the_count = f"The count in the range for {name}"
    count = check_integer(the_count, as_type(the_count, count, int), low=2)

    if scale == "log" and min(start, stop) <= 0:
        raise InputError(f"A log range for {name} needs positive ends. Use a linear one or a list.")
    return Range(scale, start, stop, count)


def axis_size(axis: Axis) -> int:
    """How many values `axis` has, even where that is too many for `len`."""
    if isinstance(axis, Range):
        return axis.count
    if isinstance(axis, range):
        return (axis[-1] - axis[0]) // axis.step + 1
    return len(axis)
