"""The smooth part of a map, which is linear in its unknowns and so can be projected out.

Each term is a function of the line times a function of the pixel. So a map's products with
hundreds of terms take little more than one pass over it.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import cholesky, orth, solve_triangular

from spinlib.experiment import Array
from spinlib.lab.measurement.tips import Tips


def polynomials(centres_nm: Array, used: Array, degree: int) -> Array:
    """Polynomials [degree, centre] that are orthonormal over the `used` centres."""
    low_nm = centres_nm[used].min()
    span_nm = np.ptp(centres_nm[used]) + 1e-300
    places = np.clip(2 * (centres_nm - low_nm) / span_nm - 1, -1e6, 1e6)

    values = legvander(places, min(degree, np.unique(centres_nm[used]).size - 1))
    return solve_triangular(np.linalg.qr(values[used], "r"), values.T, trans="T")


class Background:
    """An orthonormal basis of some terms, each times the readings' `weights` [line, pixel].

    Term t is across[t] times along[which[t]], and `which` rises. `whiten` takes a map's products
    with the terms to its coordinates in the basis. Where all measured readings count alike, the
    weights are a boolean mask.
    """

    def __init__(self, weights: Array, across: Array, along: Array, which: Array) -> None:
        self.weights = weights
        self.across = across
        self.along = along
        self.which = which
        starts = np.searchsorted(which, range(len(along) + 1))
        self._terms_of_along = list(map(slice, starts[:-1], starts[1:]))

        by_line = (along[:, None] * along) @ (weights * weights).T  # [along, along, line]
        gram = np.empty((which.size, which.size))
        for terms, products in zip(self._terms_of_along, by_line, strict=True):
            gram[terms] = across[terms] @ (across * products[which]).T

        unit = np.eye(which.size)
        root = cholesky(gram + 1e-10 * unit, lower=True)
        self.whiten = solve_triangular(root, unit, lower=True)

    @classmethod
    def of(cls, tips: Tips, weights: Array, degree: int, line_offsets: bool) -> "Background":
        """An offset for each frame, or for each line, and polynomials in x and y.

        A raster has those of degrees i and j for which i² + j² ≤ `degree`². Scattered readings
        have a plane. A `degree` of -1 leaves out all but the lines' offsets.
        """
        if not tips.lines_along:
            along = _plane_at_points(tips, weights[0] > 0)[: None if degree >= 0 else 0]
            return cls(weights, np.ones((len(along), 1)), along, np.arange(len(along)))

        lines = np.asarray(weights.any(axis=1))
        pixels = np.asarray(weights.any(axis=0))
        across = polynomials(tips.across_nm, lines, max(degree, 0))
        along = polynomials(tips.along_nm, pixels, max(degree, 0))

        # First the terms that are constant along a line.
        if line_offsets:
            level = np.eye(lines.size)[lines]
        else:
            level = across[: degree + 1]
            frames = np.unique(tips.frame[lines])
            if degree >= 0 and frames.size > 1:
                in_frame = tips.frame.ravel() == frames[:, None]
                level = _orthonormal(np.vstack([level, in_frame]), lines)

        j, i = np.indices((len(along), len(across))).reshape(2, -1)
        kept = (j > 0) & (np.hypot(i, j) <= degree)
        which = np.concatenate([np.zeros(len(level), int), j[kept]])
        return cls(weights, np.vstack([level, across[i[kept]]]), along, which)

    def __len__(self) -> int:
        return len(self.whiten)

    @cached_property
    def single(self) -> tuple[Array, ...]:
        """`along`, `across` and `whiten` in single precision, for compiled code."""
        arrays = self.along, self.across, self.whiten
        return tuple(np.array(array, np.float32, order="C") for array in arrays)

    def coordinates(self, maps: Array, lines: slice = np.s_[:]) -> Array:
        """Of weighted maps (n, readings), or the share in them of some lines: (n, basis)."""
        if not len(self):
            return np.zeros((len(maps), 0))
        if self.weights.dtype != bool:
            maps = maps * self.weights[lines].ravel()

        across = self.across[:, lines]
        width = self.weights.shape[1]
        by_line = maps.reshape(-1, width) @ self.along.T.astype(maps.dtype, "C")
        by_line = by_line.T.astype(float, "C").reshape(len(self.along), len(maps), across.shape[1])

        products = [
            sums @ across[terms].T
            for sums, terms in zip(by_line, self._terms_of_along, strict=True)
        ]
        return np.hstack(products) @ self.whiten.T

    def smooth(self, weighted: Array) -> Array:
        """The background [line, pixel] that best fits a weighted vector, at missing pixels too."""
        (coordinates,) = self.coordinates(weighted[None])
        sizes = coordinates @ self.whiten
        has_along = self.which == np.arange(len(self.along))[:, None]
        return ((has_along * sizes) @ self.across).T @ self.along

    def project(self, weighted: Array) -> Array:
        """A weighted vector, less all that it holds of the terms."""
        return weighted - (self.smooth(weighted) * self.weights).ravel()

    def flatten(self, values: Array) -> Array:
        """A map as a vector that is weighted, so zero at missing pixels, and then projected."""
        return self.project(np.multiply(values.ravel(), self.weights.ravel(), dtype=np.float64))


def _plane_at_points(tips: Tips, used: Array) -> Array:
    """An offset for each frame, and slopes along x, y and the height."""
    in_frame = tips.frame == np.unique(tips.frame)[:, None]
    places_nm = np.vstack([tips.x_nm, tips.y_nm, tips.raised_nm])
    centred_nm = places_nm - places_nm.mean(axis=1, keepdims=True)
    return _orthonormal(np.vstack([in_frame, centred_nm]), used)


def _orthonormal(terms: Array, used: Array) -> Array:
    """As few terms as span the same functions, where those are `used`. Elsewhere they are zero."""
    return np.ascontiguousarray(orth((terms * used).T, rcond=1e-9).T)
