"""Fit the Gaussian broadening of a map's lines, which nobody has measured for a frozen label.

Each width needs tables of its own, so it is no row of the `Problem`. It takes Gauss-Newton steps
between fits of the rest, and its error is added to the chains' draws afterwards. Its slope needs no
new table: by the heat equation, the slope of a line by its variance is half its curvature.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from spinlib.experiment import Array, Values
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.least_squares import Fit, refine, stiffened

_CURVATURE_STEP = 0.5  # linewidths
_MOST_STEPS, _MOST_MT = 8, 2.0
_MOST_GROWTH = math.log(4)  # a step may at most halve or double the linewidth


class BroadeningStep(NamedTuple):
    """To first order, the best `growth` of a map's lines with all else free, and its error.

    Growth is the log of the ratio by which the whole linewidth's square changes, in which χ² is
    nearly a parabola. The fit's state, and then any free amplitudes, follow it by `slopes`.
    """

    model: ForwardModel
    growth: float
    sd: float
    slopes: Array

    def growth_to(self, broadening_mT: float) -> float:
        """The growth that gives this broadening."""
        change_mT2 = broadening_mT**2 - self.model.experiment.broadening_mT**2
        return math.log(max(1 + change_mT2 / self.model.linewidth_mT**2, 1e-9))

    def broadening_mT(self, growth: Values) -> Array:
        """The inverse of `growth_to`."""
        change_mT2 = self.model.linewidth_mT**2 * np.expm1(growth)
        return np.sqrt(np.clip(self.model.experiment.broadening_mT**2 + change_mT2, 0, _MOST_MT**2))

    def draws(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Of the growth, which cannot take the broadening below zero."""
        middle = max(self.growth, least := self.growth_to(0))
        return middle + self.sd * ndtri(rng.uniform(ndtr((least - middle) / self.sd), 1, shape))


def at_broadening(fit: Fit, broadening_mT: float) -> Fit:
    """The same spins, with lines of another width in every map."""
    maps = (data.but(model=data.model.broadened(broadening_mT)) for data in fit.problem.maps)
    return fit.but(maps=tuple(maps))


def _slope(fit: Fit, m: int) -> Array:
    """Of map m by the growth, flat. A change of depth stands in for one of the offset."""
    data, model = fit.problem.maps[m], fit.problem.maps[m].model
    deeper = np.eye(fit.spins.shape[1])[2] * _CURVATURE_STEP * model.sharpness_nm[2]
    below, middle, above = (
        model.map(fit.spins + way * deeper, fit.poses[m], fit.amplitudes[m]) for way in (-1, 0, 1)
    )
    return data.flatten(below + above - 2 * middle) / (2 * _CURVATURE_STEP**2)


def broadening_step(fit: Fit, only: int | None = None) -> BroadeningStep:
    """For a width that all maps share, or for `only` one's own.

    The ratio of the step to its error is Rao's score test of the present width.
    """
    noises, each = fit.noises, enumerate(fit.residuals)
    slopes = tuple(_slope(fit, m) if only in (None, m) else 0 * left for m, left in each)
    gram, gradient = fit.normal_equations()
    maps = (d.but(noise_aN_per_nm=noise) for d, noise in zip(fit.problem.maps, noises, strict=True))
    probe = replace(fit, problem=fit.problem.but(maps=tuple(maps)), residuals=slopes)
    link = probe.normal_equations()[1].copy()  # the slope's product with each of the others
    link[: fit.state.size] -= fit.unknowns.pull(fit.state)
    follows = -np.linalg.solve(stiffened(gram), link)
    information = max(probe.squares @ noises**-2 + link @ follows, _MOST_GROWTH**-2)
    pull = np.array(list(map(np.dot, slopes, fit.residuals))) @ noises**-2 + gradient @ follows
    model = fit.problem.maps[only or 0].model
    return BroadeningStep(model, pull / information, information**-0.5, follows)


def with_best_broadening(fit: Fit) -> Fit:
    """The fit, after steps that bring its maps' broadening within an error bar of the best."""
    for _ in range(_MOST_STEPS if len(fit) else 0):
        step = broadening_step(fit)
        growth = np.clip(max(step.growth, step.growth_to(0)), -_MOST_GROWTH, _MOST_GROWTH)
        if abs(growth) < step.sd:
            break
        trial = refine(at_broadening(fit, float(step.broadening_mT(growth))))
        if not len(trial) or trial.chi2(fit.noises) >= fit.chi2(fit.noises):
            break
        fit = trial
    return fit
