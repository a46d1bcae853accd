"""Where to dwell, so as to shrink the distances' error bars and to refute their rivals.

With A the slopes of a point over its noise in one second, dwells t give the information
F = F_prior + Σ t A Aᵀ, and a distance with gradient c has the variance cᵀF⁻¹c. Multiplying each
dwell by |AᵀF⁻¹c|, again and again, lowers that. The factor is taken as its RMS over draws of the
spins and of the sample's next shift, or the points would miss the rings.

The unknowns here are each spin's, then the sample's shift, the amplitude and an offset; and last
those of a roughly known apparatus.
"""

from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag
from scipy.spatial.distance import pdist

from spinlib.experiment import Array
from spinlib.lab.bounds import unwarping
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import largest_radii_nm, offset_range_mT
from spinlib.lab.engine.pose import CURVE, Key, Motion, own_terms, term_named
from spinlib.lab.fit.forecast import Forecast
from spinlib.lab.measurement.tips import Tips
from spinlib.lab.search.tuning import REFUTED_CHI2

_NONE: Motion = MappingProxyType({})
_LATTICE = 96  # points a side; a finer one gains nothing
_KEPT = 1500  # points of the lattice, after the first two rounds
_SLOPE_NM = 0.05  # sideways, across which slopes are taken: about a jump of the sample
_AMPLITUDE_SD = 0.04  # as the earlier batches typically know it
_RIVAL_SD_NM = np.array([0.1, 0.1, 0.025])  # how well a survey places a spin
_TRACE = 1e-30  # of weight at every point, so that no total is ever zero
_MOST_TESTING = 0.85  # of the longest batch, before there is a distance
_MOST_TESTING_LATER = 0.35


class Spread(NamedTuple):
    """How widely a batch's time is spread: over so many `points`, after so many `rounds`.

    The variance of the spins' own `places` counts so much beside a distance's. Points that gather
    on a few sharp edges cannot follow the sample's shift, and the fit strays from its Gaussian.
    """

    points: int
    rounds: int
    places: float


_FOR_SHARP_LINES = Spread(340, 9, 0.02)
_FOR_BROAD_LINES = Spread(180, 20, 0.005)


def slopes_of(model: ForwardModel, spins: Array, steps: Array, rough: Motion = _NONE) -> Array:
    """[unknown, point], across `steps` in each of a spin's unknowns, at some `rough` values."""
    ends = spins[:, None] + np.multiply.outer([-1, 1], np.diag(steps))[:, None]
    ends[..., 3:] = ends[..., 3:].clip(0, 1)
    rings = model.rings(ends.reshape(-1, steps.size), model.pose(rough))
    below, above = rings.reshape(2, *spins.shape, -1)

    lengths = np.einsum("nkk->nk", ends[1] - ends[0]).astype(np.float32)
    of_spins = (above - below) / lengths[..., None]
    of_shift = of_spins[:, :3].sum(axis=0)
    signal = (above[:, 0] + below[:, 0]).sum(axis=0) / 2
    of_rough = [_slope_by(key, model, spins, of_spins) for key in rough]
    return np.vstack([*of_spins, of_shift, signal, np.ones_like(signal), *of_rough])


def _slope_by(key: Key, model: ForwardModel, spins: Array, of_spins: Array) -> Array:
    """From the spins' slopes. A change in the rings' thickness is left out."""
    term, axis = divmod(model.keys.index(key), 3)
    if term < len(model.terms):
        shares = np.broadcast_to(model.shares[term], model.shape).ravel()
        return of_spins[:, axis].sum(axis=0) * shares.astype(np.float32)

    warp = term_named(model.terms, "warp")
    if key.name == CURVE and warp:
        return np.square(spins[:, 2] - warp.middle_nm[2], dtype=np.float32) @ of_spins[:, 2]
    return np.zeros_like(of_spins[0, 0])


