"""Given some spins, measure a map's faults and its lines' broadening, as far as the user allows."""

import math
from dataclasses import replace

import numpy as np

from spinlib.experiment import Array, Scan
from spinlib.lab.engine.faults import ar1_of
from spinlib.lab.engine.ring import POSE
from spinlib.lab.fit.broadening import at_broadening, broadening_step, with_best_broadening
from spinlib.lab.fit.least_squares import Fit, refine, stiffened
from spinlib.lab.fit.observed import Treatment
from spinlib.lab.fit.options import Options
from spinlib.lab.search import tuning
from spinlib.lab.search.count import find, with_count
from spinlib.lab.search.linear_faults import LinearFaults, linear_faults
from spinlib.lab.search.rings import Search
from spinlib.lab.search.selection import DRIFT, SWING, Answer, Score, price, unresolved


def treated(fit: Fit, treatment: Treatment) -> Fit:
    """Under another treatment. The spins slide along the lines by the change in the lag's delay."""
    model, spins = fit.data.model, fit.spins.copy()
    delays = [one.ar1 / (1 - abs(one.ar1)) for one in (fit.data.treatment, treatment)]
    pitch_nm = np.diff(model.along_nm).mean()
    spins[:, "xy".index(model.lines_along)] += (delays[0] - delays[1]) * pitch_nm
    return fit.but(spins, maps=(fit.data.treated(treatment),))


