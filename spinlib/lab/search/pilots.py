"""A rough drift and swing for a map, from which a search can start.

Coarse rings are slid over the map at each drift of a small grid. From the peaks at each, a *pilot*
is fitted: the strongest few spins, with the drift free. A peak's height is a poor guide to the
drift, since one stretched ring can pass for parts of two. A pilot's score is a good one.
"""

from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform

from spinlib.experiment import Array
from spinlib.lab.engine.pose import SHAPE, SWING, Key, Motion, Term, term_named
from spinlib.lab.fit.evidence import prune
from spinlib.lab.fit.least_squares import COARSE_STEP, FEW_ITERATIONS, Fit, refine
from spinlib.lab.fit.options import MAX_SPINS, POSE_FAULTS
from spinlib.lab.search import tuning
from spinlib.lab.search.candidates import Search
from spinlib.lab.search.filters import FilterBank, near_bank
from spinlib.lab.search.score import cluttered, price

PILOT_SPINS = 3
_CELLS = 3 / 2  # in each of these filters' own, so that a ring matches between the grid's drifts


class _Peak(NamedTuple):
    """The strongest rings of one sign in one motion, and the filter's score for the first."""

    height: float
    sign: int
    motion: Motion
    rings_nm: Array
    is_one_arc: bool
    """Whether that is all that the map shows of each, so that they would fit in any motion."""


def pilots(search: Search, empty: Fit, sign: int | None) -> Iterator[Fit]:
    """Pilots in different poses, the best first. The `empty` fit says what is free to move."""
    # With a free lean, one ring at the two heights could pass for parts of two.
    held = SWING, *SHAPE, *(key.name for key in Term("rise").keys[:2])
    drifts = [key for key in empty.problem.free_keys if key.name not in held]
    peaks = _peaks(search, empty, [sign] if sign else [1, -1])
    peaks.sort(key=lambda peak: (peak.is_one_arc, -peak.height))

    seen: list[Fit] = []
    for fit in _in_turn(search, empty, drifts, peaks):
        if not any(_alike(search, fit, other) for other in seen):
            seen.append(fit)
            yield _with_swing(search, fit.freeing(empty.problem.free_keys))


def _in_turn(search: Search, empty: Fit, drifts: list[Key], peaks: list[_Peak]) -> Iterator[Fit]:
    """The best pilot from the few highest peaks usually serves. The others are fitted if not.

    Fewer are enough if two of them, the best among them, end at the same drift.
    """
    unfitted = (_pilot(search, empty, drifts, peak) for peak in peaks)

    fits: list[Fit] = []
    for fit in filter(len, islice(unfitted, tuning.STARTS)):
        fits = sorted([*fits, fit], key=search.score)
        if any(_alike(search, fits[0], other) for other in fits[1:]):
            break
    yield from fits[:1]

    # If that had the opposite sign to the prediction, the predicted sign comes next.
    others = sorted([*fits[1:], *filter(len, unfitted)], key=search.score)
    if fits and fits[0].data.sign < 0:
        predicted = [fit for fit in others if fit.data.sign > 0][:1]
        others = list(dict.fromkeys(predicted + others))
    yield from others


def _alike(search: Search, one: Fit, other: Fit) -> bool:
    """Whether they have one sign, and their poses differ only by a shift of the whole map."""
    model = one.data.model
    apart_nm = model.places_nm(one.poses[0]) - model.places_nm(other.poses[0])
    most_nm = np.ptp(apart_nm[:2], axis=(1, 2)).max()
    return one.data.sign == other.data.sign and most_nm <= _CELLS * search.places.cell_nm


def _peaks(search: Search, empty: Fit, signs: list[int]) -> list[_Peak]:
    """At each drift, of the predicted or given sign; and of the other, if that has the best."""
    data = empty.data
    cell_nm = _CELLS * search.places.cell_nm
    bank = near_bank(search.places, empty.poses[0], cell_nm, tuning.OUTSIDE / 2, longest=2)
    bank.aim(data, empty.poses[0])
    sharpen = cluttered(empty)

    peaks = []
    for motion in _grid(empty):
        bank.bin(data, data.model.pose(motion))
        scores = bank.scores(data.values, sharpen) / empty.noises[0]
        for sign in signs:
            peaks.append(_peak_in(bank, scores, sign, motion, cell_nm))

    best = max(peaks, key=lambda peak: peak.height**2 - price() * (peak.sign != signs[0]))
    return [peak for peak in peaks if peak.sign in (signs[0], best.sign) and len(peak.rings_nm)]


