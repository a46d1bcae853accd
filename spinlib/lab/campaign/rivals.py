"""Other answers than the best: a spin more or fewer, or one elsewhere or with other lines.

Points that were chosen under one answer say little about the rest, so each is kept in mind until
the readings refute it. A further spin is accepted if it lowers χ² by the search's price, and is
refuted if, at the amplitude of the others, it hardly lowers χ².
"""

from collections.abc import Iterator
from dataclasses import replace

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
_SUSPECT_CHI2 = 12.0  # a true spin gains less in one survey of some thousands
_BEYOND_NOISE = 2 / 3  # of a spin's price; one empty survey in a hundred has a suspect at a half
_SHARED = 0.7  # of the amplitude, at which a suspect is tried: the others may have taken the rest
_TRIALS, _STARTS = 100, 2  # around a spin, for each of its lines
_NEAR, _FAR = np.array([[2, 2, 0.4, 0.1, 0.2], [2.5, 2.5, 1.5, 0.3, 0.2]])
"""The scatter of trials for one spin, and for a pair: cells in x, y and z, then squared cosines."""
_PAIR_TRIALS = 600
_STRONG = 0.25  # the excess of amplitude, in spins, that may hide a further one
_FAINT_CHI2 = 1000.0  # for each label
_SPLITTINGS, _AZIMUTHS = 16, 9
_MOST_RIVALS, _MOST_CHANGES = 4, 6  # the latter of the best answer, after one batch


def examined(record: Record, belief: Belief, rng: Generator) -> tuple[Fit, list[Fit]]:
    """The best answer, and the rivals that the readings have not yet refuted.

    A real label's broadening is fitted where the readings call for that. But a wide line can stand
    in for a missed label, so answers are then sought at both widths.
    """
    fit, e = settled(fit_of(record, belief)), record.experiment
    starts = [fit := settled(fit_of(record, belief.after(fit)))]  # under the priors its moves imply
    if len(fit) and e.spin_label != "ideal":
        step = broadening_step(fit)
        if (step.growth / step.sd) ** 2 > (price() if e.broadening_mT else AKAIKE):
            starts.append(with_best_broadening(fit))
    answers = [Examiner(one, rng).best_and_rivals(one, belief.rivals) for one in starts]
    spin_price = Examiner(fit, rng).spin_price
    return min(answers, key=lambda answer: _excess(answer[0], fit) + spin_price * len(answer[0]))


def survey_had_suspects(record: Record, belief: Belief, rng: Generator) -> bool:
    """Whether the survey alone shows more than noise would. With no spin to mark the sample's
    place, later batches may have refuted that only because the sample had moved.
    """
    alone = replace(belief, used=belief.used[:1], moves=belief.moves[:1])
    fit, rivals = examined(record, alone, rng)
    least = _BEYOND_NOISE * Examiner(fit, rng).spin_price
    return bool(len(fit)) or any(-_excess(rival, fit) > least * len(rival) for rival in rivals)


def _without(fit: Fit, gone: list[int], share: float = 1.0) -> Fit:
    """An empty fit to what the other spins leave, with the poses, amplitudes and noises held.

    A spin that is tried in it has this `share` of the amplitude.
    """
    maps = []
    for m, (data, pose) in enumerate(zip(fit.problem.maps, fit.poses, strict=True)):
        amplitude, own = amplitude_of(fit, m), data.model.map(fit.spins[gone], pose)
        held = {"amplitude": share * amplitude, "noise_aN_per_nm": fit.noises[m]}
        maps.append(data.but(values=fit.residuals[m] + amplitude * data.flatten(own), **held))
    return fit.but(fit.spins[:0], maps=tuple(maps), free=fit.problem.free & False, motion=None)


def _gains(empty: Fit, trials: Array, f_mw_GHz: float | None = None, pairs: bool = False) -> Array:
    """How far each trial lowers χ², at one frequency or at all; or each of their `pairs`."""
    gains, overlaps = np.zeros(len(trials)), np.zeros((len(trials),) * 2 * pairs)
    for data, pose, noise in zip(empty.problem.maps, empty.poses, empty.noises, strict=True):
        if f_mw_GHz in (None, data.model.experiment.f_mw_GHz):
            rings = data.model.rings(trials, pose) * np.float32((data.amplitude or 0) / noise)
            gains -= data.sizes(rings) ** 2
            rings *= data.weights
            gains += 2 * rings @ data.values.astype(rings.dtype) / noise
            if pairs:
                background = data.background.coordinates(rings)
                overlaps += rings @ rings.T - background @ background.T
    return gains + gains[:, None] - 2 * overlaps if pairs else gains


def _ranked(empty: Fit, trials: Array, f_mw_GHz: float | None = None) -> Array:
    return trials[np.argsort(-_gains(empty, trials, f_mw_GHz))]


