"""The forward model, Δk = p µe · R · W: the one seam between physics and inference."""

import math
import threading
from functools import cached_property, lru_cache

import numpy as np

from spinlib.arrays import Array
from spinlib.errors import InputError
from spinlib.experiment import Experiment
from spinlib.physics import geometry
from spinlib.physics.fields import Fields, fit_fields
from spinlib.physics.noise import noise_aN_per_nm
from spinlib.physics.responses import Response, response_of
from spinlib.scan import pixel_centres_nm

# Series and tables are made on demand for slabs of depth and for steps of lateral reach. The
# first slab runs from 2% beyond z = 0 to 10% of the gap before it.
_SLAB_START, _SLAB_RATIO, _REACH_RATIO = 1.02, 1.13, 1.5
_BLOCK_VALUES = 2**17  # rows are taken in blocks that fit the processor's cache
FINE_STEP = 0.04


@lru_cache(maxsize=8)
def _scratch(layers: int, pixels: int, thread: int) -> Array:
    """Working space, kept because fresh memory of this size costs more than a ring does."""
    return np.empty((layers, pixels), np.float32)


class ForwardModel:
    """Noise-free maps on one grid of tip positions, by default the experiment's own.

    Maps are float32 arrays [y, x] in aN/nm. Pass ``tabulate=False`` to draw a few maps at each of
    many settings, where a model's tables would cost more than they save.
    """

    def __init__(
        self,
        experiment: Experiment,
        x_nm: Array | None = None,
        y_nm: Array | None = None,
        *,
        tabulate: bool = True,
    ) -> None:
        self.experiment, self.tabulate = experiment, tabulate
        self.x_nm = pixel_centres_nm(experiment) if x_nm is None else np.array(x_nm, dtype=float)
        self.y_nm = pixel_centres_nm(experiment) if y_nm is None else np.array(y_nm, dtype=float)
        self.shape = (self.y_nm.size, self.x_nm.size)
        self.half_sweep_nm = geometry.half_sweep_nm(experiment)
        self._edges_nm = [float(f(a)) for a in (self.x_nm, self.y_nm) for f in (np.min, np.max)]
        self._parts: dict[tuple[int, int], tuple[Fields, Response]] = {}
        self._blocks: dict[int, list[tuple[Array, slice]]] = {}

    def on_grid(self, x_nm: Array, y_nm: Array) -> "ForwardModel":
        """The same model at other tip positions."""
        return ForwardModel(self.experiment, x_nm, y_nm, tabulate=self.tabulate)

    def sketch(self) -> "ForwardModel":
        """A model whose rings lie in the same places, and that needs no set-up at any depth."""
        return ForwardModel(self.experiment.replace(model="paper"), self.x_nm, self.y_nm)

    def _parts_for(self, x: float, y: float, z: float) -> tuple[Fields, Response]:
        height_nm = self.experiment.height_nm
        if not z > -height_nm:
            raise InputError(
                f"A spin at z = {z:g} nm is inside the tip, whose surface is at z = "
                f"{-height_nm:g} nm. Move the spin or raise height_nm."
            )
        left, right, bottom, top = self._edges_nm
        reach_nm = max(max(x - left, right - x) + self.half_sweep_nm, y - bottom, top - y, 1.0)
        slab = math.ceil(math.log((1 + z / height_nm) / _SLAB_START, _SLAB_RATIO))
        key = slab, math.ceil(math.log(reach_nm, _REACH_RATIO))
        if key not in self._parts:
            far_nm = height_nm * _SLAB_START * _SLAB_RATIO**slab
            z_range_nm = (far_nm / _SLAB_RATIO - height_nm, far_nm - height_nm)
            self._parts[key] = (
                fit_fields(self.experiment, z_range_nm, _REACH_RATIO ** key[1]),
                response_of(self.experiment, z_range_nm if self.tabulate else None),
            )
        return self._parts[key]

    def _add_ring(self, x: float, y: float, z: float, out: Array) -> None:
        fields, response = self._parts_for(x, y, z)
        shifts_nm, layers = response.shifts_nm, response.shifts_nm.size + 1
        if layers not in self._blocks:
            rows, width = max(_BLOCK_VALUES // (layers * self.shape[1]), 1), self.shape[1]
            self._blocks[layers] = [
                (self.y_nm[first : first + rows], slice(first * width, (first + rows) * width))
                for first in range(0, self.shape[0], rows)
            ]
        for y_nm, pixels in self._blocks[layers]:
            block = out[pixels]
            values = _scratch(layers, block.size, threading.get_ident())
            fields.fill((x, y, z), self.x_nm, y_nm, shifts_nm, response.folded, values)
            response.accumulate(values, block)

    def map(self, spins_nm: Array) -> Array:
        """The summed rings of the spins (n, 3)."""
        out = np.zeros(self.x_nm.size * self.y_nm.size, np.float32)
        for x, y, z in spins_nm.tolist():
            self._add_ring(float(x), float(y), float(z), out)
        return out.reshape(self.shape)

    def ring(self, spin_nm: Array) -> Array:
        """The map of one spin."""
        return self.map(spin_nm[None])

    def slopes(self, spin_nm: Array, linewidths: float = FINE_STEP) -> Array:
        """The ring's derivatives by the spin's x, y and z, (3, y, x), by central differences.

        The step moves the ring by this many `linewidths`; a long one sees past its sharp edges.
        """
        out = np.empty((3, *self.shape), np.float32)
        for slope, step_nm in zip(out, np.diag(linewidths * self.sharpness_nm), strict=True):
            np.subtract(self.ring(spin_nm + step_nm), self.ring(spin_nm - step_nm), slope)
            slope /= 2 * float(step_nm.sum())
        return out

    @cached_property
    def sharpness_nm(self) -> Array:
        """How far a spin moves along x, y and z before a typical ring shifts by one linewidth."""
        z_nm = float(np.nan_to_num(self.slice_z_nm()))
        depth_gradient = abs(geometry.gradients_mT_per_nm(0.0, 0.0, z_nm, self.experiment)[2])
        along_z_nm = response_of(self.experiment).linewidth_mT / depth_gradient
        return np.array([4, 4, 1]) * min(along_z_nm, 0.01 * self.experiment.height_nm)

    @property
    def noise_aN_per_nm(self) -> float:
        """The thermal noise that the experiment predicts for each pixel."""
        return noise_aN_per_nm(self.experiment)

    def slice_z_nm(self) -> float:
        """z of the bottom of the resonant slice; NaN if there is none."""
        return geometry.slice_z_nm(self.experiment)

    def ring_radii_nm(self, z_nm: float) -> tuple[float, float]:
        """The radii along x and y of the ring of a spin at this depth; NaN if it draws none."""
        return geometry.ring_radii_nm(z_nm, self.experiment)
