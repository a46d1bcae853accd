"""Chapters 0 and 2: one spin, and what bursts of microwaves do to it.

Units are nm, mT, aN, µs and K. The magnetisation m is in units of its equilibrium value, and the
response R is the mean of mz - 1 from one burst to the next: -1 is full saturation.
"""

import cmath
import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import constants
from scipy.linalg import expm
from scipy.optimize import curve_fit

from spinlib.experiment import Array, Experiment, Values

_AN_NM_PER_J = 1e27
GAMMA_GHZ_PER_MT = 0.028  # the electron's gyromagnetic ratio over 2π, rounded as in the paper
GAMMA_RAD_PER_US_MT = 2 * math.pi * 1e3 * GAMMA_GHZ_PER_MT
MU_E_AN_NM_PER_MT = abs(constants.value("electron mag. mom.")) * _AN_NM_PER_J / 1e3
K_B_AN_NM_PER_K = constants.k * _AN_NM_PER_J
HBAR_AN_NM_US = constants.hbar * _AN_NM_PER_J * 1e6


def polarisation(field_mT: float, temperature_K: float) -> float:
    """Eq. (0.1): p = tanh(ħγB / 2 kB T)."""
    splitting_aN_nm = HBAR_AN_NM_US * GAMMA_RAD_PER_US_MT * field_mT
    return math.tanh(splitting_aN_nm / (2 * K_B_AN_NM_PER_K * temperature_K))


def resonance_field_mT(experiment: Experiment) -> float:
    """Eq. (0.3): B_res, the total field at which a spin is in resonance with the microwaves."""
    return experiment.f_mw_GHz / GAMMA_GHZ_PER_MT


def moment_aN_nm_per_mT(experiment: Experiment) -> float:
    """The equilibrium moment p µe of a spin in the resonant slice, by Eq. (0.1)."""
    field_mT = resonance_field_mT(experiment)
    return polarisation(field_mT, experiment.temperature_K) * MU_E_AN_NM_PER_MT


# The paper's closed forms


def saturation_parameter(experiment: Experiment) -> float:
    """Eq. (2.2): s = γ² B1² T1 T2."""
    return (GAMMA_RAD_PER_US_MT * experiment.b1_mT) ** 2 * experiment.t1_us * experiment.t2_us


def saturation_line(experiment: Experiment) -> tuple[float, float]:
    """Eq. (2.2): the height and half-width (mT) of R under microwaves that never stop."""
    s = saturation_parameter(experiment)
    return -s / (1 + s), math.sqrt(1 + s) / (GAMMA_RAD_PER_US_MT * experiment.t2_us)