def gradients_of(spins: Array, unwarping: Array | None = None) -> tuple[Array, Array]:
    """c [unknown, quantity] of each distance; and of each spin's x and y in the next batch.

    `unwarping` (3n, rough) holds the slopes of the spins' true places by any rough unknowns.
    """
    count, each = spins.shape
    by_own = np.kron(np.eye(count), np.eye(3, each))
    by_shift = np.tile(np.eye(3, 5), (count, 1))
    by_rough = np.zeros((3 * count, 0)) if unwarping is None else unwarping
    places = np.hstack([by_own, by_shift, 0 * by_rough]).reshape(count, 3, -1)
    true_places = np.hstack([by_own, by_shift, by_rough]).reshape(count, 3, -1)

    a, b = np.triu_indices(count, 1)
    along = (spins[a] - spins[b])[:, :3] / (pdist(spins[:, :3])[:, None] + 1e-9)
    distances = np.einsum("pk,pku->up", along, true_places[a] - true_places[b])
    return distances, np.concatenate(places[:, :2]).T


class Design:
    """How to share up to `longest_s` among the points of a lattice, at one setting.

    `snr` is the amplitude over the noise in one second, in nm/aN. The sample is drawn so many
    times from the forecast. No time goes to a point beyond `reach_nm` from zero.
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
        reach_nm: float,
    ) -> None:
        self.spins = ahead.fit.spins
        self.spread = _FOR_BROAD_LINES if model.experiment.broadening_mT else _FOR_SHARP_LINES

        keys = [ahead.fit.unknowns[index].key for index in ahead.rough]
        self.warp = dict(zip(keys, ahead.mean[ahead.rough], strict=True))

        drawn, shifts_nm, drawn_rough = ahead.parts(draws, rng)
        drawn[..., :3] += shifts_nm[:, None]
        moves_nm = (drawn - self.spins)[..., :3].mean(axis=1) if drawn.size else shifts_nm
        moves_nm = rng.normal(moves_nm, _RIVAL_SD_NM)
        of_rivals_nm = [spin[:3] + moves_nm for spins in rivals for spin in spins]
        places_nm = np.vstack([*drawn[..., :3], *of_rivals_nm])
        self.model = _on_lattice(model, places_nm, self.warp, rng)
        farthest_nm = np.abs(self.model.places_nm()[:2]).max(axis=0).ravel()
        self.in_reach = farthest_nm <= reach_nm

        self.testing_s = np.zeros(_LATTICE**2)
        """Each point's seconds for the rivals."""
        for rival in rivals:
            test_s = self._test_s(rival, moves_nm) / snr**2
            self.testing_s = np.maximum(self.testing_s, test_s * min(1, longest_s / test_s.sum()))
        self.all_tests_s = float(self.testing_s.sum())

        most_s = longest_s * (_MOST_TESTING_LATER if len(self.spins) > 1 else _MOST_TESTING)
        self.testing_s *= min(1, most_s / (self.all_tests_s + 1e-300))
        self.spare_s = longest_s - self.testing_s.sum()

        self.shares = np.zeros(_LATTICE**2)
        """Each point's share of the time for the distances."""
        if drawn.size:
            warps = [dict(zip(keys, values, strict=True)) for values in drawn_rough]
            self._set_up(ahead, drawn, warps, snr)
            self._share()

    def _test_s(self, rival: Array, moves_nm: Array) -> Array:
        """Dwells that tell a rival from the best answer by twice what refutes it, in unit noise."""
        moves = moves_nm @ np.eye(3, self.spins.shape[1])

        def mean_map(spins: Array) -> Array:
            moved = np.concatenate(spins + moves[:, None])
            return self.model.map(moved, self.model.pose(self.warp)).ravel() / len(moves)

        squares = np.square(mean_map(rival) - mean_map(self.spins), dtype=float)
        squares = squares * self.in_reach + _TRACE
        return 2 * REFUTED_CHI2 * squares**2 / np.sum(squares**3)

    def _set_up(self, ahead: Forecast, drawn: Array, warps: list[dict], snr: float) -> None:
        """A for each draw, F_prior, and c."""
        steps = ahead.fit.steps[: self.spins.shape[1]]
        steps = steps * _SLOPE_NM / steps[0]
        each = zip(drawn, warps, strict=True)
        self.slopes = np.array([slopes_of(self.model, spins, steps, warp) for spins, warp in each])
        self.slopes *= snr

        unit = np.eye(ahead.mean.size)
        seen = np.vstack([unit[: self.spins.size], ahead.shift, unit[ahead.rough]])
        known = np.linalg.inv(seen @ ahead.covariance @ seen.T)
        order = np.insert(np.arange(len(seen)), self.spins.size + 3, [-2, -1])
        self.prior = block_diag(known, _AMPLITUDE_SD**-2, 1e-6)[np.ix_(order, order)]

        by_rough = unwarping(ahead.fit)[:, ahead.rough]
        self.distances, self.places = gradients_of(self.spins, by_rough)
        self.places *= (self.spread.places / len(self.spins)) ** 0.5

    def _covariances(self, seconds: Array) -> tuple[Array, Array]:
        """F⁻¹ for each draw, and each distance's variance averaged over the draws."""
        weighted = self.slopes * seconds.astype(self.slopes.dtype)
        inverses = np.linalg.inv(self.prior + weighted @ self.slopes.mT)
        return inverses, np.diag(self.distances.T @ inverses.mean(axis=0) @ self.distances)

    def _share(self) -> None:
        """The rule above, on `points` that dwindle to the best. The worst pairs count most."""
        self.points = np.arange(_LATTICE**2)
        shares = self.in_reach + _TRACE
        for done in range(self.spread.rounds):
            if done == 2:
                self.points = np.argsort(-shares)[:_KEPT]
                self.slopes = self.slopes.take(self.points, -1)  # which leaves them contiguous
                shares = shares[self.points]

            shares /= shares.sum()
            inverses, variances = self._covariances(self.spare_s * shares)
            pairs = self.distances * (variances / variances.max(initial=0)) ** 2
            solved = inverses @ np.hstack([pairs, self.places])
            pulls = solved.mT.astype(self.slopes.dtype) @ self.slopes
            shares *= np.linalg.norm(pulls, axis=(0, 1)) + _TRACE
        self.shares[self.points] = shares / shares.sum()

    def information(self, seconds: float) -> float:
        """One over the worst distance's variance (nm²) after so long."""
        _, variances = self._covariances(seconds * self.shares[self.points])
        return 1 / float(variances.max())

    def seconds_for(self, precision_nm: float) -> float:
        """To reach a precision. Beyond the spare time, information is taken to grow steadily."""
        if len(self.spins) < 2:
            return 0.0
        wanted = precision_nm**-2
        seconds = self.spare_s * np.linspace(0, 1, 5)
        known = np.array([self.information(one) for one in seconds])
        if known[-1] > wanted:
            return float(np.interp(wanted, known, seconds))
        return self.spare_s * (wanted - known[0]) / (known[-1] - known[0] + 1e-9)


