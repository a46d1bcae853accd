"""Put a list of points, each with its x, y and value, on a rectangular grid.

Along each axis the points are grouped into grid lines: those of equal coordinate or, where the
positions were measured and so jitter, those close together. Lines that were skipped are put back.
"""

from dataclasses import dataclass

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.files.maps.rounding import MERGED_ADVICE, evened, last_digits
from spinlib.lab.files.refusals import MAX_MAP_PIXELS, check_shape

_ROUNDOFF = 1e-6  # of the scan's width: coordinates that are closer than this are equal
_JITTER = 0.25  # of the spacing between lines: how far a measured position may stray
_STEP_TOLERANCE = 0.1  # of the usual step: how far a gap may be from a whole number of steps

# The most pixels that a grid may have for each point in the list.
_FULL_GRID = 1.5  # A grid as full as this needs no allowance for jitter.
_DENSE_GRID = 2  # A grid that is only guessed at must be at least half full.
_MIN_FILL = 0.05  # the fraction of its pixels that any grid must have

_MIN_DISTINCT = 0.9  # the fraction of the points that must differ, in a scan of one trace
_MAX_CHANCE_LINES = 4  # So few lines may come in order by chance.

_LIST_ADVICE = "With a column time_s or height_nm, the table is read as a list of readings."


@dataclass(frozen=True)
class _Lines:
    """The grid lines along one axis."""

    positions: Array
    """The coordinate of each line, ascending."""
    of_point: Array
    """The index of the line on which each point lies."""

    @property
    def count(self) -> int:
        return self.positions.size


@dataclass(frozen=True)
class Grid:
    """The pixels on which some points lie."""

    x: Array
    y: Array
    """Both axes ascend."""
    pixel_of_point: tuple[Array, Array]
    """The row and the column of each point."""
    place_of_point: tuple[Array, Array]
    """Its x and y, as they were given."""
    may_be_merged: bool
    """Whether rounding may have put two pixels in one."""
    is_scatter: bool
    """Whether no two points share a row or a column, so that this is a grid in name only."""

    @property
    def has_repeats(self) -> bool:
        """Whether some pixel has more than one point."""
        numbers = np.arange(self.pixel_of_point[0].size, dtype=float)
        return bool(self.overwritten(numbers).any())

    def scatter(self, values: Array) -> Array:
        """An image [y, x] of the last value at each pixel, with NaN where there is none."""
        image = np.full((self.y.size, self.x.size), np.nan)
        image[self.pixel_of_point] = values
        return image

    def overwritten(self, values: Array) -> Array:
        """True at each point whose value gives way to a different one at the same pixel."""
        return _differ(values, self.scatter(values)[self.pixel_of_point])

    def map_of(self, values: Array) -> Array:
        """The image of `values`, of which each pixel must have no more than one."""
        image = self.scatter(values)
        kept = image[self.pixel_of_point]
        overwritten = _differ(values, kept)
        if not overwritten.any():
            return image

        point = overwritten.argmax()
        x, y = self.place_of_point
        advice = f" If it has only one trace, {MERGED_ADVICE}." if self.may_be_merged else ""
        raise InputError(
            f"The point x = {x[point]:g}, y = {y[point]:g} comes twice, with the values "
            f"{values[point]:g} and {kept[point]:g}. Keep one trace, or average them.{advice} "
            f"{_LIST_ADVICE}"
        )


def _differ(values: Array, kept: Array) -> Array:
    return (kept != values) & ~np.isnan(values)


def looks_gridded(x: Array, y: Array) -> bool:
    """Whether two nameless columns repeat as the coordinates of a scan do."""
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return False

    columns, rows = _grid_lines(x, y)
    shorter_side = min(columns.count, rows.count)
    if shorter_side < 2 or columns.count * rows.count > _DENSE_GRID * x.size:
        return False
    if _pixels_visited(columns, rows) > _MIN_DISTINCT * x.size:
        return True

    # Two traces visit each pixel twice, but still go through the lines in turn.
    in_turn = _is_monotonic(columns.of_point) or _is_monotonic(rows.of_point)
    return in_turn and shorter_side > _MAX_CHANCE_LINES


