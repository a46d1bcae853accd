"""Maps of spins, with and without noise."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from spinlib.arrays import Array, as_spins
from spinlib.errors import InputError, check_seed, warn
from spinlib.experiment import Experiment, as_experiment
from spinlib.physics.forward import ForwardModel
from spinlib.physics.noise import noise_aN_per_nm
from spinlib.physics.visibility import doubts
from spinlib.scan import Scan

_model_of = lru_cache(maxsize=8)(ForwardModel)


def signal_map(spins_nm: ArrayLike, experiment: Experiment | None = None) -> Array:
    """The noise-free map Δk[y, x] in aN/nm, for spins (n, 3) in nm.

    Δk = p µe Σ R·W over the spins. It is negative on the rings.
    """
    return _model_of(as_experiment(experiment)).map(as_spins(spins_nm)).astype(np.float64)


def simulate(
    spins_nm: ArrayLike,
    experiment: Experiment | None = None,
    seed: int = 0,
    *,
    noise: bool = True,
    progress: bool = False,
) -> Scan:
    """A scan of the spins, with the cantilever's thermal noise drawn from `seed`.

    Warns about a spin that lies beyond the resonant slice or whose ring leaves the scan. With
    `progress`, long work shows a bar.
    """
    experiment, spins, seed = as_experiment(experiment), as_spins(spins_nm), check_seed(seed)
    model = _model_of(experiment)
    dk_aN_per_nm = np.zeros(model.shape)
    for spin_nm in tqdm(
        spins, "Simulating", unit=" spins", disable=not progress, delay=2, leave=False
    ):
        dk_aN_per_nm += model.ring(spin_nm)
    if noise:
        sigma_aN_per_nm = noise_aN_per_nm(experiment)
        if math.isinf(sigma_aN_per_nm):
            raise InputError(
                "With amplitude_nm = 0 the noise is infinite. Give an amplitude, or leave the "
                "noise out with --no-noise (noise=False in Python)."
            )
        dk_aN_per_nm += np.random.default_rng(seed).normal(0, sigma_aN_per_nm, dk_aN_per_nm.shape)
    for doubt in doubts(spins, experiment):
        warn(doubt)
    return Scan(dk_aN_per_nm, model.x_nm, model.y_nm, experiment, seed if noise else None)
