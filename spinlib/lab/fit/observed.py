"""A map as the fit sees it: one weighted vector, less its lag and its background."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import ndtri

from spinlib.experiment import Array
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.points import Points

CHANCE_SIGMAS = 5.0
_NOISE_FLOOR = 1e-3  # of the peak: the forward model is not held to better than this


def polynomials(centres_nm: Array, used: Array, degree: int) -> Array:
    """Polynomials [degree, centre] that are orthonormal over the `used` centres."""
    low_nm, high_nm = centres_nm[used].min(), centres_nm[used].max()
    places = np.clip(2 * (centres_nm - low_nm) / (high_nm - low_nm + 1e-300) - 1, -1e6, 1e6)
    values = np.polynomial.legendre.legvander(places, min(degree, used.sum() - 1))
    return solve_triangular(np.linalg.qr(values[used], "r"), values.T, trans="T")


def _terms(model: ForwardModel, measured: Array, degree: int, line_offsets: bool) -> tuple:
    """For `Background`. A raster keeps polynomials of degrees i and j where i² + j² ≤ degree², so
    none for -1. Scattered points have a plane, and an offset for each batch.
    """
    if isinstance(model, Points):
        places_nm = model.places_nm()[:, 0]
        along = np.vstack([model.in_batch, places_nm - places_nm.mean(axis=1, keepdims=True)])
        return np.ones((len(along), 1)), along, np.arange(len(along))
    lines = np.asarray(measured.any(axis=1))
    across = polynomials(model.across_nm, lines, max(degree, 0))
    along = polynomials(model.along_nm, np.asarray(measured.any(axis=0)), max(degree, 0))
    j, i = np.indices((len(along), len(across))).reshape(2, -1)
    kept = (np.hypot(i, j) <= degree) & ((j > 0) | (not line_offsets))
    offsets = np.eye(lines.size)[lines & line_offsets]
    return np.vstack([offsets, across[i[kept]]]), along, np.r_[np.zeros(len(offsets), int), j[kept]]


class Background:
    """An orthonormal basis of some terms, each times the pixels' `weights` [line, pixel].

    Term t is across[t] times along[which[t]]. `whiten` takes a map's products with the terms to its
    coordinates in the basis. Where all measured pixels count alike, the weights are a boolean mask.
    """

    def __init__(self, weights: Array, across: Array, along: Array, which: Array) -> None:
        self.weights, self.across, self.along, self.which = weights, across, along, which
        starts = np.searchsorted(self.which, range(len(self.along) + 1))
        self._terms = [*map(slice, starts[:-1], starts[1:])]

        pairs = (self.along[:, None] * self.along) @ (weights * weights).T  # [along, along, line]
        gram = np.empty((self.which.size, self.which.size))
        for own, products in zip(self._terms, pairs, strict=True):
            gram[own] = self.across[own] @ (self.across * products[self.which]).T
        unit = np.eye(len(gram))
        self.whiten = solve_triangular(cholesky(gram + 1e-10 * unit, lower=True), unit, lower=True)

    def __len__(self) -> int:
        return len(self.whiten)

    def coordinates(self, maps: Array, lines: slice = np.s_[:]) -> Array:
        """Of weighted maps (n, pixels), or the share in them of some lines: (n, basis)."""
        across, width = self.across[:, lines], self.weights.shape[1]
        if self.weights.dtype != bool:
            maps = maps * self.weights[lines].ravel()
        sums = maps.reshape(-1, width) @ self.along.T.astype(maps.dtype, "C")
        sums = sums.T.astype(float, "C").reshape(len(self.along), len(maps), across.shape[1])
        products = np.hstack([own @ across[t].T for own, t in zip(sums, self._terms, strict=True)])
        return products @ self.whiten.T

    def smooth(self, coordinates: Array) -> Array:
        """The map [line, pixel] of the polynomials and the offsets, at missing pixels too."""
        sizes = coordinates @ self.whiten
        chosen = self.which == np.arange(len(self.along))[:, None]
        return ((chosen * sizes) @ self.across).T @ self.along

    def project(self, weighted: Array) -> Array:
        """A weighted vector, less all that it holds of the terms."""
        (found,) = self.coordinates(weighted[None])
        return weighted - (self.smooth(found) * self.weights).ravel()

    def flatten(self, values: Array) -> Array:
        """A map as a vector that is weighted, so zero at missing pixels, and then projected."""
        return self.project(np.multiply(values.ravel(), self.weights.ravel(), dtype=np.float64))


@dataclass(frozen=True)
class Treatment:
    """What is taken out of a map before rings are fitted to it. The default is a plane.

    `ar1` is the lock-in's AR(1) coefficient k in v[i] = (1 - k) s[i] + k v[i - 1], negative if the
    scan ran the other way. `ar1_sd` is how well that is known, or 0 if it was given.
    """

    degree: int = 1
    line_offsets: bool = False
    ar1: float = 0.0
    ar1_sd: float = 0.0
    spikes: tuple[int, ...] = ()
    """Indices of the pixels to leave out."""


def earlier(values: Array, ar1: float) -> Array:
    """The value that the lock-in read before each pixel; NaN at the start of a line."""
    padded = np.pad(values, [(0, 0), (1, 1)], constant_values=np.nan)
    return padded[:, :-2] if ar1 > 0 else padded[:, 2:]


def robust_sd(values: Array) -> float:
    """The standard deviation of Gaussian values about zero, from their median size; or 0."""
    return float(np.median(np.abs(values)) / ndtri(0.75)) if values.size else 0.0


def step_noise(values: Array) -> float:
    """A map's noise from differences along its lines, in which rings count for little; or 0."""
    steps = np.diff(values)
    return robust_sd(steps[~np.isnan(steps)]) / 2**0.5


