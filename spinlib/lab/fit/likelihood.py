"""The posterior density of the unknowns, with each map's linear terms and noise integrated out.

A map is a·S + background + noise. Given S, a and the background are Gaussian and σ² is inverse-χ²,
so they need no chain: they are integrated out here, and drawn exactly afterwards. The priors are
flat in the background, in log σ, and in the signal's size a·|S|.

All that the density needs of S is a vector of sums: |S|², S·values, and then S's coordinates in
the background. A change to S changes them by sums over that change alone, which single precision
gives well even in a crowd.
"""

import math
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array
from spinlib.lab.engine.compiled import compiled, f32, inlined
from spinlib.lab.fit.observed import Observed


class Terms(NamedTuple):
    """An `Observed` as compiled code reads it. An unknown `amplitude` or `noise` is zero.

    The `values` are not weighted, and the `mask` is the square of the weights.
    """

    values: Array
    mask: Array
    along: Array
    across: Array
    whiten: Array
    which: Array
    squares: float
    freedom: float
    amplitude: float
    noise: float


def terms_of(data: Observed, noise_aN_per_nm: float | None = None) -> Terms:
    """For a map whose noise is known, or None."""
    along, across, whiten = data.background.single
    return Terms(
        values=data.unweighted(data.values).astype(f32),
        mask=np.square(data.weights, dtype=f32),
        along=along,
        across=across,
        whiten=whiten,
        which=data.background.which,
        squares=float(data.values @ data.values),
        freedom=float(data.freedom - (data.amplitude is None)),
        amplitude=float(data.amplitude or 0),
        noise=float(noise_aN_per_nm or 0),
    )


@inlined
def _dot(rows: Array, row: int, values: Array) -> float:
    total = f32(0)
    for i in range(values.size):
        total += rows[row, i] * values[i]
    return total


@compiled
def add_to_sums(terms: Terms, before: Array, after: Array, sums: Array) -> None:
    """Update a map's sums for its change from `before` to `after`."""
    count, width = terms.along.shape
    by_line = np.empty((count, after.size // width), f32)
    change = np.empty(width, f32)
    for line in range(by_line.shape[1]):
        start = np.uint64(line * width)
        squares = f32(0)
        products = f32(0)
        for i in range(np.uint64(width)):
            old = before[start + i]
            new = after[start + i]
            change[i] = (new - old) * terms.mask[start + i]
            squares += change[i] * (old + new)
            products += change[i] * terms.values[start + i]
        sums[0] += squares
        sums[1] += products
        for k in range(count):
            by_line[k, line] = _dot(terms.along, k, change)

    moments = np.empty(terms.which.size, f32)
    for t in range(moments.size):
        moments[t] = _dot(terms.across, t, by_line[terms.which[t]])
        sums[2 + t] += _dot(terms.whiten, t, moments[: t + 1])  # It is lower triangular.


@compiled
def best_amplitude(terms: Terms, sums: Array) -> tuple[float, float, float]:
    """The amplitude, |S|² without its background, and the sum of squares that is left."""
    size = sums[0]
    for t in range(2, sums.size):
        size -= sums[t] ** 2
    size = max(size, 1e-100)

    a = terms.amplitude if terms.amplitude else sums[1] / size
    left = terms.squares - 2 * a * sums[1] + a * a * size
    return a, size, max(left, 1e-100)


@compiled
def log_density(terms: Terms, sums: Array) -> float:
    """One map's share in the logarithm of the posterior density, up to a constant."""
    squares = best_amplitude(terms, sums)[2]
    if terms.noise:
        return -squares / (2 * terms.noise**2)
    return -terms.freedom / 2 * math.log(squares)


def draw_linear(data: Observed, terms: Terms, seen: Array, rng: np.random.Generator) -> Array:
    """Draws of the signed amplitude, the noise, and the plane (1, x, y), along the last axis.

    `seen` holds `best_amplitude` and then the readout of S, for each draw of the chains.
    """
    shape = seen.shape[:-1]
    best, size, squares = np.moveaxis(seen[..., :3], -1, 0)
    noise = np.sqrt(squares / rng.chisquare(terms.freedom, shape))
    if terms.noise:
        noise[:] = terms.noise

    amplitude = best
    if data.amplitude is None and size.max() > 1e-100:
        amplitude = rng.normal(best, noise / np.sqrt(size))
    amplitude = data.sign * amplitude

    # The plane is that of the readings, less that of the rings, with its own share of the noise.
    (coordinates,) = data.background.coordinates((data.unlagged * data.weights)[None])
    plane = data.readout @ coordinates - amplitude[..., None] * seen[..., 3:]
    scatter = rng.multivariate_normal(np.zeros(3), data.readout @ data.readout.T, shape)
    return np.dstack([amplitude, noise, plane + noise[..., None] * scatter])
