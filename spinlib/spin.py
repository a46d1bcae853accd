"""Chapters 0 and 2: one spin, and what bursts of microwaves do to it.

Units are nm, mT, aN, µs and K. The magnetisation m is in units of its equilibrium value, and the
response R is the mean of mz - 1 from one burst to the next: -1 is full saturation.
"""

import cmath
import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import chain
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

_Vector = tuple[Array, Array, Array]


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
    height = -s / (1 + s)
    halfwidth_mT = math.sqrt(1 + s) / (GAMMA_RAD_PER_US_MT * experiment.t2_us)
    return height, halfwidth_mT


def torrey(experiment: Experiment) -> tuple[float, float]:
    """Eq. (2.7): L and S of a burst on resonance, which takes mz to L mz + S. Needs T2 ≪ T1.

    Here and below, L is called `kept` and S `gained`.
    """
    t2_us = experiment.t2_us
    a = experiment.burst_us / (2 * t2_us)
    kappa = cmath.sqrt((2 * GAMMA_RAD_PER_US_MT * experiment.b1_mT * t2_us) ** 2 - 1)
    if abs(kappa) < 1e-6:  # critical damping, where sin(aκ)/κ is 0/0
        kappa = 1e-6

    # These are exp(-a) cos(aκ) and exp(-a) sin(aκ)/κ. For a weak burst κ is imaginary, and the
    # cosine and sine alone could overflow, so each exponential holds its own damping.
    ahead = cmath.exp(-a + 1j * a * kappa)
    behind = cmath.exp(-a - 1j * a * kappa)
    damped_cosine = ((ahead + behind) / 2).real
    damped_sine = ((ahead - behind) / (2j * kappa)).real

    steady_mz = 1 / (1 + saturation_parameter(experiment))
    kept = damped_cosine + damped_sine
    gained = steady_mz * (1 - kept) + 2 * t2_us / experiment.t1_us * damped_sine
    return kept, gained


def cycle_average(kept: Values, gained: Values, experiment: Experiment) -> Any:
    """Eq. (2.9): R = (T1/τ)(1 - E1)(L + S - 1) / (1 - E1 L), once the bursts are steady."""
    wait = experiment.repeat_us / experiment.t1_us  # τ / T1
    e1 = math.exp(-wait)
    recovered = -math.expm1(-wait)  # 1 - E1, without loss of digits
    return recovered / wait * (kept + gained - 1) / (1 - e1 * kept)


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
    kept, gained = torrey(experiment)
    height = min(cycle_average(kept, gained, experiment), 0.0)

    b_hom_mT = homogeneous_width_mT(experiment)
    power = experiment.b1_mT**2 / (b_hom_mT * saturation_field_mT(experiment))
    halfwidth_mT = b_hom_mT / 2 * math.sqrt(power + experiment.t2_us / experiment.burst_us)
    return height, halfwidth_mT


def lorentzian(offset_mT: Values, height: float, halfwidth_mT: float) -> Any:
    """Eq. (2.10): R = R(0) b² / (ΔB² + b²)."""
    return height * halfwidth_mT**2 / (offset_mT**2 + halfwidth_mT**2)


MODELS: dict[str, Callable[[Experiment], tuple[float, float]] | None] = {
    "bloch": None,
    "paper": burst_line,
    "saturation": saturation_line,
}
"""For each value of ``Experiment.model``, the function that gives its Lorentzian's height and
half-width. Model "bloch" has no such line: its R comes from `swept_response`."""


def linewidth_mT(experiment: Experiment) -> float:
    """The scale of the finest feature of R: a Lorentzian's half-width, or a burst's fringes."""
    line = MODELS[experiment.model]
    if line is None:
        coherent_us = min(experiment.burst_us, 2 * experiment.t2_us)
        return 2 / (GAMMA_RAD_PER_US_MT * coherent_us)
    _, halfwidth_mT = line(experiment)
    return halfwidth_mT


# The Bloch equations, without approximation


def generator_per_us(offset_mT: Values, experiment: Experiment) -> Array:
    """Eq. (2.1) as a matrix A, in d/dt (mx, my, mz, 1) = A (mx, my, mz, 1)."""
    detuning = GAMMA_RAD_PER_US_MT * np.asarray(offset_mT, dtype=float)
    rabi = GAMMA_RAD_PER_US_MT * experiment.b1_mT
    r1 = 1 / experiment.t1_us
    r2 = 1 / experiment.t2_us

    on_resonance = [
        [-r2, 0, 0, 0],
        [0, -r2, rabi, 0],
        [0, -rabi, -r1, r1],
        [0, 0, 0, 0],
    ]
    precession = [
        [0, 1, 0, 0],
        [-1, 0, 0, 0],
        [0, 0, 0, 0],
        [0, 0, 0, 0],
    ]
    return np.array(on_resonance) + np.multiply.outer(detuning, precession)


def nutation(offset_mT: float, times_us: Array, experiment: Experiment) -> Array:
    """Eq. (2.1) solved: (mx, my, mz) at each time into a burst that starts from equilibrium."""
    equilibrium = np.array([0, 0, 1, 1])
    propagators = expm(generator_per_us(offset_mT, experiment) * times_us[:, None, None])
    return (propagators @ equilibrium)[:, :3]


def exact_burst(offset_mT: Values, experiment: Experiment) -> tuple[Array, Array]:
    """L and S of Eq. (2.6), at any fixed offset."""
    propagator = expm(generator_per_us(offset_mT, experiment) * experiment.burst_us)
    kept = propagator[..., 2, 2]
    gained = propagator[..., 2, 3]
    return kept, gained


