"""Find the readings that differ wildly from their neighbours."""

import numpy as np
from scipy.special import ndtri

from spinlib.experiment import Array, Values
from spinlib.lab.fit.noise import robust_sd
from spinlib.lab.fit.observed import Observed
from spinlib.lab.measurement.tips import Tips

_FALSE_SPIKES = 1e-3  # the chance that noise gives one anywhere in a map
_EDGE = 1.5  # times the range of its neighbours, which is large on a ring, that a spike exceeds
_ON_RING = 0.3  # of the rings' peak, above which a reading may be wild because a ring is misfitted
_MOST_SPIKES = 0.03  # the share of readings beyond which wild ones are the map's own texture


def levelled(values: Array, robust: bool = False) -> Array:
    """A map less the mean of each line, or the median. Missing pixels become zero."""
    gaps = np.isnan(values)
    counts = np.maximum(np.count_nonzero(~gaps, axis=1), 1)
    if robust:
        middles = np.sort(values, axis=1)[range(len(values)), (counts - 1) // 2]  # NaN sorts last.
    else:
        middles = np.nansum(values, axis=1) / counts
    return np.where(gaps, 0, values - middles[:, None])


def spikes_in(data: Observed, rings: Array) -> Array:
    """Whether each reading [line, pixel] is one, given the rings as the lock-in read them."""
    tips = data.model.tips
    left = data.readings.dk_aN_per_nm - rings
    measured = ~np.isnan(left)
    level = _levelled_by_stretch(tips, left)
    sureness: Values = 1.0
    if data.readings.sureness is not None:
        # Readings can be compared only once they are weighted, and so must be level first.
        sureness = np.nan_to_num(data.readings.sureness)
        tamed = level.clip(*np.quantile(level, [_MOST_SPIKES, 1 - _MOST_SPIKES]))
        level = sureness * (level - data.background.smooth(tamed.ravel() * data.weights))
    least_sigmas = -ndtri(_FALSE_SPIKES / 2 / left.size) * _unsettled(data)

    # Scattered readings may have no neighbour close enough to vouch for a misplaced ring.
    peak = np.abs(rings).max()
    excuse = 0.0 if tips.lines_along else peak * sureness
    noise_floor = data.noise_floor if tips.lines_along else 0.0

    wild = np.zeros(left.shape, bool)
    for _ in range(2):  # One spike may hide its neighbour.
        around = np.sort(tips.around(level), axis=2)
        usual = around[..., 3:-3].mean(axis=2)
        sizes = np.abs(level - usual)

        noise = max(robust_sd(sizes[measured]), noise_floor)
        beyond_noise = sizes > least_sigmas * noise + excuse
        beyond_edge = sizes > _EDGE * (around[..., -2] - around[..., 1])
        wild |= measured & beyond_noise & beyond_edge
        if not wild.any():
            return wild
        level = np.where(wild, usual, level)

    on_ring = np.abs(rings) > _ON_RING * peak
    near_ring = on_ring | tips.around(on_ring).any(axis=2)
    by_chance = wild.sum() * (1 + near_ring.mean()) / 2 + 2
    if tips.lines_along and (wild & near_ring).sum() > by_chance:
        wild &= ~near_ring
    return wild & (wild.sum() < _MOST_SPIKES * measured.sum())


def _levelled_by_stretch(tips: Tips, values: Array) -> Array:
    """Less the median of each line; or, among scattered readings, of each batch."""
    if tips.lines_along:
        return levelled(values, robust=True)
    level = np.empty_like(values)
    for frame in np.unique(tips.frame):
        own = tips.frame == frame
        level[own] = levelled(values[own][None], robust=True)[0]
    return level


def _unsettled(data: Observed) -> Array:
    """The noise over its usual size. A lock-in has smoothed it less at the start of a line."""
    k = abs(data.treatment.ar1)
    lines, pixels = data.model.shape
    sizes = np.sqrt(1 + 2 * k / (1 - k) * k ** (2 * np.arange(pixels)))
    if data.treatment.ar1 < 0:
        sizes = sizes[::-1]
    return data.readings.aligned(np.broadcast_to(sizes, (lines, pixels)))
