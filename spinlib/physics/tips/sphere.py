"""A uniformly magnetised sphere, whose field outside is that of a point dipole."""

from dataclasses import dataclass

import numpy as np

from spinlib.arrays import Array, Values
from spinlib.experiment import Experiment


@dataclass(frozen=True)
class Sphere:
    """Radius a and magnetisation µ0 Ms along z. Below, d = a + gap and ρ² = x² + y²."""

    radius_nm: float
    magnetisation_mT: float

    @property
    def half_sizes_nm(self) -> tuple[float, float, float]:
        """The radius, three times."""
        return self.radius_nm, self.radius_nm, self.radius_nm

    def field_mT(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Bz = (µ0 Ms a³ / 3) (2d² - ρ²) / (ρ² + d²)^(5/2)."""
        rho2, d2 = np.square(x_nm) + np.square(y_nm), np.square(self.radius_nm + gap_nm)
        return self.magnetisation_mT * self.radius_nm**3 / 3 * (2 * d2 - rho2) / (rho2 + d2) ** 2.5

    def gradient_mT_per_nm(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Gx = µ0 Ms a³ x (ρ² - 4d²) / (ρ² + d²)^(7/2)."""
        rho2, d2 = np.square(x_nm) + np.square(y_nm), np.square(self.radius_nm + gap_nm)
        shape = x_nm * (rho2 - 4 * d2) / (rho2 + d2) ** 3.5
        return self.magnetisation_mT * self.radius_nm**3 * shape


def build(experiment: Experiment) -> Sphere:
    """The experiment's sphere."""
    return Sphere(experiment.tip_radius_nm, experiment.magnetisation_mT)