def to_grid(x: Array, y: Array, values: Array) -> tuple[Array, Array, Array]:
    """The map [y, x] and its ascending x and y. A pixel that no point gives is NaN."""
    placed = is_placed(x, y, values)
    if not placed.all():  # A long list is not copied without need.
        x = x[placed]
        y = y[placed]
        values = values[placed]

    along_x = _line_by_line(x, y, values)
    if along_x is not None:
        return along_x

    along_y = _line_by_line(y, x, values)
    if along_y is not None:
        image, y_axis, x_axis = along_y
        return image.T, x_axis, y_axis

    grid = grid_of(x, y)
    return grid.map_of(values), grid.x, grid.y


def _line_by_line(fast: Array, slow: Array, values: Array) -> tuple[Array, Array, Array] | None:
    """The image [slow, fast] and its two axes, if every line visits the same places in turn.

    Most lists are so. Their first line and their first column then show the whole grid, and the
    other points need no sorting.
    """
    line_length = int((slow != slow[0]).argmax())
    if line_length < 2 or fast.size % line_length or fast.size > MAX_MAP_PIXELS:
        return None

    fast = fast.reshape(-1, line_length)
    slow = slow.reshape(-1, line_length)
    if (fast != fast[0]).any() or (slow != slow[:, :1]).any():
        return None

    columns = _group_into_lines(fast[0], jitter=False)
    rows = _group_into_lines(slow[:, 0], jitter=False)
    if (rows.count, columns.count) != fast.shape:  # Some place comes twice.
        return None

    columns = _with_skipped_lines(columns)
    rows = _with_skipped_lines(rows)
    if rows.count * columns.count > MAX_MAP_PIXELS:  # `grid_of` has the words for that.
        return None

    image = np.full((rows.count, columns.count), np.nan)
    image[np.ix_(rows.of_point, columns.of_point)] = values.reshape(fast.shape)
    return image, columns.positions, rows.positions


def is_placed(x: Array, y: Array, values: Array) -> Array:
    """False at the empty points of a list, which have no place or were never written."""
    has_place = np.isfinite(x) & np.isfinite(y)
    lost = ~has_place & ~np.isnan(values)
    if lost.any():
        raise InputError(f"Point {lost.argmax() + 1} has a value but lacks x or y. Mend it.")

    # Zeros at the end of the list were allocated and never written.
    placed = has_place
    if x.size and x[-1] == y[-1] == 0:
        is_zero = (x == 0) & (y == 0) & (np.nan_to_num(values) == 0)
        unwritten = np.logical_and.accumulate(is_zero[::-1])[::-1]
        placed = has_place & ~unwritten

    if not placed.any():
        raise InputError("It has a header but no data. Check that it was saved completely.")
    return placed


def grid_of(x: Array, y: Array) -> Grid:
    """The grid on which the points lie. It is an error if there is none."""
    columns, rows = _grid_lines(x, y)
    pixels = columns.count * rows.count
    if x.size < _MIN_FILL * pixels:
        raise InputError(
            f"Its {x.size} points, with {columns.count} values of x and {rows.count} of y, do not "
            "lie on a grid along x and y. If the scan is rotated or drifts, give each pixel's "
            f"nominal position, with x along the cantilever's swing. {_LIST_ADVICE}"
        )
    may_be_merged = x.size > pixels and (
        _is_coarsely_rounded(columns) or _is_coarsely_rounded(rows)
    )
    is_scatter = columns.count == rows.count == x.size

    columns = _with_skipped_lines(columns)
    rows = _with_skipped_lines(rows)
    check_shape(rows.count, columns.count)
    return Grid(
        x=columns.positions,
        y=rows.positions,
        pixel_of_point=(rows.of_point, columns.of_point),
        place_of_point=(x, y),
        may_be_merged=may_be_merged,
        is_scatter=is_scatter,
    )


