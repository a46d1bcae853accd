"""From rings with amplitudes of their own to spins, which all give the same signal.

A ring of twice the common amplitude is two spins in one place; one of under half is no spin,
unless noise could explain the difference.
"""

import math
from itertools import product

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.fit.evidence import Evidence, prune
from spinlib.lab.fit.least_squares import Fit, refine
from spinlib.lab.fit.options import MAX_SPINS
from spinlib.lab.search import tuning
from spinlib.lab.search.places import close_pairs
from spinlib.lab.search.rings import Search, downhill
from spinlib.lab.search.selection import Answer, price, unresolved

# Along the axes and the faces' diagonals, one of each opposite pair.
_DIRECTIONS = [way for way in product((0, 1, -1), repeat=3) if way > (0, 0, 0) and 0 in way]


def find(search: Search, start: Fit) -> Answer:
    """The spins in a map: its rings, and then the spins that explain those.

    Rings of odd sizes can stand in for true spins, in a crowd and among faint rings. The search
    then goes on without them.
    """
    answer = spins_of_rings(search, search.rings(start))
    for _ in range(tuning.PASSES):
        fit, faint = answer.fit, answer.amplitude_deficit
        if not (faint or (answer.uneven and len(fit) > tuning.MANY_SPINS)):
            break
        own, near_miss = fit.but(each=True), tuning.NEAR_MISS * math.sqrt(price())
        excess = (own.amplitudes - fit.amplitudes)[0] / Evidence(own).amplitude_spreads
        kept = fit.spins[excess > (excess.min() if faint else -near_miss)]
        if faint:
            more = search.candidates(fit, near_miss * fit.noises[0])
        else:
            held = fit.data.but(amplitude=fit.amplitudes[0, 0])
            more = search.peeled(fit.but(kept, maps=(held,)))
        again = spins_of_rings(search, search.rings(fit.but(np.vstack([kept, more]))))
        if search.score(again.fit) >= search.score(fit) - price():
            break
        answer = again
    return answer


def spins_of_rings(search: Search, rings: Fit) -> Answer:
    """The common amplitude is the one given, or else the rings' median or the predicted one.

    A weak ring counts as left out only if the spins cannot do without it.
    """
    rings = rings if unresolved(rings) else prune(rings, search.score.spin_price, MAX_SPINS)
    if not len(rings) or unresolved(rings):
        return Answer(rings.but(each=False), rings.spins[:0, :3])
    amplitudes, spreads = rings.amplitudes[0], Evidence(rings).amplitude_spreads
    weights = (amplitudes / spreads) ** 2 + 1e-100
    median = float(np.quantile(amplitudes, 0.5, weights=weights, method="inverted_cdf"))
    commons = [median, 1.0] if 1 < median < tuning.MOST_COPIES else [median]
    choices = {}
    for common in [rings.data.amplitude] if rings.data.amplitude else commons:
        usual = (amplitudes - common) ** 2 < price() * spreads**2
        counts = np.where(usual, 1, np.minimum(np.round(amplitudes / common), tuning.MOST_COPIES))
        choices[tuple(counts.astype(int))] = not usual.all()
    fits = {copies: _copied(search, rings, np.array(copies)) for copies in sorted(choices)}
    copies, fit = min(fits.items(), key=lambda choice: search.score(choice[1]))
    missed = fit.chi2(rings.noises) > rings.chi2(rings.noises) + search.score.spin_price
    return Answer(fit, rings.spins[np.equal(copies, 0) & missed, :3], choices[copies])


def _copied(search: Search, fit: Fit, copies: Array) -> Fit:
    """The best fit with each spin taken so many times, at one amplitude."""
    spins, sharpness_nm = np.repeat(fit.spins, copies, axis=0), fit.data.model.sharpness_nm
    doubled = np.repeat(copies > 1, copies)
    spins[doubled, :3] += sharpness_nm * search.rng.normal(size=(doubled.sum(), 3))
    fit = search.with_best_lines(refine(fit.but(spins, each=False)))
    pairs = close_pairs(fit.spins, sharpness_nm, tuning.CLOSE_LINEWIDTHS)
    if fit.problem.per_spin > 3 or fit.correlated:  # labels that close are coupled anyway
        pairs = pairs[doubled[pairs].all(axis=1)]
    for pair in pairs[: tuning.CANDIDATES]:
        fit = _untangled(fit, pair)
    return _past_side_minima(search, refine(fit) if len(pairs) else fit)


def _past_side_minima(search: Search, fit: Fit) -> Fit:
    """Try each of a few ideal spins at many places nearby, and keep the better fit.

    A faint ring's χ² has minima a tenth of a nanometre apart, as its thin top and bottom meet one
    row of pixels or the next. Neither least squares nor the chains cross between them.
    """
    if fit.problem.per_spin > 3 or not 0 < len(fit) <= tuning.MANY_SPINS:
        return fit
    polisher, count = search.polisher(fit), tuning.STARTS * tuning.TRIALS
    for cells in (1, 1 / 2):
        own = list(map(fit.left_for, range(len(fit))))
        if ((spins := polisher.polished(fit.spins, own, cells, count)) != fit.spins).any():
            fit = min(fit, refine(fit.but(spins)), key=search.score)
    return fit


def _untangled(fit: Fit, pair: Array) -> Fit:
    """Part a close pair in each of several directions, and keep the best.

    Two rings side by side look much like two of slightly different size, and least squares cannot
    get from the one arrangement to the other.
    """
    data = fit.data.but(values=fit.left_for(*pair), amplitude=float(fit.amplitudes[0, 0]))
    alone = fit.but(two := fit.spins[pair], maps=(data,), free=fit.problem.free & False)
    trials, scale_nm = [alone], data.model.sharpness_nm
    half = max(float(np.linalg.norm(np.diff(two[:, :3], axis=0) / scale_nm)) / 2, 1.0)
    for direction in _DIRECTIONS:
        away_nm = half * scale_nm * direction / np.linalg.norm(direction)
        parted = np.c_[two[:, :3].mean(axis=0) + [away_nm, -away_nm], two[:, 3:]]
        trials.append(downhill(alone.but(parted)))
    spins = fit.spins.copy()
    spins[pair] = min(trials, key=lambda trial: trial.squares[0]).spins
    return fit.but(spins)


def with_count(search: Search, fit: Fit, count: int) -> Fit:
    """The best fit found with exactly `count` spins, whatever the evidence for them."""
    while len(fit) > count:
        fit = refine(fit.but(np.delete(fit.spins, Evidence(fit).losses.argmin(), axis=0)))
    while len(fit) < count:
        hidden = fit.problem.unknowns(1).mean[: fit.problem.per_spin]
        hidden[2] = fit.problem.box_nm[1, 2]  # too deep to draw a ring
        extras = [*search.candidates(fit, 0.0)[: tuning.STARTS], hidden]
        trials = [refine(fit.but(np.vstack([fit.spins, extra]))) for extra in extras]
        if len(fit):
            strongest = np.arange(len(fit)) == fit.but(each=True).amplitudes.argmax()
            trials.append(_copied(search, fit, 1 + strongest))
        fit = min(trials, key=search.score)
    return fit
