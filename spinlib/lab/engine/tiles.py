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
from spinlib.magnet import offset_mT, weight_mT_per_nm2

ORDER = 8
NODES = chebpts1(ORDER)[::-1].copy()
_TO_POWERS = np.ascontiguousarray(np.linalg.inv(np.vander(NODES, increasing=True)))


class Axis(NamedTuple):
    """Each tile's first pixel, centre and half-width (nm), and each pixel's place within ±1.

    Places rise through a tile, so its half-width may be negative. `LANES` more follow the last.
    """

    starts: Array
    extents_nm: Array
    places: Array


def cut(centres_nm: Array, span_nm: float) -> Axis:
    """Tiles no wider than `span_nm` along one axis, each with its pixels in order."""
    turns = np.r_[False, False, np.diff(np.sign(np.diff(centres_nm))) != 0][: centres_nm.size]
    length_nm = np.ptp(centres_nm) * (1 + 1e-9) + 1e-12
    tile = np.floor((centres_nm - centres_nm.min()) / length_nm * np.ceil(length_nm / span_nm))
    starts = np.flatnonzero((np.diff(tile, prepend=-1) != 0) | turns)
    starts = np.append(starts, centres_nm.size)
    first_nm, last_nm = centres_nm[starts[:-1]], centres_nm[starts[1:] - 1]
    extents_nm = np.c_[last_nm + first_nm, last_nm - first_nm + 1e-12] / 2
    middle_nm, half_nm = np.repeat(extents_nm, np.diff(starts), axis=0).T
    places = np.pad((centres_nm - middle_nm) / half_nm, (0, LANES))
    return Axis(starts, extents_nm, places.astype(np.float32))


@lru_cache(maxsize=64)
def widest_nm(experiment: Experiment, z_nm: float, tolerance_mT: float) -> float:
    """The widest tile that keeps to the tolerance, for spins no nearer the tip than `z_nm`."""
    gap_nm, points = experiment.height_nm + z_nm, chebpts1(ORDER + 1)
    first_lost = 2 / points.size * np.cos(ORDER * np.arccos(points))
    halves_nm = gap_nm * np.geomspace(0.05, 20, 100)
    centres_nm = np.r_[0, gap_nm * np.geomspace(0.25, 500, 40)]
    along_nm = centres_nm[:, None, None] + halves_nm[:, None] * points
    good = np.ones(halves_nm.size, bool)
    for x_nm, y_nm in ((along_nm, 0.0), (0.0, along_nm)):
        lost_mT = np.abs(offset_mT(x_nm, y_nm, z_nm, experiment) @ first_lost)
        good &= lost_mT.max(axis=0) < tolerance_mT
    weights = weight_mT_per_nm2(along_nm[::4], 0.0, z_nm, experiment)
    good &= np.abs(weights @ first_lost).max(axis=0) < 10 * WEIGHT_TOLERANCE * np.abs(weights).max()
    return float(2 * halves_nm[max(np.logical_and.accumulate(good).sum() - 1, 0)])


@internal
def to_powers(layers: Array) -> Array:
    """From each layer's values at the nodes to [power across the lines, layer and power along]."""
    half, powers = np.empty(ORDER**2), np.empty((ORDER, ORDER * len(layers)), np.float32)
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
    k, j = ORDER * (group & 0xFFFF), np.uint64(column)  # neither can be negative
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
    scale_nm, stretch = fields.scale_nm, 2 / fields.t_max
    for i in range(distances_nm.size):
        t = 1 - scale_nm / np.sqrt((distances_nm[i] - shift_nm) ** 2 + scale_nm**2)
        terms[0, i], terms[1, i] = 1.0, min(stretch * t - 1, 1.0)
    for k in range(2, len(terms)):
        for i in range(distances_nm.size):
            terms[k, i] = 2 * terms[1, i] * terms[k - 1, i] - terms[k - 2, i]


@internal
def _at_depth(fields: Fields, series: Array, z_nm: float) -> Array:
    """The coefficients that a series leaves at one depth, flat."""
    z = min(max((z_nm - fields.z_middle_nm) / fields.z_half_nm, -1.0), 1.0)
    sums, term, before = np.zeros(series[0].size), 1.0, z
    for plane in series.reshape(len(series), sums.size):
        for i in range(plane.size):
            sums[i] += term * plane[i]
        term, before = 2 * z * term - before, term
    return sums


@internal
def sum_over_z_and_y(
    fields: Fields, series: Array, z_nm: float, drift_nm: float, times: Array, y_terms: Array
) -> Array:
    """The coefficients [x term, point] that one of the series leaves at each point's depth and y.

    The depth is `z_nm` plus `drift_nm` times the point's time, in which they are near a parabola.
    """
    first = middle = last = _at_depth(fields, series, z_nm)
    if drift_nm:
        first = _at_depth(fields, series, z_nm - drift_nm / 2)
        last = _at_depth(fields, series, z_nm + drift_nm / 2)
    factors = np.zeros((series.shape[2], times.size))
    for m in range(series.shape[1]):
        for k in range(len(factors)):
            j = m * len(factors) + k
            level, slope = middle[j], last[j] - first[j]
            bend = 2 * (first[j] + last[j]) - 4 * level
            for i in range(times.size):
                drifted = level + times[i] * (slope + times[i] * bend) if drift_nm else level
                factors[k, i] += drifted * y_terms[m, i]
    return factors


@borrowing
def sum_over_x(factors: Array, x_terms: Array, sums: Array) -> None:
    """Add the field at each point, from `sum_over_z_and_y`."""
    for k in range(len(factors)):
        for i in range(sums.size):
            sums[i] += factors[k, i] * x_terms[k, i]
