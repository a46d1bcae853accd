"""Where to dwell, so as to shrink the distances' error bars and to refute their rivals.

With A the slopes of a point over its noise in one second, dwells t give the information
F = F_prior + Σ t A Aᵀ, and a distance with gradient c has the variance cᵀF⁻¹c. Multiplying each
dwell by |AᵀF⁻¹c|, again and again, lowers that. The factor is taken as its RMS over draws of the
spins and of the sample's next shift, or the points would miss the rings.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag
from scipy.spatial.distance import pdist

from spinlib.experiment import Array
from spinlib.lab.campaign.forecast import Forecast
from spinlib.lab.campaign.rivals import REFUTED_CHI2
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import largest_radii_nm, offset_range_mT

_LATTICE = 96  # points a side; a finer one gains nothing
_KEPT, _KEPT_AFTER = 1500, 2  # points of the lattice, after so many rounds
_SLOPE_NM = 0.05  # sideways, across which slopes are taken: about a jump of the sample
_AMPLITUDE_SD = 0.04  # as the earlier batches typically know it
_RIVAL_SD_NM = np.array([0.1, 0.1, 0.025])  # how well a survey places a spin
_MOST_TESTING = 0.85, 0.35  # of the longest batch: before there is a distance, and after


class Spread(NamedTuple):
    """How widely a batch's time is spread: over so many `points`, after so many `rounds`.

    The variance of the spins' own `places` counts so much beside a distance's. Points that gather
    on a few sharp edges cannot follow the sample's shift, and the fit strays from its Gaussian.
    """

    points: int
    rounds: int
    places: float


_SHARP, _BROAD = Spread(340, 9, 0.02), Spread(180, 20, 0.005)


def _lattice(model: ForwardModel, places_nm: Array, rng: Generator) -> ForwardModel:
    """One that holds every ring of spins at these places, and that no earlier batch has used."""
    e = model.experiment
    radius_nm = largest_radii_nm(places_nm[:, 2].min(keepdims=True), e, offset_range_mT(e)[1] + 1)
    reach_nm = radius_nm + model.half_sweep_nm + 1
    low_nm, high_nm = places_nm.min(axis=0)[:2] - reach_nm, places_nm.max(axis=0)[:2] + reach_nm
    shares = (np.arange(_LATTICE)[:, None] + rng.random(2)) / _LATTICE
    return model.on_grid(*(low_nm + shares * (high_nm - low_nm)).T)


def slopes_of(model: ForwardModel, spins: Array, steps: Array) -> Array:
    """By each unknown of each spin, the sample's shift, the amplitude and an offset."""
    ends = spins[:, None] + np.multiply.outer([-1, 1], np.diag(steps))[:, None]
    ends[..., 3:] = ends[..., 3:].clip(0, 1)
    below, above = model.rings(ends.reshape(-1, steps.size)).reshape(2, *spins.shape, -1)
    own = (above - below) / np.einsum("nkk->nk", ends[1] - ends[0])[..., None].astype(np.float32)
    signal = (above + below)[:, 0].sum(axis=0) / 2
    return np.vstack([*own, own[:, :3].sum(axis=0), signal, np.ones_like(signal)])


def gradients_of(spins: Array) -> tuple[Array, Array]:
    """c [unknown, quantity] of each distance, and of each spin's x and y in the next batch."""
    own = np.kron(np.eye(len(spins)), np.eye(3, spins.shape[1]))
    places = np.c_[own, np.tile(np.eye(3, 5), (len(spins), 1))].reshape(len(spins), 3, -1)
    a, b = np.triu_indices(len(spins), 1)
    along = (spins[a] - spins[b])[:, :3] / (pdist(spins[:, :3])[:, None] + 1e-9)
    return np.einsum("pk,pku->up", along, places[a] - places[b]), np.concatenate(places[:, :2]).T