def torrey(experiment: Experiment) -> tuple[float, float]:
    """Eq. (2.7): L and S of a burst on resonance, which takes mz to L mz + S. Needs T2 ≪ T1.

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
    """Eq. (2.9): R = (T1/τ)(1 - E1)(L + S - 1) / (1 - E1 L), once the bursts are steady."""
    wait = experiment.repeat_us / experiment.t1_us
    return -math.expm1(-wait) / wait * (kept + gained - 1) / (1 - math.exp(-wait) * kept)


def homogeneous_width_mT(experiment: Experiment) -> float:
    """B_hom = 2π / γT2 of Eq. (2.10), which is 2π times the usual definition."""
    return 2 * math.pi / (GAMMA_RAD_PER_US_MT * experiment.t2_us)


def saturation_field_mT(experiment: Experiment) -> float:
    """B_sat = 2π / γ sqrt(T1 T2) of Eq. (2.10), which is 2π times the usual definition."""
    return 2 * math.pi / (GAMMA_RAD_PER_US_MT * math.sqrt(experiment.t1_us * experiment.t2_us))


@lru_cache(maxsize=64)
def burst_line(experiment: Experiment) -> tuple[float, float]:
    """Eq. (2.10): the height R(0) and half-width b (mT) of the line under short bursts.

    Torrey's approximation turns positive as B1 vanishes; the height stops at zero instead.
    """
    b_hom_mT = homogeneous_width_mT(experiment)
    power = experiment.b1_mT**2 / (b_hom_mT * saturation_field_mT(experiment))
    halfwidth_mT = b_hom_mT / 2 * math.sqrt(power + experiment.t2_us / experiment.burst_us)
    return min(cycle_average(*torrey(experiment), experiment), 0.0), halfwidth_mT


def lorentzian(offset_mT: Values, height: float, halfwidth_mT: float) -> Any:
    """Eq. (2.10): R = R(0) b² / (ΔB² + b²)."""
    return height * halfwidth_mT**2 / (offset_mT**2 + halfwidth_mT**2)


MODELS: dict[str, Callable[[Experiment], tuple[float, float]] | None] = {
    "bloch": None,
    "paper": burst_line,
    "saturation": saturation_line,
}
"""Each value of ``Experiment.model``, with its Lorentzian. One that has none is integrated."""


def linewidth_mT(experiment: Experiment) -> float:
    """The scale of the finest feature of R: a Lorentzian's half-width, or a burst's fringes."""
    if line := MODELS[experiment.model]:
        return line(experiment)[1]
    return 2 / (GAMMA_RAD_PER_US_MT * min(experiment.burst_us, 2 * experiment.t2_us))


# The Bloch equations, without approximation


def generator_per_us(offset_mT: Values, experiment: Experiment) -> Array:
    """Eq. (2.1) as a matrix A, in d/dt (mx, my, mz, 1) = A (mx, my, mz, 1)."""
    detuning = GAMMA_RAD_PER_US_MT * np.asarray(offset_mT, dtype=float)
    rabi = GAMMA_RAD_PER_US_MT * experiment.b1_mT
    a = np.zeros((*detuning.shape, 4, 4))
    a[..., 0, 0] = a[..., 1, 1] = -1 / experiment.t2_us
    a[..., 0, 1], a[..., 1, 0] = detuning, -detuning
    a[..., 1, 2], a[..., 2, 1] = rabi, -rabi
    a[..., 2, 2], a[..., 2, 3] = -1 / experiment.t1_us, 1 / experiment.t1_us
    return a


def nutation(offset_mT: float, times_us: Array, experiment: Experiment) -> Array:
    """Eq. (2.1) solved: (mx, my, mz) at each time into a burst that starts from equilibrium."""
    propagators = expm(generator_per_us(offset_mT, experiment) * times_us[:, None, None])
    return propagators[:, :3, 2:].sum(axis=-1)


def exact_burst(offset_mT: Values, experiment: Experiment) -> tuple[Array, Array]:
    """L and S of Eq. (2.6), at any fixed offset."""
    propagator = expm(generator_per_us(offset_mT, experiment) * experiment.burst_us)
    return propagator[..., 2, 2], propagator[..., 2, 3]


def exact_response(offset_mT: Values, experiment: Experiment) -> Array:
    """Eq. (2.9) with the exact L and S. Like the paper, it takes a burst to be short against τ."""
    return cycle_average(*exact_burst(offset_mT, experiment), experiment)


def fitted_line(experiment: Experiment, span_mT: float) -> tuple[float, float]:
    """The height and half-width (mT) of Eq. (2.10), fitted to `exact_response` over ±`span_mT`."""
    offsets_mT = np.linspace(-span_mT, span_mT, 401)
    response = exact_response(offsets_mT, experiment)
    depth = -response.min()
    if depth < 1e-9:
        return 0.0, float("nan")
    start = (-1.0, burst_line(experiment)[1])
    (height, halfwidth_mT), _ = curve_fit(
        lorentzian, offsets_mT, response / depth, start, bounds=([-np.inf, 0], np.inf)
    )
    return float(height * depth), float(halfwidth_mT)


def swept_response(offsets_mT: Iterable[Array], step_us: float, experiment: Experiment) -> Array:
    """R by Eq. (2.1), for offsets that take each of these values in turn through a burst.

    Each step relaxes for half its time, turns m about the effective field, and relaxes again.
    """
    e, rabi = experiment, GAMMA_RAD_PER_US_MT * experiment.b1_mT + 1e-30
    e1, e2 = math.exp(-step_us / (2 * e.t1_us)), math.exp(-step_us / (2 * e.t2_us))
    mx, my, mz, area = np.zeros((4, 2, 1, 1, 1))
    mz[0] = 1  # Starts from mz = 1 and from mz = 0 give, between them, the outcome of any start.
    for offset_mT in offsets_mT:
        detuning = GAMMA_RAD_PER_US_MT * offset_mT.astype(float)
        turning = np.sqrt(detuning**2 + rabi**2)
        nx, nz = rabi / turning, detuning / turning  # the field's direction
        cosine, sine = np.cos(turning * step_us), np.sin(turning * step_us)
        mx, my, mz = e2 * mx, e2 * my, 1 + e1 * (mz - 1)
        along, across = nx * mx + nz * mz, nz * mx - nx * mz
        across, my = cosine * across + sine * my, cosine * my - sine * across
        mx, mz = nx * along + nz * across, nz * along - nx * across
        mx, my, mz = e2 * mx, e2 * my, 1 + e1 * (mz - 1)
        area = area + step_us * (mz - 1)
    # Eq. (2.8) and Eq. (2.9) for a burst of any length: the spin rests for τ - τp, and the burst
    # counts in the mean too.
    kept, gained, e1 = mz[0] - mz[1], mz[1], math.exp((e.burst_us - e.repeat_us) / e.t1_us)
    start = (1 - e1 + e1 * gained) / (1 - e1 * kept)
    resting = (kept * start + gained - 1) * (1 - e1) * e.t1_us
    return ((area[0] - area[1]) * start + area[1] + resting) / e.repeat_us


# A train of bursts


def burst_train(offset_mT: float, fired: Array, experiment: Experiment) -> Array:
    """Eq. (2.6) again and again: mz just after instants τ apart, with a burst where `fired`."""
    kept, gained = map(float, exact_burst(offset_mT, experiment))
    recovery = np.exp(-experiment.repeat_us / experiment.t1_us)
    after, mz = np.empty(len(fired)), 1.0
    for i, burst in enumerate(fired):
        after[i] = kept * mz + gained if burst else mz
        mz = 1 + (after[i] - 1) * recovery
    return after


def relax_between(after: Array, times_us: Array, experiment: Experiment) -> Array:
    """Eq. (2.1) without microwaves: mz at any time, from its values `after` the bursts."""
    burst, since_us = np.divmod(times_us, experiment.repeat_us)
    return 1 + (after[burst.astype(int)] - 1) * np.exp(-since_us / experiment.t1_us)


def time_trace(offset_mT: float, bursts: int, experiment: Experiment) -> tuple[Array, Array]:
    """Times (ms) and mz through a train of bursts, starting from equilibrium."""
    within = np.linspace(1e-9, 1 - 1e-9, 8)
    times_us = (np.arange(bursts)[:, None] + within).ravel() * experiment.repeat_us
    after = burst_train(offset_mT, np.ones(bursts, bool), experiment)
    return np.r_[0, times_us / 1e3], np.r_[1, relax_between(after, times_us, experiment)]
