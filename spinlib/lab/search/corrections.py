"""Given some spins, measure a scan's faults and its broadening, as far as the user allows."""

import math
from dataclasses import replace

import numpy as np

from spinlib.lab.engine.faults import ar1_of
from spinlib.lab.engine.pose import SWING, Key
from spinlib.lab.fit.evidence import Evidence
from spinlib.lab.fit.held import Broadening, along_lines_nm
from spinlib.lab.fit.joint import Joint, at_best
from spinlib.lab.fit.least_squares import COARSE_STEP, FEW_ITERATIONS, Fit, downhill, refine
from spinlib.lab.fit.observed import Treatment
from spinlib.lab.fit.options import POSE_FAULTS, Options
from spinlib.lab.fit.solving import stiffened
from spinlib.lab.search import tuning
from spinlib.lab.search.linear_faults import LinearFaults, linear_faults
from spinlib.lab.search.score import AKAIKE, Score, price, relative_amplitude

_WAYS = {"forward": 1, "backward": -1}


def treated(fit: Fit, treatment: Treatment) -> Fit:
    """Under another treatment. The spins slide along the lines by the change in the lag's delay."""
    data = fit.data
    spins = fit.spins.copy()
    spins[:, :2] += (data.treatment.delay_pixels - treatment.delay_pixels) * along_lines_nm(data)
    return fit.but(spins, maps=(data.treated(treatment),))


def with_broadening(fit: Fit, score: Score, forced: bool = False) -> Fit:
    """At the best broadening or the stated one, whichever scores better. All maps share it."""
    width = Broadening(tuple(range(len(fit.poses))))
    stated_mT = score.stated[0].model.experiment.broadening_mT

    def gain_over_stated(joint: Joint) -> float:
        return joint.chi2(joint.best - width.change_to(joint.fit, stated_mT))

    # Each width needs its own tables, so a stated one stays unless Rao's score test doubts it.
    may_stay = fit.data.model.experiment.broadening_mT == stated_mT and not forced
    if may_stay and gain_over_stated(Joint(fit, [width])) < (price() / 3 if stated_mT else AKAIKE):
        return fit

    # Two narrow labels can pass for a broad one, so weak ones are also tried merged.
    best = at_best(fit, [width])
    merged_count = round(relative_amplitude(best.fit) * len(fit))
    if 0 < merged_count < len(fit) <= tuning.MANY_SPINS:
        merged = at_best(with_fewer(best.fit, merged_count), [width])
        best = min(best, merged, key=lambda joint: score(joint.fit))

    if forced or gain_over_stated(best) > 2 * price():
        return best.fit
    return min(best.fit, refine(width.at(best.fit, stated_mT)), key=score)


def with_fewer(fit: Fit, count: int) -> Fit:
    """With only so many spins, after the least needed have gone one by one."""
    while len(fit) > count:
        fit = downhill(fit.replacing([int(Evidence(fit).losses.argmin())]))
    return fit


