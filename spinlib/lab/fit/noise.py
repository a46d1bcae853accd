"""How large a map's noise is, and whether what a fit leaves is noise at all."""

import numpy as np
from scipy.special import ndtri

from spinlib.experiment import Array
from spinlib.lab.measurement.tips import Tips

CHANCE_SIGMAS = 5.0


def robust_sd(values: Array) -> float:
    """The standard deviation of Gaussian values about zero, from their median size; or 0."""
    if not values.size:
        return 0.0
    return float(np.median(np.abs(values)) / ndtri(0.75))


def step_noise(tips: Tips, values: Array) -> float:
    """The noise from differences between neighbours, in which rings count for little; or 0."""
    (these, those), *_ = tips.neighbouring(values).values()
    steps = these - those
    return robust_sd(steps[~np.isnan(steps)]) / 2**0.5


def correlations(tips: Tips, residual: Array, taken: float) -> dict[str, float]:
    """Between neighbours, for each of `Tips.neighbouring` in which it is beyond chance.

    `taken` is the share of the map's freedom that went to its background. That leaves white noise
    anticorrelated, by up to as much.
    """
    values = residual / (np.sqrt(np.nanmean(residual**2)) or 1)

    found = {}
    for way, (these, those) in tips.neighbouring(values).items():
        products = these * those
        pairs = np.isfinite(products).sum()
        total = np.nansum(products)
        if max(total, -total - taken * pairs) > CHANCE_SIGMAS * np.sqrt(pairs):
            found[way] = float(total / pairs)
    return found
