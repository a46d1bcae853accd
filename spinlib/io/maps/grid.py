"""Points (x, y, value), in any order and perhaps with gaps, as a rectangular map."""

import numpy as np

from spinlib.arrays import Array
from spinlib.errors import InputError
from spinlib.io.limits import MAX_MAP_PIXELS, check_shape
from spinlib.io.maps.axes import MERGED, evened, last_digits

_ROUNDING = 1e-6  # of the scan's width
_JITTER = 0.25  # of the spacing between lines
_MIN_FILL = 0.05


def looks_gridded(x: Array, y: Array) -> bool:
    """Whether two unnamed columns repeat as the coordinates of a scan do."""
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return False
    (xs, columns), (ys, rows) = _pixels(x, y)
    if min(xs.size, ys.size) < 2 or xs.size * ys.size > 2 * x.size:
        return False
    once = np.unique(rows * xs.size + columns).size > 0.9 * x.size
    # Two traces visit each pixel twice, but still go through the lines in turn.
    in_turn = any((np.diff(index) >= 0).all() for index in (columns, rows, -columns, -rows))
    return once or (in_turn and min(xs.size, ys.size) > 4)


def to_grid(x: Array, y: Array, values: Array) -> tuple[Array, Array, Array]:
    """The map [y, x] and its ascending x and y. A pixel that no point gives is NaN."""
    placed = np.isfinite(x) & np.isfinite(y)
    if not placed.all():
        if (lost := ~placed & ~np.isnan(values)).any():
            raise InputError(f"Point {lost.argmax() + 1} has a value but lacks x or y. Mend it.")
        x, y, values = x[placed], y[placed], values[placed]
    if x.size == 0:
        raise InputError("It has a header but no data. Check that it was saved completely.")
    (xs, columns), (ys, rows) = _pixels(x, y)
    if x.size < _MIN_FILL * xs.size * ys.size:
        raise InputError(
            f"Its {x.size} points, with {xs.size} values of x and {ys.size} of y, do not lie on a "
            "grid along x and y. If the scan is rotated or drifts, give each pixel's nominal "
            "position, with x along the cantilever's swing."
        )
    coarse = x.size > xs.size * ys.size and any(
        last_digits(lines).max() > 0.99 * np.diff(lines).min(initial=np.inf) for lines in (xs, ys)
    )
    (xs, columns), (ys, rows) = _with_skipped(xs, columns), _with_skipped(ys, rows)
    check_shape(ys.size, xs.size)
    grid = np.full((ys.size, xs.size), np.nan)
    grid[rows, columns] = values
    stored = grid[rows, columns]
    if (clash := (stored != values) & ~np.isnan(values)).any():
        at = clash.argmax()
        raise InputError(
            f"The point x = {x[at]:g}, y = {y[at]:g} comes twice, with the values "
            f"{values[at]:g} and {stored[at]:g}. Keep one trace, or average them."
            + f" If it has only one trace, {MERGED}."
            * coarse
        )
    return grid, xs, ys


def _pixels(x: Array, y: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The `_lines` along x and along y: exact ones, or else those near which the points lie."""
    exact = (xs, _), (ys, _) = _lines(x, jitter=False), _lines(y, jitter=False)
    if xs.size * ys.size <= 1.5 * x.size:
        return exact
    near = (xs, columns), (ys, rows) = _lines(x, jitter=True), _lines(y, jitter=True)
    distinct = np.unique(rows * xs.size + columns).size == x.size
    dense = xs.size * ys.size <= 2 * x.size
    return near if distinct and dense and _near(x, xs, columns) and _near(y, ys, rows) else exact


def _lines(coordinate: Array, jitter: bool) -> tuple[Array, Array]:
    """The distinct positions along one axis, and which of them each point has."""
    distinct = np.unique(coordinate)
    gaps = np.diff(distinct)
    tolerance = _JITTER * gaps.max(initial=0) if jitter else _ROUNDING * gaps.sum()
    starts = np.flatnonzero(np.r_[True, gaps > tolerance])
    middles = (starts + np.r_[starts[1:], distinct.size]) // 2
    return distinct[middles], np.searchsorted(distinct[starts], coordinate, side="right") - 1


def _near(coordinate: Array, lines: Array, index: Array) -> bool:
    """Whether every point is close enough to its line to stand for a pixel on it."""
    return lines.size > 1 and abs(coordinate - lines[index]).max() < _JITTER * np.diff(lines).min()


def _with_skipped(lines: Array, index: Array) -> tuple[Array, Array]:
    """Undo the rounding of an even axis, and put back whole lines that are absent from it."""
    gaps = np.diff(lines)
    if gaps.size < 2:
        return lines, index
    if (even := evened(lines)) is not None:
        return even, index
    steps = gaps / np.quantile(gaps, 0.5, method="lower")
    whole = np.rint(steps)
    if whole.min() < 1 or whole.sum() > MAX_MAP_PIXELS:
        return lines, index
    places = np.r_[0, np.cumsum(whole)].astype(int)
    if (even := evened(lines, places)) is not None:
        return even, places[index]
    if abs(steps - whole).max() > 0.1:
        return lines, index
    return np.interp(np.arange(places[-1] + 1), places, lines), places[index]
