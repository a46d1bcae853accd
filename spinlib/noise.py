"""Chapter 3: the cantilever's noise, and a signal's ratio to it.

The paper's noise is thermal. The detector's and the surface's are zero unless they are stated.
"""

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
    """P of Eq. (3.6), from all sources. It is infinite for a tip at rest."""
    if experiment.amplitude_nm == 0:
        return math.inf
    return sum(noise_densities(experiment).values())


def noise_densities(experiment: Experiment) -> dict[str, float]:
    """Each source's share of P, in aN²/nm²/Hz, for a tip that swings."""
    e = experiment

    # An average over a time t has the variance S/2t, for a one-sided density S. So P is S/2.
    from_Hz2_per_Hz = e.dk_aN_per_nm_per_Hz**2 / 2
    return {
        "thermal": _thermal_aN2_per_nm2_Hz(e),
        "detector": from_Hz2_per_Hz * _detector_Hz2_per_Hz(e),
        "surface": from_Hz2_per_Hz * _surface_Hz2_per_Hz(e),
    }


def _thermal_aN2_per_nm2_Hz(e: Experiment) -> float:
    """Eq. (3.5) and Eq. (3.6): P = 2 kB T k / (π² f_c² τ_c x0p²)."""
    motion_nm2_Hz = (math.pi * 1e3 * e.f_c_kHz * e.amplitude_nm) ** 2 * e.ringdown_s
    return 2 * K_B_AN_NM_PER_K * e.temperature_K * e.spring_aN_per_nm / motion_nm2_Hz


def _detector_Hz2_per_Hz(e: Experiment) -> float:
    """The frequency noise f² Px / x_rms² that position noise Px gives, at the lock-in's f."""
    position_nm2_per_Hz = (1e-3 * e.detector_noise_pm_per_rtHz) ** 2
    return e.modulation_Hz**2 * position_nm2_per_Hz / (e.amplitude_nm**2 / 2)


def _surface_Hz2_per_Hz(e: Experiment) -> float:
    """The surface's frequency noise at the lock-in's frequency, and at the experiment's gap."""
    if e.surface_spectrum:
        mHz2_per_Hz = _measured_mHz_per_rtHz(e) ** 2
    else:
        fall = (e.surface_frequency_Hz / e.modulation_Hz) ** e.surface_frequency_power
        mHz2_per_Hz = e.surface_noise_mHz_per_rtHz**2 * fall
    return 1e-6 * mHz2_per_Hz * (e.surface_gap_nm / e.height_nm) ** e.surface_gap_power


def _measured_mHz_per_rtHz(e: Experiment) -> float:
    """Between the spectrum's rows it is a power law. Beyond them nothing is known."""
    f_Hz, densities = np.transpose(e.surface_spectrum)

    # A rate at either end is allowed, though rounding may put it a part in 1e9 outside.
    if not f_Hz[0] <= e.modulation_Hz * (1 + 1e-9) <= f_Hz[-1] * (1 + 2e-9):
        raise InputError(
            f"modulation_ms = {e.modulation_ms:g} switches at {e.modulation_Hz:.3g} Hz, but "
            f"surface_spectrum runs from {f_Hz[0]:g} to {f_Hz[-1]:g} Hz. Change one or the other."
        )
    return math.exp(np.interp(math.log(e.modulation_Hz), np.log(f_Hz), np.log(densities)))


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
