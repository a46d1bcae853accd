"""The resonance offset and the weight W over a whole map, fast, for any tip.

Both are smooth and even in x and y. Within one slab of depth each is fitted once by a Chebyshev
series in z, t(x) and t(y), where t(x) = x²/(x² + L²). A map of either is then a product of two
thin matrices. Where no short series is accurate enough, the tip's own formulas are used.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numba
import numpy as np
from scipy.fft import dctn

from spinlib.arrays import Array
from spinlib.experiment import Experiment
from spinlib.physics.geometry import offset_mT, weight_mT_per_nm2
from spinlib.physics.spin import moment_aN_nm_per_mT

_OFFSET_TOLERANCE_MT = 2e-6
_WEIGHT_TOLERANCE = 1e-5
_Z_NODES = 10


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _basis(distance_nm: Array, scale2_nm2: float, t_max: float, terms: int) -> Array:
    """T_k(2 t / t_max - 1) for each k below `terms`, a row each."""
    rows = np.ones((terms, distance_nm.size))
    for i in range(distance_nm.size):
        square = distance_nm[i] ** 2
        rows[1, i] = 2 / t_max * square / (square + scale2_nm2) - 1
    for k in range(2, terms):
        for i in range(distance_nm.size):
            rows[k, i] = 2 * rows[1, i] * rows[k - 1, i] - rows[k - 2, i]
    return rows


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _evaluate(series: Array, domain: Array, x: Array, y: Array, z_nm: float, out: Array) -> None:
    """Fill out[k, :, :] with the series at positions x[k, :] and y."""
    scale2_nm2, t_max, z_middle_nm, z_half_nm = domain[0], domain[1], domain[2], domain[3]
    angle = math.acos(min(max((z_nm - z_middle_nm) / z_half_nm, -1.0), 1.0))
    plane: Array = np.zeros(series.shape[1:])
    for k in range(series.shape[0]):
        plane += math.cos(k * angle) * series[k]
    left = np.dot(_basis(y, scale2_nm2, t_max, plane.shape[0]).T, plane)
    # Measure each term from its value at x = 0. Near a ring all terms are then small, and single
    # precision keeps the offset to a few nanotesla.
    terms = plane.shape[1]
    for j in range(y.size):
        for k in range(1, terms):
            left[j, 0] += (1 - 2 * (k % 2)) * left[j, k]
    left32 = left.astype(np.float32)
    for n in range(x.shape[0]):
        right = _basis(x[n], scale2_nm2, t_max, terms)
        for k in range(1, terms):
            for i in range(x.shape[1]):
                right[k, i] -= 1 - 2 * (k % 2)
        np.dot(left32, right.astype(np.float32), out[n])


@numba.njit(cache=True, nogil=True)
def _positions(x_nm: Array, shifts_nm: Array, folded: bool) -> Array:
    """The spin's x from the tip at each shift; see `Response` for the meaning of `folded`."""
    out = np.empty((shifts_nm.size, x_nm.size))
    for k, shift in enumerate(shifts_nm):
        for i, x in enumerate(x_nm):
            out[k, i] = max(abs(x) + shift, 0.0) if folded else x - shift
    return out


@dataclass(frozen=True)
class Fields:
    """The offset (mT) and p µe W (aN/nm) for spins within one slab and one lateral reach."""

    experiment: Experiment
    domain: Array
    offset_series: Array | None
    weight_series: Array | None

    def fill(
        self, x_nm: Array, y_nm: Array, z_nm: float, shifts_nm: Array, folded: bool, out: Array
    ) -> None:
        """Fill out[k, y, x] with the offset at each shift of the tip, out[-1] with p µe W."""
        shifted_nm = _positions(x_nm, shifts_nm, folded)
        if self.offset_series is None or self.weight_series is None:
            e, column_nm = self.experiment, y_nm[:, None]
            out[:-1] = offset_mT(shifted_nm[:, None, :], column_nm, z_nm, e)
            out[-1] = moment_aN_nm_per_mT(e) * weight_mT_per_nm2(x_nm, column_nm, z_nm, e)
        else:
            _evaluate(self.offset_series, self.domain, shifted_nm, y_nm, z_nm, out[:-1])
            _evaluate(self.weight_series, self.domain, x_nm[None], y_nm, z_nm, out[-1:])


def _series(samples: Array, tolerance: float) -> Array | None:
    """Chebyshev coefficients from samples at the nodes; None if they have not died away."""
    series = dctn(samples, type=2) / samples.size
    keep = []
    for axis in range(series.ndim):
        np.moveaxis(series, axis, 0)[0] /= 2
    for axis, size in enumerate(series.shape):
        tail = np.abs(np.moveaxis(series, axis, 0)).sum(axis=(1, 2))[::-1].cumsum()[::-1]
        terms = max(int((tail > tolerance).sum()), 2)
        if terms >= size - 1:
            return None
        keep.append(slice(terms))
    return np.ascontiguousarray(series[tuple(keep)])


def _nodes(count: int) -> Array:
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


@lru_cache(maxsize=64)
def fit_fields(experiment: Experiment, z_range_nm: tuple[float, float], reach_nm: float) -> Fields:
    """Series that hold for z within the range, and for |x| and |y| up to `reach_nm`."""
    z_middle_nm, z_half_nm = np.mean(z_range_nm), np.ptp(z_range_nm) / 2
    scale2_nm2 = (2 * (experiment.height_nm + z_middle_nm) + experiment.amplitude_nm) ** 2
    t_max = reach_nm**2 / (reach_nm**2 + scale2_nm2)
    z = z_middle_nm + z_half_nm * _nodes(_Z_NODES)[:, None, None]
    for count in (16, 64):
        t = t_max * (_nodes(count) + 1) / 2
        x = np.sqrt(scale2_nm2 * t / (1 - t))
        weight = moment_aN_nm_per_mT(experiment) * weight_mT_per_nm2(x, x[:, None], z, experiment)
        weights = _series(weight, _WEIGHT_TOLERANCE * np.abs(weight).max())
        offsets = _series(offset_mT(x, x[:, None], z, experiment), _OFFSET_TOLERANCE_MT)
        if offsets is not None and weights is not None:
            break
    domain = np.array([scale2_nm2, t_max, z_middle_nm, z_half_nm])
    return Fields(experiment, domain, offsets, weights)