def correlations(residual: Array, taken: float) -> dict[str, float]:
    """Between neighbours "along" and "across" the lines of a map, where it is beyond chance.

    Taking a share of a map's freedom as background leaves white noise anticorrelated by up to that.
    """
    values, found = residual / (np.sqrt(np.nanmean(residual**2)) or 1), {}
    for way, rows in (("along", values), ("across", values.T)):
        products = rows[:, 1:] * rows[:, :-1]
        pairs, total = np.isfinite(products).sum(), np.nansum(products)
        if max(total, -total - taken * pairs) > CHANCE_SIGMAS * np.sqrt(pairs):
            found[way] = float(total / pairs)
    return found


@dataclass(eq=False)
class Observed:
    """The measured values [line, pixel] times `sign`, and the model of their rings.

    `amplitude` (its size) and `noise_aN_per_nm` are None where they are unknown. If pixels differ
    in their noise, `sureness` [line, pixel] is `noise_aN_per_nm` over each one's own. Values, rings
    and residuals are multiplied by it, as `weights`, so that the fit meets the same noise in all.
    """

    model: ForwardModel
    dk_aN_per_nm: Array
    treatment: Treatment = Treatment()
    amplitude: float | None = None
    noise_aN_per_nm: float | None = None
    sign: int = 1
    sureness: Array | None = None

    def __post_init__(self) -> None:
        model, treatment, sign = self.model, self.treatment, self.sign
        values = self.dk_aN_per_nm.copy()
        values.flat[list(treatment.spikes)] = np.nan
        if k := treatment.ar1:
            # Both neighbours must be there, so that either direction of lag sees the same pixels.
            before, after = earlier(values, k), earlier(values, -k)
            values = (values - abs(k) * before) / (1 - abs(k)) + 0 * after
        measured = ~np.isnan(values)
        weights = measured if self.sureness is None else np.where(measured, self.sureness, 0)
        terms = _terms(model, measured, treatment.degree, treatment.line_offsets)
        self.background, self.weights = Background(weights, *terms), weights.ravel()
        self.flatten = self.background.flatten
        self.measured, self.unlagged = measured.ravel(), np.nan_to_num(values).ravel()
        self.freedom = max(int(measured.sum()) - len(self.background), 2)
        # The background is taken out twice, in case it is huge.
        self.values = sign * self.background.project(self.flatten(self.unlagged))
        self.noise_floor = max(_NOISE_FLOOR * float(np.quantile(np.abs(self.values), 0.999)), 1e-12)

    def treated(self, treatment: Treatment) -> "Observed":
        """The same map under another treatment."""
        return self if treatment == self.treatment else replace(self, treatment=treatment)

    def but(self, **changes: object) -> "Observed":
        """A copy with another `model`, `amplitude` or `values`, under the same treatment."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def signed(self, sign: int) -> "Observed":
        """The map times `sign`."""
        return self.but(sign=sign, values=sign * self.sign * self.values)

    def sizes(self, rings: Array) -> Array:
        """The length of each flat map (n, pixels), once `flatten` has taken its share."""
        weighted = rings * self.weights
        squares = np.einsum("np,np->n", weighted, weighted)
        taken = np.square(self.background.coordinates(weighted)).sum(axis=1)
        return np.sqrt(np.maximum(squares - taken, 1e-3 * squares) + 1e-30)

    def unweighted(self, vector: Array) -> Array:
        """A weighted vector in aN/nm again, with zero at the missing pixels."""
        return vector / np.where(self.measured, self.weights, np.inf)

    def as_map(self, vector: Array) -> Array:
        """A vector as a new map [line, pixel], with NaN at the missing pixels."""
        return np.where(self.measured, vector, np.nan).reshape(self.model.shape)

    @cached_property
    def readout(self) -> Array:
        """From the background's coordinates to the offset and the two slopes of its plane."""
        plane = np.r_[[np.ones(self.measured.size)], self.model.places_nm().reshape(2, -1)]
        plane *= self.weights
        return self.background.coordinates(np.linalg.pinv(plane @ plane.T, 1e-14) @ plane)
