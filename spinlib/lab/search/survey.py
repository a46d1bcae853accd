"""Search one map from one start after another, and keep the answer with the best score.

The first start is the map as it was measured. The others have the linear faults taken out, and
come from `pilots` in different poses. Each that is the best so far is tried as another label, and
corrected.
"""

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
from spinlib.lab.search.selection import Answer, Score, crowded, unresolved


class Found(NamedTuple):
    """An answer under the stated label, its search, and any other label that scores better."""

    answer: Answer
    search: Search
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

    def run(self) -> Found:
        """Stop at a complete answer, or when a start gains nothing on one that shows no fault."""
        starts: list[Found] = []
        corrected: list[Found] = []
        relabelled: list[Answer] = []
        for answer, search in self._starts():
            if not starts and self._of_the_other_sign(answer, search):
                return Found(answer, search)
            if gained := not starts or self._of(answer) < self._of(starts[-1].answer):
                starts.append(Found(answer, search))
                relabelled += [as_other_label(search, answer, one) for one in other_labels(answer)]
                if _worth_correcting(answer) and min([answer, *relabelled], key=self._of) is answer:
                    corrected.append(self._corrected(starts[-1]))
            best = min([*(one.answer for one in corrected or starts), *relabelled], key=self._of)
            wrong = len(best.fit) <= tuning.CROWD and (best.misfit or best.short)
            if best.complete or unresolved(best.fit) or not (gained or wrong):
                break
        if not any(one.search is starts[-1].search for one in corrected):
            other_label = best.complete and any(best is one for one in relabelled)
            corrected.append(starts[-1] if other_label else self._corrected(starts[-1]))
        found = min(corrected, key=lambda one: self._of(one.answer))
        best = min([found.answer, *(one for one in relabelled if len(one.fit))], key=self._of)
        label = None if best is found.answer else best.fit.data.model.experiment.spin_label
        return found._replace(better_label=label)

    def _corrected(self, start: Found) -> Found:
        return Found(self.corrector.corrected(start.search, start.answer), start.search)

    def _of_the_other_sign(self, answer: Answer, search: Search) -> bool:
        """Rings of a sign that the user ruled out must not be corrected away as background."""
        sign, fit = self.sign, answer.fit
        return bool(sign and not len(fit) and search.likely_signs(fit) == [-sign])

    def _of(self, answer: Answer) -> float:
        return self.score(answer.fit)

    def _search(self, treatment: Treatment, free: bool) -> Search:
        first = replace(treatment, degree=min(treatment.degree, tuning.FIRST_DEGREE))
        empty = treated(self.blank.start, first)
        return replace(self.blank, start=empty.but(free=self.corrector.free) if free else empty)

    def _of_either_sign(self, search: Search) -> Answer:
        empty, answers = search.start, []
        for sign in [self.sign] if self.sign else search.likely_signs(empty):
            answers.append(answer := find(search, empty.but(maps=(empty.data.signed(sign),))))
            if unresolved(answer.fit) or (len(answer.fit) and answer.complete):
                break
        return min(answers, key=self._of)

    def _starts(self) -> Iterator[tuple[Answer, Search]]:
        corrector = self.corrector
        seen = corrector.measured(self.blank.start)
        asked, supported = corrector.treatment(seen, unasked=False), corrector.treatment(seen)
        surely_faulty = seen.gross and supported != asked
        if not (surely_faulty or corrector.forced.any() or asked.ar1_sd):
            search = self._search(asked, free=False)
            yield self._of_either_sign(search), search
            if supported == asked and not corrector.open.any():
                return
        rough = search = self._search(supported, free=True)
        for pilot in islice(pilots(rough, self.sign), tuning.STARTS):
            pilot = corrector.with_lags_direction(pilot)
            search = replace(rough, start=pilot)
            yield find(search, pilot.but(pilot.spins[:0]) if crowded(pilot) else pilot), search
        if search is rough:
            yield self._of_either_sign(rough), rough


def _worth_correcting(answer: Answer) -> bool:
    """Not yet, if it looks like the work of a wrong pose: many weak rings, or a misfit at rest.

    To correct such an answer is slow, and mostly in vain.
    """
    fit = answer.fit
    in_pieces = answer.weak and len(fit) > 2 * tuning.PILOT_SPINS
    at_rest = not fit.problem.free.any() and len(fit) <= tuning.CROWD
    return not (in_pieces or (at_rest and answer.misfit))
