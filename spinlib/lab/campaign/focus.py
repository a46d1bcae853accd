"""The next batch of points: its frequency, the depth of its slice, its length and its order."""

import numpy as np
from numpy.random import Generator

from spinlib import magnet
from spinlib.experiment import Array, Experiment
from spinlib.lab.campaign.design import Design
from spinlib.lab.campaign.record import Batch, Record
from spinlib.lab.fit.forecast import Forecast
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.series import HOUR_S, Belief

_GROWTH = 0.4  # the longest batch, over the time so far
_SHORTEST = 0.18  # the shortest, over the longest
_CAUTION = 0.9  # of the time that the aim seems to need, since batches often do better
_FEWEST_POINTS = 48
_DEEPER = (0, 0.03, 0.08)  # of the gap: how much deeper than the survey's a slice goes
_FEW_DRAWS = 6  # to choose the setting
_DRAWS = 48  # to choose the points
_LEAST_GAIN = 0.03  # in information over that in time, as shares, for a batch to be worth it
_HEIGHT_STEP_NM = 0.5
_MOST_SINKING_NM = 1.0  # of drift in z within one batch
_GOLDEN = (5**0.5 - 1) / 2


def following(e: Experiment, z_nm: float) -> Experiment:
    """With the height that keeps the gap, in whole steps, once the sample has drifted in z."""
    steps = int(np.clip(z_nm, -e.height_nm / 2, e.height_nm / 2) / _HEIGHT_STEP_NM)
    return e.replace(height_nm=e.height_nm - _HEIGHT_STEP_NM * steps)


def deeper_slices(e: Experiment) -> list[Experiment]:
    """A deeper slice draws larger rings, whose edges are steeper and cross each other's."""
    slice_nm = magnet.slice_z_nm(e)
    depths_nm = slice_nm + np.multiply(_DEEPER, e.height_nm + slice_nm)
    more_mT = np.abs(magnet.offset_mT(0.0, 0.0, depths_nm, e)).round(1).tolist()
    return [e.replace(b_ext_mT=round(e.b_ext_mT + mT, 6)) for mT in more_mT]


def lower_tips(e: Experiment) -> list[Experiment]:
    """The same slices by lowering the tip, which also measures how a ring grows with depth."""
    gap_nm = e.height_nm + min(magnet.slice_z_nm(e), 0)
    return [e.replace(height_nm=round(e.height_nm - share * gap_nm, 1)) for share in _DEEPER]


def next_batch(
    record: Record, belief: Belief, fit: Fit, aim_nm: float, rng: Generator
) -> Batch | str:
    """At the setting that would finish soonest; or else why there is none to be had."""
    least_s = _FEWEST_POINTS * record.least_dwell_s
    left_s = HOUR_S * record.hours_left / (1 + record.aims.overhead_s / record.least_dwell_s)
    if left_s < least_s:
        return "hours"

    used_s = sum(record.batches[index].dwell_s.sum() for index in belief.used)
    sinking_s = HOUR_S * _MOST_SINKING_NM / (abs(belief.moves[0, 2]) + 1e-9)
    longest_s = float(np.clip(min(_GROWTH * used_s, sinking_s), least_s, left_s))

    outlook = _Outlook(record, belief, fit, longest_s, rng)
    setting = outlook.quickest_setting(aim_nm)
    design = outlook.design(setting, _DRAWS)
    if not belief.rivals:
        gain = design.information(longest_s) / design.information(0) - 1
        if gain < _LEAST_GAIN * longest_s / used_s:
            return "stalled"

    wanted_s = max(_CAUTION * design.seconds_for(aim_nm), _SHORTEST * longest_s)
    seconds = design.testing_s + min(wanted_s, design.spare_s) * design.shares
    total_s = max(seconds.sum(), least_s)
    quanta = min(design.spread.points, int(total_s / record.least_dwell_s + 1e-9))
    chosen, counts = _in_order(seconds, quanta, rng)
    dwell_s = counts * max(total_s / quanta, record.least_dwell_s)

    tips_nm = design.model.places_nm()[:2].reshape(2, -1)[:, chosen]
    tips_nm = outlook.drifted(tips_nm, record.times_s(dwell_s), design.model.experiment)
    x_nm, y_nm = tips_nm.clip(-record.aims.reach_nm, record.aims.reach_nm)
    purpose = "test" if design.testing_s.sum() > total_s / 2 else "focus"
    return Batch(len(record.batches) + 1, purpose, setting, x_nm, y_nm, dwell_s)


