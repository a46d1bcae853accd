"""Split each distance's error among its sources, so that the user sees what to improve."""

import dataclasses

import numpy as np
from scipy.spatial.distance import pdist

from spinlib.experiment import Array
from spinlib.lab.bounds import distance_sd_nm, place_covariance
from spinlib.lab.fit.apparatus import Valley
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.observed import Treatment
from spinlib.lab.result import Reconstruction


def _as_if_faultless(fit: Fit) -> Fit:
    """The same signal and noise, with every pixel there and nothing to correct but a plane."""
    maps = tuple(
        data.treated(Treatment(min(data.treatment.degree, 1))).but(noise_aN_per_nm=noise)
        for data, noise in zip(fit.problem.maps, fit.noises, strict=True)
    )
    free = fit.problem.free & (np.arange(fit.poses.shape[1]) < 3)
    return dataclasses.replace(fit, problem=fit.problem.but(maps=maps, free=free))


def fit_budget_nm(fit: Fit, precision: Array, draws_nm: Array) -> dict[str, Array]:
    """Standard deviations that add in squares to the spread of each distance in the chains.

    "noise" is what would be left with known orientations and a faultless scan, "faults" what
    correcting the scan adds, and "label" what the unknown orientations add.
    """

    def variances(one: Fit, own: Array) -> Array:
        return distance_sd_nm(fit.spins[:, :3], place_covariance(one, own, angles_known=True)) ** 2

    pooled_nm = np.concatenate(draws_nm)
    total = np.var([pdist(draw_nm) for draw_nm in pooled_nm], axis=0, ddof=1)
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
    return dataclasses.replace(
        result,
        draws_nm=result.draws_nm + valley.moves_nm(result.draws_nm.shape[:2], rng),
        budget_nm=budget_nm,
        apparatus=apparatus,
        warnings=tuple(doubts),
    )
