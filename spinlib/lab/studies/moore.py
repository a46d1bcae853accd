"""E. W. Moore's field sweeps of a nitroxide film, and how a prediction is scored against them.

The measurement and the settings are the Marohn group's, from
https://github.com/Marohn-Group/mrfmsim-examples. Its data carry no licence, so only a few
landmarks of each curve are quoted here; `files.field_sweeps` reads the whole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array, Experiment

EXPERIMENT = Experiment(
    f_mw_GHz=18.1,
    b1_mT=2.887e-3,
    burst_us=90.7,
    cycles_per_burst=3,
    temperature_K=11,
    f_c_kHz=5.512,
    spring_aN_per_nm=7.8e5,
    amplitude_nm=164,
    tip_radius_nm=1375.9,
    magnetisation_mT=523.1,
    model="bloch",
    spin_label="nitroxide",
)
"""The laboratory's settings, with our model and label. T1 and T2 are those of Table I."""

FILM = {"thickness_nm": 220.0, "density_per_nm3": 0.0241}

# For each gap in nm: the field (mT) and the reading (mHz) of the dip, the peak and the lobe.
_LANDMARKS = {
    53.0: (618.0, -14.2, 640.5, 16.1, 763.5, 3.6),
    154.2: (624.0, -13.8, 640.5, 15.8, 739.5, 4.1),
    256.5: (627.1, -12.7, 642.0, 13.3, 726.0, 4.4),
    358.7: (630.0, -11.5, 642.0, 11.3, 711.0, 4.3),
    461.0: (631.5, -10.3, 642.0, 9.6, 700.5, 4.4),
    563.2: (634.5, -9.7, 642.0, 7.9, 690.0, 4.1),
    665.4: (636.0, -8.4, 642.0, 6.5, 684.0, 4.2),
    767.7: (636.0, -7.9, 642.0, 5.1, 676.5, 3.8),
    869.9: (637.5, -7.0, 642.0, 3.7, 672.0, 3.8),
    972.2: (637.5, -6.3, 642.0, 2.5, 667.5, 3.8),
}

_SHIFTS_MT = np.linspace(-8, 8, 321)  # by which a prediction may be moved, in steps of 0.05 mT


class Sweep(NamedTuple):
    """Readings against a rising field, at one gap. `in_window` marks those that are scored."""

    gap_nm: float
    field_mT: Array
    df_Hz: Array
    in_window: Array


class Misfit(NamedTuple):
    """The pooled RMS misfit, with the one shift and scale of the prediction that make it least."""

    rms: float
    shift_mT: float
    scale: float


def _as_sweep(gap_nm: float, row: tuple[float, ...]) -> Sweep:
    field_mT, df_mHz = np.reshape(row, (3, 2)).T
    return Sweep(gap_nm, field_mT, df_mHz / 1e3, in_window=np.ones(3, bool))


LANDMARKS = [_as_sweep(gap_nm, row) for gap_nm, row in _LANDMARKS.items()]
"""The measured `landmarks`, as ten sweeps of three points."""


def landmarks(field_mT: Array, df_Hz: Array, resonance_mT: float) -> Array:
    """The indices of a sweep's dip, peak and lobe.

    As the field rises, the reading dips, peaks, falls to a trough above resonance, and rises to a
    broad lobe. The trough is found first, and the others from it.
    """
    above_resonance_Hz = np.where(field_mT > resonance_mT, df_Hz, np.inf)
    trough = above_resonance_Hz.argmin()

    peak = df_Hz[: trough + 1].argmax()
    dip = df_Hz[: peak + 1].argmin()
    lobe = trough + df_Hz[trough:].argmax()
    return np.array([dip, peak, lobe])


def misfit(
    measured: Sequence[Sweep], field_mT: Array, predicted_Hz: Array, free_scale: bool = False
) -> Misfit:
    """Score a prediction that has a row for each sweep, on `field_mT`.

    Each curve's residuals are divided by its largest reading, and every curve counts alike. The
    whole prediction may shift along the field, and with `free_scale` it may be scaled too.
    """
    readings, predictions = _pooled(measured, field_mT, predicted_Hz)

    scales = np.ones(_SHIFTS_MT.size)
    if free_scale:  # by least squares, but never negative
        overlaps = np.maximum(predictions @ readings, 0)
        squares = np.sum(predictions**2, axis=1) + 1e-30  # never 0
        scales = overlaps / squares

    misfits = np.linalg.norm(scales[:, None] * predictions - readings, axis=1)
    best = misfits.argmin()
    return Misfit(float(misfits[best]), float(_SHIFTS_MT[best]), float(scales[best]))


def _pooled(measured: Sequence[Sweep], field_mT: Array, predicted_Hz: Array) -> tuple[Array, Array]:
    """The scored readings of all sweeps end to end, and their predictions [shift, reading].

    Both are in units that make the norm of their difference the pooled RMS misfit.
    """
    readings = []
    predictions = []
    for sweep, curve_Hz in zip(measured, predicted_Hz, strict=True):
        scored_mT = sweep.field_mT[sweep.in_window]
        scored_Hz = sweep.df_Hz[sweep.in_window]
        shifted_Hz = np.interp(scored_mT - _SHIFTS_MT[:, None], field_mT, curve_Hz)

        unit_Hz = np.abs(scored_Hz).max() * np.sqrt(scored_Hz.size * len(measured))
        readings.append(scored_Hz / unit_Hz)
        predictions.append(shifted_Hz / unit_Hz)
    return np.concatenate(readings), np.hstack(predictions)