class _Outlook:
    """What is expected of a next batch that lasts up to `longest_s`."""

    def __init__(
        self, record: Record, belief: Belief, fit: Fit, longest_s: float, rng: Generator
    ) -> None:
        series = record.series
        self.record = record
        self.belief = belief
        self.longest_s = longest_s
        self.rng = rng
        self.model = fit.data.model
        self.snr = fit.amplitudes[0] / series.noise_in_1_s(fit)

        middle_h = record.clock_h() + longest_s / HOUR_S / 2
        self.ahead = Forecast(series, belief, fit, middle_h)
        self.shift_nm = self.ahead.shift @ self.ahead.mean

    def quickest_setting(self, aim_nm: float) -> Experiment:
        """Of each frequency and depth of the slice, at the height that follows the sample."""

        def seconds_to_finish(e: Experiment) -> float:
            design = self.design(e, _FEW_DRAWS)
            return design.all_tests_s + design.seconds_for(aim_nm)

        # A suspect's azimuth is unknown, and so are its rings at the other frequency.
        has_suspects = any(len(rival) > len(self.belief.spins) for rival in self.belief.rivals)
        experiments = self.record.experiments[: 1 if has_suspects else 2]

        height_nm = following(self.model.experiment, self.shift_nm[2]).height_nm
        if self.record.roughness.tip_warp:
            followed = [e.replace(height_nm=height_nm) for e in experiments]
            settings = [one for e in followed for one in lower_tips(e)]
        else:
            deeper = [one for e in experiments for one in deeper_slices(e)]
            settings = [one.replace(height_nm=height_nm) for one in deeper]
        return min(settings, key=seconds_to_finish)

    def design(self, setting: Experiment, draws: int) -> Design:
        """Made at the fit's own height, whose tables are ready, for a sample moved to suit."""
        base = self.model.experiment
        model = self.model.of(
            setting.replace(height_nm=base.height_nm, broadening_mT=base.broadening_mT)
        )
        ahead = self.ahead.deeper_by(setting.height_nm - base.height_nm)
        rivals = self.belief.rivals
        reach_nm = self.record.aims.reach_nm
        return Design(model, ahead, rivals, self.snr, self.longest_s, draws, self.rng, reach_nm)

    def drifted(self, tips_nm: Array, times_s: Array, e: Experiment) -> Array:
        """Points (2, n) that keep their places on the rings, as the sample drifts in the batch."""
        spins_nm = np.vstack([self.belief.spins, *self.belief.rivals])[:, :3]
        middle_nm = spins_nm.mean(axis=0) + self.shift_nm
        middle_nm[2] += following(e, self.shift_nm[2]).height_nm - e.height_nm
        drifts_nm = np.outer(self.belief.moves[0], (times_s - self.longest_s / 2) / HOUR_S)

        # A drift in z changes the rings' size, so each point is tried nearer and farther out.
        away_nm = tips_nm - middle_nm[:2, None]
        scales = np.linspace(0.5, 1.5, 1001)[:, None]
        then_mT = magnet.offset_mT(away_nm[0], away_nm[1], middle_nm[2], e)
        now_mT = magnet.offset_mT(
            scales * away_nm[0], scales * away_nm[1], middle_nm[2] + drifts_nm[2], e
        )
        best = scales[np.abs(now_mT - then_mT).argmin(axis=0), 0]
        return (middle_nm[:2, None] + best * away_nm + drifts_nm[:2]).round(4)


def _in_order(seconds: Array, quanta: int, rng: Generator) -> tuple[Array, Array]:
    """Points and their dwells in whole quanta, with each region spread over the whole time.

    Drift then moves all rings alike, and does not pass for a distance.
    """
    totals = np.cumsum(seconds) / seconds.sum() * quanta
    counts = np.diff(np.floor(totals + rng.random()), prepend=0)
    chosen = np.flatnonzero(counts)
    chosen = chosen[np.argsort(np.arange(chosen.size) * _GOLDEN % 1)]
    return chosen, counts[chosen]
