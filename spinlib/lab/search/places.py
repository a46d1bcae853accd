"""Where spins are sought: which depths draw a visible ring, and how finely to look."""

import math

import numpy as np

from spinlib import magnet
from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import evenly_split, largest_radii_nm, offset_range_mT, offsets_of
from spinlib.lab.search import tuning


def close_pairs(spins_nm: Array, sharpness_nm: Array, linewidths: float) -> Array:
    """Indices (m, 2) of the spins whose rings lie within so many linewidths of each other."""
    apart = np.linalg.norm((spins_nm[:, None, :3] - spins_nm[:, :3]) / sharpness_nm, axis=2)
    return np.argwhere(np.triu(apart < linewidths, 1))


class Places:
    """The given range of depth, or every depth up to half-way to the tip whose ring can be seen.

    A ring is known by its apparent depth: that of the ideal spin which would draw it, by the model
    `one_line`. `radii_nm` and `z_nm` tabulate radius against apparent depth, from the bottom of the
    slice towards the tip. `box_nm` (2, 3) bounds the true coordinates, and is their prior.
    `cells` counts the places searched: centres within the map, times radii.
    """

    def __init__(self, model: ForwardModel, z_range_nm: tuple[float, float] | None) -> None:
        e, slice_nm = model.experiment, model.slice_z_nm()
        if math.isnan(slice_nm):
            raise InputError(
                "No resonant slice lies below the tip at these settings, so no spin can draw a "
                "ring. Check f_mw_GHz and b_ext_mT."
            )
        self.one_line = model.of(e.replace(spin_label="ideal")) if model.label.angles else model
        gap_nm, spans_nm = e.height_nm + slice_nm, (np.ptp(model.x_nm), np.ptp(model.y_nm))
        self.diagonal_nm = math.hypot(*spans_nm)
        self.cell_nm = max(gap_nm / tuning.CELLS_A_GAP, max(spans_nm) / tuning.MOST_CELLS)
        deeper_nm = [magnet.slice_z_nm(e, line_mT) - slice_nm for line_mT in offset_range_mT(e)]
        least_nm, most_nm = np.nan_to_num(deeper_nm)  # than a label seems
        # A spin just beyond the slice still leaves a faint spot.
        spot_nm = max(self.cell_nm / 2, tuning.WING_LINEWIDTHS * model.sharpness_nm[2])
        beyond_nm = slice_nm + most_nm + spot_nm
        low_nm, high_nm = z_range_nm or (gap_nm / 2 - e.height_nm, beyond_nm)
        if not -e.height_nm < low_nm < slice_nm + most_nm:
            raise InputError(
                f"z_range_nm must start between the tip (z = {-e.height_nm:g} nm) and the end of "
                f"the resonant slice (z = {slice_nm + most_nm:.2f} nm), not at {low_nm:g}."
            )
        nearest_nm = max(low_nm - most_nm, (low_nm - e.height_nm) / 2)
        self.z_nm = slice_nm - (slice_nm - nearest_nm) * np.linspace(0, 1, tuning.DEPTHS) ** 2
        self.radii_nm = np.maximum.accumulate(largest_radii_nm(self.z_nm, e))
        self.smallest_nm = float(self.radius_nm(high_nm - least_nm))
        self.largest_nm = min(self.radii_nm[-1], math.inf if z_range_nm else self.diagonal_nm)
        sides_nm = np.maximum([*spans_nm, self.diagonal_nm / 2], gap_nm / 2)
        self.cells = np.prod(sides_nm / self.cell_nm)
        corners_nm = np.array([model.x_nm[[0, -1]], model.y_nm[[0, -1]]]).T
        self.box_nm = np.c_[
            corners_nm + [[-self.largest_nm], [self.largest_nm]],
            [max(float(self.depth_nm(self.largest_nm)), low_nm), min(high_nm, beyond_nm)],
        ]

    def depth_nm(self, radius_nm: Array | float) -> Array:
        """The apparent z of this ring; near the axis the slice is a parabola."""
        return np.asarray(np.interp(radius_nm**2, self.radii_nm**2, self.z_nm))

    def radius_nm(self, z_nm: Array | float) -> Array:
        """The larger of the ring's two radii."""
        return np.sqrt(np.interp(-z_nm, -self.z_nm, self.radii_nm**2))

    @staticmethod
    def splittings_nm(model: ForwardModel, count: int) -> Array:
        """How much deeper than its middle ring each of a label's rings seems, (count, lines)."""
        lines_mT = offsets_of(evenly_split(model.experiment, count), model.experiment)
        middle_mT = lines_mT[:, model.label.lines // 2, None]
        return (middle_mT - lines_mT) * model.sharpness_nm[2] / model.linewidth_mT

    def same_ring_z_nm(self, z_nm: float, line_mT: float, lines_mT: Array) -> Array:
        """The depths at which each of `lines_mT` draws the ring that `line_mT` does at `z_nm`."""
        e = self.one_line.experiment
        depths_nm = z_nm + (e.height_nm + z_nm) / 2 * np.linspace(1, -1, tuning.LEVELS)
        levels_mT = np.array([0.0])
        for _ in range(2):  # on the axis, which gives the ring's radius, and then on the ring
            apparent_nm = np.interp(line_mT, levels_mT, depths_nm) if levels_mT.size > 1 else np.inf
            across_nm = float(self.radius_nm(apparent_nm)) / math.sqrt(2)
            levels_mT = magnet.offset_mT(across_nm, across_nm, np.r_[z_nm, depths_nm], e)
            levels_mT = levels_mT[1:] - levels_mT[0]
        return np.interp(line_mT - lines_mT, levels_mT, depths_nm)
