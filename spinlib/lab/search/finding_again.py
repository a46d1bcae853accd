"""Find the molecule again in a later survey, after the sample has jumped or drifted.

Any ring of the new survey may be any ring of the first, and each such pairing says how the sample
moved. Rings too faint to count as spins are paired too, since two surveys together may prove them.
The pairing that explains most of all the readings is taken.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import FEW_ITERATIONS, Fit, downhill
from spinlib.lab.fit.series import Belief, Series
from spinlib.lab.search.following import FASTEST_DRIFT_NM, SUSPECT_CHI2, fit_of, search_of, surveyed
from spinlib.lab.search.outlines import Outline, drift_between, outline_of

_ROUGH_NM = 0.3  # by which a pairing may misplace a spin
_UNSURE_BATCHES = 3  # the last before a loss, any of which may have come after the jump
_MOST_DRIFT_NM = 2 * FASTEST_DRIFT_NM  # in a survey, so that one too fast is known for what it is


class _Answer(NamedTuple):
    belief: Belief
    fit: Fit


def found_again(series: Series, before: Belief, last_try: bool, rng: Generator) -> Belief | None:
    """After the last batch, a survey. None if what was believed `before` is still the best.

    If it shows other spins, those are a fresh start where they explain more, or at a `last_try`.
    """
    old = _Seen(series, before, before.used[0], rng)
    new = _Seen(series, surveyed(series, rng), before.used[0], rng)

    def merit(answer: _Answer) -> float:
        fit = answer.fit
        return fit.explained - fit.priors.chi2(fit.state) - old.score.spin_price * len(fit)

    def refitted(belief: Belief) -> _Answer:
        fit = downhill(fit_of(series, belief), _ROUGH_NM, FEW_ITERATIONS)
        return _Answer(series.after(belief, fit), fit)

    def is_one_molecule(answer: _Answer) -> bool:
        """It shows in the new survey beyond chance, and explains both sides as each did alone."""
        of_new = answer.fit.alone(len(before.treatments)).explained
        of_old = answer.fit.explained - of_new
        lost = max(new.fit.explained - of_new, old.fit.explained - of_old)
        return of_new > new.score.even_price and lost < new.score.spin_price

    answers = list(filter(is_one_molecule, map(refitted, _pairings(series, old, new))))
    if answers:
        paired = max(answers, key=merit)
        answers = [paired, *map(refitted, _jumping_sooner(series, paired.belief))]

    best = max([*answers, _Answer(new.belief, new.fit)], key=merit)
    if merit(best) >= merit(_Answer(before, old.fit)) or (last_try and len(best.fit) > 1):
        return best.belief
    return None


class _Seen:
    """A belief's fit, and the outlines in its first survey of its spins and then of any suspects.

    Times count from the middle of the batch `origin`.
    """

    def __init__(self, series: Series, belief: Belief, origin: int, rng: Generator) -> None:
        self.belief = belief
        self.fit = fit_of(series, belief)
        search = search_of(series, belief, self.fit, rng)
        self.score = search.score

        first = belief.used[0]
        middle_h = series.middle_h(first) - series.middle_h(origin)
        spins = np.vstack([self.fit.spins, search.candidates(self.fit).spins])
        self.outlines = [outline_of(one, self.fit, middle_h, series.hours(first)) for one in spins]


def _pairings(series: Series, old: _Seen, new: _Seen) -> Iterator[Belief]:
    """With the new survey in use, for each drift and each jump that takes one ring to another."""
    before = old.belief
    (index,) = new.belief.used
    both = series.with_batch(before, index)
    both = replace(both, treatments=[*before.treatments, *new.belief.treatments])
    if not len(before.spins):
        both = replace(both, sign=new.belief.sign, warp=new.belief.warp)

    for earlier, later in product(old.outlines, new.outlines):
        drift_nm_per_h = drift_between(earlier, later)
        if np.linalg.norm(drift_nm_per_h) * series.hours(before.used[0]) < _MOST_DRIFT_NM:
            outlines = earlier, *old.outlines, *new.outlines
            spins = np.array([outline.spin_under(drift_nm_per_h) for outline in outlines])
            spins[:, :3] = spins[:, :3].clip(*old.fit.problem.box_nm)
            yield _drifting(series, both, drift_nm_per_h, spins)

    # Any ring at all would pass for a lone spin that has jumped.
    if len(before.spins) < 2:
        return
    for belief in (both, _without_drift(series, both, old.outlines[: len(old.fit)])):
        drift_nm_per_h, *jumps_nm = belief.moves
        for spin, later in product(belief.spins, new.outlines[: len(new.fit)]):
            moves = belief.moves.copy()
            moves[-1] += (later.spin_under(drift_nm_per_h) - spin)[:3] - sum(jumps_nm)
            yield replace(belief, moves=moves)


def _without_drift(series: Series, belief: Belief, outlines: list[Outline]) -> Belief:
    """With jumps alone, since two surveys can take a jump along z for a drift."""
    shifts_nm = [series.shift_nm(belief, index) for index in belief.used]
    moves = np.diff(shifts_nm, axis=0, prepend=0)
    spins = np.array([outline.spin_under(np.zeros(3)) for outline in outlines])
    return replace(belief, spins=spins, moves=moves, rivals=[], near_rivals=[])


def _jumping_sooner(series: Series, belief: Belief) -> Iterator[Belief]:
    """With the last jump made before each of the last few batches of points in turn.

    Rings that have jumped may still cross a short batch's points, and so seem to have stayed.
    """
    last = len(belief.used) - 1
    for row in range(last - 1, max(last - 1 - _UNSURE_BATCHES, 0), -1):
        if series.scans[belief.used[row]].is_raster:
            return
        moves = belief.moves.copy()
        moves[row] = moves[row:].sum(axis=0)
        moves[row + 1 :] = 0
        yield replace(belief, moves=moves)


def _drifting(series: Series, belief: Belief, drift_nm_per_h: Array, spins: Array) -> Belief:
    """With this drift and no jump, and with the first of these spins and any others that help."""
    moves = np.zeros_like(belief.moves)
    moves[0] = drift_nm_per_h
    belief = replace(belief, spins=spins[:1], moves=moves, rivals=[], near_rivals=[])

    fit = fit_of(series, belief)
    for spin in spins[1:]:
        more = fit.replacing([], spin)
        if fit.excess(more) > SUSPECT_CHI2:
            fit = more
    return replace(belief, spins=fit.spins)
