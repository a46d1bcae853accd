"""The faint raster with which a campaign starts, or starts again."""

import math

import numpy as np

from spinlib import magnet
from spinlib.errors import InputError
from spinlib.experiment import Experiment, pixel_axes_nm
from spinlib.lab.bounds import lock_in_cost
from spinlib.lab.campaign.focus import following
from spinlib.lab.campaign.record import Batch, Record
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import offset_range_mT
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.series import HOUR_S, Belief
from spinlib.lab.search.following import working
from spinlib.lab.search.places import Places
from spinlib.noise import noise_aN_per_nm

RING_SNR = 9.0
"""Of a typical spin in a survey."""
LABEL_SNR = 11.0
"""Several lines can be put together wrongly, and so need more."""
SHORTFALL = 1.5
"""By which a survey may be shorter than a ring needs."""

_SAMPLE_DEPTHS = (-1 / 4, 1 / 20)  # of the gap: where a sample that is said to be at z = 0 may lie
_UNNOTICED = 0.04  # of the gap: how far a sample may have moved along z when its rings are lost
_PIXELS_A_GAP = 100
_FEWEST_PIXELS = 32
_TYPICAL_RADIUS = 0.25  # of the gap, or of about the width if that is less


def hours_needed(e: Experiment, noise_aN_per_nm_in_1_s: float | None = None) -> float:
    """To show a typical ring, by default under the stated noise as a lock-in reads it."""
    noise = noise_aN_per_nm_in_1_s or noise_aN_per_nm(e.replace(averaging_s=1)) * lock_in_cost(e)
    model = ForwardModel(working(e).replace(pixels=128), tabulate=False)
    z_nm = Places(model).depth_nm(_TYPICAL_RADIUS * min(e.height_nm, 1.2 * e.width_nm))

    widely_split = np.array([[0, 0, z_nm, 1, 0]])[:, : model.per_spin]
    power = float(np.square(model.map(widely_split), dtype=float).mean())
    if not (power and math.isfinite(noise)):
        raise InputError("No spin gives a signal at these settings. Check b1_mT and amplitude_nm.")

    snr = LABEL_SNR if model.label.lines > 1 else RING_SNR
    return (snr * noise) ** 2 / power / HOUR_S


def check_survey_can_work(e: Experiment, reach_nm: float) -> None:
    """Refuse a survey that the stage cannot reach, or that no ring of the sample would cross."""
    half_widths_nm = np.array(e.widths_nm) / 2
    if half_widths_nm.max() > reach_nm:
        raise InputError(
            f"The survey reaches {half_widths_nm.max():g} nm from zero, beyond travel_nm = "
            f"{reach_nm:g}. Make width_nm smaller."
        )

    middle_mT = float(np.mean(offset_range_mT(e)))
    depths_nm = e.height_nm * np.linspace(*_SAMPLE_DEPTHS, 61)
    radii_nm = np.array([magnet.ring_radii_nm(z_nm, e, middle_mT) for z_nm in depths_nm])
    if not (radii_nm < half_widths_nm).any():
        raise InputError(
            f"The resonant slice ends at z = {magnet.slice_z_nm(e, middle_mT):.3g} nm, so a sample "
            'near z = 0 draws no ring within the survey. Give tune = "field" (--set tune=field), '
            "or check the field, the frequency and the tip."
        )


def measured_hours(record: Record, index: int) -> float:
    """The dwells of those of a batch's readings that can be used."""
    readings, _ = record.usable(index)
    return float(record.batches[index].dwell_s[~np.isnan(readings)].sum()) / HOUR_S


def survey(record: Record, e: Experiment, hours: float, centre_nm: tuple = (0, 0)) -> Batch | None:
    """Line by line over the experiment's width, in the time that is left; None if none is."""
    wanted_s = HOUR_S * hours
    left_s = HOUR_S * record.hours_left
    least_s = record.least_dwell_s
    overhead_s = record.aims.overhead_s

    finest = math.ceil(_PIXELS_A_GAP * max(e.widths_nm) / e.height_nm)
    affordable = math.isqrt(int(min(wanted_s / least_s, left_s / (least_s + overhead_s))))
    pixels = max(min(e.pixels, finest, affordable), _FEWEST_PIXELS)

    dwell_s = min(max(wanted_s / pixels**2, least_s), left_s / pixels**2 - overhead_s)
    if dwell_s < least_s:
        return None

    about_origin_nm = np.array(pixel_axes_nm(e.replace(pixels=pixels)))
    room_nm = record.aims.reach_nm - about_origin_nm[:, -1]
    centre_nm = tuple(np.clip(centre_nm, -room_nm, room_nm))
    axes_nm = np.round(about_origin_nm + np.reshape(centre_nm, (2, 1)), 4)
    x_nm, y_nm = (grid_nm.ravel() for grid_nm in np.meshgrid(*axes_nm))
    return Batch(len(record.batches) + 1, "survey", e, x_nm, y_nm, np.full(x_nm.size, dwell_s))


def longer_survey(record: Record, fit: Fit) -> Batch | None:
    """Another, if the one just fitted was much too short for its noise and amplitude."""
    if record.aims.survey_hours:
        return None
    last = record.batches[-1]
    amplitude = min(fit.amplitudes[0] + 2 / RING_SNR, 1)  # at most, within two error bars
    hours = hours_needed(last.experiment, record.series.noise_in_1_s(fit) / amplitude)
    if min(hours, record.hours_left) < SHORTFALL * measured_hours(record, len(record.batches) - 1):
        return None
    return survey(record, last.experiment, hours, (last.x_nm.mean(), last.y_nm.mean()))


def replaces_a_short_survey(record: Record, belief: Belief) -> bool:
    """Whether the last batch is such a `longer_survey`, beside which the shorter adds little."""
    before = len(record.batches) - 2
    is_longer = record.asked[-1].hours >= SHORTFALL * measured_hours(record, before)
    return belief.used == [before] and is_longer


def second_survey(record: Record, belief: Belief) -> Batch | None:
    """Where the sample should be by then, with room for it to have sunk or risen unnoticed.

    A sample that sinks leaves the slice, so the tip is lowered. One that rises draws larger rings,
    so the survey is widened. After one that showed nothing, the next is longer and roomier.
    """
    first = record.batches[belief.used[0]]
    last = record.batches[-1]
    tries = 2 if last.purpose == "survey" and last.number - 1 not in belief.used else 1
    hours = tries * first.hours
    middle_h = record.clock_h() + hours / 2
    x_nm, y_nm, z_nm = record.series.shift_nm(belief, len(record.batches), middle_h)
    centre_nm = first.x_nm.mean() + x_nm, first.y_nm.mean() + y_nm

    e = first.experiment
    if len(belief.spins):
        room_nm = tries * _UNNOTICED * e.height_nm
        e = following(e, z_nm + room_nm)
        e = e.replace(height_nm=max(e.height_nm, record.experiment.height_nm / 2))
        nearest_nm = max(belief.spins[:, 2].min() + z_nm - room_nm, -e.height_nm / 2)
        radii_nm = np.nan_to_num(magnet.ring_radii_nm(nearest_nm, e, offset_range_mT(e)[1]))
        widths_nm = np.maximum(record.experiment.widths_nm, np.ceil(2 * radii_nm))
        widths_nm = np.minimum(widths_nm, 2 * record.aims.reach_nm)
        hours *= widths_nm[0] / e.width_nm  # for a ring to show as clearly
        e = e.replace(width_nm=widths_nm[0], width_y_nm=widths_nm[1])
    return survey(record, e, hours, centre_nm)
