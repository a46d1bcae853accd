"""Cut a map into tiles, across each of which the tip's fields are polynomials of degree seven.

A field is then evaluated at 8 × 8 nodes a tile, however the sample has drifted or the swing is
turned, and costs seven multiplications at each pixel. The paper's map is a single tile.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from spinlib.experiment import Array, Experiment
from spinlib.interpolation import WEIGHT_TOLERANCE, Fields
from spinlib.lab.engine.compiled import LANES, borrowing, horner, inlined, internal
from spinlib.magnet import geometry, offset_mT, sides, weight_mT_per_nm2

ORDER = 8
NODES = chebpts1(ORDER)[::-1].copy()
_SAME_DEPTH_NM = 1e-6
_TO_POWERS = np.ascontiguousarray(np.linalg.inv(np.vander(NODES, increasing=True)))


class Axis(NamedTuple):
    """Each tile's first pixel, centre and half-width (nm), and each pixel's place within ±1.

    Places rise through a tile, so its half-width may be negative. `LANES` more follow the last.
    """

    starts: Array
    extents_nm: Array
    places: Array


def cut(centres_nm: Array, span_nm: float, frames: Array | int = 0) -> Axis:
    """Tiles no wider than `span_nm` along one axis, each within one frame and in order."""
    length_nm = np.ptp(centres_nm) * (1 + 1e-9) + 1e-12
    count = np.ceil(length_nm / span_nm)
    tile = np.floor((centres_nm - centres_nm.min()) / length_nm * count)

    is_first = np.diff(tile + count * frames, prepend=-1) != 0
    turns = np.diff(np.sign(np.diff(centres_nm))) != 0
    is_first[2:] |= turns & ~is_first[1:-1]
    starts = np.append(np.flatnonzero(is_first), centres_nm.size)

    first_nm = centres_nm[starts[:-1]]
    last_nm = centres_nm[starts[1:] - 1]
    extents_nm = np.column_stack([last_nm + first_nm, last_nm - first_nm + 1e-12]) / 2

    middle_nm, half_nm = np.repeat(extents_nm, np.diff(starts), axis=0).T
    places = np.pad((centres_nm - middle_nm) / half_nm, (0, LANES))
    return Axis(starts, extents_nm, places.astype(np.float32))


@lru_cache(maxsize=64)
def widest_nm(experiment: Experiment, z_nm: float, tolerance_mT: float) -> float:
    """The widest tile that keeps to the tolerance, for spins no nearer the tip than `z_nm`."""
    halves_nm, lost_mT, lost_weight = _errors(geometry(experiment), z_nm)
    good = (lost_mT < tolerance_mT) & (lost_weight < 10 * WEIGHT_TOLERANCE)

    last_good = max(np.logical_and.accumulate(good).sum() - 1, 0)
    return float(2 * halves_nm[last_good])


@lru_cache(maxsize=128)  # A plan tries many settings under one tip, whose field may be slow.
def _errors(e: Experiment, z_nm: float) -> tuple[Array, Array, Array]:
    """Some half-widths of a tile, and in each the error of the offset (mT) and of W (a share)."""
    gap_nm = e.height_nm + z_nm
    halves_nm = gap_nm * np.geomspace(0.05, 20, 100)
    centres_nm = np.append(0, np.outer(sides(e), gap_nm * np.geomspace(0.25, 500, 40)))

    # A tile's error is about the size of the first Chebyshev term that it leaves out.
    points = chebpts1(ORDER + 1)
    first_lost = 2 / points.size * np.cos(ORDER * np.arccos(points))
    along_nm = centres_nm[:, None, None] + halves_nm[:, None] * points

    along_x_mT = offset_mT(along_nm, 0.0, z_nm, e) @ first_lost
    along_y_mT = offset_mT(0.0, along_nm, z_nm, e) @ first_lost
    lost_mT = np.abs([along_x_mT, along_y_mT]).max(axis=(0, 1))

    weights = weight_mT_per_nm2(along_nm[::4], 0.0, z_nm, e)
    lost_weight = np.abs(weights @ first_lost).max(axis=0) / np.abs(weights).max()
    return halves_nm, lost_mT, lost_weight


@internal
def to_powers(layers: Array) -> Array:
    """From each layer's values at the nodes to [power across the lines, layer and power along]."""
    half = np.empty(ORDER**2)
    powers = np.empty((ORDER, ORDER * len(layers)), np.float32)
    for layer in range(len(layers)):
        for m in range(ORDER):
            for i in range(ORDER):
                total = 0.0
                for j in range(ORDER):
                    total += _TO_POWERS[m, j] * layers[layer, j * ORDER + i]
                half[m * ORDER + i] = total
        for m in range(ORDER):
            for k in range(ORDER):
                total = 0.0
                for i in range(ORDER):
                    total += _TO_POWERS[k, i] * half[m * ORDER + i]
                powers[m, layer * ORDER + k] = total
    return powers


