"""What it costs to reconstruct with a slightly wrong idea of the tip, or of the spin's response."""

import warnings

import numpy as np
from scipy.spatial.distance import pdist

from spinlib.arrays import Array
from spinlib.errors import SpinlibWarning
from spinlib.experiment import Experiment
from spinlib.inference.reconstruct import reconstruct
from spinlib.inference.result import Reconstruction
from spinlib.physics.noise import noise_aN_per_nm
from spinlib.physics.signal import simulate
from spinlib.studies.trials import pair_up


def noise_free_fit(spins_nm: Array, true: Experiment, believed: Experiment) -> Reconstruction:
    """Fit a map without noise, so that all of the error in ``best_nm`` is the wrong belief's."""
    with warnings.catch_warnings(action="ignore", category=SpinlibWarning):
        scan, noise = simulate(spins_nm, true, noise=False), noise_aN_per_nm(true)
        return reconstruct(
            scan, believed, len(spins_nm), noise_aN_per_nm=noise, sign=1, draws=8, faults=False
        )


def calibration_errors_nm(
    spins_nm: Array, experiment: Experiment, name: str, fraction: float
) -> tuple[Array, Array]:
    """Errors in coordinates (n, 3) and distances, if parameter `name` is believed too large."""
    believed = experiment.replace(**{name: getattr(experiment, name) * (1 + fraction)})
    best_nm = noise_free_fit(spins_nm, experiment, believed).best_nm
    order, _ = pair_up(best_nm - best_nm.mean(axis=0), spins_nm - spins_nm.mean(axis=0))
    return best_nm[order] - spins_nm, np.subtract(pdist(best_nm[order]), pdist(spins_nm))
