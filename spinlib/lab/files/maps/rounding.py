"""Undo the rounding of an evenly spaced axis.

An axis that was saved as 0, 0.33, 0.67, 1 has uneven steps only because it was rounded. If some
straight line passes within half a last digit of every value, that line is taken for the axis.
"""

from decimal import Decimal

import numpy as np

from spinlib.experiment import Array

MERGED_ADVICE = "rounding has merged neighbouring pixels. Export the coordinates with more digits"

_ROUNDOFF = 1e-9  # of the pitch: an axis that is as even as this was never rounded
_MAX_MISS = 0.01  # of the last digit: how far the best line may miss a value's rounding interval
_MAX_SKIPS = 2  # So few long steps may be skipped scan lines, and not rounding.
_POWER_OF_ZERO = -99  # A zero has no leading digit, so it gets one that is below any other.


def last_digits(axis: Array) -> Array:
    """The size of each value's last digit, in the coarsest format that could hold the whole axis.

    The format may have a fixed number of decimals or of significant digits, or be a 32-bit float.
    """
    written = [Decimal(f"{value:.12g}").normalize() for value in axis.tolist()]
    first_powers = np.array([value.adjusted() if value else _POWER_OF_ZERO for value in written])
    digit_counts = np.array([len(value.as_tuple().digits) for value in written])
    last_powers = first_powers - digit_counts + 1

    power_if_fixed_decimals = min(last_powers[axis != 0], default=0)
    powers_if_fixed_digits = first_powers - digit_counts.max() + 1
    digits = 10.0 ** np.maximum(powers_if_fixed_digits, power_if_fixed_decimals)

    as_float32 = axis.astype(np.float32)
    if (as_float32 == axis).all():
        return np.maximum(digits, abs(np.spacing(as_float32)))
    return digits


def evened(axis: Array, indices: Array | None = None) -> Array | None:
    """The even axis of which `axis` is the rounded form, or None if there is none.

    If `axis` lacks some pixels, `indices` gives the index of each of its values in the whole axis.
    """
    if indices is None:
        indices = np.arange(axis.size)
    every_index = np.arange(indices[-1] + 1)
    pitch = (axis[-1] - axis[0]) / indices[-1]
    if np.ptp(axis - indices * pitch) < _ROUNDOFF * abs(pitch):
        return np.interp(every_index, indices, axis)  # This keeps every digit of the values.

    from scipy.optimize import minimize_scalar  # It is slow to load, and seldom needed.

    digits = last_digits(axis)
    digit = digits.max()

    def stretched_pitch(stretch: float) -> float:
        """The pitch of a line that is `stretch` last digits longer than the axis."""
        return pitch + stretch * digit / indices[-1]

    def start_range(stretch: float) -> tuple[float, float]:
        """The lowest and the highest start from which that line rounds to `axis`."""
        starts = axis - indices * stretched_pitch(stretch)
        return (starts - digits / 2).max(), (starts + digits / 2).min()

    def miss(stretch: float) -> float:
        """This is positive if there is no such start."""
        lowest, highest = start_range(stretch)
        return lowest - highest

    best = minimize_scalar(miss, bounds=(-1, 1))
    if best.fun > _MAX_MISS * digit:
        return None

    # Where the last digit is most of a pixel, a skipped line would also pass for rounding.
    digit_is_fine = digit < abs(pitch) / 2
    long_steps = np.sum(abs(np.diff(axis)) > abs(pitch))
    if not digit_is_fine and long_steps <= _MAX_SKIPS:
        return None
    return np.mean(start_range(best.x)) + stretched_pitch(best.x) * every_index
