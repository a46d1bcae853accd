"""What a reconstruction returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinlib.checks.convergence import MIN_ESS
from spinlib.experiment import G_AND_A, Array, Experiment, Scan
from spinlib.lab.engine.faults import lag_pixels_of
from spinlib.lab.engine.ring import POSE
from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.fit.observed import Observed
from spinlib.lab.fit.options import Options
from spinlib.lab.sampling.chains import MAX_R_HAT, Diagnosis, Draws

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
    "spikes": ("spikes", "wild pixels", "A pixel far from all its neighbours is left out."),
    "broadening_mT": ("broadening", "mT", "Every line of every label has the same Gaussian one."),
}
"""For each correction: its plain name, its unit, and what it assumes."""

INTERVAL = (0.025, 0.975)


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
    pixel_noise_aN_per_nm: Array | None = None
    """Each pixel's standard deviation, if those were given."""

    @property
    def residual_aN_per_nm(self) -> Array:
        """The scan less the fit."""
        return self.scan.dk_aN_per_nm - self.fit_aN_per_nm

    @property
    def pose(self) -> Array:
        """See `engine.ring.POSE`."""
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
    for name, free, drawn in zip(POSE, fit.problem.free[m], poses.T, strict=False):
        mean = float(drawn.mean())
        mean = (mean + 90) % 180 - 90 if name == "swing_deg" else mean
        if free and len(fit):
            found[name] = Correction(mean, float(drawn.std()))
        elif type(options.faults.get(name)) is float:
            found[name] = Correction(mean, given=True)
    if k := data.treatment.ar1:
        sd = data.treatment.ar1_sd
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
    fit: Fit,
    m: int,
    scan: Scan,
    experiment: Experiment,
    drawn: Draws,
    options: Options,
    broadening: Correction | None,
) -> MapResult:
    """For map `m`, from the best fit and the draws."""
    data, linear = fit.problem.maps[m], drawn.linear[m]
    rings = data.sign * data.model.map(fit.spins, fit.poses[m], fit.amplitudes[m]).astype(float)
    residual = data.sign * data.as_map(data.unweighted(fit.residuals[m]))
    left = (data.unlagged - rings.ravel()) * data.weights
    smooth = data.background.smooth(data.background.coordinates(left[None])[0])
    best = np.where(np.isnan(data.dk_aN_per_nm), rings + smooth, data.dk_aN_per_nm - residual)

    corrections = _corrections(fit, m, drawn.poses[:, :, m], options) | _unevenness(data, smooth)
    if data.treatment.spikes:
        corrections["spikes"] = Correction(len(data.treatment.spikes))

    corrected = bool(corrections)
    if broadening:
        corrections["broadening_mT"] = broadening

    def upright(values: Array) -> Array:
        return values if scan.lines_along == "x" else values.T

    return MapResult(
        scan=scan,
        experiment=experiment,
        amplitude_draws=linear[..., 0],
        noise_draws_aN_per_nm=linear[..., 1],
        background_draws=options.plane + linear[..., 2:],
        fit_aN_per_nm=upright(best) + plane_map(options.plane, scan),
        corrected_aN_per_nm=upright(rings + residual) if corrected else None,
        corrections=corrections,
        pixel_noise_aN_per_nm=options.pixel_noises.get(scan),
    )


def plane_map(plane: Array, scan: Scan) -> Array:
    """An offset, with slopes along x and y, at a scan's pixels."""
    return plane[0] + plane[1] * scan.x_nm + plane[2] * scan.y_nm[:, None]


class Distance(NamedTuple):
    """Between two spins, counted from 1, with its 95% interval."""

    spin_a: int
    spin_b: int
    distance_nm: float
    sd_nm: float
    low_nm: float
    high_nm: float


