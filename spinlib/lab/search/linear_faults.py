"""Read a scan's linear faults from what is left when its rings are taken away.

A fault is supported if it lowers χ² by its `price`. The background's degree is Akaike's choice.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spinlib.experiment import Array
from spinlib.lab.engine.faults import lagged
from spinlib.lab.fit.background import polynomials
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.noise import CHANCE_SIGMAS, robust_sd
from spinlib.lab.fit.observed import Observed, earlier
from spinlib.lab.fit.spikes import levelled, spikes_in
from spinlib.lab.measurement.tips import Tips
from spinlib.lab.search import tuning
from spinlib.lab.search.score import AKAIKE, price

_PIXELS_A_DEGREE = 4  # that a small map's background is held to


class LinearFaults(NamedTuple):
    """The best size of each fault, as in `Treatment`, and whether the map supports it.

    Only a raster can show any but the spikes.
    """

    spikes: tuple[int, ...]
    gross_spikes: bool
    """Whether those are so large that no ring could be sought beside them."""
    ar1: float = 0.0
    ar1_sd: float = 0.0
    lags: bool = False
    line_offsets: bool = False
    degree: int = 1
    patchy: bool = False
    gross: bool = False
    """Whether the others are too large to be the work of rings that have not been found yet."""


def linear_faults(fit: Fit, find_spikes: bool, way: float) -> LinearFaults:
    """From the raw readings of a fit's first map. A lag would run the `way` of that sign."""
    data = fit.data
    readings = data.readings
    rings = data.sign * fit.rings().astype(float)
    read = readings.aligned(lagged(readings.aligned(rings), data.treatment.ar1))

    wild = spikes_in(data, read) if find_spikes else np.zeros(rings.shape, bool)
    spikes = tuple(np.flatnonzero(wild).tolist())
    squares = np.square(levelled(readings.dk_aN_per_nm - read, robust=True))
    gross_spikes = bool(squares[wild].sum() > tuning.GROSS * squares.sum())
    if not readings.tips.lines_along:
        return LinearFaults(spikes, gross_spikes)
    values = np.where(wild, np.nan, _equalised(data, read))

    lag = _lag(values - read)
    k = lag.ar1
    lags = k**2 > price() * lag.sd**2 and lag.variance > data.noise_floor**2
    variance = lag.variance
    if data.readings.sureness is not None and data.treatment.degree > 1:
        # The noise in a fitted background is not equalised, and would pass for patches again.
        plain = data.treated(replace(data.treatment, degree=1))
        values = np.where(wild, np.nan, _equalised(plain, read))
    if lags:
        values = (values - k * earlier(readings, values, way)) / (1 - k)
        variance *= (1 + k) / (1 - k)
    variance = max(variance, data.noise_floor**2)

    unevenness = _Unevenness(readings.tips, (values - rings) / math.sqrt(variance))
    degree, patches_gain = unevenness.best_degree()
    return LinearFaults(
        spikes=spikes,
        gross_spikes=gross_spikes,
        ar1=math.copysign(max(k, 1e-9), way),
        ar1_sd=min(lag.sd, 1.0) + 1e-9,
        lags=bool(lags),
        line_offsets=unevenness.has_offsets,
        degree=max(degree, 2),
        patchy=patches_gain > price(),
        gross=bool(unevenness.offsets_share > tuning.GROSS or (lags and lag.least > tuning.GROSS)),
    )


def _equalised(data: Observed, read: Array) -> Array:
    """The readings, with each one's scatter about the rings and the background made the same."""
    values = data.readings.dk_aN_per_nm
    if data.readings.sureness is None:
        return values
    expected = read + data.background.smooth(np.nan_to_num(values - read).ravel() * data.weights)
    return expected + (values - expected) * data.readings.sureness


class _Lag(NamedTuple):
    """k, its standard deviation, and its least value in any part of the map."""

    ar1: float
    sd: float
    least: float
    variance: float
    """Of the noise, as it was read."""


