"""What a reconstruction returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinlib.arrays import Array
from spinlib.experiment import Experiment
from spinlib.inference.diagnostics import MAX_R_HAT, MIN_ESS, effective_samples, r_hat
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
    to `reconstruct`, and `warnings` every doubt that it raised.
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
    """Their map, with its background."""
    evidence: Array
    """For each spin, the rise in χ² if it were removed and the rest fitted again."""
    threshold: float
    """The least evidence for which the search reports a spin."""
    z_range_nm: tuple[float, float]
    """The depths that were searched."""
    acceptance: float
    warnings: tuple[str, ...] = ()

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
    def intervals_nm(self) -> Array:
        """The ends of each coordinate's central 95% interval, (n, 3, 2)."""
        return np.moveaxis(np.quantile(self._pooled_nm, INTERVAL, axis=0), 0, -1)

    @cached_property
    def distances(self) -> list[Distance]:
        """Every pair's distance. Errors that two spins share cancel in it."""
        found = []
        for a, b in zip(*np.triu_indices(self.n_spins, 1), strict=True):
            drawn_nm = np.linalg.norm(self._pooled_nm[:, a] - self._pooled_nm[:, b], axis=1)
            summary_nm = drawn_nm.mean(), drawn_nm.std(ddof=1), *np.quantile(drawn_nm, INTERVAL)
            found.append(Distance(int(a) + 1, int(b) + 1, *map(float, summary_nm)))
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
    def r_hat(self) -> Array:
        """R-hat for each coordinate, (n, 3)."""
        return r_hat(self.draws_nm) if self.n_spins else self.spins_nm

    @cached_property
    def ess(self) -> Array:
        """The effective sample size for each coordinate, (n, 3)."""
        return effective_samples(self.draws_nm) if self.n_spins else self.spins_nm

    @property
    def converged(self) -> bool:
        """Whether every coordinate's chains agree, and hold enough independent draws."""
        return bool((self.r_hat <= MAX_R_HAT).all() and (self.ess >= MIN_ESS).all())

    def __repr__(self) -> str:
        noise = f"noise {self.noise_aN_per_nm:.3g} aN/nm"
        if not self.n_spins:
            return f"No spins found; {noise}."
        lines = [
            f"{self.n_spins} spin{'s' * (self.n_spins > 1)}; amplitude {self.amplitude:.3f} ± "
            f"{self.amplitude_sd:.3f} of the prediction; {noise}."
        ]
        for number, (spin, sd) in enumerate(zip(self.spins_nm, self.sd_nm, strict=True), 1):
            values = "  ".join(
                f"{a} = {v:7.3f} ± {e:.3f}" for a, v, e in zip("xyz", spin, sd, strict=True)
            )
            lines.append(f"{number:3}  {values} nm")
        for a, b, distance_nm, sd_nm, _, _ in self.distances if self.n_spins <= 4 else []:
            lines.append(f"Distance {a}-{b}: {distance_nm:.3f} ± {sd_nm:.3f} nm")
        if not self.converged:
            lines.append("The chains have not converged: do not trust these error bars.")
        return "\n".join(lines)
