"""The cantilever's thermal noise, and the frequency shift that stands for a force gradient."""

import math

from spinlib.arrays import Values
from spinlib.experiment import Experiment
from spinlib.physics.constants import K_B_AN_NM_PER_K


def noise_density_aN2_per_nm2_Hz(experiment: Experiment) -> float:
    """P = 2 kB T k / (π² f_c² τ_c x0p²). A tip at rest has no frequency to read: P is infinite."""
    e = experiment
    if e.amplitude_nm == 0:
        return math.inf
    motion = (math.pi * 1e3 * e.f_c_kHz * e.amplitude_nm) ** 2 * e.ringdown_s
    return 2 * K_B_AN_NM_PER_K * e.temperature_K * e.spring_aN_per_nm / motion


def noise_aN_per_nm(experiment: Experiment) -> float:
    """The standard deviation of one pixel, σ = sqrt(P / T_avg)."""
    return math.sqrt(noise_density_aN2_per_nm2_Hz(experiment) / experiment.averaging_s)


def frequency_shift_Hz(dk_aN_per_nm: Values, experiment: Experiment) -> Values:
    """Δf = f_c Δk / 2k."""
    return dk_aN_per_nm / experiment.dk_aN_per_nm_per_Hz