def snapped(x: Array, y: Array) -> tuple[Array, Array]:
    """The points moved onto their grid lines, if only rounding or jitter keeps them off a grid.

    A pixel may have several points. Points on no grid are returned as they are.
    """
    columns = _group_into_lines(x, jitter=True)
    rows = _group_into_lines(y, jitter=True)

    # A few small patches of readings, far apart, would also pass for pixels that jitter.
    has_many_lines = min(columns.count, rows.count) > _MAX_CHANCE_LINES
    is_dense = columns.count * rows.count <= _DENSE_GRID * x.size
    if not (has_many_lines and is_dense and _lie_near(x, columns) and _lie_near(y, rows)):
        columns = _group_into_lines(x, jitter=False)
        rows = _group_into_lines(y, jitter=False)

    is_scatter = max(columns.count, rows.count) == x.size
    if is_scatter or x.size < _MIN_FILL * columns.count * rows.count:
        return x, y

    columns = _with_skipped_lines(columns)
    rows = _with_skipped_lines(rows)
    return columns.positions[columns.of_point], rows.positions[rows.of_point]


def _grid_lines(x: Array, y: Array) -> tuple[_Lines, _Lines]:
    """The columns and the rows. Jitter is allowed for only if that gives a convincing grid."""
    exact_columns = _group_into_lines(x, jitter=False)
    exact_rows = _group_into_lines(y, jitter=False)
    if exact_columns.count * exact_rows.count <= _FULL_GRID * x.size:
        return exact_columns, exact_rows

    columns = _group_into_lines(x, jitter=True)
    rows = _group_into_lines(y, jitter=True)
    one_point_a_pixel = _pixels_visited(columns, rows) == x.size
    is_dense = columns.count * rows.count <= _DENSE_GRID * x.size
    if one_point_a_pixel and is_dense and _lie_near(x, columns) and _lie_near(y, rows):
        return columns, rows
    return exact_columns, exact_rows


def _group_into_lines(coordinates: Array, jitter: bool) -> _Lines:
    """Start a new line at each wide gap in the sorted coordinates. A line lies at its median."""
    distinct = np.unique(coordinates)
    gaps = np.diff(distinct)
    tolerance = _JITTER * gaps.max(initial=0) if jitter else _ROUNDOFF * gaps.sum()

    starts = np.flatnonzero(np.r_[True, gaps > tolerance])
    ends = np.r_[starts[1:], distinct.size]
    return _Lines(
        positions=distinct[(starts + ends) // 2],
        of_point=np.searchsorted(distinct[starts], coordinates, side="right") - 1,
    )


def _pixels_visited(columns: _Lines, rows: _Lines) -> int:
    return np.unique(rows.of_point * columns.count + columns.of_point).size


def _is_monotonic(indices: Array) -> bool:
    steps = np.diff(indices)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _lie_near(coordinates: Array, lines: _Lines) -> bool:
    """Whether every point is close enough to its line to stand for a pixel on it."""
    if lines.count < 2:
        return False
    strays = abs(coordinates - lines.positions[lines.of_point])
    return strays.max() < _JITTER * np.diff(lines.positions).min()


def _is_coarsely_rounded(lines: _Lines) -> bool:
    """Whether the last digit is as large as a step, so that two lines may have become one."""
    smallest_step = np.diff(lines.positions).min(initial=np.inf)
    return last_digits(lines.positions).max() > 0.99 * smallest_step


def _with_skipped_lines(lines: _Lines) -> _Lines:
    """Undo the rounding of an even axis, and put back whole lines that are absent from it."""
    gaps = np.diff(lines.positions)
    if gaps.size < 2:
        return lines

    even = evened(lines.positions)
    if even is not None:
        return _Lines(even, lines.of_point)

    # Measure each gap in usual steps. A gap of two steps has skipped one line.
    steps = gaps / np.quantile(gaps, 0.5, method="lower")
    whole_steps = np.rint(steps)
    if whole_steps.min() < 1 or whole_steps.sum() > MAX_MAP_PIXELS:
        return lines
    indices = np.r_[0, np.cumsum(whole_steps)].astype(int)

    positions = evened(lines.positions, indices)
    if positions is None:
        if abs(steps - whole_steps).max() > _STEP_TOLERANCE:
            return lines
        positions = np.interp(np.arange(indices[-1] + 1), indices, lines.positions)
    return _Lines(positions, indices[lines.of_point])
