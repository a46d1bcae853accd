"""Spin noise in a map, against chapter 6's figure for spins on the axis."""

import numpy as np
import pytest

from spinlib import Experiment, simulate
from spinlib.lab.studies.costs import flip_noise_aN_per_nm, with_flips
from spinlib.noise import noise_aN_per_nm
from spinlib.spin_noise import SpinNoise


def test_spins_under_the_middle_pixel_give_the_noise_of_the_formula():
    e = Experiment(pixels=5)
    noise = flip_noise_aN_per_nm([[0, 0, -2]] * 100, e)
    assert noise[2, 2] == pytest.approx(SpinNoise.of(e, 100).noise_aN_per_nm(-2, e))
    assert noise[2, 2] == pytest.approx(0.10, abs=0.005) and noise[0, 0] < noise[2, 2]


def test_flips_are_independent_of_the_thermal_noise_of_the_same_seed():
    e = Experiment()
    sigma = noise_aN_per_nm(e)
    scan = with_flips(simulate(np.zeros((0, 3)), e, 3), np.full((128, 128), sigma), 3)
    assert scan.dk_aN_per_nm.std() == pytest.approx(np.sqrt(2) * sigma, rel=0.03)
