"""The one rule for what is an axis: by its name, or else by its even steps; and its rounding."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from spinlib.arrays import Array
from spinlib.errors import InputError
from spinlib.io.refusals import one_line
from spinlib.io.text.units import length_nm

MERGED = "rounding has merged neighbouring pixels. Export the coordinates with more digits"
LONG = 8  # this many values of noise are in order once in 20,000 times
_BOW = 0.25  # of its length: the most by which a scanner's axis departs from even steps
_EVENER, _APART = 10, 5  # how much smoother than the image an axis is, or how much further off


def best_named(candidates: Sequence[tuple[str, str]]) -> int:
    """Which of several names and units, all x or all y, is the axis.

    A lock-in's outputs are X and Y too. So a unit of length goes first, then no unit, and then
    a name in lower case.
    """
    ranks = [(bool(length_nm(unit)), not unit, name[:1].islower()) for name, unit in candidates]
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


def is_axis(line: Array, image: Array) -> bool:
    """Whether a nameless `line`, beside the lines of `image`, is their axis and not one of them.

    It must step steadily. So may a line of a tilted map, but then it continues the image: an axis
    is either much evener than the lines beside it, or lies far off their trend.
    """
    if line.size < 3 or len(image) < 2 or not is_steady(line):
        return False
    wobble, bow = _wobble(line), np.ptp(line - np.linspace(line[0], line[-1], line.size))
    if bow > _BOW * np.ptp(line) or (
        line.size < LONG and wobble > (0.15 if line.size > 4 else 0.02)
    ):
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
