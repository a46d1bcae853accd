"""Find the axes that are written along the edges of a nameless matrix.

A row of x may lie above or below the pixels, and a column of y beside them. Such a line steps
steadily. So may a line of a tilted map, but that one continues the image. An axis is either much
smoother than the lines beside it, or lies far off their trend.

The tests are written for rows. Columns are tested as the rows of the transposed matrix.
"""

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import is_count, is_steady
from spinlib.lab.files.maps.raw import RawMap

LAYOUT_ADVICE = (
    "Give --layout axes if the first row and column are x and y, columns if each line is x, y "
    "and values, or matrix if every number is a pixel (layout= in Python)."
)

_MIN_LENGTH = 3  # A shorter line cannot be judged.
_LONG = 8  # This many values of noise are in order once in 20,000 times.

# A line that is not long may be in order by chance, so its steps must also be nearly equal.
_MAX_SHORT_WOBBLE = 0.15
_VERY_SHORT = 4
_MAX_VERY_SHORT_WOBBLE = 0.02

_MAX_BOW = 0.25  # of its length: the most by which a scanner's axis departs from even steps
_ALIKE = 10  # A line is part of the image if its span is this many times its gap to the next line.
_SMOOTHER = 10  # An axis is this many times smoother than the image,
_FURTHER = 5  # or else lies this many times further off the image's trend.
_ROUNDOFF = 1e-6

_WIDE = 12  # A row of more values than this can spare its ends.
_TINY = 16  # A matrix of fewer cells than this is too small for either edge to be judged.


def split_off_axes(block: Array) -> RawMap:
    """The pixels, and any x and y that the rows and columns at their edges give."""
    axis_rows = _axis_rows(block)
    axis_columns = _axis_rows(block.T)
    if np.isnan(block[0, 0]) and has_both_axes(block):
        axis_rows = axis_rows or [0]
        axis_columns = axis_columns or [0]
    if not (axis_rows or axis_columns):
        return RawMap(block)

    x_lines = np.delete(block[axis_rows], axis_columns, axis=1)
    y_lines = np.delete(block.T[axis_columns], axis_rows, axis=1)
    if not all(map(is_steady, [*x_lines, *y_lines])):
        raise InputError(
            f"An edge of the matrix is like an axis, but not all along. {LAYOUT_ADVICE}"
        )

    # Where one line numbers the pixels and another gives their positions, the second is the axis.
    x = min(x_lines, key=is_count, default=None)
    y = min(y_lines, key=is_count, default=None)
    pixels = np.delete(np.delete(block, axis_rows, axis=0), axis_columns, axis=1)
    if axis_rows and axis_columns:
        return RawMap(pixels, x=x, y=y)

    # An axis along only one edge is less certain, so the user is told.
    indices = axis_rows or axis_columns
    lines = x_lines if axis_rows else y_lines
    only_counts = len(lines) == 1 and is_count(lines[0])
    end = "first" if indices[0] == 0 else "last"
    kind, others = ("row", "columns") if axis_rows else ("column", "rows")
    does = "numbers" if only_counts else "gives the positions of"
    warn(
        f"The {end} {kind} only {does} the {others}. "
        "If it is signal, give --layout matrix; if both edges are axes, --layout axes."
    )
    return RawMap(pixels) if only_counts else RawMap(pixels, x=x, y=y)


def has_both_axes(block: Array) -> bool:
    """Whether the first row and column are x and y, given that their corner holds no number."""
    if min(block.shape) < _MIN_LENGTH:
        return False
    x = block[0, 1:]
    y = block[1:, 0]
    if not (is_steady(x) and is_steady(y)):
        return False

    # One of the two may fail the full test, by being uneven or too short to judge. It is let
    # through unless its length is one at which noise is often in order.
    x_passes = bool(_axis_rows(block))
    y_passes = bool(_axis_rows(block.T))
    x_will_do = x_passes or not _MIN_LENGTH <= x.size < _LONG
    y_will_do = y_passes or not _MIN_LENGTH <= y.size < _LONG
    return x_will_do and y_will_do and (x_passes or y_passes or block.size < _TINY)


def _axis_rows(block: Array) -> list[int]:
    """The indices of the rows that are axes: the first, the first two, the last, or none."""
    # The ends of a row may belong to the other axis, so they are left out of the test.
    start = max(1, np.isfinite(block[0]).argmax())
    middle = block[:, max(2, start) : -1] if block.shape[1] > _WIDE else block[:, start:]

    if _is_axis(middle[0], middle[1:]) or _numbers_the_columns(block[0], block[1:]):
        return [0, 1] if _is_axis(middle[1], middle[2:]) else [0]

    upside_down = middle[::-1]
    if middle.shape[1] > _VERY_SHORT and _is_axis(upside_down[0], upside_down[1:]):
        return [len(block) - 1]
    return []


def _numbers_the_columns(line: Array, image: Array) -> bool:
    """Whether `line` counts 0, 1, 2, … above an image that is not all whole numbers."""
    return line.size > _MIN_LENGTH and is_count(line) and bool((image % 1 > 0).any())


def _is_axis(line: Array, image: Array) -> bool:
    """Whether `line` is the axis of the rows of `image`, which start next to it."""
    if len(image) < 2 or not _steps_like_an_axis(line):
        return False

    has_values = np.isfinite(image).any(axis=1)
    beside = image[has_values][:4].astype(float)
    if len(beside) == 0:
        return True
    if _typical_size(line - beside[0]) < np.ptp(line) / _ALIKE:
        return False

    image_wobble = np.median([_wobble(row) for row in beside[:3]])
    if _SMOOTHER * _wobble(line) + _ROUNDOFF < image_wobble:
        return True

    # A second difference across three rows says how far the first is off the trend of the others.
    off_trend = [_typical_size(bend) for bend in np.diff([line, *beside], 2, axis=0)]
    if len(off_trend) < 2:
        return False
    return off_trend[0] > _FURTHER * max(off_trend[1:]) + _ROUNDOFF * np.ptp(line)


def _steps_like_an_axis(line: Array) -> bool:
    """Whether `line` runs one way, in steps that are too even to be chance."""
    if line.size < _MIN_LENGTH or not is_steady(line):
        return False

    bow = np.ptp(line - np.linspace(line[0], line[-1], line.size))
    is_bowed = bow > _MAX_BOW * np.ptp(line)
    max_wobble = _MAX_SHORT_WOBBLE if line.size > _VERY_SHORT else _MAX_VERY_SHORT_WOBBLE
    may_be_chance = _wobble(line) > max_wobble and line.size < _LONG
    return not (is_bowed or may_be_chance)


def _wobble(line: Array) -> float:
    """How much a step typically differs from the next, as a fraction of the mean step."""
    line = line[np.isfinite(line)]
    bend = _typical_size(np.diff(line, 2))
    mean_step = abs(line[-1] - line[0]) / max(line.size - 1, 1)
    if mean_step:
        return bend / mean_step
    return np.inf if bend else 0.0


def _typical_size(values: Array) -> float:
    """The median magnitude of the finite values, or zero if there are none."""
    sizes = abs(values[np.isfinite(values)])
    return float(np.median(sizes)) if sizes.size else 0.0
