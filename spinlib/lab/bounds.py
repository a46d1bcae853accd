"""Error bars from a fit's Gaussian, such as the Cramér-Rao bound; and what a lock-in costs.

For real labels they count the unknown orientations, with their prior as a Gaussian.
"""

import math
from collections.abc import Collection

import numpy as np

from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.pose import Term, own_terms
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.observed import Observed, Treatment
from spinlib.lab.fit.problem import Problem
from spinlib.lab.running import one_thread
from spinlib.spin import exact_burst

_ANYWHERE_NM = 1e9 * np.array([[-1.0, -1, -1], [1, 1, 1]])


def place_covariance(fit: Fit, precision: Array, sources: Collection[str] | None = None) -> Array:
    """Of the 3n coordinates, from the precision of a fit's whole state.

    Given some `sources`, the unknowns of all others are taken as known.
    """
    is_place = np.array([unknown.source == "noise" for unknown in fit.unknowns])
    is_free = np.array([sources is None or unknown.source in sources for unknown in fit.unknowns])
    covariance = np.linalg.inv(precision[np.ix_(is_free, is_free)])
    return covariance[np.ix_(is_place[is_free], is_place[is_free])]


def distance_sd_nm(spins_nm: Array, covariance: Array) -> Array:
    """The standard deviation of each pair's distance, in the order of ``np.triu_indices``."""
    count = len(spins_nm)
    i, j = np.triu_indices(count, 1)
    blocks = covariance.reshape(count, 3, count, 3)
    relative = blocks[i, :, i] + blocks[j, :, j] - blocks[i, :, j] - blocks[j, :, i]

    along = spins_nm[i] - spins_nm[j]
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-100
    return np.sqrt(np.abs(np.einsum("pa,pab,pb->p", along, relative, along)))


def blank_fit(spins: Array, models: list[ForwardModel], noises: list[float], nuisance: bool) -> Fit:
    """The spins as a perfect fit to one map by each model, with unknown shifts between them.

    The `noises` are in aN/nm. With `nuisance`, amplitudes and planes are unknown too.
    """
    treatment = Treatment(degree=1 if nuisance else -1)
    amplitude = None if nuisance else 1.0

    maps = []
    for m, (model, noise) in enumerate(zip(models, noises, strict=True)):
        own = model.but(terms=own_terms(m), tips=model.tips.as_batch(m)) if m else model
        signal = own.map(spins) if nuisance else np.zeros(own.shape)
        maps.append(Observed.of(own, signal.astype(float), treatment, amplitude, min(noise, 1e100)))

    problem = Problem(tuple(maps), _ANYWHERE_NM)
    residuals = tuple(np.zeros(data.values.size) for data in maps)
    fit = Fit(problem, spins, {}, np.ones(len(maps)), np.ones(len(spins)), residuals)
    return fit.freeing(key for m in range(1, len(maps)) for key in Term("shift", m).keys)


def joint_bound_nm(
    spins: Array, experiments: list[Experiment], nuisance: bool, lock_in: bool, distances: bool
) -> Array:
    """`spinlib.cramer_rao_nm`, for any label and any number of maps."""
    models = [ForwardModel(experiment, tabulate=False) for experiment in experiments]
    noises = [model.noise_aN_per_nm for model in models]
    if lock_in:
        noises = [noise * lock_in_cost(e) for noise, e in zip(noises, experiments, strict=True)]

    with one_thread():
        fit = blank_fit(spins, models, noises, nuisance)
        covariance = place_covariance(fit, fit.precision())
    if distances:
        return distance_sd_nm(spins[:, :3], covariance)
    return np.sqrt(np.diag(covariance)).reshape(-1, 3)


def lock_in_share(experiment: Experiment) -> float:
    """The lock-in's reading over the steady shift, for a spin on resonance.

    The magnetisation falls at a rate set by the bursts and recovers with T1, so it is no square
    wave. This is the first harmonic of those two exponentials; `waveforms` follows every burst.
    """
    kept = abs(float(exact_burst(0.0, experiment)[0]))  # of the magnetisation, by each burst
    off_per_us = 1 / experiment.t1_us
    on_per_us = off_per_us - np.log(max(kept, 1e-12)) / experiment.repeat_us
    rates_per_us = np.array([on_per_us, off_per_us])

    # What is left of each approach at the end of its half of the period.
    half_us = 1e3 * experiment.modulation_ms
    on, off = np.exp(-rates_per_us * half_us)
    top = -np.expm1(-on_per_us * half_us) / max(1 - on * off, 1e-300)  # of the steady change

    omega = np.pi / half_us
    transients = np.array([(top * off - 1) * (1 + on), -top * (1 + off)])
    harmonic = 1 + (transients / (rates_per_us + 1j * omega)).sum() * 1j * omega / 2
    return float(abs(harmonic))


def lock_in_cost(experiment: Experiment) -> float:
    """How many times noisier a pixel is than the paper's sqrt(P / T_avg), at the same dwell.

    A lock-in sees only the first harmonic of the on-off square wave, whose RMS is √2/π of the
    step, and `lock_in_share` of that.
    """
    return math.pi / math.sqrt(2) / max(lock_in_share(experiment), 1e-12)
