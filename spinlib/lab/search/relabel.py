"""An answer's rings as those of another kind of label, in case the stated one is wrong."""

from dataclasses import replace

import numpy as np

from spinlib.lab.engine.labels import WORKING_BROADENING_MT
from spinlib.lab.fit.broadening import with_best_broadening
from spinlib.lab.fit.least_squares import fit_at
from spinlib.lab.search import tuning
from spinlib.lab.search.count import spins_of_rings
from spinlib.lab.search.places import Places
from spinlib.lab.search.rings import Search
from spinlib.lab.search.selection import Answer


def other_labels(answer: Answer) -> list[str]:
    """Those worth trying. Three lines can pass for one and seem complete, but not one for three."""
    if not 0 < len(answer.fit) <= 3 * tuning.MANY_SPINS:
        return []
    if answer.fit.data.model.label.lines > 1:
        return ["ideal"]
    halves = round(1 / max(answer.fit.amplitudes.max(), 1e-9)) == 2
    return [] if answer.explains_map else ["nitroxide", "nitroxide_15N"][: 1 + halves]


def as_other_label(search: Search, answer: Answer, label: str) -> Answer:
    """Single rings are gathered into nitroxides. A label of several lines keeps its best ring.

    A given amplitude or range of depth holds for the stated label only.
    """
    fit, polisher = answer.fit, search.polisher(answer.fit)
    e, values = fit.data.model.experiment, fit.data.values
    if fit.data.model.label.lines == 1:
        width_mT = e.broadening_mT or WORKING_BROADENING_MT
        other = e.replace(spin_label=label, broadening_mT=width_mT)
        rings_nm = np.vstack([*map(polisher.apparent_nm, fit.spins), answer.left_out_nm])
    else:
        other, best_nm = e.replace(spin_label=label), []
        for lines_nm in map(polisher.apparent_nm, fit.spins):
            lines_nm = polisher.polished(lines_nm, [values] * len(lines_nm), 1, tuning.TRIALS)
            best_nm.append(lines_nm[polisher.matches(lines_nm[None], [values]).argmax()])
        rings_nm = np.array(best_nm)
    data = fit.data.but(model=fit.data.model.of(other), amplitude=None)
    places = Places(data.model, None)
    problem = fit.problem.but(maps=(data,), box_nm=places.box_nm, each=True)
    empty = fit_at(problem, np.zeros((0, problem.per_spin)), fit.poses)
    rival = replace(search, start=empty, places=places)
    rings = rival.refined_and_pruned(empty.but(rival.polisher(empty).spins(rings_nm, values)))
    gathered = data.model.label.lines > 1 and rings.amplitudes.max(initial=0) > tuning.WEAKEST
    if gathered or search.score(rings) < search.score(fit):  # else no width could make it win
        rings = with_best_broadening(rings)
    return spins_of_rings(rival, rings)