class Corrector:
    """For one scan. `forced` and `optional` mark what must, and may, be fitted of its pose."""

    def __init__(self, scan: Scan, options: Options, score: Score) -> None:
        self.choices, self.score, self.travel = options.faults, score, scan.travel
        choices = [self.choices.get(name, False) for name in POSE]
        self.forced = np.array([choice is True for choice in choices])
        self.optional = np.array([choice is None for choice in choices])
        self.free = (self.forced | self.optional)[None]
        self.stated_poses = (SWING * (scan.swing_deg or 0.0))[None]
        given = [type(choice) is float for choice in choices]
        self.stated_poses[0, given] = [choice for choice in choices if type(choice) is float]
        self.fits_broadening = options.may_fit_broadening(score.stated.model.experiment)

    def faults_in(self, fit: Fit) -> LinearFaults:
        """In what a fit leaves. A lag runs backward if given so, and else as found or travelled."""
        lag, spikes = self.choices["lag_pixels"], self.choices["spikes"] not in (False, 0.0)
        found = fit.data.treatment.ar1 or (-1.0 if self.travel == "backward" else 1.0)
        return linear_faults(fit, spikes, -1.0 if type(lag) is float and lag < 0 else found)

    def treatment(self, seen: LinearFaults, unasked: bool = True) -> Treatment:
        """For the faults that the user asks for, and perhaps for those that the map supports."""

        def wanted(name: str, supported: bool) -> bool:
            choice = self.choices[name]
            return supported and unasked if choice is None else bool(choice)

        lag, least_degree = self.choices["lag_pixels"], self.score.stated.treatment.degree
        given, lags = type(lag) is float, wanted("lag_pixels", seen.lags)
        ar1 = math.copysign(ar1_of(lag), seen.ar1) if lag and given else seen.ar1
        return Treatment(
            degree=seen.degree if wanted("patches_aN_per_nm", seen.patchy) else least_degree,
            line_offsets=wanted("line_offsets_aN_per_nm", seen.line_offsets),
            ar1=ar1 * lags,
            ar1_sd=seen.ar1_sd * (lags and not given),
            spikes=seen.spikes if wanted("spikes", True) else (),
        )

    def with_lags_direction(self, fit: Fit) -> Fit:
        """Noise lags alike either way, so only the rings' shape can tell the direction.

        To contradict the direction of travel is a further correction.
        """
        treatment = fit.data.treatment
        if not (treatment.ar1_sd and len(fit)):
            return fit
        way = {"forward": 1, "backward": -1}.get(self.travel or "", 0)
        starts = fit, treated(fit, replace(treatment, ar1=-treatment.ar1))
        fits = [refine(start, 1, tuning.ITERATIONS) for start in starts]
        return min(fits, key=lambda f: self.score(f) + price() * (way * f.data.treatment.ar1 < 0))

    def with_broadening(self, search: Search, fit: Fit) -> Fit:
        """At the best broadening or the stated one, whichever scores better.

        Two narrow labels can pass for one broad one, so weak ones are also tried merged.
        """
        if not (self.fits_broadening and len(fit)):
            return fit
        stated_mT = self.score.stated.model.experiment.broadening_mT
        best = with_best_broadening(fit)
        if 0 < (merged := round(best.amplitudes.sum())) < len(best) <= tuning.MANY_SPINS:
            best = min(best, with_best_broadening(with_count(search, best, merged)), key=self.score)
        if self.choices["broadening_mT"]:
            return best
        step = broadening_step(best)
        away = (step.growth - step.growth_to(stated_mT)) / step.sd
        if away**2 > 2 * price():  # the stated one could not win
            return best
        return min(refine(at_broadening(best, stated_mT)), best, key=self.score)

    def _pose_needed(self, fit: Fit, gram: Array, moves: Array) -> Array:
        """The optional parts of a pose whose `moves` from the stated one are worth their price."""
        covariance, slots = np.linalg.inv(stiffened(gram)), fit.problem.slots(len(fit))[0]
        needed, in_question = np.zeros(len(POSE), bool), self.optional & fit.problem.free[0]
        for parts in (DRIFT & in_question, SWING & in_question):
            own = covariance[np.ix_(slots[parts], slots[parts])]
            needed[parts] = moves[parts] @ np.linalg.solve(own, moves[parts]) > price(parts.sum())
        return needed

    def _needs_correction(self, fit: Fit) -> bool:
        """Whether a fit has a pose to settle, or shows a fault that it has not corrected.

        For the pose this is Rao's score test: one step of least squares predicts the gain.
        """
        if fit.problem.free.any() or self.treatment(self.faults_in(fit)) != fit.data.treatment:
            return True
        if not (self.optional.any() and len(fit)):
            return False
        free = fit.but(free=self.free)
        gram, gradient = free.normal_equations()
        step = np.linalg.solve(stiffened(gram), gradient)
        return bool(self._pose_needed(free, gram, step[free.problem.slots(len(fit))[0]]).any())

    def corrected(self, search: Search, answer: Answer) -> Answer:
        """Measure the faults and search again, in turn; then withdraw what is not needed."""
        if unresolved(fit := answer.fit):
            return answer
        faulty = self._needs_correction(fit)
        for _ in range(tuning.PASSES):
            before = fit
            if faulty:
                fit = treated(fit.but(free=self.free), self.treatment(self.faults_in(fit)))
                fit = self.with_lags_direction(fit)
            fit = self.with_broadening(search, fit)
            if not faulty and fit.data.model is before.data.model and len(fit) == len(before):
                break
            fit = (answer := find(search, fit)).fit
            now, then = fit.data.treatment, before.data.treatment
            if len(fit) == len(before) and (now.ar1 - then.ar1) ** 2 <= price() * now.ar1_sd**2:
                break
        return answer._replace(fit=self._without_needless(fit) if faulty else fit)

    def _without_needless(self, fit: Fit) -> Fit:
        fit = refine(treated(fit, self.treatment(self.faults_in(fit))))
        for _ in range(2):  # the drift may be needed only while the swing is free, or the reverse
            gram, moves = fit.normal_equations()[0], (fit.poses - self.stated_poses)[0]
            free = (self.forced | (self._pose_needed(fit, gram, moves) & bool(len(fit))))[None]
            poses = np.where(free & bool(len(fit)), fit.poses, self.stated_poses)
            fit = refine(fit.but(poses=poses, free=free))
        return fit
