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

from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import Fit, refine, stiffened

_CURVATURE_STEP = 0.5  # linewidths
_MOST_STEPS, _MOST_MT = 8, 2.0
_GROWTH_LIMITS = -math.log(4), math.log(4)  # a step may at most halve or double the linewidth


class BroadeningStep(NamedTuple):
    """To first order, the best variance of the broadening with all else free, and its error.

    The fit's state follows a change in that variance by `slopes`.
    """

    now_mT2: float
    best_mT2: float
    sd_mT2: float
    slopes: Array

    def draws_mT2(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Of the variance, which cannot be negative."""
        middle = max(self.best_mT2, 0) / self.sd_mT2
        return self.sd_mT2 * (middle + ndtri(rng.uniform(ndtr(-middle), 1, shape))).clip(0)


def at_broadening(fit: Fit, broadening_mT: float) -> Fit:
    """The same spins in one map, with lines of another width."""
    return fit.but(maps=(fit.data.but(model=fit.data.model.broadened(broadening_mT)),))


def _slope(fit: Fit, m: int) -> Array:
    """Of map m by the variance, flat. A change of depth stands in for one of the offset."""
    data, model = fit.problem.maps[m], fit.problem.maps[m].model
    deeper = np.eye(fit.poses.shape[1])[2] * _CURVATURE_STEP * model.sharpness_nm[2]
    poses = fit.poses[m] + np.outer([-1, 0, 1], deeper)
    below, middle, above = (model.map(fit.spins, pose, fit.amplitudes[m]) for pose in poses)
    return (
        data.flatten(below + above - 2 * middle) / (_CURVATURE_STEP * model.linewidth_mT) ** 2 / 2
    )


def broadening_step(fit: Fit, m: int = 0) -> BroadeningStep:
    """For map m. The ratio of the step to its error is Rao's score test of the present width."""
    slope, noises = _slope(fit, m), fit.noises
    gram, gradient = fit.normal_equations()
    maps = (d.but(noise_aN_per_nm=noise) for d, noise in zip(fit.problem.maps, noises, strict=True))
    as_residuals = tuple(slope if k == m else 0 * r for k, r in enumerate(fit.residuals))
    probe = replace(fit, problem=fit.problem.but(maps=tuple(maps)), residuals=as_residuals)
    link = probe.normal_equations()[1]  # the slope's product with each of the others
    link[: fit.state.size] -= fit.unknowns.pull(fit.state)
    follows = -np.linalg.solve(stiffened(gram), link)
    information = max(slope @ slope / noises[m] ** 2 + link @ follows, _MOST_MT**-4)
    change_mT2 = (slope @ fit.residuals[m] / noises[m] ** 2 + gradient @ follows) / information
    now_mT2 = fit.problem.maps[m].model.experiment.broadening_mT ** 2
    slopes = follows[: fit.state.size]
    return BroadeningStep(now_mT2, now_mT2 + change_mT2, information**-0.5, slopes)


def with_best_broadening(fit: Fit) -> Fit:
    """Step to within an error bar of the best. χ² is nearly a parabola in the width's log."""
    for _ in range(_MOST_STEPS if len(fit) else 0):
        step, whole_mT2 = broadening_step(fit), fit.data.model.linewidth_mT**2
        if abs(max(step.best_mT2, 0) - step.now_mT2) < step.sd_mT2:
            break
        growth = np.clip((step.best_mT2 - step.now_mT2) / whole_mT2, *_GROWTH_LIMITS)
        next_mT2 = np.clip(step.now_mT2 + whole_mT2 * math.expm1(growth), 0, _MOST_MT**2)
        trial = refine(at_broadening(fit, math.sqrt(next_mT2)))
        if not len(trial) or trial.chi2(fit.noises) >= fit.chi2(fit.noises):
            break
        fit = trial
    return fit
