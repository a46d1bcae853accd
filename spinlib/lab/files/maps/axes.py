"""Axes from coordinates: what is one, how it was rounded, and the grid on which points lie."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.files.refusals import MAX_MAP_PIXELS, check_shape, one_line
from spinlib.lab.files.text.units import length_nm, words_of

MERGED = "rounding has merged neighbouring pixels. Export the coordinates with more digits"
_ROUNDING = 1e-6  # of the scan's width
_JITTER = 0.25  # of the spacing between lines
_MIN_FILL = 0.05


def rank(name: str, unit: str) -> tuple[int, ...]:
    """How likely an array called x or y is the axis. A lock-in's outputs are X and Y too.

    So a unit of length goes first, then no unit, then a name in lower case, then a short one.
    """
    return bool(length_nm(unit)), not unit, name[:1].islower(), -len(words_of(name))


def best_named(candidates: Sequence[tuple[str, str]]) -> int:
    """Which of several names and units, all x or all y, is the axis."""
    ranks = [rank(*candidate) for candidate in candidates]
    if ranks.count(max(ranks)) > 1:
        names = one_line(", ".join(name for name, _ in candidates), 200)
        raise InputError(f"Several of {names} could be the axis. Keep one, or rename the others.")
    return ranks.index(max(ranks))


def is_count(line: Array) -> bool:
    """Whether `line` counts up from 0 or 1, as pandas and R label a table."""
    return bool(line[0] in (0, 1) and (np.diff(line) == 1).all())


def is_steady(line: Array) -> bool:
    """Whether `line` only rises or only falls. Rounding may have made some neighbours equal."""
    steps = np.diff(line)
    one_way = (steps >= 0).all() or (steps <= 0).all()
    return bool(one_way and np.count_nonzero(steps) >= max(steps.size / 4, min(steps.size, 4)))


def last_digits(axis: Array) -> Array:
    """The rounding of each value, at the coarsest that all show: in decimals, digits or 32 bits."""
    written = [Decimal(f"{value:.12g}").normalize() for value in axis.tolist()]
    first = np.array([value.adjusted() if value else -99 for value in written])
    counts = np.array([len(value.as_tuple().digits) for value in written])
    last = min((first - counts + 1)[axis != 0], default=0)
    decimal = 10.0 ** np.maximum(first - counts.max() + 1, last)
    single = axis.astype(np.float32)
    return np.maximum(decimal, abs(np.spacing(single)) * (single == axis).all())


def evened(axis: Array, places: Array | None = None) -> Array | None:
    """The even axis of which `axis` is the rounded form; None if there is none.

    `places` are the values' indices in it, where some are absent.
    """
    places = np.arange(axis.size) if places is None else places
    every, pitch = np.arange(places[-1] + 1), (axis[-1] - axis[0]) / places[-1]
    if np.ptp(axis - places * pitch) < 1e-9 * abs(pitch):
        return np.interp(every, places, axis)  # which keeps every digit
    from scipy.optimize import minimize_scalar  # slow to load

    digits = last_digits(axis)
    digit = digits.max()

    def starts(change: float) -> tuple[float, float]:
        """From where to where a line of a slightly other pitch may start, to round as `axis`."""
        offsets = axis - places * (pitch + change * digit / places[-1])
        return (offsets - digits / 2).max(), (offsets + digits / 2).min()

    best = minimize_scalar(lambda change: np.subtract(*starts(change)), bounds=(-1, 1))
    # Where the last digit is most of a pixel, a long step or two are skipped lines instead.
    telling = digit < abs(pitch) / 2 or np.sum(abs(np.diff(axis)) > abs(pitch)) > 2
    if best.fun > 0.01 * digit or not telling:
        return None
    return np.mean(starts(best.x)) + (pitch + best.x * digit / places[-1]) * every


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
    if (lost := ~placed & ~np.isnan(values)).any():
        raise InputError(f"Point {lost.argmax() + 1} has a value but lacks x or y. Mend it.")
    blank = (x == 0) & (y == 0) & (np.nan_to_num(values) == 0)
    placed &= ~np.logical_and.accumulate(blank[::-1])[::-1]  # allocated, and never written
    if not placed.all():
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
            + (f" If it has only one trace, {MERGED}." if coarse else "")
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
