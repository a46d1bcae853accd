"""Maps that carry the noise of the spins' own flips, as well as the cantilever's."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from spinlib.arrays import Array, as_spins
from spinlib.experiment import Experiment
from spinlib.physics.constants import MU_E_AN_NM_PER_MT
from spinlib.physics.geometry import weight_mT_per_nm2
from spinlib.physics.spin_noise import SpinNoise
from spinlib.scan import Scan, pixel_centres_nm


def flip_noise_aN_per_nm(spins_nm: ArrayLike, experiment: Experiment) -> Array:
    """The standard deviation [y, x] that flips add: µe sqrt(Σ W² var), summed over the spins.

    Every spin fluctuates as it would at equilibrium, whether or not the slice passes through it.
    """
    tip_nm = pixel_centres_nm(experiment)
    squares = np.zeros((tip_nm.size, tip_nm.size))
    for x, y, z in as_spins(spins_nm):
        squares += weight_mT_per_nm2(x - tip_nm, y - tip_nm[:, None], z, experiment) ** 2
    return MU_E_AN_NM_PER_MT * math.sqrt(SpinNoise.of(experiment, 1).variance) * np.sqrt(squares)


def with_flips(scan: Scan, noise_aN_per_nm: Array, seed: int) -> Scan:
    """The scan with that noise added. A pixel lasts many T1, so it is Gaussian and independent."""
    flips = np.random.default_rng([seed, 2]).normal(0, noise_aN_per_nm)
    return dataclasses.replace(scan, dk_aN_per_nm=scan.dk_aN_per_nm + flips)
