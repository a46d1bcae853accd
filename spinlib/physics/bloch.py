"""The Bloch equations at a fixed resonance offset, solved exactly by matrix exponentials."""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import curve_fit

from spinlib.arrays import Array, Values
from spinlib.experiment import Experiment
from spinlib.physics.constants import GAMMA_RAD_PER_US_MT
from spinlib.physics.spin import burst_line, cycle_average, lorentzian
from spinlib.threads import one_thread


def generator_per_us(offset_mT: Values, experiment: Experiment) -> Array:
    """A in d/dt (mx, my, mz, 1) = A (mx, my, mz, 1), with m in units of its equilibrium value."""
    detuning = GAMMA_RAD_PER_US_MT * np.asarray(offset_mT, dtype=float)
    rabi = GAMMA_RAD_PER_US_MT * experiment.b1_mT
    a = np.zeros((*detuning.shape, 4, 4))
    a[..., 0, 0] = a[..., 1, 1] = -1 / experiment.t2_us
    a[..., 0, 1], a[..., 1, 0] = detuning, -detuning
    a[..., 1, 2], a[..., 2, 1] = rabi, -rabi
    a[..., 2, 2], a[..., 2, 3] = -1 / experiment.t1_us, 1 / experiment.t1_us
    return a


def exact_burst(offset_mT: Values, experiment: Experiment) -> tuple[Array, Array]:
    """L and S of one burst, which takes µz to L µz + S µz_eq."""
    with one_thread():
        propagator = expm(generator_per_us(offset_mT, experiment) * experiment.burst_us)
    return propagator[..., 2, 2], propagator[..., 2, 3]


def exact_response(offset_mT: Values, experiment: Experiment) -> Array:
    """R in the steady state of repeated bursts, by the paper's average, for bursts ≪ τ."""
    return cycle_average(*exact_burst(offset_mT, experiment), experiment)


def periodic_response(offset_mT: Values, experiment: Experiment) -> Array:
    """R for bursts of any length: the spin rests for τ - τp, and the average includes the burst."""
    e, a = experiment, np.zeros((*np.shape(offset_mT), 5, 5))
    a[..., :4, :4] = generator_per_us(offset_mT, e)
    a[..., 4, 2], a[..., 4, 3] = 1, -1  # a fifth component integrates mz - 1
    with one_thread():
        propagator = expm(a * e.burst_us)
    kept, gained = propagator[..., 2, 2], propagator[..., 2, 3]
    recovery = -np.expm1((e.burst_us - e.repeat_us) / e.t1_us)
    start = (recovery + (1 - recovery) * gained) / (1 - (1 - recovery) * kept)
    during = propagator[..., 4, 2] * start + propagator[..., 4, 3]
    return (during + (kept * start + gained - 1) * recovery * e.t1_us) / e.repeat_us


def nutation(offset_mT: float, times_us: Array, experiment: Experiment) -> Array:
    """(mx, my, mz) at each time into a burst that starts from equilibrium."""
    with one_thread():
        propagators = expm(generator_per_us(offset_mT, experiment) * times_us[:, None, None])
    return propagators[:, :3, 2:].sum(axis=-1)


def burst_train(offset_mT: float, fired: Array, experiment: Experiment) -> Array:
    """mz just after each of a row of instants τ apart, with a burst wherever `fired` is true."""
    kept, gained = map(float, exact_burst(offset_mT, experiment))
    recovery = np.exp(-experiment.repeat_us / experiment.t1_us)
    after, mz = np.empty(len(fired)), 1.0
    for i, burst in enumerate(fired):
        after[i] = kept * mz + gained if burst else mz
        mz = 1 + (after[i] - 1) * recovery
    return after


def relax_between(after: Array, times_us: Array, experiment: Experiment) -> Array:
    """mz at any time, from its values `after` the bursts at 0, τ, 2τ, ..."""
    burst, since_us = np.divmod(times_us, experiment.repeat_us)
    return 1 + (after[burst.astype(int)] - 1) * np.exp(-since_us / experiment.t1_us)


def time_trace(offset_mT: float, bursts: int, experiment: Experiment) -> tuple[Array, Array]:
    """Times (ms) and mz through a train of bursts, starting from equilibrium."""
    within = np.linspace(1e-9, 1 - 1e-9, 8)
    times_us = (np.arange(bursts)[:, None] + within).ravel() * experiment.repeat_us
    after = burst_train(offset_mT, np.ones(bursts, bool), experiment)
    return np.r_[0, times_us / 1e3], np.r_[1, relax_between(after, times_us, experiment)]


def fitted_line(experiment: Experiment, span_mT: float) -> tuple[float, float]:
    """Height and half-width (mT) of the Lorentzian that fits `exact_response` over ±`span_mT`."""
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
