"""The faint raster with which a campaign starts, or starts again."""

import math

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Experiment, pixel_axes_nm
from spinlib.lab.bounds import lock_in_cost
from spinlib.lab.campaign.record import Batch, Record
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.series import HOUR_S
from spinlib.lab.search.following import working
from spinlib.lab.search.places import Places
from spinlib.noise import noise_aN_per_nm

RING_SNR = 9.0
"""Of a typical spin in a survey."""
LABEL_SNR = 11.0
"""Several lines can be put together wrongly, and so need more."""
SHORTFALL = 1.5
"""By which a survey may be shorter than a ring needs."""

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
    if min(hours, record.hours_left) < SHORTFALL * last.hours:
        return None
    return survey(record, last.experiment, hours, (last.x_nm.mean(), last.y_nm.mean()))
