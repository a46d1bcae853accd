"""Chapter 3: the cantilever's thermal noise, and a signal's ratio to it."""

import math

import numpy as np

from spinlib.errors import InputError, check_seed
from spinlib.experiment import Array, Experiment
from spinlib.spin import K_B_AN_NM_PER_K

# A use's place in this list picks its stream, so a new one goes at the end.
_USES = (
    "chains",
    "spins",
    "orientations",
    "faults",
    "shifts",
    "directions",
    "noise",
    "flips",
    "laboratories",
)


def random_stream(seed: int, use: str) -> np.random.Generator:
    """Random numbers for one use of a seed, independent of those for any other use.

    Those for "chains" are NumPy's ``default_rng(seed)``.
    """
    return np.random.default_rng([check_seed(seed), _USES.index(use)])


def noise_density_aN2_per_nm2_Hz(experiment: Experiment) -> float:
    """Eq. (3.5) and Eq. (3.6): P = 2 kB T k / (π² f_c² τ_c x0p²), infinite for a tip at rest."""
    e = experiment
    if e.amplitude_nm == 0:
        return math.inf

    motion_nm2_Hz = (math.pi * 1e3 * e.f_c_kHz * e.amplitude_nm) ** 2 * e.ringdown_s
    return 2 * K_B_AN_NM_PER_K * e.temperature_K * e.spring_aN_per_nm / motion_nm2_Hz


def noise_aN_per_nm(experiment: Experiment) -> float:
    """Eq. (3.6): σ = sqrt(P / t_avg), the standard deviation of one pixel."""
    return math.sqrt(noise_density_aN2_per_nm2_Hz(experiment) / experiment.averaging_s)


def with_noise(dk_aN_per_nm: Array, experiment: Experiment, seed: int) -> Array:
    """The map plus Gaussian noise of the size that Eq. (3.6) gives."""
    sigma_aN_per_nm = noise_aN_per_nm(experiment)
    if math.isinf(sigma_aN_per_nm):
        raise InputError(
            "With amplitude_nm = 0 the noise is infinite. Give an amplitude, or leave the "
            "noise out with --no-noise (noise=False in Python)."
        )
    return random_stream(seed, "noise").normal(dk_aN_per_nm, sigma_aN_per_nm)


def peak_snr(dk_aN_per_nm: Array, experiment: Experiment) -> float:
    """The strongest pixel of a noise-free map over the noise of one pixel."""
    return float(np.abs(dk_aN_per_nm).max() / noise_aN_per_nm(experiment))


def total_snr(dk_aN_per_nm: Array, experiment: Experiment) -> float:
    """Eq. (3.7): sqrt(Σ Δk²) / σ, the SNR of a matched filter for the whole of a noise-free map."""
    return math.sqrt(np.square(dk_aN_per_nm).sum()) / noise_aN_per_nm(experiment)
