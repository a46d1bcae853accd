"""The forward model, Δk = p µe · R · W: the one seam between physics and inference."""

import copy
import math
from functools import cached_property, lru_cache

import numpy as np

from spinlib import magnet, protocol
from spinlib.experiment import Array, Experiment, pixel_centres_nm
from spinlib.interpolation import fit_fields, slab_end_nm
from spinlib.lab.engine import bloch, tiles
from spinlib.lab.engine.compiled import address_of, with_fixed_types
from spinlib.lab.engine.labels import label_of, oriented
from spinlib.lab.engine.response import Response, at_nearest_offset
from spinlib.lab.engine.ring import MOVING, POSE, Kit, add_ring, add_rings, zones_of
from spinlib.maps import sharpness_nm
from spinlib.noise import noise_aN_per_nm
from spinlib.spin import MODELS

_TILE_TOLERANCE_MT = 6e-5  # moves the paper's ring by 0.1% of its height
_SOFTENED_MISFIT = 0.015  # a ring's share in the variance of the noise
AT_REST = np.zeros(len(POSE))
_add_rings, _zones_of = with_fixed_types(add_rings), with_fixed_types(zones_of)


class ForwardModel:
    """Noise-free maps on one grid of tip positions, by default the experiment's own.

    Maps are float32 arrays [y, x] in aN/nm, or [x, y] if the scan's lines run along y. A spin is a
    row of x, y and z, followed by its label's angles (see `labels.oriented`). Pass
    ``tabulate=False`` to draw a few maps at each of many settings, where a model's tables would
    cost more than they save. For `softened`, see `for_fitting`.
    """

    batches = 1
    """How many poses the map has."""

    def __init__(
        self,
        experiment: Experiment,
        x_nm: Array | None = None,
        y_nm: Array | None = None,
        *,
        tabulate: bool = True,
        lines_along: str = "x",
        softened: bool = False,
    ) -> None:
        self.experiment, self.tabulate, self.lines_along = experiment, tabulate, lines_along
        self.softened = softened
        self._how: dict = {"tabulate": tabulate, "lines_along": lines_along, "softened": softened}
        self.x_nm = pixel_centres_nm(experiment) if x_nm is None else np.array(x_nm, dtype=float)
        self.y_nm = pixel_centres_nm(experiment) if y_nm is None else np.array(y_nm, dtype=float)
        axes_nm = (self.x_nm, self.y_nm) if lines_along == "x" else (self.y_nm, self.x_nm)
        self.along_nm, self.across_nm = axes_nm
        self.shape = (self.across_nm.size, self.along_nm.size)
        self.label, self.half_sweep_nm = label_of(experiment), protocol.half_sweep_nm(experiment)
        self.per_spin = 3 + self.label.angles
        low_nm, high_nm = (np.array([f(self.x_nm), f(self.y_nm)]) for f in (np.min, np.max))
        radius_nm = math.dist(low_nm, high_nm) / 2 + self.half_sweep_nm + 1
        self._tip_nm = np.r_[(low_nm + high_nm) / 2, radius_nm, experiment.height_nm]
        span_nm = float(np.ptp(self.across_nm))
        self._clock_nm = float(self.across_nm.min()) + span_nm / 2, span_nm or 1.0
        self._kits: dict[tuple[int, ...], Kit] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kits": {}}  # their addresses hold in this process alone

    def on_grid(self, x_nm: Array, y_nm: Array) -> "ForwardModel":
        """The same model at other tip positions."""
        return ForwardModel(self.experiment, x_nm, y_nm, **self._how | {"lines_along": "x"})

    def of(self, experiment: Experiment, scale: float = 1.0) -> "ForwardModel":
        """Another experiment's model on the same grid, or on that grid magnified."""
        how = self._how | ({} if experiment.model == self.experiment.model else {"softened": False})
        return ForwardModel(experiment, scale * self.x_nm, scale * self.y_nm, **how)

    def broadened(self, broadening_mT: float) -> "ForwardModel":
        """The same model with lines of another width."""
        other = self.experiment.replace(broadening_mT=broadening_mT)
        return self if other == self.experiment else self.of(other)

    def for_fitting(self, noise_aN_per_nm: float) -> "ForwardModel":
        """This model or, if its rings are slow and their finest fringes lost in noise, one without.

        A fit without them is a little less precise, and its error bars say so.
        """
        e, z_nm = self.experiment, float(np.nan_to_num(self.slice_z_nm()))
        spin = np.array([[self.x_nm.mean(), self.y_nm.mean(), z_nm - (e.height_nm + z_nm) / 30]])
        if not self.kit_for(spin.repeat(2, axis=0), spin[0, 2]).response.slow:
            return self
        soft = ForwardModel(e, self.x_nm, self.y_nm, lines_along=self.lines_along, softened=True)
        if e.broadening_mT:
            return soft
        misfit = np.square(soft.map(spin) - self.map(spin)).mean() / noise_aN_per_nm**2
        return soft if misfit < _SOFTENED_MISFIT else self

    def sketch(self) -> "ForwardModel":
        """A model whose rings lie in the same places, and that needs no set-up at any depth."""
        return self.of(self.experiment.replace(model="paper"))

    def band(self, lines: slice) -> "ForwardModel":
        """The model of some of the lines, which drift as they do within the whole."""
        part = copy.copy(self)
        part.across_nm = self.across_nm[lines]
        part.shape = (part.across_nm.size, self.along_nm.size)
        return part

    def places_nm(self, pose: Array = AT_REST) -> Array:
        """Where over the sample the tip was at each pixel: x and y, (2, lines, pixels)."""
        along_nm, across_nm = np.meshgrid(self.along_nm, self.across_nm)
        time = (across_nm - self._clock_nm[0]) / self._clock_nm[1]
        tip_nm = np.array([along_nm, across_nm])[:: 1 if self.lines_along == "x" else -1]
        return tip_nm - pose[:2, None, None] - pose[3:5, None, None] * time

    def _grid(self, near_nm: float, tolerance_mT: float) -> tuple:
        """The loop that draws a ring, and the axes along and across the lines that it reads."""
        span_nm = tiles.widest_nm(self.experiment, near_nm, tolerance_mT)
        return add_ring, tiles.cut(self.along_nm, span_nm), tiles.cut(self.across_nm, span_nm)

    def _kit(self, *key: int) -> Kit:
        """For slabs from `near` to `far`, with any tables made for those from `tabled` on."""
        if key not in self._kits:
            e, (near, far, tabled, reach) = self.experiment, key
            tabled = min(tabled, -1) if self.softened else tabled  # one table for a whole search
            near_nm, tabled_nm = slab_end_nm(near - 1, e), slab_end_nm(tabled - 1, e)
            tabulated = self.tabulate or self.softened or e.broadening_mT
            response = response_of(e, tabled_nm if tabulated else None, self.softened)
            tolerance_mT = min(_TILE_TOLERANCE_MT, 0.005 * response.linewidth_mT)
            loop, along, across = self._grid(near_nm, tolerance_mT)
            grid = along, across, self.lines_along == "y", *self._clock_nm
            fields = fit_fields(e, near, far, 2.0**reach)
            kit = Kit(0, fields, response, self.label, e.f_mw_GHz, *grid)
            code = address_of(loop, kit, AT_REST, AT_REST, 1.0, kit.along.places)
            self._kits[key] = kit._replace(code=code)
        return self._kits[key]

    def kit_for(self, box_nm: Array, likely_z_nm: float, pose: Array = AT_REST) -> Kit:
        """What compiled code needs to draw a spin anywhere between two corners (2, 3).

        A model's tables are exact no nearer the tip than `likely_z_nm`.
        """
        if pose.size > len(POSE):  # the box takes in all that the sample's motion reaches
            each = pose.reshape(-1, len(MOVING))[: self.batches]
            shifts_nm, drifts_nm = each[:, :3], np.abs(each[:, [3, 4, 6]]) / 2
            moves_nm = (shifts_nm - drifts_nm).min(axis=0), (shifts_nm + drifts_nm).max(axis=0)
            box_nm, likely_z_nm, pose = box_nm + moves_nm, likely_z_nm + moves_nm[0][2], AT_REST
        (x0, y0, z0), (x1, y1, z1) = box_nm.tolist()
        corners_nm = [x0, y0, z0], [x1, y1, z1], [x0, y1, likely_z_nm], [x1, y0, likely_z_nm]
        zones = _zones_of(np.array(corners_nm, float), np.array(pose, float), self._tip_nm)
        slabs, reaches = zip(*zones, strict=True)
        return self._kit(*sorted(slabs[:2]), slabs[2], max(reaches))

    def add(self, spins: Array, scales: Array, rows: Array, pose: Array, out: Array) -> None:
        """Add the ring of each spin, times its scale, to its row of `out` (rows, pixels).

        The arrays must be contiguous: `scales` float64, `rows` int64 and `out` float32.
        """
        if spins.shape[1] < self.per_spin:
            spins = oriented(spins[:, :3], None, self.experiment)
        spins, pose = np.ascontiguousarray(spins, float), np.ascontiguousarray(pose, float)
        if pose.size > len(POSE) and len(spins):
            box_nm = np.array([spins[:, :3].min(axis=0), spins[:, :3].max(axis=0)])
            _add_rings(self.kit_for(box_nm, box_nm[0, 2], pose), pose, spins, scales, rows, out)
            return
        zones = _zones_of(spins, pose, self._tip_nm)
        for slab, reach in (distinct := dict.fromkeys(zones)):
            kit, own = self._kit(slab, slab, slab, reach), (spins, scales, rows)
            if len(distinct) > 1:
                within = np.array([zone == (slab, reach) for zone in zones])
                own = spins[within], scales[within], rows[within]
            _add_rings(kit, pose, *own, out)

    def map(self, spins_nm: Array, pose: Array = AT_REST, scales: Array | None = None) -> Array:
        """The summed rings of the spins, each times its scale. For the pose, see `ring.POSE`."""
        out, rows = np.zeros(self.shape, np.float32), np.zeros(len(spins_nm), np.int64)
        scales = np.array([1.0] * rows.size) if scales is None else np.ones(rows.size) * scales
        self.add(spins_nm, scales, rows, pose, out.reshape(1, -1))
        return out

    def ring(self, spin_nm: Array) -> Array:
        """The map of one spin."""
        return self.map(spin_nm[None])

    def rings(self, spins: Array, pose: Array = AT_REST) -> Array:
        """The map of each spin, flat: (n, pixels)."""
        out = np.zeros((len(spins), self.shape[0] * self.shape[1]), np.float32)
        self.add(spins, np.ones(len(spins)), np.arange(len(spins)), pose, out)
        return out

    @cached_property
    def linewidth_mT(self) -> float:
        """The scale of the response's sharpest feature."""
        if self.softened:
            return self._kit(0, 0, 0, 0).response.linewidth_mT
        return response_of(self.experiment, None, False).linewidth_mT

    @cached_property
    def sharpness_nm(self) -> Array:
        """How far a spin moves along x, y and z before a typical ring shifts by one linewidth."""
        return sharpness_nm(self.experiment, self.linewidth_mT)

    @property
    def noise_aN_per_nm(self) -> float:
        """The thermal noise that the experiment predicts for each pixel."""
        return noise_aN_per_nm(self.experiment)

    def slice_z_nm(self) -> float:
        """z of the bottom of an ideal spin's resonant slice; NaN if there is none."""
        return magnet.slice_z_nm(self.experiment)


@lru_cache(maxsize=16)
def response_of(e: Experiment, nearest_z_nm: float | None = None, soft: bool = False) -> Response:
    """The response that the experiment names, perhaps tabulated for spins beyond a depth."""
    if line := MODELS[e.model]:
        return at_nearest_offset(e, *line(e))
    if soft and nearest_z_nm is not None:
        return bloch.build_softened(e, nearest_z_nm)
    return bloch.build(e, nearest_z_nm)