def _excess(fit: Fit, best: Fit) -> float:
    return fit.chi2(best.noises) - best.chi2(best.noises)


class Examiner:
    """Proposes other answers to the maps of one fit, and chooses among them."""

    def __init__(self, fit: Fit, rng: Generator) -> None:
        self.model, self.places, self.rng = fit.data.model, Places(fit.data.model, None), rng
        self.spin_price = Score(fit.data, self.places.cells).spin_price
        each = (data.model.experiment for data in fit.problem.maps)
        self.frequencies = list({e.f_mw_GHz: e for e in each}.values())

    def best_and_rivals(self, fit: Fit, earlier: list[Array]) -> tuple[Fit, list[Fit]]:
        """Go over to any answer that scores better, until none does. `earlier` ones are spins."""
        others = [settled(fit.but(spins)) for spins in earlier]
        for _ in range(_MOST_CHANGES):
            others += [before := fit, *self._one_more(fit), *self._one_fewer(fit)]
            others += self._two_anew(fit)
            others += [other for n in range(len(fit)) for other in self._elsewhere(fit, n)]
            scores = [_excess(other, fit) + self.spin_price * len(other) for other in others]
            fit, *others = (others[i] for i in np.argsort(scores))
            if self._alike(fit, before):
                break
        rivals: list[Fit] = []
        for other in others:
            refuting = REFUTED_CHI2 if len(other) == len(fit) else -_SUSPECT_CHI2
            stands = len(other) >= len(fit) and _excess(other, fit) < refuting
            if stands and not any(self._alike(other, known) for known in [fit, *rivals]):
                rivals.append(other)
        return fit, rivals[:_MOST_RIVALS]

    def _one_fewer(self, fit: Fit) -> Iterator[Fit]:
        for n in range(len(fit)):
            fewer = fit.but(np.delete(fit.spins, n, axis=0))
            if _excess(fewer, fit) < 3 * self.spin_price:
                yield settled(fewer)

    def _one_more(self, fit: Fit) -> Iterator[Fit]:
        """Rings like what the fit leaves of the survey, unless the later readings rule them out."""
        left, empty, places = fit.residuals[0], _without(fit, [], _SHARED), self.places
        # A drift in z, line by line, moves a raster's rings along y by this much for each nm.
        lever = places.radii_nm[1] ** 2 / np.ptp(places.z_nm[:2]) / (2 * np.ptp(self.model.y_nm))
        pose = fit.poses[0, : len(POSE)] - np.eye(len(POSE))[1] * lever * fit.poses[0, len(POSE)]
        bank = near_bank(fit.data, pose, places, 1, margin=0)
        scores = bank.of_labels(bank.scores(left)) / fit.noises[0]
        rings_nm, _ = bank.peaks(scores, _SUSPECT_SCORE, _SUSPECTS)
        polisher = Polisher(fit.data, pose, places, self.rng)
        together = fit
        for suspect in polisher.spins(polisher.of_peaks(rings_nm, left, 1, tuning.TRIALS), left):
            spin = _ranked(empty, self._turned(suspect[None]))[:1]
            if _excess(empty.but(spin), empty) < 0:
                yield (more := settled(fit.but(np.vstack([fit.spins, spin]))))
                if _excess(more, fit) < -_SUSPECT_CHI2:  # one suspect's ring may hide another's
                    spins = np.vstack([together.spins, more.spins[-1]])
                    trial = more if together is fit else settled(fit.but(spins))
                    together = trial if _excess(trial, together) < -_SUSPECT_CHI2 else together
        yield together

    def _around(self, empty: Fit, spin: Array, spread: Array, count: int) -> Array:
        bounds, scales = empty.problem.unknowns(1), np.r_[[self.places.cell_nm] * 3, 1, 1]
        trials = self.rng.normal(spin, (spread * scales)[: spin.size], (count, spin.size))
        return np.clip(trials, bounds.low, bounds.high)

    def _two_anew(self, fit: Fit) -> Iterator[Fit]:
        """The best pair of many trials, for one spin that is too strong or for two faint labels.

        Rings that overlap can be shared out wrongly, and no change of a single spin mends that.
        """
        spins, excess = [*range(len(fit))], amplitude_of(fit) - 1
        cases = [([n], _SHARED) for n in spins if len(fit) == 1 or excess > _STRONG / len(fit)]
        if self.model.label.lines > 1 and len(fit) > 1 and self._faint(fit):
            cases += [(self.rng.choice(spins, 2, replace=False).tolist(), 1.0) for _ in spins[1:]]
        for gone, share in cases:
            empty, count = _without(fit, gone, share), _PAIR_TRIALS // len(gone)
            trials = np.vstack([self._around(empty, fit.spins[n], _FAR, count) for n in gone])
            gains, ends = _gains(empty, trials, self.model.experiment.f_mw_GHz, pairs=True), []
            for _ in range(tuning.STARTS):
                pair = list(np.unravel_index(gains.argmax(), gains.shape))
                ends.append(settled(empty.but(trials[pair]), 4))
                gains[pair] = gains[:, pair] = -np.inf
            best = min(ends, key=lambda end: _excess(end, empty))
            other = fit.but(np.vstack([np.delete(fit.spins, gone, axis=0), best.spins]))
            if _excess(other, fit) < 3 * REFUTED_CHI2:
                yield settled(other)

    def _faint(self, fit: Fit) -> bool:
        """Whether the readings so far might still mislead."""
        squares = np.array([data.values @ data.values for data in fit.problem.maps])
        return bool((squares - fit.squares) @ fit.noises**-2 < _FAINT_CHI2 * len(fit))

    def _elsewhere(self, fit: Fit, n: int) -> Iterator[Fit]:
        """Spin n in the best other minimum, of those from some starts around it."""
        spin, empty, lines = fit.spins[n], _without(fit, [n]), self.model.label.lines
        own, ends = empty.but(spin[None]), list[Fit]()
        trials = self._around(empty, spin, _NEAR, _TRIALS * lines)
        if lines > 1:
            relabelled = np.vstack([spin, self._other_lines(empty, spin)])
            trials = np.vstack([trials, self._turned(relabelled)])
        trials = _ranked(empty, trials[self._apart(trials, spin, 2)])
        while len(trials) and len(ends) < _STARTS * lines:  # the best that is near none before it
            ends.append(end := settled(empty.but(trials[:1]), 4))
            untried = self._apart(trials, trials[0], 3) & self._apart(trials, end.spins[0], 2)
            trials = trials[untried]
        ends = [end for end in ends if _excess(end, own) < -1 or self._apart(end.spins, spin)[0]]
        for end in sorted(ends, key=lambda end: _excess(end, own))[:1]:
            if _excess(end, own) < 3 * REFUTED_CHI2:  # the rest may yet make room for it
                yield settled(fit.but(np.vstack([fit.spins[:n], end.spins, fit.spins[n + 1 :]])))

    def _other_lines(self, empty: Fit, spin: Array) -> Array:
        """The best few labels that draw one of this one's rings as any of their own."""
        e, lines = self.model.experiment, self.model.label.lines
        angles = evenly_split(e, _SPLITTINGS)
        angles[:, 1:] = spin[4:]
        others = np.reshape([self._keeping(spin, i, angles) for i in range(lines)], (-1, spin.size))
        return _ranked(empty, others[self._apart(others, spin)], e.f_mw_GHz)[:lines]

    def _turned(self, spins: Array) -> Array:
        """Some labels, and the same at azimuths which only the second frequency tells apart."""
        if len(self.frequencies) < 2 or spins.shape[1] < 5:
            return spins
        azimuths = np.linspace(0, 1, _AZIMUTHS)
        turned = (self._keeping(s, 0, np.c_[np.full(_AZIMUTHS, s[3]), azimuths]) for s in spins)
        return np.vstack([spins, *(one[:, 0] for one in turned)])

    def _keeping(self, spin: Array, line: int, angles: Array) -> Array:
        """Labels [angles, their line] that draw the ring of one of this label's lines."""
        e = self.model.experiment
        own_mT, lines_mT = offsets_of(spin[None, 3:], e)[0, line], offsets_of(angles, e)
        trials = np.tile(spin, (*lines_mT.shape, 1))
        z_nm = self.places.same_ring_z_nm(spin[2], own_mT, lines_mT)
        trials[..., 2], trials[..., 3:] = z_nm.clip(*self.places.box_nm[:, 2]), angles[:, None]
        return trials

    def _apart(self, trials: Array, spin: Array, cells: float = 1) -> Array:
        """Whether each trial has a ring so many cells from this spin's, at either frequency."""
        both, apart_mT = np.vstack([spin, trials]), np.zeros(len(trials))
        for e in self.frequencies:
            lines_mT = offsets_of(both[:, 3:], e) + magnet.offset_mT(0.0, 0.0, both[:, 2:3], e)
            apart_mT = np.maximum(apart_mT, np.abs(lines_mT[1:] - lines_mT[0]).max(axis=1))
        radii_nm = apart_mT * self.model.sharpness_nm[0] / self.model.linewidth_mT
        return np.hypot(*(trials - spin).T[:2]) + radii_nm > cells * self.places.cell_nm

    def _alike(self, one: Fit, other: Fit) -> bool:
        """Whether two fits have the same spins, but for a shift of them all if they are several."""
        if len(one) != len(other):
            return False
        spins = one.spins.copy()
        if len(one) > 1:
            spins[:, :3] += (other.spins - spins)[:, :3].mean(axis=0)
        return not any(self._apart(other.spins, spin).all() for spin in spins)
