"""Read a scan's linear faults from what is left when its rings are taken away.

A fault is supported if it lowers χ² by its `price`. The background's degree is Akaike's choice.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.special import ndtri

from spinlib.experiment import Array
from spinlib.lab.engine.faults import lagged
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.observed import Observed, earlier, polynomials, robust_sd
from spinlib.lab.search import tuning
from spinlib.lab.search.selection import AKAIKE, FALSE_FINDS, price

_NEIGHBOURS = np.pad([[False]], 1, constant_values=True)


class LinearFaults(NamedTuple):
    """The best size of each fault, and whether the map supports it. See `Treatment`.

    `gross` faults are too large to be the work of rings that have not been found yet.
    """

    spikes: tuple[int, ...]
    ar1: float
    ar1_sd: float
    lags: bool
    line_offsets: bool
    degree: int
    patchy: bool
    gross: bool


class _Smooth:
    """The smoothest functions on a map's measured lines and columns."""

    def __init__(self, model: ForwardModel, measured: Array) -> None:
        def basis(centres_nm: Array, used: Array) -> Array:
            degree = min(tuning.MOST_DEGREE, used.sum() // tuning.POINTS_A_DEGREE)
            return polynomials(centres_nm, used, degree) * used

        self.lines, columns = (np.asarray(measured.any(axis=axis)) for axis in (1, 0))
        self.across, self.along = basis(model.across_nm, self.lines), basis(model.along_nm, columns)

    def coefficients(self, level: Array, gaps: Array) -> Array:
        """Of a map that is zero in its gaps, which are filled in from the smooth part."""
        for _ in range(tuning.PASSES if gaps.any() else 0):
            smooth = self.across.T @ self.across @ level @ self.along.T @ self.along
            level = np.where(gaps, smooth, level)
        return self.across @ level @ self.along.T


def _levelled(values: Array, robust: bool = False) -> Array:
    """A map less the mean of each line, or the median; missing pixels become zero."""
    gaps = np.isnan(values)
    counts, filled = np.maximum((~gaps).sum(axis=1), 1), np.where(gaps, 0, values)
    middles = filled.sum(axis=1) / counts
    if robust:  # NaN sorts last
        middles = np.sort(values, axis=1)[np.arange(len(values)), (counts - 1) // 2]
    return np.where(gaps, 0, filled - middles[:, None])


def _spikes(left: Array, rings: Array, noise_floor: float, ar1: float) -> Array:
    """Pixels that differ wildly from their neighbours, unless most lie on misfitted rings."""
    level, measured = _levelled(left, robust=True), ~np.isnan(left)
    wild, k, since = np.zeros(left.shape, bool), abs(ar1), np.arange(left.shape[1])
    # A lock-in has smoothed the noise less at the start of a line.
    unsettled = np.sqrt(1 + 2 * k / (1 - k) * k ** (2 * since))[:: -1 if ar1 < 0 else 1]
    sigmas = -ndtri(FALSE_FINDS / 2 / left.size)
    for _ in range(2):  # one spike may hide its neighbour
        around = sliding_window_view(np.pad(level, 1, "reflect"), (3, 3))[:, :, _NEIGHBOURS]
        around = np.sort(around, axis=2)
        usual = around[:, :, 3:-3].mean(axis=2)
        sizes = np.abs(level - usual)
        spread = max(robust_sd(sizes[measured]), noise_floor)
        edges = tuning.EDGE * (around[:, :, -2] - around[:, :, 1])  # a ring's neighbours differ too
        wild |= measured & (sizes > np.maximum(sigmas * spread * unsettled, edges))
        if not wild.any():
            break
        level = np.where(wild, usual, level)
    near_rings = ndimage.maximum_filter(np.abs(rings), 3) > tuning.ON_RING * np.abs(rings).max()
    if (wild & near_rings).sum() > wild.sum() * (1 + near_rings.mean()) / 2 + 2:
        wild &= ~near_rings
    return wild & (wild.sum() < tuning.MOST_SPIKES * measured.sum())


def _lag(left: Array) -> tuple[float, float, float, float]:
    """k, its standard deviation, its least value in any part of the map, and the noise's variance.

    A lag correlates the noise along the lines. Differences across them keep that correlation, and
    lose the background. Whatever stands out from them, such as a misfitted ring, is left out.
    """
    rough = left[1:-1] - (left[2:] + left[:-2]) / 2
    level, gaps = _levelled(rough, robust=True), np.isnan(rough)
    if gaps.all():
        return 0.0, 1.0, 0.0, 0.0
    outliers = np.abs(level) > tuning.OUTLIER_SDS * robust_sd(level[~gaps])
    gaps |= ndimage.binary_dilation(outliers, np.ones((3, 3), bool), iterations=2)
    level, pairs = _levelled(np.where(gaps, np.nan, rough)), ~(gaps[:, 1:] | gaps[:, :-1])
    products, squares = level[:, 1:] * level[:, :-1], (level[:, 1:] ** 2 + level[:, :-1] ** 2) / 2
    count, size = max(pairs.sum(), 1), (squares * pairs).sum() + 1e-300
    k = products.sum() / size
    k = float(np.clip(k + (1 + k) * len(level) / count, 0, tuning.MOST_AR1))  # for the lines' means
    parts = [
        [part.sum() for band in np.array_split(each, 3) for part in np.array_split(band, 3, axis=1)]
        for each in (products, squares * pairs)
    ]
    least = np.min(np.divide(parts[0], np.add(parts[1], 1e-300)))
    # The differences have 1.5 times the noise's variance, and each counts as half a pixel.
    return k, math.sqrt(2 * (1 - k * k) / count), least, size / count / (3 / 2)


def _equalised(data: Observed, read: Array) -> Array:
    """The map with each pixel's scatter about the rings and the background made the same."""
    left = np.nan_to_num(data.dk_aN_per_nm - read).ravel() * data.weights
    expected = read + data.background.smooth(data.background.coordinates(left[None])[0])
    return expected + (data.dk_aN_per_nm - expected) * data.sureness


def linear_faults(fit: Fit, find_spikes: bool, direction: float) -> LinearFaults:
    """From the raw map. The lag is taken to be in the `direction` of that number's sign."""
    data, model = fit.data, fit.data.model
    rings = data.sign * model.map(fit.spins, fit.poses[0], fit.amplitudes[0]).astype(float)
    read = lagged(rings, data.treatment.ar1)
    values = data.dk_aN_per_nm if data.sureness is None else _equalised(data, read)
    wild = _spikes(values - read, rings, data.noise_floor, data.treatment.ar1) & find_spikes
    values = np.where(wild, np.nan, values)
    smooth, before = _Smooth(model, ~np.isnan(values)), earlier(values, direction)
    ar1, ar1_sd, least_ar1, variance = _lag(values - read)
    lags = ar1**2 > price() * ar1_sd**2 and variance > data.noise_floor**2
    variance = max(variance * ((1 + ar1) / (1 - ar1) if lags else 1), data.noise_floor**2)

    left = (values - ar1 * before) / (1 - ar1) - rings if lags else values - rings
    gaps, level = np.isnan(left), _levelled(left)
    counts, offsets = (~gaps).sum(axis=1), np.where(gaps, 0, left - level)
    offsets = (offsets - offsets.sum() / max(counts.sum(), 1)) * ~gaps
    means = offsets.sum(axis=1) / np.maximum(counts, 1)
    rough = means - smooth.across.T @ (smooth.across @ means)
    freedom = max(smooth.lines.sum() - len(smooth.across), 1)
    gain = counts @ rough**2 / variance
    line_offsets = bool(gain > price(freedom))

    powers = smooth.coefficients(level if line_offsets else level + offsets, gaps) ** 2 / variance
    degrees = np.ceil(np.hypot(*np.indices(powers.shape))).astype(int)
    new = (degrees > 1) & ((np.arange(powers.shape[1]) > 0) | (not line_offsets))
    terms, gains = (
        np.bincount(degrees.ravel(), each.ravel()).cumsum()[: tuning.MOST_DEGREE + 1]
        for each in (new, powers * new)
    )
    return LinearFaults(
        spikes=tuple(np.flatnonzero(wild).tolist()),
        ar1=math.copysign(max(ar1, 1e-9), direction),
        ar1_sd=min(ar1_sd, 1.0) + 1e-9,
        lags=bool(lags),
        line_offsets=line_offsets,
        degree=max(int((gains - AKAIKE * terms).argmax()), 2),
        patchy=bool((gains - AKAIKE * terms).max() > price()),
        gross=bool(max((gain - freedom) / counts.sum(), lags * least_ar1) > tuning.GROSS),
    )
