"""The values along one axis of a sweep, and the seed of each repeat."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from spinlib.errors import InputError, check_integer, unknown_name
from spinlib.sweep.values import as_type, split_values

SCALES = ("linear", "log")


@dataclass(frozen=True)
class Range:
    """`count` values from `start` to `stop`, both included. None is made until it is needed."""

    scale: str
    start: float
    stop: float
    count: int

    def __iter__(self) -> Iterator[float]:
        ends = (self.start, self.stop)
        low, high = ends if self.scale == "linear" else map(math.log10, ends)
        yield self.start
        for i in range(1, self.count - 1):
            value = (low * (self.count - 1 - i) + high * i) / (self.count - 1)
            if abs(value) < 1e-14 * max(abs(low), abs(high)):
                value = 0.0
            # Twelve digits make 0.30000000000000004 the same point as a typed 0.3.
            yield float(f"{value if self.scale == 'linear' else 10**value:.12g}")
        yield self.stop


def _range(name: str, scale: str, numbers: Any) -> Range:
    if scale not in SCALES:
        raise unknown_name(f"range for {name}", scale, SCALES)
    if not isinstance(numbers, list | tuple) or len(numbers) != 3:
        raise InputError(
            f"A range for {name} needs a start, a stop and a count: {scale}:1:10:4 on the command "
            f"line, {{{scale}: [1, 10, 4]}} in YAML."
        )
    start, stop = (as_type(f"Each end of the range for {name}", n, float) for n in numbers[:2])
    what = f"The count in the range for {name}"
    count = check_integer(what, as_type(what, numbers[2], int), low=2)
    if scale == "log" and min(start, stop) <= 0:
        raise InputError(f"A log range for {name} needs positive ends. Use a linear one or a list.")
    return Range(scale, start, stop, count)


def read_axis(name: str, given: Any) -> Any:
    """A `Range` or a sequence, from a list, an array, ``{"log": [1, 10, 4]}`` or ``"1,2,3"``."""
    if isinstance(given, str):
        scale, colon, rest = given.partition(":")
        if colon and scale.strip() in SCALES:
            return _range(name, scale.strip(), split_values(rest.replace(":", ","), name))
        return split_values(given, f"The grid for {name}")
    if isinstance(given, Mapping):
        if len(given) != 1:
            raise InputError(f"Write the range for {name} as {{linear: [start, stop, count]}}.")
        return _range(name, *next(iter(given.items())))
    if hasattr(given, "tolist"):
        given = given.tolist()
    if not isinstance(given, list | tuple | range):
        return [given]
    if not given:
        raise InputError(f"The grid for {name} is empty. Give at least one value.")
    return given


def axis_size(axis: Any) -> int:
    """How many values `read_axis` found, however many that is."""
    if isinstance(axis, range):
        return (axis[-1] - axis[0]) // axis.step + 1
    return axis.count if isinstance(axis, Range) else len(axis)


def digest(value: Any) -> str:
    """A SHA-256 of JSON data that does not depend on the order of names."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def repeat_seed(seed: int, point: Mapping[str, Any], repeat: int) -> int:
    """The seed of one repeat at one point. It stays the same when the grid grows.

    It has 32 bits, which every generator accepts and a spreadsheet does not round. The stride is
    odd, so no two repeats share one, and large, so that a notebook may also use ``seed + 1``.
    """
    return (int(digest([seed, dict(point)]), 16) + repeat * 0x9E3779B1) % 2**32
