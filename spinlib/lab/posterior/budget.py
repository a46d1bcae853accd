"""Each distance's error, source by source.

Every unknown names its source. They are freed one source after another, and each source gets the
variance that it adds. So the parts add up, in squares, to the whole error.

    noise    with known orientations, a faultless scan and the stated apparatus
    faults   what correcting the scan, and following the sample, adds
    label    what the labels' orientations and their broadening add
    rivals   what other answers add
    ...      and each doubt about the apparatus: the drift, the tip's warp, and then the others
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from spinlib.experiment import Array
from spinlib.lab.bounds import distance_sd_nm, place_covariance
from spinlib.lab.fit.joint import Joint
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.observed import Treatment
from spinlib.lab.posterior.drawn import Drawn


def budget_nm(drawn: Drawn) -> dict[str, Array]:
    """For each source, its standard deviation in each pair's distance."""
    fit = drawn.fit
    if len(fit) < 2:
        return {source: np.zeros(0) for source in ("noise", "label", "faults")}

    of_best = _variances(drawn.places_nm(drawn.of_best.states))
    parts = _of_state(fit, of_best)
    if drawn.has_rivals:
        of_all = _variances(drawn.places_nm(drawn.before_held))
        parts["rivals"] = np.maximum(of_all - of_best, 0)
    if drawn.joint:
        for source, variances in _of_held(drawn, drawn.joint):
            parts[source] = parts.get(source, 0) + variances

    # The draws have their own scatter, which is shared among the parts.
    total = _variances(drawn.places_nm(drawn.states, drawn.changes))
    scale = total / (sum(parts.values()) + 1e-300)
    return {source: np.sqrt(scale * variances) for source, variances in parts.items()}


def _of_state(fit: Fit, drawn: Array) -> dict[str, Array]:
    """The shares in the chains' variances, by the fit's Gaussian.

    That is a poor guide to a label's bounded angles, so those get whatever is left.
    """
    with_faults = _by_gaussian(fit, ("noise", "faults"))
    noise = np.minimum(_by_gaussian(_as_if_faultless(fit), ("noise",)), with_faults)

    scale = drawn / (with_faults + 1e-300)
    if fit.problem.has_angles:
        scale = np.minimum(scale, 1)
    label = np.maximum(drawn - scale * with_faults, 0) * fit.problem.has_angles
    return {"noise": scale * noise, "label": label, "faults": scale * (with_faults - noise)}


def _by_gaussian(fit: Fit, sources: tuple[str, ...]) -> Array:
    """The distances' variances, if only these sources' unknowns were unknown."""
    covariance = place_covariance(fit, fit.precision(), sources)
    return distance_sd_nm(fit.spins[:, :3], covariance) ** 2


def _as_if_faultless(fit: Fit) -> Fit:
    """The same signal and noise, with every reading there and only a plane for a background."""
    plain = [Treatment(min(data.treatment.degree, 1)) for data in fit.problem.maps]
    if plain == [data.treatment for data in fit.problem.maps]:
        return fit

    maps = []
    residuals = []
    for m, data in enumerate(fit.problem.maps):
        maps.append(data.treated(plain[m]).but(noise_aN_per_nm=fit.noises[m]))
        residuals.append(maps[m].values - maps[m].flatten(fit.rings(m)))
    return replace(fit, problem=fit.problem.but(maps=tuple(maps)), residuals=tuple(residuals))


def _of_held(drawn: Drawn, joint: Joint) -> list[tuple[str, Array]]:
    """Each held unknown's source, and the variances that it adds to those before it."""
    state = joint.fit.state

    def change_nm(move: Array, changes: Array) -> Array:
        ahead_nm = drawn.places_nm(state + move[: state.size], joint.best + changes)
        behind_nm = drawn.places_nm(state - move[: state.size], joint.best - changes)
        return (pdist(ahead_nm) - pdist(behind_nm)) / 2

    # The square of a Gaussian has twice the square of its variance for its own.
    root = joint.root
    straight = (joint.slopes @ root).T
    bent = (joint.bends * np.diag(joint.covariance)).T
    return [
        (
            unknown.source,
            change_nm(straight[k], root[:, k]) ** 2 + 2 * change_nm(bent[k], drawn.no_changes) ** 2,
        )
        for k, unknown in enumerate(joint.held)
    ]


def _variances(places_nm: Array) -> Array:
    """Of each pair's distance over some draws. One spin is taken at a time, to spare memory."""
    draws_nm = np.concatenate(places_nm)
    variances = []
    for n in range(draws_nm.shape[1] - 1):
        apart_nm = draws_nm[:, n + 1 :] - draws_nm[:, n, None]
        distances_nm = np.sqrt(np.einsum("dpi,dpi->dp", apart_nm, apart_nm))
        variances.append(distances_nm.var(axis=0, ddof=1))
    return np.concatenate(variances)
