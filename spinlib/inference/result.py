"""What a reconstruction returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinlib.arrays import Array
from spinlib.experiment import Experiment
from spinlib.inference.diagnostics import MAX_R_HAT, MIN_ESS, Diagnosis, diagnose
from spinlib.inference.map_result import Correction, MapResult
from spinlib.scan import Scan

INTERVAL = (0.025, 0.975)


class Distance(NamedTuple):
    """Between two spins, counted from 1, with its 95% interval."""

    spin_a: int
    spin_b: int
    distance_nm: float
    sd_nm: float
    low_nm: float
    high_nm: float


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """The posterior of the spins found in a scan, deepest spin first.

    Arrays of draws are shaped (chain, draw, ...). `settings` holds the arguments that were given
    to `reconstruct`, and `warnings` every doubt that it raised. With several maps, coordinates are
    in the frame of the first, and `scan`, `amplitude` and the like are the first's.
    """

    scan: Scan
    experiment: Experiment
    seed: int
    settings: dict[str, object]
    draws_nm: Array
    amplitude_draws: Array
    noise_draws_aN_per_nm: Array
    background_draws: Array
    best_nm: Array
    """The coordinates that fit best, from which the chains started."""
    fit_aN_per_nm: Array
    """Their map, with its background and faults; NaN at pixels that were left out."""
    evidence: Array
    """For each spin, the rise in χ² if it were removed and the rest fitted again."""
    threshold: float
    """The least evidence for which the search reports a spin."""
    z_range_nm: tuple[float, float]
    """The depths that were searched."""
    acceptance: float
    warnings: tuple[str, ...] = ()
    corrections: dict[str, Correction] = field(default_factory=dict)
    """The faults that were corrected, by the names of `Faults`."""
    corrected_aN_per_nm: Array | None = None
    """The map less its background, lag and spikes; None if nothing was corrected."""
    other_maps: tuple[MapResult, ...] = ()
    orientation_draws_deg: Array | None = None
    """θ and φ of each label, from 0 to 90°; θ alone for trityl, and None for ideal spins."""
    budget_nm: dict[str, Array] = field(default_factory=dict)
    """The standard deviation that each source gives each of `distances`: "noise", "label",
    "faults", and each name in `uncertain`. They add in squares, unless the map ties two doubts."""
    apparatus: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each name in `uncertain`, the change that the maps made to it, and its spread."""
    diagnosis: Diagnosis | None = None

    @property
    def maps(self) -> tuple[MapResult, ...]:
        """Each map's fit, amplitude, noise and corrections."""
        first = MapResult(**{part.name: getattr(self, part.name) for part in fields(MapResult)})
        return first, *self.other_maps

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
    def residual_aN_per_nm(self) -> Array:
        """The scan less the fit."""
        return self.scan.dk_aN_per_nm - self.fit_aN_per_nm

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return self.diagnosis or diagnose(self.draws_nm)

    @property
    def r_hat(self) -> Array:
        """R-hat for each coordinate, (n, 3)."""
        return self._diagnosis.r_hat

    @property
    def ess(self) -> Array:
        """The effective sample size for each coordinate, (n, 3)."""
        return self._diagnosis.ess

    @property
    def converged(self) -> bool:
        """Whether every coordinate's chains agree, and hold enough independent draws."""
        return bool((self.r_hat <= MAX_R_HAT).all() and (self.ess >= MIN_ESS).all())

    @property
    def assumptions(self) -> str:
        """The label, the model and the apparatus that the error bars assume, in one sentence."""
        e, doubts = self.experiment, self.settings.get("uncertain")
        label = "ideal spins" if e.spin_label == "ideal" else f"{e.spin_label} labels"
        label += f" broadened by {e.broadening_mT:g} mT" * (e.broadening_mT > 0)
        apparatus = "the apparatus was taken as exact"
        if isinstance(doubts, dict):
            stated = ", ".join(f"{name} ± {sd:g}" for name, sd in doubts.items())
            apparatus = f"they include {stated}, and take the rest of the apparatus as exact"
        return f"The error bars assume {label} (spin_label) under model '{e.model}'; {apparatus}."

    def _spin_lines(self) -> Iterator[str]:
        for n, (spin, sd) in enumerate(zip(self.spins_nm, self.sd_nm, strict=True)):
            values = "  ".join(
                f"{a} = {v:7.3f} ± {e:.3f}" for a, v, e in zip("xyz", spin, sd, strict=True)
            )
            tilt, spread = self.orientations_deg[n, 0], self.orientation_sd_deg[n, 0]
            yield f"{n + 1:3}  {values} nm" + f"  tilt {tilt:.1f} ± {spread:.1f}°" * bool(
                np.isfinite(tilt)
            )
        for pair, (a, b, nm, sd_nm, _, _) in enumerate(self.distances if self.n_spins <= 4 else []):
            parts = [
                f"{k} {sds[pair]:.3f}" for k, sds in self.budget_nm.items() if sds[pair] >= 5e-4
            ]
            if math.hypot(*(sds[pair] for sds in self.budget_nm.values())) > 1.1 * sd_nm:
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
                lines.append(
                    f"Corrected{f' in map {number}' * (len(self.maps) > 1)}: {one.summary()}."
                )
        if self.n_spins:
            lines.append(self.assumptions)
        if not self.converged:
            lines.append("The chains have not converged: do not trust these error bars.")
        return "\n".join(lines)
