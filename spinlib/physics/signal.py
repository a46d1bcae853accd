"""Maps of spins, with and without noise."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from spinlib.arrays import Array, as_spins
from spinlib.errors import InputError, check_seed, warn
from spinlib.experiment import Experiment, as_experiment
from spinlib.physics.faults import Faults, as_faults, distorted_ring, misread
from spinlib.physics.forward import ForwardModel
from spinlib.physics.labels import oriented
from spinlib.physics.noise import noise_aN_per_nm
from spinlib.physics.visibility import doubts
from spinlib.progress import progress_bar
from spinlib.scan import Scan

_model_of = lru_cache(maxsize=8)(ForwardModel)


def signal_map(
    spins_nm: ArrayLike,
    experiment: Experiment | None = None,
    *,
    orientations_deg: ArrayLike | None = None,
    seed: int = 0,
) -> Array:
    """The noise-free map Δk[y, x] in aN/nm, for spins (n, 3) in nm.

    Δk = p µe Σ R·W over the spins. It is negative on the rings. For real labels,
    `orientations_deg` (n, 2) holds θ and φ, the field's direction in each label's frame. Those
    not given, or NaN, are drawn from `seed`.
    """
    experiment = as_experiment(experiment)
    spins = oriented(as_spins(spins_nm), orientations_deg, experiment, seed)
    return _model_of(experiment).map(spins).astype(np.float64)


def simulate(
    spins_nm: ArrayLike,
    experiment: Experiment | None = None,
    seed: int = 0,
    *,
    noise: bool = True,
    progress: bool = False,
    orientations_deg: ArrayLike | None = None,
    faults: Faults | Mapping[str, float] | None = None,
) -> Scan:
    """A scan of the spins, with the cantilever's thermal noise drawn from `seed`.

    Warns about a spin that lies beyond the resonant slice or whose ring leaves the scan. With
    `progress`, long work shows a bar. `orientations_deg` is as in `signal_map`. The scan keeps no
    record of its `faults`.
    """
    experiment, spins, seed = as_experiment(experiment), as_spins(spins_nm), check_seed(seed)
    spins, faults = oriented(spins, orientations_deg, experiment, seed), as_faults(faults)
    model, fault_rng = _model_of(experiment), np.random.default_rng([seed, 3])
    jump_at = fault_rng.uniform(1 / 3, 2 / 3)
    dk_aN_per_nm = np.zeros(model.shape)
    for spin in progress_bar(progress, "Simulating", "spins", spins, delay=2):
        dk_aN_per_nm += distorted_ring(model, spin, faults, jump_at)
    if noise:
        sigma_aN_per_nm = noise_aN_per_nm(experiment)
        if math.isinf(sigma_aN_per_nm):
            raise InputError(
                "With amplitude_nm = 0 the noise is infinite. Give an amplitude, or leave the "
                "noise out with --no-noise (noise=False in Python)."
            )
        dk_aN_per_nm += np.random.default_rng(seed).normal(0, sigma_aN_per_nm, dk_aN_per_nm.shape)
    dk_aN_per_nm = misread(dk_aN_per_nm, model.x_nm[1] - model.x_nm[0], faults, fault_rng)
    for doubt in doubts(spins, experiment):
        warn(doubt)
    return Scan(dk_aN_per_nm, model.x_nm, model.y_nm, experiment, seed if noise else None)
