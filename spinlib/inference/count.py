"""From rings with amplitudes of their own to spins, which all give the same signal.

A ring of twice the common amplitude is two spins in one place; one of under half is no spin.
"""

import numpy as np

from spinlib.arrays import Array
from spinlib.inference.evidence import amplitude_spreads, evidence, prune
from spinlib.inference.least_squares import Amplitudes, Fit, fit_at
from spinlib.inference.observed import Observed
from spinlib.inference.search import MAX_SPINS, Search

_MOST_COPIES = 3
_ODD_AMPLITUDE = 4.0  # standard deviations from the common amplitude


def as_spins(search: Search, data: Observed, rings: Fit, mode: Amplitudes) -> tuple[Fit, Array]:
    """The spins that explain the rings, and the places (m, 3) of rings too weak to be one."""
    noise = search.clutter(rings)
    rings = prune(data, rings, search.threshold * noise**2, MAX_SPINS)
    if not len(rings):
        return rings, rings.spins_nm
    spreads = noise * amplitude_spreads(data, rings)
    weights = (rings.amplitudes / spreads) ** 2 + 1e-100
    median = float(np.quantile(rings.amplitudes, 0.5, weights=weights, method="inverted_cdf"))
    guesses = [median, 1.0][: 1 + (1 < median < _MOST_COPIES)] if mode == "common" else [mode]
    choices = set()
    for common in map(float, guesses):
        usual = np.abs(rings.amplitudes - common) < _ODD_AMPLITUDE * spreads
        copies = np.where(usual, 1, np.minimum(np.round(rings.amplitudes / common), _MOST_COPIES))
        choices.add(tuple(copies.astype(int)))
    fits = {copies: _copied(search, data, rings, np.array(copies), mode) for copies in sorted(choices)}
    best = min(fits, key=lambda copies: search.cost(fits[copies], noise))
    return fits[best], rings.spins_nm[np.array(best) == 0]


def _copied(search: Search, data: Observed, fit: Fit, copies: Array, mode: Amplitudes) -> Fit:
    """Each spin taken so many times. Copies are nudged apart, in a few ways, and the best kept."""
    spins_nm, doubled = np.repeat(fit.spins_nm, copies, axis=0), np.repeat(copies > 1, copies)
    trials = []
    for _ in range(4 if doubled.any() and len(fit) < 10 else 1):
        nudges_nm = data.model.sharpness_nm * search.rng.normal(size=spins_nm.shape)
        trial = fit_at(data, spins_nm + doubled[:, None] * nudges_nm, mode)
        if doubled.any():
            trial = search.refine(data, trial, mode, linewidths=1.5)
        trials.append(search.refine(data, trial, mode))
    return min(trials, key=lambda trial: trial.squares)


def with_count(search: Search, data: Observed, fit: Fit, count: int, mode: Amplitudes) -> Fit:
    """The best fit found with exactly `count` spins, whatever the evidence for them."""
    while len(fit) > count:
        kept_nm = np.delete(fit.spins_nm, evidence(data, fit).argmin(), axis=0)
        fit = search.refine(data, fit_at(data, kept_nm, mode), mode)
    while len(fit) < count:
        box_nm = search.places.box_nm
        hidden_nm = [*box_nm[:, :2].mean(axis=0), box_nm[1, 2]]  # too deep to draw a ring
        extras_nm = [*search.candidates(data, fit, 0.0)[:4], hidden_nm]
        trials = [fit_at(data, np.vstack([fit.spins_nm, extra]), mode) for extra in extras_nm]
        trials = [search.refine(data, trial, mode) for trial in trials]
        if len(fit):
            strongest = np.arange(len(fit)) == fit_at(data, fit.spins_nm, "each").amplitudes.argmax()
            trials.append(_copied(search, data, fit, 1 + strongest, mode))
        fit = min(trials, key=lambda trial: trial.squares)
    return fit
