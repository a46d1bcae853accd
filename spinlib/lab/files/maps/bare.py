"""A block of numbers with no names: x, y, value columns, or a matrix with or without axes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import best_named, is_count, is_steady, looks_gridded, to_grid
from spinlib.lab.files.maps.calibrate import Hints, RawMap, choose
from spinlib.lab.files.refusals import check_shape
from spinlib.lab.files.text.units import axis_of

_MOST_COLUMNS = 12
_LONG = 8  # this many values of noise are in order once in 20,000 times
_BOW = 0.25  # of its length: the most by which a scanner's axis departs from even steps
_EVENER, _APART = 10, 5  # how much smoother than the image an axis is, or how much further off
_LAYOUTS = (
    "Give --layout axes if the first row and column are x and y, columns if each line is x, y "
    "and values, or matrix if every number is a pixel (layout= in Python)."
)


def x_column(block: Array, hints: Hints) -> int | None:
    """If the rows are points, the column of x, which y follows. None if they are an image's."""
    rows, columns = block.shape
    if hints.layout == "columns" and columns < 3:
        raise InputError("It has fewer than three columns, so they are not x, y and a value.")
    if hints.layout != "columns" and (hints.layout or not 2 <= columns < rows):
        return None
    for index in range(columns - 2):
        if looks_gridded(block[:, index], block[:, index + 1]):
            return index
        if not is_steady(block[:, index]):  # Only a count or a time may come before x.
            break
    if hints.layout is None and columns <= _MOST_COLUMNS and rows > _MOST_COLUMNS * columns:
        raise InputError(
            f"Its {rows} lines of {columns} numbers make a very narrow image, yet no two columns "
            f"form a grid. {_LAYOUTS}"
        )
    return 0 if hints.layout else None


def from_columns(columns: list[tuple[str, str, Callable[[], Array]]], hints: Hints) -> RawMap:
    """A list of readings, with their x and y if it has both, from names, units and loaders."""
    by_axis = (
        [c for c in columns if letter in (axis_of(c[0]), axis_of(c[0].split("/")[-1]))]
        for letter in "xy"
    )
    axes = [named[best_named([c[:2] for c in named])] for named in by_axis if named]
    if not (others := [column for column in columns if column not in axes]):
        raise InputError("It has x and y but no column of values. Add one, such as dk_aN_per_nm.")
    name, unit, load = others[choose([column[:2] for column in others], hints)]
    if len(axes) == 1:
        raise InputError("It has only one of x and y. Give both, or neither.")
    if not axes:
        return RawMap(load(), unit, name)
    values, x, y = load(), axes[0][2](), axes[1][2]()
    if not values.shape == x.shape == y.shape:
        raise InputError("Its x, y and readings differ in length. Save one of each for each point.")
    return RawMap(values, unit, name, x, y, (axes[0][1], axes[1][1]))


def from_block(block: Array, hints: Hints) -> RawMap:
    """The map that `block` holds, with no units."""
    if hints.points and min(block.shape) <= 3:
        columns = block if len(block) <= 3 else block.T
        headings = ["x", "y", "value"] if len(columns) == 3 else ["column 1", "column 2"]
        named = zip(headings, columns, strict=False)
        return from_columns([(name, "", column.view) for name, column in named], hints)
    if not hints.layout and len(block) * _MOST_COLUMNS < block.shape[1] and len(block) < 5:
        block = block.T  # a few channels, a row each
    if hints.layout != "matrix" and states_size(block[0], block[1:].shape):
        block = block[1:]
    if (ix := x_column(block, hints)) is not None:
        names = [(f"column {index + 1}", "") for index in range(ix + 2, block.shape[1])]
        values, x, y = to_grid(*block[:, [ix, ix + 1, ix + 2 + choose(names, hints)]].T)
        return RawMap(values, x=x, y=y)
    check_shape(*block.shape)
    if hints.channel is not None:
        raise InputError("It holds one matrix, which has no name. Leave out --channel.")
    if hints.layout == "matrix":
        return RawMap(block)
    if hints.layout == "axes":
        return RawMap(block[1:, 1:], x=block[0, 1:], y=block[1:, 0])
    return _without_axes(block.T if hints.layout == "transposed" else block)


def states_size(line: Array, shape: tuple[int, ...]) -> bool:
    """Whether `line` is no more than the size of the matrix of `shape` below it, axes or not."""
    if line.size < 2 or np.nan_to_num(line[2:]).any():
        return False
    inner = ([shape[0] - rows, shape[1] - columns] for rows in (0, 1) for columns in (0, 1))
    return any(sorted(line[:2]) == sorted(size) for size in inner) or line[0] * line[1] == shape[0]


