"""The linear terms of a map, which are projected out: that is the same as fitting them.

Each is a function of the line times a function of the place along it. They are polynomials up to
some degree, of which degree 1 is a plane, and perhaps an offset for each line.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from spinlib.arrays import Array


def polynomials(centres_nm: Array, used: Array, degree: int) -> Array:
    """Polynomials [degree, centre] that are orthonormal over the `used` centres."""
    low_nm, high_nm = centres_nm[used].min(), centres_nm[used].max()
    places = np.clip(2 * (centres_nm - low_nm) / (high_nm - low_nm + 1e-300) - 1, -1e6, 1e6)
    values = np.polynomial.legendre.legvander(places, min(degree, used.sum() - 1))
    return solve_triangular(np.linalg.qr(values[used], "r"), values.T, trans="T")


class Background:
    """An orthonormal basis of the terms, over the `measured` pixels [line, pixel].

    Term t is across[t] times along[which[t]]. Polynomials of degrees i and j are kept where
    i² + j² ≤ degree²; a `degree` of -1 keeps none. `whiten` takes a map's products with the terms
    to its coordinates in the basis.
    """

    def __init__(
        self,
        measured: Array,
        axes_nm: tuple[Array, Array],
        degree: int,
        line_offsets: bool,
    ) -> None:
        self.measured, lines = measured, np.asarray(measured.any(axis=1))
        across = polynomials(axes_nm[0], lines, max(degree, 0))
        self.along = polynomials(axes_nm[1], np.asarray(measured.any(axis=0)), max(degree, 0))
        i, j = np.indices((len(across), len(self.along))).reshape(2, -1)
        kept = (np.hypot(i, j) <= degree) & ((j > 0) | (not line_offsets))
        offsets = np.eye(lines.size)[lines & line_offsets]
        self.across = np.vstack([offsets, across[i[kept]]])
        self.which = np.r_[np.zeros(len(offsets), int), j[kept]]

        pairs = (self.along[:, None] * self.along) @ measured.T  # [along, along, line]
        gram = np.empty((self.which.size, self.which.size))
        for k, products in enumerate(pairs):
            gram[self.which == k] = (
                self.across[self.which == k] @ (self.across * products[self.which]).T
            )
        unit = np.eye(len(gram))
        self.whiten = solve_triangular(cholesky(gram + 1e-10 * unit, lower=True), unit, lower=True)

    def __len__(self) -> int:
        return len(self.whiten)

    def coordinates(self, maps: Array, lines: slice = np.s_[:]) -> Array:
        """Of masked maps (n, pixels), or the share in them of some lines: (n, basis)."""
        across, width = self.across[:, lines], self.measured.shape[1]
        sums = maps.reshape(len(maps), across.shape[1], width) @ self.along.T.astype(maps.dtype)
        products = np.empty((len(maps), self.which.size))
        for k in range(len(self.along)):
            products[:, self.which == k] = sums[:, :, k] @ across[self.which == k].T
        return products @ self.whiten.T

    def smooth(self, coordinates: Array) -> Array:
        """The map [line, pixel] of the polynomials and the offsets, at missing pixels too."""
        sizes = coordinates @ self.whiten
        chosen = self.which == np.arange(len(self.along))[:, None]
        return ((chosen * sizes) @ self.across).T @ self.along

    def flatten(self, values: Array) -> Array:
        """A map as a vector that is zero at missing pixels and holds none of the terms."""
        mask = self.measured.ravel()
        vector = np.multiply(values.ravel(), mask, dtype=np.float64)
        (found,) = self.coordinates(vector[None])
        return vector - self.smooth(found).ravel() * mask
