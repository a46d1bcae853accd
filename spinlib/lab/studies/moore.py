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
_SHIFTS_MT = np.linspace(-8, 8, 321)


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


LANDMARKS = [
    Sweep(gap_nm, np.array(row[::2]), np.array(row[1::2]) / 1e3, np.ones(3, bool))
    for gap_nm, row in _LANDMARKS.items()
]
"""The measured `landmarks`, as ten sweeps of three points."""


def landmarks(field_mT: Array, df_Hz: Array, resonance_mT: float) -> Array:
    """Indices of the dip, the peak and the lobe. A trough above resonance parts the last two."""
    trough = np.where(field_mT > resonance_mT, df_Hz, np.inf).argmin()
    peak = df_Hz[: trough + 1].argmax()
    return np.array([df_Hz[: peak + 1].argmin(), peak, trough + df_Hz[trough:].argmax()])


def misfit(
    measured: Sequence[Sweep], field_mT: Array, predicted_Hz: Array, free_scale: bool = False
) -> Misfit:
    """Score a prediction that has a row for each sweep, on `field_mT`.

    Each curve's residuals are divided by its largest reading, and every curve counts alike.
    """
    data, models = [], []
    for sweep, row_Hz in zip(measured, predicted_Hz, strict=True):
        at_mT, df_Hz = sweep.field_mT[sweep.in_window], sweep.df_Hz[sweep.in_window]
        unit_Hz = np.abs(df_Hz).max() * np.sqrt(df_Hz.size * len(measured))
        data.append(df_Hz / unit_Hz)
        models.append(np.interp(at_mT - _SHIFTS_MT[:, None], field_mT, row_Hz) / unit_Hz)
    wanted, tried = np.concatenate(data), np.hstack(models)
    scales = np.ones(len(tried))
    if free_scale:
        scales = np.maximum(tried @ wanted, 0) / (np.sum(tried**2, axis=1) + 1e-30)
    misfits = np.linalg.norm(scales[:, None] * tried - wanted, axis=1)
    best = misfits.argmin()
    return Misfit(float(misfits[best]), float(_SHIFTS_MT[best]), float(scales[best]))
