"""What a search needs throughout, and the spins whose rings a fit's residual resembles."""

import math
from collections.abc import MutableMapping
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.running import Tick
from spinlib.lab.search import tuning
from spinlib.lab.search.filters import FilterBank, far_banks, near_bank
from spinlib.lab.search.places import Places
from spinlib.lab.search.score import Score, cluttered, white_noise
from spinlib.lab.search.trials import (
    at_best_azimuth,
    at_first_frequency,
    labels_through,
    matches,
    polished,
    scattered,
)


class Candidates(NamedTuple):
    """Spins, the best first, and how far each would lower χ² at its own best strength."""

    spins: Array
    gains: Array


@dataclass
class Search:
    """The filters, the score and the random numbers of one search.

    The filters look at a fit's first map, and are laid out for the pose of the first fit that they
    meet. `on_round` is told the count of spins as it changes.
    """

    places: Places
    score: Score
    rng: Generator
    on_round: Tick = int
    least_gain: float | None = None
    """In χ², of a further spin that is worth keeping in mind. By default, enough to be likely."""
    _banks: list[FilterBank] = field(default_factory=list, init=False)
    _found: MutableMapping[Fit, Candidates] = field(default_factory=WeakKeyDictionary, init=False)

    def banks(self, fit: Fit) -> list[FilterBank]:
        """The filters, the finest first, aimed at this fit's pose and background."""
        pose = fit.poses[0]
        if not self._banks:
            # In a crowd only the rings' edges stand out, and those need fine cells both ways.
            longest = 1 if cluttered(fit) else 2
            near = near_bank(self.places, pose, self.places.cell_nm, tuning.OUTSIDE, longest)
            self._banks = [near, *far_banks(near, pose)]
        return [bank.aim(fit.data, pose) for bank in self._banks]

    def share_filters(self, other: "Search") -> None:
        """Use those of a search that has the same first map."""
        self._banks = other._banks

    def likely_signs(self, empty: Fit) -> list[int]:
        """The sign of the strongest ring, or both if that is in doubt."""
        values = empty.data.signed(1).values
        sharpen = cluttered(empty)

        best = {1: 0.0, -1: 0.0}
        for bank in self.banks(empty):
            scores = bank.scores(values, sharpen, every=1 if bank.has_lines else 2)
            for sign in best:
                best[sign] = max(best[sign], bank.of_labels(sign * scores).max())
        return [sign for sign in best if not best[sign] < tuning.NEAR_MISS * best[-sign]]

    def candidates(self, fit: Fit) -> Candidates:
        """Those that the matched filter finds in what a fit leaves."""
        if fit not in self._found:
            self._found[fit] = self._candidates(fit)
        return self._found[fit]

    def _candidates(self, fit: Fit) -> Candidates:
        least_gain = self.least_gain or self.score.even_price
        least_sigmas = tuning.NEAR_MISS * math.sqrt(self.score.spin_price)
        if self.least_gain:
            least_sigmas = math.sqrt(least_gain)
        noise = white_noise(fit)

        rings_nm = self._peaks(fit, least_sigmas * noise)
        if not len(rings_nm):
            return Candidates(fit.spins[:0], np.zeros(0))

        spins = self.spins_at(fit, rings_nm, self.places.cell_nm)
        if fit.data.model.label.lines > 1:  # The best peak may be any of a label's rings.
            best = self.best_label(fit, rings_nm[0], slice(None))
            near = scattered(fit, best, self.places.cell_nm / 3, tuning.TRIALS, self.rng)
            trials = np.vstack([best, near])
            spins[0] = trials[matches(fit, trials).sigmas.argmax()]
        sigmas = np.array([matches(fit, spin[None]).sigmas[0] for spin in spins])
        gains = np.square(np.maximum(sigmas, 0) * fit.noises[0] / noise)

        order = np.argsort(-gains)
        order = order[gains[order] > tuning.NEAR_MISS * least_gain]
        return Candidates(spins[order], gains[order])

    def _peaks(self, fit: Fit, least: float) -> Array:
        """The apparent places of the best peaks over a height, that come near the very best."""
        residual = fit.residuals[0]
        near, *others = self.banks(fit)
        scores = near.of_labels(near.scores(residual))
        least = max(least, tuning.NEAR_MISS * scores.max())
        rings_nm, heights = near.peaks(scores, least, tuning.STARTS)

        for bank in others:  # A larger ring counts only if it stands out by itself.
            above = max(heights.max(initial=0), least / tuning.NEAR_MISS)
            larger_nm, _ = bank.peaks(bank.of_labels(bank.scores(residual)), above, 1)
            rings_nm = np.vstack([larger_nm, rings_nm])
        return rings_nm

    def spins_at(self, fit: Fit, peaks_nm: Array, cell_nm: float) -> Array:
        """The spin that best explains the residual, within a cell of each of the filter's peaks."""
        label = fit.data.model.label
        if label.lines == 1:  # Of several lines, the other rings would pull a single one astray.
            targets = [fit.residuals[0]] * len(peaks_nm)
            pose = fit.poses[0]
            peaks_nm = polished(
                self.places, fit.data, pose, peaks_nm, targets, cell_nm, self.rng, tuning.TRIALS
            )
        if not label.angles:
            return peaks_nm
        middle = [label.lines // 2]
        spins = [self.best_label(fit, ring_nm, middle) for ring_nm in peaks_nm]
        return np.reshape(spins, (-1, fit.problem.per_spin))

    def best_label(self, fit: Fit, ring_nm: Array, lines: list[int] | slice) -> Array:
        """Of those that draw an apparent ring as one of these lines."""
        trials = np.concatenate(labels_through(fit, self.places, ring_nm)[lines])
        best = trials[matches(fit, trials, at_first_frequency(fit)).sigmas.argmax()]
        return at_best_azimuth(fit, self.places, best)
