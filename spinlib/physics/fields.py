"""The resonance offset and the weight W of any tip, as series that compiled code can evaluate.

Both are smooth, and even in x and y. Over a range of depth each is fitted once by a Chebyshev
series in z, t(y) and t(x), where t(x) = 1 - L / sqrt(x² + L²).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import dctn

from spinlib.arrays import Array
from spinlib.compiled import internal
from spinlib.experiment import Experiment
from spinlib.physics.geometry import offset_mT, weight_mT_per_nm2
from spinlib.physics.spin import moment_aN_nm_per_mT

_OFFSET_TOLERANCE_MT = 2e-6
WEIGHT_TOLERANCE = 1e-5
POINTS = 64  # evaluated at once; a fixed number lets the compiler vectorise


class Fields(NamedTuple):
    """Coefficients [z, y, x] of the offset (mT) and of p µe W (aN/nm), and where they hold."""

    offsets: Array
    weights: Array
    scale_nm: float
    t_max: float
    z_middle_nm: float
    z_half_nm: float


def chebyshev_nodes(count: int) -> Array:
    """The points within ±1 at which interpolation is best."""
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _series(samples: Array, tolerance: float) -> Array:
    """Chebyshev coefficients from samples at the nodes, less those that are too small to matter."""
    series = dctn(samples, type=2) / samples.size
    keep = []
    for axis in range(series.ndim):
        np.moveaxis(series, axis, 0)[0] /= 2
    for axis in range(series.ndim):
        tail = np.abs(np.moveaxis(series, axis, 0)).sum(axis=(1, 2))[::-1].cumsum()
        keep.append(slice(max(int((tail > tolerance).sum()), 2)))
    return np.ascontiguousarray(series[tuple(keep)])


@lru_cache(maxsize=64)
def fit_fields(experiment: Experiment, z_range_nm: tuple[float, float], reach_nm: float) -> Fields:
    """Series that hold for z within the range, and for |x| and |y| up to `reach_nm`."""
    near_nm, far_nm = np.add(z_range_nm, experiment.height_nm)
    z_middle_nm, z_half_nm = float(np.mean(z_range_nm)), float(np.ptp(z_range_nm) / 2)
    z_nodes = chebyshev_nodes(8 + int(12 * np.log(far_nm / near_nm)))
    z = z_middle_nm + z_half_nm * z_nodes[:, None, None]
    scale_nm = float(near_nm + far_nm + experiment.amplitude_nm)
    t_max = float(1 - scale_nm / np.hypot(reach_nm, scale_nm))
    for count in (12, 32, 96, 256):
        x = scale_nm * np.sqrt((1 - t_max * (chebyshev_nodes(count) + 1) / 2) ** -2 - 1)
        weight = moment_aN_nm_per_mT(experiment) * weight_mT_per_nm2(x, x[:, None], z, experiment)
        weights = _series(weight, WEIGHT_TOLERANCE * np.abs(weight).max())
        offsets = _series(offset_mT(x, x[:, None], z, experiment), _OFFSET_TOLERANCE_MT)
        if max(*weights.shape[1:], *offsets.shape[1:]) < count - 1:
            break
    return Fields(offsets, weights, scale_nm, max(t_max, 1e-300), z_middle_nm, z_half_nm)


@internal
def series_places(fields: Fields, distances_nm: Array, shift_nm: float) -> Array:
    """The series' variable, 2 t / t_max - 1, at `POINTS` distances less a shift."""
    out, scale_nm, stretch = np.empty(POINTS), fields.scale_nm, 2 / fields.t_max
    for i in range(POINTS):
        t = 1 - scale_nm / np.sqrt((distances_nm[i] - shift_nm) ** 2 + scale_nm**2)
        out[i] = min(stretch * t - 1, 1.0)
    return out


@internal
def sum_over_z_and_y(fields: Fields, series: Array, z_nm: float, y_places: Array) -> Array:
    """The coefficients [x term, point] that one of the series leaves at a depth and at each y."""
    z = min(max((z_nm - fields.z_middle_nm) / fields.z_half_nm, -1.0), 1.0)
    factors, y_terms = np.zeros((series.shape[2], POINTS)), np.ones(2 * POINTS)
    for i in range(POINTS):
        y_terms[POINTS + i] = y_places[i]  # the present term, and then the one before
    for m in range(series.shape[1]):
        for k in range(series.shape[2]):
            coefficient, term, before = 0.0, 1.0, z
            for n in range(series.shape[0]):
                coefficient += term * series[n, m, k]
                term, before = 2 * z * term - before, term
            for i in range(POINTS):
                factors[k, i] += coefficient * y_terms[i]
        for i in range(POINTS):
            following = 2 * y_places[i] * y_terms[i] - y_terms[POINTS + i]
            y_terms[POINTS + i], y_terms[i] = y_terms[i], following
    return factors


@internal
def sum_over_x(factors: Array, x_places: Array) -> Array:
    """The field at each point, from `sum_over_z_and_y`, by Clenshaw's recurrence."""
    sums = np.zeros(2 * POINTS)
    for k in range(len(factors) - 1, -1, -1):
        twice = 2.0 if k else 1.0
        for i in range(POINTS):
            following = factors[k, i] + twice * x_places[i] * sums[i] - sums[POINTS + i]
            sums[POINTS + i], sums[i] = sums[i], following
    return sums[:POINTS]
