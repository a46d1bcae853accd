"""A rough drift and swing for a map, from which a search can start.

Softened rings are slid over the map at each drift of a coarse grid. From the peaks at each, a
*pilot* is fitted: the strongest few spins, with the drift free. A peak's height is a poor guide to
the drift, since one stretched ring can pass for parts of two. A pilot's score is a good one.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.fit.evidence import prune
from spinlib.lab.fit.least_squares import Fit, refine
from spinlib.lab.search import tuning
from spinlib.lab.search.filters import near_bank
from spinlib.lab.search.rings import Search
from spinlib.lab.search.selection import DRIFT, SWING, cluttered, price

_TURNS_DEG = range(90, -90, -tuning.SWING_STEP_DEG)


class _Peak(NamedTuple):
    """The strongest rings of one sign in one pose, and the filter's score for the first."""

    height: float
    sign: int
    pose: Array
    rings_nm: Array


def _peaks(search: Search, signs: list[int]) -> list[_Peak]:
    """At each drift, of the predicted or given sign; and of the other, if that has the best."""
    empty, peaks = search.start, []
    data, stated, sharpen = empty.data, empty.poses[0], cluttered(empty)
    bank = near_bank(data, stated, search.places, tuning.SOFTENING, tuning.OUTSIDE / 2)
    steps_nm = np.ptp(data.model.across_nm) * tuning.DRIFT_STEP * np.array([-1, 0, 1])
    drifts_nm = np.array([*product(steps_nm, repeat=2)]) * empty.problem.free[0, DRIFT]
    for drift_nm in np.unique(drifts_nm, axis=0):
        pose = stated.copy()
        pose[DRIFT] += drift_nm
        bank.bin(data, pose)
        scores = bank.scores(data.values, sharpen) / empty.noises[0]
        for sign in signs:
            summed = bank.of_labels(sign * scores)
            least = tuning.NEAR_MISS * summed.max()
            rings_nm, heights = bank.peaks(summed, least, tuning.PILOT_SPINS)
            peaks.append(_Peak(heights.max(initial=0), sign, pose, rings_nm))
    best = max(peaks, key=lambda peak: peak.height**2 - price() * (peak.sign != signs[0]))
    return [peak for peak in peaks if peak.sign in (signs[0], best.sign)]


def _pilot(search: Search, peak: _Peak) -> Fit:
    empty = search.start
    fit = empty.but(poses=peak.pose[None], maps=(empty.data.signed(peak.sign),))
    polisher, values = search.polisher(fit), fit.data.values
    rings_nm = polisher.of_peaks(peak.rings_nm, values, tuning.SOFTENING, tuning.TRIALS)
    fit = fit.but(polisher.spins(rings_nm, values), free=empty.problem.free & DRIFT, each=True)
    for linewidths in (2 * tuning.COARSE_STEP, 1):
        fit = refine(fit, linewidths, tuning.ITERATIONS)
    return prune(fit, tuning.NEAR_MISS * search.score.spin_price, tuning.PILOT_SPINS)


def _with_swing(search: Search, fit: Fit) -> Fit:
    """A far turn is a further correction, since a nearly round ring fits at any angle."""
    turned = (fit.but(poses=fit.poses + turn_deg * SWING) for turn_deg in _TURNS_DEG if turn_deg)
    starts = fit, min(turned, key=search.score)
    near, far = (refine(start, 1, tuning.ITERATIONS) for start in starts)
    return far if search.score(far) + price() < search.score(near) else near


def pilots(search: Search, sign: int | None) -> Iterator[Fit]:
    """Pilots in different poses, the best first. The search's start says what may move."""
    free, seen_nm = search.start.problem.free, np.zeros((0, 2))
    fits = [_pilot(search, peak) for peak in _peaks(search, [sign] if sign else [1, -1])]
    for fit in sorted(filter(len, fits), key=search.score):
        apart_nm = np.abs(seen_nm - fit.poses[0, DRIFT]).max(axis=1)
        if (apart_nm > tuning.SOFTENING * search.places.cell_nm).all():
            seen_nm, fit = np.vstack([seen_nm, fit.poses[0, DRIFT]]), fit.but(free=free)
            yield _with_swing(search, fit) if free[0, SWING].any() else fit
