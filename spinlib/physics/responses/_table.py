"""A three-way table of R for bursts short enough that the offset follows one parabola.

With u from -1 to 1 through the burst, the offset is mean + slope·u + bend·(u² - 1/3). The sign of
the slope does not matter: reversing a burst transposes its propagator, which leaves L alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np

from spinlib.arrays import Array

_SLOPE_FLOOR_MT = 0.05  # the slope's axis is sqrt(slope + floor): finest where R changes fastest


@numba.njit(cache=True, fastmath=True, inline="always")
def _coordinates(before: float, middle: float, after: float) -> tuple[float, float, float]:
    bend = (before + after) / 2 - middle
    return bend, np.sqrt(np.abs(after - before) / 2 + _SLOPE_FLOOR_MT), middle + bend / 3


def _offsets_mT(bend: Array, root_slope: Array, mean: Array) -> Array:
    slope, ends = root_slope**2 - _SLOPE_FLOOR_MT, mean + 2 * bend / 3
    return np.array([ends - slope, mean - bend / 3, ends + slope])


@numba.njit(cache=True, fastmath=True, inline="always")
def _cell(position: float, size: int) -> tuple[np.int32, np.float32]:
    inside = np.float32(min(max(position, 0.0), size - 1.001))
    return np.int32(inside), inside - np.floor(inside)


@numba.njit(cache=True, fastmath=True, error_model="numpy", nogil=True)
def _look_up(table: Array, low: Array, per: Array, fields: Array, near: Array, out: Array) -> None:
    """Interpolate linearly. The pixels are packed first, so that finding their cells vectorises."""
    a, b, c = (
        np.empty(near.size, np.float32),
        np.empty(near.size, np.float32),
        np.empty(near.size, np.float32),
    )
    for m, n in enumerate(near):
        a[m], b[m], c[m] = fields[0, n], fields[1, n], fields[2, n]
    corners, (planes, rows, columns) = np.empty(near.size, np.uint32), table.shape
    (bend_0, slope_0, mean_0), (per_bend, per_slope, per_mean) = low, per
    for m in range(near.size):
        bend, root_slope, mean = _coordinates(a[m], b[m], c[m])
        i, a[m] = _cell((bend - bend_0) * per_bend, planes)
        j, b[m] = _cell((root_slope - slope_0) * per_slope, rows)
        k, c[m] = _cell((mean - mean_0) * per_mean, columns)
        corners[m] = (i * rows + j) * columns + k
    values, one, row, plane = (
        table.ravel(),
        np.uint32(1),
        np.uint32(columns),
        np.uint32(rows * columns),
    )
    for m, n in enumerate(near):
        p, q = corners[m], corners[m] + plane
        v00 = values[p] + c[m] * (values[p + one] - values[p])
        v01 = values[p + row] + c[m] * (values[p + row + one] - values[p + row])
        v10 = values[q] + c[m] * (values[q + one] - values[q])
        v11 = values[q + row] + c[m] * (values[q + row + one] - values[q + row])
        v0, v1 = v00 + b[m] * (v01 - v00), v10 + b[m] * (v11 - v10)
        out[n] += (v0 + a[m] * (v1 - v0)) * fields[3, n]


@dataclass(frozen=True)
class Table:
    """R on a regular grid that starts at `low` and has `per` cells a unit on each axis."""

    values: Array
    low: Array
    per: Array

    def accumulate(self, fields: Array, near: Array, out: Array) -> None:
        """Add the interpolated R · fields[3] to `out` at the pixels `near`."""
        _look_up(self.values, self.low, self.per, fields, near, out)


def tabulate(
    response: Callable[[Array], Array], examples_mT: Array, tolerance: float, max_cells: float
) -> Table | None:
    """A table that covers the example bursts (3, n), or None if it needs too many cells.

    Each axis is refined until interpolation along it errs by less than `tolerance` at every
    example.
    """
    points = np.array(_coordinates.py_func(*examples_mT))
    padding = 0.04 * np.ptp(points, axis=1) + 1e-6
    low, high = points.min(axis=1) - padding, points.max(axis=1) + padding
    low[1] = math.sqrt(_SLOPE_FLOOR_MT)
    exact, sizes = response(examples_mT), np.array([2, 8, 64])
    for axis, unit in enumerate(np.eye(3)[:, :, None]):
        while sizes.prod() <= max_cells:
            half_step = unit * (high - low)[axis] / (sizes[axis] - 1) / 2
            sides = [response(_offsets_mT(*(points + sign * half_step))) for sign in (1, -1)]
            if np.abs(np.mean(sides, axis=0) - exact).max() < tolerance:
                break
            sizes[axis] = math.ceil(1.25 * sizes[axis])
    if sizes.prod() > max_cells:
        return None
    bends, *others = map(np.linspace, low, high, sizes)
    root_slope, mean = (grid.ravel() for grid in np.meshgrid(*others, indexing="ij"))
    planes = [response(_offsets_mT(bend, root_slope, mean)).astype(np.float32) for bend in bends]
    return Table(np.reshape(planes, sizes), low, (sizes - 1) / (high - low))
