"""A long run of batches as one problem, and what is known of it as a few numbers.

The sample drifts steadily through the whole run, and jumps before each batch. Coordinates are those
at the middle of the first survey in use. Each survey is a map of the fit, and so are all the
scattered points of one frequency together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import median_low

import numpy as np

from spinlib.experiment import Array, Experiment, Scan, as_experiment
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.pose import Key, Motion, Term
from spinlib.lab.fit.least_squares import Fit, fit_at
from spinlib.lab.fit.observed import Observed, Treatment, fitting_model
from spinlib.lab.fit.problem import Problem
from spinlib.lab.fit.roughness import Roughness
from spinlib.lab.fit.spikes import spikes_in
from spinlib.lab.fit.unknowns import Unknown, of_a_pose
from spinlib.lab.measurement.readings import Clock, readings_of, scattered_readings
from spinlib.lab.measurement.tips import Tips
from spinlib.maps import FINE_STEP

HOUR_S = 3600.0
_MOST_DRIFT_NM = 1.0  # RMS in one survey, beyond which its rings could not be found
_SHIFT_OVER_DISTANCE = 3.0  # the ratio of their error bars


@dataclass(frozen=True)
class Belief:
    """The best answer to the batches in use, and its rivals, in a form that can be stored."""

    used: list[int]
    """The indices of the batches in the fit."""
    treatments: list[Treatment]
    """One for each survey among them."""
    sign: int
    broadening_mT: float
    spins: Array
    moves: Array
    """A row for each batch in use: first the drift (nm/h), then the jump before each other (nm)."""
    doubts: list[str]
    """Those of the first survey's search."""
    rivals: list[Array] = field(default_factory=list)
    """The spins of other answers, whose rings lie elsewhere, and which are not yet refuted."""
    near_rivals: list[Array] = field(default_factory=list)
    """Those of answers too near the best to be worth a test."""
    warp: dict[str, float] = field(default_factory=dict)
    """By name, the numbers of the pose that a roughly known apparatus adds."""