class Design:
    """How to share up to `longest_s` among the points of a lattice, at one setting.

    `snr` is the amplitude over the noise in one second, in nm/aN. `testing_s` holds each point's
    seconds for the rivals, and `shares` its share of the time for the distances.
    """

    def __init__(
        self,
        model: ForwardModel,
        ahead: Forecast,
        rivals: list[Array],
        snr: float,
        longest_s: float,
        draws: int,
        rng: Generator,
    ) -> None:
        self.spins, (drawn, shifts_nm) = ahead.fit.spins, ahead.draws(draws, rng)
        self.spread = _BROAD if model.experiment.broadening_mT else _SHARP
        drawn[..., :3] += shifts_nm[:, None]
        moves_nm = (drawn - self.spins)[..., :3].mean(axis=1) if drawn.size else shifts_nm
        moves_nm = rng.normal(moves_nm, _RIVAL_SD_NM)
        theirs_nm = [spin[:3] + moves_nm for spins in rivals for spin in spins]
        self.model = _lattice(model, np.vstack([*drawn[..., :3], *theirs_nm]), rng)

        tests_s = [self._test_s(rival, moves_nm) / snr**2 for rival in rivals]
        tests_s = [one * min(1, longest_s / one.sum()) for one in tests_s]
        self.testing_s = np.max([np.zeros(_LATTICE**2), *tests_s], axis=0)
        self.all_tests_s = float(self.testing_s.sum())
        most_s = _MOST_TESTING[len(self.spins) > 1] * longest_s
        self.testing_s *= min(1, most_s / (self.all_tests_s + 1e-300))
        self.spare_s, self.shares = longest_s - self.testing_s.sum(), np.zeros(_LATTICE**2)
        if drawn.size:
            steps = ahead.fit.unknowns.sharpness[: self.spins.shape[1]]
            steps = steps * _SLOPE_NM / steps[0]
            self.slopes = np.array([slopes_of(self.model, spins, steps) for spins in drawn])
            self.slopes *= snr
            seen = np.vstack([np.eye(self.spins.size, ahead.mean.size), ahead.shift])
            known = np.linalg.inv(seen @ ahead.covariance @ seen.T)
            self.prior = block_diag(known, _AMPLITUDE_SD**-2, 1e-6)
            self.distances, self.places = gradients_of(self.spins)
            self.places *= (self.spread.places / len(self.spins)) ** 0.5
            self._share()

    def _test_s(self, rival: Array, moves_nm: Array) -> Array:
        """Dwells that tell a rival from the best answer by twice what refutes it, in unit noise."""
        moves = moves_nm @ np.eye(3, self.spins.shape[1])
        moved = (np.concatenate(spins + moves[:, None]) for spins in (rival, self.spins))
        theirs, ours = (self.model.map(spins) / len(moves) for spins in moved)
        squares = np.square((theirs - ours).ravel(), dtype=float) + 1e-30
        return 2 * REFUTED_CHI2 * squares**2 / np.sum(squares**3)

    def _covariances(self, seconds: Array) -> tuple[Array, Array]:
        """F⁻¹ for each draw, and each distance's variance averaged over the draws."""
        weighted = self.slopes * seconds.astype(self.slopes.dtype)
        inverses = np.linalg.inv(self.prior + weighted @ self.slopes.mT)
        return inverses, np.diag(self.distances.T @ inverses.mean(axis=0) @ self.distances)

    def _share(self) -> None:
        """The rule above, on `points` that dwindle to the best. The worst pairs count most."""
        self.points, shares = np.arange(_LATTICE**2), np.ones(_LATTICE**2)
        for done in range(self.spread.rounds):
            if done == _KEPT_AFTER:  # `take`, unlike indexing, leaves the slopes contiguous
                self.points = np.argsort(-shares)[:_KEPT]
                self.slopes, shares = self.slopes.take(self.points, -1), shares[self.points]
            inverses, variances = self._covariances(self.spare_s * shares / shares.sum())
            pairs = self.distances * (variances / variances.max(initial=0)) ** 2
            gradients = np.c_[pairs, self.places]
            pulls = (inverses @ gradients).mT.astype(self.slopes.dtype) @ self.slopes
            shares = shares / shares.sum() * (np.linalg.norm(pulls, axis=(0, 1)) + 1e-30)
        self.shares[self.points] = shares / shares.sum()

    def information(self, seconds: float) -> float:
        """One over the worst distance's variance (nm²) after so long."""
        return 1 / float(self._covariances(seconds * self.shares[self.points])[1].max())

    def seconds_for(self, precision_nm: float) -> float:
        """To reach a precision. Beyond the spare time, information is taken to grow steadily."""
        if len(self.spins) < 2:
            return 0.0
        seconds = self.spare_s * np.linspace(0, 1, 5)
        known = np.array([self.information(one) for one in seconds])
        if known[-1] > precision_nm**-2:
            return float(np.interp(precision_nm**-2, known, seconds))
        return self.spare_s * (precision_nm**-2 - known[0]) / (known[-1] - known[0] + 1e-9)
