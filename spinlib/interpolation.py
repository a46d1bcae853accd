"""Why a map is fast. There is no physics here: `smooth_fields` only stands in for `magnet`.

The offset and the weight W are smooth. So over a slab of depth each is fitted once by a short
Chebyshev series in z, t(y) and t(x). A few matrix products then give it at every pixel. Only the
spin's response, which comes later, is sharp.

For a tip that is even in x and y, t(x) = 1 - L / sqrt(x² + L²), with a length L like the tip's
distance. A lopsided tip has t(x) = arctan(x / L), which keeps the sign and needs more terms.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy.fft import dctn

from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment, Values
from spinlib.magnet import geometry, is_even, offset_mT, weight_mT_per_nm2
from spinlib.protocol import half_sweep_nm
from spinlib.spin import linewidth_mT, moment_aN_nm_per_mT

OFFSET_TOLERANCE_MT = 2e-6
WEIGHT_TOLERANCE = 1e-5  # as a share of the greatest weight on a ring
_NODE_COUNTS = (12, 32, 96, 256)  # along x and y, tried in turn
_LOPSIDED_NODE_COUNTS = (24, 48, 96, 256)
_SINGLE_PRECISION = 5e-7  # the relative error of a series that is summed in float32

# Each slab ends at a gap this many times the last one's. Slab 0, which holds the paper's spins,
# runs from 10% of the gap before z = 0 to 2% beyond it.
SLAB_RATIO = 1.13
SLAB_START = 1.02

# Once it has seen 8 MB freed, the C library keeps a map's scratch memory for the next map. To ask
# the system for it each time would take longer than the arithmetic.
np.empty(2**20)


# Fitting the series


class Fields(NamedTuple):
    """Coefficients [z, y, x] of the offset (mT) and of p µe W (aN/nm), and where they hold."""

    offsets: Array
    weights: Array
    scale_nm: float  # L
    t_max: float
    z_middle_nm: float
    z_half_nm: float
    is_even: bool
    """If so t runs from 0 to `t_max`, and otherwise from minus that."""


def slab_of(z_nm: float, experiment: Experiment) -> int:
    """The number of the slab that holds a depth."""
    if not z_nm > -experiment.height_nm:
        raise InputError(
            f"A spin at z = {z_nm:g} nm is inside the tip, whose surface is at z = "
            f"{-experiment.height_nm:g} nm. Move the spin or raise height_nm."
        )
    relative_gap = 1 + z_nm / experiment.height_nm
    return math.ceil(math.log(relative_gap / SLAB_START, SLAB_RATIO))


def slab_end_nm(slab: int, experiment: Experiment) -> float:
    """z of a slab's deeper face."""
    return experiment.height_nm * (SLAB_START * SLAB_RATIO**slab - 1)


@lru_cache(maxsize=64)
def fit_fields(experiment: Experiment, first_slab: int, last_slab: int, reach_nm: float) -> Fields:
    """Series that hold within some slabs, and for |x| and |y| up to `reach_nm`."""
    near_nm = slab_end_nm(first_slab - 1, experiment)
    far_nm = slab_end_nm(last_slab, experiment)
    z_middle_nm = (far_nm + near_nm) / 2
    z_half_nm = (far_nm - near_nm) / 2
    slabs = last_slab - first_slab + 1
    z_count = 8 + int(12 * math.log(SLAB_RATIO) * slabs)
    z_nm = z_middle_nm + z_half_nm * chebpts1(z_count)

    scale_nm = 2 * (experiment.height_nm + z_middle_nm) + experiment.amplitude_nm
    even = is_even(experiment)
    for count in _NODE_COUNTS if even else _LOPSIDED_NODE_COUNTS:
        t_max, x_nm = _nodes(count, reach_nm, scale_nm, even)
        offsets, weights = _both_series(x_nm, z_nm, experiment)
        has_converged = max(*offsets.shape, *weights.shape) < count - 1
        if has_converged:
            break
    return Fields(offsets, weights, scale_nm, t_max, z_middle_nm, z_half_nm, even)


def _nodes(count: int, reach_nm: float, scale_nm: float, even: bool) -> tuple[float, Array]:
    """t at the series' reach, and the x of each of Chebyshev's nodes in t."""
    if even:
        t_max = max(1 - scale_nm / math.hypot(reach_nm, scale_nm), 1e-3)
        t = t_max * (chebpts1(count) + 1) / 2
        return t_max, scale_nm * np.sqrt((1 - t) ** -2 - 1)

    t_max = math.atan(reach_nm / scale_nm)
    return t_max, scale_nm * np.tan(t_max * chebpts1(count))


@lru_cache(maxsize=64)  # W is the slow part, and a plan tries many settings that share it.
def _weights_at_nodes(sideways_nm: tuple, z_nm: tuple, e: Experiment) -> Array:
    """W [z, y, x], where x and y have the same nodes."""
    x_nm = np.array(sideways_nm)
    return weight_mT_per_nm2(x_nm, x_nm[:, None], np.reshape(z_nm, (-1, 1, 1)), e)


