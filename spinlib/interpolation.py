"""Why a map is fast. There is no physics here: `smooth_fields` only stands in for `magnet`.

The offset and the weight W are smooth, and even in x and y. So over a slab of depth each is fitted
once by a short Chebyshev series in z, t(y) and t(x), where t(x) = 1 - L / sqrt(x² + L²). A few
matrix products then give it at every pixel. Only the spin's response, which comes later, is sharp.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy.fft import dctn

from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment
from spinlib.magnet import offset_mT, weight_mT_per_nm2
from spinlib.spin import linewidth_mT, moment_aN_nm_per_mT

OFFSET_TOLERANCE_MT, WEIGHT_TOLERANCE = 2e-6, 1e-5
_NODES = (12, 32, 96, 256)  # along x and y, tried in turn
SLAB_START, SLAB_RATIO = 1.02, 1.13  # slab 0 runs from 2% of the gap beyond z = 0 to 10% before

# Once it has seen 8 MB freed, the C library keeps a map's scratch memory for the next map. To ask
# the system for it each time would take longer than the arithmetic.
np.empty(2**20)


class Fields(NamedTuple):
    """Coefficients [z, y, x] of the offset (mT) and of p µe W (aN/nm), and where they hold."""

    offsets: Array
    weights: Array
    scale_nm: float
    t_max: float
    z_middle_nm: float
    z_half_nm: float


def slab_of(z_nm: float, experiment: Experiment) -> int:
    """The number of the slab that holds a depth."""
    if not z_nm > -experiment.height_nm:
        raise InputError(
            f"A spin at z = {z_nm:g} nm is inside the tip, whose surface is at z = "
            f"{-experiment.height_nm:g} nm. Move the spin or raise height_nm."
        )
    return math.ceil(math.log((1 + z_nm / experiment.height_nm) / SLAB_START, SLAB_RATIO))


def slab_end_nm(slab: int, experiment: Experiment) -> float:
    """z of a slab's deeper face."""
    return experiment.height_nm * (SLAB_START * SLAB_RATIO**slab - 1)


def _series(samples: Array, tolerance: float) -> Array:
    """Chebyshev coefficients from samples at the nodes, less those that are too small to matter."""
    series, keep = dctn(np.flip(samples), type=2) / samples.size, []
    for axis in range(3):
        np.moveaxis(series, axis, 0)[0] /= 2
    for axis in range(3):
        tail = np.abs(np.moveaxis(series, axis, 0)).sum(axis=(1, 2))[::-1].cumsum()
        keep.append(slice(max(int((tail > tolerance).sum()), 2)))
    return np.ascontiguousarray(series[tuple(keep)])


@lru_cache(maxsize=64)
def fit_fields(e: Experiment, first_slab: int, last_slab: int, reach_nm: float) -> Fields:
    """Series that hold within some slabs, and for |x| and |y| up to `reach_nm`."""
    near_nm, far_nm = slab_end_nm(first_slab - 1, e), slab_end_nm(last_slab, e)
    z_middle_nm, z_half_nm = (far_nm + near_nm) / 2, (far_nm - near_nm) / 2
    z_nodes = chebpts1(8 + int(12 * math.log(SLAB_RATIO) * (last_slab - first_slab + 1)))
    z = z_middle_nm + z_half_nm * z_nodes[:, None, None]
    scale_nm = 2 * (e.height_nm + z_middle_nm) + e.amplitude_nm
    t_max = max(1 - scale_nm / math.hypot(reach_nm, scale_nm), 1e-3)
    for count in _NODES:
        x = scale_nm * np.sqrt((1 - t_max * (chebpts1(count) + 1) / 2) ** -2 - 1)
        weight = moment_aN_nm_per_mT(e) * weight_mT_per_nm2(x, x[:, None], z, e)
        offset = offset_mT(x, x[:, None], z, e)
        on_rings = abs(weight[offset < 0]).max(initial=0) or abs(weight).max()
        weights = _series(weight, WEIGHT_TOLERANCE * on_rings)
        offsets = _series(offset, OFFSET_TOLERANCE_MT)
        if max(*weights.shape, *offsets.shape) < count - 1:
            break
    return Fields(offsets, weights, scale_nm, t_max, z_middle_nm, z_half_nm)


@lru_cache(maxsize=64)
def _stacked(e: Experiment, first: int, last: int, reach_nm: float) -> tuple[Fields, Array | None]:
    """`fit_fields`, and both series as one array [z, field, y, x]; None if none is good enough."""
    fields, allowed_mT = fit_fields(e, first, last, reach_nm), linewidth_mT(e) / 1000
    depths, *others = np.maximum(fields.offsets.shape, fields.weights.shape)
    if (terms := max(others)) >= _NODES[-1] - 1 or allowed_mT < OFFSET_TOLERANCE_MT:
        return fields, None
    # Single precision is twice as fast, and will do unless the offsets dwarf the line.
    single = 5e-7 * abs(fields.offsets).sum() < allowed_mT
    both = np.zeros((2, depths, terms, terms), np.float32 if single else np.float64)
    for padded, series in zip(both, (fields.offsets, fields.weights), strict=True):
        padded[tuple(map(slice, series.shape))] = series
    return fields, both.swapaxes(0, 1).copy()


def smooth_fields(
    x_nm: Array, y_nm: Array, z_nm: Array, moved_x_nm: Any, e: Experiment
) -> tuple[Array, Iterator[Array]]:
    """p µe W [spin, y, x], and the offset likewise with each of `moved_x_nm` in place of x.

    `x_nm` and `y_nm` have a row for each spin, and `z_nm` a value.
    """
    squares = np.concatenate([y_nm, x_nm, *moved_x_nm], axis=1) ** 2
    reach_nm = 2.0 ** math.ceil(math.log2(math.sqrt(squares.max()) + 1))
    slabs = [slab_of(z, e) for z in z_nm.tolist()]
    fields, series = _stacked(e, min(slabs), max(slabs), reach_nm)
    if series is None:
        y_nm, z_nm = y_nm[:, :, None], z_nm[:, None, None]
        full = moment_aN_nm_per_mT(e) * weight_mT_per_nm2(x_nm[:, None], y_nm, z_nm, e)
        return full, (offset_mT(x[:, None], y_nm, z_nm, e) for x in moved_x_nm)

    def polynomials(places: Array, count: int) -> Array:
        angles = np.arccos((places * (1 - 1e-12)).astype(series.dtype))
        return np.cos(np.arange(count, dtype=series.dtype)[:, None] * angles[..., None, :])

    stretch, scale_nm = 2 / fields.t_max, fields.scale_nm
    places = stretch - 1 - stretch * scale_nm / np.sqrt(squares + scale_nm**2)
    terms, rows, columns = polynomials(places, series.shape[-1]), y_nm.shape[1], x_nm.shape[1]
    of_z = polynomials((z_nm - fields.z_middle_nm) / fields.z_half_nm, len(series))
    at_depths = (of_z.T @ series.reshape(len(series), -1)).reshape(-1, *series.shape[1:])
    offsets, weights = terms[..., :rows].mT @ at_depths.swapaxes(0, 1)
    of_x, *of_moved = (terms[..., i : i + columns] for i in range(rows, squares.shape[1], columns))
    return weights @ of_x, (offsets @ one for one in of_moved)
