"""Find the spins in one map, each with an amplitude of its own, without being told how many.

A crowded map is first thinned by `peel`. Then a round takes filter peaks of the residual as
candidates, shares the signal among them by non-negative least squares, moves them all downhill,
and prunes those that are not needed.
"""

import math

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Array
from spinlib.lab.fit.evidence import prune
from spinlib.lab.fit.least_squares import Fit, refine
from spinlib.lab.fit.observed import step_noise
from spinlib.lab.fit.options import MAX_SPINS
from spinlib.lab.running import Tick
from spinlib.lab.search import tuning
from spinlib.lab.search.crowd import peel, whitened_scores
from spinlib.lab.search.filters import filter_banks
from spinlib.lab.search.places import Places
from spinlib.lab.search.polish import Polisher
from spinlib.maps import FINE_STEP

_FALSE_ALARMS = 1e-3  # an empty map's chance of a spin, if each place tried were independent
_PLACES_A_CELL = 200  # refinement tries both signs, and thin edges make nearby places independent
_MAX_ROUNDS, _CANDIDATES = 15, 10  # bounds on time
CROWD = 12


class Search:
    """The filters and the threshold for one map, near the pose of `fit`.

    `rng` only scatters trial positions. `on_round` is told the count as it changes.
    """

    def __init__(self, fit: Fit, places: Places, rng: Generator, on_round: Tick) -> None:
        self.places, self.rng, self.on_round = places, rng, on_round
        self.banks, self._aimed = filter_banks(fit.data, fit.poses[0], places, crowded(fit)), fit
        tried = sum(np.count_nonzero(bank.weights) for bank in self.banks)
        self.threshold = 2 * math.log(_PLACES_A_CELL * max(tried, 1e4) / _FALSE_ALARMS)
        """The least Δχ² for which a spin is reported."""

    def _aim(self, fit: Fit) -> Polisher:
        before = self._aimed
        moved = np.abs(fit.poses - before.poses).max() > 0.1
        if moved or fit.data.background is not before.data.background:
            for bank in self.banks:
                bank.aim(fit.data, fit.poses[0])
            self._aimed = fit
        return Polisher(fit.data, fit.poses[0], self.places, self.rng)

    def clutter(self, fit: Fit) -> float:
        """The noise as the matched filter feels it, which is more if pixels are correlated."""
        self._aim(fit)
        spread, noise = self.banks[0].spread(fit.residuals[0]), float(fit.noises[0])
        return spread if spread > 1.15 * noise else noise

    def cost(self, fit: Fit, noise: float) -> float:
        """χ², plus the threshold for each spin."""
        return fit.chi2(np.array([noise])) + self.threshold * len(fit)

    def likely_signs(self, empty: Fit) -> list[int]:
        """The sign of the strongest ring, or both if that is in doubt."""
        values, sharpen = empty.data.signed(1).values, crowded(empty)
        every = 2 if empty.data.model.label.lines == 1 else 1
        scores = [(bank, bank.scores(values, sharpen, every)) for bank in self.banks]
        up, down = (max(b.of_labels(sign * s).max() for b, s in scores) for sign in (1, -1))
        return [1] if down < 0.7 * up else [-1] if up < 0.6 * down else [1, -1]

    def rings(self, start: Fit) -> Fit:
        """Add spins for as long as that lowers the cost."""
        fit = start.but(each=True)
        if len(fit):
            fit = self._settle(fit, fit.spins)
        elif crowded(fit):
            polisher = self._aim(fit)
            rough_nm = peel(fit, self.banks[0], polisher, MAX_SPINS, self.on_round)
            fit = self._settle(fit, polisher.spins(rough_nm, fit.data.values))
        for _ in range(_MAX_ROUNDS):
            least = tuning.CANDIDATE_SCORE * math.sqrt(self.threshold) * white_noise(fit)
            if not len(candidates := self.candidates(fit, least)):
                break
            trial = self._settle(fit, np.vstack([fit.spins, candidates]))
            gain = self.cost(fit, trial.noises[0]) - self.cost(trial, trial.noises[0])
            fit = trial if gain > 0 else fit
            self.on_round(len(fit))
            if gain < 5 or (gain < 0.05 * fit.data.freedom and fit.correlated):
                break
        return fit if hopeless(fit) else refine(fit)

    def _settle(self, fit: Fit, spins: Array) -> Fit:
        """Refine and prune, first by the rings' broad shape and then by their detail."""
        fit = fit.but(spins)
        for linewidths, share in ((5, 0.2), (1.5, 0.5), (FINE_STEP, 1)):
            broad = linewidths * fit.data.model.sharpness_nm[0] > 1.5 * self.places.cell_nm
            fit = refine(fit, 1.5 if broad and linewidths > 1.5 else linewidths, 6)
            fit = prune(fit, share * self.threshold, MAX_SPINS)
        fit = self.reseat(fit)
        if len(fit) and fit.correlated:  # scan lines, say, pass for flat arcs
            fit = fit.but(fit.spins[whitened_scores(fit) ** 2 > self.threshold])
        return fit

    def reseat(self, fit: Fit) -> Fit:
        """Give each label its `rival` lines where they fit better."""
        for n in range(len(fit) if len(fit) <= CROWD else 0):
            if n < len(fit) and (rival := self.rival(fit, n)) is not None:
                fit = min(fit, rival, key=lambda one: self.cost(one, rival.noises[0]))
        return fit

    def rival(self, fit: Fit, n: int) -> Fit | None:
        """The best fit with a ring of label n as another of its lines, if any comes close.

        No gradient leads from the one to the other.
        """
        model, spin = fit.data.model, fit.spins[n]
        if model.label.lines < 2:
            return None
        polisher = Polisher(fit.data, fit.poses[0], self.places, self.rng)
        own = fit.data.flatten(model.map(spin[None], fit.poses[0]))
        target, rings_nm = fit.residuals[0] + fit.amplitudes[0, n] * own, polisher.apparent_nm(spin)
        best, spins = 0.8 * polisher.exact_matches(spin[None], target)[0], fit.spins.copy()
        for ring_nm in rings_nm:
            for label, match in zip(*polisher.labels(ring_nm, target), strict=True):
                if match > best and not all(polisher.same_rings(label, r).any() for r in rings_nm):
                    best, spins[n] = match, label
        if (spins == fit.spins).all():
            return None
        return refine(refine(fit.but(spins), 1.0, 4), iterations=6)

    def candidates(self, fit: Fit, least: float) -> Array:
        """Spins whose rings the residual resembles, by a score of at least `least`."""
        polisher, residual, (near, *others) = self._aim(fit), fit.residuals[0], self.banks
        found_nm, scores = near.peaks(near.of_labels(near.scores(residual)), least, 2)
        for bank in others:  # only if the larger ring stands out by itself
            above = max(scores.max(initial=0), least / tuning.CANDIDATE_SCORE)
            larger_nm, _ = bank.peaks(bank.of_labels(bank.scores(residual)), above, 1)
            found_nm = np.vstack([found_nm, larger_nm])
        if not len(found_nm):
            return fit.spins[:0]
        sharp = near.scores(residual, sharpen=True)
        sharp_nm, _ = near.peaks(sharp, max(least, 0.6 * sharp.max()), _CANDIDATES)
        apart = np.linalg.norm(sharp_nm[:, None] - found_nm, axis=2) > 1.5 * self.places.cell_nm
        found_nm = np.vstack([found_nm, sharp_nm[apart.all(axis=1)]])
        targets = [residual.astype(np.float32)] * len(found_nm)
        for cells, count in ((1.0, 2 * tuning.TRIALS), (0.3, tuning.TRIALS)):
            found_nm = polisher.rings(found_nm, targets, cells, count)
        return polisher.spins(found_nm, residual)


def white_noise(fit: Fit) -> float:
    """The noise without the rings that are not yet found."""
    noise, steps = float(fit.noises[0]), step_noise(fit.data.as_map(fit.residuals[0]))
    if fit.data.noise_aN_per_nm or not steps:
        return noise
    return float(np.clip(steps, fit.data.noise_floor, noise))


def crowded(fit: Fit) -> bool:
    """Whether what is left of the map is mostly rings, and little noise."""
    return math.sqrt(fit.squares[0] / fit.data.freedom) > tuning.CROWDED * white_noise(fit)


def convincing(fit: Fit) -> bool:
    """Whether a fit leaves only noise, and is either strong or of just the predicted size."""
    explained = fit.data.values @ fit.data.values - fit.squares[0]
    expected = len(fit) and fit.data.sign > 0 and np.abs(fit.amplitudes - 1).max() < 0.15
    return bool(explained > 0.2 * fit.squares[0] or expected) and not fit.correlated


def hopeless(fit: Fit) -> bool:
    """Whether the search has ended on a large crowd that does not explain the map."""
    return len(fit) > 8 * CROWD and len(fit.correlated) == 2