def has_both_axes(block: Array) -> bool:
    """Whether the first row and column are x and y, given that the corner holds no number."""
    if min(block.shape) < 3 or not (is_steady(block[0, 1:]) and is_steady(block[1:, 0])):
        return False
    # One may be uneven, or too short to judge; but not of a length that is in order by chance.
    sure = [bool(_axis_lines(lines)) for lines in (block, block.T)]
    excused = [not 3 <= size - 1 < _LONG for size in block.shape[::-1]]
    return (any(sure) or block.size < 16) and all(map(max, sure, excused))


def _without_axes(block: Array) -> RawMap:
    """The pixels, without any rows and columns at their edges that number or place them."""
    rows, columns = _axis_lines(block), _axis_lines(block.T)
    if np.isnan(block[0, 0]) and has_both_axes(block):
        rows, columns = rows or [0], columns or [0]
    if not (rows or columns):
        return RawMap(block)
    xs, ys = np.delete(block[rows], columns, 1), np.delete(block.T[columns], rows, 1)
    if not all(map(is_steady, [*xs, *ys])):
        raise InputError(f"An edge of the matrix is like an axis, but not all along. {_LAYOUTS}")
    x, y = (min(lines, key=is_count, default=None) for lines in (xs, ys))
    raw = RawMap(np.delete(np.delete(block, rows, 0), columns, 1), x=x, y=y)
    if x is not None and y is not None:
        return raw
    kind, other, line = ("row", "columns", xs[0]) if rows else ("column", "rows", ys[0])
    counts = is_count(line) and len(rows + columns) == 1
    warn(
        f"The {'last' if (rows or columns)[0] else 'first'} {kind} only "
        f"{'numbers' if counts else 'gives the positions of'} the {other}. "
        "If it is signal, give --layout matrix; if both edges are axes, --layout axes."
    )
    return replace(raw, x=None, y=None) if counts else raw


def _axis_lines(block: Array) -> list[int]:
    """The rows that are axes: the first, the first two or the last."""
    # The ends of a row may belong to the other axis, so they are no part of the test.
    corner = max(1, np.isfinite(block[0]).argmax())
    middle = block[:, max(2, corner) : -1] if block.shape[1] > 12 else block[:, corner:]
    if _is_axis(middle[0], middle[1:]) or _is_index(block[0], block[1:]):
        return [0, 1] if _is_axis(middle[1], middle[2:]) else [0]
    return [len(block) - 1] if middle.shape[1] > 4 and _is_axis(middle[-1], middle[-2::-1]) else []


def _is_axis(line: Array, image: Array) -> bool:
    """Whether a nameless `line`, beside the lines of `image`, is their axis and not one of them.

    It must step steadily. So may a line of a tilted map, but then it continues the image: an axis
    is either much evener than the lines beside it, or lies far off their trend.
    """
    if line.size < 3 or len(image) < 2 or not is_steady(line):
        return False
    wobble, bow = _wobble(line), np.ptp(line - np.linspace(line[0], line[-1], line.size))
    by_chance = line.size < _LONG and wobble > (0.15 if line.size > 4 else 0.02)
    if bow > _BOW * np.ptp(line) or by_chance:
        return False
    beside = image[np.isfinite(image).any(axis=1)][:4].astype(float)
    if not len(beside) or _typical(line - beside[0]) < np.ptp(line) / _EVENER:
        return not len(beside)
    if _EVENER * wobble + 1e-6 < np.median([_wobble(b) for b in beside[:3]]):
        return True
    bends = [_typical(bend) for bend in np.diff([line, *beside], 2, axis=0)]
    return len(bends) > 1 and bends[0] > _APART * max(bends[1:]) + 1e-6 * np.ptp(line)


def _typical(values: Array) -> float:
    finite = abs(values[np.isfinite(values)])
    return float(np.median(finite)) if finite.size else 0.0


def _wobble(line: Array) -> float:
    """How much a step typically differs from the next, as a fraction of the mean step."""
    line = line[np.isfinite(line)]
    bend, step = _typical(np.diff(line, 2)), abs(line[-1] - line[0]) / max(line.size - 1, 1)
    return bend / step if step else np.inf if bend else 0.0


def _is_index(line: Array, rest: Array) -> bool:
    return line.size > 3 and is_count(line) and bool((rest % 1 > 0).any())