def _both_series(sideways_nm: Array, z_nm: Array, experiment: Experiment) -> tuple[Array, Array]:
    """The series of the offset and of p µe W, from their exact values at the nodes."""
    offset = offset_mT(sideways_nm, sideways_nm[:, None], z_nm[:, None, None], experiment)
    W = _weights_at_nodes(tuple(sideways_nm), tuple(z_nm), geometry(experiment))
    weight = moment_aN_nm_per_mT(experiment) * W

    # W is far greater close to the tip than on the slice, which is the only place that it counts.
    beyond_slice = offset < 0
    on_rings = abs(weight[beyond_slice]).max(initial=0) or abs(weight).max()
    return _series(offset, OFFSET_TOLERANCE_MT), _series(weight, WEIGHT_TOLERANCE * on_rings)


def _series(samples: Array, tolerance: float) -> Array:
    """Chebyshev coefficients from samples at the nodes, less those that are too small to matter."""
    series = dctn(np.flip(samples), type=2) / samples.size
    series[0, :, :] /= 2
    series[:, 0, :] /= 2
    series[:, :, 0] /= 2

    kept = []
    for axis in range(3):
        sizes = np.abs(np.moveaxis(series, axis, 0)).sum(axis=(1, 2))
        tails = sizes[::-1].cumsum()  # the most that dropping the last terms could change
        terms = max(np.count_nonzero(tails > tolerance), 2)
        kept.append(slice(terms))
    return np.ascontiguousarray(series[tuple(kept)])


@lru_cache(maxsize=64)
def _stacked(
    experiment: Experiment, first_slab: int, last_slab: int, reach_nm: float
) -> tuple[Fields, Array] | None:
    """`fit_fields`, and both series as one array [z, field, y, x]; None if they are too rough."""
    fields = fit_fields(experiment, first_slab, last_slab, reach_nm)
    z_terms = max(len(fields.offsets), len(fields.weights))
    terms = max(*fields.offsets.shape[1:], *fields.weights.shape[1:])
    allowed_mT = linewidth_mT(experiment) / 1000
    if terms >= _NODE_COUNTS[-1] - 1 or allowed_mT < OFFSET_TOLERANCE_MT:
        return None

    # Single precision is twice as fast, and will do unless the offsets dwarf the line.
    rounding_mT = _SINGLE_PRECISION * abs(fields.offsets).sum()
    precision = np.float32 if rounding_mT < allowed_mT else np.float64

    both = np.zeros((z_terms, 2, terms, terms), precision)
    for field, series in enumerate([fields.offsets, fields.weights]):
        depths, rows, columns = series.shape
        both[:depths, field, :rows, :columns] = series
    return fields, both


# Summing them


class SmoothFields:
    """The fields along each row of some spins' maps. The sums over z and y are done, so that a
    field at any x costs one matrix product.

    Arrays have three axes, [spin, y, x], and a length of 1 along those that they do not depend on.
    """

    def __init__(self, fields: Fields, both: Array, y_nm: Array, z_nm: Array) -> None:
        z_terms, _, self._terms, _ = both.shape
        self._fields = fields
        self._precision = both.dtype

        z_places = (z_nm.ravel() - fields.z_middle_nm) / fields.z_half_nm
        of_z = self._polynomials(z_places, z_terms)
        at_depths = of_z.T @ both.reshape(z_terms, -1)
        at_depths = at_depths.reshape(-1, 2, self._terms, self._terms).swapaxes(0, 1)

        of_y = self._sideways(y_nm.mT)
        self._offsets, self._weights = of_y.mT @ at_depths

    def offset_mT(self, x_nm: Values) -> Array:
        """Stands in for `magnet.offset_mT`."""
        return self._offsets @ self._sideways(x_nm)

    def saturated_aN_per_nm(self, x_nm: Array) -> Array:
        """Stands in for p µe times `magnet.weight_mT_per_nm2`."""
        return self._weights @ self._sideways(x_nm)

    def _sideways(self, distances_nm: Values) -> Array:
        """The polynomials [spin, term, place] in t, for distances [spin, 1, place] along x or y."""
        scale_nm = self._fields.scale_nm

        # t is stretched to run from -1 to 1.
        if self._fields.is_even:
            stretch = 2 / self._fields.t_max
            places = stretch - 1 - stretch * scale_nm / np.sqrt(distances_nm**2 + scale_nm**2)
        else:
            places = np.arctan(distances_nm / scale_nm) / self._fields.t_max
        return self._polynomials(places, self._terms)

    def _polynomials(self, places: Array, count: int) -> Array:
        """Chebyshev's T_n(u) = cos(n arccos u), with a row for each n below `count`."""
        inside = places * (1 - 1e-12)  # Rounding must not take a place past ±1.
        angles = np.arccos(inside.astype(self._precision))
        degrees = np.arange(count, dtype=self._precision)
        return np.cos(degrees[:, None] * angles)


def smooth_fields(
    x_nm: Array, y_nm: Array, z_nm: Array, experiment: Experiment
) -> SmoothFields | None:
    """The fields of spins at these places from the tip, wherever a burst takes it along x.

    It is None where no series is good enough: very close to the tip, or for a very narrow line.
    """
    slabs = [slab_of(depth_nm, experiment) for depth_nm in z_nm.ravel().tolist()]
    farthest_nm = max(abs(x_nm).max() + half_sweep_nm(experiment), abs(y_nm).max())
    reach_nm = 2.0 ** math.ceil(math.log2(farthest_nm + 1))  # so that many maps share one fit

    stacked = _stacked(experiment, min(slabs), max(slabs), reach_nm)
    if stacked is None:
        return None
    fields, both = stacked
    return SmoothFields(fields, both, y_nm, z_nm)
