"""Error bars from smoothed rings, for sharp lines under a roughly known apparatus.

Most of a sharp ring's information is in the few readings on its edges. Given a score of further
unknowns, a fit can slide each part of an edge on to whichever readings the noise favours. So χ² has
many minima of nearly the same depth, and the curvature of one promises too much. Slopes are then
taken across the distance over which those minima lie, and give the curvature of their envelope.
"""

import math

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import Fit
from spinlib.maps import FINE_STEP

_MOST_LINEWIDTHS = 4.0  # Beyond this a ring's edges are no longer told apart.


def smoothing_linewidths(fit: Fit, rough_count: int) -> float:
    """Across which to take slopes, for a fit in which so many rough unknowns are held.

    The truth lies about √k error bars from the best fit of k unknowns, and a difference across ±w
    blurs by w/√3. A label's lines are broad already, and a campaign's points lie only on the edges,
    so neither is smoothed.
    """
    if not rough_count or fit.problem.has_angles or fit.problem.is_one_run:
        return FINE_STEP
    size = fit.spins.size
    sds_linewidths = (_sds(fit, FINE_STEP) / fit.steps)[:size].reshape(fit.spins.shape)
    typical = np.median(sds_linewidths, axis=0).max()
    return float(np.clip(math.sqrt(3 * rough_count) * typical, FINE_STEP, _MOST_LINEWIDTHS))


def spread_out(states: Array, fit: Fit, linewidths: float) -> Array:
    """Draws (chain, draw, unknown), each unknown spread at least as widely as those slopes say."""
    if linewidths == FINE_STEP:
        return states
    mean = states.mean(axis=(0, 1))
    factors = _sds(fit, linewidths) / (states.std(axis=(0, 1)) + 1e-300)
    spread = mean + np.maximum(factors, 1) * (states - mean)
    return np.clip(spread, fit.priors.low, fit.priors.high)


def _sds(fit: Fit, linewidths: float) -> Array:
    return np.sqrt(np.abs(np.diag(np.linalg.inv(fit.precision(linewidths)))))
