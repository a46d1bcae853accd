"""A map as inference sees it: one vector, with missing pixels and the background taken out."""

from functools import cached_property

import numpy as np

from spinlib.arrays import Array
from spinlib.physics.forward import FINE_STEP, ForwardModel

CHANCE_SIGMAS = 5.0
_CHUNK_VALUES = 2**23  # a Jacobian is built in bands of rows, and never held whole


class Observed:
    """The measured values, and the model's rings on the same pixels.

    With `fit_plane`, every vector is compared after its best plane has been subtracted, which is
    the same as fitting that plane along with everything else.
    """

    def __init__(self, model: ForwardModel, dk_aN_per_nm: Array, fit_plane: bool = True) -> None:
        self.model, self.dk_aN_per_nm, self.fit_plane = model, dk_aN_per_nm, fit_plane
        self.measured = ~np.isnan(dk_aN_per_nm).ravel()
        x_nm, y_nm = (grid.ravel() for grid in np.meshgrid(model.x_nm, model.y_nm))
        terms = (np.array([np.ones_like(x_nm), x_nm, y_nm]) * self.measured)[: 3 * fit_plane]
        left, sizes, planes = np.linalg.svd(terms, full_matrices=False)
        keep = sizes > 1e-12 * sizes.max(initial=0)
        self.planes = planes[keep]  # orthonormal
        self.to_coefficients = np.zeros((3, len(self.planes)))  # of 1, x and y
        self.to_coefficients[: len(terms)] = left[:, keep] / sizes[keep]
        self.freedom = int(self.measured.sum()) - len(self.planes)
        self.raw = np.nan_to_num(dk_aN_per_nm).ravel()
        self.values = self.flatten(self.raw)
        self._bands: dict[int, list[ForwardModel]] = {}

    @cached_property
    def negated(self) -> "Observed":
        """The same map with the opposite sign."""
        return Observed(self.model, -self.dk_aN_per_nm, self.fit_plane)

    def flatten(self, values: Array) -> Array:
        """A map as a vector that is zero at missing pixels and holds no plane."""
        vector = np.multiply(values.ravel(), self.measured, dtype=np.float64)
        return vector - (self.planes @ vector) @ self.planes

    def as_map(self, vector: Array) -> Array:
        """A vector as a new map [y, x], with NaN at the missing pixels."""
        return np.where(self.measured, vector, np.nan).reshape(self.model.shape)

    def correlations(self, residual: Array) -> dict[str, float]:
        """The correlation of neighbouring pixels along x and y, where it is beyond chance."""
        values = self.as_map(residual)
        values /= np.sqrt(np.nanmean(values**2)) or 1
        found = {}
        for axis, rows in (("x", values), ("y", values.T)):
            products = rows[:, 1:] * rows[:, :-1]
            pairs, total = np.isfinite(products).sum(), np.nansum(products)
            if abs(total) > CHANCE_SIGMAS * np.sqrt(pairs):
                found[axis] = float(total / pairs)
        return found

    def signal(self, spins_nm: Array, amplitudes: Array) -> Array:
        """The flattened sum of the rings, each at its own amplitude."""
        total = np.zeros(self.model.shape)
        for spin_nm, amplitude in zip(spins_nm, amplitudes, strict=True):
            total += amplitude * self.model.ring(spin_nm)
        return self.flatten(total)

    def normal_equations(
        self,
        spins_nm: Array,
        target: Array,
        linewidths: float | None = FINE_STEP,
        dtype: type = np.float64,
    ) -> tuple[Array, Array]:
        """JᵀJ and Jᵀ`target`, for a flattened `target`.

        J has four columns a spin: its ring's slopes along x, y and z, then the ring. With
        `linewidths` None it has the rings alone; otherwise see `ForwardModel.slopes`.
        """
        each = 1 if linewidths is None else 4
        count = each * len(spins_nm)
        gram, products = np.zeros((count, count)), np.zeros((count, 1 + len(self.planes)))
        first = 0
        for band in self._bands_for(count):
            columns: Array = np.empty((len(spins_nm), each, *band.shape), dtype)
            for spin_nm, block in zip(spins_nm, columns, strict=True):
                block[-1] = band.ring(spin_nm)
                if linewidths is not None:
                    block[:3] = band.slopes(spin_nm, linewidths)
            pixels = slice(first, first := first + band.shape[0] * band.shape[1])
            columns = columns.reshape(count, pixels.stop - pixels.start)
            if not self.measured[pixels].all():
                columns *= self.measured[pixels]
            gram += columns @ columns.T
            products += columns @ np.vstack([target[pixels], self.planes[:, pixels]], dtype=dtype).T
        return gram - products[:, 1:] @ products[:, 1:].T, products[:, 0]

    def _bands_for(self, columns: int) -> list[ForwardModel]:
        model = self.model
        count = min(1 + columns * self.values.size // _CHUNK_VALUES, model.shape[0])
        if count not in self._bands:
            rows_nm = np.array_split(model.y_nm, count)
            self._bands[count] = [model.on_grid(model.x_nm, y_nm) for y_nm in rows_nm]
        return self._bands[count]
