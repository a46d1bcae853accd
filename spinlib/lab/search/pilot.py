"""Find a faulty map's pose from its strongest spins, before looking for the rest.

A coarse grid of drifts is tried with softened rings. The best few are then fitted, which also
tells the sign of the rings, the angle of the swing and the direction of the lag.
"""

import dataclasses
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.ring import POSE
from spinlib.lab.fit.evidence import prune
from spinlib.lab.fit.least_squares import Fit, refine
from spinlib.lab.fit.observed import Treatment
from spinlib.lab.search import tuning
from spinlib.lab.search.filters import near_bank
from spinlib.lab.search.places import Places
from spinlib.lab.search.polish import Polisher
from spinlib.lab.search.rings import crowded
from spinlib.lab.search.symptoms import SUPPORT

DRIFT, SWING = np.isin(POSE, ["drift_x_nm", "drift_y_nm"]), np.isin(POSE, ["swing_deg"])
_DRIFTS = np.linspace(-0.08, 0.08, 5)  # of the scan's height; least squares goes on from there
_SWINGS_DEG = (-30, 30, -60, 60, 90)
_SOFTENING = 1.5  # cells this much larger let a ring match between the grid's drifts
_PILOTS, _SPINS, _SAME_DRIFT_NM = 4, 3, 0.7  # bounds on time
_BENEFIT = 1.3  # only orders the pilots


def treated(fit: Fit, treatment: Treatment) -> Fit:
    """Under another treatment. The spins slide along the lines by the change in the lag's delay."""
    model, spins = fit.data.model, fit.spins.copy()
    delays = [one.memory / (1 - abs(one.memory)) for one in (fit.data.treatment, treatment)]
    pitch_nm = np.diff(model.along_nm).mean()
    spins[:, "xy".index(model.lines_along)] += (delays[0] - delays[1]) * pitch_nm
    return fit.but(spins, maps=(fit.data.treated(treatment),))


def best_direction(fit: Fit) -> Fit:
    """Noise lags alike either way, so only the rings' shape can tell the direction."""
    treatment, fits = fit.data.treatment, [fit]
    if treatment.memory_sd and len(fit):
        fits.append(treated(fit, dataclasses.replace(treatment, memory=-treatment.memory)))
    return min((refine(one, 1.0, 8) for one in fits), key=lambda one: one.squares[0])


def _best_swing(fit: Fit) -> Fit:
    """Only a clear gain turns the swing far, since a nearly round ring fits at any angle."""
    turns = [fit.but(poses=fit.poses + turn * SWING) for turn in _SWINGS_DEG]
    best = min(turns, key=lambda one: one.squares[0])
    fits = [refine(one, 1.0, 8) for one in (fit, best)]
    return fits[fits[1].chi2(fit.noises) < fits[0].chi2(fit.noises) - SUPPORT]


def _promise(fit: Fit, empty: Fit) -> float:
    """What a fit explains, with the benefit of the doubt for the predicted sign and no drift."""
    steady = np.abs(fit.poses - empty.poses).max() < _SAME_DRIFT_NM
    return float(empty.squares[0] - fit.squares[0]) * _BENEFIT ** (int(fit.data.sign > 0) + steady)


class _Peak(NamedTuple):
    height: float
    sign: int
    pose: Array
    rings_nm: Array


def _peaks(empty: Fit, places: Places, signs: list[int]) -> list[_Peak]:
    """The best few drifts on the grid for each sign, and no drift at all."""
    data, free, sharpen = empty.data, empty.problem.free[0], crowded(empty)
    bank, peaks = near_bank(data, empty.poses[0], places, _SOFTENING), []
    drifts_nm = np.array([*product(np.ptp(data.model.across_nm) * _DRIFTS, repeat=2)])
    for drift_nm in np.unique(drifts_nm * free[DRIFT], axis=0):
        pose = empty.poses[0].copy()
        pose[DRIFT] += drift_nm
        bank.bin(data, pose)
        scores = bank.scores(data.values, sharpen)
        for sign in signs:
            summed = bank.of_labels(sign * scores)
            rings_nm, heights = bank.peaks(summed, 0.65 * summed.max(), _SPINS)
            # One stretched ring can pass for parts of two, so the next best count too.
            peaks.append(_Peak(float(np.linalg.norm(heights, 3)), sign, pose, rings_nm))
    peaks.sort(key=lambda peak: -peak.height)
    chosen = [next(peak for peak in peaks if (peak.pose == empty.poses[0]).all())]
    for sign in signs:  # a faint ring's side lobes pass for rings of the other sign
        best = [peak for peak in peaks if peak.sign == sign][:_PILOTS]
        chosen += [peak for peak in best if peak is not chosen[0]]
    return [peak for peak in chosen if peak.height >= 0.75 * peaks[0].height]


def pilots(empty: Fit, places: Places, sign: int | None, rng: np.random.Generator) -> Iterator[Fit]:
    """Fits of a few spins in different poses, the best first. `empty` says what may move."""
    data, free, fits = empty.data, empty.problem.free[0], []
    for _, tried, pose, ring_nm in _peaks(empty, places, [sign] if sign else [1, -1]):
        signed = data.signed(tried)
        polisher, target = Polisher(signed, pose, places, rng), signed.values.astype(np.float32)
        for cells in (_SOFTENING, 0.4):
            ring_nm = polisher.rings(ring_nm, [target] * len(ring_nm), cells, tuning.TRIALS)
        spins, moving = polisher.spins(ring_nm, signed.values), (free & DRIFT)[None]
        fit = empty.but(spins, pose[None], maps=(signed,), free=moving, each=True)
        fit = refine(refine(fit, 3.0, 5), 1.0, 5)
        fits.append(prune(fit, 2 * SUPPORT, _SPINS))
    seen_nm = np.zeros((0, 2))
    for fit in sorted(filter(len, fits), key=lambda one: _promise(one, empty), reverse=True):
        if (np.abs(seen_nm - fit.poses[0, DRIFT]).max(axis=1) > _SAME_DRIFT_NM).all():
            seen_nm, fit = np.vstack([seen_nm, fit.poses[0, DRIFT]]), fit.but(free=free[None])
            yield best_direction(_best_swing(fit) if free[SWING].any() else fit)
