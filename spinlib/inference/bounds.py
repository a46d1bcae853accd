"""The Cramér-Rao bound: the least scatter that an unbiased estimate of coordinates can have.

For real labels it counts the unknown orientations, with their prior as a Gaussian.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spinlib.arrays import Array, as_spins
from spinlib.experiment import Experiment, as_experiment
from spinlib.inference.fit.least_squares import Fit
from spinlib.inference.fit.observed import Observed, Treatment
from spinlib.inference.fit.problem import Problem
from spinlib.physics.forward import ForwardModel
from spinlib.physics.labels import oriented
from spinlib.physics.modulation import lock_in_cost
from spinlib.physics.ring import POSE
from spinlib.threads import one_thread

_ANYWHERE_NM = 1e9


def place_covariance(fit: Fit, precision: Array, angles_known: bool = False) -> Array:
    """Of the 3n coordinates, from the precision of a fit's whole state."""
    column = np.full(fit.state.size, -1)
    column[: fit.spins.size] = np.tile(np.arange(fit.spins.shape[1]), len(fit))
    kept = (column < 3) | (not angles_known)
    places = np.isin(column[kept], (0, 1, 2))
    return np.linalg.inv(precision[np.ix_(kept, kept)])[np.ix_(places, places)]


def blank_fit(
    spins: Array,
    models: Sequence[ForwardModel],
    noises_aN_per_nm: Sequence[float],
    nuisance: bool,
) -> Fit:
    """The spins as a perfect fit to one map by each model, with unknown shifts between them.

    With `nuisance`, amplitudes and planes are unknown too.
    """
    treatment, amplitude = (Treatment(), None) if nuisance else (Treatment(degree=-1), 1.0)
    maps = tuple(
        Observed(model, np.zeros(model.shape), treatment, amplitude, min(noise, 1e100))
        for model, noise in zip(models, noises_aN_per_nm, strict=True)
    )
    free = np.zeros((len(maps), len(POSE)), bool)
    free[1:, :3] = True
    problem = Problem(maps, _ANYWHERE_NM * np.array([[-1.0] * 3, [1] * 3]), free)
    blanks = tuple(data.values for data in maps)
    return Fit(problem, spins, np.zeros(free.shape), np.ones((len(maps), len(spins))), blanks)


def cramer_rao_nm(
    spins_nm: ArrayLike,
    experiment: Experiment | Sequence[Experiment] | None = None,
    *,
    nuisance: bool = False,
    orientations_deg: ArrayLike | None = None,
    seed: int = 0,
    lock_in: bool = False,
    distances: bool = False,
) -> Array:
    """The bound on the standard deviation of each coordinate (n, 3), σ sqrt(diag (JᵀJ)⁻¹).

    J holds the map's derivatives by the unknowns. A spin that leaves no trace gets a huge bound.

    Args:
        spins_nm: The spins, (n, 3).
        experiment: One, or a list of them for maps that are fitted together.
        nuisance: Whether the amplitude and a background plane count as unknown too.
        orientations_deg: θ and φ (n, 2) of real labels. By default they are drawn from `seed`.
        seed: See above.
        lock_in: Whether to count the lock-in's share of the signal and the cost of switching the
            bursts on and off, as the planner does. The paper's noise, and `simulate`'s, do not.
        distances: Return the bound on each pair's distance instead, as 1-2, 1-3, ..., 2-3, ...
    """
    listed = experiment if isinstance(experiment, list | tuple) and experiment else [experiment]
    models = [ForwardModel(as_experiment(e), tabulate=False) for e in listed]
    spins = oriented(as_spins(spins_nm), orientations_deg, models[0].experiment, seed)
    noises = [m.noise_aN_per_nm * (lock_in_cost(m.experiment) if lock_in else 1) for m in models]
    with one_thread():
        fit = blank_fit(spins, models, noises, nuisance)
        covariance = place_covariance(fit, fit.precision())
    if distances:
        return distance_sd_nm(spins[:, :3], covariance)
    return np.sqrt(np.diag(covariance)).reshape(-1, 3)


def distance_sd_nm(spins_nm: Array, covariance: Array) -> Array:
    """The standard deviation of each pair's distance, in the order of ``np.triu_indices``."""
    count = len(spins_nm)
    i, j = np.triu_indices(count, 1)
    blocks = covariance.reshape(count, 3, count, 3)
    relative = blocks[i, :, i] + blocks[j, :, j] - blocks[i, :, j] - blocks[j, :, i]
    along = spins_nm[i] - spins_nm[j]
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-100
    return np.sqrt(np.abs(np.einsum("pa,pab,pb->p", along, relative, along)))
