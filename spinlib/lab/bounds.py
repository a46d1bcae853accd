"""Error bars from a fit's Gaussian, such as the Cramér-Rao bound; and what a lock-in costs.

For real labels they count the unknown orientations, with their prior as a Gaussian.
"""

import math
from collections.abc import Collection

import numpy as np

from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.pose import GAIN, Key, Term, own_terms, term_named
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.observed import Observed, Treatment
from spinlib.lab.fit.problem import Problem
from spinlib.lab.fit.roughness import SCANNER_SCALE, Roughness
from spinlib.lab.measurement.frames import blank_frames
from spinlib.lab.measurement.readings import readings_of
from spinlib.lab.running import one_thread
from spinlib.noise import noise_aN_per_nm
from spinlib.spin import exact_burst

_ANYWHERE_NM = 1e9 * np.array([[-1.0, -1, -1], [1, 1, 1]])


def place_covariance(fit: Fit, precision: Array, sources: Collection[str] | None = None) -> Array:
    """Of the 3n coordinates, from the precision of a fit's whole state.

    Given some `sources`, the unknowns of all others are taken as known.
    """
    is_free = np.array([sources is None or unknown.source in sources for unknown in fit.unknowns])
    covariance = np.linalg.inv(precision[np.ix_(is_free, is_free)])

    is_place = np.array([unknown.source == "noise" for unknown in fit.unknowns])
    if not any(unknown.is_rough for unknown in fit.problem.free):
        return covariance[np.ix_(is_place[is_free], is_place[is_free])]
    slopes = (np.eye(is_place.size)[is_place] + unwarping(fit))[:, is_free]
    return slopes @ covariance @ slopes.T


def unwarping(fit: Fit) -> Array:
    """The slopes (3n, state) of the true places by the tip's warp. See `posterior.unwarp`."""
    slopes = np.zeros((len(fit), 3, fit.state.size))
    warp = term_named(fit.data.model.terms, "warp")
    if warp and Key(GAIN) in fit.problem.free_keys:  # Otherwise the warp is only the scanner's.
        away_nm = fit.spins[:, :3] - warp.middle_nm
        for term, share_nm in ((warp, away_nm[:, warp.axis]), (Term("rise"), -away_nm[:, 2])):
            for axis, key in enumerate(term.keys):
                if key in fit.problem.free_keys:
                    slopes[:, axis, fit.index_of(key)] = share_nm
    return slopes.reshape(-1, fit.state.size)


def distance_sd_nm(spins_nm: Array, covariance: Array) -> Array:
    """The standard deviation of each pair's distance, in the order of ``np.triu_indices``."""
    count = len(spins_nm)
    i, j = np.triu_indices(count, 1)
    blocks = covariance.reshape(count, 3, count, 3)
    relative = blocks[i, :, i] + blocks[j, :, j] - blocks[i, :, j] - blocks[j, :, i]

    along = spins_nm[i] - spins_nm[j]
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-100
    return np.sqrt(np.abs(np.einsum("pa,pab,pb->p", along, relative, along)))


def planned_model(e: Experiment) -> tuple[ForwardModel, float]:
    """For a few maps of an experiment's own scan; and the noise of one reading, in aN/nm."""
    if not e.height_step_nm:
        return ForwardModel(e, tabulate=False), noise_aN_per_nm(e)
    tips = readings_of(blank_frames(e), e).tips
    return ForwardModel(e, tips=tips, tabulate=False), math.sqrt(e.frames) * noise_aN_per_nm(e)


def blank_fit(spins: Array, models: list[ForwardModel], noises: list[float], nuisance: bool) -> Fit:
    """The spins as a perfect fit to one map by each model, with unknown shifts between them.

    The `noises` are in aN/nm. With `nuisance`, amplitudes and planes are unknown too. Two frames
    are meant to measure the tip and the drift, so with those both have their usual doubts.
    """
    treatment = Treatment(degree=1 if nuisance else -1)
    amplitude = None if nuisance else 1.0

    maps = []
    for m, (model, noise) in enumerate(zip(models, noises, strict=True)):
        e = model.experiment
        roughness = Roughness.of(e, {SCANNER_SCALE: 0}, exact=not e.height_step_nm)
        terms = own_terms(m) + roughness.terms(e, model.tips, m, across=1, has_times=True)
        own = model if terms == model.terms else model.but(terms=terms, tips=model.tips.as_batch(m))

        signal = own.map(spins) if nuisance else np.zeros(own.shape)
        data = Observed.of(own, signal.astype(float), treatment, amplitude, min(noise, 1e100))
        maps.append(data.but(rough=roughness.sds(e, terms)))

    problem = Problem(tuple(maps), _ANYWHERE_NM)
    residuals = tuple(np.zeros(data.values.size) for data in maps)
    fit = Fit(problem, spins, {}, np.ones(len(maps)), np.ones(len(spins)), residuals)
    shifts = [key for m in range(1, len(maps)) for key in Term("shift", m).keys]
    rough = [key for data in maps for key in data.rough]
    return fit.freeing(dict.fromkeys(shifts + rough))


def joint_bound_nm(
    spins: Array, experiments: list[Experiment], nuisance: bool, lock_in: bool, distances: bool
) -> Array:
    """`spinlib.cramer_rao_nm`, for any label and any number of maps."""
    models, noises = map(list, zip(*map(planned_model, experiments), strict=True))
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
