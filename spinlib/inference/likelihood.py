"""The posterior density of the coordinates, with everything else integrated out.

The map is a·S(spins) + plane + noise. Given the spins, a and the plane are Gaussian and σ² is
inverse-χ², so they need no chain: they are integrated out here, and drawn exactly afterwards.
The priors are flat in the plane, in log σ, and in the signal's size a·|S|.
"""

import math

import numba
import numpy as np

from spinlib.arrays import Array
from spinlib.inference.observed import Observed


@numba.njit(cache=True, fastmath=True, nogil=True)
def _sums(
    total: Array, old: Array, new: Array, values: Array, mask: Array, x: Array, y: Array
) -> Array:
    """For s = total - old + new on the measured pixels: Σs², Σs·values, Σs, Σs·x and Σs·y."""
    sums = np.zeros(5)
    for j in range(y.size):
        squares = products = plain = moment = 0.0
        for i in range(x.size):
            s = (total[j, i] - old[j, i] + new[j, i]) * mask[j, i]
            squares += s * s
            products += s * values[j, i]
            plain += s
            moment += s * x[i]
        sums[0] += squares
        sums[1] += products
        sums[2] += plain
        sums[3] += moment
        sums[4] += plain * y[j]
    return sums


class Likelihood:
    """`amplitude` and `noise_aN_per_nm` are None where they are unknown."""

    def __init__(
        self, data: Observed, amplitude: float | None, noise_aN_per_nm: float | None
    ) -> None:
        self.data, self.amplitude, self.noise = data, amplitude, noise_aN_per_nm
        values, mask = (a.astype(np.float32) for a in (data.values, data.measured))
        self._total_squares = float(np.square(values, dtype=np.float64).sum())
        model = data.model
        self._fixed = values.reshape(model.shape), mask.reshape(model.shape), model.x_nm, model.y_nm
        self._nothing = np.zeros(model.shape), np.zeros(model.shape, np.float32)

    def sums(self, total: Array, old: Array, new: Array) -> Array:
        """All that the density needs of the map total - old + new; `total` is float64."""
        return _sums(total, old, new, *self._fixed)

    def _least_squares(self, sums: Array) -> tuple[float, float, float]:
        """The best amplitude, |S|² without its plane, and the sum of squares left over."""
        in_plane = sums[2:] @ self.data.to_coefficients
        size, product = max(float(sums[0] - in_plane @ in_plane), 1e-100), float(sums[1])
        a = product / size if self.amplitude is None else self.amplitude
        return a, size, max(self._total_squares - 2 * a * product + a * a * size, 1e-100)

    def log_density(self, sums: Array) -> float:
        """The logarithm of the posterior density, up to a constant."""
        squares = self._least_squares(sums)[2]
        if self.noise:
            return -squares / (2 * self.noise**2)
        return -self._freedom / 2 * math.log(squares)

    def __call__(self, spins_nm: Array) -> float:
        """`log_density` of spins (n, 3)."""
        return self.log_density(self.sums(*self._nothing, self.data.model.map(spins_nm)))

    @property
    def _freedom(self) -> int:
        return self.data.freedom - (self.amplitude is None)

    def draw_rest(self, sums: Array, rng: np.random.Generator) -> Array:
        """For each row of `sums`, a draw of amplitude, noise, and the plane's coefficients."""
        data, count = self.data, len(sums)
        best, size, squares = np.transpose([self._least_squares(row) for row in sums])
        noise = np.sqrt(squares / rng.chisquare(self._freedom, count))
        if self.noise:
            noise[:] = self.noise
        free = self.amplitude is None and size.max() > 1e-100
        amplitude = best + free * noise / np.sqrt(size) * rng.normal(size=count)
        planes = data.planes @ data.raw - amplitude[:, None] * (sums[:, 2:] @ data.to_coefficients)
        planes += noise[:, None] * rng.normal(size=planes.shape)
        return np.c_[amplitude, noise, planes @ data.to_coefficients.T]
