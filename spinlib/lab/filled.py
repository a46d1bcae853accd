"""Find the values that only stand in for a measurement.

A program may fill in what was not measured without saying so: with a marker such as -9999, with
one value over and over, or with lines that have no noise.
"""

import numpy as np

from spinlib.experiment import Array

HUGE = 1e30  # netCDF fills floats with 9.97e36, and an overloaded meter reads 9.9e37.

# The usual markers, of either sign, are 999, 9999, … and the limits of 16- and 32-bit integers.
_NINES = {10**digits - 1 for digits in range(3, 10)}
_INTEGER_RANGES = {2**bits for bits in (15, 16, 31, 32)}
_MARKERS = _NINES | _INTEGER_RANGES | {size - 1 for size in _INTEGER_RANGES}
_MARKER_GAP = 10  # A marker lies this many times the range of the other pixels away from them.

# A line or a run of fewer readings could be flat, or free of noise, by chance.
_MIN_FLAT_WIDTH = 5
_MIN_QUIET_WIDTH = 16
_BY_CHANCE = 1e-6  # that a coarse meter repeats itself so often

_MOST_REMARKS = 3

_QUIET = 0.05  # of the noise; Gwyddion's interpolation leaves under a thousandth
_MIN_QUIET_FRACTION = 0.9  # of the pixels in a line that was filled in
_ROUNDOFF = 1e-7  # of a map's range: anything smaller comes from arithmetic, and is not noise

# In white noise, 0.73 of neighbouring second differences differ in sign. The upper quartile of
# their sizes is 1.7 times the median, whereas sharp rings make it far larger.
_MIN_SIGN_CHANGES = 0.4
_MAX_QUARTILE_RATIO = 5


def mask_filled(values: Array) -> list[str]:
    """Set them to NaN in place, and return a sentence about each kind that was found.

    `values` is a map, or a list of readings in the order of their measurement.
    """
    values[abs(values) > HUGE] = np.nan
    remarks = _mask_if_marker(values, np.fmin.reduce(values, axis=None))
    remarks += _mask_if_marker(values, np.fmax.reduce(values, axis=None))
    if values.ndim == 1:
        return remarks + _mask_flat_runs(values)

    # The unscanned part of an aborted scan may lie along any of the four edges.
    for kind, lines in (("rows", values), ("columns", values.T)):
        for end, from_edge in (("first", lines), ("last", lines[::-1])):
            count = _mask_flat_lines(from_edge) or _mask_quiet_lines(from_edge)
            if count:
                remarks.append(
                    f"The {end} {count} {kind} hold no noise, as where a program has filled in an "
                    "aborted scan. They are taken as not scanned."
                )
    return remarks


def _mask_if_marker(values: Array, extreme: float) -> list[str]:
    """Mask the lowest or highest value, if it is a usual marker and far from all others."""
    if abs(extreme) not in _MARKERS:
        return []
    others = values[np.isfinite(values) & (values != extreme)]
    if others.size < 2:
        return []

    spread = np.ptp(others)
    if spread == 0 or abs(others - extreme).min() <= _MARKER_GAP * spread:
        return []
    values[values == extreme] = np.nan
    return [f"Pixels of exactly {extreme:.0f}, far from all others, are taken as missing."]


def _mask_flat_runs(values: Array) -> list[str]:
    """Mask each run of readings in a list that repeat one value, if the others seldom do."""
    there = np.flatnonzero(~np.isnan(values))
    read = values[there]
    starts = np.flatnonzero(np.diff(read, prepend=np.nan) != 0)
    counts = np.diff(starts, append=read.size)

    is_long = counts >= _MIN_FLAT_WIDTH
    if is_long.all():
        return []
    repeats = (counts[~is_long] - 1).sum() / counts[~is_long].sum()
    is_flat = is_long & (read.size * repeats**counts <= _BY_CHANCE)

    remarks = []
    for start, count in zip(starts[is_flat], counts[is_flat], strict=True):
        run = there[start : start + count]
        if run[-1] == there[-1]:
            which = f"The last {count} readings are all {read[start]:g}"
            cause = "a program has filled in an aborted scan"
        else:
            which = f"Readings {run[0] + 1} to {run[-1] + 1} are all {read[start]:g}"
            cause = "a meter has frozen"
        remarks.append(f"{which}, as where {cause}. They are taken as not measured.")
        values[run] = np.nan

    if len(remarks) > _MOST_REMARKS:
        remarks[_MOST_REMARKS:] = [f"So are {len(remarks) - _MOST_REMARKS} more runs of one value."]
    return remarks


def _mask_flat_lines(lines: Array) -> int:
    """Mask the leading lines that hold a single value, and return how many there are.

    The value may fill a part of the next line, on which the scan stopped, but none after that.
    """
    fill = lines[0, 0]
    if lines.shape[1] < _MIN_FLAT_WIDTH or not (lines[0] == fill).all():
        return 0

    is_fill = lines == fill
    count = int(is_fill.all(axis=1).argmin())
    if count + 1 >= len(lines) or is_fill[count + 1 :].any():
        return 0
    if np.ptp(lines[-1]) == 0:  # The far edge is flat too, so flat lines are the map's own.
        return 0

    lines[is_fill] = np.nan
    return count


def _mask_quiet_lines(lines: Array) -> int:
    """Mask the leading lines that were interpolated or copied, and return how many there are.

    They are told by their lack of noise, so the other lines must be noisy.
    """
    if lines.shape[1] < _MIN_QUIET_WIDTH or len(lines) < 4:
        return 0

    # The noise is measured at the far edge, on the last line that has another after it.
    far = len(lines) - 2
    quiet_limit = _QUIET * np.median(_roughness(lines, far))
    has_noise = quiet_limit > _ROUNDOFF * np.ptp(lines[[0, far]])
    if not has_noise:
        return 0

    count = 0
    while count < far and np.mean(_roughness(lines, count) < quiet_limit) >= _MIN_QUIET_FRACTION:
        count += 1
    if not (0 < count < far and _is_noise(lines[count + 1]) and _is_noise(lines[far])):
        return 0

    # The scan stopped within the next line, so that line is filled in from one of its ends.
    is_quiet = _roughness(lines, count) < quiet_limit
    from_start = np.logical_and.accumulate(is_quiet)
    from_end = np.logical_and.accumulate(is_quiet[::-1])[::-1]
    lines[count, from_start | from_end] = np.nan
    lines[:count] = np.nan
    return count


def _roughness(lines: Array, index: int) -> Array:
    """How far each pixel of one line is from the nearest of three ways to fill it in.

    A program may interpolate along the line, or between four neighbours, or copy the next line.
    """
    line = lines[index]
    to_next = lines[index + 1] - line
    to_previous = lines[max(index - 1, 0)] - line
    bend_along_line = np.diff(np.pad(line, 1, "edge"), 2)
    laplacian = bend_along_line + to_next + to_previous
    return np.abs([bend_along_line, laplacian, to_next]).min(axis=0)


def _is_noise(line: Array) -> bool:
    """Whether a line zigzags throughout, as noise does and the rings of spins do not."""
    bends = np.diff(line, 2)
    sign_changes = np.mean(bends[1:] * bends[:-1] < 0)
    median, upper_quartile = np.quantile(abs(bends), [0.5, 0.75])
    return bool(sign_changes > _MIN_SIGN_CHANGES and upper_quartile < _MAX_QUARTILE_RATIO * median)