def _lag(left: Array) -> _Lag:
    """A lag correlates the noise along the lines.

    Differences across the lines keep that correlation, and lose the background. Whatever stands
    out from them, such as a misfitted ring, is left out.
    """
    rough = left[1:-1] - (left[2:] + left[:-2]) / 2
    gaps = np.isnan(rough)
    if gaps.all():
        return _Lag(0.0, 1.0, 0.0, 0.0)

    level = levelled(rough, robust=True)
    outliers = np.abs(level) > CHANCE_SIGMAS * robust_sd(level[~gaps])
    gaps |= ndimage.binary_dilation(outliers, np.ones((3, 3), bool), iterations=2)
    level = levelled(np.where(gaps, np.nan, rough))

    is_pair = ~(gaps[:, 1:] | gaps[:, :-1])
    products = level[:, 1:] * level[:, :-1]
    squares = is_pair * (level[:, 1:] ** 2 + level[:, :-1] ** 2) / 2
    pairs = max(is_pair.sum(), 1)

    k = products.sum() / (squares.sum() + 1e-300)
    k += (1 + k) * len(level) / pairs  # which taking out the lines' means has cost
    k = float(np.clip(k, 0, tuning.MOST_AR1))
    least = np.min(_sums_of_ninths(products) / (_sums_of_ninths(squares) + 1e-300))

    # The differences have 3/2 of the noise's variance, and each counts as half a pixel.
    return _Lag(k, math.sqrt(2 * (1 - k * k) / pairs), least, squares.sum() / pairs / (3 / 2))


def _sums_of_ninths(values: Array) -> Array:
    bands = np.array_split(values, 3)
    return np.array([part.sum() for band in bands for part in np.array_split(band, 3, axis=1)])


class _Unevenness:
    """The lines' offsets and the smooth part of a residual, whose noise is 1."""

    def __init__(self, tips: Tips, left: Array) -> None:
        self.gaps = np.isnan(left)
        counts = np.count_nonzero(~self.gaps, axis=1)
        self.across = _smooth_functions(tips.across_nm, counts > 0)
        self.along = _smooth_functions(tips.along_nm, np.asarray((~self.gaps).any(axis=0)))

        total = max(counts.sum(), 1)
        centred = np.nan_to_num(left - np.nansum(left) / total)
        means = centred.sum(axis=1) / np.maximum(counts, 1)

        # Only the part of the lines' means that is not smooth shows that they have offsets.
        rough = means - self.across.T @ (self.across @ means)
        freedom = max(int(np.count_nonzero(counts)) - len(self.across), 1)
        gain = counts @ rough**2
        self.has_offsets = bool(gain > price(freedom))
        self.offsets_share = (gain - freedom) / total
        self.level = levelled(left) if self.has_offsets else centred

    def best_degree(self) -> tuple[int, float]:
        """Of the background, and how far it lowers χ² beyond a plane, less Akaike's price."""
        level = self.level
        for _ in range(3 if self.gaps.any() else 0):  # Gaps are filled in from the smooth part.
            smooth = self.across.T @ self.across @ level @ self.along.T @ self.along
            level = np.where(self.gaps, smooth, level)
        gains = (self.across @ level @ self.along.T) ** 2 - AKAIKE

        degrees = np.ceil(np.hypot(*np.indices(gains.shape))).astype(int)
        gains[degrees <= 1] = 0
        if self.has_offsets:
            gains[:, 0] = 0
        totals = np.bincount(degrees.ravel(), gains.ravel()).cumsum()[: tuning.MOST_DEGREE + 1]
        return int(totals.argmax()), float(totals.max())


def _smooth_functions(centres_nm: Array, used: Array) -> Array:
    degree = min(tuning.MOST_DEGREE, np.unique(centres_nm[used]).size // _PIXELS_A_DEGREE)
    return polynomials(centres_nm, used, degree) * used
