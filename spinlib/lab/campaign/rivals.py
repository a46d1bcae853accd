"""Other answers than the best: a spin more or fewer, or one elsewhere or with other lines.

Points that were chosen under one answer say little about the rest, so each is kept in mind until
the readings refute it. A further spin is accepted if it lowers χ² by the search's price, and is
refuted if, at the amplitude of the others, it raises χ².
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from spinlib import magnet
from spinlib.experiment import Array
from spinlib.lab.campaign.belief import Belief, amplitude_of, fit_of, settled
from spinlib.lab.campaign.record import Record
from spinlib.lab.engine.labels import evenly_split, offsets_of
from spinlib.lab.engine.ring import POSE
from spinlib.lab.fit.broadening import broadening_step, with_best_broadening
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.search import tuning
from spinlib.lab.search.filters import near_bank
from spinlib.lab.search.places import Places
from spinlib.lab.search.polish import Polisher
from spinlib.lab.search.selection import AKAIKE, Score, price

REFUTED_CHI2 = 25.0
"""By which another place must fit worse. Noise does that to the true one once in a million."""
_SUSPECTS, _SUSPECT_SCORE = 5, 4.0  # noise alone reaches 5, and a ring that a survey shows about 9
_TRIALS, _SPLITTINGS, _AZIMUTHS, _STARTS = 120, 16, 9, 2
_SCATTER_CELLS = np.array([1.5, 1.5, 0.4])
_MOST_CHANGES = 6  # of the best answer after one batch


class Rival(NamedTuple):
    """A fit that differs from the best in spin `n`, which is its last if it has one more."""

    fit: Fit
    n: int


def _without(fit: Fit, n: int) -> Fit:
    """An empty fit to what all spins but n leave, with the poses, amplitudes and noises held."""
    maps = []
    for m, (data, pose) in enumerate(zip(fit.problem.maps, fit.poses, strict=True)):
        amplitude, own = amplitude_of(fit, m), data.model.map(fit.spins[n : n + 1], pose)
        values = fit.residuals[m] + amplitude * data.flatten(own)
        maps.append(data.but(values=values, amplitude=amplitude, noise_aN_per_nm=fit.noises[m]))
    return fit.but(fit.spins[:0], maps=tuple(maps), free=fit.problem.free & False, motion=None)


def _best(empty: Fit, trials: Array, count: int, maps: slice | list[int] = np.s_[:]) -> Array:
    """The trials that, as a lone spin, lower χ² most in some of the maps."""
    gains = np.zeros(len(trials))
    for m in np.arange(len(empty.poses))[maps]:
        data = empty.problem.maps[m]
        rings = data.amplitude * data.model.rings(trials, empty.poses[m])
        products = rings @ (data.values * data.weights).astype(rings.dtype)
        gains += (2 * products - data.sizes(rings) ** 2) / empty.noises[m] ** 2
    return trials[np.argsort(-gains)[:count]]


def _excess(fit: Fit, best: Fit) -> float:
    return fit.chi2(best.noises) - best.chi2(best.noises)


def examined(record: Record, belief: Belief, rng: Generator) -> tuple[Fit, list[Rival]]:
    """The best answer, and the rivals that the readings have not yet refuted.

    A real label's broadening is fitted where the readings call for that.
    """
    fit, e = settled(fit_of(record, belief)), record.experiment
    fit = settled(fit_of(record, belief.after(fit)))  # under the priors that its moves imply
    if len(fit) and e.spin_label != "ideal":
        step = broadening_step(fit)
        if (step.growth / step.sd) ** 2 > (price() if e.broadening_mT else AKAIKE):
            fit = with_best_broadening(fit)
    return Examiner(fit, rng).best_and_rivals(fit)


class Examiner:
    """Proposes rivals to fits of the same maps. `first` lists those at the first frequency."""

    def __init__(self, fit: Fit, rng: Generator) -> None:
        self.model, self.places, self.rng = fit.data.model, Places(fit.data.model, None), rng
        self.spin_price = Score(fit.data, self.places.cells).spin_price
        each = [data.model.experiment for data in fit.problem.maps]
        self.experiments = list({e.f_mw_GHz: e for e in each}.values())
        self.first = [m for m, e in enumerate(each) if e.f_mw_GHz == each[0].f_mw_GHz]

    def best_and_rivals(self, fit: Fit) -> tuple[Fit, list[Rival]]:
        """Go over to any rival that scores better, until none does."""
        for _ in range(_MOST_CHANGES):
            spins = range(len(fit))
            rivals = [*self._one_more(fit), *(r for n in spins for r in self._elsewhere(fit, n))]
            answers = [rival.fit for rival in rivals] + [*self._one_fewer(fit)]
            scores = [_excess(a, fit) + self.spin_price * (len(a) - len(fit)) for a in answers]
            if min(scores, default=0) > -1:
                return fit, [
                    r for r in rivals if _excess(r.fit, fit) < REFUTED_CHI2 * (r.n in spins)
                ]
            fit = answers[np.argmin(scores)]
        return fit, []

    def _one_fewer(self, fit: Fit) -> Iterator[Fit]:
        for n in range(len(fit)):
            fewer = fit.but(np.delete(fit.spins, n, axis=0))
            if _excess(fewer, fit) < 3 * self.spin_price:
                yield settled(fewer)

    def _one_more(self, fit: Fit) -> Iterator[Rival]:
        """The rings that are most like what the fit leaves of a survey, by all the readings."""
        left, empty, places = fit.residuals[0], _without(fit, len(fit)), self.places
        # A drift in z, line by line, moves a raster's rings along y by this much for each nm.
        lever = places.radii_nm[1] ** 2 / np.ptp(places.z_nm[:2]) / (2 * np.ptp(self.model.y_nm))
        pose = fit.poses[0, : len(POSE)] - np.eye(len(POSE))[1] * lever * fit.poses[0, len(POSE)]
        bank = near_bank(fit.data, pose, places, 1, tuning.OUTSIDE)
        scores = bank.of_labels(bank.scores(left)) / fit.noises[0]
        polisher, (rings_nm, _) = (
            Polisher(fit.data, pose, places, self.rng),
            bank.peaks(scores, _SUSPECT_SCORE, _SUSPECTS),
        )
        for spin in polisher.spins(polisher.of_peaks(rings_nm, left, 1, tuning.TRIALS), left):
            alone = settled(empty.but(_best(empty, self._turned(spin[None]), 1)))
            if _excess(alone, empty) < 0:
                yield Rival(settled(fit.but(np.vstack([fit.spins, alone.spins]))), len(fit))

    def _elsewhere(self, fit: Fit, n: int) -> Iterator[Rival]:
        """Spin n in the best other minimum, of those from some starts around it."""
        spin, empty, lines = fit.spins[n], _without(fit, n), self.model.label.lines
        around = np.tile(spin, (_TRIALS, 1))
        around[:, :3] += self.places.cell_nm * _SCATTER_CELLS * self.rng.normal(size=(_TRIALS, 3))
        families = [around]
        if lines > 1:
            angles = evenly_split(self.model.experiment, _SPLITTINGS)
            angles[:, 1:] = spin[4:]
            others = np.vstack(
                [one for i in range(lines) for one in self._keeping(spin, i, angles)]
            )
            others = _best(empty, others[self._apart(others, spin)], _STARTS + 1, self.first)
            families.append(self._turned(np.vstack([spin, others])))
        starts = np.vstack([_best(empty, one[self._apart(one, spin)], _STARTS) for one in families])
        own, ends = empty.but(spin[None]), [settled(empty.but(start[None])) for start in starts]
        ends = [end for end in ends if _excess(end, own) < -1 or self._apart(end.spins, spin)[0]]
        end = min(ends, key=lambda end: _excess(end, own), default=None)
        if end and _excess(end, own) < 2 * REFUTED_CHI2:  # the rest may yet make room for it
            rival = settled(fit.but(np.vstack([fit.spins[:n], end.spins, fit.spins[n + 1 :]])))
            if _excess(rival, fit) < -1 or self._apart(rival.spins[[n]], spin)[0]:
                yield Rival(rival, n)

    def _keeping(self, spin: Array, line: int, angles: Array) -> Array:
        """Labels [angles, their line] that draw the ring of one of this label's lines."""
        e = self.model.experiment
        own_mT, lines_mT = offsets_of(spin[None, 3:], e)[0, line], offsets_of(angles, e)
        trials = np.tile(spin, (*lines_mT.shape, 1))
        z_nm = self.places.same_ring_z_nm(spin[2], own_mT, lines_mT)
        trials[..., 2], trials[..., 3:] = z_nm.clip(*self.places.box_nm[:, 2]), angles[:, None]
        return trials

    def _turned(self, spins: Array) -> Array:
        """Some labels, and the same at azimuths which only the second frequency tells apart."""
        if len(self.experiments) < 2 or spins.shape[1] < 5:
            return spins
        azimuths = np.linspace(0, 1, _AZIMUTHS)
        turned = (self._keeping(s, 0, np.c_[np.full(_AZIMUTHS, s[3]), azimuths]) for s in spins)
        return np.vstack([spins, *(one[:, 0] for one in turned)])

    def _apart(self, trials: Array, spin: Array) -> Array:
        """Whether each trial has a ring over a cell away from this spin's, at either frequency."""
        both, apart_mT = np.vstack([spin, trials]), np.zeros(len(trials))
        for e in self.experiments:
            lines_mT = offsets_of(both[:, 3:], e) + magnet.offset_mT(0.0, 0.0, both[:, 2:3], e)
            apart_mT = np.maximum(apart_mT, np.abs(lines_mT[1:] - lines_mT[0]).max(axis=1))
        radii_nm = apart_mT * self.model.sharpness_nm[0] / self.model.linewidth_mT
        return np.hypot(*(trials - spin).T[:2]) + radii_nm > self.places.cell_nm
