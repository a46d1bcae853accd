"""Error bars from a fit's Gaussian: the Cramér-Rao bound, and a distance's error source by source.

For real labels they count the unknown orientations, with their prior as a Gaussian.
"""

import dataclasses
import math

import numpy as np
from scipy.spatial.distance import pdist

from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.ring import POSE
from spinlib.lab.fit.apparatus import Valley
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.observed import Observed, Treatment
from spinlib.lab.fit.problem import Problem
from spinlib.lab.result import Reconstruction
from spinlib.lab.running import one_thread
from spinlib.spin import exact_burst

_ANYWHERE_NM = 1e9


def place_covariance(fit: Fit, precision: Array, angles_known: bool = False) -> Array:
    """Of the 3n coordinates, from the precision of a fit's whole state."""
    column = np.full(fit.state.size, -1)
    column[: fit.spins.size] = np.tile(np.arange(fit.spins.shape[1]), len(fit))
    kept = (column < 3) | (not angles_known)
    places = np.isin(column[kept], (0, 1, 2))
    return np.linalg.inv(precision[np.ix_(kept, kept)])[np.ix_(places, places)]


def blank_fit(spins: Array, models: list[ForwardModel], noises: list[float], nuisance: bool) -> Fit:
    """The spins as a perfect fit to one map by each model, with unknown shifts between them.

    The `noises` are in aN/nm. With `nuisance`, amplitudes and planes are unknown too.
    """
    treatment, amplitude = (Treatment(), None) if nuisance else (Treatment(degree=-1), 1.0)
    maps = tuple(
        Observed(model, np.zeros(model.shape), treatment, amplitude, min(noise, 1e100))
        for model, noise in zip(models, noises, strict=True)
    )
    free = np.zeros((len(maps), len(POSE)), bool)
    free[1:, :3] = True
    problem = Problem(maps, _ANYWHERE_NM * np.array([[-1.0] * 3, [1] * 3]), free)
    blanks = tuple(data.values for data in maps)
    return Fit(problem, spins, np.zeros(free.shape), np.ones((len(maps), len(spins))), blanks)


def joint_bound_nm(
    spins: Array, experiments: list[Experiment], nuisance: bool, lock_in: bool, distances: bool
) -> Array:
    """`spinlib.cramer_rao_nm`, for any label and any number of maps."""
    models = [ForwardModel(experiment, tabulate=False) for experiment in experiments]
    noises = [m.noise_aN_per_nm * (lock_in_cost(m.experiment) if lock_in else 1) for m in models]
    with one_thread():
        fit = blank_fit(spins, models, noises, nuisance)
        covariance = place_covariance(fit, fit.precision())
    if distances:
        return distance_sd_nm(spins[:, :3], covariance)
    return np.sqrt(np.diag(covariance)).reshape(-1, 3)


def distance_sd_nm(spins_nm: Array, covariance: Array) -> Array:
    """The standard deviation of each pair's distance, in the order of ``np.triu_indices``."""
    count = len(spins_nm)
    i, j = np.triu_indices(count, 1)
    blocks = covariance.reshape(count, 3, count, 3)
    relative = blocks[i, :, i] + blocks[j, :, j] - blocks[i, :, j] - blocks[j, :, i]
    along = spins_nm[i] - spins_nm[j]
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-100
    return np.sqrt(np.abs(np.einsum("pa,pab,pb->p", along, relative, along)))


def lock_in_share(experiment: Experiment) -> float:
    """The lock-in's reading over the steady shift, for a spin on resonance.

    The magnetisation falls at a rate set by the bursts and recovers with T1, so it is no square
    wave. This is the first harmonic of those two exponentials; `waveforms` follows every burst.
    """
    e, kept = experiment, abs(float(exact_burst(0.0, experiment)[0]))
    half_us, rest_per_us = 1e3 * e.modulation_ms, 1 / e.t1_us
    rates = np.array([rest_per_us - np.log(max(kept, 1e-12)) / e.repeat_us, rest_per_us])
    on, off = np.exp(-rates * half_us)
    top = -np.expm1(-rates[0] * half_us) / max(1 - on * off, 1e-300)  # of the steady change
    omega = np.pi / half_us
    transients = np.array([(top * off - 1) * (1 + on), -top * (1 + off)]) / (rates + 1j * omega)
    return float(abs(1 + transients.sum() * 1j * omega / 2))


