"""What a reconstruction says of each map: its fit, and what was corrected in it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spinlib.arrays import Array
from spinlib.experiment import Experiment
from spinlib.inference.fit.least_squares import Fit
from spinlib.inference.fit.observed import Observed
from spinlib.inference.options import Options
from spinlib.inference.sampling.chains import Draws
from spinlib.physics.faults import lag_pixels_of
from spinlib.physics.ring import POSE
from spinlib.scan import Scan

_DRIFT = "A stretch of the map is put down to steady drift, not to the scanner."
MEANINGS = {
    "shift_x_nm": ("sample moved along x", "nm", "The sample did not turn between the maps."),
    "shift_y_nm": ("sample moved along y", "nm", "The sample did not turn between the maps."),
    "shift_z_nm": ("sample moved along z", "nm", "This also takes up an error in the field."),
    "drift_x_nm": ("drift along x", "nm from the lowest line to the highest", _DRIFT),
    "drift_y_nm": ("drift along y", "nm from the lowest line to the highest", _DRIFT),
    "swing_deg": ("swing", "degrees from x towards y", "The swing is in the plane of the scan."),
    "lag_pixels": ("lock-in lag", "pixels", "One time constant; negative if the lines run back."),
    "line_offsets_aN_per_nm": ("line offsets", "aN/nm RMS", "Each line has one constant offset."),
    "patches_aN_per_nm": ("smooth background", "aN/nm RMS", "It is smoother than the rings."),
    "spikes": ("spikes", "pixels left out", "A pixel far from all its neighbours is not signal."),
}
"""For each correction: its plain name, its unit, and what it assumes."""


class Correction(NamedTuple):
    """A fault's size and standard deviation; the latter is 0 if it was given or is a summary."""

    value: float
    sd: float = 0.0
    given: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class MapResult:
    """One map's share in a `Reconstruction`. Arrays of draws are shaped (chain, draw, ...)."""

    scan: Scan
    experiment: Experiment
    amplitude_draws: Array
    noise_draws_aN_per_nm: Array
    background_draws: Array
    fit_aN_per_nm: Array
    """The best rings with their background and faults; NaN at pixels that were left out."""
    corrected_aN_per_nm: Array | None = None
    """The map less its background, lag and spikes; None if nothing was corrected."""
    corrections: dict[str, Correction] = field(default_factory=dict)
    """By the names of `Faults`; a later map also has the sample's `shift_x_nm` and so on."""

    @property
    def residual_aN_per_nm(self) -> Array:
        """The scan less the fit."""
        return self.scan.dk_aN_per_nm - self.fit_aN_per_nm

    @property
    def pose(self) -> Array:
        """See `physics.ring.POSE`."""
        values = {"swing_deg": Correction(self.scan.swing_deg or 0.0)} | self.corrections
        return np.array([values[name].value if name in values else 0.0 for name in POSE])

    def summary(self) -> str:
        """The corrections in one line."""
        return "; ".join(
            f"{MEANINGS[name][0]} {value:.3g}{f' ± {sd:.2g}' * (sd > 0)} {MEANINGS[name][1]}"
            + " (given)" * given
            for name, (value, sd, given) in self.corrections.items()
        )


def _corrections(fit: Fit, m: int, poses: Array, options: Options) -> dict:
    data, found = fit.problem.maps[m], {}
    for name, free, drawn in zip(POSE, fit.problem.free[m], np.moveaxis(poses, -1, 0), strict=True):
        mean = float(drawn.mean())
        mean = (mean + 90) % 180 - 90 if name == "swing_deg" else mean
        if free and len(fit):
            found[name] = Correction(mean, float(drawn.std()))
        elif type(options.faults.get(name)) is float:
            found[name] = Correction(mean, given=True)
    if k := data.treatment.memory:
        sd = data.treatment.memory_sd
        low, lag, high = lag_pixels_of(abs(k) + sd * np.array([-1, 0, 1])).tolist()
        found["lag_pixels"] = Correction(math.copysign(lag, k), (high - low) / 2, not sd)
    return found


def _unevenness(data: Observed, smooth: Array) -> dict[str, Correction]:
    """The sizes of the line offsets and of the smooth background, beyond a plane."""
    terms = np.c_[np.ones(smooth.size), data.model.places_nm().reshape(2, -1).T]
    plane = terms @ np.linalg.lstsq(terms[data.measured], smooth.ravel()[data.measured])[0]
    level, found = np.ma.masked_invalid(data.as_map(smooth.ravel() - plane)), {}
    if data.treatment.line_offsets:
        offsets = level.mean(axis=1, keepdims=True)
        found["line_offsets_aN_per_nm"], level = Correction(float(offsets.std())), level - offsets
    if data.treatment.degree > 1:
        found["patches_aN_per_nm"] = Correction(float(level.std()))
    return found


def map_result(
    fit: Fit, m: int, scan: Scan, experiment: Experiment, drawn: Draws, options: Options
) -> MapResult:
    """For map `m`, from the best fit and the draws."""
    data, linear = fit.problem.maps[m], drawn.linear[m]
    rings = data.sign * data.model.map(fit.spins, fit.poses[m], fit.amplitudes[m]).astype(float)
    residual = data.sign * data.as_map(fit.residuals[m])
    left = (data.unlagged - rings.ravel()) * data.measured
    smooth = data.background.smooth(data.background.coordinates(left[None])[0])
    best = np.where(np.isnan(data.dk_aN_per_nm), rings + smooth, data.dk_aN_per_nm - residual)

    corrections = _corrections(fit, m, drawn.poses[:, :, m], options) | _unevenness(data, smooth)
    if data.treatment.spikes:
        corrections["spikes"] = Correction(len(data.treatment.spikes))

    def upright(values: Array) -> Array:
        return values if scan.lines_along == "x" else values.T

    return MapResult(
        scan=scan,
        experiment=experiment,
        amplitude_draws=linear[..., 0],
        noise_draws_aN_per_nm=linear[..., 1],
        background_draws=options.plane + linear[..., 2:],
        fit_aN_per_nm=upright(best) + plane_map(options.plane, scan),
        corrected_aN_per_nm=upright(rings + residual) if corrections else None,
        corrections=corrections,
    )


def plane_map(plane: Array, scan: Scan) -> Array:
    """An offset, with slopes along x and y, at a scan's pixels."""
    return plane[0] + plane[1] * scan.x_nm + plane[2] * scan.y_nm[:, None]
