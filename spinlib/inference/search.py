"""Find the rings in a map, each with an amplitude of its own, without being told how many.

A crowded map is first thinned by `peel`. Then a round takes filter peaks of the residual as
candidates, shares the signal among them by non-negative least squares, moves them all downhill,
and prunes those that are not needed.
"""

import math
from collections.abc import Callable

import numpy as np

from spinlib.arrays import Array
from spinlib.inference.crowd import peel, whitened_scores
from spinlib.inference.evidence import prune
from spinlib.inference.filters import filter_banks
from spinlib.inference.least_squares import Amplitudes, Fit, fit_at, refine
from spinlib.inference.observed import Observed
from spinlib.inference.places import Places
from spinlib.physics.forward import FINE_STEP

MAX_SPINS = 300
_FALSE_ALARMS = 1e-3  # an empty map's chance of a spin, if each place tried were independent
_PLACES_A_CELL = 100  # refinement tries both signs, and thin edges make nearby places independent
_CANDIDATE_SCORE = 0.65  # of the threshold's: a ring on the lattice is not quite the true one
_MAX_ROUNDS, _SHARP_CANDIDATES = 15, 10
_CROWDED = 1.5  # the map's spread over its noise, for which rings overlap enough to be peeled first
_TRIALS = {1.0: 100, 0.3: 40}
_NOISE_FLOOR = 1e-3  # of the peak: the forward model is not held to better than this


class Search:
    """The filters and thresholds for one map. `rng` only scatters trial positions."""

    def __init__(
        self,
        data: Observed,
        z_range_nm: tuple[float, float] | None,
        noise_aN_per_nm: float | None,
        rng: np.random.Generator,
        on_round: Callable[[int], object] = int,
    ) -> None:
        self.known_noise, self.rng, self.on_round = noise_aN_per_nm, rng, on_round
        self.freedom = data.freedom
        self.noise_floor = max(_NOISE_FLOOR * np.quantile(np.abs(data.values), 0.999), 1e-12)
        self.places = Places(data.model, z_range_nm)
        self.banks = filter_banks(data, self.places)
        tried = sum(np.count_nonzero(weight) for bank in self.banks for weight in bank.weights)
        self.threshold = 2 * math.log(_PLACES_A_CELL * max(tried, 1e4) / _FALSE_ALARMS)
        """The least Δχ² for which a spin is reported."""

    def noise(self, fit: Fit) -> float:
        """The standard deviation of a pixel: the one given, or else that of the residual."""
        found = math.sqrt(fit.squares / max(self.freedom - 3 * len(fit), 1))
        return self.known_noise or max(found, self.noise_floor)

    def clutter(self, fit: Fit) -> float:
        """The noise as the matched filter feels it, which is more if pixels are correlated."""
        spread = self.banks[0].spread(fit.residual)
        return spread if spread > 1.15 * self.noise(fit) else self.noise(fit)

    def cost(self, fit: Fit, noise: float) -> float:
        """χ², plus the threshold for each spin."""
        return fit.squares / noise**2 + self.threshold * len(fit)

    def likely_signs(self, data: Observed) -> list[int]:
        """The sign of the strongest ring, and then the other if that is in doubt."""
        heights = np.zeros(2)
        for bank in self.banks:
            scores = bank.scores(data.values, sharpen=True)
            heights = np.maximum(heights, [scores.max(), -scores.min()])
        signs = [1, -1] if heights[0] >= heights[1] else [-1, 1]
        return signs[: 1 + (heights.min() >= 0.7 * heights.max())]

    def rings(self, data: Observed) -> Fit:
        """Add spins for as long as that lowers the cost."""
        fit = fit_at(data, np.zeros((0, 3)), "each")
        if math.sqrt(fit.squares / self.freedom) > _CROWDED * self._white_noise(data, fit):
            rough_nm = peel(data, self.banks[0], self.places, MAX_SPINS, self.rng, self.on_round)
            fit = self._settle(data, rough_nm)
        for _ in range(_MAX_ROUNDS):
            least = _CANDIDATE_SCORE * math.sqrt(self.threshold) * self._white_noise(data, fit)
            candidates_nm = self.candidates(data, fit, least)
            if not len(candidates_nm):
                break
            trial = self._settle(data, np.vstack([fit.spins_nm, candidates_nm]))
            noise = self.noise(trial)
            gain = self.cost(fit, noise) - self.cost(trial, noise)
            fit = trial if gain > 0 else fit
            self.on_round(len(fit))
            if gain < 5 or (gain < 0.05 * self.freedom and data.correlations(fit.residual)):
                break
        return self.refine(data, fit, "each")

    def _settle(self, data: Observed, spins_nm: Array) -> Fit:
        """Refine and prune, first by the rings' broad shape and then by their detail."""
        fit = fit_at(data, spins_nm, "each")
        for linewidths, share in ((5, 0.2), (1.5, 0.5), (FINE_STEP, 1)):
            fit = self.refine(data, fit, "each", linewidths, 6)
            fit = prune(data, fit, share * self.threshold * self.noise(fit) ** 2, MAX_SPINS)
        if len(fit) and data.correlations(fit.residual):  # scan lines, say, pass for flat arcs
            fit = fit_at(
                data, fit.spins_nm[whitened_scores(data, fit) ** 2 > self.threshold], "each"
            )
        return fit

    def refine(
        self,
        data: Observed,
        fit: Fit,
        mode: Amplitudes,
        linewidths: float = FINE_STEP,
        iterations: int = 30,
    ) -> Fit:
        """`least_squares.refine`, inside the searched volume, until χ² stops falling."""
        enough = (0.01 + linewidths) * self.noise(fit) ** 2 * math.sqrt(len(fit))
        return refine(data, fit, mode, self.places.box_nm, enough, linewidths, iterations)

    def _white_noise(self, data: Observed, fit: Fit) -> float:
        """The noise from differences along x, in which rings not yet found count for little."""
        residual = data.as_map(fit.residual)
        steps = np.abs(np.diff(residual))
        if self.known_noise or np.isnan(steps).all():
            return self.noise(fit)
        return float(np.clip(np.nanmedian(steps) / 0.9539, self.noise_floor, self.noise(fit)))

    def candidates(self, data: Observed, fit: Fit, least: float) -> Array:
        """Places (n, 3) where the residual looks like a ring, by a score of at least `least`."""
        near, *others = self.banks
        found_nm, scores = near.peaks(near.scores(fit.residual), least, 2)
        for bank in others:  # only if the larger ring stands out by itself
            above = max(scores.max(initial=0), least / _CANDIDATE_SCORE)
            found_nm = np.vstack([found_nm, bank.peaks(bank.scores(fit.residual), above, 1)[0]])
        if not len(found_nm):
            return found_nm
        sharp = near.scores(fit.residual, sharpen=True)
        sharp_nm, _ = near.peaks(sharp, max(least, 0.6 * sharp.max()), _SHARP_CANDIDATES)
        apart = np.linalg.norm(sharp_nm[:, None] - found_nm, axis=2) > 1.5 * self.places.cell_nm
        found_nm = np.vstack([found_nm, sharp_nm[apart.all(axis=1)]])
        for spin_nm in found_nm:
            spin_nm[:] = self.places.polish(data, spin_nm, fit.residual, _TRIALS, self.rng)
        return found_nm
