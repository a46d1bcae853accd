"""Find the rings in one map, each with an amplitude of its own, without being told how many.

A crowded map is first thinned by `peel`. Then a round takes filter peaks of the residual as
candidates, shares the signal among them by non-negative least squares, moves them all downhill,
and prunes those that are not needed.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array
from spinlib.lab.fit.evidence import prune
from spinlib.lab.fit.least_squares import Fit, refine
from spinlib.lab.fit.options import MAX_SPINS
from spinlib.lab.running import Tick
from spinlib.lab.search import tuning
from spinlib.lab.search.crowd import peel, whitened_scores
from spinlib.lab.search.filters import FilterBank, filter_banks
from spinlib.lab.search.places import Places
from spinlib.lab.search.polish import Polisher
from spinlib.lab.search.selection import Score, cluttered, unresolved, white_noise
from spinlib.maps import FINE_STEP


@dataclass
class Search:
    """The filters for one map, near the pose of a `start`.

    `rng` only scatters trial positions. `on_round` is told the count as it changes.
    """

    start: Fit
    places: Places
    score: Score
    rng: Generator
    on_round: Tick = int

    @cached_property
    def _banks(self) -> list[FilterBank]:
        start = self.start
        return filter_banks(start.data, start.poses[0], self.places, cluttered(start))

    def banks(self, fit: Fit) -> list[FilterBank]:
        """The filters, for this fit's pose and background."""
        for bank in self._banks:
            bank.aim(fit.data, fit.poses[0])
        return self._banks

    def polisher(self, fit: Fit) -> Polisher:
        """For this fit's map and pose."""
        return Polisher(fit.data, fit.poses[0], self.places, self.rng)

    def likely_signs(self, empty: Fit) -> list[int]:
        """The sign of the strongest ring, or both if that is in doubt."""
        values, sharpen = empty.data.signed(1).values, cluttered(empty)
        every = 2 if empty.data.model.label.lines == 1 else 1
        scores = [(bank, bank.scores(values, sharpen, every)) for bank in self.banks(empty)]
        best = {sign: max(b.of_labels(sign * s).max() for b, s in scores) for sign in (1, -1)}
        return [sign for sign in best if not best[sign] < tuning.NEAR_MISS * best[-sign]]

    def rings(self, start: Fit) -> Fit:
        """Add spins for as long as that lowers the score."""
        fit = start.but(each=True)
        if len(fit):
            fit = self.refined_and_pruned(fit)
        elif cluttered(fit):
            fit = self.refined_and_pruned(fit.but(self.peeled(fit)), rough=False)
        for _ in range(tuning.ROUNDS):
            least = tuning.NEAR_MISS * math.sqrt(self.score.spin_price) * white_noise(fit)
            if not len(candidates := self.candidates(fit, least)):
                break
            trial = self.refined_and_pruned(fit.but(np.vstack([fit.spins, candidates])))
            gain, grew = self.score(fit) - self.score(trial), len(trial) > len(fit)
            fit = trial if gain > 0 else fit
            self.on_round(len(fit))
            worthwhile = 0 if grew else self.score.spin_price
            if gain <= (tuning.STALLED * fit.data.freedom if fit.correlated else worthwhile):
                break
        return fit if unresolved(fit) else refine(fit)

    def peeled(self, fit: Fit) -> Array:
        """The spins that `peel` finds in what a fit leaves."""
        polisher, left = self.polisher(fit), fit.data.but(values=fit.residuals[0])
        empty = fit.but(fit.spins[:0], maps=(left,))
        return polisher.spins(peel(empty, self.banks(fit)[0], polisher, self.on_round), left.values)

    def refined_and_pruned(self, fit: Fit, rough: bool = True) -> Fit:
        """Refine and prune, first by the rings' broad shape and then by their detail.

        A ring that is not yet in place has less evidence, so the bar doubles at each step. Only
        `rough` places, which may be a cell out, need the broadest step.
        """
        half_cell = self.places.cell_nm / 2 / fit.data.model.sharpness_nm[0]
        steps = [(2, max(half_cell, tuning.COARSE_STEP)), (1, tuning.COARSE_STEP), (0, FINE_STEP)]
        for later_steps, linewidths in steps if rough else steps[1:]:
            fit = refine(fit, linewidths, tuning.ITERATIONS)
            fit = prune(fit, self.score.spin_price / 2**later_steps, MAX_SPINS)
        fit = self.with_best_lines(fit)
        if len(fit) and fit.correlated:  # scan lines, say, pass for flat arcs
            fit = fit.but(fit.spins[whitened_scores(fit) ** 2 > self.score.spin_price])
        return fit

    def with_best_lines(self, fit: Fit) -> Fit:
        """Give each label its `other_lines` where they score better."""
        for n in range(len(fit) if len(fit) <= tuning.MANY_SPINS else 0):
            if n < len(fit) and (rival := self.other_lines(fit, n)) is not None:
                fit = min(fit, rival, key=self.score)
        return fit

    def other_lines(self, fit: Fit, n: int) -> Fit | None:
        """The best fit with a ring of label n as another of its lines, if any comes close.

        No gradient leads from the one to the other.
        """
        model, spin, polisher = fit.data.model, fit.spins[n], self.polisher(fit)
        if model.label.lines == 1:
            return None
        target, rings_nm = fit.left_for(n), polisher.apparent_nm(spin)
        best = tuning.OTHER_LINES * polisher.exact_matches(spin[None], target)[0]
        spins = fit.spins.copy()
        for ring_nm in rings_nm:
            for label, match in zip(*polisher.labels(ring_nm, target), strict=True):
                if match > best and not all(polisher.same_rings(label, r).any() for r in rings_nm):
                    best, spins[n] = match, label
        return None if (spins == fit.spins).all() else downhill(fit.but(spins))

    def candidates(self, fit: Fit, least: float) -> Array:
        """Spins whose rings the residual resembles, by a score of at least `least`.

        They come from the matched filter's best peaks, and from others that the sharpened one has.
        """
        polisher, residual, (near, *others) = self.polisher(fit), fit.residuals[0], self.banks(fit)
        count = 2 * fit.data.model.label.lines  # the more lines, the rougher the filter
        found_nm, scores = near.peaks(near.of_labels(near.scores(residual)), least, count)
        for bank in others:  # only if the larger ring stands out by itself
            above = max(scores.max(initial=0), least / tuning.NEAR_MISS)
            larger_nm, _ = bank.peaks(bank.of_labels(bank.scores(residual)), above, 1)
            found_nm = np.vstack([larger_nm, found_nm])
        if not len(found_nm):
            return fit.spins[:0]
        found_nm = polisher.of_peaks(found_nm, residual, 1, 2 * tuning.TRIALS)
        spins = polisher.spins(found_nm, residual)
        matches = polisher.exact_matches(spins, residual)
        if matches.max() < least:
            return fit.spins[:0]
        sharp = near.scores(residual, sharpen=True)
        least = max(least, tuning.NEAR_MISS * sharp.max())
        sharp_nm, _ = near.peaks(sharp, least, tuning.CANDIDATES)
        sharp_nm = polisher.polished(sharp_nm, [residual] * len(sharp_nm), 1, 2 * tuning.TRIALS)
        return polisher.spins(sharp_nm, residual, spins[np.argsort(-matches)[:2]])


def downhill(fit: Fit) -> Fit:
    """A rough start after a few coarse steps and a few fine ones, which is enough to score it."""
    return refine(refine(fit, tuning.COARSE_STEP, tuning.ITERATIONS), FINE_STEP, tuning.ITERATIONS)