def _on_lattice(
    model: ForwardModel, places_nm: Array, warp: Motion, rng: Generator
) -> ForwardModel:
    """One that holds every ring of spins at these places, and that no earlier batch has used."""
    e = model.experiment
    _, outermost_mT = offset_range_mT(e)
    radius_nm = largest_radii_nm(places_nm[:, 2].min(keepdims=True), e, outermost_mT + 1)
    reach_nm = radius_nm + model.half_sweep_nm + 1
    low_nm = places_nm[:, :2].min(axis=0) - reach_nm
    high_nm = places_nm[:, :2].max(axis=0) + reach_nm

    # Those are in the frame of the warp, which stretches and shears the tip's path along y.
    term = term_named(model.terms, "warp")
    if term:
        shear, stretch, _ = (warp.get(key, 0.0) for key in term.keys)
        ends_nm = (np.array([low_nm[1], high_nm[1]]) - term.middle_nm[1]) / (1 - stretch)
        low_nm = np.array([low_nm[0] + min(shear * ends_nm), term.middle_nm[1] + ends_nm[0]])
        high_nm = np.array([high_nm[0] + max(shear * ends_nm), term.middle_nm[1] + ends_nm[1]])

    shares = (np.arange(_LATTICE)[:, None] + rng.random(2)) / _LATTICE
    x_nm, y_nm = (low_nm + shares * (high_nm - low_nm)).T
    of_apparatus = tuple(term for term in model.terms if term.name not in ("drift", "shift"))
    return model.but(tips=Tips.raster(x_nm, y_nm), terms=own_terms() + of_apparatus)
