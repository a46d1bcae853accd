"""The faint raster with which a campaign starts, or starts again, and what it shows."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from spinlib.errors import InputError
from spinlib.experiment import Experiment, pixel_centres_nm
from spinlib.lab.bounds import lock_in_cost
from spinlib.lab.campaign.belief import Belief, amplitude_of, fit_of
from spinlib.lab.campaign.record import HOUR_S, Batch, Record
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import WORKING_BROADENING_MT
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.options import Options
from spinlib.lab.reconstruct import search_map
from spinlib.lab.search.match import same_spins
from spinlib.lab.search.places import Places
from spinlib.noise import noise_aN_per_nm

RING_SNR, LABEL_SNR = 9.0, 11.0
"""Of a typical spin in a survey. Several lines can be put together wrongly, and so need more."""
_PIXELS_A_GAP, _FEWEST_PIXELS = 100, 32
SHORTFALL = 1.5
"""By which a survey may be shorter than a ring needs."""
_TYPICAL_RADIUS = 0.25  # of the gap, or of the width if that is less
_STARTS = 2  # of a survey's search: at rest, and at the likeliest drift. Later batches test rivals.


def working(e: Experiment) -> Experiment:
    """With a guess at a real label's broadening, if none is stated."""
    unknown = e.spin_label != "ideal" and not e.broadening_mT
    return e.replace(broadening_mT=WORKING_BROADENING_MT) if unknown else e


def hours_needed(e: Experiment, noise_aN_per_nm_in_1_s: float | None = None) -> float:
    """To show a typical ring, by default under thermal noise as a lock-in reads it."""
    noise = noise_aN_per_nm_in_1_s or noise_aN_per_nm(e.replace(averaging_s=1)) * lock_in_cost(e)
    model = ForwardModel(working(e).replace(pixels=128), tabulate=False)
    z_nm = Places(model, None).depth_nm(_TYPICAL_RADIUS * min(e.height_nm, 1.2 * e.width_nm))
    split = np.array([[0, 0, z_nm, 1, 0]])[:, : model.per_spin]  # as widely as can be
    power = float(np.square(model.map(split), dtype=float).mean())
    if not (power and math.isfinite(noise)):
        raise InputError("No spin gives a signal at these settings. Check b1_mT and amplitude_nm.")
    return ((LABEL_SNR if model.label.lines > 1 else RING_SNR) * noise) ** 2 / power / HOUR_S


def survey(record: Record, e: Experiment, hours: float, centre_nm: tuple = (0, 0)) -> Batch | None:
    """Line by line over the experiment's width, in the time that is left; None if none is."""
    left_s, overhead_s = HOUR_S * record.hours_left, record.aims.overhead_s
    least_s, finest = record.least_dwell_s, math.ceil(_PIXELS_A_GAP * e.width_nm / e.height_nm)
    affordable = math.isqrt(int(min(HOUR_S * hours / least_s, left_s / (least_s + overhead_s))))
    pixels = max(min(e.pixels, finest, affordable), _FEWEST_PIXELS)
    dwell_s = min(max(HOUR_S * hours / pixels**2, least_s), left_s / pixels**2 - overhead_s)
    if dwell_s < least_s:
        return None
    tip_nm = pixel_centres_nm(e.replace(pixels=pixels))
    x_nm, y_nm = np.reshape(np.meshgrid(*np.add.outer(centre_nm, tip_nm).round(4)), (2, -1))
    return Batch(len(record.batches) + 1, "survey", e, x_nm, y_nm, np.full(x_nm.size, dwell_s))


def longer_survey(record: Record, belief: Belief, fit: Fit) -> Batch | None:
    """Another, if the first was much too short for the noise and the amplitude that it met."""
    if len(belief.used) > 1 or record.aims.survey_hours:
        return None
    amplitude = min(amplitude_of(fit) + 2 / RING_SNR, 1)  # at most, within two error bars
    last, noise = record.batches[-1], belief.survey_noise(record, fit)
    hours = hours_needed(last.experiment, noise / amplitude)
    if min(hours, record.hours_left) < SHORTFALL * last.hours:
        return None
    return survey(record, last.experiment, hours, (last.x_nm.mean(), last.y_nm.mean()))


def options_for(record: Record, index: int, broadening: bool | None) -> Options:
    """The swing is along x, as the choice of points assumes."""
    return Options([record.scan(index)], faults={"swing_deg": False, "broadening_mT": broadening})


def surveyed(
    record: Record, before: Belief | None, last_try: bool, rng: Generator
) -> Belief | None:
    """After the last batch, a survey: what it shows or, given spins `before`, where they now are.

    None if it does not show those. But a `last_try` that shows several others is a fresh start.
    """
    index = len(record.batches) - 1
    batch, options = record.batches[index], options_for(record, index, broadening=False)
    e = working(batch.experiment)
    found, doubts = search_map(record.scan(index), e, options, rng, bars=False, starts=_STARTS)
    fit = found.answer.fit
    if before and len(fit):
        ours, theirs = same_spins(fit_of(record, before), fit)
        if len(ours) >= min(len(before.spins), 2):  # any one spin pairs with any other
            shift_nm = (fit.spins[theirs] - before.spins[ours])[:, :3].mean(axis=0)
            after = before.with_batch_at(record, index, shift_nm)
            return replace(after, treatments=[*before.treatments, fit.data.treatment])
    if before and not (last_try and len(fit) > 1):
        return None
    moves = np.r_[fit.poses[0, 3:5], 0][None] / batch.hours
    sign, treatments = fit.data.sign if len(fit) else 1, [fit.data.treatment]
    return Belief([index], treatments, sign, e.broadening_mT, fit.spins, moves, doubts)
