from dataclasses import replace

import numpy as np
import pytest

from spinlib import Experiment, noise
from spinlib.spin_noise import SpinNoise


def test_thermal_noise():
    assert noise.noise_density_aN2_per_nm2_Hz(Experiment()) == pytest.approx(1.150e-2, rel=1e-3)
    assert noise.noise_aN_per_nm(Experiment()) == pytest.approx(0.0619, abs=5e-5)


@pytest.mark.parametrize(("readings", "wait"), [(1, 0.1), (7, 2.0), (300, 0.118), (50, 1e-4)])
def test_the_exact_variance_against_the_double_sum(readings, wait):
    i = np.arange(readings)
    expected = 3 * (1 - 0.4**2) * np.exp(-wait * np.abs(i - i[:, None])).mean()
    assert SpinNoise(3, readings, 0.4, wait).variance == pytest.approx(expected)


def test_the_papers_pixel():
    pixel = SpinNoise.of(Experiment(), 2)
    assert pixel.snr == pytest.approx(22, abs=0.5)
    expected = 9.28476 * 0.0387892 * 2 * 0.4221 / pixel.snr
    assert pixel.noise_aN_per_nm(0, Experiment()) == pytest.approx(expected, rel=1e-3)
    assert pixel.approximate_variance == pytest.approx(pixel.variance, rel=0.002)


@pytest.mark.parametrize("case", [SpinNoise(1, 5, 0.42, 0.3), SpinNoise(4, 200, 0.8, 0.1)])
def test_simulated_flips_give_the_variance_and_refute_independent_readings(case):
    variance, error = case.simulated_variance(2000, seed=0)
    independent = case.spins * (1 - case.polarisation**2) / case.readings
    assert abs(variance - case.variance) < 4 * error < abs(variance - independent)


def test_the_quick_variance_is_that_of_the_readings_themselves():
    pixel = replace(SpinNoise.of(Experiment(), 3), readings=300)
    means = pixel.flips(20, np.random.default_rng(1)).mean(axis=1)
    assert pixel.simulated_variance(20, 1)[0] == pytest.approx(means.var(ddof=1))
