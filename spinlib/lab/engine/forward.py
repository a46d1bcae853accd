"""The forward model, Δk = p µe · R · W: the one seam between physics and inference."""

from bisect import bisect_left
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from spinlib import magnet, protocol
from spinlib.experiment import Array, Experiment, pixel_axes_nm
from spinlib.interpolation import fit_fields, slab_end_nm
from spinlib.lab.engine import bloch, nodes, tiles
from spinlib.lab.engine.compiled import address_of, with_fixed_types
from spinlib.lab.engine.labels import label_of, oriented
from spinlib.lab.engine.pose import GAIN, Key, Motion, Term, keys_of, own_terms, term_named
from spinlib.lab.engine.response import Response, at_nearest_offset
from spinlib.lab.engine.ring import (
    REACH_RATIO,
    Anchor,
    Extent,
    Kit,
    add_at_points,
    add_on_raster,
    add_rings,
    zones_of,
)
from spinlib.lab.measurement.tips import Tips
from spinlib.maps import sharpness_nm
from spinlib.noise import noise_aN_per_nm
from spinlib.spin import MODELS

_TILE_TOLERANCE_MT = 6e-5  # moves the paper's ring by 0.1% of its height
_TILE_TOLERANCE_LINEWIDTHS = (0.001, 0.005)  # the same, for a broader line and for a narrower
_SOFTENED_MISFIT = 0.015  # a ring's share in the variance of the noise
_TYPICAL_DEPTH = 1 / 30  # of the gap: how far a typical spin lies inside the slice
_MOLECULE_NM = 5.0  # how far inside it a molecule may reach, whatever the gap
_GAINS_A_SLAB = (0.1, 0.5)  # beyond each of which a table reaches one slab nearer the tip
_ADDRESSES: dict[object, int] = {}
_add_rings = with_fixed_types(add_rings)
_zones_of = with_fixed_types(zones_of)


