"""The Cramér-Rao bound: the least scatter that an unbiased estimate of coordinates can have."""

import numpy as np
from numpy.typing import ArrayLike

from spinlib.arrays import Array, as_spins
from spinlib.experiment import Experiment, as_experiment
from spinlib.inference.least_squares import stiffened, tied
from spinlib.inference.observed import Observed
from spinlib.physics.forward import FINE_STEP, ForwardModel
from spinlib.threads import one_thread


def information_per_nm2(
    data: Observed, spins_nm: Array, free_amplitude: bool, linewidths: float = FINE_STEP
) -> Array:
    """Fisher's information on the 3n coordinates, for unit amplitude and noise of unit variance."""
    gram = data.normal_equations(spins_nm, data.values, linewidths)[0]
    gram = tied(tied(gram, "common").T, "common")
    link = gram[:-1, -1]
    return gram[:-1, :-1] - free_amplitude * np.outer(link, link) / (gram[-1, -1] + 1e-100)


def covariance_nm2(
    spins_nm: Array, model: ForwardModel, *, nuisance: bool = False, linewidths: float = FINE_STEP
) -> Array:
    """The bound as a matrix (3n, 3n). With `nuisance`, amplitude and background are unknown too.

    For `linewidths`, see `ForwardModel.slopes`.
    """
    with one_thread(), np.errstate(invalid="ignore"):  # a tip at rest has infinite noise
        blank = Observed(model, np.zeros(model.shape), fit_plane=nuisance)
        information = information_per_nm2(blank, spins_nm, nuisance, linewidths)
        return np.linalg.inv(stiffened(information)) * model.noise_aN_per_nm**2


def cramer_rao_nm(
    spins_nm: ArrayLike, experiment: Experiment | None = None, *, nuisance: bool = False
) -> Array:
    """The bound on the standard deviation of each coordinate (n, 3), σ sqrt(diag (JᵀJ)⁻¹).

    J holds the map's derivatives by the coordinates. With `nuisance`, the amplitude and a
    background plane count as unknown too. A spin that leaves no trace gets a huge bound.
    """
    spins, model = as_spins(spins_nm), ForwardModel(as_experiment(experiment), tabulate=False)
    return np.sqrt(np.diag(covariance_nm2(spins, model, nuisance=nuisance))).reshape(-1, 3)


def distance_sd_nm(spins_nm: Array, covariance: Array) -> Array:
    """The standard deviation of each pair's distance, in the order of ``np.triu_indices``."""
    count = len(spins_nm)
    i, j = np.triu_indices(count, 1)
    blocks = covariance.reshape(count, 3, count, 3)
    relative = blocks[i, :, i] + blocks[j, :, j] - blocks[i, :, j] - blocks[j, :, i]
    along = spins_nm[i] - spins_nm[j]
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-100
    return np.sqrt(np.einsum("pa,pab,pb->p", along, relative, along))
