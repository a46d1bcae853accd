"""The one rule for what is missing: what a file declares so, and what was filled in unmeasured."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spinlib.errors import warn
from spinlib.experiment import Array

_NETCDF_FILL = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 2**32 - 1}
_NETCDF_FILL |= {"i8": 2 - 2**63, "u8": 2**64 - 2}
_HUGE = 1e30  # netCDF fills floats with 9.97e36, and an overloaded meter reads 9.9e37
_MARKERS = {10**n - 1 for n in range(3, 10)} | {2**n - k for n in (15, 16, 31, 32) for k in (0, 1)}
_MARKER_GAP = 10  # times the range of the other pixels
_MIN_FLAT_WIDTH, _MIN_NOISY_WIDTH = 5, 16  # in a shorter line, either could be chance
_QUIET = 0.05  # of the noise; Gwyddion's interpolation leaves under a thousandth
_ROUNDOFF = 1e-7  # of a map's range: arithmetic, not noise


def unpacked(stored: Array, attributes: Mapping[str, Any]) -> Array:
    """An array's values by netCDF's attribute conventions, with NaN for those declared missing."""
    signed = stored.dtype
    if signed.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        stored = stored.view(signed.str.replace("i", "u"))
    values = stored.astype(float)
    values *= attributes.get("scale_factor", 1)
    values += attributes.get("add_offset", 0)

    def alike(given: Any) -> tuple[Array, Array]:
        """The array and an attribute in one unit: a float beside integers is an unpacked one."""
        if signed.kind != "f" and np.asarray(given).dtype.kind == "f":
            return values, given
        return stored, np.asarray(given).astype(signed).view(stored.dtype)

    fill = attributes.get("_FillValue", _NETCDF_FILL.get(signed.str[1:], []))
    absent = abs(values) > _HUGE
    for marks in (fill, attributes.get("missing_value", [])):
        absent |= np.isin(stored, marks) | np.isin(*alike(marks))
    valid = attributes.get("valid_range", map(attributes.get, ("valid_min", "valid_max")))
    for beyond, limit in zip((np.less, np.greater), valid, strict=True):
        if limit is not None:
            absent |= beyond(*alike(limit))
    values[absent] = np.nan
    return values


def mask_filled(values: Array) -> None:
    """Mask, in place, what stands in for a measurement though no attribute says so."""
    values[abs(values) > _HUGE] = np.nan
    for extreme in (np.fmin, np.fmax):
        if abs(marker := extreme.reduce(values, axis=None)) in _MARKERS:
            rest = values[np.isfinite(values) & (values != marker)]
            if rest.size > 1 and abs(rest - marker).min() > _MARKER_GAP * np.ptp(rest) > 0:
                values[values == marker] = np.nan
                warn(f"Pixels of exactly {marker:.0f}, far from all others, are taken as missing.")
    for kind, lines in (("rows", values), ("columns", values.T)):
        for end, from_edge in (("first", lines), ("last", lines[::-1])):
            if count := _mask_flat(from_edge) or _mask_quiet(from_edge):
                warn(
                    f"The {end} {count} {kind} in the file hold no noise, as where a program has "
                    "filled in an aborted scan. They are taken as not scanned."
                )


def _mask_flat(lines: Array) -> int:
    """Leading lines of one value, which after a part of the next line never comes again."""
    if lines.shape[1] < _MIN_FLAT_WIDTH or not (lines[0] == lines[0, 0]).all():
        return 0
    same = lines == lines[0, 0]
    count = int(same.all(axis=1).argmin())
    if count + 1 >= len(lines) or same[count + 1 :].any() or np.ptp(lines[-1]) == 0:
        return 0
    lines[same] = np.nan
    return count


def _mask_quiet(lines: Array) -> int:
    """Leading lines that are interpolated or copied, in a map whose other lines are noisy."""
    if lines.shape[1] < _MIN_NOISY_WIDTH or len(lines) < 4:
        return 0

    def roughness(index: int) -> Array:
        """How far each pixel is from its line's trend, its neighbours' mean or the next line."""
        line, padded = lines[index], np.pad(lines[index], 1, "edge")
        inward, outward = lines[index + 1] - line, lines[max(index - 1, 0)] - line
        along = np.diff(padded, 2)
        return np.abs([along, along + inward + outward, inward]).min(axis=0)

    def is_noise(line: Array) -> bool:
        bends = np.diff(line, 2)
        turns = np.mean(bends[1:] * bends[:-1] < 0)  # 0.73 for white noise
        half, most = np.quantile(abs(bends), [0.5, 0.75])  # in the ratio 1.7, but not for rings
        return bool(turns > 0.4 and most < 5 * half)

    last = len(lines) - 2
    limit = _QUIET * np.median(roughness(last))
    if not limit > _ROUNDOFF * np.ptp(lines[[0, last]]):
        return 0
    count = next((i for i in range(last) if np.mean(roughness(i) < limit) < 0.9), last)
    if not 0 < count < last or not all(map(is_noise, lines[[count + 1, last]])):
        return 0
    quiet = roughness(count) < limit  # the line on which the scan stopped
    lines[count, np.minimum.accumulate(quiet) | np.minimum.accumulate(quiet[::-1])[::-1]] = np.nan
    lines[:count] = np.nan
    return count