@inlined
def eight(c: Array, group: int, column: int) -> tuple[float, ...]:
    """One group of eight in a column, as plain numbers that a loop can keep in registers."""
    k = ORDER * (group & 0xFFFF)  # So the compiler knows that neither index is negative.
    j = np.uint64(column)
    low = c[k, j], c[k + 1, j], c[k + 2, j], c[k + 3, j]
    return low + (c[k + 4, j], c[k + 5, j], c[k + 6, j], c[k + 7, j])


@borrowing
def evaluate(columns: Array, lines: range, places: Array, layers: Array) -> None:
    """Fill `layers`, line by line, from their polynomials along each line [coefficient, line].

    It reads and writes up to `LANES` beyond the ends of `places` and of each layer's last line.
    """
    for k, layer in enumerate(layers):
        for n, line in enumerate(lines):
            c = eight(columns, k, line)
            for i in range(0, places.size, LANES):
                horner(c, places, i, layer, n * places.size + i)


@borrowing
def chebyshev_terms(fields: Fields, distances_nm: Array, shift_nm: float, terms: Array) -> None:
    """Fill `terms` [degree, point] with the series' polynomials, at some distances less a shift."""
    scale_nm = fields.scale_nm
    if fields.is_even:
        stretch = 2 / fields.t_max
        for i in range(distances_nm.size):
            t = 1 - scale_nm / np.sqrt((distances_nm[i] - shift_nm) ** 2 + scale_nm**2)
            terms[0, i] = 1.0
            terms[1, i] = min(stretch * t - 1, 1.0)
    else:
        for i in range(distances_nm.size):
            t = np.arctan((distances_nm[i] - shift_nm) / scale_nm)
            terms[0, i] = 1.0
            terms[1, i] = min(max(t / fields.t_max, -1.0), 1.0)

    for k in range(2, len(terms)):
        for i in range(distances_nm.size):
            terms[k, i] = 2 * terms[1, i] * terms[k - 1, i] - terms[k - 2, i]


@internal
def _at_depth(fields: Fields, series: Array, z_nm: float) -> Array:
    """The coefficients that a series leaves at one depth, flat."""
    z = (z_nm - fields.z_middle_nm) / fields.z_half_nm
    z = min(max(z, -1.0), 1.0)

    sums = np.zeros(series[0].size)
    term = 1.0
    before = z
    for plane in series.reshape(len(series), sums.size):
        for i in range(plane.size):
            sums[i] += term * plane[i]
        term, before = 2 * z * term - before, term
    return sums


@internal
def sum_over_z_and_y(fields: Fields, series: Array, z_nm: Array, y_terms: Array) -> Array:
    """The coefficients [x term, point] that one of the series leaves at each point's z and y.

    The depths are all close, so a parabola through three of them gives the rest.
    """
    nearest_nm = farthest_nm = z_nm[0]
    for depth_nm in z_nm:
        nearest_nm = min(nearest_nm, depth_nm)
        farthest_nm = max(farthest_nm, depth_nm)
    middle_nm = (nearest_nm + farthest_nm) / 2
    span_nm = farthest_nm - nearest_nm

    x_count = series.shape[2]
    factors = np.zeros((x_count, z_nm.size))
    middle = _at_depth(fields, series, middle_nm)
    if span_nm < _SAME_DEPTH_NM:
        for j in range(middle.size):
            m, k = divmod(j, x_count)
            for i in range(z_nm.size):
                factors[k, i] += middle[j] * y_terms[m, i]
        return factors

    nearest = _at_depth(fields, series, nearest_nm)
    farthest = _at_depth(fields, series, farthest_nm)
    for j in range(middle.size):
        m, k = divmod(j, x_count)
        level = middle[j]
        slope = (farthest[j] - nearest[j]) / span_nm
        bend = 2 * (nearest[j] + farthest[j] - 2 * level) / span_nm**2
        for i in range(z_nm.size):
            deeper_nm = z_nm[i] - middle_nm
            factors[k, i] += (level + deeper_nm * (slope + deeper_nm * bend)) * y_terms[m, i]
    return factors


@borrowing
def sum_over_x(factors: Array, x_terms: Array, sums: Array) -> None:
    """Add the field at each point, from `sum_over_z_and_y`."""
    for k in range(len(factors)):
        for i in range(sums.size):
            sums[i] += factors[k, i] * x_terms[k, i]
