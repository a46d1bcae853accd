"""From rings with amplitudes of their own to spins, which all give the same signal.

A ring of twice the common amplitude is two spins in one place; one of under half is no spin.
"""

from typing import Any

import numpy as np

from spinlib.arrays import Array
from spinlib.inference.evidence import amplitude_spreads, evidence, prune
from spinlib.inference.least_squares import Amplitudes, Fit, fit_at
from spinlib.inference.observed import Observed
from spinlib.inference.places import close_pairs
from spinlib.inference.search import MAX_SPINS, Search

_MOST_COPIES, _MOST_PAIRS, _CLOSE_LINEWIDTHS = 3, 10, 18
_DIRECTIONS = np.array(
    [*np.eye(3), [1, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1], [0, 1, 1], [0, 1, -1]]
)
_ABSURD = 30.0  # times the predicted amplitude
_ODD_AMPLITUDE = 4.0  # standard deviations from the common amplitude


def find(
    search: Search, upright: Observed, mode: Amplitudes, given: dict[str, Any]
) -> tuple[int, Fit, Array, list[str]]:
    """The sign, the best fit to the map times that sign, the rings left out, and any doubts."""
    known_sign = int(np.sign(given.get("sign", given.get("amplitude", 0))))
    outcomes = []
    for sign in [known_sign] if known_sign else search.likely_signs(upright):
        data = upright if sign > 0 else upright.negated
        fit, left_out_nm = _as_spins(search, data, search.rings(data), mode)
        outcomes.append((sign, data, fit, left_out_nm))
        if len(fit) > 1 and not data.correlations(fit.residual):
            break  # nothing is left for the other sign to explain
    noise = min(search.noise(fit) for _, _, fit, _ in outcomes)
    sign, data, fit, left_out_nm = min(outcomes, key=lambda each: search.cost(each[2], noise))
    doubts = []
    if (
        mode == "common"
        and fit.amplitudes.max(initial=0) > _ABSURD
        and data.correlations(fit.residual)
    ):
        doubts.append(
            f"The best rings would need {fit.amplitudes[0]:.3g} times a spin's signal, and would "
            "still not explain the map, so none is reported. Check the channel and the units."
        )
        fit, left_out_nm = fit_at(data, fit.spins_nm[:0], mode), left_out_nm[:0]
    if (count := given.get("n_spins", len(fit))) != len(fit):
        doubts.append(
            f"n_spins is {count}, but the map supports {len(fit)}. Leave n_spins out to let the "
            "map decide."
        )
        fit = _with_count(search, data, fit_at(data, fit.spins_nm, mode), count, mode)
    return sign, fit, left_out_nm, doubts


def _as_spins(search: Search, data: Observed, rings: Fit, mode: Amplitudes) -> tuple[Fit, Array]:
    """The spins that explain the rings, and the places (m, 3) of rings too weak to be one."""
    noise = search.clutter(rings)
    rings = prune(data, rings, search.threshold * search.noise(rings) ** 2, MAX_SPINS)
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
    fits = {
        copies: _copied(search, data, rings, np.array(copies), mode) for copies in sorted(choices)
    }
    best = min(fits, key=lambda copies: search.cost(fits[copies], noise))
    return fits[best], rings.spins_nm[np.array(best) == 0]


def _copied(search: Search, data: Observed, fit: Fit, copies: Array, mode: Amplitudes) -> Fit:
    """The best fit with each spin taken so many times."""
    spins_nm, doubled = np.repeat(fit.spins_nm, copies, axis=0), np.repeat(copies > 1, copies)
    nudges_nm = data.model.sharpness_nm * search.rng.normal(size=spins_nm.shape)
    fit = search.refine(data, fit_at(data, spins_nm + doubled[:, None] * nudges_nm, mode), mode)
    pairs = close_pairs(fit.spins_nm, data.model.sharpness_nm, _CLOSE_LINEWIDTHS)[:_MOST_PAIRS]
    for pair in pairs:
        fit = _untangled(search, data, fit, pair, mode)
    return search.refine(data, fit, mode) if len(pairs) else fit


def _untangled(search: Search, data: Observed, fit: Fit, pair: Array, mode: Amplitudes) -> Fit:
    """Part a close pair in each of several directions, and keep the best.

    Two rings side by side look much like two of slightly different size, and least squares cannot
    get from the one arrangement to the other.
    """
    own = fit.residual + data.signal(fit.spins_nm[pair], fit.amplitudes[pair])
    alone = Observed(data.model, data.as_map(own), data.fit_plane)
    amplitude, scale_nm = float(fit.amplitudes[0]), data.model.sharpness_nm
    trials = [fit_at(alone, fit.spins_nm[pair], amplitude)]
    half = max(float(np.linalg.norm(np.diff(fit.spins_nm[pair], axis=0) / scale_nm)) / 2, 1.0)
    for direction in _DIRECTIONS:
        away_nm = half * scale_nm * direction / np.linalg.norm(direction)
        trial = fit_at(alone, fit.spins_nm[pair].mean(axis=0) + [away_nm, -away_nm], amplitude)
        trials.append(search.refine(alone, search.refine(alone, trial, amplitude, 1.5), amplitude))
    spins_nm = fit.spins_nm.copy()
    spins_nm[pair] = min(trials, key=lambda trial: trial.squares).spins_nm
    return fit_at(data, spins_nm, mode)


def _with_count(search: Search, data: Observed, fit: Fit, count: int, mode: Amplitudes) -> Fit:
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
            strongest = (
                np.arange(len(fit)) == fit_at(data, fit.spins_nm, "each").amplitudes.argmax()
            )
            trials.append(_copied(search, data, fit, 1 + strongest, mode))
        fit = min(trials, key=lambda trial: trial.squares)
    return fit
