"""Search one map from one start after another, and keep the answer with the best score.

The first start is the map as it was measured. The others have the linear faults taken out, and
come from `pilots` in different poses. Each that is the best so far is tried as another label and,
if it still leads and its pose is plausible, is corrected.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Scan
from spinlib.lab.engine.labels import WORKING_BROADENING_MT
from spinlib.lab.fit.least_squares import fit_at
from spinlib.lab.fit.observed import Observed, Treatment
from spinlib.lab.fit.options import Options
from spinlib.lab.fit.problem import Problem
from spinlib.lab.running import Tick
from spinlib.lab.search import tuning
from spinlib.lab.search.corrections import Corrector, treated
from spinlib.lab.search.count import find
from spinlib.lab.search.places import Places
from spinlib.lab.search.poses import pilots
from spinlib.lab.search.relabel import as_other_label, other_labels
from spinlib.lab.search.rings import Search
from spinlib.lab.search.selection import Answer, Score, cluttered, unresolved


class Found(NamedTuple):
    """An answer, the search that gave it, and any other label that scores better."""

    answer: Answer
    search: Search
    corrected: bool = False
    better_label: str | None = None


class Survey:
    """The search of one scan, whose values are in `stated`, as the options allow."""

    def __init__(
        self, scan: Scan, stated: Observed, options: Options, rng: Generator, on_round: Tick = int
    ) -> None:
        e, self.sign = stated.model.experiment, options.known_sign
        unknown_width = options.may_fit_broadening(e) and not e.broadening_mT
        model = stated.model.broadened(WORKING_BROADENING_MT) if unknown_width else stated.model
        places = Places(model, options.z_range_nm)
        self.score = Score(stated, places.cells)
        self.corrector = Corrector(scan, options, self.score)
        problem = Problem((stated.but(model=model),), places.box_nm, self.corrector.forced[None])
        empty = fit_at(problem, np.zeros((0, problem.per_spin)), self.corrector.stated_poses)
        self.blank = Search(empty, places, self.score, rng, on_round)

    def run(self, most_starts: int | None = None) -> Found:
        """The best answer under the stated label, and the name of any label that beats it."""
        own, rivals, record = list[Found](), list[Found](), math.inf
        for start in islice(self._starts(), most_starts):
            if not own and self._of_the_other_sign(start):
                return start
            if gained := self._score(start) < record:
                record = self._score(start)
                rivals += _relabelled(start)
                leads = all(record <= self._score(rival) for rival in rivals)
                promising = leads and _pose_plausible(start.answer)
                own.append(self._corrected(start) if promising else start)
            if _stop_searching(min(own + rivals, key=self._score).answer, gained):
                break
        return self._choice(min(own, key=self._score), min(rivals, key=self._score, default=None))

    def _choice(self, found: Found, rival: Found | None) -> Found:
        """Correct what was found, unless its rival leaves nothing to explain; then compare them."""
        outdone = rival and rival.answer.explains_map and self._score(rival) < self._score(found)
        if not (found.corrected or outdone):
            found = self._corrected(found)
        if rival and self._score(rival) < self._score(found):
            return found._replace(better_label=rival.answer.fit.data.model.experiment.spin_label)
        return found

    def _score(self, found: Found) -> float:
        return self.score(found.answer.fit)

    def _corrected(self, start: Found) -> Found:
        answer = self.corrector.corrected(start.search, start.answer)
        return Found(answer, start.search, corrected=True)

    def _of_the_other_sign(self, start: Found) -> bool:
        """Rings of a sign that the user ruled out must not be corrected away as background."""
        sign, fit = self.sign, start.answer.fit
        return bool(sign and not len(fit) and start.search.likely_signs(fit) == [-sign])

    def _search(self, treatment: Treatment, free: bool) -> Search:
        first = replace(treatment, degree=min(treatment.degree, tuning.FIRST_DEGREE))
        empty = treated(self.blank.start, first)
        return replace(self.blank, start=empty.but(free=self.corrector.free) if free else empty)

    def _of_either_sign(self, search: Search) -> Found:
        empty, answers = search.start, []
        for sign in [self.sign] if self.sign else search.likely_signs(empty):
            answers.append(answer := find(search, empty.but(maps=(empty.data.signed(sign),))))
            if unresolved(answer.fit) or (len(answer.fit) and answer.explains_map):
                break
        return Found(min(answers, key=lambda answer: self.score(answer.fit)), search)

    def _starts(self) -> Iterator[Found]:
        """The map as measured, unless it is surely faulty; then levelled, in each pilot's pose."""
        corrector = self.corrector
        seen = corrector.faults_in(self.blank.start)
        asked, supported = corrector.treatment(seen, unasked=False), corrector.treatment(seen)
        surely_faulty = seen.gross and supported != asked
        if not (surely_faulty or corrector.forced.any() or asked.ar1_sd):
            yield self._of_either_sign(self._search(asked, free=False))
            if supported == asked and not corrector.optional.any():
                return
        levelled, pilot = self._search(supported, free=True), None
        for pilot in islice(pilots(levelled, self.sign), tuning.STARTS):
            search = replace(levelled, start=(start := corrector.with_lags_direction(pilot)))
            start = start.but(start.spins[:0]) if cluttered(start) else start  # a crowd is peeled
            yield Found(find(search, start), search)
        if pilot is None:
            yield self._of_either_sign(levelled)


def _relabelled(start: Found) -> list[Found]:
    answer, search = start.answer, start.search
    others = (as_other_label(search, answer, label) for label in other_labels(answer))
    return [Found(other, search) for other in others if len(other.fit)]


def _stop_searching(best: Answer, gained: bool) -> bool:
    """Whether to stop: at a complete answer, or when a start adds nothing to a plausible one."""
    implausible = len(best.fit) <= tuning.MANY_SPINS and (best.misfit or best.amplitude_deficit)
    return best.explains_map or unresolved(best.fit) or not (gained or implausible)


def _pose_plausible(answer: Answer) -> bool:
    """Whether it lacks the marks of a wrong pose: many weak rings, or a misfit at rest.

    To correct an answer that has them is slow, and mostly in vain.
    """
    fit = answer.fit
    in_pieces = answer.amplitude < tuning.WEAKEST and len(fit) > 2 * tuning.PILOT_SPINS
    at_rest = not fit.problem.free.any() and len(fit) <= tuning.MANY_SPINS
    return not (in_pieces or (at_rest and answer.misfit))