class Log(NamedTuple):
    """Why a campaign ended, and two tables by column: of its batches, and of all its readings."""

    ending: str
    batches: dict[str, Array]
    readings: dict[str, Array]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction(MapResult):
    """The posterior of the spins found in a scan, deepest spin first.

    Arrays of draws are shaped (chain, draw, ...). `settings` holds the arguments that were given
    to `reconstruct`, and `warnings` every doubt that it raised. With several maps, coordinates are
    in the frame of the first, and `scan`, `amplitude` and the like are the first's.
    """

    seed: int
    settings: dict[str, object]
    draws_nm: Array
    best_nm: Array
    """The coordinates that fit best, from which the chains started."""
    evidence: Array
    """For each spin, the rise in χ² if it were removed and the rest fitted again."""
    threshold: float
    """The least evidence for which the search reports a spin."""
    z_range_nm: tuple[float, float]
    """The depths that were searched."""
    acceptance: float
    warnings: tuple[str, ...] = ()
    other_maps: tuple[MapResult, ...] = ()
    orientation_draws_deg: Array | None = None
    """θ and φ of each label, from 0 to 90°; θ alone for trityl, and None for ideal spins."""
    budget_nm: dict[str, Array] = field(default_factory=dict)
    """The standard deviation that each source gives each of `distances`: "noise", "label",
    "faults", and each name in `uncertain`. They add in squares, unless the map ties two doubts."""
    apparatus: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each name in `uncertain`, the change that the maps made to it, and its spread."""
    diagnosis: Diagnosis
    campaign: Log | None = None
    """If a `Campaign` gave this result. Its surveys are then the `maps`."""

    @property
    def maps(self) -> tuple[MapResult, ...]:
        """Each map's fit, amplitude, noise and corrections."""
        return self, *self.other_maps

    @property
    def n_spins(self) -> int:
        """How many spins were found."""
        return self.draws_nm.shape[2]

    @cached_property
    def spins_nm(self) -> Array:
        """The posterior mean of each spin's x, y and z, (n, 3)."""
        return self.draws_nm.mean(axis=(0, 1))

    @cached_property
    def sd_nm(self) -> Array:
        """The posterior standard deviations, (n, 3)."""
        return self.draws_nm.std(axis=(0, 1), ddof=1)

    @cached_property
    def orientations_deg(self) -> Array:
        """The posterior mean of θ and φ, (n, 2); NaN where the label has no such angle."""
        return self._angle_draws_deg.mean(axis=(0, 1))

    @cached_property
    def orientation_sd_deg(self) -> Array:
        """Their standard deviations. About 26° for φ means that the maps say nothing of it."""
        return self._angle_draws_deg.std(axis=(0, 1), ddof=1)

    @property
    def _angle_draws_deg(self) -> Array:
        both = np.full((*self.draws_nm.shape[:3], 2), np.nan)
        if self.orientation_draws_deg is not None:
            both[..., : self.orientation_draws_deg.shape[-1]] = self.orientation_draws_deg
        return both

    @cached_property
    def intervals_nm(self) -> Array:
        """The ends of each coordinate's central 95% interval, (n, 3, 2)."""
        return np.moveaxis(np.quantile(self._pooled_nm, INTERVAL, axis=0), 0, -1)

    @cached_property
    def distances(self) -> list[Distance]:
        """Every pair's distance. Errors that two spins share cancel in it."""
        found = []
        for a in range(self.n_spins - 1):
            apart_nm = self._pooled_nm[:, a + 1 :] - self._pooled_nm[:, a, None]
            drawn_nm = np.linalg.norm(apart_nm, axis=2).T
            ends_nm = np.quantile(drawn_nm, INTERVAL, axis=1)
            rows = np.c_[drawn_nm.mean(axis=1), drawn_nm.std(axis=1, ddof=1), ends_nm.T].tolist()
            found += [Distance(a + 1, b, *row) for b, row in enumerate(rows, a + 2)]
        return found

    @property
    def _pooled_nm(self) -> Array:
        return self.draws_nm.reshape(self.amplitude_draws.size, self.n_spins, 3)

    @property
    def amplitude(self) -> float:
        """The signal over the prediction, with its sign. NaN if there are no spins."""
        return float(self.amplitude_draws.mean())

    @property
    def amplitude_sd(self) -> float:
        """The standard deviation of `amplitude`."""
        return float(self.amplitude_draws.std())

    @property
    def noise_aN_per_nm(self) -> float:
        """The standard deviation of one pixel."""
        return float(self.noise_draws_aN_per_nm.mean())

    @property
    def background(self) -> Array:
        """The plane's value at the origin (aN/nm), and its slopes along x and y (aN/nm²)."""
        return self.background_draws.mean(axis=(0, 1))

    @property
    def r_hat(self) -> Array:
        """R-hat for each coordinate, (n, 3)."""
        return self.diagnosis.r_hat

    @property
    def ess(self) -> Array:
        """The effective sample size for each coordinate, (n, 3)."""
        return self.diagnosis.ess

    @property
    def converged(self) -> bool:
        """Whether every coordinate's chains agree, and hold enough independent draws."""
        return bool((self.r_hat <= MAX_R_HAT).all() and (self.ess >= MIN_ESS).all())

    @property
    def assumptions(self) -> str:
        """The label, the model and the apparatus that the error bars assume, in one sentence."""
        e, doubts = self.experiment, self.settings.get("uncertain")
        label = "ideal spins" if e.spin_label == "ideal" else f"{e.spin_label} labels"
        fitted = any(one.corrections.get("broadening_mT", (0, 0))[1] for one in self.maps)
        if own := [f"{name} = {getattr(e, name):g}" for name in G_AND_A if getattr(e, name)]:
            label += f" with {', '.join(own)}" + "," * (fitted or e.broadening_mT > 0)
        if fitted or e.broadening_mT:
            label += " broadened as fitted" if fitted else f" broadened by {e.broadening_mT:g} mT"
        apparatus = "the apparatus was taken as exact"
        if isinstance(doubts, dict):
            stated = ", ".join(f"{name} ± {sd:g}" for name, sd in doubts.items())
            apparatus = f"they include {stated}, and take the rest of the apparatus as exact"
        return f"The error bars assume {label} (spin_label) under model '{e.model}'; {apparatus}."

    def _spin_lines(self) -> Iterator[str]:
        with_error = "{} = {:7.3f} ± {:.3f}".format
        for n in range(self.n_spins):
            values = "  ".join(map(with_error, "xyz", self.spins_nm[n], self.sd_nm[n]))
            tilt, spread = self.orientations_deg[n, 0], self.orientation_sd_deg[n, 0]
            tilted = "" if np.isnan(tilt) else f"  tilt {tilt:.1f} ± {spread:.1f}°"
            yield f"{n + 1:3}  {values} nm{tilted}"
        for pair, (a, b, nm, sd_nm, _, _) in enumerate(self.distances if self.n_spins <= 4 else []):
            shares_nm = {source: sds[pair] for source, sds in self.budget_nm.items()}
            parts = [f"{source} {sd:.3f}" for source, sd in shares_nm.items() if sd >= 5e-4]
            if math.hypot(*shares_nm.values()) > 1.1 * sd_nm:
                parts.append("which the map ties so that they partly cancel")
            split = f" ({', '.join(parts)})" * (len(parts) > 1)
            yield f"Distance {a}-{b}: {nm:.3f} ± {sd_nm:.3f} nm{split}"

    def __repr__(self) -> str:
        noise = f"noise {self.noise_aN_per_nm:.3g} aN/nm"
        lines = [f"No spins found; {noise}."]
        if self.n_spins:
            lines = [
                f"{self.n_spins} spin{'s' * (self.n_spins > 1)}; amplitude {self.amplitude:.3f} ± "
                f"{self.amplitude_sd:.3f} of the prediction; {noise}.",
                *self._spin_lines(),
            ]
        for number, one in enumerate(self.maps, 1):
            if one.corrections:
                where = f" in map {number}" if self.other_maps else ""
                lines.append(f"Corrected{where}: {one.summary()}.")
        if self.campaign:
            lines.append(self.campaign.ending)
        if self.n_spins:
            lines.append(self.assumptions)
        if not self.converged:
            lines.append("The chains have not converged: do not trust these error bars.")
        return "\n".join(lines)
