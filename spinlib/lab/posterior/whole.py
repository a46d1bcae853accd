"""Put a `Reconstruction` together from a search's answers."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from spinlib.experiment import Experiment, Scan
from spinlib.lab.engine.labels import degrees
from spinlib.lab.fit.held import Broadening, Doubt, Held, Lag
from spinlib.lab.fit.joint import Joint, at_best
from spinlib.lab.fit.least_squares import Fit, downhill
from spinlib.lab.fit.options import Options
from spinlib.lab.posterior.budget import budget_nm
from spinlib.lab.posterior.drawn import Chains, Drawn
from spinlib.lab.posterior.maps import map_result
from spinlib.lab.result import Reconstruction, Rival
from spinlib.lab.search.answers import Answer, in_order_of, weighed
from spinlib.lab.search.score import Score

Stated = Sequence[tuple[Scan, Experiment]]
"""The scans that a fit's first maps came from, each with its experiment as the user stated it."""


def posterior(
    fits: Sequence[Fit],
    score: Score,
    stated: Stated,
    options: Options,
    chains: Chains,
    seed: int,
    rng: Generator,
) -> tuple[Reconstruction, Fit]:
    """The result, as yet with no warnings, and the fit at its centre.

    `fits` are those that a search has kept, with the one to report first.
    """
    searched = _deepest_first(fits[0])
    joint = _joint_of(searched, held_unknowns(searched, stated, options))
    fit = joint.fit if joint else searched

    rivals = fits[1:] if fit is searched else [_carried(one, searched, fit) for one in fits[1:]]
    answers = weighed([fit, *rivals], score)
    drawn = Drawn(answers, joint, score.spin_price, chains, rng)

    first, *others = (map_result(drawn, m, *one, options) for m, one in enumerate(stated))

    apparatus = {
        unknown.name: (float(values.mean()), float(values.std()))
        for unknown, values in drawn.held_values()
        if isinstance(unknown, Doubt)
    }
    low_nm, high_nm = searched.problem.box_nm[:, 2].tolist()
    result = Reconstruction(
        **vars(first),
        other_maps=tuple(others),
        seed=seed,
        settings=options.given(),
        draws_nm=drawn.spins[..., :3].copy(),
        orientation_draws_deg=degrees(drawn.spins[..., 3:]) if fit.problem.has_angles else None,
        best_nm=fit.spins[:, :3].copy(),
        rivals=tuple(_rival(answer, fit) for answer in answers[1:]),
        evidence=drawn.evidence,
        threshold=score.spin_price,
        z_range_nm=(low_nm, high_nm),
        acceptance=drawn.of_best.acceptance,
        diagnosis=drawn.of_best.diagnosis,
        budget_nm=budget_nm(drawn),
        apparatus=apparatus,
    )
    return result, fit


def held_unknowns(fit: Fit, stated: Stated, options: Options) -> list[Held]:
    """Each lag and broadening that was measured, and each doubt about the apparatus."""
    if not len(fit):
        return []
    maps = fit.problem.maps
    held: list[Held] = [Lag((m,)) for m, data in enumerate(maps) if data.treatment.ar1_sd]

    for m, (_, e) in enumerate(stated):
        has_moved = maps[m].model.experiment.broadening_mT != e.broadening_mT
        if options.may_fit_broadening(e) and (has_moved or options.faults["broadening_mT"]):
            if fit.problem.is_one_run:  # All its maps share one width.
                held.append(Broadening(tuple(range(len(maps)))))
                break
            held.append(Broadening((m,)))
    return held + [Doubt(name, sd) for name, sd in options.uncertain.items()]


def _deepest_first(fit: Fit) -> Fit:
    order = np.argsort(-fit.spins[:, 2], kind="stable")
    return fit if (order == np.arange(len(fit))).all() else fit.but(fit.spins[order])


def _joint_of(fit: Fit, held: list[Held]) -> Joint | None:
    """The search took the apparatus as stated, so a doubt about it may yet move the fit."""
    if any(isinstance(unknown, Doubt) for unknown in held):
        return at_best(fit, held)
    return Joint(fit, held) if held else None


def _carried(rival: Fit, before: Fit, after: Fit) -> Fit:
    """A rival under the apparatus to which the best fit has moved."""
    moved = (after.spins - before.spins).mean(axis=0)
    moved[3:] = 0
    return downhill(after.but(rival.spins + moved))


def _rival(answer: Answer, best: Fit) -> Rival:
    fit = in_order_of(answer.fit, best) if len(answer.fit) == len(best) else answer.fit
    return Rival(fit.spins[:, :3].copy(), answer.probability)