class Corrector:
    """For the one map that a score has, as the options allow. Its swing may be stated."""

    def __init__(self, score: Score, options: Options, swing_deg: float | None) -> None:
        self.score = score
        self.options = options
        (self.stated,) = score.stated

        key = self.stated.model.key
        self.forced = [key(name) for name in POSE_FAULTS if options.faults[name] is True]
        self.rough = list(self.stated.rough)
        unsaid = [key(name) for name in POSE_FAULTS if options.faults[name] is None]
        self.optional = [key for key in unsaid if key not in self.rough]
        """The numbers of the pose that may be fitted. The user has `forced` others, and the doubts
        about the apparatus leave yet others `rough`."""

        self.stated_motion = {key(SWING): swing_deg or 0.0}
        for name in POSE_FAULTS:
            size = options.size_of(name)
            if size is not None:
                self.stated_motion[key(name)] = size

    def corrected(self, fit: Fit) -> Fit:
        """With each fault as the map now shows it. It is the same fit if nothing has changed."""
        treatment = self.treatment(self.faults_in(fit))
        if treatment != fit.data.treatment:
            fit = refine(self.with_lags_direction(treated(fit, treatment)))
        fit = self._with_needed_pose(fit)

        if len(fit) and self.options.may_fit_broadening(self.stated.model.experiment):
            fit = with_broadening(fit, self.score, self.options.faults["broadening_mT"] is True)
        return fit

    # The linear faults

    def faults_in(self, fit: Fit) -> LinearFaults:
        """In what a fit leaves. A lag runs backward if given so, and else as found or travelled."""
        way = fit.data.treatment.ar1 or _WAYS.get(self.stated.readings.travel or "", 1)
        if (self.options.size_of("lag_pixels") or 0) < 0:
            way = -1
        find_spikes = self.options.faults["spikes"] not in (False, 0.0)
        return linear_faults(fit, find_spikes, way)

    def treatment(self, seen: LinearFaults, unasked: bool = True) -> Treatment:
        """For the faults that the user asks for, and perhaps for those that the map supports."""

        def wanted(name: str, supported: bool) -> bool:
            choice = self.options.faults[name]
            return supported and unasked if choice is None else bool(choice)

        treatment = self.stated.treatment
        if wanted("spikes", True):
            treatment = replace(treatment, spikes=seen.spikes)
        if not self.stated.model.tips.lines_along:
            return treatment

        if wanted("patches_aN_per_nm", seen.patchy):
            treatment = replace(treatment, degree=seen.degree)
        if wanted("line_offsets_aN_per_nm", seen.line_offsets):
            treatment = replace(treatment, line_offsets=True)

        given_pixels = self.options.size_of("lag_pixels")
        if given_pixels:
            return replace(treatment, ar1=math.copysign(ar1_of(given_pixels), seen.ar1))
        if wanted("lag_pixels", seen.lags):
            return replace(treatment, ar1=seen.ar1, ar1_sd=seen.ar1_sd)
        return treatment

    def with_lags_direction(self, fit: Fit) -> Fit:
        """Noise lags alike either way, so only the rings' shape can tell the direction.

        To contradict the direction of travel is a further correction.
        """
        treatment = fit.data.treatment
        if not (treatment.ar1_sd and len(fit)):
            return fit
        travelled = _WAYS.get(self.stated.readings.travel or "", 0)

        def cost(one: Fit) -> float:
            contradicts = travelled * one.data.treatment.ar1 < 0
            return self.score(one) + price() * contradicts

        starts = fit, treated(fit, replace(treatment, ar1=-treatment.ar1))
        return min((refine(start, COARSE_STEP, FEW_ITERATIONS) for start in starts), key=cost)

    # The pose

    def _with_needed_pose(self, fit: Fit) -> Fit:
        """With just those numbers of the pose free that are forced, or are worth their price."""
        needed = [key for key in fit.problem.free_keys if key not in self.optional]
        if len(fit) and self.optional:
            needed += self._worth_fitting(fit, needed)
        if set(needed) == set(fit.problem.free_keys):
            return fit

        fitted = {key: value for key, value in fit.motion.items() if key in needed and len(fit)}
        return downhill(fit.but(motion=self.stated_motion | fitted).freeing(needed))

    def _worth_fitting(self, fit: Fit, needed: list[Key]) -> list[Key]:
        """One step of least squares, with the whole pose free, predicts each part's gain."""
        free = fit.freeing(needed + self.optional)
        gram, gradient = free.normal_equations()
        covariance = np.linalg.inv(stiffened(gram))
        best = free.state + (covariance @ gradient)[: free.state.size]

        drift = [key for key in self.optional if key.name != SWING]
        swing = [key for key in self.optional if key.name == SWING]
        worth = []
        for keys in (drift, swing):
            own = [free.index_of(key) for key in keys]
            moves = best[own] - [self.stated_motion.get(key, 0.0) for key in keys]
            if moves @ np.linalg.solve(covariance[np.ix_(own, own)], moves) > price(len(keys)):
                worth += keys
        return worth
