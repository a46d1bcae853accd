"""A block of numbers with no names: x, y, value columns, a matrix with axes, or a matrix."""

import numpy as np

from spinlib.arrays import Array
from spinlib.errors import InputError, warn
from spinlib.io.limits import check_shape
from spinlib.io.maps.grid import looks_gridded, to_grid
from spinlib.io.maps.raw import Hints, RawMap, choose


def is_columns(block: Array, hints: Hints) -> bool:
    """Whether the rows are points rather than lines of an image."""
    if hints.layout == "columns" and block.shape[1] < 3:
        raise InputError("It has fewer than three columns, so they are not x, y and a value.")
    if hints.layout:
        return hints.layout == "columns"
    return 3 <= block.shape[1] < len(block) and looks_gridded(block[:, 0], block[:, 1])


def has_axes(block: Array) -> bool:
    """Whether the first row and column are evenly spaced x and y, around an unrelated corner."""
    if min(block.shape) < 4:
        return False
    ramps = []
    for line in (block[0], block[:, 0]):
        steps = np.diff(line.astype(float))
        if not (abs(steps[1:] / steps[1:].mean() - 1) < 0.02).all():
            return False
        ramps.append(abs(steps[0] / steps[1] - 1) < 0.05)
    return not all(ramps)


def from_block(block: Array, hints: Hints) -> RawMap:
    """The map that `block` holds, with no units."""
    if is_columns(block, hints):
        names = [(f"column {index + 1}", "") for index in range(2, block.shape[1])]
        x, y, values = block[:, [0, 1, 2 + choose(names, hints)]].T.astype(float)
        values, x, y = to_grid(x, y, values)
        return RawMap(values, x=x, y=y)
    check_shape(*block.shape)
    if hints.channel is not None:
        raise InputError("It holds one matrix, which has no name. Leave out --channel.")
    if hints.layout is None and has_axes(block):
        return RawMap(block[1:, 1:], x=block[0, 1:].astype(float), y=block[1:, 0].astype(float))
    if hints.layout is None and _is_count(block[0], block[1:]):
        warn("The first row only numbers the columns, and is left out.")
        block = block[1:]
    elif hints.layout is None and _is_count(block[:, 0], block[:, 1:]):
        warn("The first column only numbers the rows, and is left out.")
        block = block[:, 1:]
    return RawMap(block)


def _is_count(line: Array, rest: Array) -> bool:
    """Whether `line` counts up from 0 or 1, as pandas labels a table, beside measured values."""
    counts = line.size > 3 and line[0] in (0, 1) and (np.diff(line) == 1).all()
    return bool(counts and (rest % 1 > 0).any())
