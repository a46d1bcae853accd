"""The next batch of points: its frequency, the depth of its slice, its length and its order."""

import numpy as np
from numpy.random import Generator

from spinlib import magnet
from spinlib.experiment import Array, Experiment
from spinlib.lab.campaign.belief import Belief, amplitude_of
from spinlib.lab.campaign.design import Design
from spinlib.lab.campaign.forecast import forecast
from spinlib.lab.campaign.record import HOUR_S, Batch, Record
from spinlib.lab.fit.least_squares import Fit

_GROWTH, _SHORTEST = 0.4, 0.18  # the longest batch over the time so far; the shortest over that
_CAUTION = 0.9  # of the time that the aim seems to need, since batches often do better
_FEWEST_POINTS = 48
_DEEPER = (0, 0.03, 0.08)  # of the gap: how much deeper than the survey's a slice goes
_FEW_DRAWS, _DRAWS = 10, 64  # to choose the setting, and then the points
_LEAST_GAIN = 0.03  # in information over that in time, as shares, for a batch to be worth it
_HEIGHT_STEP_NM, _MOST_SINKING_NM = 0.5, 1.0  # the latter is drift in z within one batch
_GOLDEN = (5**0.5 - 1) / 2


def following(e: Experiment, z_nm: float) -> Experiment:
    """With the height that keeps the gap, in whole steps, once the sample has drifted in z."""
    steps = int(np.clip(z_nm, -e.height_nm / 2, e.height_nm / 2) / _HEIGHT_STEP_NM)
    return e.replace(height_nm=e.height_nm - _HEIGHT_STEP_NM * steps)


def deeper_slices(e: Experiment) -> list[Experiment]:
    """A deeper slice draws larger rings, whose edges are steeper and cross each other's."""
    depths_nm = (z_nm := magnet.slice_z_nm(e)) + np.multiply(_DEEPER, e.height_nm + z_nm)
    more_mT = np.abs(magnet.offset_mT(0.0, 0.0, depths_nm, e)).round(1).tolist()
    return [e.replace(b_ext_mT=round(e.b_ext_mT + mT, 6)) for mT in more_mT]


def _in_order(seconds: Array, quanta: int, rng: Generator) -> tuple[Array, Array]:
    """Points and their dwells in whole quanta, with each region spread over the whole time.

    Drift then moves all rings alike, and does not pass for a distance.
    """
    totals = np.cumsum(seconds) / seconds.sum() * quanta
    counts = np.diff(np.floor(totals + rng.random()), prepend=0)
    chosen = np.flatnonzero(counts)
    chosen = chosen[np.argsort(np.arange(chosen.size) * _GOLDEN % 1)]
    return chosen, counts[chosen]


def _drifted(tips_nm: Array, spin_nm: Array, drifts_nm: Array, e: Experiment) -> Array:
    """Points (2, n) that keep their places on a spin's rings, though it has drifted by (3, n)."""
    away_nm, scales = tips_nm - spin_nm[:2, None], np.linspace(0.5, 1.5, 1001)[:, None]
    then_mT = magnet.offset_mT(away_nm[0], away_nm[1], spin_nm[2], e)
    tried_nm = scales * away_nm[:, None]
    now_mT = magnet.offset_mT(tried_nm[0], tried_nm[1], spin_nm[2] + drifts_nm[2], e)
    best = scales[np.abs(now_mT - then_mT).argmin(axis=0), 0]
    return (spin_nm[:2, None] + best * away_nm + drifts_nm[:2]).round(4)


def next_batch(
    record: Record, belief: Belief, fit: Fit, aim_nm: float, rng: Generator
) -> Batch | str:
    """At the setting that would finish soonest; or else why there is none to be had."""
    index, least_s = len(record.batches), _FEWEST_POINTS * record.least_dwell_s
    left_s = HOUR_S * record.hours_left / (1 + record.aims.overhead_s / record.least_dwell_s)
    if left_s < least_s:
        return "hours"
    used_s = sum(record.batches[i].dwell_s.sum() for i in belief.used)
    sinking_s = HOUR_S * _MOST_SINKING_NM / (abs(belief.moves[0, 2]) + 1e-9)
    longest_s = float(np.clip(min(_GROWTH * used_s, sinking_s), least_s, left_s))
    base = fit.data.model.experiment
    end_h = record.clock_h() + longest_s / HOUR_S
    height_nm = following(base, belief.shift_nm(record, index, end_h)[2]).height_nm
    ahead = forecast(record, belief, fit, index, end_h, height_nm)
    snr = amplitude_of(fit) / belief.survey_noise(record, fit)

    def design_at(e: Experiment, draws: int = _FEW_DRAWS) -> Design:
        e = e.replace(height_nm=base.height_nm, broadening_mT=base.broadening_mT)
        return Design(fit.data.model.of(e), ahead, belief.rivals, snr, longest_s, draws, rng)

    def seconds_to_finish(e: Experiment) -> float:
        return (design := design_at(e)).all_tests_s + design.seconds_for(aim_nm)

    # A suspect's azimuth is unknown, and so are its rings at the other frequency.
    suspects = any(len(rival) > len(fit) for rival in belief.rivals)
    settings = [one for e in record.experiments[: 1 if suspects else 2] for one in deeper_slices(e)]
    e = min(settings, key=seconds_to_finish)
    design = design_at(e, _DRAWS)
    least_gain = 1 + _LEAST_GAIN * longest_s / used_s
    if not belief.rivals and design.information(longest_s) < least_gain * design.information(0):
        return "stalled"
    focus_s = min(max(_CAUTION * design.seconds_for(aim_nm), _SHORTEST * longest_s), design.spare_s)
    seconds = design.testing_s + focus_s * design.shares
    total_s = max(seconds.sum(), least_s)
    quanta = min(design.spread.points, int(total_s / record.least_dwell_s + 1e-9))
    chosen, counts = _in_order(seconds, quanta, rng)
    dwell_s = counts * max(total_s / quanta, record.least_dwell_s)
    later_h = (np.cumsum(dwell_s + record.aims.overhead_s) - longest_s / 2) / HOUR_S
    spins_nm = np.vstack([fit.spins, *belief.rivals])[:, :3] + ahead.shift @ ahead.mean
    tips_nm = design.model.places_nm().reshape(2, -1)[:, chosen]
    drifts_nm = np.outer(belief.moves[0], later_h)
    x_nm, y_nm = _drifted(tips_nm, spins_nm.mean(axis=0), drifts_nm, design.model.experiment)
    purpose = "test" if design.testing_s.sum() > total_s / 2 else "focus"
    return Batch(index + 1, purpose, e.replace(height_nm=height_nm), x_nm, y_nm, dwell_s)
