"""How much each spin of one map's fit is needed, to first order in all that could stand in."""

from dataclasses import replace

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import Fit, stiffened


class Evidence:
    """The covariance of each spin's unknowns and of its own amplitude, which comes last."""

    def __init__(self, fit: Fit) -> None:
        own = fit if fit.problem.each else replace(fit, problem=fit.problem.but(each=True))
        covariance = np.linalg.inv(stiffened(own.normal_equations()[0], 1e-7))
        amplitudes = fit.state.size + np.arange(len(fit))
        order = np.c_[np.arange(fit.spins.size).reshape(fit.spins.shape), amplitudes].ravel()
        self.covariance, self.each = covariance[np.ix_(order, order)], fit.spins.shape[1] + 1
        self.values = np.c_[np.zeros_like(fit.spins), fit.amplitudes[0]].ravel()
        self.amplitude_spreads = np.sqrt(np.abs(np.diag(covariance)[amplitudes]))

    @property
    def losses(self) -> Array:
        """The rise in χ² if each spin were removed and all others fitted again."""
        count, spins = self.values.size // self.each, np.arange(self.values.size // self.each)
        own = self.covariance.reshape(count, self.each, count, self.each)[spins, :, spins]
        values = self.values.reshape(count, self.each, 1)
        return (values * np.linalg.solve(own, values)).sum(axis=(1, 2))

    def remove(self, spin: int) -> None:
        """Condition on one spin's absence."""
        gone = np.arange(self.values.size) // self.each == spin
        link = self.covariance[np.ix_(~gone, gone)]
        gain = np.linalg.solve(self.covariance[np.ix_(gone, gone)], link.T).T
        self.values = self.values[~gone] - gain @ self.values[gone]
        self.covariance = self.covariance[np.ix_(~gone, ~gone)] - gain @ link.T


def prune(fit: Fit, least: float, most_spins: int) -> Fit:
    """Remove the least needed spin, again and again, while its evidence is under `least`.

    Two halves of one ring each stand in for the other, so this merges them too.
    """
    evidence, kept = Evidence(fit), list(range(len(fit)))
    while kept:
        losses = evidence.losses
        if losses.min() >= least and len(kept) <= most_spins:
            break
        evidence.remove(weakest := int(losses.argmin()))
        del kept[weakest]
    return fit if len(kept) == len(fit) else fit.but(fit.spins[kept])
