"""Where spins are sought: which depths draw a visible ring, and how finely to look."""

import math

import numpy as np

from spinlib.arrays import Array
from spinlib.errors import InputError
from spinlib.inference.observed import Observed
from spinlib.physics.forward import ForwardModel

_CELLS_A_GAP = 150  # 0.4 nm at the paper's 60 nm
_MAX_CELLS = 200  # along the map's longer side
_NEAREST_GAP = 0.5  # of the slice's: the default search stops half-way to the tip
_BEYOND_LINEWIDTHS = 20  # a spin just beyond the slice still leaves a faint spot


def close_pairs(spins_nm: Array, sharpness_nm: Array, linewidths: float) -> Array:
    """Indices (m, 2) of the spins whose rings lie within so many linewidths of each other."""
    apart = np.linalg.norm((spins_nm[:, None] - spins_nm) / sharpness_nm, axis=2)
    return np.argwhere(np.triu(apart < linewidths, 1))


class Places:
    """The given range of depth, or by default every depth at which a ring can cross the map.

    `radii_nm` and `z_nm` tabulate ring radius against depth, from the bottom of the resonant
    slice towards the tip. `box_nm` (2, 3) bounds the coordinates, and is the samplers' prior.
    """

    def __init__(self, model: ForwardModel, z_range_nm: tuple[float, float] | None) -> None:
        slice_nm, height_nm = model.slice_z_nm(), model.experiment.height_nm
        if math.isnan(slice_nm):
            raise InputError(
                "No resonant slice lies below the tip at these settings, so no spin can draw a "
                "ring. Check f_mw_GHz and b_ext_mT."
            )
        gap_nm, spans_nm = height_nm + slice_nm, (np.ptp(model.x_nm), np.ptp(model.y_nm))
        self.diagonal_nm = math.hypot(*spans_nm)
        self.cell_nm = max(gap_nm / _CELLS_A_GAP, max(spans_nm) / _MAX_CELLS)
        beyond_nm = slice_nm + _BEYOND_LINEWIDTHS * model.sharpness_nm[2]
        low_nm, high_nm = z_range_nm or (_NEAREST_GAP * gap_nm - height_nm, beyond_nm)
        if not -height_nm < low_nm < slice_nm:
            raise InputError(
                f"z_range_nm must start between the tip (z = {-height_nm:g} nm) and the end of "
                f"the resonant slice (z = {slice_nm:.2f} nm), not at {low_nm:g}."
            )
        self.z_nm = slice_nm - (slice_nm - low_nm) * np.linspace(0, 1, 25) ** 2
        radii_nm = np.nan_to_num([max(model.ring_radii_nm(z)) for z in self.z_nm[1:]])
        self.radii_nm = np.maximum.accumulate([0.0, *radii_nm])
        self.smallest_nm = self.radius_nm(high_nm)
        self.largest_nm = min(self.radii_nm[-1], math.inf if z_range_nm else self.diagonal_nm)
        corners_nm = np.array([model.x_nm[[0, -1]], model.y_nm[[0, -1]]]).T
        self.box_nm = np.c_[
            corners_nm + [[-self.largest_nm], [self.largest_nm]],
            [self.depth_nm(np.array(self.largest_nm)), min(high_nm, beyond_nm)],
        ]

    def depth_nm(self, radius_nm: Array) -> Array:
        """z of a spin with this ring; near the axis the slice is a parabola."""
        return np.interp(radius_nm**2, self.radii_nm**2, self.z_nm)

    def radius_nm(self, z_nm: float) -> float:
        """The larger of the ring's two radii."""
        return math.sqrt(np.interp(-z_nm, -self.z_nm, self.radii_nm**2))

    def polish(
        self,
        data: Observed,
        spin_nm: Array,
        target: Array,
        trials: dict[float, int],
        rng: np.random.Generator,
    ) -> Array:
        """The nearby place whose ring best matches `target`, by trial at random.

        Pixels sample the thin parts of a ring unevenly, so the match has many small local maxima
        within one cell, and a gradient would stop at the first. `trials` gives the number of
        places to try within each distance, in cells, of the best so far.
        """
        weights = target.astype(np.float32).ravel()
        mask = None if data.measured.all() else data.measured.astype(np.float32)

        def match(trial_nm: Array) -> float:
            ring = data.model.ring(trial_nm).ravel()
            if mask is not None:
                ring *= mask
            return float(ring @ weights) / math.sqrt(float(ring @ ring) + 1e-30)

        for cells, count in trials.items():
            moves_nm = cells * self.cell_nm * rng.uniform(-1, 1, (count, 3))
            moves_nm[:, 2] = self.depth_nm(self.radius_nm(spin_nm[2]) + moves_nm[:, 2]) - spin_nm[2]
            spin_nm = max([spin_nm, *np.clip(spin_nm + moves_nm, *self.box_nm)], key=match)
        return spin_nm
