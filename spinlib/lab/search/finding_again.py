"""Find the molecule again in a later survey, after the sample has jumped or drifted.

Any ring of the new survey may be any ring of the first, and each such pairing says how the sample
moved. Rings too faint to count as spins are paired too, since two surveys together may prove them.
The pairing that explains most of all the readings is taken.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import FEW_ITERATIONS, Fit, downhill
from spinlib.lab.fit.series import Belief, Series
from spinlib.lab.search.following import FASTEST_DRIFT_NM, SUSPECT_CHI2, fit_of, search_of, surveyed
from spinlib.lab.search.outlines import Outline, drift_between, outline_of

_ROUGH_NM = 0.3  # by which a pairing may misplace a spin


def found_again(series: Series, before: Belief, last_try: bool, rng: Generator) -> Belief | None:
    """After the last batch, a survey. None if what was believed `before` is still the best.

    If it shows other spins, those are a fresh start where they explain more, or at a `last_try`.
    """
    old = _Seen(series, before, before.used[0], rng)
    new = _Seen(series, surveyed(series, rng), before.used[0], rng)

    def merit(fit: Fit) -> float:
        return fit.explained - fit.priors.chi2(fit.state) - old.score.spin_price * len(fit)

    # The spins must show in the new survey beyond chance, and leave no spin there unexplained.
    least = max(new.score.even_price, new.fit.explained - new.score.spin_price)
    answers = [(new.belief, new.fit)]
    for belief in _pairings(series, old, new):
        fit = downhill(fit_of(series, belief), _ROUGH_NM, FEW_ITERATIONS)
        if fit.alone(len(before.treatments)).explained > least:
            answers.append((series.after(belief, fit), fit))

    best, fit = max(answers, key=lambda answer: merit(answer[1]))
    if merit(fit) >= merit(old.fit) or (last_try and len(fit) > 1):
        return best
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
        if np.linalg.norm(drift_nm_per_h) * series.hours(before.used[0]) < FASTEST_DRIFT_NM:
            yield _drifting(series, both, drift_nm_per_h, [earlier, *old.outlines, *new.outlines])

    for spin, later in product(before.spins, new.outlines[: len(new.fit)]):
        moves = both.moves.copy()
        moves[-1] = (later.spin_under(moves[0]) - spin)[:3] - moves[1:].sum(axis=0)
        yield replace(both, moves=moves)


def _drifting(series: Series, belief: Belief, drift: Array, outlines: list[Outline]) -> Belief:
    """With this drift and no jump, and with the first ring's spin and any others that help."""
    moves = np.zeros_like(belief.moves)
    moves[0] = drift
    first, *others = (outline.spin_under(drift) for outline in outlines)
    belief = replace(belief, spins=first[None], moves=moves, rivals=[], near_rivals=[])

    fit = fit_of(series, belief)
    for spin in others:
        more = fit.replacing([], spin)
        if fit.excess(more) > SUSPECT_CHI2:
            fit = more
    return replace(belief, spins=fit.spins)
