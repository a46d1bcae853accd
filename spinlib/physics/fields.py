"""The resonance offset and the weight W over a whole map, fast, for any tip.

Both are smooth and even in x and y. Within one slab of depth each is fitted once by a Chebyshev
series in z, t(x) and t(y), where t(x) = x²/(x² + L²). A map of either is then a product of two
thin matrices. Where no short series is accurate enough, the tip's own formulas are used.
"""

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
_TERMS_A_PASS = 6  # the kernel sums this many terms in registers; series are padded to suit


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _basis(distance_nm: Array, domain: Array, terms: int) -> Array:
    """T_k(2 t / t_max - 1) for each k below `terms`, a row each."""
    rows, scale2_nm2, stretch = np.ones((terms, distance_nm.size)), domain[0], 2 / domain[1]
    first = rows[1]
    for i in range(distance_nm.size):
        square = distance_nm[i] ** 2
        first[i] = stretch * square / (square + scale2_nm2) - 1
    for k in range(2, terms):
        row, last, before = rows[k], rows[k - 1], rows[k - 2]
        for i in range(distance_nm.size):
            row[i] = 2 * first[i] * last[i] - before[i]
    return rows


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _row_factors(series: Array, along_z: Array, along_y: Array) -> Array:
    """The coefficient [k, y] of each term in x, measured from that term's value at x = 0.

    Near a ring all terms are then small, and single precision keeps the offset to nanoteslas.
    """
    factors = np.zeros((series.shape[2], along_y.shape[1]))
    constant = factors[0]
    for k in range(series.shape[2]):
        row = factors[k]
        for m in range(series.shape[1]):
            coefficient, term = 0.0, along_y[m]
            for n in range(series.shape[0]):
                coefficient += along_z[n] * series[n, m, k]
            for j in range(row.size):
                row[j] += coefficient * term[j]
        if k:
            for j in range(row.size):
                constant[j] += (1 - 2 * (k % 2)) * row[j]
    return factors


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _product(factors: Array, x_nm: Array, domain: Array, out: Array) -> None:
    """out[y · x] = Σ factors[k, y] · (the kth term at x)."""
    basis, width = _basis(x_nm, domain, len(factors)), x_nm.size
    terms = np.ones(basis.shape, np.float32)
    for k in range(1, len(terms)):
        for i in range(width):
            terms[k, i] = basis[k, i] - (1 - 2 * (k % 2))
    for k in range(0, len(terms), _TERMS_A_PASS):
        t0, t1, t2, t3, t4, t5 = (
            terms[k],
            terms[k + 1],
            terms[k + 2],
            terms[k + 3],
            terms[k + 4],
            terms[k + 5],
        )
        for j in range(factors.shape[1]):
            c0, c1 = np.float32(factors[k, j]), np.float32(factors[k + 1, j])
            c2, c3 = np.float32(factors[k + 2, j]), np.float32(factors[k + 3, j])
            c4, c5 = np.float32(factors[k + 4, j]), np.float32(factors[k + 5, j])
            start = np.uint64(j * width)  # unsigned, or the check for a negative index stops SIMD
            for i in range(np.uint64(width)):
                rest = c1 * t1[i] + c2 * t2[i] + c3 * t3[i] + c4 * t4[i] + c5 * t5[i]
                out[start + i] = rest + (out[start + i] + c0 * t0[i] if k else c0)


@numba.njit(cache=True, nogil=True)
def _shifted(x_nm: Array, shift_nm: float, folded: bool) -> Array:
    """The spin's x from the tip at one shift; see `Response` for the meaning of `folded`."""
    return np.maximum(np.abs(x_nm) + shift_nm, 0.0) if folded else x_nm - shift_nm


@numba.njit(cache=True, fastmath=True, error_model="numpy", nogil=True)
def _fill(
    offsets: Array,
    weights: Array,
    domain: Array,
    spin_nm: tuple[float, float, float],
    tip_x_nm: Array,
    tip_y_nm: Array,
    shifts_nm: Array,
    folded: bool,
    out: Array,
) -> None:
    x_nm, y_nm = spin_nm[0] - tip_x_nm, spin_nm[1] - tip_y_nm
    along_z = np.ones(_Z_NODES)
    along_z[1] = min(max((spin_nm[2] - domain[2]) / domain[3], -1.0), 1.0)
    for n in range(2, _Z_NODES):
        along_z[n] = 2 * along_z[1] * along_z[n - 1] - along_z[n - 2]
    along_y = _basis(y_nm, domain, max(offsets.shape[1], weights.shape[1]))
    factors = _row_factors(offsets, along_z, along_y)
    for k, shift_nm in enumerate(shifts_nm):
        _product(factors, _shifted(x_nm, shift_nm, folded), domain, out[k])
    _product(_row_factors(weights, along_z, along_y), x_nm, domain, out[-1])


@dataclass(frozen=True)
class Fields:
    """The offset (mT) and p µe W (aN/nm) for spins within one slab and one lateral reach."""

    experiment: Experiment
    series: tuple[Array, Array, Array] | None  # of the offset and the weight, and their domain

    def fill(
        self,
        spin_nm: tuple[float, float, float],
        tip_x_nm: Array,
        tip_y_nm: Array,
        shifts_nm: Array,
        folded: bool,
        out: Array,
    ) -> None:
        """Fill out[k, pixel] with the offset at each shift of the tip, and out[-1] with p µe W."""
        if self.series:
            _fill(*self.series, spin_nm, tip_x_nm, tip_y_nm, shifts_nm, folded, out)
            return
        e, (x, y, z) = self.experiment, spin_nm
        x_nm, y_nm = x - tip_x_nm, y - tip_y_nm[:, None]
        for layer, shift_nm in zip(out, shifts_nm, strict=False):
            layer[:] = offset_mT(_shifted(x_nm, shift_nm, folded), y_nm, z, e).ravel()
        out[-1] = moment_aN_nm_per_mT(e) * weight_mT_per_nm2(x_nm, y_nm, z, e).ravel()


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
    kept = series[tuple(keep)]
    return np.pad(kept, [(0, 0), (0, 0), (0, -kept.shape[2] % _TERMS_A_PASS)])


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
            domain = np.array([scale2_nm2, t_max, z_middle_nm, z_half_nm])
            return Fields(experiment, (offsets, weights, domain))
    return Fields(experiment, None)
