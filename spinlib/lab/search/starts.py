"""Search one scan from one start after another, and keep the climb that ends best.

The first start is the scan as it was measured. The others have its linear faults taken out, and
come from `pilots` in different poses. A plausible climb that leads has its faults measured.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Experiment, Scan
from spinlib.lab.engine.labels import WORKING_BROADENING_MT
from spinlib.lab.engine.pose import own_terms
from spinlib.lab.fit.least_squares import Fit, fit_at
from spinlib.lab.fit.observed import Observed, Treatment, fitting_model
from spinlib.lab.fit.options import Options
from spinlib.lab.fit.problem import Problem
from spinlib.lab.measurement.readings import readings_of
from spinlib.lab.running import Tick
from spinlib.lab.search import tuning
from spinlib.lab.search.candidates import Search
from spinlib.lab.search.climb import Climb
from spinlib.lab.search.corrections import Corrector, treated
from spinlib.lab.search.crowd import tied
from spinlib.lab.search.jumps import with_jumps
from spinlib.lab.search.moves import ALL, QUICK, Move
from spinlib.lab.search.pilots import PILOT_SPINS, pilots
from spinlib.lab.search.places import Places
from spinlib.lab.search.score import (
    Score,
    cluttered,
    explains,
    falls_short,
    is_faint,
    misfits,
    price,
    relative_amplitude,
    unresolved,
)

_PASSES = 3  # of measuring the faults and climbing again


def as_stated(scan: Scan, experiment: Experiment, options: Options, batch: int) -> Observed:
    """A scan as the user describes it, with no fault corrected. `batch` is its number."""
    readings = readings_of(scan, experiment, batch)
    offset, x_slope, y_slope = options.plane
    readings = readings.less(offset + x_slope * readings.tips.x_nm + y_slope * readings.tips.y_nm)

    noise = options.noise_aN_per_nm
    if noise and scan in options.pixel_noises:
        readings = readings.with_noises(options.pixel_noises[scan], noise)

    roughness = options.roughness
    has_times = scan.time_s is not None or not scan.is_raster
    terms = own_terms(batch)
    terms += roughness.terms(experiment, readings.tips, batch, options.warped_axis, has_times)

    model = fitting_model(experiment, readings, terms, noise)
    treatment = Treatment(degree=1 if options.background is None else -1)
    amplitude = abs(options.amplitude) if options.amplitude else None
    sds = roughness.sds(experiment, terms)
    rough = {key: sd for key, sd in sds.items() if not options.settles(key.name)}
    return Observed(model, readings, treatment, amplitude, noise, rough=rough)


class ScanSearch:
    """The search of one `stated` map, as the options allow. Its swing may be stated too."""

    def __init__(
        self,
        stated: Observed,
        swing_deg: float | None,
        options: Options,
        rng: Generator,
        on_round: Tick = int,
    ) -> None:
        model = stated.model
        if options.may_fit_broadening(model.experiment) and not model.experiment.broadening_mT:
            model = model.broadened(WORKING_BROADENING_MT)
        places = Places(model, options.z_range_nm)

        self.z_range_nm = options.z_range_nm
        self.sign = options.known_sign
        self.may_jump = options.roughness.is_measured and options.faults["jump_nm"] is not False
        self.blank = Search(places, Score([stated], places.cells), rng, on_round)
        self.corrector = Corrector(self.blank.score, options, swing_deg)

        problem = Problem((stated.but(model=model),), places.box_nm)
        empty = fit_at(problem, np.zeros((0, problem.per_spin)), self.corrector.stated_motion)
        self.empty = empty.freeing(self.corrector.forced + self.corrector.rough)

    def run(self, moves: Sequence[Move] = ALL, most_starts: int | None = None) -> Climb:
        """The best climb, once none of these moves helps it."""
        finished: list[Climb] = []
        unfinished: list[Climb] = []
        record = np.inf
        for climb in islice(self._starts(), most_starts):
            if not finished and self._has_other_sign(climb):
                return climb

            leads = climb.score < record
            record = min(record, climb.score)
            if leads and _is_plausible(climb.best):
                finished.append(self._past_a_jump(self._finished(climb, moves), moves))
            elif leads:
                unfinished = [climb]

            best = min(finished + unfinished, key=lambda one: one.score)
            # Faint rings of the wrong sign can fit the gaps between the true ones.
            may_be_gaps = (
                leads and not self.sign and best.best.data.sign < 0 and is_faint(best.best)
            )
            if _is_enough(best.best, leads) and not may_be_gaps:
                break

        if best not in finished:
            finished.append(self._past_a_jump(self._finished(best, moves), moves))
        return min(finished, key=lambda one: one.score)

    def _past_a_jump(self, climb: Climb, moves: Sequence[Move]) -> Climb:
        """With a jump of the tip, if that explains lines that are displaced."""
        if not self.may_jump:
            return climb
        search = climb.search
        jumped = min(with_jumps(climb.best), key=search.score, default=None)
        if jumped is None or search.score(jumped) + price() > climb.score:
            return climb

        places = Places(jumped.data.model, self.z_range_nm)  # whose rings can jump too
        return self._finished(Climb(replace(search, places=places), jumped), moves)

    def _starts(self) -> Iterator[Climb]:
        """The map as measured, unless it is surely faulty; then levelled, in each pilot's pose."""
        corrector = self.corrector
        seen = corrector.faults_in(self.empty)
        asked = corrector.treatment(seen, unasked=False)
        supported = corrector.treatment(seen)
        if seen.gross_spikes:
            asked = replace(asked, spikes=supported.spikes)

        surely_faulty = seen.gross and supported != asked
        is_warped = corrector.rough and not cluttered(self.empty)  # Pilots fail in a crowd.
        if not (surely_faulty or corrector.forced or asked.ar1_sd or is_warped):
            yield self._from_nothing(self._empty_under(asked))
            if supported == asked and not (corrector.optional or corrector.rough):
                return

        levelled = self._empty_under(supported).freeing(
            self.empty.problem.free_keys + corrector.optional
        )
        pilot = None
        for turn, pilot in enumerate(
            islice(pilots(self.blank, levelled, self.sign), tuning.STARTS)
        ):
            pilot = corrector.with_lags_direction(pilot)
            if cluttered(pilot):  # A crowd is better peeled from the start.
                pilot = pilot.but(pilot.spins[:0])
            search = replace(self.blank)
            climb = Climb(search, tied(search, pilot))

            yield climb if not turn and self._is_complete(climb.best) else climb.run(QUICK)
        if pilot is None:
            yield self._from_nothing(levelled)

    def _is_complete(self, pilot: Fit) -> bool:
        """Whether it leaves only noise, and may as well have its faults measured at once.

        What calls for a finer background may be a further spin, which that would then hide.
        """
        if not (len(pilot) and explains(pilot)):
            return False
        treatment = self.corrector.treatment(self.corrector.faults_in(pilot))
        return treatment.degree <= pilot.data.treatment.degree

    def _empty_under(self, treatment: Treatment) -> Fit:
        degree = min(treatment.degree, tuning.MOST_DEGREE // 2)
        return treated(self.empty, replace(treatment, degree=degree))

    def _from_nothing(self, empty: Fit) -> Climb:
        """With rings of the likelier sign, and of the other if that leaves any doubt."""
        search = replace(self.blank)
        climbs = []
        for sign in [self.sign] if self.sign else search.likely_signs(empty):
            climbs.append(Climb(search, empty.but(maps=(empty.data.signed(sign),))).run(QUICK))
            best = climbs[-1].best
            explains_most = best.explained > best.data.freedom
            if explains_most or (len(best) and explains(best)):
                break
        return min(climbs, key=lambda climb: climb.score)

    def _has_other_sign(self, climb: Climb) -> bool:
        """Rings of a sign that the user ruled out must not be corrected away as background."""
        if not self.sign or len(climb.best):
            return False
        return climb.search.likely_signs(climb.best) == [-self.sign]

    def _finished(self, climb: Climb, moves: Sequence[Move]) -> Climb:
        """Measure the faults and climb again, in turn, until the rings stay as they are."""
        for _ in range(_PASSES):
            before = climb.best
            if unresolved(before):
                break
            corrected = self.corrector.corrected(before)
            if corrected is not before:
                climb = Climb(climb.search, corrected)

            after = climb.run(moves).best
            change = after.data.flatten(after.rings() - before.rings()) / after.noises[0]
            if len(after) == len(before) and change @ change < 2 * price():
                break
        return climb


def _is_plausible(fit: Fit) -> bool:
    """Whether it lacks the mark of a wrong pose: weak rings, that are many or that leave a misfit.

    To correct a fit with that mark is slow, and mostly in vain.
    """
    if relative_amplitude(fit) >= tuning.WEAKEST:
        return True
    return len(fit) <= 2 * PILOT_SPINS and (bool(fit.problem.free) or not misfits(fit))


def _is_enough(best: Fit, has_gained: bool) -> bool:
    """Whether to stop: at a complete answer, or when a start adds nothing to a plausible one."""
    if explains(best) or unresolved(best):
        return True
    is_doubtful = len(best) <= tuning.MANY_SPINS and (misfits(best) or falls_short(best))
    return not (has_gained or is_doubtful)