def exact_response(offset_mT: Values, experiment: Experiment) -> Array:
    """Eq. (2.9) with the exact L and S. Like the paper, it takes a burst to be short against τ."""
    kept, gained = exact_burst(offset_mT, experiment)
    return cycle_average(kept, gained, experiment)


def fitted_line(experiment: Experiment, span_mT: float) -> tuple[float, float]:
    """The height and half-width (mT) of Eq. (2.10), fitted to `exact_response` over ±`span_mT`."""
    offsets_mT = np.linspace(-span_mT, span_mT, 401)
    response = exact_response(offsets_mT, experiment)
    depth = -response.min()
    if depth < 1e-9:  # There is no line to fit.
        return 0.0, math.nan

    _, start_mT = burst_line(experiment)
    bounds = ([-np.inf, 0], np.inf)  # The half-width is positive.
    fitted, _ = curve_fit(lorentzian, offsets_mT, response / depth, (-1.0, start_mT), bounds=bounds)
    height, halfwidth_mT = fitted
    return float(height * depth), float(halfwidth_mT)


def swept_response(offsets_mT: Iterable[Array], step_us: float, experiment: Experiment) -> Array:
    """R by Eq. (2.1), for offsets that take each of these values in turn through a burst."""
    # The equations are linear, so bursts that start from mz = 1 and from mz = 0 give, between
    # them, the outcome of any start. The two run side by side, along a first axis of their own.
    offsets_mT = iter(offsets_mT)
    first_mT = next(offsets_mT)
    mz = np.multiply.outer([1.0, 0.0], np.ones_like(first_mT))
    m = (np.zeros_like(mz), np.zeros_like(mz), mz)
    area_us = np.zeros_like(mz)  # the integral of mz - 1
    for offset_mT in chain([first_mT], offsets_mT):
        m = _relax(m, step_us / 2, experiment)
        m = _precess(m, offset_mT, step_us, experiment)
        m = _relax(m, step_us / 2, experiment)
        area_us = area_us + step_us * (m[2] - 1)

    from_one, from_zero = m[2]
    kept = from_one - from_zero
    gained = from_zero

    # Eq. (2.8), with a rest of τ - τp: mz as each burst starts, once the bursts are steady.
    rest_us = experiment.repeat_us - experiment.burst_us
    e1 = math.exp(-rest_us / experiment.t1_us)
    start = (1 - e1 + e1 * gained) / (1 - e1 * kept)

    # Eq. (2.9), with the burst itself counted in the mean.
    in_burst_us = (area_us[0] - area_us[1]) * start + area_us[1]
    at_rest_us = (kept * start + gained - 1) * (1 - e1) * experiment.t1_us
    return (in_burst_us + at_rest_us) / experiment.repeat_us


def _relax(m: _Vector, time_us: float, experiment: Experiment) -> _Vector:
    """The magnetisation after a time of relaxation alone."""
    mx, my, mz = m
    e1 = math.exp(-time_us / experiment.t1_us)
    e2 = math.exp(-time_us / experiment.t2_us)
    return e2 * mx, e2 * my, 1 + e1 * (mz - 1)


def _precess(m: _Vector, offset_mT: Array, time_us: float, experiment: Experiment) -> _Vector:
    """The magnetisation after it has turned for a time about the effective field (B1, 0, ΔB)."""
    rabi = GAMMA_RAD_PER_US_MT * experiment.b1_mT + 1e-30  # never quite 0, so there is an axis
    detuning = GAMMA_RAD_PER_US_MT * offset_mT.astype(float)
    rate = np.sqrt(detuning**2 + rabi**2)
    axis_x = rabi / rate
    axis_z = detuning / rate

    # The part of m along the axis stays, while the part across it turns into my and back.
    mx, my, mz = m
    along = axis_x * mx + axis_z * mz
    across = axis_z * mx - axis_x * mz
    cosine = np.cos(rate * time_us)
    sine = np.sin(rate * time_us)
    turned = cosine * across + sine * my

    mx = axis_x * along + axis_z * turned
    my = cosine * my - sine * across
    mz = axis_z * along - axis_x * turned
    return mx, my, mz


# A train of bursts


def burst_train(offset_mT: float, fired: Array, experiment: Experiment) -> Array:
    """Eq. (2.6) again and again: mz just after instants τ apart, with a burst where `fired`."""
    kept, gained = map(float, exact_burst(offset_mT, experiment))
    e1 = np.exp(-experiment.repeat_us / experiment.t1_us)

    after = np.empty(len(fired))
    mz = 1.0
    for instant, has_burst in enumerate(fired):
        if has_burst:
            mz = kept * mz + gained
        after[instant] = mz
        mz = 1 + (mz - 1) * e1
    return after


def relax_between(after: Array, times_us: Array, experiment: Experiment) -> Array:
    """Eq. (2.1) without microwaves: mz at any time, from its values `after` the bursts."""
    last_burst, since_us = np.divmod(times_us, experiment.repeat_us)
    return 1 + (after[last_burst.astype(int)] - 1) * np.exp(-since_us / experiment.t1_us)


def time_trace(offset_mT: float, bursts: int, experiment: Experiment) -> tuple[Array, Array]:
    """Times (ms) and mz through a train of bursts, starting from equilibrium."""
    fractions = np.linspace(1e-9, 1 - 1e-9, 8)  # from just after a burst to just before the next
    times_us = np.add.outer(np.arange(bursts), fractions).ravel() * experiment.repeat_us

    after = burst_train(offset_mT, np.ones(bursts, bool), experiment)
    mz = relax_between(after, times_us, experiment)
    return np.append(0, times_us / 1e3), np.append(1, mz)
