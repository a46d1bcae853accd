"""The Gaussian of the held unknowns, with all the others free to follow them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.fit.held import Doubt, Held, Slope
from spinlib.lab.fit.least_squares import Fit, downhill
from spinlib.lab.fit.posed import Posed
from spinlib.lab.fit.solving import stiffened
from spinlib.lab.fit.unknowns import Prior
from spinlib.maps import FINE_STEP

_MEASURED = 3.0
_MOST_STEPS = 8


class Joint:
    """The `mean` and `covariance` of the changes in a fit's `held` unknowns.

    Changes t move the fit's state, and then its free amplitudes, by `slopes`·t + `bends`·t².

    The maps say little about most of an experiment's parameters, and that little rests on details
    of the line's shape. So where one is in doubt, a prior stands as it is, unless the maps measure
    its unknown three times as well.

    The maps' information comes from slopes across so many `linewidths`.
    """

    def __init__(self, fit: Fit, held: Sequence[Held], linewidths: float = FINE_STEP) -> None:
        self.fit = fit
        self.held = list(held)
        self.linewidths = linewidths
        self.priors = Prior.of_all([unknown.prior(fit) for unknown in held])

        posed = [unknown for unknown in held if isinstance(unknown, Posed)]
        assert self.held[: len(posed)] == posed, "those of the poses come first"
        effects = [unknown.slope(fit) for unknown in held[len(posed) :]]
        gram, gradient = _equations(fit, posed, effects, FINE_STEP)
        if linewidths != FINE_STEP:  # Only the information is smoothed, and not the gradient.
            gram, _ = _equations(fit, posed, effects, linewidths)
        others = gradient.size - len(held)
        link = gram[:others, others:]
        follow = -np.linalg.solve(stiffened(gram[:others, :others]), link)

        self.slopes = follow.copy()
        self.bends = np.zeros_like(follow)
        for k, effect in enumerate(effects, len(posed)):
            self.slopes[:, k] += effect.carried
            self.bends[:, k] = effect.bend

        information = gram[others:, others:] + link.T @ follow
        pull = gradient[others:] + gradient[:others] @ follow
        self._weigh(information, pull)

    def _weigh(self, information: Array, pull: Array) -> None:
        """Combine the priors with the maps' information, in the directions that they measure."""
        sds = self.priors.precision**-0.5
        strengths, directions = np.linalg.eigh(information * np.outer(sds, sds))
        has_doubts = any(isinstance(unknown, Doubt) for unknown in self.held)
        is_measured = strengths > (_MEASURED**2 if has_doubts else 0)
        strengths = strengths * is_measured
        measured = directions[:, is_measured]

        own_pull = measured @ measured.T @ (pull * sds) + self.priors.pull(0 * sds) * sds
        covariance = (directions / (1 + strengths)) @ directions.T
        self.mean = sds * (covariance @ own_pull)
        self.covariance = covariance * np.outer(sds, sds)
        self._whiten = np.sqrt(1 + strengths)[:, None] * directions.T / sds

    def chi2(self, changes: Array) -> float:
        """The square of the number of error bars in some changes."""
        return float(np.square(self._whiten @ changes).sum())

    @property
    def best(self) -> Array:
        """The `mean`, within the priors' bounds."""
        return np.clip(self.mean, self.priors.low, self.priors.high)

    @property
    def root(self) -> Array:
        """The lower triangular root of the covariance. Column k is what unknown k adds to those
        before it.
        """
        sds = np.sqrt(np.diag(self.covariance))
        return sds[:, None] * np.linalg.cholesky(stiffened(self.covariance / np.outer(sds, sds)))

    def draws(self, shape: tuple[int, ...], rng: Generator) -> Array:
        """Of the changes (*shape, held). Each in turn is drawn within its prior's bounds."""
        root = self.root
        changes = np.tile(self.best, (*shape, 1))
        for k in range(len(self.held)):
            ends = [(end[k] - changes[..., k]) / root[k, k] for end in self.priors[:2]]
            normals = ndtri(rng.uniform(*ndtr(ends)))
            changes += normals[..., None] * root[:, k]
        return changes

    def moves(self, changes: Array) -> Array:
        """How far drawn changes move the state and the free amplitudes, (*shape, unknowns)."""
        squares = changes**2 - np.diag(self.covariance)  # So the bends do not move the mean.
        return changes @ self.slopes.T + squares @ self.bends.T


def _equations(
    fit: Fit, posed: list[Posed], effects: list[Slope], linewidths: float
) -> tuple[Array, Array]:
    """A fit's normal equations, followed by those of the held unknowns without their priors."""
    further = [effect.maps for effect in effects]
    if not posed:
        return fit.normal_equations(linewidths, further)

    unknowns = fit.problem.pose_unknowns(one.key for one in posed)
    freed = replace(fit, problem=fit.problem.but(free=fit.problem.free + unknowns))
    gram, gradient = map(np.copy, freed.normal_equations(linewidths, further))

    own = np.arange(fit.state.size, freed.state.size)
    gram[own, own] -= freed.priors.precision[own]
    gradient[own] -= freed.priors.pull(freed.state)[own]

    order = np.insert(
        np.delete(np.arange(gradient.size), own), own[0] + len(fit.free_amplitudes), own
    )
    return gram[np.ix_(order, order)], gradient[order]


def at_best(fit: Fit, held: Sequence[Held]) -> Joint:
    """After steps that bring a fit's held unknowns within an error bar of their best values."""
    joint = Joint(fit, held)
    for _ in range(_MOST_STEPS):
        if joint.chi2(joint.best) < 1:
            break
        better = _stepped(joint)
        if better is None:
            break
        joint = Joint(*better)
    return joint


def _stepped(joint: Joint) -> tuple[Fit, list[Held]] | None:
    """After the Gauss-Newton step, or a shorter one, if any lowers χ²."""
    longest = np.array([unknown.longest_step for unknown in joint.held])
    step = np.clip(joint.best, -longest, longest)

    for changes in (step, step / 3):
        with suppress(InputError):  # The step may leave a parameter's range.
            fit = joint.fit
            held = []
            for unknown, change in zip(joint.held, changes.tolist(), strict=True):
                fit, unknown = unknown.moved(fit, change) if change else (fit, unknown)
                held.append(unknown)

            fit = downhill(fit)
            prior_rise = joint.priors.chi2(changes) - joint.priors.chi2(0 * changes)
            if fit.excess(joint.fit) + prior_rise < 0:
                return fit, held
    return None