def _peak_in(bank: FilterBank, scores: Array, sign: int, motion: Motion, cell_nm: float) -> _Peak:
    """The best rings. Those that show only one arc are kept only if there are no others."""
    summed = bank.of_labels(sign * scores)
    rings_nm, heights = bank.peaks(summed, tuning.NEAR_MISS * summed.max(), MAX_SPINS)

    is_one_arc = bank.places.shows_one_arc(rings_nm, bank.lattice.swing_deg)
    only_arcs = bool(is_one_arc.all())
    usable = np.arange(len(rings_nm)) if only_arcs else np.flatnonzero(~is_one_arc)
    chosen = usable[:PILOT_SPINS]
    rings_nm = _one_a_label(rings_nm[chosen], cell_nm) if bank.has_lines else rings_nm[chosen]
    return _Peak(heights[chosen].max(initial=0), sign, motion, rings_nm, only_arcs)


def _grid(empty: Fit) -> Iterator[Motion]:
    """The motions to try: some drifts, and any further scales that the tip's warp may have."""
    model = empty.data.model
    drifts = [key for key in map(model.key, POSE_FAULTS[:2]) if key in empty.problem.free_keys]
    step_nm = tuning.DRIFT_STEP * np.ptp(model.tips.across_nm)
    for drift_nm in product([0.0, -step_nm, step_nm], repeat=len(drifts)):
        yield {**empty.motion, **dict(zip(drifts, drift_nm, strict=True))}

    warp = term_named(model.terms, "warp")
    if not warp:
        return
    stretch = warp.keys[warp.axis]
    stretches = _likely_values(empty, stretch, 2 * tuning.DRIFT_STEP)
    depth_scale = Term("rise").keys[2]
    has_heights = np.ptp(model.tips.raised_nm) > 0
    depth_scales = _likely_values(empty, depth_scale, tuning.DEPTH_STEP) if has_heights else [0.0]
    for values in product(stretches, depth_scales):
        if any(values):
            yield {**empty.motion, **dict(zip((stretch, depth_scale), values, strict=True))}


def _likely_values(empty: Fit, key: Key, step: float) -> list[float]:
    """Whole steps of a rough number, to one and a half times its doubt either way."""
    steps = int(3 / 2 * empty.data.rough.get(key, 0) / step)
    return [step * count for count in range(-steps, steps + 1)]


def _one_a_label(rings_nm: Array, cell_nm: float) -> Array:
    """Without each peak that has the centre of a higher one, and so is likely its label's too."""
    is_concentric = squareform(pdist(rings_nm[:, :2])) < cell_nm
    return rings_nm[~np.tril(is_concentric, -1).any(axis=1)] if len(rings_nm) else rings_nm


def _pilot(search: Search, empty: Fit, drifts: list[Key], peak: _Peak) -> Fit:
    """Its spins are untied, since some may be pieces of a ring."""
    empty = empty.but(motion=peak.motion, maps=(empty.data.signed(peak.sign),))
    spins = search.spins_at(empty, peak.rings_nm, _CELLS * search.places.cell_nm)

    fit = empty.freeing(drifts).but(spins, untied=True)
    for linewidths in (2 * COARSE_STEP, 1):
        fit = refine(fit, linewidths, FEW_ITERATIONS)
    return prune(fit, tuning.NEAR_MISS * search.score.spin_price, PILOT_SPINS)


def _with_swing(search: Search, fit: Fit) -> Fit:
    """A far turn is a further correction, since a nearly round ring fits at any angle."""
    key = fit.data.model.key(SWING)
    if key not in fit.problem.free_keys:
        return refine(fit, 1, FEW_ITERATIONS) if fit.data.rough else fit

    turns_deg = [turn for turn in range(90, -90, -tuning.SWING_STEP_DEG) if turn]
    turned = [fit.but(motion={**fit.motion, key: fit.motion[key] + turn}) for turn in turns_deg]
    near = refine(fit, 1, FEW_ITERATIONS)
    far = refine(min(turned, key=search.score), 1, FEW_ITERATIONS)
    return far if search.score(far) + price() < search.score(near) else near