def lock_in_cost(experiment: Experiment) -> float:
    """How many times noisier a pixel is than the paper's sqrt(P / T_avg), at the same dwell.

    A lock-in sees only the first harmonic of the on-off square wave, whose RMS is √2/π of the
    step, and `lock_in_share` of that.
    """
    return math.pi / math.sqrt(2) / max(lock_in_share(experiment), 1e-12)


def _as_if_faultless(fit: Fit) -> Fit:
    """The same signal and noise, with every pixel there, no motion, and a plane to correct."""
    maps = tuple(
        data.treated(Treatment(min(data.treatment.degree, 1))).but(noise_aN_per_nm=noise)
        for data, noise in zip(fit.problem.maps, fit.noises, strict=True)
    )
    free = fit.problem.free & (np.arange(fit.poses.shape[1]) < 3) & (not fit.problem.motion)
    return dataclasses.replace(fit, problem=fit.problem.but(maps=maps, free=free, motion=None))


def _distance_variances(draws_nm: Array) -> Array:
    """Of each pair's distance over some draws (draw, n, 3), a draw at a time to spare memory."""
    sums, squares = np.zeros((2, (first_nm := pdist(draws_nm[0])).size))
    for away_nm in (pdist(draw_nm) - first_nm for draw_nm in draws_nm):
        sums, squares = sums + away_nm, squares + away_nm**2
    return (squares - sums**2 / len(draws_nm)) / (len(draws_nm) - 1)


def fit_budget_nm(fit: Fit, precision: Array, draws_nm: Array) -> dict[str, Array]:
    """Standard deviations that add in squares to the spread of each distance in the chains.

    "noise" is what would be left with known orientations and a faultless scan, "faults" what
    correcting the scan adds, and "label" what the unknown orientations add.
    """

    def variances(one: Fit, own: Array) -> Array:
        return distance_sd_nm(fit.spins[:, :3], place_covariance(one, own, angles_known=True)) ** 2

    total = _distance_variances(np.concatenate(draws_nm))
    with_faults = noise = variances(fit, precision)
    treatments = {data.treatment for data in fit.problem.maps}
    if treatments - {Treatment(), Treatment(degree=-1)} or fit.problem.free[:, 3:].any():
        faultless = _as_if_faultless(fit)
        noise = np.minimum(variances(faultless, faultless.precision()), with_faults)
    scale = total / (with_faults + 1e-300)
    if fit.problem.per_spin > 3:
        scale = np.minimum(scale, 1)
    label = np.maximum(total - scale * with_faults, 0) * (fit.problem.per_spin > 3)
    parts = {"noise": scale * noise, "label": label, "faults": scale * (with_faults - noise)}
    return {source: np.sqrt(variance) for source, variance in parts.items()}


def with_apparatus(
    result: Reconstruction, valley: Valley, uncertain: dict[str, float], rng: np.random.Generator
) -> Reconstruction:
    """The result with its draws widened by doubts about the apparatus, and each doubt's share."""
    budget_nm, apparatus, doubts = dict(result.budget_nm), {}, list(result.warnings)
    for k, (name, sd) in enumerate(uncertain.items()):
        spread = float(np.sqrt(valley.covariance[k, k]))
        ahead_nm, behind_nm = (result.spins_nm + t * valley.slopes[k] for t in (spread, -spread))
        budget_nm[name] = np.abs(pdist(ahead_nm) - pdist(behind_nm)) / 2
        apparatus[name] = float(valley.found[k]) * sd, spread * sd
        if abs(valley.found[k]) > 3:
            doubts.append(
                f"The map puts {name} {apparatus[name][0]:+.3g} from its stated value, over three "
                "times its stated uncertainty. Check that value, and the model."
            )
    draws_nm = result.draws_nm + valley.moves_nm(result.draws_nm.shape[:2], rng)
    return dataclasses.replace(
        result, draws_nm=draws_nm, budget_nm=budget_nm, apparatus=apparatus, warnings=tuple(doubts)
    )
