"""A rectangular rod magnetised along its length: two sheets of magnetic charge, one at each end."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from spinlib.arrays import Array, Values
from spinlib.experiment import Experiment


@dataclass(frozen=True)
class Nanorod:
    """Sums over the eight corners, each at (u, v, w) from the spin and at distance r."""

    x_nm: float
    y_nm: float
    z_nm: float
    magnetisation_mT: float

    @property
    def half_sizes_nm(self) -> tuple[float, float, float]:
        """Half of each edge."""
        return self.x_nm / 2, self.y_nm / 2, self.z_nm / 2

    def _corners(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Iterator[tuple[Array, ...]]:
        for i, j, (k, end_nm) in product((1, -1), (1, -1), ((1, 0.0), (-1, self.z_nm))):
            u, v = np.add(x_nm, i * self.x_nm / 2), np.add(y_nm, j * self.y_nm / 2)
            w = np.add(gap_nm, end_nm)
            charge_mT = np.array(i * j * k * self.magnetisation_mT / (4 * np.pi))
            yield charge_mT, u, v, w, np.sqrt(u * u + v * v + w * w)

    def field_mT(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Bz = (µ0 Ms / 4π) Σ ± arctan(uv / wr)."""
        corners = self._corners(x_nm, y_nm, gap_nm)
        return np.asarray(sum(q * np.arctan2(u * v, w * r) for q, u, v, w, r in corners))

    def gradient_mT_per_nm(self, x_nm: Values, y_nm: Values, gap_nm: Values) -> Array:
        """Gx = (µ0 Ms / 4π) Σ ± vw / (r (u² + w²))."""
        corners = self._corners(x_nm, y_nm, gap_nm)
        return np.asarray(sum(q * v * w / (r * (u * u + w * w)) for q, u, v, w, r in corners))


def build(experiment: Experiment) -> Nanorod:
    """The experiment's rod."""
    e = experiment
    return Nanorod(e.rod_x_nm, e.rod_y_nm, e.rod_z_nm, e.magnetisation_mT)