class ForwardModel:
    """Noise-free signals at some `tips`; or on a raster, by default the experiment's own.

    Maps are float32 arrays [line, pixel] in aN/nm. A spin is a row of x, y and z, followed by its
    label's angles (see `labels.oriented`). The sample can move by the `terms` (see `pose`).

    Pass ``tabulate=False`` to draw a few maps at each of many settings, where a model's tables
    would cost more than they save. For `softened`, see `for_fitting`.
    """

    def __init__(
        self,
        experiment: Experiment,
        x_nm: Array | None = None,
        y_nm: Array | None = None,
        *,
        tips: Tips | None = None,
        terms: tuple[Term, ...] = own_terms(),
        tabulate: bool = True,
        softened: bool = False,
    ) -> None:
        if tips is None:
            own_x_nm, own_y_nm = pixel_axes_nm(experiment)
            tips = Tips.raster(
                own_x_nm if x_nm is None else x_nm, own_y_nm if y_nm is None else y_nm
            )

        self.experiment = experiment.settled()
        self.tips = tips
        self.terms = terms
        self.tabulate = tabulate
        self.softened = softened

        self.shape = tips.shape
        self.label = label_of(experiment)
        self.per_spin = 3 + self.label.angles
        self.half_sweep_nm = protocol.half_sweep_nm(experiment)
        self.keys = keys_of(terms)
        self.at_rest = np.zeros(len(self.keys))
        self._gain_index = self.keys.index(Key(GAIN))
        self._kits: dict[tuple[int, ...], Kit] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kits": {}}  # Their addresses hold in this process alone.

    # Other models

    def but(self, **changes: Any) -> "ForwardModel":
        """A model with some other arguments."""
        names = ("experiment", "tips", "terms", "tabulate", "softened")
        return ForwardModel(**{name: getattr(self, name) for name in names} | changes)

    def of(self, experiment: Experiment) -> "ForwardModel":
        """Another experiment's model at the same tips."""
        if experiment == self.experiment:
            return self
        softened = self.softened and experiment.model == self.experiment.model
        return self.but(experiment=experiment, softened=softened)

    def broadened(self, broadening_mT: float) -> "ForwardModel":
        """The same model with lines of another width."""
        return self.of(self.experiment.replace(broadening_mT=broadening_mT))

    def sketch(self) -> "ForwardModel":
        """A model whose rings lie in the same places, and that needs no set-up at any depth."""
        return self.of(self.experiment.replace(model="paper"))

    def for_fitting(self, noise_aN_per_nm: float) -> "ForwardModel":
        """This model or, if its rings are slow and their finest fringes lost in noise, one without.

        A fit without them is a little less precise, and its error bars say so.
        """
        slice_nm = float(np.nan_to_num(self.slice_z_nm()))
        gap_nm = self.experiment.height_nm + slice_nm
        middle_nm = self.tips.corners_nm.mean(axis=0)

        # The field is steepest, and a table hardest to make, at the molecule's side near the tip.
        nearest = np.array([[*middle_nm, slice_nm - min(_MOLECULE_NM, gap_nm / 2)]])
        spin = np.array([[*middle_nm, slice_nm - _TYPICAL_DEPTH * gap_nm]])
        if not self.kit_for(np.vstack([nearest, spin]), self.at_rest).response.slow:
            return self

        soft = self.but(tabulate=True, softened=True)
        if self.experiment.broadening_mT:
            return soft
        misfit = np.square(soft.map(spin) - self.map(spin)).mean() / noise_aN_per_nm**2
        return soft if misfit < _SOFTENED_MISFIT else self

    # Poses

    def pose(self, motion: Motion) -> Array:
        """The numbers of a motion that concern this model, as compiled code takes them."""
        return np.array([motion.get(key, 0.0) for key in self.keys], float)

    def key(self, name: str) -> Key:
        """That of a number of this map's own pose."""
        return Key(name, self.terms[0].batch)

    @cached_property
    def shares(self) -> list[Array]:
        """Each term's, at the tips."""
        return [term.shares(self.tips) for term in self.terms]

    def places_nm(self, pose: Array | None = None) -> Array:
        """Where over the sample the tip was at each reading, [axis, line, pixel].

        Its z is zero at the experiment's height, and falls as the gap grows.
        """
        tips = self.tips
        places_nm = np.array(np.broadcast_arrays(tips.x_nm, tips.y_nm, -tips.raised_nm))
        moves_nm = (self.at_rest if pose is None else pose)[: 3 * len(self.terms)].reshape(-1, 3)
        for move_nm, shares in zip(moves_nm, self.shares, strict=True):
            if move_nm.any():
                places_nm -= move_nm[:, None, None] * shares
        return places_nm

    # Drawing

    def map(self, spins_nm: Array, pose: Array | None = None, scales: Array | None = None) -> Array:
        """The summed rings of the spins, each times its scale."""
        count = len(spins_nm)
        scales = np.ones(count) if scales is None else np.ones(count) * scales
        out = np.zeros(self.shape, np.float32)
        self.add(spins_nm, scales, np.zeros(count, np.int64), pose, out.reshape(1, -1))
        return out

    def ring(self, spin_nm: Array) -> Array:
        """The map of one spin."""
        return self.map(spin_nm[None])

    def rings(self, spins: Array, pose: Array | None = None) -> Array:
        """The map of each spin, flat: (n, readings)."""
        out = np.zeros((len(spins), self.tips.size), np.float32)
        self.add(spins, np.ones(len(spins)), np.arange(len(spins)), pose, out)
        return out

    def add(self, spins: Array, scales: Array, rows: Array, pose: Array | None, out: Array) -> None:
        """Add the ring of each spin, times its scale, to its row of `out` (rows, readings).

        The arrays must be contiguous: `scales` float64, `rows` int64 and `out` float32.
        """
        if spins.shape[1] < self.per_spin:
            spins = oriented(spins[:, :3], None, self.experiment)
        spins = np.ascontiguousarray(spins, float)
        pose = self._checked(pose)

        zones = _zones_of(spins, pose, self._extent)
        distinct = dict.fromkeys(zones)
        for zone in distinct:
            near, far, reach = zone
            kit = self._kit(near, far, near - self._steeper(pose), reach)
            if len(distinct) == 1:
                _add_rings(kit, pose, spins, scales, rows, out)
            else:
                within = np.array([own == zone for own in zones])
                _add_rings(kit, pose, spins[within], scales[within], rows[within], out)

    def kit_for(self, spins_nm: Array, pose: Array, likely_z_nm: float | None = None) -> Kit:
        """What compiled code needs to draw a spin anywhere in the box that holds these (n, 3).

        A model's tables and tiles are exact no nearer the tip than `likely_z_nm`, if that is given.
        """
        x0, y0, z0 = spins_nm.min(axis=0).tolist()
        x1, y1, z1 = spins_nm.max(axis=0).tolist()
        z = z0 if likely_z_nm is None else likely_z_nm
        corners_nm = np.array([[x0, y0, z0], [x1, y1, z1], [x0, y1, z], [x1, y0, z]], float)

        zones = _zones_of(corners_nm, self._checked(pose), self._extent)
        nears, fars, reaches = zip(*zones, strict=True)
        return self._kit(nears[0], fars[1], nears[2] - self._steeper(pose), max(reaches))

    def _steeper(self, pose: Array) -> int:
        """By how many slabs a table must reach nearer the tip, to hold a steeper field's slopes."""
        return bisect_left(_GAINS_A_SLAB, pose[self._gain_index])

    @cached_property
    def _anchor(self) -> Anchor:
        warp = term_named(self.terms, "warp")
        if not warp:
            return Anchor()
        z_nm = warp.middle_nm[2]
        offset_mT = float(magnet.offset_mT(0.0, 0.0, z_nm, self.experiment))
        return Anchor(z_nm, offset_mT, reach_nm=(self.experiment.height_nm + z_nm) / 4)

    def _checked(self, pose: Array | None) -> Array:
        """Compiled code would read beyond the end of too short a pose."""
        if pose is None:
            return self.at_rest
        assert pose.shape == self.at_rest.shape
        return np.ascontiguousarray(pose, float)

    @cached_property
    def _extent(self) -> Extent:
        tips = self.tips
        middle_nm = tips.corners_nm.mean(axis=0)
        farthest_nm = np.hypot(tips.x_nm - middle_nm[0], tips.y_nm - middle_nm[1]).max()
        return Extent(
            middle_nm,
            radius_nm=float(farthest_nm + self.half_sweep_nm + 1),
            raised_nm=np.array([tips.raised_nm.min(), tips.raised_nm.max()]),
            shares=np.array([[own.min(), own.max()] for own in self.shares]),
            height_nm=float(self.experiment.height_nm),
            anchor=self._anchor,
        )

    def _kit(self, near: int, far: int, tabled: int, reach: int) -> Kit:
        """For slabs from `near` to `far`, with tables and tiles made for those from `tabled` on."""
        key = near, far, tabled, reach
        if key not in self._kits:
            self._kits[key] = self._new_kit(*key)
        return self._kits[key]

    def _new_kit(self, near: int, far: int, tabled: int, reach: int) -> Kit:
        e = self.experiment
        likely_z_nm = slab_end_nm(max(near, tabled) - 1, e)
        if self.softened:
            tabled = min(tabled, -1)  # one table for a whole search
        has_table = self.tabulate or self.softened or e.broadening_mT
        response = response_of(e, slab_end_nm(tabled - 1, e) if has_table else None, self.softened)

        if self.tips.lines_along:
            least_mT, most_mT = np.multiply(_TILE_TOLERANCE_LINEWIDTHS, response.linewidth_mT)
            tolerance_mT = float(np.clip(_TILE_TOLERANCE_MT, least_mT, most_mT))
            widest_nm = tiles.widest_nm(e, likely_z_nm, tolerance_mT)
            own_nodes = nodes.of_raster(self.tips, self.terms, widest_nm)
            loop = add_on_raster
        else:
            own_nodes = nodes.of_scattered(self.tips, self.terms)
            loop = add_at_points

        fields = fit_fields(e, near, far, REACH_RATIO**reach)
        kit = Kit(0, fields, response, self.label, e.f_mw_GHz, own_nodes, self._anchor)
        if loop not in _ADDRESSES:  # All kits have one type, which is slow to work out.
            out = np.zeros(0, np.float32)
            _ADDRESSES[loop] = address_of(loop, kit, self.at_rest, self.at_rest, 1.0, out)
        return kit._replace(code=_ADDRESSES[loop])

    # Scales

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
        """The noise that the experiment predicts for each pixel."""
        return noise_aN_per_nm(self.experiment)

    def slice_z_nm(self) -> float:
        """z of the bottom of an ideal spin's resonant slice; NaN if there is none."""
        return magnet.slice_z_nm(self.experiment)


@lru_cache(maxsize=64)
def response_of(e: Experiment, nearest_z_nm: float | None = None, soft: bool = False) -> Response:
    """The response that the experiment names, perhaps tabulated for spins beyond a depth."""
    line = MODELS[e.model]
    if line:
        return at_nearest_offset(e, *line(e))
    if soft and nearest_z_nm is not None:
        return bloch.build_softened(e, nearest_z_nm)
    return bloch.build(e, nearest_z_nm)
