"""How much each spin of a fit is needed, to first order in all that could stand in for it."""

from dataclasses import replace

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.solving import stiffened


class Evidence:
    """The Gaussian of each spin's unknowns and of its own strength, which comes after them.

    To remove a spin is to set its strength to zero, and to hold its other unknowns.
    """

    def __init__(self, fit: Fit) -> None:
        untied = fit if fit.problem.untied else replace(fit, problem=fit.problem.but(untied=True))
        gram, _ = untied.normal_equations()
        covariance = np.linalg.inv(stiffened(gram, 1e-7))

        of_spins = np.arange(fit.spins.size).reshape(fit.spins.shape)
        of_strengths = fit.state.size + np.arange(len(fit))
        order = np.column_stack([of_spins, of_strengths]).ravel()

        self.each = fit.spins.shape[1] + 1
        self.covariance = covariance[np.ix_(order, order)]
        self.values = np.column_stack([np.zeros_like(fit.spins), fit.strengths]).ravel()
        self.strength_sds = np.sqrt(np.abs(np.diag(covariance)[of_strengths]))

    @property
    def losses(self) -> Array:
        """The rise in χ² if each spin were removed and all others fitted again."""
        count = self.values.size // self.each
        blocks = self.covariance.reshape(count, self.each, count, self.each)
        own = blocks[range(count), :, range(count)]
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
    if not len(fit):
        return fit
    evidence = Evidence(fit)
    kept = list(range(len(fit)))
    while kept:
        losses = evidence.losses
        if losses.min() >= least and len(kept) <= most_spins:
            break
        weakest = int(losses.argmin())
        evidence.remove(weakest)
        del kept[weakest]
    return fit if len(kept) == len(fit) else fit.but(fit.spins[kept])
