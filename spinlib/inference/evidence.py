"""How much each spin of a fit is needed, to first order in all that could stand in for it."""

import numpy as np

from spinlib.arrays import Array
from spinlib.inference.least_squares import Fit, fit_at, stiffened
from spinlib.inference.observed import Observed


def _covariance(data: Observed, fit: Fit) -> Array:
    """Of each spin's four parameters, amplitude last, for noise of unit variance."""
    return np.linalg.inv(stiffened(data.normal_equations(fit.spins_nm, fit.residual)[0], 1e-7))


def _losses(covariance: Array, values: Array) -> Array:
    count = len(values) // 4
    own = covariance.reshape(count, 4, count, 4)[np.arange(count), :, np.arange(count)]
    each = values.reshape(count, 4, 1)
    return (each * np.linalg.solve(own, each)).sum(axis=(1, 2))


def _values(fit: Fit) -> Array:
    return np.c_[np.zeros_like(fit.spins_nm), fit.amplitudes].ravel()


def evidence(data: Observed, fit: Fit) -> Array:
    """The rise in the sum of squares if each spin were removed and all others fitted again."""
    return _losses(_covariance(data, fit), _values(fit))


def amplitude_spreads(data: Observed, fit: Fit) -> Array:
    """The standard deviation of each spin's own amplitude, for noise of unit variance."""
    return np.sqrt(np.abs(np.diag(_covariance(data, fit))[3::4]))


def prune(data: Observed, fit: Fit, least: float, most_spins: int) -> Fit:
    """Remove the least needed spin, again and again, while its evidence is under `least`.

    Two halves of one ring each stand in for the other, so this merges them too.
    """
    covariance, values = _covariance(data, fit), _values(fit)
    kept = np.arange(len(fit))
    while kept.size:
        losses = _losses(covariance, values)
        if losses.min() >= least and kept.size <= most_spins:
            break
        gone = np.repeat(np.arange(kept.size) == losses.argmin(), 4)
        link = covariance[np.ix_(~gone, gone)]
        gain = np.linalg.solve(covariance[np.ix_(gone, gone)], link.T).T
        values = values[~gone] - gain @ values[gone]
        covariance = covariance[np.ix_(~gone, ~gone)] - gain @ link.T
        kept = kept[~gone[::4]]
    return fit if kept.size == len(fit) else fit_at(data, fit.spins_nm[kept], "each")