@dataclass(frozen=True)
class Series:
    """Scans that were taken one after another, each with its times, heights and experiment.

    A raster among them is a *survey*.
    """

    scans: Sequence[Scan]
    ends_h: Sequence[float]
    jump_nm: float
    drift_nm_per_h: float
    """With `jump_nm`, how far the sample usually moves, RMS along each axis."""
    precision_nm: float
    """That is wanted of a distance."""
    roughness: Roughness = Roughness()

    def start_h(self, index: int) -> float:
        """Of a batch, or of the next one."""
        return self.ends_h[index - 1] if index else 0.0

    def hours(self, index: int) -> float:
        """The length of a batch, with its moves."""
        return self.ends_h[index] - self.start_h(index)

    def middle_h(self, index: int) -> float:
        """Of a batch."""
        return self.ends_h[index] - self.hours(index) / 2

    def mean_dwell_s(self, indices: Sequence[int]) -> float:
        """Of the readings of some batches."""
        dwells_s = [np.asarray(self.scans[index].dwell_s) for index in indices]
        return float(np.concatenate(dwells_s, axis=None).mean())

    def experiment(self, index: int) -> Experiment:
        """That of a batch."""
        return as_experiment(self.scans[index].experiment)

    # The sample's motion

    def shift_nm(self, belief: Belief, index: int, time_h: float | None = None) -> Array:
        """Where the sample was in the middle of a batch; or is expected, at a time in the next."""
        time_h = self.middle_h(index) if time_h is None else time_h
        drifted_nm = belief.moves[0] * (time_h - self.middle_h(belief.used[0]))
        has_jumped = np.array(belief.used[1:], int) <= index
        return drifted_nm + belief.moves[1:][has_jumped].sum(axis=0)

    def with_batch(self, belief: Belief, index: int) -> Belief:
        """With one more batch in use, before which the sample made no jump."""
        moves = np.vstack([belief.moves, np.zeros(3)])
        return replace(belief, used=[*belief.used, index], moves=moves)

    def usual_jump_nm(self, belief: Belief) -> float:
        """The stated one, unless most jumps so far were larger. A single knock is not usual."""
        jumps_nm = np.sqrt(np.square(belief.moves[1:]).mean(axis=1))
        return max(median_low([*jumps_nm.tolist(), 0.0]), self.jump_nm, 1e-3)

    def terms(self, belief: Belief) -> tuple[Term, ...]:
        """One for each of a belief's moves."""
        first, *later = belief.used
        return Term("drift", first), *(Term("shift", index) for index in later)

    def units(self, belief: Belief) -> Array:
        """From each of a belief's moves to its term. That of the drift is over one survey."""
        return np.array([[self.hours(belief.used[0])]] + [[1.0]] * len(belief.used[1:]))

    def motion(self, belief: Belief) -> dict[Key, float]:
        """A belief's moves and its warp, as a fit has them."""
        keys = [key for term in self.terms(belief) for key in term.keys]
        moves = dict(zip(keys, (belief.moves * self.units(belief)).ravel().tolist(), strict=True))
        return moves | {key: belief.warp.get(key.name, 0.0) for key in self.rough(belief)}

    def rough_terms(self, belief: Belief) -> tuple[Term, ...]:
        """Those of the tip and the scanner. The jumps between batches take up any creep."""
        if self.roughness.is_exact:
            return ()
        first = belief.used[0]
        tips = Tips.raster(self.scans[first].x_nm, self.scans[first].y_nm)
        terms = self.roughness.terms(self.experiment(first), tips, first, across=1, has_times=True)
        return tuple(term for term in terms if term.name != "creep")

    def rough(self, belief: Belief) -> dict[Key, float]:
        """The prior of each number of the pose that is known only roughly."""
        return self.roughness.sds(self.experiment(belief.used[0]), self.rough_terms(belief))

    def _unknown_moves(self, belief: Belief, maps: list[Observed], box_nm: Array) -> list[Unknown]:
        """A move far beyond the usual size widens its own prior, which gives that heavy tails.

        The drift's is also as wide as the sample's mean speed, or a fast one would pass for jumps.
        """
        first, last = belief.used[0], belief.used[-1]
        since_h = self.ends_h[last] - self.start_h(first)
        speed_nm_per_h = max(self.drift_nm_per_h, *np.abs(self.shift_nm(belief, last)) / since_h)

        usual = np.full(len(belief.used), self.usual_jump_nm(belief))
        usual[0] = np.clip(speed_nm_per_h, 1e-6, _MOST_DRIFT_NM / self.hours(first))
        sds = np.maximum(usual, np.abs(belief.moves).max(axis=1) / 2) * self.units(belief)[:, 0]

        models = {key: data.model for data in maps for key in data.model.keys}
        return [
            of_a_pose(key, models[key], box_nm, sd)
            for term, sd in zip(self.terms(belief), sds, strict=True)
            for key in term.keys
        ]

    # From a belief to a fit, and back

    def fit_of(self, belief: Belief, box_nm: Array) -> Fit:
        """Of spins within a box. With none yet to measure the amplitude, it is as predicted."""
        surveys = [index for index in belief.used if self.scans[index].is_raster]
        maps = [
            self._survey(belief, index, treatment)
            for index, treatment in zip(surveys, belief.treatments, strict=True)
        ]
        motion = self.motion(belief)
        surveyed = fit_at(Problem((maps[0],), box_nm), belief.spins, motion)

        points = [index for index in belief.used if index not in surveys]
        for f_GHz in sorted({self.experiment(index).f_mw_GHz for index in points}, reverse=True):
            own = [index for index in points if self.experiment(index).f_mw_GHz == f_GHz]
            maps.append(self.points(belief, own, surveyed))

        if not len(belief.spins):
            maps = [data.but(amplitude=1.0) for data in maps]
        problem = Problem(tuple(maps), box_nm)
        free = *self._unknown_moves(belief, maps, box_nm), *problem.pose_unknowns(maps[0].rough)
        return fit_at(problem.but(free=free), belief.spins, motion)

    def _clock(self, belief: Belief) -> Clock:
        first = belief.used[0]
        return Clock(HOUR_S * self.start_h(first), HOUR_S * self.ends_h[first])

    def _terms_until(self, belief: Belief, last: int) -> tuple[Term, ...]:
        moves = tuple(term for term in self.terms(belief) if term.batch <= last)
        return moves + self.rough_terms(belief)

    def _survey(self, belief: Belief, index: int, treatment: Treatment) -> Observed:
        e = self.experiment(belief.used[0]).replace(broadening_mT=belief.broadening_mT)
        readings = readings_of(self.scans[index], e, index, self._clock(belief))
        model = fitting_model(e, readings, self._terms_until(belief, index))
        return Observed(model, readings, treatment, sign=belief.sign, rough=self.rough(belief))

    def points(self, belief: Belief, indices: list[int], surveyed: Fit) -> Observed:
        """Some batches of scattered points at one frequency, without their spikes.

        `surveyed` is a fit whose first map is the first survey.
        """
        like: ForwardModel = surveyed.data.model
        strongest_mT = max(self.experiment(index).b_ext_mT for index in indices)
        f_mw_GHz = self.experiment(indices[0]).f_mw_GHz
        e = like.experiment.replace(f_mw_GHz=f_mw_GHz, b_ext_mT=strongest_mT)

        scans = [self.scans[index] for index in indices]
        readings = scattered_readings(scans, e, indices, self._clock(belief))
        terms = self._terms_until(belief, indices[-1])
        model = like.but(experiment=e, tips=readings.tips, terms=terms)
        data = Observed(model, readings, sign=belief.sign)

        scale = belief.sign * surveyed.amplitudes[0]
        rings = scale * model.map(belief.spins, model.pose(self.motion(belief)))
        spikes = np.flatnonzero(spikes_in(data, rings))
        return data.treated(Treatment(spikes=tuple(spikes.tolist())))

    def after(self, belief: Belief, fit: Fit) -> Belief:
        """With the values of a fit to the same batches."""
        broadening_mT = fit.data.model.experiment.broadening_mT
        belief = replace(belief, spins=fit.spins, broadening_mT=broadening_mT)
        return self.moved(belief, fit.motion)

    def moved(self, belief: Belief, motion: Motion) -> Belief:
        """The inverse of `motion`."""
        moves = [[motion.get(key, 0.0) for key in term.keys] for term in self.terms(belief)]
        warp = {key.name: motion.get(key, 0.0) for key in self.rough(belief)}
        return replace(belief, moves=moves / self.units(belief), warp=warp)

    # What a fit says

    def noise_in_1_s(self, fit: Fit, m: int = 0) -> float:
        """One map's, in aN/nm, for a dwell of one second."""
        batches = np.unique(fit.problem.maps[m].model.tips.batch).astype(int)
        return float(fit.noises[m] * self.mean_dwell_s(batches.tolist()) ** 0.5)

    def smooth_precision(self, fit: Fit) -> Array:
        """With slopes across a batch's uncertain shift, since sharper edges help less than they
        promise. Such a step would blur a label's narrow valley, but its edges are never so sharp.
        """
        if fit.problem.has_angles:
            return fit.precision()
        linewidths = _SHIFT_OVER_DISTANCE * self.precision_nm / fit.data.model.sharpness_nm[0]
        return fit.precision(np.clip(linewidths, FINE_STEP, 5))
