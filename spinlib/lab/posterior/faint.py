"""Draw the place of each faint, sharp ring afresh, over all the minima near it."""

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import COARSE_STEP, Fit
from spinlib.lab.sampling.blocks import groups
from spinlib.lab.sampling.draws import spins_in
from spinlib.lab.sampling.rugged import draw_rugged
from spinlib.lab.search import tuning
from spinlib.lab.search.trials import matches

_REACH_PIXELS = 0.4  # RMS, from one minimum to the others
_FAR_REACHES = 4  # beyond which a draw belongs to a rival answer that lies elsewhere


def with_side_minima(fit: Fit, is_faint: Array, states: Array, rng: Generator) -> Array:
    """The states (chain, draw, unknown), with new places for those faint spins that need them.

    A spin whose ring is tangled with another's keeps the chains' draws, which move both together.
    """
    model = fit.data.model
    is_sharp = model.experiment.has_ideal_spins and model.tips.lines_along
    if not (is_sharp and is_faint.any()) or len(fit) > tuning.MANY_SPINS or fit.problem.is_one_run:
        return states
    if model.kit_for(fit.spins, fit.poses[0]).response.slow:
        return states

    precision = fit.precision(COARSE_STEP)
    reach_nm = (
        _REACH_PIXELS * model.tips.pitch_nm.max() * model.sharpness_nm / model.sharpness_nm[0]
    )
    away_nm = np.linalg.norm(spins_in(fit, states) - fit.spins, axis=-1)
    is_near = (away_nm[..., is_faint] < _FAR_REACHES * np.linalg.norm(reach_nm)).all(axis=-1)

    redrawn = states.copy()
    of_places = precision[: fit.spins.size, : fit.spins.size]
    for n, *tangled in groups(of_places, np.zeros(len(fit), bool)):
        if tangled or not is_faint[n]:
            continue
        own = np.arange(fit.state.size) // 3 == n
        covariance = np.linalg.inv(precision[np.ix_(own, own)])
        places_nm = _places_nm(fit, n, covariance, reach_nm, int(is_near.sum()), rng)

        # Those are for the other unknowns at their best, so each follows its draw of the others.
        others = (states[is_near] - fit.state)[:, ~own]
        places_nm -= others @ precision[np.ix_(~own, own)] @ covariance
        redrawn[is_near, 3 * n : 3 * n + 3] = places_nm
    return redrawn


def _places_nm(
    fit: Fit, n: int, covariance: Array, reach_nm: Array, count: int, rng: Generator
) -> Array:
    without = fit.isolating([n])

    def log_likelihood(trials_nm: Array) -> Array:
        inside_nm = np.clip(trials_nm, *fit.problem.box_nm)
        is_inside = (inside_nm == trials_nm).all(axis=1)
        return np.where(is_inside, matches(without, inside_nm).gains / 2, -np.inf)

    return draw_rugged(log_likelihood, fit.spins[n], covariance, reach_nm, count, rng)
