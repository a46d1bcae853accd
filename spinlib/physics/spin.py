"""Closed forms for one spin: polarisation, saturation, Torrey's burst and the paper's lineshape.

R is the cycle-averaged change of magnetisation relative to equilibrium; -1 is full saturation.
"""

import cmath
import math
from typing import Any

from spinlib.arrays import Values
from spinlib.experiment import Experiment
from spinlib.physics.constants import (
    GAMMA_GHZ_PER_MT,
    GAMMA_RAD_PER_US_MT,
    HBAR_AN_NM_US,
    K_B_AN_NM_PER_K,
    MU_E_AN_NM_PER_MT,
)


def resonance_field_mT(experiment: Experiment) -> float:
    """The total field at which a spin is in resonance with the microwaves."""
    return experiment.f_mw_GHz / GAMMA_GHZ_PER_MT


def polarisation(field_mT: float, temperature_K: float) -> float:
    """p = tanh(ħγB / 2 kB T)."""
    splitting_aN_nm = HBAR_AN_NM_US * GAMMA_RAD_PER_US_MT * field_mT
    return math.tanh(splitting_aN_nm / (2 * K_B_AN_NM_PER_K * temperature_K))


def moment_aN_nm_per_mT(experiment: Experiment) -> float:
    """The equilibrium moment p µe of a spin in the resonant slice."""
    field_mT = resonance_field_mT(experiment)
    return polarisation(field_mT, experiment.temperature_K) * MU_E_AN_NM_PER_MT


def lorentzian(offset_mT: Values, height: float, halfwidth_mT: float) -> Values:
    """height · b² / (ΔB² + b²)."""
    return height * halfwidth_mT**2 / (offset_mT**2 + halfwidth_mT**2)


def saturation_parameter(experiment: Experiment) -> float:
    """s = γ² B1² T1 T2."""
    return (GAMMA_RAD_PER_US_MT * experiment.b1_mT) ** 2 * experiment.t1_us * experiment.t2_us


def saturation_line(experiment: Experiment) -> tuple[float, float]:
    """Height and half-width (mT) of R = -s / (1 + T2² Δω² + s), under continuous microwaves."""
    s = saturation_parameter(experiment)
    return -s / (1 + s), math.sqrt(1 + s) / (GAMMA_RAD_PER_US_MT * experiment.t2_us)


def torrey(experiment: Experiment) -> tuple[float, float]:
    """L and S of a burst on resonance, which takes µz to L µz + S µz_eq. Needs T2 ≪ T1.

    κ = sqrt(4γ²B1²T2² - 1) is imaginary for a weak burst. Complex exponentials carry the formulas
    through that, and cannot overflow because each holds its own damping.
    """
    t2_us = experiment.t2_us
    kappa = cmath.sqrt((2 * GAMMA_RAD_PER_US_MT * experiment.b1_mT * t2_us) ** 2 - 1)
    if abs(kappa) < 1e-6:  # critical damping, where sin(aκ)/κ is 0/0
        kappa = 1e-6
    a = experiment.burst_us / (2 * t2_us)
    ahead, behind = cmath.exp(-a + 1j * a * kappa), cmath.exp(-a - 1j * a * kappa)
    damped_sine = ((ahead - behind) / (2j * kappa)).real
    kept = ((ahead + behind) / 2).real + damped_sine
    steady = 1 / (1 + saturation_parameter(experiment))
    return kept, steady * (1 - kept) + 2 * t2_us / experiment.t1_us * damped_sine


def cycle_average(kept: Values, gained: Values, experiment: Experiment) -> Any:
    """R = (T1/τ)(1 - E1)(L + S - 1) / (1 - E1 L), once the bursts have reached a steady state."""
    wait = experiment.repeat_us / experiment.t1_us
    return -math.expm1(-wait) / wait * (kept + gained - 1) / (1 - math.exp(-wait) * kept)


def homogeneous_width_mT(experiment: Experiment) -> float:
    """The paper's B_hom = 2π / γT2, which is 2π times the usual definition."""
    return 2 * math.pi / (GAMMA_RAD_PER_US_MT * experiment.t2_us)


def saturation_field_mT(experiment: Experiment) -> float:
    """The paper's B_sat = 2π / γ sqrt(T1 T2), which is 2π times the usual definition."""
    return 2 * math.pi / (GAMMA_RAD_PER_US_MT * math.sqrt(experiment.t1_us * experiment.t2_us))


def burst_line(experiment: Experiment) -> tuple[float, float]:
    """Height and half-width (mT) of the paper's empirical Lorentzian for short bursts.

    Torrey's approximation turns positive as B1 vanishes; the height stops at zero instead.
    """
    b_hom_mT = homogeneous_width_mT(experiment)
    power = experiment.b1_mT**2 / (b_hom_mT * saturation_field_mT(experiment))
    halfwidth_mT = b_hom_mT / 2 * math.sqrt(power + experiment.t2_us / experiment.burst_us)
    return min(cycle_average(*torrey(experiment), experiment), 0.0), halfwidth_mT
