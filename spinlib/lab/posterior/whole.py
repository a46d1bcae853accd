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
from spinlib.lab.fit.roughness import DRIFT, SCANNER_SCALE, TIP_WARP
from spinlib.lab.posterior.budget import budget_nm
from spinlib.lab.posterior.drawn import Chains, Drawn
from spinlib.lab.posterior.maps import map_result
from spinlib.lab.posterior.rough import split_off, unseen, widenings, with_noises, with_noises_of
from spinlib.lab.posterior.smoothing import smoothing_linewidths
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
    factors = widenings(searched) if options.roughness.is_measured else np.ones(len(fits[0].poses))
    joint = _joint_of(with_noises(searched, factors), stated, options)
    fit = joint.fit if joint else searched

    rivals = fits[1:] if fit is searched else [_carried(one, searched, fit) for one in fits[1:]]
    answers = weighed([fit, *rivals], score)
    drawn = Drawn(answers, joint, score.spin_price, chains, rng)
    drawn.linear[..., 1] /= factors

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
        draws_nm=drawn.places_nm(drawn.states, drawn.changes).copy(),
        orientation_draws_deg=degrees(drawn.spins[..., 3:]) if fit.problem.has_angles else None,
        best_nm=drawn.places_nm(fit.state).copy(),
        rivals=tuple(_rival(answer, drawn) for answer in answers[1:]),
        evidence=drawn.evidence,
        threshold=score.spin_price,
        z_range_nm=(low_nm, high_nm),
        acceptance=drawn.of_best.acceptance,
        diagnosis=drawn.of_best.diagnosis,
        budget_nm=budget_nm(drawn),
        apparatus=apparatus,
        roughness=options.roughness.sizes,
        tip=drawn.unwarp.findings(drawn.changes),
        widening=float(factors.max()),
    )
    return result, with_noises_of(fit, searched)


def held_unknowns(fit: Fit, stated: Stated, options: Options) -> list[Held]:
    """Each lag and broadening that was measured, and each doubt about the apparatus."""
    if not len(fit):
        return []
    maps = fit.problem.maps
    held: list[Held] = [Lag((m,)) for m, data in enumerate(maps) if data.treatment.ar1_sd]

    for m, (_, e) in enumerate(stated):
        has_moved = maps[m].model.experiment.broadening_mT != e.broadening_mT
        is_unsure = has_moved or options.faults["broadening_mT"] or options.roughness.tip_warp
        if options.may_fit_broadening(e) and is_unsure:
            if fit.problem.is_one_run:  # All its maps share one width.
                held.append(Broadening(tuple(range(len(maps)))))
                break
            held.append(Broadening((m,)))

    # Unless the tip's warp hides it, the scanner's scale changes the depths that the rings give.
    roughness = options.roughness
    doubts = {**options.uncertain, **roughness.sizes}
    apart = {TIP_WARP, DRIFT, SCANNER_SCALE} if roughness.tip_warp else {TIP_WARP, DRIFT}
    return held + [Doubt(name, sd) for name, sd in doubts.items() if name not in apart]


def _deepest_first(fit: Fit) -> Fit:
    order = np.argsort(-fit.spins[:, 2], kind="stable")
    return fit if (order == np.arange(len(fit))).all() else fit.but(fit.spins[order])


def _joint_of(fit: Fit, stated: Stated, options: Options) -> Joint | None:
    """The search took the parameters as stated, so a doubt about one may yet move the fit."""
    held = held_unknowns(fit, stated, options)
    if any(isinstance(unknown, Doubt) for unknown in held):
        joint = at_best(fit, held)
        if options.roughness.is_exact:
            return joint
        fit, held = joint.fit, joint.held

    if not len(fit):
        return None
    fit, posed = split_off(fit, options.roughness)
    held = [*posed, *held, *unseen(fit, options.roughness)]
    return Joint(fit, held, smoothing_linewidths(fit, len(posed))) if held else None


def _carried(rival: Fit, before: Fit, after: Fit) -> Fit:
    """A rival under the apparatus to which the best fit has moved."""
    moved = (after.spins - before.spins).mean(axis=0)
    moved[3:] = 0
    return downhill(after.but(rival.spins + moved))


def _rival(answer: Answer, drawn: Drawn) -> Rival:
    best = drawn.fit
    fit = in_order_of(answer.fit, best) if len(answer.fit) == len(best) else answer.fit
    return Rival(drawn.unwarp(fit.spins[:, :3], drawn.no_changes).copy(), answer.probability)
